"""The Hamiltonians and the first basis for a gas that comes without any."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcfock.bases.base import Basis
from tcfock.bases.oscillator import HarmonicOscillator
from tcfock.bases.plane_wave import PlaneWave
from tcfock.convergence.survey import Survey
from tcfock.errors import InputError
from tcfock.factors.density import DensityFactor
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.t_matrix import TMatrix
from tcfock.hamiltonians.transcorrelated import Transcorrelated
from tcfock.model.symmetries import Symmetries
from tcfock.orbitals.particle import check_flux
from tcfock.results import State
from tcfock.runtime.ranks import Ranks
from tcfock.sectors import Momentum, Sector

_STRONG = 3.5
"""The cusp, over the gas's own wave number, from which `TMatrix` gives more digits in a second."""
_DILUTE = 12.0
"""The γ from which the correlation factor no longer leaves a small vector."""
_MOST_FLUX = 50


class Wanted(NamedTuple):
    """Which state to converge: the one at a `place` in a sector, or that `near` something."""

    sector: Sector | None
    place: int
    near: float | State | None


class Choice(NamedTuple):
    """The Hamiltonians to try, the more promising first, and the reason for that order.

    Attributes:
        selective: Those to try within a `Space`.
        gamma: The strongest cusp times twice the distance between particles: Lieb's γ.
    """

    hamiltonians: list[Hamiltonian]
    reason: str
    selective: list[Hamiltonian]
    gamma: float = 0.0


def _first_basis(gas: Gas, length: float | None, wanted: Wanted) -> Basis:
    """Return a basis so small that four of them are cheap, and large enough for the state."""
    fermions = max(one.count * one.fermionic for one in gas.species)
    modes = max(fermions + 4, 9 if gas.particles < 7 else 5)
    felt = [gas.potential_of(s) for s, one in enumerate(gas.species) if one.count]
    if length is None and not all(one is None or one.pointlike for one in felt):
        return HarmonicOscillator(modes + modes % 2)
    momentum = wanted.sector.part(Momentum) if wanted.sector else None
    shifts = [round(abs(gas.flux_of(s))) for s in range(len(gas.species))]
    if max(shifts) > _MOST_FLUX:
        raise InputError(
            f"The flux {gas.flux} needs a very large basis. Subtract a whole number from it, which "
            "changes neither energies nor currents."
        )
    modes += 2 * max(*shifts, abs(momentum.n) // gas.particles if momentum else 0)
    basis = PlaneWave(modes | 1, 1.0 if length is None else length)
    # There are about as many momenta as modes; but one particle has no more states than that.
    while Symmetries.of_gas(gas, basis).dimension(None) <= 4 * wanted.place * (
        basis.modes if gas.particles > 1 else 1
    ):
        basis = basis.resized(basis.modes + 2)
    return basis


def _basis_and_strength(
    gas: Gas, length: float | None, wanted: Wanted
) -> tuple[Basis, float, float]:
    basis = _first_basis(gas, length, wanted)
    check_flux(gas, basis)
    survey = Survey(gas, basis, 0)
    if not basis.confines and survey.complete:
        basis = basis.covering(survey.spans(survey.occupants(0.0), 10.0))

    def size(s: int) -> float:
        """Return about the width of the lowest orbital."""
        start, stop = basis.interval(mass := gas.species[s].mass)
        kinetic = survey.levels[s].kinetic[0] if s in survey.wells else 0.0
        return float((4 * mass * kinetic + (5 / (stop - start)) ** 2 * basis.confines or 1) ** -0.5)

    cusps = [
        gas.reduced_mass(a, b) * gas.coupling(a, b) * max(size(a), size(b))
        for a, b in gas.interacting_pairs()
    ]
    # Above the molecules, attraction keeps particles apart as repulsion does.
    cusps = cusps if wanted.near is None else [abs(cusp) for cusp in cusps]
    # Among many bosons a correlation factor must be short, and then gains little.
    bosons = sum(one.count for one in gas.species if not one.fermionic)
    # Between walls or on a ring the gas fills five such widths; in a trap it spreads as √N.
    spacing = 5 / gas.particles if basis.confines else 2 / math.sqrt(gas.particles)
    gamma = 2 * max(map(abs, cusps), default=0.0) * spacing
    return basis, max(cusps, default=0.0) * max(1, bosons / 4), gamma


def choose(gas: Gas, length: float | None, wanted: Wanted, ranks: Ranks) -> Choice:
    """Return what to try for a state of a gas, on a ring if it has a `length` or no trap."""
    basis, strength, gamma = ranks.agree(lambda: _basis_and_strength(gas, length, wanted))
    t_matrix = TMatrix(gas, basis)
    if any(gas.coupling(a, b) == math.inf for a in range(len(gas.species)) for b in range(a + 1)):
        return Choice([t_matrix], "g is infinite", [t_matrix], gamma)
    both: list[Hamiltonian] = [Transcorrelated(gas, basis), t_matrix]
    selective: list[Hamiltonian] = [Transcorrelated(gas, basis, DensityFactor()), t_matrix]
    if gamma > _DILUTE and strength > _STRONG:
        selective.reverse()
    if strength > _STRONG:
        return Choice(both[::-1], "the coupling is strong", selective, gamma)
    return Choice(both, "no repulsion is strong", selective, gamma)

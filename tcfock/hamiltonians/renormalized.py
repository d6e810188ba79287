"""The contact interaction with a coupling that makes up for the finite basis."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import ClassVar, Self, final

import attrs
import numpy as np

from tcfock.bases.base import Basis
from tcfock.errors import InputError, UnsupportedError
from tcfock.exact import closed_forms
from tcfock.exact.free_pair import GroundLevel
from tcfock.exact.pair import Estimate, ground_state
from tcfock.exact.sampled_potential import SampledPotential
from tcfock.gas import Fermions, Gas
from tcfock.hamiltonians.base import Hamiltonian, same_walls
from tcfock.interactions.barriers import barriers, feels_deltas
from tcfock.interactions.base import Interaction
from tcfock.interactions.contact import Contact
from tcfock.orbitals.eigenstates import own_kinetic, spatial_frame
from tcfock.orbitals.particle import squeezing
from tcfock.runtime import deadline
from tcfock.runtime.parallel import serial_blas
from tcfock.support import fields


@final
@attrs.frozen(repr=False)
class Renormalized(Hamiltonian):
    """The contact interaction with a running coupling g̃. Its error falls as 1/k_max².

    On a ring g̃ = g/(1 + g/g₀), with g₀ = π²M/(2μL). Elsewhere g̃ makes the ground state of each
    pair exact; where no coupling can, the first form is used with the basis's k_max for πM/L. It is
    Hermitian, is stable at any repulsion, and takes g = +∞. Towards g = −g₀ its energy falls
    without bound, and `solve` warns. A `Delta` becomes its T matrix, and g̃ then has the first
    form.

    Attributes:
        matched: If False, g̃ always has the first form. `evolve` chooses that if the pair's ground
            state extends beyond the orbitals, as it does after a release into a weak trap.
    """

    gas: Gas
    basis: Basis
    matched: bool = attrs.field(
        default=True, converter=bool, kw_only=True, metadata=fields.OMIT_DEFAULT
    )
    _exact: dict[tuple[int, int], Estimate] = attrs.field(
        factory=dict, init=False, eq=False, repr=False
    )
    _running: dict[tuple[int, int], tuple[float, float]] = attrs.field(
        factory=dict, init=False, eq=False, repr=False
    )

    allows_infinite_g: ClassVar[bool] = True
    just_the_gas: ClassVar[bool] = True
    hermitian = symmetric = True
    error_order = 2
    collapse_remedy = (
        "The basis barely resolves the bound pairs. Use more modes, or Transcorrelated."
    )
    # Orbitals of fixed extent resolve less near their edge, which one coupling cannot follow. It
    # would also absorb the error of the cut-off tails, and magnify it in other states.
    rescales = False

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        for a, b in self.gas.interacting_pairs() if self.basis.periodic else ():
            g, g_0 = self.gas.coupling(a, b), self._g_0(a, b)
            if g <= -g_0 * (1 - 1e-14):
                raise InputError(
                    f"Renormalized needs g > -g0 = {-g_0:.6g}, but g = {g:.6g}: the basis cannot "
                    f"resolve the bound pair. Use more than {-g / g_0 * self.basis.modes:.0f} "
                    "modes, or Transcorrelated."
                )

    def __repr__(self) -> str:
        return fields.text(self)

    def _g_0(self, a: int, b: int) -> float:
        mu = self.gas.reduced_mass(a, b)
        return float(np.pi**2 * self.basis.modes / (2 * mu * np.ptp(self.basis.interval(2 * mu))))

    def _tail(self, a: int, b: int) -> float:
        """Return the ring's 1/g₀, at the largest wave number of this basis."""
        k_max = min(self.basis.k_max(self.gas.species[s].mass) for s in (a, b))
        return float(2 * self.gas.reduced_mass(a, b) / (np.pi * k_max))

    def makes_up_for_reach(self) -> bool:
        """Return whether a g̃ is distorted because the ground state extends beyond the orbitals.

        It then gives that state's energy, but is wrong for a cloud that lies within them.
        """
        gas, basis = self.gas, self.basis
        if basis.confines or not self.matched:
            return False

        @cache
        def squeezed(s: int) -> bool:
            mass = gas.species[s].mass
            well = SampledPotential.of(gas.potential_of(s), mass, basis.interval(mass), False, 3)
            return not well.is_lattice and abs(squeezing(basis, GroundLevel.of(well, False))) > 1e-4

        return any(
            abs(1 / self.running_coupling(a, b) - 1 / gas.coupling(a, b) - self._tail(a, b))
            > self._tail(a, b) / 5
            for a, b in gas.interacting_pairs()
            if squeezed(a) or squeezed(b)
        )

    def running_coupling(self, a: int, b: int) -> float:
        """Return g̃ between the species with indices `a` and `b`."""
        if (a, b) not in self._running:
            with serial_blas():
                self._running[a, b] = self._matched(a, b)
        return self._running[a, b][0]

    def _matched(self, a: int, b: int) -> tuple[float, float]:
        """Return g̃ and its relative error."""
        g = self.gas.coupling(a, b)
        if not g:
            return 0.0, 0.0
        if self.basis.periodic:
            return 1 / (1 / g + 1 / self._g_0(a, b)), 0.0
        species = [Fermions(1, self.gas.species[s].mass) for s in (a, b)]
        pair = Gas(species, g, [self.gas.potential_of(s) for s in (a, b)])
        if (a, b) not in self._exact:
            unknown = Estimate(math.nan, math.inf)
            self._exact[a, b] = _exact_energy(pair, self.basis) if self.matched else unknown
        energy, error = self._exact[a, b]
        tail, matched, moved = self._tail(a, b), math.nan, math.nan
        # The exact energy is that for p²/2m, so it does not apply if the basis changes that.
        if error < math.inf and all(own_kinetic(self.basis, one.mass) is None for one in species):
            matched, moved = _inverse_couplings(pair, self.basis, [energy, energy + error])
        # A pair that hardly meets in its ground state says nothing about the coupling.
        if matched * g > 0 and abs(moved - matched) <= max(1e-3 * tail, 1e-6 * abs(matched)):
            return 1 / matched, abs(moved / matched - 1)
        if (1 / g + tail) * g <= 0:
            raise UnsupportedError(
                f"{self.basis!r} cannot resolve the bound pair at g = {g:.6g}; use more modes, or "
                "Transcorrelated."
            )
        return float(1 / (1 / g + tail)), 0.0

    @property
    def coupling_error(self) -> float:
        self.interactions()
        return max((error for _, error in self._running.values()), default=0.0)

    def interactions(self) -> Sequence[Interaction]:
        pairs = self.gas.interacting_pairs()
        contacts = [Contact(a, b, self.running_coupling(a, b)) for a, b in pairs]
        return [*contacts, *barriers(self.gas, self.basis, self.matched)]

    def with_basis(self, basis: Basis) -> Self:
        other = super().with_basis(basis)
        if same_walls(self.basis, basis):
            object.__setattr__(other, "_exact", self._exact)
        return other


def _exact_energy(pair: Gas, basis: Basis) -> Estimate:
    """Return a pair's continuum energy, by Busch's equation or by finite elements."""
    g, mu = pair.coupling(0, 1), pair.reduced_mass(0, 1)
    if feels_deltas(pair, 0) or feels_deltas(pair, 1):  # g̃ would take in the error at the kinks
        return Estimate(math.nan, math.inf)
    potentials = [pair.potential_of(s) for s in range(2)]
    omega, other = (None if one is None else one.frequency for one in potentials)
    if omega is not None and omega == other and not basis.confines:
        order = closed_forms.trap_order(mu * g / math.sqrt(2 * mu * omega))
        return Estimate(omega * (1 + order), 0.0)
    spans = [basis.interval(one.mass) for one in pair.species]
    if spans[0] != spans[1] if basis.confines else None in potentials:
        return Estimate(math.nan, math.inf)
    first, second = (
        SampledPotential.of(potential, one.mass, span, basis.confines, levels=3)
        for potential, one, span in zip(potentials, pair.species, spans, strict=True)
    )
    if not basis.confines and (first.is_lattice or second.is_lattice):
        return Estimate(math.nan, math.inf)
    return ground_state(first, second, g, walls=basis.confines)


def _inverse_couplings(pair: Gas, basis: Basis, energies: list[float]) -> Iterator[float]:
    """Yield the 1/g̃ that gives two particles each ground-state energy in the basis; NaN if none.

    The contact term is g̃ CᴴC, where C samples the pair at one position. So E is an eigenvalue
    where −1/g̃ is one of the Green's function C (H₀ − E)⁻¹ Cᴴ.
    """
    frame = spatial_frame(pair, basis)
    x, weights = basis.contact_quadrature(*(one.mass for one in pair.species))
    first, second = np.sqrt(weights)[:, None] * frame.values(0, x), frame.values(1, x)
    nearest = 1e-8 * frame.layout.spacing
    for energy in energies:
        gaps = np.add.outer(*frame.energies) - energy
        if abs(gaps[0, 0]) < nearest / 100:
            yield math.nan
            continue
        # At g = ∞ the energy is a free level's. An odd one plays no part; an even one is a pole.
        gaps[np.add.outer(*frame.labels) % 2 != frame.labels[:, 0].sum() % 2] = np.inf
        gaps.flat[1:] = np.where(abs(gaps.flat[1:]) < nearest, nearest, gaps.flat[1:])
        green = np.zeros((len(x), len(x)), np.result_type(first, second))
        for column, row in zip(first.T, gaps, strict=True):
            deadline.check()
            green += np.outer(column, column.conj()) * ((second / row) @ second.conj().T)
        values = np.linalg.eigvalsh(green)
        usable = values if gaps[0, 0] > 0 else values[values < -1e-13 * abs(values).max()]
        yield -float(usable[-1]) if len(usable) else math.nan

"""Which Hamiltonians and spaces to try for a gas that comes without any."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from tcfock.bases.base import Basis
from tcfock.diagonalization.displacement import displaces
from tcfock.diagonalization.free_gas import FreeGas
from tcfock.extrapolation.tuning import COST, SELECTION
from tcfock.factors.density import DensityFactor
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.t_matrix import TMatrix
from tcfock.hamiltonians.transcorrelated import Transcorrelated
from tcfock.model.model import Model
from tcfock.model.sizes import refuse_at_once
from tcfock.problem import Plan, Problem
from tcfock.sectors import Spin
from tcfock.spaces.selected import Selected


class _Regime(NamedTuple):
    """The first basis, moved to where the gas is, and how strongly the gas interacts.

    Attributes:
        strong: Whether the repulsion is too strong for a correlation factor to pay.
        gamma: The strongest cusp times twice the distance between particles, which is Lieb's γ.
    """

    basis: Basis
    strong: bool
    gamma: float


def _regime(problem: Problem) -> _Regime:
    gas, basis = problem.gas, problem.hamiltonian.basis
    free = FreeGas(gas, basis, 0, (), problem.landscape if problem.near is None else None)
    if not basis.confines and free.all_confined:
        basis = basis.covering(free.spans(free.occupants(0.0), 10.0))

    def size(s: int) -> float:
        """Return about the width of the lowest orbital."""
        start, stop = basis.interval(mass := gas.species[s].mass)
        kinetic = free.levels[s].kinetic[0] if s in free.wells else 0.0
        return float((4 * mass * kinetic + (5 / (stop - start)) ** 2 * basis.confines or 1) ** -0.5)

    cusps = [
        gas.reduced_mass(a, b) * gas.coupling(a, b) * max(size(a), size(b))
        for a, b in gas.interacting_pairs()
    ]
    # Above the molecules, attraction keeps particles apart as repulsion does.
    cusps = cusps if problem.near is None else [abs(cusp) for cusp in cusps]
    # Among many bosons a correlation factor must be short, and then gains little.
    bosons = sum(one.count for one in gas.species if not one.fermionic)
    # Between walls or on a ring the gas fills five such widths; in a trap it spreads as √N.
    spacing = 5 / gas.particles if basis.confines else 2 / math.sqrt(gas.particles)
    gamma = 2 * max(map(abs, cusps), default=0.0) * spacing
    return _Regime(basis, max(cusps, default=0.0) * max(1, bosons / 4) > COST.strong_cusp, gamma)


def _for_a_gas(problem: Problem) -> list[Plan]:
    gas, (basis, strong, gamma) = problem.gas, problem.ranks.agree(lambda: _regime(problem))
    infinite, space = bool(np.isinf(gas.g).any()), problem.space or Selected()

    def ordered(factor: DensityFactor | None, t_matrix_first: bool) -> list[Hamiltonian]:
        if infinite:
            return [TMatrix(gas, basis)]
        H = Transcorrelated(gas, basis) if factor is None else Transcorrelated(gas, basis, factor)
        return [TMatrix(gas, basis), H] if t_matrix_first else [H, TMatrix(gas, basis)]

    reason = "the coupling is strong" if strong else "no repulsion is strong"
    tried = ordered(None, strong)
    whole = Plan(
        [attrs.evolve(problem, hamiltonian=H) for H in tried],
        f"{type(tried[0]).__name__} came first, as {'g is infinite' if infinite else reason}",
        trials=True,
    )
    tried = ordered(DensityFactor(), strong and gamma > COST.dilute_gamma)
    if displaces(problem, tried[0], SELECTION.condition[0]):
        tried.reverse()
    # Strong coupling spreads the vector over more states, so that selection pays later.
    entry = COST.selection_entry * float(np.clip(gamma / 2, 1, 1e3))
    selected = Plan(
        [attrs.evolve(problem, hamiltonian=H, space=space) for H in tried],
        suffix=f" in the space {type(space).__name__}",
        entry=entry * (COST.observed_entry if problem.observed else 1),
    )
    if problem.space is not None:
        return [selected]
    spin = problem.sector is not None and problem.sector.part(Spin) is not None
    unfit = gas.particles < COST.selected_from or spin or problem.near is not None
    return [whole] if unfit else [whole, selected]


def plans(problem: Problem) -> Sequence[Plan]:
    """Return the plan with all states, or that with selected ones, or both."""
    found = _for_a_gas(problem) if problem.gas_only else [Plan([problem])]
    if found[-1].problems[0].space is None:
        symmetries = Model(found[0].problems[0].hamiltonian).symmetries
        problem.ranks.each_passes(lambda: refuse_at_once(symmetries, problem.sector))
    return found

"""Whether the states of a solve have neighbours that lie closer to them than their errors.

Levels are nearly degenerate where a repulsion that the basis does not resolve frees the order of
the particles, and where wells hardly tunnel. In those cases only, a solve also finds the next few
states, and all of them again in a smaller basis, which tells how well their distances are known.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tcfock.errors import TcfockError
from tcfock.extrapolation.tuning import TRACKING
from tcfock.model.model import Model
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.search.search import Search
from tcfock.search.walk import sector_of_lowest
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.states.evidence import Evidence

_BEYOND = 3
"""How many further states are found."""


def _may_be_degenerate(frame: Frame) -> bool:
    gas = frame.gas
    for a, b in gas.interacting_pairs():
        mu = gas.reduced_mass(a, b)
        if a != b and mu * gas.coupling(a, b) > frame.basis.k_max(2 * mu):
            return True
    for s, one in enumerate(gas.species):
        if one.count and not frame.basis.periodic:
            used = slice(len(set(frame.lowest(s))) + 2)
            energies, labels = frame.energies[s, used], frame.labels[s, used]
            gaps = np.concatenate([np.diff(energies[labels == label]) for label in (0, 1)])
            if gaps.min(initial=np.inf) < TRACKING.close * np.ptp(energies) / len(energies):
                return True
    return False


def _evidence(
    search: Search, solver: Eigensolver, sector: Sector | None, found: Sequence[State]
) -> list[Evidence]:
    model, H = search.model, search.model.hamiltonian
    close = TRACKING.close * found[0].frame.layout.spacing
    count = min(len(found) + _BEYOND, model.symmetries.dimension(sector))
    wider = Search(model, solver, search.monitor, found)
    states = wider.lowest(sector, count, below=found[-1].energy + close)
    if len(states) < len(found):
        return [Evidence(mixed=True)] * len(found)
    if len(states) < 2 or np.diff([state.energy for state in states]).min() >= close:
        return [Evidence()] * len(found)
    smaller = H.with_basis(H.basis.resized(H.basis.modes - 2))
    coarse = Search(Model(smaller, None, model.ranks), solver, search.monitor, states)
    sectors = [state.symmetry for state in states]
    again = {
        one: iter(coarse.solve_in(one, sectors.count(one))[1]) for one in dict.fromkeys(sectors)
    }
    shifts = [state.energy - next(again[state.symmetry], state).energy for state in states]
    gain, known = Evidence.gain_between(smaller, H), sector_of_lowest(model, sector)

    def are_rivals(n: int, k: int) -> bool:
        own, other = states[n], states[k]
        error = 2 * gain * abs(shifts[k] - shifts[n]) + own.residual + other.residual
        # A state that lacks the ground state's known symmetry is no rival to one that has it.
        ruled_out = (
            not n and known and own.sector in known.parts and other.sector not in known.parts
        )
        return k != n and not ruled_out and abs(other.energy - own.energy) < min(error, close)

    return [
        Evidence.of(states[n], [other for k, other in enumerate(states) if are_rivals(n, k)])
        for n in range(len(found))
    ]


def rivals(search: Search, sector: Sector | None, found: Sequence[State]) -> list[Evidence]:
    """Return the evidence about each of the lowest states of a sector, which a search has found.

    If the neighbours cannot be found, within the memory or at all, the states count as mixed.
    """
    if not search.model.ranks.agree(lambda: _may_be_degenerate(found[0].frame)):
        return [Evidence()] * len(found)
    rough = Auto(tol=1e-8)
    for solver in [rough] if search.solver == Auto() else [search.solver, rough]:
        with suppress(TcfockError):
            return _evidence(search, solver, sector, found)
    return [Evidence(mixed=True)] * len(found)

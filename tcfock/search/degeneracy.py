"""Whether the states of a solve have neighbours that lie closer to them than their errors.

Levels are nearly degenerate where a repulsion that the basis does not resolve frees the order of
the particles, and where wells hardly tunnel. Where the spin chain covers the gas, it tells whether
the order of the levels can be trusted, and if not, which state belongs at each place. Otherwise a
solve also finds the next few states, and all of them again in a smaller basis, which tells how
well their distances are known.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import attrs
import numpy as np

from tcfock.bases.grid import Grid
from tcfock.errors import TcfockError
from tcfock.extrapolation.tuning import TRACKING
from tcfock.model.model import Model
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.search.search import Search
from tcfock.search.spin_levels import SpinLevels, Unmixed
from tcfock.search.walk import sector_of_lowest
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.states.base import ManyBodyState
from tcfock.states.evidence import Evidence

_BEYOND = 3
"""How many further states are found."""
_SLIGHT = 0.3
"""A state whose error is below this part of its distance from the next spin level is trusted."""
_SAME = 0.99
"""A state stands for a level if its squared overlap with the unmixed one is at least this."""


def _may_be_degenerate(frame: Frame) -> bool:
    gas = frame.gas
    if isinstance(frame.basis, Grid):  # its error shifts close levels alike
        return False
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


def _evidence(search: Search, sector: Sector | None, found: Sequence[State]) -> list[Evidence]:
    model, H = search.model, search.model.hamiltonian
    close = TRACKING.close * found[0].frame.layout.spacing
    count = min(len(found) + _BEYOND, model.symmetries.dimension(sector))
    states = search.lowest(sector, count, below=found[-1].energy + close)
    if len(states) < len(found):
        return [Evidence(mixed=True)] * len(found)
    if len(states) < 2 or np.diff([state.energy for state in states]).min() >= close:
        return [Evidence()] * len(found)
    smaller = H.with_basis(H.basis.resized(H.basis.modes - 2))
    coarse = Search(Model(smaller, None, model.ranks), search.solver, search.monitor, states)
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
        attrs.evolve(
            Evidence.of(own, [other for k, other in enumerate(states) if are_rivals(n, k)]),
            level=own.energy + gain * shifts[n],
        )
        for n, own in enumerate(states[: len(found)])
    ]


def _overlap(state: State, other: ManyBodyState) -> float:
    if not isinstance(other, State) or other.sector != state.sector:
        return 0.0
    return float(abs(np.vdot(state.vector, other.vector)) ** 2)


def _unmixed(
    search: Search, chain: SpinLevels, sector: Sector | None, found: Sequence[State]
) -> list[Unmixed]:
    """Return the lowest spin levels in their true order, as far as they can be unmixed."""
    levels = chain.levels(search.model, sector)
    if len(found) >= len(levels):
        lowest = found[: len(levels)]
        sectors = dict.fromkeys(state.symmetry for state in lowest)
        groups = [[state for state in lowest if state.symmetry == one] for one in sectors]
    else:
        sectors = dict.fromkeys(level.sector for level in levels[: len(found)])
        groups = [chain.solve(search, one) for one in sectors]
    unmixed = [chain.unmixed(search, group) for group in groups]
    every = [one for group in unmixed for one in group or ()]
    return sorted(every, key=lambda one: -one.slope)[: len(found)] if all(unmixed) else []


def _if_hidden(chain: SpinLevels, sector: Sector | None, first: State) -> list[Evidence]:
    """Return the evidence about all spin levels, if the first state's error hides their order."""
    slopes = chain.slopes(sector).tolist() if chain.hides_order(first, sector) else []
    return [Evidence(mixed=True, level=chain.energy - K / chain.g) for K in slopes]


def _by_chain(
    search: Search, chain: SpinLevels, sector: Sector | None, found: Sequence[State]
) -> list[Evidence]:
    """Return the evidence about the states that are spin levels; none if the chain cannot tell."""
    slopes, agree = chain.slopes(sector), search.model.ranks.agree
    # On a ring, the basis's error may put states of other momenta among them.
    alone = all(len(chain.slopes(state.symmetry)) for state in found[: len(slopes)])
    if not (chain.narrow and len(slopes) and alone):
        return []
    distance = (slopes[0] - slopes[1]) / chain.g if len(slopes) > 1 else chain.gap
    if len(found) == 1 and agree(lambda: abs(chain.lift(found[0], slopes[0])) < _SLIGHT * distance):
        return [Evidence()]
    if chain.can_unmix(search.model) and (levels := _unmixed(search, chain, sector, found)):
        return [
            Evidence(
                rivals=() if _overlap(state, own) > _SAME else (own,),
                level=chain.energy - slope / chain.g,
                unmixed=own,
            )
            for state, (own, slope) in zip(found, levels, strict=False)
        ]
    return _if_hidden(chain, sector, found[0])


def _misplaced(chain: SpinLevels, sector: Sector | None, first: State, evidence: Evidence) -> str:
    """Say so if the lowest state of the basis is surely not the lowest of the continuum."""
    slopes = chain.slopes(sector)
    if len(slopes) < 2 or not (slopes[0] - slopes[1]) / chain.g > 1e-6 * chain.width:
        return ""
    if evidence.unmixed:
        wrong = _overlap(first, evidence.unmixed) < 0.5
    else:  # the true level lies below that of identical fermions
        wrong = chain.lift(first, 0.0) > -1e-3 * chain.width
    level = chain.energy - slopes[0] / chain.g if evidence.level is None else evidence.level
    where = f", which lies near {level:.6g}" * chain.narrow
    return wrong * (
        f"The basis's error has reordered the spin levels: the state at {first.energy:.9g} is not "
        f"the continuum's lowest{where}. Use `converge` with the gas alone, or TMatrix with more "
        "modes."
    )


def _verdict(
    chain: SpinLevels | None, sector: Sector | None, found: Sequence[State], known: list[Evidence]
) -> tuple[list[Evidence], str]:
    """Return evidence for every state, given what is known of the first few, and any warning."""
    first, *others = [*known, *[Evidence()] * len(found)][: len(found)]
    doubt = _misplaced(chain, sector, found[0], first) if chain else ""
    return [
        attrs.evolve(first, mixed=True) if doubt and not first.unmixed else first,
        *others,
    ], doubt


def among_selected(
    search: Search, sector: Sector | None, found: Sequence[State]
) -> tuple[list[Evidence], str]:
    """Do as `rivals` for the states of a space, but only by the spin chain and with no solve."""
    chain = SpinLevels.of(search.model.hamiltonian, sector, search.model.ranks)
    return _verdict(chain, sector, found, _if_hidden(chain, sector, found[0]) if chain else [])


def rivals(
    search: Search, sector: Sector | None, found: Sequence[State]
) -> tuple[list[Evidence], str]:
    """Return the evidence about each of the lowest states of a sector, and a warning, if any.

    If the neighbours cannot be found, within the memory or at all, the states count as mixed.
    """
    model, rough = search.model, Auto(tol=1e-8)
    if not model.ranks.agree(lambda: _may_be_degenerate(found[0].frame)):
        return [Evidence()] * len(found), ""
    chain = SpinLevels.of(model.hamiltonian, sector, model.ranks)
    evidence = [Evidence(mixed=True)] * len(found)
    for solver in [rough] if search.solver == Auto() else [search.solver, rough]:
        further = Search(model, solver, search.monitor, found)
        with suppress(TcfockError):
            spins = _by_chain(further, chain, sector, found) if chain else []
            evidence = spins or _evidence(further, sector, found)
            break
    return _verdict(chain, sector, found, evidence)

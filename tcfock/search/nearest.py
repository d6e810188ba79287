"""The eigenstates nearest to an energy, or most like a given state, among many sectors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, SupportsFloat, TypeAlias

import numpy as np

from tcfock._types import Array
from tcfock.eigen import interior
from tcfock.eigen.relay import run_once
from tcfock.errors import InputError
from tcfock.fock.layout import MOMENTUM, PARITY
from tcfock.fock.spin_operator import SectorOperator
from tcfock.linalg.dense import Target
from tcfock.observables.arguments import diagonalised_state, require_same_particles
from tcfock.results import Extrapolation, Result, State
from tcfock.search.carry import carried
from tcfock.search.checking import check
from tcfock.search.search import Search, base_sector
from tcfock.search.walk import SectorWalk
from tcfock.sectors import Sector, join
from tcfock.solvers.base import Eigenpairs, Eigenproblem
from tcfock.states.base import ManyBodyState
from tcfock.states.change import sector_of
from tcfock.states.parts import embedded, times_factor
from tcfock.support import checks

Near: TypeAlias = (
    SupportsFloat | ManyBodyState | Result[ManyBodyState] | Extrapolation[ManyBodyState]
)

_NOTHING = 1e-6
"""A squared overlap that is not worth looking for."""
_SMALL = 600
"""In a sector of this size very many states may be tried for their overlap."""


class NearestStates(NamedTuple):
    """States, the nearest first.

    Attributes:
        overlaps: Their squared overlaps with a given state.
        doubt: Why they may not be the nearest, if so.
    """

    states: list[State]
    overlaps: tuple[float, ...] = ()
    doubt: str = ""


def checked_near(near: Near) -> float | State:
    """Return the energy or the state that an argument stands for."""
    if isinstance(near, ManyBodyState | Result | Extrapolation):
        return embedded(diagonalised_state(near, "near"))
    return checks.finite(near, "near, if it is not a state or a result,")


def _operator(search: Search, sector: Sector | None, count: int) -> SectorOperator:
    size = search.model.symmetries.dimension(sector)
    vectors = 2 * interior.capacity(size, count) + 2 * count + 14
    return search.model.operator(sector, vectors, search.solver.distributed)


def _solve_in(
    search: Search, sector: Sector | None, operator: SectorOperator, target: Target, count: int
) -> list[State]:
    solver, count, ranks = search.solver, min(count, operator.dimension), operator.ranks
    if isinstance(target, np.ndarray):  # a few digits tell one vector from another in a checkpoint
        mark = abs(ranks.inner(operator.low_block.random(0)[None], target)[0])
        purpose = operator.workers.agree(lambda: f" like {mark:.6f}")
    else:
        purpose = f" near {target!r}"
    watch = search.monitor.watch(search.model, sector, count, operator, purpose)
    guess = answer = None
    if (saved := watch.saved()) is not None:
        guess = saved.vectors.T[ranks.slice_of(operator.dimension)]
        if saved.values is not None:
            answer = check(operator, Eigenpairs(saved.values, guess), count, solver)
    if answer is None or not answer.converged:
        problem = Eigenproblem(operator, count, guess=guess, report=watch.report)
        pairs = run_once(lambda one: solver.nearest(one, target), problem)
        answer = check(operator, pairs, count, solver)
    states = search.states_of(sector, operator, answer)
    watch.finish(answer, states, sector)
    return states


def _near_energy(search: Search, sector: Sector | None, count: int, energy: float) -> NearestStates:
    model, found = search.model, list[State]()
    walk = SectorWalk(model, sector, lowest=False)

    def distance(state: State) -> float:
        return abs(state.eigenvalue - energy)

    def radius() -> float:
        return distance(found[-1]) - 2 * found[-1].residual if len(found) == count else math.inf

    for coarse in walk.sectors(lambda: energy + radius()):
        mirror = walk.mirror_of(coarse)
        if mirror and not any(s.sector == mirror and distance(s) < radius() for s in found):
            continue
        for fine in model.symmetries.refinements(coarse):
            states = _solve_in(search, fine, _operator(search, fine, count), energy, count)
            nearer = [state for state in states if distance(state) < radius()]
            found = sorted([*found, *nearer], key=distance)[:count]
    return NearestStates(found)


def _pieces(
    search: Search, sector: Sector | None, state: State
) -> Iterator[tuple[Sector | None, Array]]:
    """Yield the sectors in which a state has some weight, and the amplitudes of its Ψ there."""
    model, symmetries = search.model, search.model.symmetries
    base = base_sector(sector)
    frame = symmetries.resolve(sector)[0] if base else symmetries.ring or symmetries.spatial
    require_same_particles(state.gas, model.gas, "`near` and H")
    if base is None and frame.mask not in (MOMENTUM, PARITY):
        frame = symmetries.resolve(sector)[0]
    parts = model.ranks.agree(lambda: carried(state, frame))
    weights = model.ranks.agree(lambda: {k: float(np.vdot(v, v).real) for k, v in parts.items()})
    for label in sorted(weights, key=lambda label: -weights[label]):
        own = sector_of(frame, label)
        if weights[label] > _NOTHING and base in (None, own):
            yield from ((fine, parts[label]) for fine in symmetries.refinements(join(own, sector)))


def _like_state(search: Search, sector: Sector | None, count: int, given: State) -> NearestStates:
    """Return the states most like a given one.

    Its overlaps with all states of a sector add up to its weight there. That bounds the overlap
    with any state that has not been computed.
    """
    model, agree, missed = search.model, search.model.ranks.agree, 0.0
    found: list[tuple[float, State]] = []

    def to_beat(known: list[tuple[float, State]]) -> float:
        return known[count - 1][0] + _NOTHING if len(known) >= count else _NOTHING

    def overlap(state: State, amplitudes: Array) -> float:
        return float(abs(np.vdot(amplitudes, times_factor(state))) ** 2)

    def weight(fine: Sector | None, amplitudes: Array) -> float:
        operator = _operator(search, fine, count)
        return agree(partial(float, operator.ranks.norm(operator.restrict(amplitudes)) ** 2))

    pieces = [(weight(*piece), *piece) for piece in _pieces(search, sector, given)]
    for share, fine, amplitudes in sorted(pieces, key=lambda piece: -piece[0]):
        if share <= to_beat(found):
            break
        frame, size = model.symmetries.resolve(fine)[0], model.symmetries.dimension(fine)
        image = State(model.hamiltonian, base_sector(fine), 0, 0, amplitudes, fine, frame)
        phi = agree(partial(times_factor, image, -1.0))
        for tried in (count, count + 4, *[count + 60] * (size <= _SMALL)):
            operator = _operator(search, fine, tried)
            states = _solve_in(search, fine, operator, operator.restrict(phi), tried)
            own = [(agree(partial(overlap, state, amplitudes)), state) for state in states]
            merged = sorted([*found, *own], key=lambda pair: -pair[0])[:count]
            rest = share - math.fsum(one for one, _ in own) if tried < size else 0.0
            if rest <= to_beat(merged):
                break
        found, missed = merged, max(missed, rest)
    if len(found) < count:
        raise InputError(
            f"`near` overlaps {len(found) or 'none'} of the states of {sector or 'this basis'}, "
            f"and {count} were asked for. Give a state with those quantum numbers, or an energy."
        )
    doubt = (
        f"`near` is spread over many states: {missed:.1%} of it lies in those that were not "
        f"computed, and only {found[-1][0]:.1%} in one that is returned, so another may be more "
        "like it. Go there in smaller steps, ask for fewer states, or give an energy."
    )
    overlaps, states = [one for one, _ in found], [state for _, state in found]
    return NearestStates(states, tuple(overlaps), doubt if missed > to_beat(found) else "")


def nearest(
    search: Search, sector: Sector | None, count: int, near: float | State
) -> NearestStates:
    """Return the `count` states with the quantum numbers of `sector` that are nearest."""
    if isinstance(near, State):
        return _like_state(search, sector, count, near)
    return _near_energy(search, sector, count, near)

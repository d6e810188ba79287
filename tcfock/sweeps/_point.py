"""Solve one point of a sweep: a `PointTask` goes to a worker, and an `Outcome` comes back."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Sequence
from typing import NamedTuple, final

import attrs

from tcfock.convergence import converge
from tcfock.convergence.observing import Functions, Observed, Observer
from tcfock.errors import ConvergenceWarning, ObservableError
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.methods.base import Method
from tcfock.results import Extrapolation, Result, State
from tcfock.runtime import dask, memory, notices
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.parallel import thread_count, using
from tcfock.runtime.ranks import Ranks
from tcfock.search.carry import likeness
from tcfock.search.nearest import checked_near
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.solving import solve
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState
from tcfock.sweeps._capture import captured

_log = logging.getLogger("tcfock")
_WORTH_SENDING = 8e6
"""The most bytes of vectors that are sent back to start the next point; more would not pay."""
_CLEAR_OVERLAP = 0.5
"""If a state's squared overlap with another exceeds this, no orthogonal state has a larger one."""


class StateSummary(NamedTuple):
    """The table's entries for one state. The defaults are those of a point that failed."""

    energy: float = math.nan
    error: float = math.nan
    residual: float = math.nan
    symmetry: str = ""
    dimension: int = 0


@final
@attrs.frozen
class Outcome:
    """What one point adds to the table. `result` and `followed` only serve to start the next."""

    levels: tuple[StateSummary, ...] = ()
    products: int = 0
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    failure: str = ""
    result: Result[ManyBodyState] | None = None
    followed: tuple[float | State, ...] = ()
    observed: tuple[Observed, ...] = ()


def failed(error: BaseException, remedy: str = "") -> Outcome:
    """Return the outcome of a point that raised `error`."""
    _log.info("A point of a sweep failed.", exc_info=error)
    return Outcome(failure=f"{type(error).__name__}: {error} {remedy}".strip())


@final
@attrs.frozen
class Settings:
    """The options of `sweep` that say how every point is solved."""

    solver: Eigensolver | None
    states: int
    rtol: float | None
    max_seconds: float | None
    length: float | None = None
    space: Space | None = None
    observe: Functions = attrs.Factory(dict)
    method: Method[ManyBodyState] | None = None
    walls: tuple[float, float] | None = None


@final
@attrs.frozen
class PointTask:
    """A point to solve.

    Attributes:
        guess: The result of a neighbouring point, to start from.
        sharers: How many points run at once on one machine.
        early: Whether it was sent before a Dask cluster had workers, so `sharers` is only a bound.
        threads: The number of threads that the caller has chosen, if any.
        remote: Whether it may run in another process.
        imposed: The environment variables that Dask, and not the user, has set to one thread.
        near: What to follow: one energy or state for all its states, or a state for each.
    """

    hamiltonian: Hamiltonian | Gas
    sector: Sector | None
    settings: Settings
    guess: Result[ManyBodyState] | None = None
    sharers: int = 1
    early: bool = False
    threads: int | None = None
    remote: bool = False
    imposed: frozenset[str] = frozenset()
    near: tuple[float | State, ...] = ()


def _summary(state: ManyBodyState, energy: float, error: float) -> StateSummary:
    # The table gives the size of the whole sector, with its exchange symmetry and its spin.
    whole = isinstance(state, State) and state.kept is None
    dimension = state.hamiltonian.dimension(state.symmetry) if whole else state.dimension
    return StateSummary(energy, error, state.residual, str(state.symmetry or ""), dimension)


def _in_basis(
    task: PointTask, H: Hamiltonian, count: int, near: float | State | None = None
) -> Result[ManyBodyState]:
    settings = task.settings
    return solve(
        H,
        settings.solver or Auto(),
        count,
        task.sector,
        method=settings.method,
        space=settings.space,
        near=near,
        guess=task.guess,
        progress=False,
    )


def _converged(
    task: PointTask, state: int = 0, near: float | State | None = None
) -> Extrapolation[ManyBodyState]:
    settings = task.settings
    assert settings.rtol is not None
    return converge(
        task.hamiltonian,
        rtol=settings.rtol,
        sector=task.sector,
        max_seconds=settings.max_seconds,
        method=settings.method,
        length=settings.length,
        walls=settings.walls,
        state=state,
        near=near,
        observe=settings.observe,
        space=settings.space,
        solver=settings.solver,
        progress=False,
    )


def _in_the_continuum(limits: Sequence[Extrapolation[ManyBodyState]]) -> Outcome:
    return Outcome(
        tuple(_summary(one.state, one.energy, one.error) for one in limits),
        observed=tuple(Observed(dict(one.values), dict(one.errors)) for one in limits),
    )


def _in_one_basis(results: Sequence[Result[ManyBodyState]], settings: Settings) -> Outcome:
    states = [state for result in results for state in result.states]
    observed, errors = zip(
        *map(Observer(settings.observe, Ranks()).in_its_basis, states), strict=True
    )
    error = next((error for own in errors for error in own), None)
    return attrs.evolve(
        Outcome() if error is None else failed(error),
        observed=observed,
        levels=tuple(_summary(state, state.energy, math.nan) for state in states),
        products=sum(result.products for result in results),
    )


def _followed(task: PointTask) -> Outcome:
    """Solve for the state that continues each of `task.near`."""
    H, settings, targets = task.hamiltonian, task.settings, task.near
    results = []
    if len(targets) < settings.states:  # several states are picked at once
        H = H if isinstance(H, Hamiltonian) else _converged(task, near=targets[0]).hamiltonian
        results = [_in_basis(task, H, settings.states, targets[0])]
        targets = tuple(map(checked_near, results[0].states))
    if settings.rtol is not None:
        limits = [_converged(task, near=one) for one in targets]
        states = [one.state for one in limits]
        outcome = _in_the_continuum(limits)
    else:
        assert isinstance(H, Hamiltonian)
        results = results or [_in_basis(task, H, 1, one) for one in targets]
        states = [state for result in results for state in result.states]
        outcome = _in_one_basis(results, settings)
    followed = tuple(map(checked_near, states))
    for n, (old, new) in enumerate(zip(targets, followed, strict=True)):
        assert isinstance(new, State)
        if isinstance(old, State) and (overlap := likeness(old, new)) <= _CLEAR_OVERLAP:
            message = (
                f"State {n} has a squared overlap of only {overlap:.0%} with that of the previous "
                "point, so from here on it may be another branch. Take smaller steps."
            )
            notices.warn(ConvergenceWarning(message), stacklevel=2)
    return attrs.evolve(outcome, followed=followed)


def _solved(task: PointTask) -> Outcome:
    H, settings = task.hamiltonian, task.settings
    if task.near:
        return _followed(task)
    if settings.rtol is not None:
        return _in_the_continuum([_converged(task, state) for state in range(settings.states)])
    assert isinstance(H, Hamiltonian)
    result = _in_basis(task, H, settings.states)
    outcome = _in_one_basis([result], settings)
    heavy = task.remote and 8 * sum(state.dimension for state in result.states) > _WORTH_SENDING
    return attrs.evolve(outcome, result=None if result.warnings or heavy else result)


def _attempted(task: PointTask) -> Outcome:
    """Return a point's outcome. A function in `observe` that fails costs only its own value."""
    try:
        return _solved(task)
    except Exception as error:
        kept = error.result if isinstance(error, ObservableError) else None
        if kept is None or len(kept.values) >= len(task.settings.observe):
            return failed(error)
        failure = failed(error).failure  # `converge` has stopped short of the tolerance
    others = {name: f for name, f in task.settings.observe.items() if name in kept.values}
    outcome = _attempted(attrs.evolve(task, settings=attrs.evolve(task.settings, observe=others)))
    return attrs.evolve(outcome, failure="\n".join(filter(None, [failure, outcome.failure])))


def _in_this_process(task: PointTask) -> int:
    """Return how many of the points that run at once do so in this process."""
    if not task.remote:
        return task.sharers
    worker = dask.worker()
    return 1 if worker is None else min(worker.threads, task.sharers)


def solve_point(task: PointTask) -> Outcome:
    """Solve a point. Its errors and warnings come back as text, which always pickles."""
    start, here = time.perf_counter(), _in_this_process(task)
    sharers = here if task.early else task.sharers
    with (
        captured() as caught,
        using(task.threads or thread_count(sharers, task.imposed)),
        memory.shared(sharers, here),
        lenient_floats(),
    ):
        outcome = _attempted(task)
    if not outcome.levels and task.guess is not None:  # the guess may be what made it fail
        return solve_point(attrs.evolve(task, guess=None))
    return attrs.evolve(outcome, seconds=time.perf_counter() - start, warnings=tuple(caught))

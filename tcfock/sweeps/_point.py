"""One point of a sweep: what goes to a worker, and what comes back."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Sequence
from typing import NamedTuple, final

import attrs

from tcfock.convergence import converge
from tcfock.convergence.observing import Functions, Observed, Observer
from tcfock.errors import ConvergenceWarning
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.results import Extrapolation, Result, State
from tcfock.runtime import dask, memory, notices
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.parallel import thread_count, using
from tcfock.runtime.ranks import Ranks
from tcfock.search.carry import likeness
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.solving import solve
from tcfock.spaces.base import Space
from tcfock.sweeps._capture import captured

_log = logging.getLogger("tcfock")
_WORTH_SENDING = 8e6
"""Bytes of vectors. More would load the caller and a cluster's scheduler for a small saving."""
_SURE = 0.5
"""The squared overlap beyond which no other state can be more alike."""


class Level(NamedTuple):
    """The numbers of one state. The defaults are those of a point that failed."""

    energy: float = math.nan
    error: float = math.nan
    residual: float = math.nan
    symmetry: str = ""
    dimension: int = 0


@final
@attrs.frozen
class Outcome:
    """The numbers of one point; `result` and `followed` serve only to start the next one."""

    levels: tuple[Level, ...] = ()
    products: int = 0
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    failure: str = ""
    result: Result | None = None
    followed: tuple[State, ...] = ()
    observed: tuple[Observed, ...] = ()


def failed(error: BaseException, remedy: str = "") -> Outcome:
    """Return the outcome of a point that raised `error`."""
    _log.info("A point of a sweep failed.", exc_info=error)
    return Outcome(failure=f"{type(error).__name__}: {error} {remedy}".strip())


@final
@attrs.frozen
class Method:
    """How every point of a sweep is solved."""

    solver: Eigensolver | None
    states: int
    rtol: float | None
    max_seconds: float | None
    length: float | None = None
    space: Space | None = None
    observe: Functions = attrs.Factory(dict)


@final
@attrs.frozen
class Task:
    """A point to solve.

    Attributes:
        guess: The result of its neighbour.
        near: What to follow: one energy or state for all its states, or a state for each.
        sharers: How many points run at once on one machine.
        threads: The number of threads that the caller has chosen, if any.
        travels: Whether it may run in another process.
        imposed: The variables in which a 1 is Dask's limit on threads, and not the user's.
    """

    hamiltonian: Hamiltonian | Gas
    sector: Sector | None
    method: Method
    guess: Result | None = None
    sharers: int = 1
    threads: int | None = None
    travels: bool = False
    imposed: frozenset[str] = frozenset()
    near: tuple[float | State, ...] = ()


def _level(state: State, energy: float, error: float) -> Level:
    symmetry = str(state.symmetry or "")
    dimension = len(state.vector) if state.kept else state.hamiltonian.dimension(state.symmetry)
    return Level(energy, error, state.residual, symmetry, dimension)


def _limit(task: Task, state: int = 0, near: float | State | None = None) -> Extrapolation:
    method = task.method
    assert method.rtol is not None
    return converge(
        task.hamiltonian,
        rtol=method.rtol,
        sector=task.sector,
        max_seconds=method.max_seconds,
        length=method.length,
        state=state,
        near=near,
        observe=method.observe,
        space=method.space,
        solver=method.solver,
        progress=False,
    )


def _in_the_continuum(limits: Sequence[Extrapolation]) -> Outcome:
    return Outcome(
        tuple(_level(one.state, one.energy, one.error) for one in limits),
        observed=tuple(Observed(dict(one.values), dict(one.errors)) for one in limits),
    )


def _in_one_basis(results: Sequence[Result], method: Method) -> Outcome:
    states = [state for result in results for state in result.states]
    return Outcome(
        tuple(_level(state, state.energy, math.nan) for state in states),
        sum(result.products for result in results),
        observed=tuple(map(Observer(method.observe, Ranks()).in_its_basis, states)),
    )


def _followed(task: Task) -> Outcome:
    """Solve for the state that continues each of `task.near`."""
    H, method, targets = task.hamiltonian, task.method, task.near
    solver = Auto() if method.solver is None else method.solver
    results = []
    if len(targets) < method.states:  # several states are picked at once
        H = H if isinstance(H, Hamiltonian) else _limit(task, near=targets[0]).hamiltonian
        results = [solve(H, solver, method.states, task.sector, near=targets[0], progress=False)]
        targets = results[0].states
    if method.rtol is not None:
        limits = [_limit(task, near=one) for one in targets]
        states = [one.state for one in limits]
        outcome = _in_the_continuum(limits)
    else:
        assert isinstance(H, Hamiltonian)
        results = results or [
            solve(H, solver, 1, task.sector, near=one, progress=False) for one in targets
        ]
        states = [state for result in results for state in result.states]
        outcome = _in_one_basis(results, method)
    for n, (old, new) in enumerate(zip(targets, states, strict=True)):
        if isinstance(old, State) and (overlap := likeness(old, new)) <= _SURE:
            message = (
                f"State {n} has only {overlap:.0%} of the one that it follows, so from here on it "
                "may be another branch. Take smaller steps."
            )
            notices.warn(ConvergenceWarning(message), stacklevel=2)
    return attrs.evolve(outcome, followed=tuple(states))


def _solved(task: Task) -> Outcome:
    H, method = task.hamiltonian, task.method
    if task.near:
        return _followed(task)
    if method.rtol is not None:
        return _in_the_continuum([_limit(task, state) for state in range(method.states)])
    assert isinstance(H, Hamiltonian)
    solver = Auto() if method.solver is None else method.solver
    result = solve(
        H, solver, method.states, task.sector, space=method.space, guess=task.guess, progress=False
    )
    outcome = _in_one_basis([result], method)
    heavy = task.travels and sum(state.vector.nbytes for state in result.states) > _WORTH_SENDING
    return attrs.evolve(outcome, result=None if result.warnings or heavy else result)


def _in_this_process(task: Task) -> int:
    """Return how many of the points that run at once do so in this process."""
    if not task.travels:
        return task.sharers
    worker = dask.worker()
    return 1 if worker is None else min(worker.threads, task.sharers)


def solve_point(task: Task) -> Outcome:
    """Solve a point. Its errors and warnings come back as text, which always pickles."""
    start = time.perf_counter()
    with (
        captured() as caught,
        using(task.threads or thread_count(task.sharers, task.imposed)),
        memory.shared(task.sharers, _in_this_process(task)),
        lenient_floats(),
    ):
        try:
            outcome = _solved(task)
        except Exception as error:
            outcome = failed(error)
    if outcome.failure and task.guess is not None:  # a point must not fail for its neighbour's sake
        return solve_point(attrs.evolve(task, guess=None))
    return attrs.evolve(outcome, seconds=time.perf_counter() - start, warnings=tuple(caught))

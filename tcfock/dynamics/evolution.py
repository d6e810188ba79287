"""`evolve`: the states after a quench, or along a ramp."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sized
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import FloatArray
from tcfock.dynamics.propagator import Propagator
from tcfock.dynamics.schedule import Schedule, mismatched, unmatched
from tcfock.errors import InputError, TooLargeError
from tcfock.hamiltonians.base import Hamiltonian, in_orbitals
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import warn_of_rivals
from tcfock.runtime import memory, notices
from tcfock.runtime.parallel import serial_blas
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Communicator, Ranks
from tcfock.runtime.rereading import current, following
from tcfock.states.diagonalised import State
from tcfock.support import checks, fields

_MOST_TIMES = 5_000_000


def _checked_times(times: ArrayLike, start: float) -> FloatArray:
    row = getattr(times, "shape", None) != ()
    if isinstance(times, Sized) and row and len(times) > _MOST_TIMES:
        raise TooLargeError(
            f"{len(times):,} times are too many, since each gives a whole state; the limit is "
            f"{_MOST_TIMES:,}. Ask only for those that you need: the steps do not depend on them."
        )
    given = arguments.numbers(times, "times")
    if given.ndim != 1:
        raise InputError(
            f"times must be a row, such as numpy.linspace(0, 5, 51) or [2.0], not of the shape "
            f"{given.shape}."
        )
    if len(wrong := np.flatnonzero(np.diff(given) < 0)):
        raise InputError(
            f"times are out of order: {given[wrong[0] + 1]:g} comes after {given[wrong[0]]:g}. "
            "Give them in ascending order."
        )
    if len(given) and given[0] < start:
        raise InputError(
            f"times begin at {given[0]:g}, before the state's own time, {start:g}. Give later "
            f"ones, or set the clock with start={given[0]:g}."
        )
    return given


@contextmanager
def _working(ranks: Ranks, max_memory: SupportsFloat | None) -> Iterator[None]:
    """Set up the work for one state. The caller's own code runs between states, without this."""
    with (
        ranks.failing_together(),
        memory.limited(max_memory),
        memory.explained(),
        serial_blas(),
        notices.collected() as warnings,
    ):
        yield
    for warning in warnings:
        notices.warn(warning, stacklevel=4)  # past contextlib, to the caller of `evolve` or `next`


def _states(
    propagator: Propagator,
    times: FloatArray,
    working: Callable[[], AbstractContextManager[None]],
    bar: Progress,
) -> Iterator[State]:
    with ExitStack() as stack:
        stack.push(bar)  # Entering it would silence the caller's own progress bars.
        for time in map(float, times):
            with working():
                state = propagator.state_at(time)
            yield state


def _in_orbitals(make: Callable[[float], Hamiltonian]) -> Callable[[float], Hamiltonian]:
    return lambda t: in_orbitals(H) if isinstance(H := make(t), Hamiltonian) else H


def evolve(
    state: StateLike,
    H: Hamiltonian | Callable[[float], Hamiltonian],
    times: ArrayLike,
    *,
    start: SupportsFloat | None = None,
    tol: SupportsFloat = 1e-9,
    max_memory: SupportsFloat | None = None,
    comm: Communicator | None = None,
    progress: bool | None = None,
) -> Iterator[State]:
    """Move a physical state in time, and give it at each of the `times`, one after another.

    A state is computed when it is asked for, and none is stored. Each has its `time`, and every
    observable takes it. After Ctrl-C, call `evolve` again with the last one.

    Args:
        state: The initial state, or a result, which stands for its lowest. It may come from any
            Hamiltonian, basis and sector with the same particles.
        H: The Hamiltonian after a quench; or for a ramp, a function that gives it at any time,
            always in one basis. That may have jumps and kinks, or come from a table. It must not
            change until the last state has been taken.
        times: Ascending times, none before `start`; at most five million.
        start: The time of the initial state; by default its `time`, or 0 if it has none.
        tol: The error that the steps may add to the vector by the last time. That of the basis
            comes on top.
        max_memory: As for `solve`.
        comm: As for `solve`. All ranks take every state, or stop at the same one.
        progress: As for `solve`.

    Raises:
        InputError: If the times are out of order or not finite, H has other particles, or H(t)
            has changed since the call.
        UnsupportedError: If the state is not from diagonalisation, H's basis cannot hold it, or H
            is not Hermitian and the norm drifts by 10%, as it does with a complex eigenvalue.
        TooLargeError: If the problem does not fit into memory, or would never end.

    Warns:
        ComplexEnergyWarning: If the norm drifts by 1%.
        ConvergenceWarning: If H's basis lacks a part of the state, the gas runs into its edge, or a
            potential is too fine for it.
    """
    ranks = Ranks(comm)
    working = partial(_working, ranks, max_memory)
    bar = Progress("evolve", " products", show=progress if ranks.rank == 0 else False)
    with working():
        initial = arguments.whole_sector_state(state, "evolve")
        begin = (initial.time or 0.0) if start is None else checks.finite(start, "start")
        given, error = _checked_times(times, begin), checks.positive(tol, "tol")
        if not 1e-14 <= error < 1:
            raise InputError(f"tol must lie between 1e-14 and 1, such as 1e-9, not {error:g}.")
        if isinstance(H, type) or not callable(H):
            checks.instance(
                H, Hamiltonian, "H", "TMatrix(gas, basis), or a function that gives one"
            )
        drive = (
            current(in_orbitals(H))[0]
            if isinstance(H, Hamiltonian)
            else Schedule(_in_orbitals(following(H)), begin, given)
        )
        first = drive if isinstance(drive, Hamiltonian) else drive.first
        Hamiltonian.__attrs_post_init__(first)  # A class without attrs has not run these checks.
        arguments.require_comparable(initial.hamiltonian, first, "The state and H")
        warn_of_rivals("evolve", initial)
        if isinstance(drive, Schedule):
            drive.prepare(ranks)
        elif ranks.agree(
            lambda: not fields.same(first, initial.hamiltonian) and mismatched([first])
        ):
            drive = unmatched(first)
        span = begin, float(given.max(initial=begin))
        propagator = Propagator(initial, drive, span, error, ranks, bar)
    return _states(propagator, given, working, bar)

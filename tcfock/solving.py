"""`solve`: the lowest eigenstates in one basis."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import SupportsFloat, SupportsIndex, cast

import attrs

from tcfock.errors import (
    UnsupportedError,
)
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.methods.base import Method, require_able
from tcfock.methods.diagonalization import Diagonalization
from tcfock.observables.reach import note_potentials
from tcfock.problem import Control, Problem
from tcfock.results import Extrapolation, Result, StateT
from tcfock.runtime import memory, notices, remedies
from tcfock.runtime.parallel import serial_blas
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Communicator, Ranks
from tcfock.runtime.rereading import current
from tcfock.search.cropping import warn_if_cropped
from tcfock.search.nearest import Near, checked_near
from tcfock.sectors import Sector, checked
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState
from tcfock.storage.checkpoint import Checkpoint
from tcfock.support import checks


@contextmanager
def workplace(
    title: str,
    comm: Communicator | None,
    max_memory: SupportsFloat | None,
    progress: bool | None,
    offered: remedies.Remedies,
) -> Iterator[tuple[Ranks, Progress]]:
    """Set up the ranks, threads, memory limit and progress bar of a long call."""
    ranks = Ranks(comm)
    with (
        ranks.failing_together(),
        memory.limited(max_memory),
        remedies.offering(offered),
        memory.explained(),
        serial_blas(),
        Progress(title, " products", show=progress if ranks.rank == 0 else False) as bar,
    ):
        yield ranks, bar


def check_arguments(H: Hamiltonian, solver: Eigensolver | None) -> None:
    """Refuse a Hamiltonian or a solver of the wrong kind."""
    remedy = "`converge` also takes a gas alone, and `sweep` does several."
    checks.instance(H, Hamiltonian, "H", "Transcorrelated(gas, PlaneWave(15))", remedy)
    Hamiltonian.__attrs_post_init__(H)  # a class of another kind may not have run it
    if solver is not None:
        remedy = "Give `states=` and `sector=` by name."
        checks.instance(solver, Eigensolver, "solver", "Davidson(), with its brackets", remedy)


def check_space(space: Space | None, near: object) -> None:
    """Refuse a space of the wrong kind, or one together with `near`."""
    if space is not None:
        checks.instance(space, Space, "space", "Selected(1e-4) or EnergyCut(9)")
        if near is not None:
            raise UnsupportedError(
                "A space holds what the lowest states need, and lacks the many that one inside the "
                "spectrum mixes with. Leave out `space`, or in place of `near` ask for more states."
            )


def _guessed(guess: object) -> tuple[ManyBodyState, ...]:
    if guess is None or isinstance(guess, Result):
        return guess.states if guess else ()
    state = guess.state if isinstance(guess, Extrapolation) else guess
    checks.instance(state, ManyBodyState, "guess", "result.states[0], or else a whole result")
    return (cast(ManyBodyState, state),)


def solve(
    H: Hamiltonian,
    solver: Eigensolver = Auto(),  # noqa: B008 - it is frozen
    states: SupportsIndex = 1,
    sector: Sector | None = None,
    *,
    method: Method[StateT] | None = None,
    space: Space | None = None,
    near: Near | None = None,
    guess: Result[ManyBodyState] | Extrapolation[ManyBodyState] | ManyBodyState | None = None,
    max_memory: SupportsFloat | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_seconds: SupportsFloat = 60.0,
    comm: Communicator | None = None,
    progress: bool | None = None,
) -> Result[StateT]:
    """Find the lowest eigenstates of a Hamiltonian in its basis, or those `near` something.

    Where levels may be nearly degenerate, as at very strong coupling, their order is checked by
    the spin chain or by finding the next few, so that an observable can warn if they have mixed.

    Args:
        H: The Hamiltonian. If it collapses and has a `fallback`, that is solved instead, as the
            result's `hamiltonian` then shows.
        solver: The eigensolver. Whichever it is, every residual is checked here.
        states: How many states, degenerate ones counted.
        sector: Their quantum numbers. By default they are the lowest of the whole space.
        method: How the states are found; by default `Diagonalization()`.
        space: Which many-body states to keep; by default all. `converge` gives its error.
        near: An energy, for the states nearest to it; or a state, for those whose Ψ overlap it
            most. That may be of another coupling, potential, Hamiltonian or basis, and a result
            stands for its lowest. The states below them are not computed.
        guess: The result of a similar problem to start from; it may have another basis. It is
            not used with `near` or `space`.
        max_memory: The limit in bytes, for each process. By default it is the variable
            `TCFOCK_MAX_MEMORY`, or else what is left of 90% of the machine or container.
        checkpoint: A file to which the work is saved as it goes. The same call resumes from it.
        checkpoint_seconds: The least time between two such saves.
        comm: An mpi4py communicator, whose ranks all make this call and all get the result.
        progress: Whether to show a bar. By default long work has one, at a terminal or in a
            notebook.

    Raises:
        ConvergenceError: If a residual is too large. Its `result` is the best so far.
        TooLargeError: If the problem does not fit into memory.
        UnsupportedError: If the system does not conserve `sector`, or the method or the solver
            cannot do what is asked.

    Warns:
        CollapseWarning: If an energy is an artefact of the basis.
        ComplexEnergyWarning: If an energy has an imaginary part.
        ConvergenceWarning: If `near` is spread over too many states to tell which is most like it,
            or if at strong repulsion the basis's error has put another spin level lowest.
        TcfockWarning: If the ring or the walls leave out a barrier or well of the potential.
    """
    offered = remedies.for_a_hamiltonian(may_select=near is None)
    with workplace("solve", comm, max_memory, progress, offered) as (ranks, bar):
        check_arguments(H, solver)
        H, changed = current(H)
        sector = checked(sector)
        count = checks.integer(states, "states", minimum=1)
        problem = Problem(
            H,
            sector=sector,
            near=None if near is None else checked_near(near),
            space=space,
            solver=None if solver == Auto() else solver,
            guess=_guessed(guess),
            ranks=ranks,
        )
        check_space(space, near)
        chosen = cast("Method[StateT]", Diagonalization()) if method is None else method
        require_able(chosen, problem, count)
        cropped = warn_if_cropped(H)
        with Checkpoint(checkpoint, checkpoint_seconds, H, ranks) as store:
            problem = attrs.evolve(problem, control=Control(bar, store))
            with notices.collected() as warnings:
                result = chosen.solve(problem, count)
        note_potentials(H.gas, H.basis)
    for warning in warnings:
        notices.warn(warning, stacklevel=2)
    texts = (*changed, *cropped, *result.warnings, *map(str, warnings))
    return attrs.evolve(result, warnings=texts, method=type(chosen).__name__)

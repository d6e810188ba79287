"""`solve`: the lowest eigenstates in one basis."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import SupportsFloat, SupportsIndex

from tcfock.errors import (
    CollapseWarning,
    ComplexEnergyWarning,
    ConvergenceWarning,
    TcfockWarning,
    UnsupportedError,
)
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.results import Extrapolation, Result, State
from tcfock.runtime import memory, notices
from tcfock.runtime.parallel import serial_blas
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Communicator, Ranks
from tcfock.search import collapse
from tcfock.search.cropping import cropped
from tcfock.search.crowding import with_evidence
from tcfock.search.fallback import persevere
from tcfock.search.monitor import Monitor
from tcfock.search.nearest import Near, checked_near, nearest
from tcfock.search.search import Search
from tcfock.search.selection import Selection
from tcfock.sectors import Sector, checked
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.storage.checkpoint import Checkpoint
from tcfock.support import checks


@contextmanager
def workplace(
    title: str, comm: Communicator | None, max_memory: SupportsFloat | None, progress: bool | None
) -> Iterator[tuple[Ranks, Progress]]:
    """Set up the ranks, threads, memory limit and progress bar of a long call."""
    ranks = Ranks(comm)
    with (
        ranks.failing_together(),
        memory.limited(max_memory),
        memory.explained(),
        serial_blas(),
        Progress(title, " products", show=progress if ranks.rank == 0 else False) as bar,
    ):
        yield ranks, bar


def check_problem(H: Hamiltonian, solver: Eigensolver) -> None:
    """Refuse arguments of the wrong kind."""
    remedy = "`converge` also takes a gas alone, and `sweep` does several."
    checks.instance(H, Hamiltonian, "H", "Transcorrelated(gas, PlaneWave(15))", remedy)
    Hamiltonian.__attrs_post_init__(H)  # a class of another kind may not have run it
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


def require_ground_state(H: Hamiltonian) -> None:
    """Refuse to look for the lowest states of a Hamiltonian that may lack them."""
    if H.gas.attracts and not H.bound_pairs:
        raise UnsupportedError(
            f"This {type(H).__name__} leaves out the bound pairs, so its lowest state need not be "
            "the ground state. Pick a state with `near`, or keep bound_pairs=True."
        )


def _doubts(states: list[State], model: Model[Hamiltonian]) -> list[TcfockWarning]:
    doubts: list[TcfockWarning] = []
    reason = collapse.suspicion(states, model)
    if reason is not None:
        doubts.append(CollapseWarning(reason))
    complex_ones = [state.eigenvalue for state in states if collapse.is_complex(state)]
    if complex_ones:
        doubts.append(
            ComplexEnergyWarning(
                f"The energy {complex_ones[0]:.9g} is complex, which no physical one is: the "
                "basis is too small for this state. Use more modes, the default factor, or "
                "Renormalized. `energies` holds the real parts and `eigenvalues` the whole."
            )
        )
    return doubts


def solve(
    H: Hamiltonian,
    solver: Eigensolver = Auto(),  # noqa: B008 - it is frozen
    states: SupportsIndex = 1,
    sector: Sector | None = None,
    *,
    space: Space | None = None,
    near: Near | None = None,
    guess: Result | Extrapolation | State | None = None,
    max_memory: SupportsFloat | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_seconds: SupportsFloat = 60.0,
    comm: Communicator | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the lowest eigenstates of a Hamiltonian in its basis, or those `near` something.

    Args:
        H: The Hamiltonian. If it collapses and has a `fallback`, that is solved instead, as the
            result's `hamiltonian` then shows.
        solver: The method. Whichever it is, every residual is checked here.
        states: How many states, degenerate ones counted.
        sector: Their quantum numbers. By default they are the lowest of the whole space.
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
        UnsupportedError: If the system does not conserve `sector`, or the solver cannot do it.

    Warns:
        CollapseWarning: If an energy is an artefact of the basis.
        ComplexEnergyWarning: If an energy has an imaginary part.
        ConvergenceWarning: If `near` is spread over too many states to tell which is most like it.
        TcfockWarning: If the ring or the walls leave out a barrier or well of the potential.
    """
    with workplace("solve", comm, max_memory, progress) as (ranks, bar):
        check_problem(H, solver)
        sector = checked(sector)
        count = checks.integer(states, "states", minimum=1)
        target = None if near is None else checked_near(near)
        check_space(space, target)
        guess = guess.state if isinstance(guess, Extrapolation) else guess
        if guess is not None and not isinstance(guess, Result):
            checks.instance(guess, State, "guess", "result.states[0], or else a whole result")
        neighbours = guess.states if isinstance(guess, Result) else () if guess is None else [guess]
        with Checkpoint(checkpoint, checkpoint_seconds, H, ranks) as store:
            search = Search(
                Model(H, None, ranks, whole=space is None), solver, Monitor(bar, store), neighbours
            )
            search.model.require_states(sector, count)
            if space is not None:
                require_ground_state(H)
                found = persevere(search, lambda: Selection(search, sector, count).lowest(space))
                unsure = ""
            elif target is None:
                require_ground_state(H)
                found = persevere(search, lambda: search.lowest(sector, count))
                found, unsure = with_evidence(found, sector), ""
            else:
                found, _, unsure = persevere(search, lambda: nearest(search, sector, count, target))
                found.sort(key=lambda state: state.energy)
        doubts = _doubts(found, search.model) + [ConvergenceWarning(unsure)] * bool(unsure)
        doubts += cropped(H)
    for doubt in doubts:
        notices.warn(doubt, stacklevel=2)
    used, products = search.used.get(found[0].symmetry, solver), search.monitor.products
    return Result(tuple(found), used, products, tuple(map(str, doubts)))

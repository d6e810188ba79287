"""`converge`: grow the basis until the extrapolated energy is known well enough."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Mapping
from os import PathLike
from typing import SupportsFloat, SupportsIndex

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock.convergence.choice import Choice, Wanted, choose
from tcfock.convergence.climb import Climb
from tcfock.convergence.course import Course, Goal
from tcfock.convergence.descent import Descent
from tcfock.convergence.following import Following
from tcfock.convergence.ladder import Ladder
from tcfock.convergence.levels import Candidates
from tcfock.convergence.observing import Observer
from tcfock.convergence.race import Race, run
from tcfock.errors import (
    ConvergenceWarning,
    InputError,
    ObservableError,
    UnsupportedError,
)
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.model.sizes import refuse_at_once
from tcfock.results import Extrapolation, State
from tcfock.runtime import notices
from tcfock.runtime.ranks import Communicator, Ranks
from tcfock.search.cropping import cropped
from tcfock.search.monitor import Monitor
from tcfock.search.nearest import Near, checked_near
from tcfock.search.search import Search
from tcfock.sectors import Sector, Spin, checked
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.solving import check_problem, check_space, require_ground_state, workplace
from tcfock.spaces.base import Space
from tcfock.spaces.selected import Selected
from tcfock.storage.checkpoint import Checkpoint
from tcfock.support import checks

_SELECTED_FROM = 5
"""With fewer particles a series through small bases always beats selection."""
_WHOLE_UP_TO = 3e6
"""The work of a little under a second."""


def _choice(
    H: Hamiltonian | Gas, length: SupportsFloat | None, wanted: Wanted, ranks: Ranks
) -> Choice:
    if not isinstance(H, Gas):
        if length is not None:
            raise InputError("length is for a gas; a Hamiltonian's ring is that of its basis.")
        return Choice([H], "", [H])
    ring = None if length is None else checks.positive(length, "length")
    return choose(H, ring, wanted, ranks)


def _default_solver(H: Hamiltonian, rtol: float, observed: bool, selected: bool) -> Eigensolver:
    if selected:
        return Auto(tol=float(np.clip(rtol * 1e-3, 1e-13, 1e-7)))
    # A fit magnifies each energy's error; the more so for many particles, whose steps are short.
    tol = float(np.clip(rtol * (1e-4 if H.gas.particles < 4 else 1e-5), 1e-14, 1e-8))
    if H.hermitian and not observed:  # that error is then the square of the vector's
        tol = max(tol, min(1e-5 * math.sqrt(rtol), 1e-6))
    return Auto(tol=tol)


def _course(
    search: Search,
    wanted: Wanted,
    goal: Goal,
    observer: Observer,
    space: Space | None,
    entry: float,
) -> Course:
    H = search.model.hamiltonian
    if wanted.near is None:
        require_ground_state(H)
    elif isinstance(wanted.near, State) and H.gas.attracts:
        like = wanted.near.hamiltonian
        if not (like.gas.attracts and like.bound_pairs):
            search.model = Model(H := H.without_bound_pairs(), ranks=search.model.ranks)
    if (order := H.error_order) is None:
        raise UnsupportedError(
            f"The energies of this {type(H).__name__} follow no smooth law in the size of the "
            "basis, as with a sliding cutoff, and cannot be extrapolated. Use Transcorrelated "
            'with a fixed factor, such as the default, and three_body="full".'
        )
    model, (sector, index, near) = search.model, wanted
    levels: Candidates | Following = Candidates(sector, index, order, model.ranks)
    excitation = index + (sector is not None)
    if near is not None:
        levels = Following(sector, near, order, model.ranks)
        excitation = levels.excitation(model)
    common = search, Ladder(H, excitation, model.symmetries.in_space), goal, observer
    return (
        Climb(*common, levels)
        if space is None
        else Descent(*common, space, sector, index, order, entry)
    )


def _in_words(result: Extrapolation, choice: Choice, course: Course, changes: list[str]) -> str:
    H, first = result.hamiltonian, type(choice.hamiltonians[0]).__name__
    factor = "" if H.correlation_factor is None else f" with {H.correlation_factor!r}"
    story = "; ".join([f"{first} came first, as {choice.reason}", *changes])
    if (kept := result.state.kept) is not None:
        story = "; ".join([f"It kept the states of {kept.space!r}", *changes])
    return (
        f"Chose {type(H).__name__}{factor} in {type(H.basis).__name__} orbitals, solved by "
        f"{type(course.search.solver).__name__}. {story}."
    )


def _entrants(
    choice: Choice, wanted: Wanted, space: Space | None
) -> list[tuple[list[Hamiltonian], Space | None]]:
    """Return the Hamiltonians to try with each space. For a gas, selection may be one of them."""
    if space is not None:
        return [(choice.selective, space)]
    few = choice.hamiltonians[0].gas.particles < _SELECTED_FROM
    spin = wanted.sector is not None and wanted.sector.part(Spin) is not None
    if not choice.reason or few or spin or wanted.near is not None:
        return [(choice.hamiltonians, None)]
    return [(choice.hamiltonians, None), (choice.selective, Selected())]


def _entry(choice: Choice, observed: bool) -> float:
    """Return the work in the whole space from which selection is tried.

    All states are worth a wait, since they serve every observable. And strong coupling spreads the
    vector over more of them.
    """
    return _WHOLE_UP_TO * float(np.clip(choice.gamma / 2, 1, 1e3)) * (30 if observed else 1)


def converge(
    H: Hamiltonian | Gas,
    rtol: SupportsFloat = 1e-6,
    sector: Sector | None = None,
    max_seconds: SupportsFloat | None = None,
    *,
    length: SupportsFloat | None = None,
    state: SupportsIndex = 0,
    near: Near | None = None,
    atol: SupportsFloat = 0.0,
    observe: Mapping[str, Callable[[State], ArrayLike]] | None = None,
    space: Space | None = None,
    solver: Eigensolver | None = None,
    max_modes: SupportsIndex | None = None,
    max_memory: SupportsFloat | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_seconds: SupportsFloat = 60.0,
    comm: Communicator | None = None,
    progress: bool | None = None,
) -> Extrapolation:
    """Find the energy of the gas itself, with an error bar.

    The basis grows from H's own, each solve starts from the last, and the energies are extrapolated
    with H's law. It takes at least four bases, so start from a small one. In a potential the
    one-body problem is solved exactly first. That decides the first size, and on the open line
    where the orbitals are centred and how far they reach.

    Args:
        H: A gas, for which the Hamiltonian, basis and factor are chosen, as the result's `choice`
            says. Or a Hamiltonian, in the smallest basis to use.
        rtol: The relative error to reach.
        sector: The state's quantum numbers; by default any.
        max_seconds: The time to stop at. The first basis is always finished.
        length: For a gas: the length L of the ring that it is on, which spans −L/2 to L/2. By
            default a gas with no potential, or only `Delta` barriers, is on a ring of length 1,
            any other on the line.
        state: Which state: 0 is the lowest, and degenerate ones are counted.
        near: An energy or a state, as for `solve`, in place of `state`. It picks the level in the
            first bases, and from there that is followed by overlap, whatever others pass it.
        atol: An absolute error that is good enough too, for energies near zero.
        observe: Functions of a state, by name, that give numbers or arrays of a fixed shape. Each
            is extrapolated too, into the result's `values` and `errors`; `rtol` is for the energy.
        space: Which states to keep. Its `finer` spaces are then taken to their limit too, under
            the same error bar; `Selected` starts from its coarsest. By default a Hamiltonian keeps
            all states, and a gas turns to `Selected` where that is cheaper.
        solver: The method; by default `Auto`, with a tolerance that suits `rtol`.
        max_modes: The largest basis to use.
        max_memory: As for `solve`.
        checkpoint: As for `solve`. A resumed call may ask for a smaller `rtol`.
        checkpoint_seconds: As for `solve`.
        comm: As for `solve`.
        progress: As for `solve`.

    Raises:
        UnsupportedError: If H's energies cannot be extrapolated, or tend to a wrong limit.
        ObservableError: If a function in `observe` fails. Its `result` has the energy so far.

    Warns:
        ConvergenceWarning: If time, memory or precision ran out. The result is then the best so
            far, and its `converged` is false.
        TcfockWarning: If the ring or the walls leave out a barrier or well of the potential.
    """
    began = time.monotonic()
    with workplace("converge", comm, max_memory, progress) as (ranks, bar):
        relative, absolute = checks.finite(rtol, "rtol"), checks.finite(atol, "atol")
        if min(relative, absolute) < 0 or max(relative, absolute) == 0:
            raise InputError(
                f"rtol must be positive, such as 1e-6, and atol not negative; got {rtol}, {atol}."
            )
        seconds = math.inf if max_seconds is None else checks.real(max_seconds, "max_seconds")
        if seconds < 0:
            raise InputError(
                f"max_seconds must not be negative, not {seconds}; None sets no limit."
            )
        index = checks.integer(state, "state", minimum=0)
        target = None if near is None else checked_near(near)
        if index and target is not None:
            raise InputError("`state` and `near` each pick the level; give only one of them.")
        largest = math.inf if max_modes is None else checks.integer(max_modes, "max_modes", 1)
        wanted = Wanted(sector := checked(sector), index, target)
        choice = _choice(H, length, wanted, ranks)
        first, observer = choice.hamiltonians[0], Observer(observe, ranks)
        check_problem(first, Auto() if solver is None else solver)
        check_space(space, target)
        entrants = _entrants(choice, wanted, space)
        if entrants[-1][1] is None:
            ranks.each_passes(lambda: refuse_at_once(Model(first).symmetries, sector))
        end, largest = began + min(ranks.collect(seconds)), min(ranks.collect(largest))
        goal, entry = Goal(relative, absolute, end, largest), _entry(choice, bool(observe))
        with Checkpoint(checkpoint, checkpoint_seconds, first, ranks) as store:
            attempts, changes = itertools.count(0, 100), list[str]()

            def course(H: Hamiltonian, kept: Space | None) -> Course:
                method = solver or _default_solver(H, relative, bool(observe), kept is not None)
                monitor = Monitor(bar, store, attempt=next(attempts))
                search = Search(Model(H, None, ranks, whole=kept is None), method, monitor)
                return _course(search, wanted, goal, observer, kept, entry)

            races = [
                Race([course(H, kept) for H in each], changes, trials=kept is None)
                for each, kept in entrants
            ]
            try:
                climb, reason = run(races)
            except ObservableError as failure:
                begun = (one for race in races for one in race.waiting if one.table)
                failure.result = min(begun, key=lambda one: one.error).result(observed=False)
                raise
        result = climb.result()
        leaks = ranks.agree(lambda: any(well.leaks for well in climb.ladder.survey.wells.values()))
    if choice.reason:
        result = attrs.evolve(result, choice=_in_words(result, choice, climb, changes))
    for warning in *cropped(first), *observer.warnings:  # smaller bases are bound to warn
        notices.warn(warning, stacklevel=2)
    energy, error = result.energy, result.error
    if reason:
        notices.warn(
            ConvergenceWarning(
                f"converge stopped at {climb.table[-1].modes} modes with E = {energy:.12g} ± "
                f"{error:.1e}, "
                f"short of rtol = {relative:g}: {reason}. {climb.trouble}".strip()
            ),
            stacklevel=2,
        )
    elif leaks:
        message = (
            "The potential falls away beyond a barrier, so the gas has no ground state. "
            f"E = {energy:.12g} is that of the metastable state within the barrier."
        )
        notices.warn(ConvergenceWarning(message), stacklevel=2)
    return result

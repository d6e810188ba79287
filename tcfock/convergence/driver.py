"""`converge`: refine a state until its extrapolated energy is known well enough."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import SupportsFloat, SupportsIndex, cast

import attrs
from numpy.typing import ArrayLike

from tcfock.convergence.choice import Candidates, run
from tcfock.convergence.defaults import Call, default_methods, entry_of_diagonalization, remembering
from tcfock.convergence.first_basis import first_basis
from tcfock.convergence.observing import Observed, Observer, checked_functions
from tcfock.convergence.probing import resolve_probes
from tcfock.convergence.refinement import Refinement
from tcfock.errors import (
    ConvergenceWarning,
    InputError,
    ObservableError,
    TooLargeError,
    UnsupportedError,
)
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.t_matrix import TMatrix
from tcfock.methods.base import Method, require_able
from tcfock.methods.diagonalization import Diagonalization
from tcfock.methods.dmrg import Dmrg
from tcfock.problem import Control, Plan, Problem
from tcfock.results import Extrapolation, State, StateT
from tcfock.runtime import notices, remedies
from tcfock.runtime.ranks import Communicator
from tcfock.runtime.rereading import current
from tcfock.search.cropping import warn_if_cropped
from tcfock.search.nearest import Near, checked_near
from tcfock.sectors import Sector, checked
from tcfock.solvers.base import Eigensolver
from tcfock.solving import check_arguments, check_space, workplace
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState
from tcfock.storage.checkpoint import Checkpoint
from tcfock.support import checks

_Method = Method[ManyBodyState]


def _plans(
    method: _Method | Sequence[_Method] | None, problem: Problem
) -> list[tuple[_Method, Plan]]:
    """Return the plans of all methods that can take the problem, or raise why none can."""
    given = default_methods(problem) if method is None else method
    methods = cast("Sequence[_Method]", given if isinstance(given, list | tuple) else [given])
    if not methods:
        raise InputError("method is an empty list. Name at least one, or leave it out.")
    plans, refusals = list[tuple[_Method, Plan]](), list[Exception]()
    for one in methods:
        try:
            require_able(one, problem)
            plans += [(one, plan) for plan in one.plans(problem)]
        except (UnsupportedError, TooLargeError) as error:
            refusals.append(error)
    if not plans:
        alone = len(refusals) == 1 or method is None
        raise refusals[0] if alone else UnsupportedError(" ".join(map(str, refusals)))
    if any(isinstance(one, Dmrg) for one, _ in plans) and len(plans) > 1:
        entry = problem.ranks.agree(lambda: entry_of_diagonalization(problem))
        plans = [
            (one, plan._replace(entry=max(plan.entry, entry * isinstance(one, Diagonalization))))
            for one, plan in plans
        ]
    return plans


def _first_hamiltonian(
    H: Hamiltonian | Gas,
    length: SupportsFloat | None,
    walls: tuple[float, float] | None,
    sector: Sector | None,
    index: int,
) -> Hamiltonian:
    """Return H, or for a gas one whose basis tells where that is."""
    if not isinstance(H, Gas):
        if length is not None:
            raise InputError("length is for a gas; a Hamiltonian's ring is that of its basis.")
        if walls is not None:
            raise InputError("walls is for a gas. For a Hamiltonian, use Grid(…, walls=True).")
        return H
    if length is not None and walls is not None:
        raise InputError("length puts the gas on a ring, and walls on a line; give only one.")
    ring = None if length is None else checks.positive(length, "length")
    return TMatrix(H, first_basis(H, ring, walls, sector, index))


def _choice(best: Refinement, changes: Sequence[str]) -> str:
    """Say what was chosen, and why."""
    assert best.last is not None
    used = best.last.description or f"{type(best.method).__name__} in {best.table[-1].basis!r}"
    story = "; ".join(filter(None, [best.plan.reason, *changes]))
    return f"Chose {used}. {story}." if story else f"Chose {used}."


def _shortfall(best: Refinement, reason: str) -> str:
    """Say why a refinement ended short of the tolerance, or else what it has to warn of."""
    assert best.last is not None
    last = best.table[-1]
    short = (
        f"converge stopped at {last.modes} modes with E = {last.estimate:.12g} ± {last.error:.1e}, "
        f"short of rtol = {best.problem.rtol:g}: {reason}. {best.trouble}"
    )
    return f"{short.strip()} {best.last.warning}".strip() if reason else best.last.warning


def _finished(plans: Sequence[Candidates]) -> tuple[Refinement, str, Observed, list[Warning]]:
    """Do as `run`, and add the limits of the user's functions with their warnings."""
    while True:
        best, reason = run(plans)
        try:
            best.observer.finish(best.trend)
            if not best.trouble:  # for an unphysical state the functions may have no value
                best.observer.check()
            return best, reason, *best.observer.limits(reason or resolve_probes(best))
        except ObservableError:
            if not any(plan.replaces(best) for plan in plans):
                raise


def _kept(every: Sequence[Refinement], failure: ObservableError) -> Extrapolation[ManyBodyState]:
    """Return the best energy so far, with the limits of the functions that have not failed."""
    best = min((one for one in every if one.table), key=lambda one: one.error)
    for one in every:
        if failure in one.observer.failures.values():
            best.observer.failures |= one.observer.failures
    (values, errors), warnings = best.observer.limits("another function has failed")
    texts = tuple(map(str, warnings))
    return attrs.evolve(best.result(), values=values, errors=errors, warnings=texts)


def converge(
    H: Hamiltonian | Gas,
    rtol: SupportsFloat = 1e-6,
    sector: Sector | None = None,
    max_seconds: SupportsFloat | None = None,
    *,
    method: Method[StateT] | Sequence[Method[StateT]] | None = None,
    length: SupportsFloat | None = None,
    walls: Iterable[SupportsFloat] | None = None,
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
) -> Extrapolation[StateT]:
    """Find the energy of the gas itself, with an error bar.

    The basis grows from H's own, and the energies are extrapolated. It takes at least four bases,
    so start from a small one. In a potential, the one-body problem is first solved exactly. That
    decides the first size, and on the open line where the basis is centred and how far it reaches.

    Args:
        H: A gas, for which the Hamiltonian, basis and factor are chosen, as the result's `choice`
            says. Or a Hamiltonian, in the smallest basis to use.
        rtol: The relative error to reach.
        sector: The state's quantum numbers; by default any.
        max_seconds: The time to stop at, for `observe` too. The first basis is always solved.
        method: How the states are found. Of several, those that can take the gas are compared by
            their forecasts, and the cheapest is used. The default is `Diagonalization()`, and also
            `Dmrg()` for a Hamiltonian on a `Grid`, or five or more particles not on a ring.
        length: For a gas: the length L of the ring that it is on, which spans −L/2 to L/2. By
            default a gas with no potential, or only `Delta` barriers, is on a ring of length 1,
            any other on the line.
        walls: For a gas: the positions of two hard walls that it lies between.
        state: Which state: 0 is the lowest, and degenerate ones are counted. For a gas, it is at
            most 1,000.
        near: An energy or a state, as for `solve`, in place of `state`. It picks the level in the
            first bases, and from there that is followed by overlap, whatever others pass it.
        atol: An absolute error that is good enough too, for energies near zero.
        observe: Functions of a state, by name, that give numbers or arrays of a fixed shape. Each
            is extrapolated too, into the result's `values` and `errors`; `rtol` is for the energy.
            If one probes more than the bases resolve, finer or wider ones follow.
        space: Which states to keep. Its `finer` spaces are then taken to their limit too, under
            the same error bar; `Selected` starts from its coarsest. By default a Hamiltonian keeps
            all states, and a gas turns to `Selected` where that is cheaper.
        solver: The eigensolver; by default `Auto`, with a tolerance that suits `rtol`.
        max_modes: The largest basis to use.
        max_memory: As for `solve`.
        checkpoint: As for `solve`. A resumed call may ask for a smaller `rtol`.
        checkpoint_seconds: As for `solve`.
        comm: As for `solve`.
        progress: As for `solve`.

    Raises:
        UnsupportedError: If no method can take the problem, or if H's energies cannot be
            extrapolated or tend to a wrong limit.
        TooLargeError: If not even the first basis fits into memory, or if the gas is beyond the
            limits of every method.
        ObservableError: If a function in `observe` fails. Its `result` has the energy so far,
            and the other functions' values.

    Warns:
        ConvergenceWarning: If time, memory or precision ran out. The result is then the best so
            far, and its `converged` is false.
        ObservableWarning: If a function in `observe` ran out of time or memory, or needs more
            basis than can be had. The energy and the other functions keep their values.
        TcfockWarning: If the ring or the walls leave out a barrier or well of the potential.
    """
    began = time.monotonic()
    offered = remedies.FOR_A_GAS if isinstance(H, Gas) else remedies.for_a_hamiltonian(near is None)
    with workplace("converge", comm, max_memory, progress, offered) as (ranks, bar):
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
        if index and near is not None:
            raise InputError("`state` and `near` each pick the level; give only one of them.")
        largest = math.inf if max_modes is None else checks.integer(max_modes, "max_modes", 1)
        sector = checked(sector)
        H, changed = current(H)
        ends = None if walls is None else checks.walls(walls)
        first = _first_hamiltonian(H, length, ends, sector, index)
        check_arguments(first, solver)
        check_space(space, near)
        problem = Problem(
            first,
            gas_only=first is not H,
            sector=sector,
            state=index,
            near=None if near is None else checked_near(near),
            space=space,
            solver=solver,
            rtol=relative,
            atol=absolute,
            max_modes=min(ranks.collect(largest)),
            observed=bool(observe),
            ranks=ranks,
        )
        functions, plans = checked_functions(observe), _plans(method, problem)
        cropped, end = warn_if_cropped(first), began + min(ranks.collect(seconds))
        first = plans[0][1].problems[0].hamiltonian
        with Checkpoint(checkpoint, checkpoint_seconds, first, ranks) as store:
            numbers, changes, every = itertools.count(), list[str](), list[Refinement]()

            def refinement(method: _Method, plan: Plan, problem: Problem) -> Refinement:
                problem = attrs.evolve(problem, control=Control(bar, store, next(numbers)))
                observer = Observer(functions, ranks, end)
                every.append(Refinement(method, plan, problem, observer, end))
                return every[-1]

            candidates = [
                Candidates(
                    [refinement(one, plan, each) for each in plan.problems],
                    changes,
                    dispensable=method is None and one is not plans[0][0],
                )
                for one, plan in plans
            ]
            try:
                best, reason, (values, errors), warnings = _finished(candidates)
            except ObservableError as failure:
                failure.result = _kept(every, failure)
                raise
    if shortfall := _shortfall(best, reason):
        warnings.append(ConvergenceWarning(shortfall))
    for warning in warnings:
        notices.warn(warning, stacklevel=2)
    result = best.result()
    if method is None and isinstance(H, Gas):
        result = remembering(
            result, Call(H, relative, absolute, sector, index, ends, seconds, largest)
        )
    return attrs.evolve(
        cast("Extrapolation[StateT]", result),
        values=values,
        errors=errors,
        choice=_choice(best, changes) if problem.gas_only or len(plans) > 1 else "",
        warnings=(*changed, *cropped, *map(str, warnings)),
    )

"""`sweep`: one function of some parameters, solved for many of their values."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import NamedTuple, SupportsFloat, SupportsIndex

import attrs
from numpy.typing import ArrayLike

from tcfock.convergence.observing import checked_functions
from tcfock.errors import InputError
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.results import Result, State
from tcfock.runtime import notices, parallel
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.progress import Progress
from tcfock.search.nearest import Near, checked_near
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.solving import check_problem, check_sector, check_space
from tcfock.spaces.base import Space
from tcfock.support import checks
from tcfock.sweeps._capture import captured, routed
from tcfock.sweeps._chain import chained
from tcfock.sweeps._grid import Lanes, Point, points_of
from tcfock.sweeps._identity import Identity, identify, named
from tcfock.sweeps._journal import Journal
from tcfock.sweeps._point import Method, Outcome, Task, failed
from tcfock.sweeps._workers import Workers, worker_count
from tcfock.sweeps.table import SweepTable, SweepWarning, columns

_GAS_RTOL = 1e-6


class _Ticket(NamedTuple):
    """What the caller remembers of a point while it is being solved."""

    number: int
    identity: Identity | None
    warnings: list[str]


@attrs.define
class _Run:
    """Hands out the points lane by lane, and collects their outcomes."""

    make: Callable[..., Hamiltonian | Gas]
    sector: Sector | Callable[..., Sector | None] | None
    method: Method
    points: list[Point]
    journal: Journal | None
    bar: Progress
    outcomes: dict[int, Outcome] = attrs.Factory(dict)

    def _prepare(self, number: int, recall: bool = True) -> tuple[_Ticket, Task | Outcome]:
        """Return a point's task, or its outcome if `make` fails or the file has it."""
        point = self.points[number]
        with captured() as caught:
            try:
                H = self.make(**point)
                sector = self.sector(**point) if callable(self.sector) else self.sector
                if not isinstance(H, Gas):
                    example = "Bare(gas, PlaneWave(15)), or else a Gas"
                    checks.instance(H, Hamiltonian, "The result of make", example)
                    check_problem(H, Auto(), sector)
            except Exception as error:
                return _Ticket(number, None, caught), failed(error)
        method = self.method
        if isinstance(H, Gas) and method.rtol is None:
            method = attrs.evolve(method, rtol=_GAS_RTOL)
        if method.rtol is None and method.max_seconds is not None:
            raise InputError("max_seconds limits the growth of the basis, so it needs rtol too.")
        task = Task(H, sector, method)
        if self.journal is None or not recall:
            return _Ticket(number, None, caught), task
        with captured(), lenient_floats():
            identity = identify(task, point)
        known = None if identity is None else self.journal.recall(identity)
        if identity is not None and known is None:
            self.journal.require_writable()
        return _Ticket(number, identity if known is None else None, caught), known or task

    def _record(self, ticket: _Ticket, outcome: Outcome) -> None:
        if self.journal is not None and ticket.identity is not None and not outcome.failure:
            self.journal.keep(ticket.identity, self.points[ticket.number], outcome)
        every = (*ticket.warnings, *outcome.warnings)
        self.outcomes[ticket.number] = attrs.evolve(
            outcome, warnings=every, result=None, followed=()
        )
        self.bar.advance()

    def run(self, order: list[int], workers: Workers, count: int) -> None:
        lanes, tickets, threads = Lanes(order, count), {}, parallel.chosen()

        def feed(lane: int, guess: Result | None) -> None:
            while (number := lanes.take(lane)) is not None:
                tickets[lane], work = self._prepare(number)
                if isinstance(work, Task):
                    work = attrs.evolve(work, guess=guess, sharers=count, threads=threads)
                    return workers.start(lane, work)
                self._record(tickets[lane], work)

        for lane in range(count):
            feed(lane, None)
        for lane, outcome in workers.finished():
            self._record(tickets[lane], outcome)
            feed(lane, outcome.result)

    def follow(self, order: list[int], workers: Workers, near: float | State) -> None:
        """Solve one point after another, each for the states most like those before.

        A file holds no vectors to go on from, so it serves only if it has every point.
        """
        tickets, works = zip(
            *(self._prepare(number, recall=False) for number in order), strict=True
        )
        if self.journal is not None:
            tasks = [n for n, work in enumerate(works) if isinstance(work, Task)]
            with captured(), lenient_floats():
                own = [identify(works[n], self.points[order[n]]) for n in tasks]
            identities = dict(zip(tasks, chained(near, own), strict=True))
            known = {n: one and self.journal.recall(one) for n, one in identities.items()}
            if all(known.values()):
                works = tuple(known.get(n, work) for n, work in enumerate(works))
            elif any(one and not known[n] for n, one in identities.items()):
                self.journal.require_writable()
            tickets = tuple(
                ticket if known.get(n) else ticket._replace(identity=identities.get(n))
                for n, ticket in enumerate(tickets)
            )
        targets: tuple[float | State, ...] = (near,)
        for ticket, work in zip(tickets, works, strict=True):
            outcome = work
            if isinstance(work, Task):
                workers.start(0, attrs.evolve(work, near=targets, threads=parallel.chosen()))
                ((_, outcome),) = workers.finished()
            self._record(ticket, outcome)
            targets = outcome.followed or targets


def _check_function(function: object, name: str, point: Point) -> None:
    """Refuse at once a function that would fail at every point."""
    remedy = f"{name} must be a function such as `lambda {', '.join(point)}: ...`"
    if not callable(function):
        raise InputError(f"{remedy}, not {function!r}.")
    try:
        inspect.signature(function).bind(**point)
    except TypeError as error:
        raise InputError(f"{remedy}, which takes the parameters by name: {error}.") from None
    except ValueError:  # it has no signature to check
        pass


def _method(
    solver: Eigensolver | None,
    states: SupportsIndex,
    rtol: SupportsFloat | None,
    max_seconds: SupportsFloat | None,
) -> Method:
    if solver is not None:
        checks.instance(solver, Eigensolver, "solver", "Davidson(), with its brackets")
    return Method(
        solver,
        checks.integer(states, "states", minimum=1),
        None if rtol is None else checks.positive(rtol, "rtol"),
        None if max_seconds is None else checks.positive(max_seconds, "max_seconds"),
    )


def _summary(points: Sequence[Point], outcomes: Sequence[Outcome]) -> list[str]:
    lines = []
    for verb, column, texts in (
        ("failed", "failure", [outcome.failure for outcome in outcomes]),
        ("gave warnings", "warnings", [" ".join(outcome.warnings) for outcome in outcomes]),
    ):
        found = [(point, text) for point, text in zip(points, texts, strict=True) if text]
        if found:
            lines.append(
                f"{len(found)} of {len(points)} points {verb}; see the column `{column}`. "
                f"The first is {found[0][0]}: {found[0][1]}"
            )
    return lines


def sweep(
    make: Callable[..., Hamiltonian | Gas],
    values: Mapping[str, Iterable[object]] | Sequence[Mapping[str, object]],
    *,
    solver: Eigensolver | None = None,
    states: SupportsIndex = 1,
    sector: Sector | Callable[..., Sector | None] | None = None,
    space: Space | None = None,
    near: Near | None = None,
    observe: Mapping[str, Callable[[State], ArrayLike]] | None = None,
    rtol: SupportsFloat | None = None,
    max_seconds: SupportsFloat | None = None,
    length: SupportsFloat | None = None,
    executor: Executor | None = None,
    workers: SupportsIndex | None = None,
    path: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> SweepTable:
    """Solve a family of problems, each starting from the states of its neighbour.

    A point that fails is recorded in its row and costs no other.

    Args:
        make: Takes a point's parameters by name and returns its gas or Hamiltonian. It runs in
            the calling process, so it may be a lambda.
        values: `{"g": [1, 2], "modes": [9, 11]}` for every combination, the last parameter
            varying fastest; or single points, as `[{"g": 1, "modes": 9}, ...]`.
        solver: The method; by default that of `solve` or `converge`.
        states: How many states at each point.
        sector: Their quantum numbers, or a function that gives them from the parameters.
        space: Which states to keep, as in `solve` and `converge`.
        near: An energy or a state, which picks the states of the first point as in `solve`. Each
            is then followed by overlap, through crossings, so the points run one after another.
        observe: Functions of a state, by name, as in `converge`. Each gives a column of that name,
            and one with `_error` added. With `path` they must be tcfock's own, or a
            `functools.partial` of one.
        rtol: If given, each state is taken to the continuum by `converge`, with this tolerance.
            A gas always is, by default to 1e-6.
        max_seconds: The time limit of each such `converge`.
        length: For gases, as in `converge`.
        executor: Any `concurrent.futures` executor; for Dask, `client.get_executor()`. It is left
            open. The points that run at once share a machine's memory. They share its cores too,
            unless the sweep is inside `threads(n)`, which gives n to each.
        workers: How many points run at once. By default it is the size of a standard pool or of
            a Dask cluster, and for other executors the number of cores.
        path: A file to which each point is added once it is solved. Points that it already has
            for the same problem are not solved again; failed ones are.
        progress: Whether to show a bar. By default long work has one, at a terminal or in a
            notebook.

    Returns:
        A table with a row for each point and state, in the order of `values`.

    Raises:
        FileFormatError: If `path` is another kind of file, is damaged or is from a newer release.
        InputError: If `path` is read-only and lacks a point.

    Warns:
        SweepWarning: Once, if any point failed or gave a warning.

    Examples:
        >>> import tcfock as tc
        >>> def make(g):
        ...     return tc.Transcorrelated(tc.Gas([tc.Bosons(2)], g=g), tc.PlaneWave(31))
        >>> sweep(make, {"g": [1, 10]}).energies.round(3).tolist()
        [[0.922], [5.219]]
    """
    functions = checked_functions(observe)
    points, order = points_of(values, columns(functions))
    method = _method(solver, states, rtol, max_seconds)
    if length is not None:
        method = attrs.evolve(
            method, rtol=method.rtol or _GAS_RTOL, length=checks.positive(length, "length")
        )
    target = None if near is None else checked_near(near)
    check_space(space, target)
    method = attrs.evolve(method, space=space, observe=functions)
    _check_function(make, "make", points[0])
    if callable(sector):
        _check_function(sector, "sector", points[0])
    else:
        check_sector(sector)
    if executor is not None:
        example = "ProcessPoolExecutor() or, for Dask, client.get_executor()"
        checks.instance(executor, Executor, "executor", example)
    elif workers is not None:
        raise InputError("workers needs an executor too, such as ProcessPoolExecutor().")
    count = worker_count(executor) if workers is None else checks.integer(workers, "workers", 1)
    if path is not None:
        named(functions)
    journal = None if path is None else Journal(path)
    bar = Progress("sweep", " points", len(points), progress)
    run = _Run(make, sector, method, points, journal, bar)
    with routed(), bar, Workers(executor) as pool:
        if target is None:
            run.run(order, pool, min(count, len(points)))
        else:
            run.follow(order, pool, target)
    outcomes = [run.outcomes[number] for number in range(len(points))]
    lines = _summary(points, outcomes)
    if journal is not None and journal.trouble:
        lines.append(journal.trouble)
    if lines:
        notices.warn(SweepWarning("\n".join(lines)), stacklevel=2)
    return SweepTable(points, outcomes, method.states, [*functions])

"""`sweep` solves a problem that depends on parameters, for many of their values."""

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
from tcfock.methods.base import Method
from tcfock.results import Result, State
from tcfock.runtime import notices, parallel
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.progress import Progress
from tcfock.runtime.rereading import following
from tcfock.search.nearest import Near, checked_near
from tcfock.sectors import Sector, checked
from tcfock.solvers.base import Eigensolver
from tcfock.solving import check_arguments, check_space
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState
from tcfock.support import checks
from tcfock.sweeps._capture import captured, routed
from tcfock.sweeps._grid import Point, Queues, points_of
from tcfock.sweeps._identity import Identity, chained, describe_functions, identify
from tcfock.sweeps._journal import Journal
from tcfock.sweeps._point import Outcome, PointTask, Settings, failed
from tcfock.sweeps._workers import Workers
from tcfock.sweeps.table import SweepTable, SweepWarning, columns

_GAS_RTOL = 1e-6
"""The tolerance for a gas if none is given, which is the default of `converge`."""


class _Job(NamedTuple):
    """A point as the calling process sees it.

    Attributes:
        number: Its place in the table.
        work: What is to be solved, or the outcome if `make` has failed or the file has it.
        warnings: Those that `make` gave.
        identity: Under which it is to be added to the file; None if it is not to be.
    """

    number: int
    work: PointTask | Outcome
    warnings: list[str]
    identity: Identity | None = None


@attrs.define
class _Run:
    """Hands the points to the workers, and collects their outcomes."""

    make: Callable[..., Hamiltonian | Gas]
    sector: Sector | Callable[..., Sector | None] | None
    settings: Settings
    points: list[Point]
    functions: object
    """The description of `observe`, for the file."""
    journal: Journal | None
    bar: Progress
    outcomes: dict[int, Outcome] = attrs.Factory(dict)

    def _prepare(self, number: int) -> _Job:
        point = self.points[number]
        with captured() as caught:
            try:
                H = self.make(**point)
                sector = checked(self.sector(**point) if callable(self.sector) else self.sector)
                if not isinstance(H, Gas):
                    example = "Bare(gas, PlaneWave(15)), or else a Gas"
                    checks.instance(H, Hamiltonian, "The result of make", example)
                    check_arguments(H, None)
            except Exception as error:
                return _Job(number, failed(error), caught)
        settings = self.settings
        if isinstance(H, Gas) and settings.rtol is None:
            settings = attrs.evolve(settings, rtol=_GAS_RTOL)
        if settings.rtol is None and settings.max_seconds is not None:
            raise InputError("max_seconds limits the growth of the basis, so it needs rtol too.")
        return _Job(number, PointTask(H, sector, settings, threads=parallel.chosen()), caught)

    def _identity(self, job: _Job) -> Identity | None:
        if self.journal is None or not isinstance(job.work, PointTask):
            return None
        with captured(), lenient_floats():
            return identify(job.work, self.points[job.number], self.functions)

    def _looked_up(self, job: _Job, identity: Identity | None) -> _Job:
        """Return the job with the outcome that the file has for it, or else marked to be saved."""
        if self.journal is None or identity is None:
            return job
        if (known := self.journal.recall(identity)) is not None:
            return job._replace(work=known)
        self.journal.require_writable()
        return job._replace(identity=identity)

    def _record(self, job: _Job, outcome: Outcome) -> None:
        if self.journal is not None and job.identity is not None and not outcome.failure:
            self.journal.keep(job.identity, self.points[job.number], outcome)
        every = (*job.warnings, *outcome.warnings)
        self.outcomes[job.number] = attrs.evolve(outcome, warnings=every, result=None, followed=())
        self.bar.advance()

    def run(self, order: list[int], workers: Workers) -> None:
        """Solve several points at a time, each starting from its worker's previous result."""
        count = min(workers.count, len(order))
        queues, running = Queues(order, count), {}

        def feed(worker: int, guess: Result[ManyBodyState] | None) -> None:
            while (number := queues.take(worker)) is not None:
                job = self._prepare(number)
                running[worker] = job = self._looked_up(job, self._identity(job))
                if isinstance(job.work, PointTask):
                    return workers.start(worker, attrs.evolve(job.work, guess=guess, sharers=count))
                self._record(job, job.work)

        for worker in range(count):
            feed(worker, None)
        for worker, outcome in workers.finished():
            self._record(running[worker], outcome)
            known, count = count, min(workers.count, len(order))
            feed(worker, outcome.result)
            for newcomer in range(known, count):
                feed(newcomer, None)

    def follow(self, order: list[int], workers: Workers, near: float | State) -> None:
        """Solve one point after another, each for the states that overlap the last ones most.

        The file holds no vectors to go on from, so it is of use only if it has every point.
        """
        jobs = {number: self._prepare(number) for number in order}
        if self.journal is not None:
            tasks = [job for job in jobs.values() if isinstance(job.work, PointTask)]
            found = list(map(self._looked_up, tasks, chained(near, map(self._identity, tasks))))
            complete = not any(isinstance(job.work, PointTask) for job in found)
            for job in found:
                jobs[job.number] = job if complete else job._replace(work=jobs[job.number].work)
        targets: tuple[float | State, ...] = (near,)
        for job in jobs.values():
            outcome = job.work
            if isinstance(outcome, PointTask):
                workers.start(0, attrs.evolve(outcome, near=targets))
                ((_, outcome),) = workers.finished()
            self._record(job, outcome)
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
    method: Method[ManyBodyState] | None = None,
    solver: Eigensolver | None = None,
    states: SupportsIndex = 1,
    sector: Sector | Callable[..., Sector | None] | None = None,
    space: Space | None = None,
    near: Near | None = None,
    observe: Mapping[str, Callable[[State], ArrayLike]] | None = None,
    rtol: SupportsFloat | None = None,
    max_seconds: SupportsFloat | None = None,
    length: SupportsFloat | None = None,
    walls: Iterable[SupportsFloat] | None = None,
    executor: Executor | None = None,
    workers: SupportsIndex | None = None,
    path: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> SweepTable:
    """Solve a family of problems, each starting from the states of its neighbour.

    If a point fails, its row records the error and the sweep goes on. If only a function in
    `observe` fails, the row still has its energy.

    Args:
        make: Takes a point's parameters by name and returns its gas or Hamiltonian. It runs in
            the calling process, so it may be a lambda.
        values: `{"g": [1, 2], "modes": [9, 11]}` for every combination, the last parameter
            varying fastest; or single points, as `[{"g": 1, "modes": 9}, ...]`.
        method: How the states are found; by default as in `solve` or `converge`.
        solver: The eigensolver; by default that of `solve` or `converge`.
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
        walls: The same.
        executor: Any `concurrent.futures` executor; for Dask, `client.get_executor()`. It is left
            open. The points that run at once share a machine's memory. They share its cores too,
            unless the sweep is inside `threads(n)`, which gives n to each.
        workers: How many points run at once. By default it is the size of a standard pool or of
            a Dask cluster as it grows, and for other executors the number of cores.
        path: A file to which each point is added once it is solved. Points that it already has
            for the same problem are not solved again; failed ones are.
        progress: Whether to show a bar. By default long work has one, at a terminal or in a
            notebook.

    Returns:
        A table with a row for each point and state, in the order of `values`.

    Raises:
        FileFormatError: If `path` is another kind of file, is damaged or is from a newer release.
        InputError: If `path` is read-only and lacks a point.
        TooLargeError: If the table would not fit into memory, at about 1 kB for each point.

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
    if solver is not None:
        checks.instance(solver, Eigensolver, "solver", "Davidson(), with its brackets")
    if method is not None:
        checks.instance(method, Method, "method", "Diagonalization(), with its brackets")
    if (length is not None or walls is not None) and rtol is None:
        rtol = _GAS_RTOL
    settings = Settings(
        solver,
        checks.integer(states, "states", minimum=1),
        None if rtol is None else checks.positive(rtol, "rtol"),
        None if max_seconds is None else checks.positive(max_seconds, "max_seconds"),
        None if length is None else checks.positive(length, "length"),
        space,
        functions,
        method,
        None if walls is None else checks.walls(walls),
    )
    target = None if near is None else checked_near(near)
    check_space(space, target)
    _check_function(make, "make", points[0])
    if callable(sector):
        _check_function(sector, "sector", points[0])
    else:
        sector = checked(sector)
    if executor is not None:
        example = "ProcessPoolExecutor() or, for Dask, client.get_executor()"
        checks.instance(executor, Executor, "executor", example)
    elif workers is not None:
        raise InputError("workers needs an executor too, such as ProcessPoolExecutor().")
    count = None if workers is None else checks.integer(workers, "workers", 1)
    described = None if path is None else describe_functions(functions)
    journal = None if path is None else Journal(path)
    bar = Progress("sweep", " points", len(points), progress)
    run = _Run(following(make), sector, settings, points, described, journal, bar)
    with routed(), bar, Workers(executor, count) as pool:
        if target is None:
            run.run(order, pool)
        else:
            run.follow(order, pool, target)
    outcomes = [run.outcomes[number] for number in range(len(points))]
    lines = _summary(points, outcomes)
    if journal is not None:
        lines += filter(None, (journal.rounded, journal.write_error))
    if lines:
        notices.warn(SweepWarning("\n".join(lines)), stacklevel=2)
    return SweepTable(points, outcomes, settings.states, [*functions])

"""Running a solver that needs whole vectors on the first rank, while all ranks make its products.

If each rank ran a copy of it, those on CPUs that round differently would take different numbers of
steps, and wait for each other for ever.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple, TypeVar, final

import attrs

from tcfock._types import Array
from tcfock.eigen.problem import Eigenproblem
from tcfock.runtime.ranks import Ranks

_T = TypeVar("_T")


class _Product(NamedTuple):
    vector: Array
    adjoint: bool


class _Report(NamedTuple):
    residual: float


def _elsewhere() -> Array:
    raise AssertionError("Only the first rank holds the solver's vectors.")


@final
class _Relay:
    """Lets every rank take part in the products and the reports that the first one asks for.

    An error in a product or a report is raised by each rank that meets it, which then sends
    nothing more. An error of the solver itself is passed on to all ranks.
    """

    def __init__(self, problem: Eigenproblem, ranks: Ranks) -> None:
        self._problem, self._ranks = problem, ranks
        self._failure: BaseException | None = None
        self._lock = threading.RLock()

    def _request(self, request: _Product | _Report, own_part: Callable[[], _T]) -> _T:
        with self._lock:  # A solver may ask from several threads.
            if self._failure is not None:  # The solver has caught it, but the others have left.
                raise self._failure
            try:
                self._ranks.agree(lambda: request)
                return own_part()
            except BaseException as error:
                self._failure = error
                raise

    def multiply(self, vector: Array, adjoint: bool, own_part: Callable[[], Array]) -> Array:
        return self._request(_Product(vector, adjoint), own_part)

    def report(self, residual: float, vectors: Callable[[], Array]) -> None:
        shared = partial(self.share, vectors)
        self._request(_Report(residual), lambda: self._problem.report(residual, shared))

    def _serve(self) -> None:
        operator = self._problem.operator
        while (request := self._next()) is not None:
            if isinstance(request, _Report):
                self._problem.report(request.residual, partial(self.share, _elsewhere))
            else:
                (operator.rmatvec if request.adjoint else operator.matvec)(request.vector)

    def _next(self) -> _Product | _Report | None:
        """Return the first rank's next request. Called on that rank, it ends the requests."""
        return self._ranks.agree(lambda: None)

    def share(self, work: Callable[[], _T]) -> _T:
        """Do `work` on the first rank, and give every rank its answer or its error."""
        if self._ranks.rank:
            self._serve()
            return self._ranks.agree(work)
        outcome: Future[_T] = Future()
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)
        if self._failure is not None:
            raise self._failure
        self._next()
        return self._ranks.agree(outcome.result)


def run_once(method: Callable[[Eigenproblem], _T], problem: Eigenproblem) -> _T:
    """Return `method(problem)`. If the vectors are not sliced, only the first rank runs it.

    All ranks must call this. `Operator.on_product` and `Eigenproblem.report` are called on each.
    """
    operator, workers = problem.operator, problem.operator.workers
    if workers.size == operator.ranks.size:
        return method(problem)
    relay = _Relay(problem, workers)
    # The method runs alone, so it must not wait for other ranks to agree with its decisions.
    operator.workers, operator.relay = operator.ranks, None if workers.rank else relay.multiply
    try:
        return relay.share(lambda: method(attrs.evolve(problem, report=relay.report)))
    finally:
        operator.workers, operator.relay = workers, None

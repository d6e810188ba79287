"""A solver that holds whole vectors runs on the first rank, and the others serve its products.

Copies of it on CPUs that round differently would take different numbers of steps, and wait for each
other for ever.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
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

    An error in one of those is the same as without a relay: each rank that meets it raises it,
    and sends nothing more. One of the solver's own is passed on to all.
    """

    def __init__(self, problem: Eigenproblem, ranks: Ranks) -> None:
        self._problem, self._ranks = problem, ranks
        self._failure: BaseException | None = None
        self._lock = threading.RLock()

    def _order(self, order: _Product | _Report, own_part: Callable[[], _T]) -> _T:
        with self._lock:  # a solver may ask from several threads
            if self._failure is not None:  # or catch an error, when the others have left
                raise self._failure
            try:
                self._ranks.agree(lambda: order)
                return own_part()
            except BaseException as error:
                self._failure = error
                raise

    def multiply(self, vector: Array, adjoint: bool, own_part: Callable[[], Array]) -> Array:
        return self._order(_Product(vector, adjoint), own_part)

    def report(self, residual: float, vectors: Callable[[], Array]) -> None:
        shared = partial(self.share, vectors)
        self._order(_Report(residual), lambda: self._problem.report(residual, shared))

    def _serve(self) -> None:
        operator, order = self._problem.operator, self._next()
        while order is not None:
            if isinstance(order, _Report):
                self._problem.report(order.residual, partial(self.share, _elsewhere))
            else:
                (operator.rmatvec if order.adjoint else operator.matvec)(order.vector)
            order = self._next()

    def _next(self) -> _Product | _Report | None:
        """Return the first rank's next order. On that rank itself, say that there is none."""
        return self._ranks.agree(lambda: None)

    def share(self, work: Callable[[], _T]) -> _T:
        """Do `work` on the first rank, and give every rank its answer or its error."""
        if self._ranks.rank:
            self._serve()
            return self._ranks.agree(work)
        answer: list[_T] = []
        failure: Exception | None = None
        try:
            answer.append(work())
        except Exception as error:
            failure = error
        if self._failure is not None:
            raise self._failure

        def outcome() -> _T:
            if failure is not None:
                raise failure
            return answer[0]

        self._next()
        return self._ranks.agree(outcome)


def run_once(method: Callable[[Eigenproblem], _T], problem: Eigenproblem) -> _T:
    """Return `method(problem)`. All ranks call this, and if each holds whole vectors, one runs it.

    The operator's `on_product` and the problem's `report` are still called on every rank.
    """
    operator, workers = problem.operator, problem.operator.workers
    if workers.size == operator.ranks.size:
        return method(problem)
    relay = _Relay(problem, workers)
    # What the method decides is its own affair now, with no rank to agree with.
    operator.workers, operator.relay = operator.ranks, None if workers.rank else relay.multiply
    try:
        return relay.share(lambda: method(attrs.evolve(problem, report=relay.report)))
    finally:
        operator.workers, operator.relay = workers, None

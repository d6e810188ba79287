"""The problem that an iteration is given, and the approximate eigenpairs that it finds."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.linalg.dense import lowest_pairs
from tcfock.operator import Operator
from tcfock.support.declared import released_in


def _ignore(residual: float, vectors: Callable[[], Array]) -> None:
    """Ignore a solver's progress."""


@final
@released_in("tcfock.solvers.base")
@attrs.frozen(eq=False)
class Eigenproblem:
    """What a solver is asked: the `count` eigenpairs of lowest real part.

    Attributes:
        operator: The matrix.
        count: How many eigenpairs; from 1 up to the operator's dimension.
        guess: Approximate eigenvectors from an earlier solve, as columns, if there are any.
        noise: The relative size of the noise in the start vectors, if not the usual one.
        report: A solver may call this once an iteration, with its largest residual and a function
            that gives its current vectors. That feeds progress bars and checkpoints.
    """

    operator: Operator
    count: int = 1
    guess: Array | None = attrs.field(default=None, kw_only=True)
    noise: float | None = attrs.field(default=None, kw_only=True)
    report: Callable[[float, Callable[[], Array]], None] = attrs.field(
        default=_ignore, kw_only=True
    )

    def start(self, count: int | None = None) -> Array:
        """Return reproducible start vectors as columns, close to the lowest states, with noise."""
        return self.operator.start(self.count if count is None else count, self.guess, self.noise)


class RitzPairs(NamedTuple):
    """Approximate eigenvalues, and their vectors as columns."""

    values: Array
    vectors: Array


def rayleigh_ritz(operator: Operator, vectors: Array, count: int, tol: float) -> RitzPairs:
    """Return the `count` lowest eigenpairs within the span of the columns of `vectors`."""
    ranks, agree, size = operator.ranks, operator.workers.agree, operator.dimension
    if ranks.size > 1:
        vectors = np.array([ranks.gather(column, size) for column in vectors.T]).T
    basis = agree(lambda: np.linalg.qr(vectors)[0])[ranks.slice_of(size)]
    matrix = ranks.sum(basis.conj().T @ operator.matmat(basis))
    width = operator.allowed_residual(0, tol) / 4
    values, weights = agree(lambda: lowest_pairs(matrix, count, operator.hermitian, width))
    return RitzPairs(values, basis @ weights)

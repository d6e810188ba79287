"""Full diagonalisation."""

from typing import final

import attrs
import numpy as np

from tcfock.linalg.dense import Target, first_pairs, lowest_pairs, ranked_pairs
from tcfock.runtime import memory
from tcfock.solvers.base import Eigenpairs, Eigenproblem, Eigensolver


@final
@attrs.frozen
class Dense(Eigensolver):
    """LAPACK on the whole matrix: the reference for the others, up to a few thousand states."""

    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        operator = problem.operator
        width = operator.allowed_residual(0, self.tolerance) / 4
        matrix = operator.to_dense()
        values, vectors = operator.workers.agree(
            lambda: lowest_pairs(matrix, problem.count, operator.hermitian, width)
        )
        return Eigenpairs(values, vectors[operator.ranks.slice_of(operator.dimension)])

    def nearest(self, problem: Eigenproblem, target: Target) -> Eigenpairs:
        operator, size = problem.operator, problem.operator.dimension
        needed = self.workspace(size, problem.count) * size * operator.dtype.itemsize
        what = f"All eigenvectors of {size:,} states"
        remedy = "Use a solver that finds only a few, such as Davidson()"
        operator.workers.each_passes(lambda: memory.require(int(needed), what, remedy=remedy))
        width, matrix = operator.allowed_residual(0, self.tolerance) / 4, operator.to_dense()
        whole = operator.ranks.gather(target, size) if isinstance(target, np.ndarray) else target
        values, vectors = operator.workers.agree(
            lambda: first_pairs(
                *ranked_pairs(matrix, whole, operator.hermitian, width),
                problem.count,
                operator.real,
            )
        )
        return Eigenpairs(values, vectors[operator.ranks.slice_of(size)])

    def workspace(self, dimension: int, count: int) -> float:
        return min(6 * dimension, 1e300)

    @property
    def distributed(self) -> bool:
        return True

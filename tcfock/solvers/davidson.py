"""Davidson's method for Hermitian and non-Hermitian operators."""

import math
from typing import final

import attrs

from tcfock.eigen import interior, lowest
from tcfock.errors import ConvergenceError
from tcfock.linalg.dense import Target
from tcfock.solvers.base import (
    DEFAULT_TOLERANCE,
    Eigenpairs,
    Eigenproblem,
    Eigensolver,
    iterations_field,
    tolerance_field,
)


@final
@attrs.frozen
class Davidson(Eigensolver):
    """A preconditioned subspace iteration. It needs the fewest products, and shares its vectors
    among MPI ranks.

    For a non-Hermitian matrix it follows the next few states until they are clearly higher, and
    raises `ConvergenceError` if the steps run out before that.

    Attributes:
        tol: The residual to reach, relative to the energy.
        max_iterations: The most steps; each makes one product for each unconverged state.
    """

    tol: float = attrs.field(default=DEFAULT_TOLERANCE, converter=tolerance_field, kw_only=True)
    max_iterations: int = attrs.field(default=2000, converter=iterations_field, kw_only=True)

    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        def goal(value: complex) -> float:
            return 0.8 * problem.operator.allowed_residual(value, self.tol)

        pairs, residual = lowest.iterate(problem, goal, self.max_iterations)
        if residual == math.inf:
            raise ConvergenceError(
                f"Davidson found the energy {pairs.values[-1]:.9g}, but could not show within "
                f"{self.max_iterations} steps that no state lies below it: this matrix is far from "
                "Hermitian. Raise max_iterations, use more modes, or use Arpack or Dense."
            )
        return Eigenpairs(*pairs)

    def nearest(self, problem: Eigenproblem, target: Target) -> Eigenpairs:
        return Eigenpairs(*interior.nearest(problem, target, self.tol, self.max_iterations))

    def workspace(self, dimension: int, count: int) -> float:
        return 2 * lowest.capacity(dimension, count) + count + 1

    @property
    def distributed(self) -> bool:
        return True

"""The power method."""

from typing import final

import attrs
import numpy as np

from tcfock._types import double
from tcfock.linalg.dense import lowest_pairs
from tcfock.operator import Operator
from tcfock.solvers.base import (
    DEFAULT_TOLERANCE,
    Eigenpairs,
    Eigenproblem,
    Eigensolver,
    iterations_field,
    tolerance_field,
)

_GUARDS = 2
"""Extra vectors, which let a complex pair or a close level converge."""
_STEPS = 20
"""Steps between two tests of convergence."""


def _top(operator: Operator, low: float) -> float:
    """Estimate the upper end of the spectrum, by the power method itself."""
    vector = np.random.default_rng(0).normal(size=operator.dimension).astype(operator.dtype)
    growth = []
    for _ in range(40):
        vector = operator.matvec(vector) - low * vector
        growth.append(operator.ranks.norm(vector))
        if not growth[-1]:
            break
        vector /= growth[-1]
    return max(low + max(growth[1:], default=0), float(operator.levels.max()), low + operator.scale)


@final
@attrs.frozen
class PowerMethod(Eigensolver):
    """Repeated products with σ − H, as in the paper; it finds the shift σ itself.

    The number of steps grows with the width of the spectrum, as the square of the modes.

    Attributes:
        tol: The residual to reach, relative to the energy.
        max_iterations: The most steps.
    """

    tol: float = attrs.field(default=DEFAULT_TOLERANCE, converter=tolerance_field, kw_only=True)
    max_iterations: int = attrs.field(default=1_000_000, converter=iterations_field, kw_only=True)

    def workspace(self, dimension: int, count: int) -> float:
        return 5 * (count + _GUARDS)

    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        operator, count = problem.operator, problem.count
        block = problem.start(min(count + _GUARDS, operator.dimension))
        top, steps = None, 0
        while True:
            block = np.linalg.qr(block)[0]
            images = operator.matmat(block)
            width = operator.allowed_residual(0, self.tol) / 4
            values, weights = lowest_pairs(
                double(block.conj().T @ images), block.shape[1], operator.hermitian, width
            )
            vectors = double(block @ weights[:, :count])
            errors = images @ weights[:, :count] - vectors * values[:count]
            norms = np.array([operator.ranks.norm(error) for error in errors.T])
            allowed = [0.8 * operator.allowed_residual(value, self.tol) for value in values[:count]]
            if (norms <= allowed).all() or steps >= self.max_iterations:
                return Eigenpairs(values[:count], vectors)
            problem.report(float(norms.max()), vectors.copy)
            # Above the middle of the spectrum, the lowest states are the furthest from the shift.
            top = _top(operator, values[0].real) if top is None else top
            top = max(top, values[-1].real + operator.scale)
            shift = 0.7 * top + 0.3 * values[-1].real
            for step in range(min(_STEPS, self.max_iterations - steps)):
                block = shift * block - (operator.matmat(block) if step else images)
                block /= operator.scale  # Its square must neither overflow nor vanish.
                block /= np.maximum(np.linalg.norm(block, axis=0), 1e-300)
                steps += 1

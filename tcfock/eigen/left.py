"""The left eigenvector that belongs to a known right one, from a linear system."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from tcfock._types import Array
from tcfock.operator import Operator


def left_step(
    adjoint: Callable[[Array], Array],
    operator: Operator,
    value: complex,
    right: Array,
    border: Array,
    left: Array,
    tolerance: float,
    length: int,
    cycles: int = 1,
) -> tuple[Array, bool]:
    """Improve a `left` vector with Φ†L = 1 by GMRES; return it, and whether it has converged.

    It solves (H† − value) L + σ v (Φ†L − 1) = 0, where v is the `border` and Φ is `right`. That
    system is regular, also if Φ is only near an eigenvector, and needs none of the lower states.
    `adjoint` applies H†, and `operator` supplies the scale σ and the preconditioner. GMRES runs
    for so many `cycles` of this `length`.
    """
    diagonal = operator.preconditioner(value.real)

    def bordered(vector: Array) -> Array:
        step = np.asarray(diagonal * vector)
        return np.asarray(
            adjoint(step) - value * step + operator.scale * np.vdot(right, step) * border
        )

    residual = value * left - adjoint(left)
    system = LinearOperator(operator.shape, matvec=bordered, dtype=residual.dtype)
    step, failed = gmres(system, residual, rtol=0, atol=tolerance, restart=length, maxiter=cycles)
    left = left + diagonal * step
    return np.asarray(left / np.vdot(right, left)), not failed

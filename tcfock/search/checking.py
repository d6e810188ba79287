"""Checking a solver's answer, whose residuals are all computed anew."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import ConvergenceError, UnsupportedError
from tcfock.linalg.dense import in_order, tidy
from tcfock.operator import Operator
from tcfock.solvers.base import Eigenpairs, Eigensolver, residuals
from tcfock.support import checks

_SLACK = 3
"""Room for the difference between a solver's own residual and the one that is computed anew."""


class CheckedPairs(NamedTuple):
    """Whole, normalised eigenvectors in order, with their residuals and those that are allowed."""

    pairs: Eigenpairs
    solver: Eigensolver
    residuals: FloatArray
    allowed: FloatArray

    @property
    def converged(self) -> bool:
        """Whether every residual is small."""
        return bool((self.residuals <= _SLACK * self.allowed).all())

    def complaint(self, where: str) -> str:
        """Return the error message for the pair with the worst residual."""
        worst = int(np.argmax(self.residuals / self.allowed))
        return (
            f"{type(self.solver).__name__} did not converge in {where}: state {worst} has the "
            f"energy {self.pairs.values[worst].real:.9g} and the residual "
            f"{self.residuals[worst]:.1e}, where {self.allowed[worst]:.1e} is allowed. Raise "
            "max_iterations or tol, or try another solver or correlation factor. The error's "
            "`result` holds the best so far."
        )


def require_precision(operator: Operator, typical: float) -> None:
    """Refuse a matrix whose rounding error is not far below a `typical` energy."""
    if not operator.allowed_residual(0, 0.0) < 1e-4 * typical:
        raise UnsupportedError(
            f"The matrix has elements up to {operator.size_bound:.0e}, and their rounding would "
            "swamp the low energies. Lower g or the potential's height; for hard cores use "
            "TMatrix or Renormalized."
        )


def _whole(operator: Operator, pairs: Eigenpairs, count: int, name: str) -> tuple[Array, Array]:
    values, vectors = np.asarray(pairs.values), np.asarray(pairs.vectors)
    if values.ndim != 1 or len(values) < count or vectors.shape != (operator.shape[0], len(values)):
        raise ConvergenceError(
            f"{name} was asked for {count} eigenpairs of length {operator.shape[0]}, but gave "
            f"values of shape {values.shape} and vectors of shape {vectors.shape}; use Davidson."
        )
    order = in_order(values)[:count]
    values = values[order]
    vectors = np.array([operator.ranks.gather(vectors[:, k], operator.dimension) for k in order]).T
    if not (np.isfinite(values).all() and np.isfinite(vectors).all() and vectors.any(axis=0).all()):
        raise ConvergenceError(
            f"{name} gave a zero vector or numbers that are not finite; use Davidson."
        )
    return values, vectors


def check(operator: Operator, pairs: Eigenpairs, count: int, solver: Eigensolver) -> CheckedPairs:
    """Sort and normalise a solver's answer, and compute its residuals anew."""
    checks.instance(pairs, Eigenpairs, "A solver's answer", "Eigenpairs(values, vectors)")
    used, ranks = pairs.solver or solver, operator.ranks
    values, vectors = _whole(operator, pairs, count, type(used).__name__)
    allowed = np.array([operator.allowed_residual(value, solver.tolerance) for value in values])
    require_precision(operator, max(operator.scale, -values.real.min()))
    values, vectors = operator.workers.agree(partial(tidy, values, vectors, operator.real, allowed))
    norms = residuals(operator, Eigenpairs(values, vectors[ranks.slice_of(operator.dimension)]))
    return CheckedPairs(Eigenpairs(values, vectors), used, norms, allowed)

"""Calls of PRIMME that share a budget of iterations, and pass on the errors of their callbacks."""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from tcfock._types import Array, FloatArray
from tcfock.eigen.problem import Eigenproblem
from tcfock.errors import ConvergenceError, UnsupportedError

_RUN = 150
"""The most iterations in one call; progress is reported, and saved, between calls."""
_FAINT = 1e-3
"""Noise that is too faint to reorder the estimates of a non-Hermitian operator's energies."""


def require_primme() -> None:
    """Refuse to go on without the `primme` package."""
    try:
        import primme  # noqa: F401
    except ImportError as error:
        raise UnsupportedError(
            f"Primme needs the package primme, which does not import ({error}). Install it with "
            "`pip install primme`, which needs a C compiler and LAPACK (Debian: `apt-get install "
            "build-essential libopenblas-dev`), or use Davidson."
        ) from error


def basis_size(count: int) -> int:
    """Return the largest subspace that PRIMME holds for so many eigenpairs."""
    return 16 + 4 * count


def start_vectors(problem: Eigenproblem, count: int) -> Array:
    """Return any guess and then the low block's vectors, in case a level has crossed the guess."""
    noise = None if problem.operator.hermitian else _FAINT
    cold = problem.operator.start(count, None, noise)
    return cold if problem.guess is None else np.hstack([problem.start(), cold])


@final
@attrs.define
class _Callback:
    """A function of columns that records its error, which PRIMME would swallow or disguise."""

    function: Callable[[Array], Array]
    calls: int = 0
    error: BaseException | None = None

    def __call__(self, block: Array) -> Array:
        self.calls += 1
        try:
            return self.function(np.asarray(block).reshape(len(block), -1))
        except BaseException as error:
            self.error = error
            raise RuntimeError from error

    def operator(self, like: Array) -> LinearOperator[np.float64 | np.complex128]:
        """Return the function as a matrix for columns of the same length and dtype as `like`."""
        return LinearOperator((len(like), len(like)), matvec=self, matmat=self, dtype=like.dtype)


@final
@attrs.define
class Session:
    """The calls that one eigenproblem takes.

    Attributes:
        iterations: How many are left.
    """

    iterations: int

    @property
    def exhausted(self) -> bool:
        """Whether no iteration is left."""
        return self.iterations <= 0

    def lowest(
        self,
        product: Callable[[Array], Array],
        weights: FloatArray,
        start: Array,
        target: Callable[[float], float],
        lock: Array | None = None,
    ) -> tuple[FloatArray, Array]:
        """Improve `start` towards the lowest eigenvectors of a Hermitian map.

        Args:
            product: The map, on columns, in units that keep its low levels near 1.
            weights: A positive diagonal that approximates its inverse.
            start: As many columns as eigenvectors are wanted, of the map's dtype.
            target: The residual at which to stop, given the eigenvalue.
            lock: Orthonormal columns to stay orthogonal to.
        """
        import primme

        count = start.shape[1]
        matrix = _Callback(product)
        inverse = _Callback(lambda block: np.asarray(weights[:, None] * block))
        try:
            values, vectors = primme.eigsh(
                matrix.operator(start),
                count,
                which="SA",
                v0=start,
                OPinv=inverse.operator(start),
                lock=lock.astype(start.dtype) if lock is not None and lock.size else None,
                ncv=basis_size(count),
                maxBlockSize=count,
                # This counts products, those with the start vectors too.
                maxiter=count * (2 + max(1, min(self.iterations, _RUN))),
                initBasisMode="primme_init_user",
                # The default method chooses by the clock, so its results vary from run to run.
                method="PRIMME_GD_Olsen_plusK",
                convtest=lambda value, _, residual: residual <= target(value),
                return_unconverged=True,
                raise_for_unconverged=False,
            )
        except primme.PrimmeError as error:
            cause = matrix.error or inverse.error
            if cause is not None:
                raise cause from None
            raise ConvergenceError(f"PRIMME stopped with '{error}'; use Davidson.") from error
        self.iterations -= matrix.calls
        return values, vectors

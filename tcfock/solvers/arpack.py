"""ARPACK's implicitly restarted Lanczos and Arnoldi methods, through SciPy."""

import inspect
from typing import Any, final

import attrs
import numpy as np
from scipy.sparse import linalg

from tcfock._types import Array
from tcfock.eigen.problem import rayleigh_ritz
from tcfock.errors import UnsupportedError
from tcfock.linalg.dense import orthonormal_basis
from tcfock.operator import Operator
from tcfock.solvers.base import (
    DEFAULT_TOLERANCE,
    Eigenpairs,
    Eigenproblem,
    Eigensolver,
    iterations_field,
    tolerance_field,
)
from tcfock.solvers.dense import Dense

_LARGEST_INTEGER = 2**31 - 1
"""ARPACK uses 32-bit integers to count its restarts and to index its Krylov space."""


def _krylov_size(count: int) -> int:
    return 2 * count + 30


@final
@attrs.frozen
class Arpack(Eigensolver):
    """ARPACK, with no preconditioner.

    A Krylov space holds only one state of a degenerate level. So when several states are wanted,
    those found are shifted away and the search is repeated, until no new one turns up below the
    highest. Sectors no larger than the Krylov space go to `Dense`.

    Attributes:
        tol: The residual to reach, relative to the energy.
        max_iterations: The most restarts.
    """

    tol: float = attrs.field(default=DEFAULT_TOLERANCE, converter=tolerance_field, kw_only=True)
    max_iterations: int = attrs.field(default=5000, converter=iterations_field, kw_only=True)

    def workspace(self, dimension: int, count: int) -> float:
        return min(dimension, _krylov_size(count)) + 4 * count + 6

    def _run(
        self, operator: Operator, count: int, start: Array, found: Array, lift: float
    ) -> tuple[Array, Array, bool]:
        """Return the lowest values, a basis of their vectors, and whether all have converged.

        The orthonormal columns `found` are shifted up by `lift`, out of the way.
        """
        energy = np.vdot(start, operator.matvec(start)).real
        # ARPACK's tolerance is relative to the eigenvalue, which this keeps away from zero.
        shift = min(energy, operator.levels.min()) - operator.scale
        shift = shift if count > 1 or found.size else energy + operator.scale

        def product(x: Array) -> Array:
            # In units of the scale, since ARPACK's tests of convergence have an absolute floor.
            image = operator.matvec(x) - shift * x + lift * (found @ (found.conj().T @ x))
            return np.asarray(image / operator.scale)

        symmetric = operator.hermitian and operator.real
        routine: Any = linalg.eigsh if symmetric else linalg.eigs
        seed = {"rng": 0} if "rng" in inspect.signature(routine).parameters else {}
        wrap: Any = linalg.LinearOperator
        converged = True
        try:
            values, vectors = routine(
                wrap(operator.shape, matvec=product, dtype=operator.dtype),
                count,
                which="SA" if symmetric else "SR",
                v0=start,
                ncv=_krylov_size(count),
                maxiter=min(self.max_iterations, _LARGEST_INTEGER - 1),
                tol=self.tol / 20 * operator.scale / (abs(energy - shift) + operator.scale),
                **seed,
            )
        except linalg.ArpackNoConvergence as stopped:
            values, vectors, converged = stopped.eigenvalues, stopped.eigenvectors, False
        except linalg.ArpackError:
            values, vectors, converged = np.zeros(0), found[:, :0], False
        if operator.real and np.iscomplexobj(vectors) and vectors.size:
            vectors = orthonormal_basis(vectors, True, 1e-4)
        values = values * operator.scale + shift
        return values, vectors.real if operator.real else vectors, converged

    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        operator, count = problem.operator, problem.count
        if operator.dimension <= _krylov_size(count):
            return attrs.evolve(Dense().eigenpairs(problem), solver=Dense())
        if (size := operator.dimension * _krylov_size(count)) > _LARGEST_INTEGER:
            raise UnsupportedError(
                f"Arpack's Krylov space for {operator.dimension:,} states would hold {size:,} "
                "numbers, beyond the 2³¹ that ARPACK can index. Use Davidson."
            )
        starts = problem.start()
        start = starts.sum(axis=1) / np.linalg.norm(starts.sum(axis=1))
        _, found, converged = self._run(operator, count, start, starts[:, :0], 0.0)
        random = np.random.default_rng(0)
        while converged:
            found = np.linalg.qr(found)[0]
            pairs = rayleigh_ritz(operator, found, count, self.tol)
            if count == 1 and len(pairs.values):
                return Eigenpairs(*pairs)
            last = pairs.values[-1]
            start = random.normal(size=len(start)) * (operator.preconditioner() * operator.scale)
            lift = 2 * np.ptp(pairs.values.real) + 10 * operator.scale
            values, vector, converged = self._run(
                operator, 1, start / np.linalg.norm(start), found, lift
            )
            nothing_lower = converged and values[0].real >= last.real - operator.allowed_residual(
                last, self.tol
            )
            if nothing_lower and len(pairs.values) == count:
                return Eigenpairs(*pairs)
            found = np.hstack([found, vector])
        # A level may be missing, so the last pair is left unconverged for `solve` to report.
        best = np.hstack([found[:, : count - 1], starts])[:, :count]
        return Eigenpairs(*rayleigh_ritz(operator, best, count, self.tol))

"""Eigenpairs of a non-Hermitian operator from a Hermitian solver.

Where E is an eigenvalue of H, the lowest eigenvectors x of (H − E)ᴴ(H − E) and y of (H − E)(H − E)ᴴ
are its right and left eigenvectors. Near one, yᴴHx / yᴴx is a better E, and repeating the two steps
converges quadratically. The states are found one by one, each in the complement of those before,
which makes a Schur basis and separates degenerate ones.
"""

from __future__ import annotations

from functools import partial
from typing import final

import attrs
import numpy as np
import scipy.linalg

from tcfock._types import Array, double
from tcfock.eigen.primme_session import Session, start_vectors
from tcfock.eigen.problem import Eigenproblem, RitzPairs, rayleigh_ritz
from tcfock.errors import UnsupportedError
from tcfock.linalg.dense import orthonormal_basis

SPARE = 6
"""Start vectors beyond those asked for, and the most singular vectors that are sought at once."""
_STALLS = 7
"""How many rounds may fail to lower the residual, before a state is given up."""


@final
@attrs.define
class SingularSearch:
    """The search for the lowest states of one problem.

    Attributes:
        found: An orthonormal basis of the eigenvectors so far.
    """

    problem: Eigenproblem
    session: Session
    tol: float
    found: Array = attrs.field(init=False)

    def _outside(self, block: Array) -> Array:
        return np.asarray(block - self.found @ (self.found.conj().T @ block))

    def _shifted(self, block: Array, shift: complex, adjoint: bool = False) -> Array:
        """Multiply by H − shift, or its adjoint, within the complement of the states found."""
        operator = self.problem.operator
        if adjoint:
            return self._outside(operator.rmatmat(block) - np.conj(shift) * block)
        return self._outside(operator.matmat(block) - shift * block)

    def _singular(self, start: Array, shift: complex, left: bool, accuracy: float) -> Array:
        """Return the lowest right, or `left`, singular vectors of H − shift."""
        operator, unit = self.problem.operator, self.problem.operator.scale
        floor = 0.1 * operator.allowed_residual(0, self.tol) / unit

        def product(block: Array) -> Array:
            image = double(self._shifted(block, shift, left) / unit)
            return double(self._shifted(image, shift, not left) / unit)

        return self.session.lowest(
            product,
            (operator.preconditioner(shift.real) * unit) ** 2,
            start.astype(np.result_type(operator.dtype, shift)),
            lambda value: 0.03 * max(floor, min(abs(value) ** 0.5, accuracy / unit)),
            self.found,
        )[1]

    def _span(self, block: Array) -> Array:
        """Return a basis of the span of these columns; if H is real, a real one."""
        return orthonormal_basis(block, self.problem.operator.real, 1e-4)

    def _estimate(self) -> tuple[complex, Array]:
        """Return the lowest state of the low block that is orthogonal to the states found."""
        starts = start_vectors(self.problem, self.found.shape[1] + SPARE)
        basis, sizes, _ = np.linalg.svd(self._outside(self._span(starts)), full_matrices=False)
        low = rayleigh_ritz(self.problem.operator, basis[:, sizes > 0.7], 1, self.tol)
        return complex(low.values[0]), low.vectors

    def _best(self, *blocks: Array) -> Array:
        """Return as many columns as states are wanted: these, and then start vectors."""
        return np.hstack([*blocks, self.problem.start()])[:, : self.problem.count]

    def _refine(self, shift: complex, right: Array, ceiling: float) -> tuple[complex, Array, bool]:
        """Return an eigenvalue near `shift`, its vector, and whether that is converged.

        One that turns out to lie above `ceiling` is left unconverged.
        """
        operator, random = self.problem.operator, np.random.default_rng(0)
        target, residual = 0.2 * operator.allowed_residual(0, self.tol), np.inf
        stalls = 0
        while stalls < _STALLS:
            if operator.real and abs(shift.imag) <= target:
                shift, right = shift.real, self._span(right)[:, : right.shape[1]]
            right = self._singular(right, shift, False, 0.01 * residual)
            left = self._singular(right, shift, True, 0.01 * residual)
            images = self._shifted(right, 0.0)
            values, weights = scipy.linalg.eig(left.conj().T @ images, left.conj().T @ right)
            nearest = int(np.nanargmin(abs(values - shift)))
            shift, mix = complex(values[nearest]), weights[:, [nearest]]
            vector = right @ mix
            before, residual = residual, operator.ranks.norm((images @ mix - shift * vector)[:, 0])
            self.problem.report(residual, partial(self._best, self.found, self._span(vector)))
            if residual <= target or shift.real - 30 * residual > ceiling or self.session.exhausted:
                return shift, vector, residual <= target
            # A close level or a complex partner stalls the search, until `right` holds it too.
            stalled = not residual < 0.3 * before
            stalls += stalled
            if stalled and right.shape[1] < SPARE:
                extra = (
                    random.normal(size=len(right))
                    * (operator.preconditioner() * operator.scale) ** 2
                )
                right = np.linalg.qr(self._outside(np.column_stack([right, extra])))[0]
        raise UnsupportedError(
            f"Primme cannot isolate the eigenvalue near {shift:.6g} of this non-Hermitian "
            f"operator: its residual stays at {residual:.0e}. Use Davidson."
        )

    def eigenpairs(self) -> RitzPairs:
        """Refine the low block's states in turn, until no further one can be among the lowest.

        The states found so far show how far the low block misjudges the distances between levels.
        """
        operator, count = self.problem.operator, self.problem.count
        self.found = np.zeros((operator.dimension, 0), operator.dtype)
        ceiling, errors = np.inf, []
        while self.found.shape[1] < 2 * (count + SPARE):
            estimate, vector = self._estimate()
            value, vector, converged = self._refine(estimate, vector, ceiling)
            errors.append(value - estimate)
            spread = max(abs(one - other) for one in errors for other in errors)
            if value.real - spread > ceiling:
                return rayleigh_ritz(operator, self.found, count, self.tol)
            if self.session.exhausted:
                # A level may be missing, so the last is left unconverged for `solve` to report.
                last = [] if ceiling < np.inf else [self._span(vector)]
                best = self._best(self.found[:, : count - 1], *last)
                return rayleigh_ritz(operator, best, count, self.tol)
            if not converged:
                vector = self._refine(value, vector, np.inf)[1]
            self.found = np.linalg.qr(np.hstack([self.found, self._span(vector)]))[0]
            if self.found.shape[1] >= count:
                ceiling = rayleigh_ritz(operator, self.found, count, self.tol).values[-1].real
        raise UnsupportedError(
            "Primme cannot tell which states of this non-Hermitian operator are the lowest: they "
            f"lie up to {spread:.3g} from their first estimates. Use Davidson."
        )

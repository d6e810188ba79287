"""Solving (H − σ) x = b roughly, for a shift σ inside the spectrum and one b after another."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any, final

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from tcfock._types import Array, double
from tcfock.operator import Operator
from tcfock.runtime import memory

FACTORISED = 2000
"""The most states whose matrix is stored and factorised."""
_MOST_KEPT, _FEWEST_KEPT, _KEPT_BYTES = 3000, 200, 2**29
"""GMRES stores this many vectors at most, is not used with fewer, and takes at most this memory."""
_MOST_STEPS = 20_000
_REGULAR = 0.3
"""The preconditioner keeps each free level at least this fraction of a level spacing from σ."""


@final
class ShiftInvert:
    """The inverse of H − σ, by the route that the sector's size allows.

    A small matrix is factorised. Otherwise GMRES keeps its Krylov space from one b to the next,
    so that the many levels around σ are resolved only once. Where that space does not fit or is
    full, biconjugate gradients, which keep nothing, do the rest.

    Attributes:
        reliable: Whether every solve so far has reached its tolerance.
    """

    def __init__(self, operator: Operator, shift: float, matrix: Array | None) -> None:
        self.operator, self.shift, self.reliable = operator, shift, True
        self._matrix, self._ranks = matrix, operator.ranks
        gaps = operator.levels - shift
        self._diagonal = 1 / np.copysign(np.maximum(abs(gaps), _REGULAR * operator.scale), gaps)
        self._size = 0
        self._starts: dict[int, Array] = {}
        """The direction of each step that began a solve. Other steps use the previous image."""

    @cached_property
    def _factors(self) -> tuple[NDArray[Any], NDArray[Any]]:
        assert self._matrix is not None
        shifted: NDArray[Any] = np.array(self._matrix, order="F")
        shifted[np.diag_indices(len(shifted))] -= self.shift
        return scipy.linalg.lu_factor(shifted, overwrite_a=True)

    @cached_property
    def _store(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Orthonormal images as rows, and the triangular matrix from them to the directions."""
        operator = self.operator
        each = operator.dtype.itemsize * operator.dimension / self._ranks.size
        room = min(self._ranks.collect(int(min(_KEPT_BYTES, memory.limit() / 8) / each)))
        room = min(room, _MOST_KEPT, operator.dimension) * (room >= _FEWEST_KEPT)
        images = np.empty((room, operator.shape[0]), operator.dtype)
        return images, np.zeros((room, room), operator.dtype, "F")

    def _shifted(self, vector: Array, adjoint: bool = False) -> Array:
        image = self.operator.rmatvec(vector) if adjoint else self.operator.matvec(vector)
        return double(image - self.shift * vector)

    def _dot(self, left: Array, right: Array) -> Array:
        return self._ranks.inner(left[None], right)

    def _above(self, residual: Array, goal: float) -> bool:
        return self._ranks.agree(partial(bool, self._ranks.norm(residual) > goal))

    def _extend(self, direction: Array) -> bool:
        """Add the image of a direction to the Krylov space, if it is new."""
        (images, triangle), ranks, size = self._store, self._ranks, self._size
        new: NDArray[Any] = self._shifted(double(self._diagonal * direction))
        triangle[:, size], first = 0, ranks.norm(new)
        before = first
        for _ in range(2 * bool(size)):
            overlaps = ranks.inner(images[:size], new)
            new -= overlaps @ images[:size]
            triangle[:size, size] += overlaps
            if self._above(new, 0.01 * before):  # A rough solve can afford to lose two digits.
                break
            before = ranks.norm(new)
        if not self._above(new, 1e-12 * first):
            return False
        triangle[size, size] = norm = ranks.norm(new)
        images[size], self._size = new / norm, size + 1
        return True

    def _gmres(self, residual: NDArray[Any], goal: float) -> Array:
        """Return a solution within the Krylov space, and update `residual` in place."""
        (images, triangle), ranks, first = self._store, self._ranks, self._size
        weights = np.zeros(len(images), residual.dtype)
        weights[:first] = ranks.inner(images[:first], residual)
        residual -= weights[:first] @ images[:first]
        while (size := self._size) < len(images) and self._above(residual, goal):
            direction = (
                images[size - 1] if size > first else double(residual / ranks.norm(residual))
            )
            if not self._extend(direction):
                break
            if size == first:
                self._starts[size] = direction
            weights[size] = self._dot(images[size], residual)[0]
            residual -= weights[size] * images[size]
        if not (size := self._size):
            return np.zeros_like(residual)
        steps = ranks.agree(
            lambda: scipy.linalg.solve_triangular(triangle[:size, :size], weights[:size])
        )
        solution = sum(steps[k] * start for k, start in self._starts.items())
        steps[list(self._starts)] = 0
        return double(self._diagonal * (solution + steps[1:] @ images[: size - 1]))

    def _biconjugate(self, residual: Array, goal: float) -> Array:
        """Return a solution. Its residual is smoothed (Zhou and Walker), so it never rises."""
        hermitian, diagonal = self.operator.hermitian, self._diagonal
        solution = best = np.zeros_like(residual)
        least = shadow = residual
        direction = dual = double(diagonal * residual)
        rho = self._dot(shadow, direction)
        for _ in range(_MOST_STEPS):
            if not self._above(least, goal):
                return best
            image = self._shifted(direction)
            curvature = self._dot(dual, image)
            if not self._ranks.agree(partial(bool, 0 < abs(rho[0] * curvature[0]) < math.inf)):
                break
            step = rho / curvature
            solution, residual = (
                double(solution + step * direction),
                double(residual - step * image),
            )
            shadow = (
                residual if hermitian else double(shadow - step.conj() * self._shifted(dual, True))
            )
            change = double(least - residual)
            share = self._dot(change, least) / self._dot(change, change)
            best, least = double(best + share * (solution - best)), double(least - share * change)
            before, rho = rho, self._dot(shadow, double(diagonal * residual))
            direction = double(diagonal * residual + rho / before * direction)
            dual = (
                direction if hermitian else double(diagonal * shadow + (rho / before).conj() * dual)
            )
        self.reliable = False
        return best

    def apply(self, vector: Array, tol: float) -> Array:
        """Return a multiple of (H − σ)⁻¹ times a vector, to the relative residual `tol`."""
        operator, ranks = self.operator, self._ranks
        residual = np.array(vector / (ranks.norm(vector) or 1), operator.dtype)
        if self._matrix is not None:
            whole = ranks.gather(residual, operator.dimension)
            solved = ranks.agree(
                lambda: scipy.linalg.lu_solve(self._factors, whole, check_finite=False)
            )
            return double(solved[ranks.slice_of(operator.dimension)])
        solution = self._gmres(residual, tol)
        return double(solution + self._biconjugate(residual, tol))

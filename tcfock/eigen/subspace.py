"""The subspace of an iteration, shared among ranks."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from tcfock._types import Array, double
from tcfock.operator import Operator


@final
class Subspace:
    """Orthonormal rows, their products with the operator, and the operator's matrix among them."""

    def __init__(self, operator: Operator, capacity: int) -> None:
        self.operator, self.ranks, self.size = operator, operator.ranks, 0
        self._rows, self._images = np.empty((2, capacity, operator.shape[0]), operator.dtype)
        self._matrix = np.zeros((capacity, capacity), operator.dtype)

    @property
    def rows(self) -> Array:
        return self._rows[: self.size]

    @property
    def matrix(self) -> Array:
        return self._matrix[: self.size, : self.size]

    @property
    def room(self) -> int:
        return len(self._rows) - self.size

    def add(self, vector: Array) -> bool:
        """Add the part of a vector that is new, if there is one."""
        if not self.room:
            return False
        ranks, size = self.ranks, self.size
        rows, new = self._rows[: size + 1], self._rows[size]
        ranks.copy(vector, new)
        for _ in range(3):
            overlaps = ranks.inner(rows, new)
            square = overlaps[-1].real
            # Without BLAS, whose rounding depends on the CPU: all ranks must branch alike.
            known = overlaps[:-1]
            left = square - math.fsum(known.real**2 + known.imag**2)
            if not 0 < square < np.inf:
                return False
            done = left > 0.05 * square
            ranks.combine(
                (np.append(-overlaps[:-1], 1) / np.sqrt(left if done else square), rows), out=new
            )
            if done:
                break
        else:
            return False
        ranks.copy(self.operator.matvec(new), self._images[size])
        column = self._matrix[: size + 1, size] = ranks.inner(rows, self._images[size])
        row = column[:-1] if self.operator.hermitian else ranks.inner(self._images[:size], new)
        self._matrix[size, :size] = row.conj()
        self.size += 1
        return True

    def residual(self, value: complex, weights: Array) -> Array:
        return self.ranks.combine(
            (weights, self._images[: self.size]), (double(-value * weights), self.rows)
        )

    def shrink(self, columns: Array) -> Array:
        """Keep the span of these combinations; return the orthonormal basis of it that is used."""
        if self.operator.real and np.iscomplexobj(columns):
            columns = np.hstack([columns.real, columns.imag])

        def orthonormal() -> Array:
            basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
            return np.asarray(basis[:, sizes > 1e-14 * sizes[0]])

        basis = self.ranks.agree(orthonormal)
        size = basis.shape[1]
        for stack in (self._rows, self._images):
            self.ranks.combine((basis.T, stack[: self.size]), out=stack[:size])
        self._matrix[:size, :size] = basis.conj().T @ self.matrix @ basis
        self.size = size
        return basis

"""The search space of a Davidson iteration, shared among ranks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import final

import numpy as np

from tcfock._types import Array, double
from tcfock.eigen.problem import RitzPairs
from tcfock.linalg.dense import first_pairs, orthonormal_basis
from tcfock.operator import Operator


@final
class Subspace:
    """Orthonormal rows, their products with the operator, and the operator's matrix among them.

    Attributes:
        values: The Ritz values, which the iteration sets in the order that it wants them.
        weights: The Ritz vectors, as columns of weights for the rows.
        randoms: Random vectors, from the given `seed` on.
    """

    def __init__(self, operator: Operator, capacity: int, seed: int) -> None:
        self.operator, self.ranks, self.size = operator, operator.ranks, 0
        self._rows, self._images = np.empty((2, capacity, operator.shape[0]), operator.dtype)
        self._matrix = np.zeros((capacity, capacity), operator.dtype)
        self.values: Array = np.zeros(0)
        self.weights: Array = np.zeros((0, 0))
        self.randoms = map(operator.low_block.random, itertools.count(seed))

    @property
    def rows(self) -> Array:
        return self._rows[: self.size]

    @property
    def matrix(self) -> Array:
        return self._matrix[: self.size, : self.size]

    @property
    def room(self) -> int:
        return len(self._rows) - self.size

    def _add(self, vector: Array) -> bool:
        """Add the part of a vector that lies outside the space; return whether it has one."""
        if not self.room:
            return False
        ranks, size = self.ranks, self.size
        rows, new = self._rows[: size + 1], self._rows[size]
        ranks.copy(vector, new)
        for _ in range(3):
            overlaps = ranks.inner(rows, new)
            square, known = overlaps[-1].real, overlaps[:-1]
            if not 0 < square < np.inf:
                return False
            # This sum avoids BLAS, whose rounding depends on the CPU: all ranks must branch alike.
            left = square - math.fsum(known.real**2 + known.imag**2)
            done = left > 0.05 * square
            ranks.combine((np.append(-known, 1) / np.sqrt(left if done else square), rows), out=new)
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

    def extend(self, vectors: Iterable[Array]) -> None:
        """Add these vectors, or a random one if none of them is new."""
        if not sum(map(self._add, vectors)):
            self._add(next(self.randoms))

    def split(self, vector: Array) -> list[Array]:
        """Return a vector, or its real and imaginary part if only real vectors can be added."""
        parts = self.operator.real and np.iscomplexobj(vector)
        return [vector.real, vector.imag] if parts else [vector]

    def ritz_pair(self, index: int) -> tuple[complex, Array, Array]:
        """Return a Ritz value, its weights and its residual, all real if they can be."""
        value, weights = self.values[index], self.weights[:, index]
        if self.operator.real and not value.imag:
            value, weights = value.real, weights.real
        terms = (weights, self._images[: self.size]), (double(-value * weights), self.rows)
        return value, weights, self.ranks.combine(*terms)

    def pairs(self, count: int) -> RitzPairs:
        """Return the first `count` Ritz pairs."""
        values, weights = first_pairs(self.values, self.weights, count, self.operator.real)
        return RitzPairs(values, self.ranks.combine((weights.T, self.rows)).T)

    def shrink(self, columns: Array) -> Array:
        """Keep only the span of these combinations of the rows; return the new rows' weights."""
        basis = self.ranks.agree(lambda: orthonormal_basis(columns, self.operator.real, 1e-14))
        size = basis.shape[1]
        for stack in (self._rows, self._images):
            self.ranks.combine((basis.T, stack[: self.size]), out=stack[:size])
        self._matrix[:size, :size] = basis.conj().T @ self.matrix @ basis
        self.size = size
        return basis

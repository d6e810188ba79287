"""The Krylov decomposition A V = V H + β v eᵀ, by Lanczos's or Arnoldi's method.

The columns of V are a basis of the span of a start vector and its first n − 1 products with A, and
H is the small matrix of A among them. The unit vector v, times β, is what the last product has
outside that span. Each MPI rank holds a slice of the vectors, and all ranks hold the same H.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol, final

import numpy as np
from scipy.linalg import eig_banded, eigh_tridiagonal

from tcfock._types import Array, double
from tcfock.runtime import deadline, memory
from tcfock.runtime.ranks import Ranks

_ORTHOGONALISED = 300
"""Up to this dimension a Hermitian matrix gets Arnoldi's method too, if the steps may exhaust the
space. Only orthogonal vectors come to an end there."""
_FIRST_ROWS = 64
"""Memory is first taken for this many vectors, and then grows by half whenever it is full."""


class LinearMap(Protocol):
    """A matrix that is known by its product, which makes a new slice from this rank's slice."""

    @property
    def dimension(self) -> int: ...
    @property
    def hermitian(self) -> bool: ...
    @property
    def ranks(self) -> Ranks: ...
    def matvec(self, vector: Array, /) -> Array: ...


class Krylov(ABC):
    """A decomposition that grows by one vector at each `step`. All ranks must make the same calls.

    Attributes:
        size: The number n of steps so far.
        norm: The norm of the start vector.
        next: The vector v, which the next step multiplies.
        remainder: The number β.
    """

    def __init__(self, operator: LinearMap, start: Array, kept: int) -> None:
        """Begin with a `start` that is not zero. The first `kept` vectors will be stored."""
        self.operator, self.ranks, self._kept = operator, operator.ranks, kept
        self.size, self.remainder, self.norm = 0, 0.0, operator.ranks.norm(start)
        self._previous = self.next = double(start / self.norm)
        self._rows: Array = np.empty((0, len(start)))
        self._columns: list[Array] = []

    @abstractmethod
    def _orthogonalise(self, image: Array) -> Array:
        """Subtract from `image` its parts along the vectors, in place; return them and β."""

    @property
    def matrix(self) -> Array:
        """The matrix H."""
        matrix = np.zeros((self.size + 1, self.size), self._columns[0].dtype)
        for n, column in enumerate(self._columns):
            matrix[: n + 2, n][-len(column) :] = column[-n - 2 :]
        return matrix[:-1]

    def _require(self, size: float, what: str) -> None:
        self.ranks.each_passes(lambda: memory.require(size, what, self.ranks.neighbours))

    def _grow(self, like: Array) -> None:
        count = min(self.size + max(_FIRST_ROWS, self.size // 2), self._kept)
        what = f"{count:,} Krylov vectors of {self.operator.dimension:,} states"
        if self.size and not self.operator.hermitian:
            what += " (a Hermitian matrix, such as that of TMatrix, needs only a few)"
        self._require(count * like.nbytes, what)
        before, self._rows = self._rows, np.empty((count, len(like)), like.dtype)
        self._rows[: self.size] = before

    def step(self) -> Array:
        """Multiply `next`, and return the new column of H from its first nonzero entry on, with β.

        No step may follow one whose `remainder` is zero, since the decomposition is then exact.
        """
        deadline.check()
        image = self.operator.matvec(self.next)
        if self.size < self._kept:
            if self.size == len(self._rows):
                self._grow(image)
            self._rows[self.size] = self.next
        self.size += 1
        self._columns.append(self._orthogonalise(image))
        self.remainder = float(self._columns[-1][-1].real)
        self._previous, self.next = self.next, np.divide(image, self.remainder or 1, out=image)
        return self._columns[-1]

    def eigenpairs(self) -> tuple[Array, Array]:
        """Return the eigenvalues of H, which ascend if A is Hermitian, and its eigenvectors."""
        solve = np.linalg.eigh if self.operator.hermitian else np.linalg.eig
        values, vectors = self.ranks.agree(lambda: tuple(solve(self.matrix)))
        return values, vectors

    def combine(self, weights: Array) -> Array:
        """Return V times these weights. It needs all vectors to have been kept."""
        return self.ranks.combine((weights, self._rows[: self.size]))


@final
class Arnoldi(Krylov):
    """Keeps every vector, and makes each new one orthogonal to them all."""

    def _orthogonalise(self, image: Array) -> Array:
        ranks, rows = self.ranks, self._rows[: self.size]
        column = np.zeros(self.size + 1, image.dtype)
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            parts = ranks.inner(rows, image)
            np.subtract(image, ranks.combine((parts, rows)), out=image)
            column[:-1] = column[:-1] + parts
        column[-1] = ranks.norm(image) * (self.size < self.operator.dimension)
        return column


@final
class Lanczos(Krylov):
    """Makes each vector orthogonal to the two before it, which is enough if A is Hermitian.

    Rounding spoils the orthogonality to earlier vectors. The decomposition still holds, but an
    eigenvalue of A may then appear in H several times.
    """

    def _orthogonalise(self, image: Array) -> Array:
        np.subtract(image, self.remainder * self._previous, out=image)
        diagonal = self.ranks.inner(self.next[None], image)[0].real
        np.subtract(image, diagonal * self.next, out=image)
        return np.array([self.remainder, diagonal, self.ranks.norm(image)])

    def eigenpairs(self) -> tuple[Array, Array]:
        self._require(24 * self.size**2, f"The eigenvectors of {self.size:,} Lanczos steps")
        bands = np.array(self._columns, float).T[:2]

        def solve() -> tuple[Array, Array]:
            try:
                values, vectors = eigh_tridiagonal(bands[1], bands[0, 1:])
            except np.linalg.LinAlgError:
                # Before SciPy 1.16 the driver is stemr, which fails on many close eigenvalues.
                # Those versions offer divide and conquer only for banded matrices.
                values, vectors = eig_banded(bands)
            return np.asarray(values), np.asarray(vectors)

        return self.ranks.agree(solve)


def decomposition(operator: LinearMap, start: Array, steps: int, *, keep: bool = True) -> Krylov:
    """Return the decomposition that suits a matrix, for at most this many `steps`.

    Without `keep` it stores as few vectors as it can, and `Krylov.combine` cannot be used.
    """
    if operator.hermitian and operator.dimension > min(2 * steps, _ORTHOGONALISED):
        return Lanczos(operator, start, steps * keep)
    return Arnoldi(operator, start, min(steps, operator.dimension))

"""The low block: the exact matrix among the states of lowest non-interacting energy.

Start vectors, estimates of the low energies and the preconditioner all come from this block.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.linalg.dense import lowest_pairs
from tcfock.runtime import parallel
from tcfock.runtime.ranks import Ranks

_FEWEST, _MOST = 40, 160
_SPARE_PAIRS = 6
_NOISE_COLD, _NOISE_WARM = 0.03, 1e-3
"""The relative size of the noise in a start vector from the block, and in one from a guess."""


@final
class LowBlock:
    """The block of one operator. Its ranks build it together, and hold the same numbers.

    Args:
        levels: This rank's slice of the non-interacting energies.
        elements: Gives the matrix among ascending states, without communication.

    Attributes:
        matrix: The block.
    """

    def __init__(
        self,
        levels: FloatArray,
        elements: Callable[[IntArray], Array],
        *,
        dimension: int,
        real: bool,
        hermitian: bool,
        scale: float,
        ranks: Ranks,
    ) -> None:
        self._levels, self._scale, self._ranks = levels, scale, ranks
        self._real, self._hermitian = real, hermitian
        self._first = first = ranks.slice_of(dimension).start
        states, low = self._choose(int(np.clip(np.sqrt(dimension) / 2, _FEWEST, _MOST)))
        self.matrix = ranks.agree(lambda: elements(states))
        self._mine = np.flatnonzero((states >= first) & (states < first + len(levels)))
        """Which rows of the block lie in this rank's slice."""
        self._places = states[self._mine] - first
        """The places of those rows in the slice."""
        self._lowest, self._highest = float(low.min()), float(low.max())
        self._shift = float(np.mean(self.matrix.diagonal().real - low))
        """The mean interaction energy on the diagonal."""
        self._known: tuple[Array, Array] | None = None
        self._strength: float | None = None
        """The size of the interaction within the block."""

    def _choose(self, size: int) -> tuple[IntArray, FloatArray]:
        """Return the `size` lowest states of all ranks, ascending, and their levels."""
        near = np.arange(len(self._levels))
        if len(near) > size:
            near = np.flatnonzero(self._levels <= np.partition(self._levels, size)[size])
        offers = self._ranks.collect((near + self._first, self._levels[near]))
        states, levels = (np.concatenate(column) for column in zip(*offers, strict=True))
        chosen = np.sort(np.argsort(levels, kind="stable")[:size])
        return states[chosen], levels[chosen]

    def _pairs(self, count: int) -> tuple[Array, Array]:
        if self._known is None or len(self._known[0]) < min(count, len(self.matrix)):
            wanted, width = count + _SPARE_PAIRS, 1e-9 * self._scale
            self._known = self._ranks.agree(
                lambda: lowest_pairs(self.matrix, wanted, self._hermitian, width)
            )
        values, vectors = self._known
        return values[:count], vectors[:, :count]

    def estimates(self, count: int) -> FloatArray:
        """Return the lowest energies within the block."""
        return np.asarray(self._pairs(count)[0].real)

    def fingerprint(self) -> FloatArray:
        """Return a few numbers that tell this matrix from another. Checkpoints hold them."""
        matrix, total = self.matrix, self._ranks.sum(np.array([self._levels.sum()]))
        return self._ranks.agree(
            lambda: np.array([total[0], matrix.trace().real, np.linalg.norm(matrix)])
        )

    def random(self, seed: int) -> FloatArray:
        """Return this rank's slice of a random vector that is the same for any number of ranks."""
        source = np.random.PCG64(seed).advance(self._first)
        return np.random.Generator(source).uniform(-1, 1, len(self._levels))

    def start(self, count: int, guess: Array | None, noise: float | None) -> Array:
        """Return the columns of `Operator.start`."""
        ranks = self._ranks
        values, vectors = self._pairs(count + 1)
        if self._real:
            vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
        top = values.real[-1] - self._lowest
        envelope = self._levels - self._lowest
        envelope /= max(top, self._highest - self._lowest, self._scale)
        envelope *= envelope
        envelope *= envelope
        envelope += 1
        given = 0 if guess is None else guess.shape[1]
        rows = np.zeros((count, len(self._levels)), float if self._real else complex)
        for index, row in enumerate(rows):
            if guess is not None and index < given:
                column = guess[:, index]
                row[:] = column.real + column.imag if self._real else column
            elif index < len(values):
                row[self._places] = vectors[self._mine, index]
            norm = ranks.norm(row)
            size = noise if noise is not None else _NOISE_WARM if index < given else _NOISE_COLD
            random = self.random(index)
            random /= envelope
            random *= (size * norm or float(norm == 0)) / ranks.norm(random)
            row += random
            row /= ranks.norm(row)
        return rows.T

    def _denominators(self, value: float, part: slice) -> FloatArray:
        return self._levels[part] + max(self._shift - value, self._scale - self._lowest)

    def preconditioner(self, value: float | None) -> FloatArray:
        """Return the diagonal of `Operator.preconditioner`."""
        value = float(self.matrix.diagonal().real.min()) if value is None else value
        return 1 / self._denominators(value, slice(None))

    def _solve_bordered(self, value: complex, vector: Array, right: Array) -> Array:
        """Solve (block − value) x = `right` for an x orthogonal to `vector`. Both end in a zero."""
        size = len(self.matrix)
        system = np.zeros((size + 1, size + 1), right.dtype)
        # In units of the scale, so that the block and its border are of one size.
        system[:size, :size] = (self.matrix - value * np.eye(size)) / self._scale
        system[:, size], system[size] = vector, vector.conj()
        # The small diagonal keeps the system regular where the block has a degenerate level.
        system[np.diag_indices(size + 1)] += np.append(np.full(size, 1e-6), -1e-12)
        return np.asarray(np.linalg.solve(system, right / self._scale))

    def correction(self, residual: Array, value: complex, rows: Array, weights: Array) -> Array:
        """Turn the `residual` of the vector `weights @ rows` into a correction to it, in place.

        The block's states get the exact Jacobi–Davidson correction, the rest a diagonal one.
        """
        known = np.zeros((2, len(self.matrix) + 1), residual.dtype)
        known[0, self._mine] = residual[self._places]
        known[1, self._mine] = weights @ rows[:, self._places]
        right, vector = self._ranks.sum(known)
        exact = self._ranks.agree(lambda: self._solve_bordered(value, vector, right))

        def divide(part: slice) -> None:
            residual[part] /= self._denominators(value.real, part)

        parallel.in_slices(divide, len(residual), self._ranks.threads)
        residual[self._places] = exact[self._mine]
        return residual

    def damped(self, residual: Array) -> Array:
        """Turn a `residual` into a cautious correction, in place.

        Where the interaction outweighs the levels, the block is a poor guide. This correction only
        damps the states far above it. The iteration then acts like a Krylov method, which finds
        the ends of the spectrum first.
        """
        if self._strength is None:
            mixing = self.matrix - np.diag(self.matrix.diagonal())
            size = self._ranks.agree(lambda: float(np.linalg.norm(mixing, 2)))
            self._strength = max(self._scale, abs(self._shift), size)
        residual /= self._levels + (self._strength - self._lowest)
        return residual

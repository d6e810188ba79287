"""Davidson's method for Hermitian and non-Hermitian operators."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import final

import attrs
import numpy as np

from tcfock._spectrum import lowest_pairs
from tcfock._threads import serial_blas
from tcfock._types import Array, double
from tcfock.operator import Operator
from tcfock.solvers.base import (
    DEFAULT_TOLERANCE,
    Eigenpairs,
    Eigenproblem,
    Eigensolver,
    iterations_field,
    tolerance_field,
)


def _capacity(dimension: int, count: int) -> int:
    """Return the largest subspace: small where its upkeep rivals the products."""
    return min(dimension, (10 if dimension > 50_000 else 20) + 4 * count)


class _Subspace:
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
            left = square - np.vdot(overlaps[:-1], overlaps[:-1]).real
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
        basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        basis = basis[:, sizes > 1e-14 * sizes[0]]
        size = basis.shape[1]
        for stack in (self._rows, self._images):
            self.ranks.combine((basis.T, stack[: self.size]), out=stack[:size])
        self._matrix[:size, :size] = basis.conj().T @ self.matrix @ basis
        self.size = size
        return basis


@serial_blas()
def iterate(
    problem: Eigenproblem, target: Callable[[complex], float], max_iterations: int
) -> tuple[Eigenpairs, float]:
    """Iterate until each residual is within `target(value)`; also return the largest residual."""
    operator, count = problem.operator, problem.count
    ranks = operator.ranks
    space = _Subspace(operator, _capacity(operator.dimension, count))
    randoms = map(operator._random, itertools.count(count))
    # A guess may be of a level that another has crossed, so the usual start is used beside it.
    for guessed in (
        [problem] if problem.guess is None else [problem, attrs.evolve(problem, guess=None)]
    ):
        for vector in guessed.start().T:
            space.add(vector) or space.add(next(randoms))
        del vector
    before: Array = np.zeros((0, 0))
    width = operator.allowed_residual(0, 0.0)
    for iteration in range(max_iterations + 1):
        spare = max(0, space.size + space.room - 3 * count) // 4
        values, weights = lowest_pairs(space.matrix, count + spare, operator.hermitian, width)
        width = min(target(values[0]), operator.allowed_residual(values[0], 1e-9)) / 4
        corrections: list[Array] = []
        largest = 0.0
        for index in range(count):
            value, column = values[index], weights[:, index]
            if operator.real and not value.imag:
                value, column = value.real, column.real
            elif operator.real and value.conjugate() in values[:index]:
                continue
            residual = space.residual(value, column)
            norm = ranks.norm(residual)
            largest = max(largest, norm)
            # An imaginary part is only believed once the residual is far below it.
            unsure = (
                operator.real
                and abs(value.imag) > 0
                and norm > max(abs(value.imag) / 1e3, width / 100)
            )
            if norm > target(value) or unsure:
                step = operator._correction(residual, value, space.rows, column)
                corrections += [step.real, step.imag] if operator.real and value.imag else [step]
        current = weights[:, :count]
        if not corrections or iteration == max_iterations or space.size == operator.dimension:
            break
        problem.report(largest, lambda mix=current: ranks.combine((mix.T, space.rows)).T)  # type: ignore[misc]
        if space.room < len(corrections) and space.size + space.room < operator.dimension:
            # With the previous vectors kept, a restart loses little (Stathopoulos's GD+k).
            earlier = np.zeros((space.size, before.shape[1]), before.dtype)
            earlier[: len(before)] = before
            current = double(space.shrink(np.hstack([weights, earlier])).conj().T @ current)
        before = current
        added = [space.add(step) for step in corrections]
        del corrections, residual, step
        if not any(added):
            space.add(next(randoms))
    values, weights = values[:count], weights[:, :count]
    if operator.real and not values.imag.any():
        values, weights = values.real, weights.real
    return Eigenpairs(values, ranks.combine((weights.T, space.rows)).T), largest


@final
@attrs.frozen
class Davidson(Eigensolver):
    """A preconditioned subspace iteration. It needs the fewest products, and shares its vectors
    among MPI ranks.

    Attributes:
        tol: The residual to reach, relative to the energy.
        max_iterations: The most steps; each makes one product for each unconverged state.
    """

    tol: float = attrs.field(default=DEFAULT_TOLERANCE, converter=tolerance_field, kw_only=True)
    max_iterations: int = attrs.field(default=2000, converter=iterations_field, kw_only=True)

    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        def target(value: complex) -> float:
            return 0.8 * problem.operator.allowed_residual(value, self.tol)

        return iterate(problem, target, self.max_iterations)[0]

    def workspace(self, dimension: int, count: int) -> float:
        return 2 * _capacity(dimension, count) + count + 1

    @property
    def distributed(self) -> bool:
        return True

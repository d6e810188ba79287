"""Eigenpairs inside the spectrum, without those below them.

The subspace grows by (H − σ)⁻¹ on the residuals. That need only be solved roughly, and still
converges as Arnoldi's method on the exact inverse does (the residual Arnoldi method of Lee and
Stewart): first to the levels nearest to σ.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tcfock._types import Array
from tcfock.eigen.problem import Eigenproblem, RitzPairs
from tcfock.eigen.shift_invert import FACTORISED, Inverse
from tcfock.eigen.subspace import Subspace
from tcfock.errors import ConvergenceError
from tcfock.linalg.target import Target, first_pairs, ranked_pairs
from tcfock.runtime import memory

_ROUGH = 1e-3
"""The relative residual of a solve with H − σ."""
_ASIDE = 1e-3 / math.e
"""σ lies this part of the levels' spacing beside its energy, which may well be an eigenvalue."""
_CLEAR = 0.02
"""A state is clearly further off than another once its residual is this part of the difference."""
_PATIENCE, _PROGRESS = 12, 10.0
"""A method has stalled if in so many steps the residual has not fallen by this factor."""


def capacity(dimension: int, count: int) -> int:
    """Return the largest subspace. It should hold a whole cluster of levels."""
    return min(dimension, 6 * count + min(max(4_000_000 // dimension, 24), 90))


class _Open(NamedTuple):
    """A Ritz pair that has not converged."""

    place: int
    value: complex
    residual: Array
    norm: float


class _Iteration:
    """One run: the subspace, and its Ritz pairs with the nearest to the target first."""

    def __init__(self, problem: Eigenproblem, target: Target, tol: float) -> None:
        self.problem, self.operator, self.target, self.tol = problem, problem.operator, target, tol
        self.count, self.ranks = problem.count, problem.operator.ranks
        self.space = Subspace(self.operator, capacity(self.operator.dimension, self.count))
        self.randoms = map(self.operator.low_block.random, itertools.count())
        self.values: Array = np.zeros(0)
        self.weights: Array = np.zeros((0, 0))

    @cached_property
    def _matrix(self) -> Array | None:
        size, item = self.operator.dimension, self.operator.dtype.itemsize
        fits = all(self.ranks.collect(4 * item * size**2 < memory.limit()))
        return self.operator.to_dense() if fits and size <= FACTORISED else None

    def inverse(self, energy: float) -> Inverse:
        return Inverse(self.operator, energy + _ASIDE * self.operator.scale, self._matrix)

    def parts(self, vector: Array) -> list[Array]:
        split = self.operator.real and np.iscomplexobj(vector)
        return [vector.real, vector.imag] if split else [vector]

    def add(self, vectors: list[Array]) -> None:
        added = [self.space.add(vector) for vector in vectors]
        if not any(added):
            self.space.add(next(self.randoms))

    def resume(self) -> None:
        for column in () if self.problem.guess is None else self.problem.guess.T:
            self.add(self.parts(column))

    def extract(self) -> None:
        operator, target = self.operator, self.target
        if isinstance(target, np.ndarray):
            target = self.ranks.inner(self.space.rows, target)
        width = operator.allowed_residual(0, self.tol) / 4
        self.values, self.weights = self.ranks.agree(
            partial(ranked_pairs, self.space.matrix, target, operator.hermitian, width)
        )

    def unconverged(self, place: int, enough: float = 0.0) -> _Open | None:
        value, column = self.values[place], self.weights[:, place]
        if self.operator.real and not value.imag:
            value, column = value.real, column.real
        residual = self.space.residual(value, column)
        norm = self.ranks.norm(residual)
        goal = max(enough, 0.8 * self.operator.allowed_residual(value, self.tol))
        norm, above = self.ranks.agree(lambda: (norm, bool(norm > goal)))
        return _Open(place, value, residual, norm) if above else None

    def make_room(self, needed: int, energy: complex) -> bool:
        """Restart if need be, with the best pairs and those around an energy; tell if it did."""
        space = self.space
        if space.room >= needed or space.size + space.room == self.operator.dimension:
            return False

        def kept() -> Array:
            around = np.argsort(abs(self.values - energy), kind="stable")[: space.size // 2]
            return self.weights[:, np.union1d(around, np.arange(self.count + space.size // 8))]

        space.shrink(self.ranks.agree(kept))
        return True

    def pairs(self) -> RitzPairs:
        values, weights = first_pairs(self.values, self.weights, self.count, self.operator.real)
        return RitzPairs(values, self.ranks.combine((weights.T, self.space.rows)).T)

    def report(self, residual: float) -> None:
        self.problem.report(residual, lambda: self.pairs().vectors)


def _near_energy(run: _Iteration, energy: float, steps: int) -> RitzPairs:
    """Converge the nearest pairs, and the next until it is clearly further off."""
    count, size, inverse = run.count, run.operator.dimension, run.inverse(energy)
    for _ in range(count):
        # A random vector has about 1/√size of each state, and none may be lost in the residual.
        vector = inverse.apply(next(run.randoms), min(_ROUGH, 0.01 / math.sqrt(size)))
        run.add([vector])
        run.add([inverse.apply(vector, _ROUGH)])
    run.resume()
    for step in range(steps + 1):
        run.extract()
        pending = [one for place in range(count) if (one := run.unconverged(place))]
        converged = not pending
        if converged and len(run.values) > count:
            gap = abs(run.values[count] - energy) - abs(run.values[count - 1] - energy)
            pending = [one for one in [run.unconverged(count, _CLEAR * gap)] if one]
        if run.space.size == size or (not pending and inverse.reliable):
            return run.pairs()
        if step == steps or not inverse.reliable:
            break
        run.report(max(one.norm for one in pending))
        # A complex pair shares its real and imaginary parts.
        paired = {one.value.conjugate() for one in pending if one.value.imag > 0}
        sources = [
            one.residual for one in pending if not (run.operator.real and one.value in paired)
        ]
        corrections = [inverse.apply(part, _ROUGH) for one in sources for part in run.parts(one)]
        run.make_room(len(corrections), energy)
        run.add(corrections)
    if converged or not inverse.reliable:
        raise ConvergenceError(
            f"Davidson came to the energy {run.values[0]:.9g}, but could not show that no state "
            f"lies nearer to {energy:.9g}: the levels there are too dense. Give a state as `near`, "
            "a sector that thins them out, more max_iterations, or use Dense."
        )
    return run.pairs()


def _like_vector(run: _Iteration, vector: Array, steps: int) -> RitzPairs:
    """Converge the pairs that overlap a vector most, one after another.

    Each starts with the cheap corrections of Davidson's method, which do for a low state. When
    those stall it goes on with the inverse, and moves σ whenever that stalls too.
    """
    operator, inverse = run.operator, None
    run.add(run.parts(vector))
    run.resume()
    while run.space.size < run.count:
        run.add([])
    place, taken, mark = -1, 0, math.inf
    for step in range(steps + 1):
        run.extract()
        pair = next(filter(None, map(run.unconverged, range(run.count))), None)
        if pair is None or step == steps or run.space.size == operator.dimension:
            break
        if inverse is not None and not inverse.reliable:
            break
        run.report(pair.norm)
        if pair.place > place:
            place, taken, mark, inverse = pair.place, 0, math.inf, None
        if taken % _PATIENCE == 0:
            moved = inverse is None or abs(pair.value.real - inverse.shift) > 0.02 * operator.scale
            if moved and pair.norm * _PROGRESS > mark:
                inverse = run.inverse(pair.value.real)
            mark = pair.norm
        taken += 1
        if inverse is None:
            column = run.weights[:, pair.place]
            column = column if np.iscomplexobj(pair.residual) else column.real
            rough = operator.low_block.correction(pair.residual, pair.value, run.space.rows, column)
            corrections = run.parts(rough)
        else:
            corrections = [inverse.apply(part, _ROUGH) for part in run.parts(pair.residual)]
        if run.make_room(len(corrections), pair.value):
            corrections += run.parts(vector)
        run.add(corrections)
    return run.pairs()


def nearest(problem: Eigenproblem, target: Target, tol: float, steps: int) -> RitzPairs:
    """Return the eigenpairs nearest to a target; the best so far, if the `steps` run out."""
    run = _Iteration(problem, target, tol)
    if isinstance(target, np.ndarray):
        return _like_vector(run, target, steps)
    return _near_energy(run, target, steps)

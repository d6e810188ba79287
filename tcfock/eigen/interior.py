"""Eigenpairs inside the spectrum, found without those below them.

The subspace grows by applying (H − σ)⁻¹ to the residuals. Even if that system is solved only
roughly, this converges as Arnoldi's method on the exact inverse does, first to the levels nearest
to σ. It is the residual Arnoldi method of Lee and Stewart.
"""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple, final

import numpy as np

from tcfock._types import Array
from tcfock.eigen.lowest import CLEAR, PROGRESS
from tcfock.eigen.problem import Eigenproblem, RitzPairs
from tcfock.eigen.shift_invert import FACTORISED, ShiftInvert
from tcfock.eigen.subspace import Subspace
from tcfock.errors import ConvergenceError
from tcfock.linalg.dense import Target, ranked_pairs
from tcfock.runtime import memory

_ROUGH = 1e-3
"""The relative residual of a solve with H − σ."""
_OFFSET = 1e-3 / math.e
"""σ lies this fraction of the level spacing above the target, which may itself be an eigenvalue."""
_PATIENCE = 12
"""A method has stalled if the residual does not fall by `PROGRESS` in this many steps."""


def capacity(dimension: int, count: int) -> int:
    """Return the largest subspace. It should hold a whole cluster of levels."""
    return min(dimension, 6 * count + min(max(4_000_000 // dimension, 24), 90))


class _Unconverged(NamedTuple):
    """A Ritz pair that has not converged, and its `place` in the order of the pairs."""

    place: int
    value: complex
    weights: Array
    residual: Array
    norm: float


@final
class _InteriorIteration:
    """One run. Its subspace holds the Ritz pairs with the nearest to the target first."""

    def __init__(self, problem: Eigenproblem, target: Target, tol: float) -> None:
        self.problem, self.operator, self.target, self.tol = problem, problem.operator, target, tol
        self.count, self.ranks = problem.count, problem.operator.ranks
        self.space = Subspace(self.operator, capacity(self.operator.dimension, self.count), seed=0)

    @cached_property
    def _matrix(self) -> Array | None:
        size, item = self.operator.dimension, self.operator.dtype.itemsize
        fits = all(self.ranks.collect(4 * item * size**2 < memory.limit()))
        return self.operator.to_dense() if fits and size <= FACTORISED else None

    def inverse(self, energy: float) -> ShiftInvert:
        return ShiftInvert(self.operator, energy + _OFFSET * self.operator.scale, self._matrix)

    def add_guess(self) -> None:
        for column in () if self.problem.guess is None else self.problem.guess.T:
            self.space.extend(self.space.split(column))

    def find_ritz_pairs(self) -> None:
        operator, space, target = self.operator, self.space, self.target
        if isinstance(target, np.ndarray):
            target = self.ranks.inner(space.rows, target)
        width = operator.allowed_residual(0, self.tol) / 4
        ritz = partial(ranked_pairs, space.matrix, target, operator.hermitian, width)
        space.values, space.weights = self.ranks.agree(ritz)

    def unconverged(self, place: int, enough: float = 0.0) -> _Unconverged | None:
        """Return a pair, unless its residual meets the tolerance or is below `enough`."""
        value, weights, residual = self.space.ritz_pair(place)
        norm = self.ranks.norm(residual)
        goal = max(enough, 0.8 * self.operator.allowed_residual(value, self.tol))
        norm, above = self.ranks.agree(lambda: (norm, bool(norm > goal)))
        return _Unconverged(place, value, weights, residual, norm) if above else None

    def make_room(self, needed: int, energy: complex) -> bool:
        """Restart a full space with its best pairs and those near `energy`; say whether it was."""
        space = self.space
        if space.room >= needed or space.size + space.room == self.operator.dimension:
            return False

        def kept() -> Array:
            around = np.argsort(abs(space.values - energy), kind="stable")[: space.size // 2]
            return space.weights[:, np.union1d(around, np.arange(self.count + space.size // 8))]

        space.shrink(self.ranks.agree(kept))
        return True

    def report(self, residual: float) -> None:
        self.problem.report(residual, lambda: self.space.pairs(self.count).vectors)


def _near_energy(run: _InteriorIteration, energy: float, steps: int) -> None:
    """Converge the nearest pairs, and the next one until it is clearly further off."""
    count, space, size, inverse = run.count, run.space, run.operator.dimension, run.inverse(energy)
    for _ in range(count):
        # A random vector has about 1/√size of each state, and none may be lost in the residual.
        vector = inverse.apply(next(space.randoms), min(_ROUGH, 0.01 / math.sqrt(size)))
        space.extend([vector])
        space.extend([inverse.apply(vector, _ROUGH)])
    run.add_guess()
    for step in range(steps + 1):
        run.find_ritz_pairs()
        pending = [one for place in range(count) if (one := run.unconverged(place))]
        converged = not pending
        if converged and len(space.values) > count:
            gap = abs(space.values[count] - energy) - abs(space.values[count - 1] - energy)
            pending = [one for one in [run.unconverged(count, CLEAR * gap)] if one]
        if space.size == size or (not pending and inverse.reliable):
            return
        if step == steps or not inverse.reliable:
            break
        run.report(max(one.norm for one in pending))
        # The two members of a complex pair have the same real and imaginary parts.
        paired = {one.value.conjugate() for one in pending if one.value.imag > 0}
        sources = [
            one.residual for one in pending if not (run.operator.real and one.value in paired)
        ]
        corrections = [inverse.apply(part, _ROUGH) for one in sources for part in space.split(one)]
        run.make_room(len(corrections), energy)
        space.extend(corrections)
    if converged or not inverse.reliable:
        raise ConvergenceError(
            f"Davidson found the energy {space.values[0]:.9g}, but could not show that no state "
            f"lies nearer to {energy:.9g}, because the levels there are too dense. Give a state as "
            "`near`, a sector with fewer levels, or more max_iterations; or use Dense."
        )


def _like_vector(run: _InteriorIteration, vector: Array, steps: int) -> None:
    """Converge the pairs that overlap a vector most, one after another.

    Each starts with the cheap corrections of Davidson's method, which are enough for a low state.
    When those stall it goes on with the inverse, and moves σ whenever that stalls too.
    """
    operator, space, inverse = run.operator, run.space, None
    space.extend(space.split(vector))
    run.add_guess()
    while space.size < run.count:
        space.extend([])
    place, taken, earlier_norm = -1, 0, math.inf
    for step in range(steps + 1):
        run.find_ritz_pairs()
        pair = next(filter(None, map(run.unconverged, range(run.count))), None)
        if pair is None or step == steps or space.size == operator.dimension:
            break
        if inverse is not None and not inverse.reliable:
            break
        run.report(pair.norm)
        if pair.place > place:
            place, taken, earlier_norm, inverse = pair.place, 0, math.inf, None
        if taken % _PATIENCE == 0:
            moved = inverse is None or abs(pair.value.real - inverse.shift) > 0.02 * operator.scale
            if moved and pair.norm * PROGRESS > earlier_norm:
                inverse = run.inverse(pair.value.real)
            earlier_norm = pair.norm
        taken += 1
        if inverse is None:
            corrections = space.split(
                operator.low_block.correction(pair.residual, pair.value, space.rows, pair.weights)
            )
        else:
            corrections = [inverse.apply(part, _ROUGH) for part in space.split(pair.residual)]
        if run.make_room(len(corrections), pair.value):
            corrections += space.split(vector)
        space.extend(corrections)


def nearest(problem: Eigenproblem, target: Target, tol: float, steps: int) -> RitzPairs:
    """Return the eigenpairs nearest to a target, or the best so far if the `steps` run out."""
    run = _InteriorIteration(problem, target, tol)
    if isinstance(target, np.ndarray):
        _like_vector(run, target, steps)
    else:
        _near_energy(run, target, steps)
    return run.space.pairs(problem.count)

"""Davidson's method for Hermitian and non-Hermitian operators."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tcfock._types import Array, double
from tcfock.eigen.problem import Eigenproblem, RitzPairs
from tcfock.eigen.relay import run_once
from tcfock.eigen.subspace import Subspace
from tcfock.runtime.parallel import serial_blas
from tcfock.support.spectrum import lowest_pairs

_MOST_RIVALS = 5
_NEARLY = 5
"""A residual within this many times its target may pass the check in `solve`."""
_PATIENCE, _PROGRESS = 15, 10.0
"""An iteration has stalled if in so many steps its residuals have not fallen by this factor."""
_CLEAR = 0.02
"""A state is clearly above another once its residual is this part of their distance."""


def capacity(dimension: int, count: int) -> int:
    """Return the largest subspace: small where its upkeep rivals the products."""
    return min(
        dimension, 10 + 4 * count if dimension > 50_000 else min(12 + 12 * count, 36 + 4 * count)
    )


class _Iteration:
    """One run: the subspace, its lowest Ritz pairs, and the steps that are left."""

    def __init__(self, problem: Eigenproblem, steps: int) -> None:
        self.problem, self.operator, self.steps = problem, problem.operator, steps
        self.capacity = capacity(self.operator.dimension, problem.count)
        self.space = Subspace(self.operator, self.capacity)
        self.randoms = map(self.operator.low_block.random, itertools.count(self.capacity))
        self.values: Array = np.zeros(0)
        self.weights: Array = np.zeros((0, 0))
        self.residual = 0.0
        self.excess = 0.0
        """The largest ratio of a residual to its target."""
        self.stalled = False

    def seed(self, columns: Array) -> None:
        for vector in columns.T:
            if not self.space.add(vector):
                self.space.add(next(self.randoms))

    def vectors(self) -> Array:
        weights = self.weights[:, : self.problem.count]
        real = self.operator.real and not self.values[: self.problem.count].imag.any()
        return self.operator.ranks.combine(
            ((weights.real if real else weights).T, self.space.rows)
        ).T

    def _corrections(self, targets: list[float], width: float) -> list[Array]:
        operator, space, real = self.operator, self.space, self.operator.real
        corrections: list[Array] = []
        self.residual = self.excess = 0.0
        for index, target in enumerate(targets):
            value, column = self.values[index], self.weights[:, index]
            if real and not value.imag:
                value, column = value.real, column.real
            elif real and value.conjugate() in self.values[:index]:
                continue
            residual = space.residual(value, column)
            norm = operator.ranks.norm(residual)
            if index < self.problem.count:
                self.residual = max(self.residual, norm)
                if real and value.imag:  # believed only once the residual is far below it
                    target = min(target, max(abs(value.imag) / 1e3, width / 100))
            if operator.ranks.agree(partial(bool, norm > target)):
                self.excess = max(self.excess, norm / target if target else math.inf)
                if self.stalled:
                    step = operator.low_block.damped(residual)
                else:
                    step = operator.low_block.correction(residual, value, space.rows, column)
                corrections += [step.real, step.imag] if real and value.imag else [step]
        return corrections

    def run(self, followed: int, target: Callable[[complex], float]) -> bool:
        """Converge the wanted pairs, and any further ones until they are clearly higher.

        Return whether the steps were enough for that.
        """
        operator, space, count = self.operator, self.space, self.problem.count
        kept = followed + max(0, self.capacity - 3 * followed) // 4
        before: Array = np.zeros((0, 0))
        width = operator.allowed_residual(0, 0.0)
        taken, excess = 0, math.inf
        while True:
            ritz = partial(lowest_pairs, space.matrix, kept, operator.hermitian, width)
            self.values, self.weights = operator.ranks.agree(ritz)
            width = min(target(self.values[0]), operator.allowed_residual(self.values[0], 1e-9)) / 4
            gaps = self.values.real - self.values[count - 1].real
            targets = [
                max(target(value), _CLEAR * gap)
                for value, gap in zip(self.values, gaps, strict=True)
            ]
            corrections = self._corrections(targets[:followed], width)
            if not corrections or space.size == operator.dimension:
                return True
            if not self.steps:
                return False
            if taken % _PATIENCE == 0 and not (operator.hermitian or self.stalled):
                self.stalled = operator.ranks.agree(partial(bool, self.excess * _PROGRESS > excess))
                excess = self.excess
            self.steps, taken = self.steps - 1, taken + 1
            self.problem.report(self.residual, self.vectors)
            current = self.weights[:, :followed]
            if space.room < len(corrections) and self.capacity < operator.dimension:
                # With the previous vectors kept, a restart loses little (Stathopoulos's GD+k).
                earlier = np.zeros((space.size, before.shape[1]), before.dtype)
                earlier[: len(before)] = before
                current = double(
                    space.shrink(np.hstack([self.weights, earlier])).conj().T @ current
                )
            before = current
            added = [space.add(step) for step in corrections]
            del corrections
            if not any(added):
                space.add(next(self.randoms))

    def passable(self, target: Callable[[complex], float]) -> bool:
        """Tell whether the wanted pairs are so near their targets that a caller may accept them."""
        largest = max(map(target, self.values[: self.problem.count]))
        return self.operator.ranks.agree(lambda: bool(self.residual <= _NEARLY * largest))

    def outlasts_rivals(self, target: Callable[[complex], float], ceiling: float) -> bool:
        """Follow the states that may yet be lower than those found; tell if all were settled.

        Without a variational principle the iteration can drift from the lowest state to another.
        A rival is a state of the low block whose estimate is in reach, given the block's error.
        """
        operator, count, found = self.operator, self.problem.count, self.values.real
        estimates = operator.low_block.estimates(min(count + _MOST_RIVALS, self.capacity // 4))
        reach = min(found[count - 1], ceiling) + abs(found[0] - estimates[0])
        if (followed := int(np.sum(estimates < reach))) <= count:
            return True
        self.space.shrink(self.weights[:, :count])
        self.seed(operator.start(followed))
        return self.run(followed, target)


@serial_blas()
def iterate(
    problem: Eigenproblem,
    target: Callable[[complex], float],
    max_iterations: int,
    ceiling: float = math.inf,
) -> tuple[RitzPairs, float]:
    """Iterate until each residual is within `target(value)`; also return the largest residual.

    States above `ceiling` are of no interest, but for the lowest. The residual is infinite if the
    pairs have converged, but the steps ran out before they were shown to be the lowest.
    """
    return run_once(lambda one: _iterate(one, target, max_iterations, ceiling), problem)


def _iterate(
    problem: Eigenproblem, target: Callable[[complex], float], max_iterations: int, ceiling: float
) -> tuple[RitzPairs, float]:
    operator, count = problem.operator, problem.count
    iteration = _Iteration(problem, max_iterations)
    iteration.seed(problem.start())
    if problem.guess is not None:  # it may be of a level that another has crossed
        iteration.seed(operator.start(count, noise=problem.noise))
    iteration.run(count, target)
    unsure = not operator.hermitian and iteration.capacity < operator.dimension
    doubt = False
    if unsure and target(iteration.values[0]) < math.inf and iteration.passable(target):
        doubt = not iteration.outlasts_rivals(target, ceiling) and iteration.passable(target)
    values = iteration.values[:count]
    values = values if values.imag.any() else values.real
    return RitzPairs(values, iteration.vectors()), math.inf if doubt else iteration.residual

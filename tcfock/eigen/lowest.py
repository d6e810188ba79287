"""Davidson's iteration for the lowest eigenpairs of a Hermitian or non-Hermitian operator."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias, final

import numpy as np

from tcfock._types import Array, double
from tcfock.eigen.problem import Eigenproblem, RitzPairs
from tcfock.eigen.relay import run_once
from tcfock.eigen.subspace import Subspace
from tcfock.linalg.dense import lowest_pairs
from tcfock.runtime.parallel import serial_blas

Goal: TypeAlias = Callable[[complex], float]
"""Gives the residual at which to stop, for an eigenvalue."""

_MOST_EXTRA = 5
"""The most states that are followed beyond those that were asked for."""
_NEARLY = 5
"""A residual within this many times its goal may still pass the check in `solve`."""
PROGRESS, _PATIENCE = 10.0, 15
"""An iteration has stalled if its residuals do not fall by this factor in this many steps."""
CLEAR = 0.02
"""A state is clearly beyond another once its residual is this fraction of their distance."""


def capacity(dimension: int, count: int) -> int:
    """Return the largest subspace. It is smaller for long vectors, which are costly to combine."""
    return min(
        dimension, 10 + 4 * count if dimension > 50_000 else min(12 + 12 * count, 36 + 4 * count)
    )


@final
class _LowestIteration:
    """One run: the subspace, and the `steps` that are left."""

    def __init__(self, problem: Eigenproblem, goal: Goal, steps: int) -> None:
        self.problem, self.operator, self.goal, self.steps = problem, problem.operator, goal, steps
        self.capacity = capacity(self.operator.dimension, problem.count)
        self.space = Subspace(self.operator, self.capacity, seed=self.capacity)
        self.residual, self.stalled = 0.0, False

    def seed(self, columns: Array) -> None:
        for vector in columns.T:
            self.space.extend([vector])

    def _corrections(self, goals: list[float], width: float) -> tuple[list[Array], float]:
        """Return the vectors to add, and the largest ratio of a residual to its goal."""
        operator, space = self.operator, self.space
        corrections: list[Array] = []
        self.residual = excess = 0.0
        for index, goal in enumerate(goals):
            paired = operator.real and bool(space.values[index].imag)
            if paired and space.values[index].conjugate() in space.values[:index]:
                continue
            value, weights, residual = space.ritz_pair(index)
            norm = operator.ranks.norm(residual)
            if index < self.problem.count:
                self.residual = max(self.residual, norm)
                if paired:  # An imaginary part is trusted only once the residual is far below it.
                    goal = min(goal, max(abs(value.imag) / 1e3, width / 100))
            if operator.ranks.agree(partial(bool, norm > goal)):
                excess = max(excess, norm / goal if goal else math.inf)
                if self.stalled:
                    step = operator.low_block.damped(residual)
                else:
                    step = operator.low_block.correction(residual, value, space.rows, weights)
                corrections += space.split(step)
        return corrections, excess

    def run(self, followed: int) -> bool:
        """Converge the wanted pairs, and the others up to `followed` until they are clearly higher.

        Return whether the steps were enough for that.
        """
        operator, space, count = self.operator, self.space, self.problem.count
        kept = followed + max(0, self.capacity - 3 * followed) // 4
        before: Array = np.zeros((0, 0))
        width = operator.allowed_residual(0, 0.0)
        taken, earlier_excess = 0, math.inf
        while True:
            ritz = partial(lowest_pairs, space.matrix, kept, operator.hermitian, width)
            values, _ = space.values, space.weights = operator.ranks.agree(ritz)
            width = min(self.goal(values[0]), operator.allowed_residual(values[0], 1e-9)) / 4
            top = values[count - 1].real
            goals = [max(self.goal(one), CLEAR * (one.real - top)) for one in values[:followed]]
            corrections, excess = self._corrections(goals, width)
            if not corrections or space.size == operator.dimension:
                return True
            if not self.steps:
                return False
            if taken % _PATIENCE == 0 and not (operator.hermitian or self.stalled):
                slow = excess * PROGRESS > earlier_excess
                self.stalled, earlier_excess = operator.ranks.agree(partial(bool, slow)), excess
            self.steps, taken = self.steps - 1, taken + 1
            self.problem.report(self.residual, lambda: space.pairs(count).vectors)
            current = space.weights[:, :followed]
            if space.room < len(corrections) and self.capacity < operator.dimension:
                # With the previous vectors kept, a restart loses little (Stathopoulos's GD+k).
                earlier = np.zeros((space.size, before.shape[1]), before.dtype)
                earlier[: len(before)] = before
                basis = space.shrink(np.hstack([space.weights, earlier]))
                current = double(basis.conj().T @ current)
            before = current
            space.extend(corrections)
            del corrections

    def nearly_converged(self) -> bool:
        """Return whether the wanted pairs are so near their goals that a caller may accept them."""
        largest = max(map(self.goal, self.space.values[: self.problem.count]))
        return self.operator.ranks.agree(lambda: bool(self.residual <= _NEARLY * largest))

    def rules_out_lower(self, ceiling: float) -> bool:
        """Follow the states that may yet be lower than those found; return whether all settled.

        Without a variational principle, the iteration can drift from the lowest state to another.
        So it follows each state of the low block whose estimate is within that block's error.
        """
        operator, count, found = self.operator, self.problem.count, self.space.values.real
        estimates = operator.low_block.estimates(min(count + _MOST_EXTRA, self.capacity // 4))
        limit = min(found[count - 1], ceiling) + abs(found[0] - estimates[0])
        if (followed := int(np.sum(estimates < limit))) <= count:
            return True
        self.space.shrink(self.space.weights[:, :count])
        self.seed(operator.start(followed))
        return self.run(followed)


@serial_blas()
def iterate(
    problem: Eigenproblem, goal: Goal, max_iterations: int, ceiling: float = math.inf
) -> tuple[RitzPairs, float]:
    """Iterate until each residual is within `goal(value)`; also return the largest residual.

    States above `ceiling` are of no interest, except for the lowest. The residual is infinite if
    the pairs have converged, but the steps ran out before they were shown to be the lowest.
    """

    def method(problem: Eigenproblem) -> tuple[RitzPairs, float]:
        operator, count = problem.operator, problem.count
        run = _LowestIteration(problem, goal, max_iterations)
        run.seed(problem.start())
        if problem.guess is not None:  # Another level may have crossed the one that is guessed.
            run.seed(operator.start(count, noise=problem.noise))
        run.run(count)
        unsure = not operator.hermitian and run.capacity < operator.dimension
        doubt = False
        if unsure and goal(run.space.values[0]) < math.inf and run.nearly_converged():
            doubt = not run.rules_out_lower(ceiling) and run.nearly_converged()
        return run.space.pairs(count), math.inf if doubt else run.residual

    return run_once(method, problem)

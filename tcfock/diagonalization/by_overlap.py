"""A level inside the spectrum, which is recognised in each basis by its overlap with the last.

Its place among the levels says nothing there, since others pass it as the basis grows. An energy
may be nearest to one of those by chance, so in the first bases several are followed, until it is
clear which one stays.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import final

import numpy as np

from tcfock.diagonalization.tracker import Answer, Continuation, LevelTracker
from tcfock.extrapolation import series
from tcfock.extrapolation.level import Level
from tcfock.extrapolation.tuning import TRACKING
from tcfock.orbitals.frame import Frame
from tcfock.problem import Problem
from tcfock.results import State
from tcfock.search.nearest import nearest
from tcfock.search.search import Search


def _reachable(frame: Frame, energy: float) -> Iterator[tuple[int, int]]:
    """Yield how many one-body levels each species fills, and how many it can reach at an energy."""
    for s, row in enumerate(np.sort(frame.energies)):
        if top := len(set(frame.lowest(s))):
            yield top, int(np.searchsorted(row, row[top - 1] + energy - frame.free_energy()))


def excitation(frame: Frame, near: float | State) -> int:
    """Return by how many one-body levels a particle can be excited near this; at least one."""
    energy = near.energy if isinstance(near, State) else near
    return max(1, *(reached - top for top, reached in _reachable(frame, energy)))


def _same(first: State, second: State) -> bool:
    """Return whether two states of one basis belong to one level."""
    width = 10 * (first.residual + second.residual) + 1e-12 * abs(first.energy)
    return first.symmetry == second.symmetry and abs(first.energy - second.energy) <= width


@final
class ByOverlap(LevelTracker):
    """Follows the levels that may be the one that `near` means. The first is the most likely."""

    def __init__(self, problem: Problem, order: float, near: float | State) -> None:
        super().__init__(problem, order)
        self._near = near
        self._bases = 0
        """In how many bases in a row the first level has been followed."""
        self._far = self._open = False
        """Whether that level is far from the energy, and whether another may be nearer."""

    def solve(self, search: Search) -> list[Continuation]:
        sector, found = self.problem.sector, list[Continuation]()
        for level in self.levels:
            (state,), (overlap,), _ = nearest(search, sector, 1, level.state)
            if not any(_same(state, other) for _, other in found):
                found.append((level if overlap > TRACKING.same else Level(), state))
        if self._bases < TRACKING.choosing or self._far:
            like = isinstance(self._near, State)
            count = 1 if like else min(TRACKING.nearest, search.model.symmetries.dimension(sector))
            fresh = nearest(search, sector, count, self._near).states
            if like:
                found = [pair for pair in found if _same(pair[1], fresh[0])]
            found += [(Level(), one) for one in fresh if not any(_same(one, s) for _, s in found)]
        return found

    def _nearest(self, states: Sequence[State]) -> int:
        return 0

    def _change(self, level: Level[State]) -> float:
        K, energies, _, _ = np.array(level.samples).T
        return series.remaining(K, energies, self.order) if len(K) > 1 else math.inf

    def _distances(self, level: Level[State], near: float) -> tuple[float, float]:
        """Return the least and the most that a level's limit may lie from an energy."""
        (value, error, _), change = self.levels[level]
        if error > 2 * change:
            value, error = level.state.energy, 2 * change
        return abs(value - near) - error, abs(value - near) + error

    def _survivors(self, near: float) -> tuple[list[int], bool, bool]:
        """Return the places of the levels to go on with, the best first; `_far`; and `_open`."""
        levels = list(self.levels)
        keys = [(self._distances(one, near)[1], abs(one.state.energy - near)) for one in levels]
        best, *others = sorted(range(len(levels)), key=lambda k: keys[k])

        def may_be_nearest(level: Level[State]) -> bool:
            steps = abs(level.energies[-2:] - near)
            leaving = steps[-1] > max(steps[0], keys[best][0])
            return not leaving and self._distances(level, near)[0] <= keys[best][0]

        others = [k for k in others if may_be_nearest(levels[k])]
        frame, least = levels[best].state.frame, self._distances(levels[best], near)[0]
        far = bool(least > TRACKING.close * frame.layout.spacing)
        # A basis that ends below the energy may lack the level.
        short = any(reached == frame.basis.modes for _, reached in _reachable(frame, near))
        return [best, *others], far, far and (short or any(keys[k][1] < least for k in others))

    def _review(self, wanted: Level[State]) -> None:
        near, items, places = self._near, list(self.levels.items()), [0]
        if not isinstance(near, State):
            places, self._far, self._open = self.problem.ranks.agree(lambda: self._survivors(near))
        self.levels = dict(items[k] for k in places)
        # A level that has lost its history may be the wrong one, so `near` is then asked again.
        self._bases = min(self._bases + 1, len(self.answer().level.samples))

    def restart(self) -> None:
        super().restart()
        self._bases = 0

    def answer(self) -> Answer:
        level, outlook = next(iter(self.levels.items()))
        return Answer(level, outlook.limit, math.inf if self._open else 0.0)

    def _is_rival(self, level: Level[State], wanted: Level[State]) -> bool:
        error = min(self.levels[wanted].limit.error, self.levels[wanted].change)
        return abs(level.state.energy - wanted.state.energy) <= error

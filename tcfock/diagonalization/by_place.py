"""The n-th lowest level, which is recognised in each basis by its place within its sector.

Levels change order as the basis grows. So each is extrapolated on its own, and is dropped only once
its distance from the wanted level is far larger than what that distance may still change.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from tcfock.diagonalization.plateau import hidden_binding
from tcfock.diagonalization.tracker import Answer, Continuation, LevelTracker
from tcfock.extrapolation import series
from tcfock.extrapolation.level import Level
from tcfock.extrapolation.tuning import TRACKING
from tcfock.problem import Problem
from tcfock.results import State
from tcfock.search.search import Search
from tcfock.search.walk import SectorWalk, sector_of_lowest
from tcfock.sectors import Sector


@final
class ByPlace(LevelTracker):
    """Follows the levels that may be number `problem.state` among those of `problem.sector`."""

    def __init__(self, problem: Problem, order: float) -> None:
        super().__init__(problem, order)
        self._copies: dict[Sector | None, int] = {}
        """2 for a sector whose mirror image has the same levels and is not solved, and else 1."""
        self._counts: dict[Sector | None, int] = {}
        """How many states to find in each sector."""
        self._closed: dict[Sector | None, float] = {}
        """Sectors in which a level was dropped, with the energy from which it matters again."""
        self._reopened = False

    def _in(self, sector: Sector | None) -> list[Level[State]]:
        return [level for level in self.levels if level.state.symmetry == sector]

    def _nth(self, values: Sequence[float], states: Sequence[State]) -> int:
        """Return which of the states holds the wanted place, if they are sorted by `values`."""
        order = np.argsort(values, kind="stable")
        places = np.cumsum([self._copies[states[k].symmetry] for k in order])
        return int(order[min(int(np.searchsorted(places, self.problem.state + 1)), len(order) - 1)])

    def _nearest(self, states: Sequence[State]) -> int:
        return self._nth([state.energy for state in states], states)

    def solve(self, search: Search) -> list[Continuation]:
        model, index, sector = search.model, self.problem.state, self.problem.sector
        walk = SectorWalk(model, sector if index else sector_of_lowest(model, sector), True)
        found: list[Continuation] = []

        def ceiling() -> float:
            energies = sorted(s.energy for _, s in found for _ in range(self._copies[s.symmetry]))
            return energies[index] if len(energies) > index else math.inf

        for coarse in walk.sectors(ceiling):
            if walk.mirror_of(coarse) is not None:
                continue
            for fine in model.symmetries.refinements(coarse):
                self._copies[fine], old = 1 + walk.has_mirror(coarse), self._in(fine)
                # One state more than needed shows whether a level is coming down from above.
                if count := self._counts.get(fine, index // self._copies[fine] + 2):
                    search.neighbours = [level.state for level in old]
                    energy, states = search.solve_in(fine, count)
                    walk.record(coarse, energy)
                    found += zip([*old, *[Level[State]()] * count], states, strict=False)
        return found

    def _change(self, level: Level[State]) -> float:
        K, energies, noise, gaps = np.array(level.samples).T
        if len(K) < 2:
            return math.inf
        # One step may fall on a turning point of the gap, but hardly on those of both levels too.
        steps = [gaps] if len(K) > 2 else [2 * gaps, 2 * energies, 2 * (energies - gaps)]
        change = max(series.remaining(K, values, min(self.order, 2)) for values in steps)
        return float(TRACKING.margin * change + 100 * noise[-1])

    def _highest(self, level: Level[State]) -> float:
        """Return the highest energy that a level is expected to reach."""
        K, energies, _, _ = np.array(level.samples).T
        highest = max(float(energies[-1]), self.levels[level].limit.value)
        rising = 1 < len(K) < 4 and energies[-1] > energies[-2]
        return highest + (series.remaining(K, energies, self.order) if rising else 0.0)

    def _review(self, wanted: Level[State]) -> None:
        # Any level may yet fall by the hidden binding energy, without a sign of it.
        highest, hidden = self.problem.ranks.agree(
            lambda: (self._highest(wanted), hidden_binding(wanted.state))
        )
        reopened = [sector for sector, energy in self._closed.items() if highest > energy]
        for sector in dict.fromkeys(level.state.symmetry for level in self.levels):
            group = self._in(sector)
            while group and group[-1].samples[-1].gap > self.levels[group[-1]].change + hidden:
                del self.levels[dropped := group.pop()]
                halfway = highest + dropped.samples[-1].gap / 2
                self._closed[sector] = min(halfway, self._closed.get(sector, math.inf))
                self._counts[sector] = len(group)
            # If the highest level that is followed may well come down, so may the next.
            if (
                sector not in self._closed
                and len(group[-1].samples) >= 3
                and group[-1].samples[-1].gap < self.levels[group[-1]].change / TRACKING.margin
            ):
                self._counts[sector] = min(len(group), self.problem.state + TRACKING.most_extra) + 1
        for sector in reopened:
            del self._closed[sector]
            self._counts[sector] = max(self._counts[sector] + 1, self.problem.state + 2)
        self._reopened = bool(reopened)

    def restart(self) -> None:
        super().restart()
        self._counts, self._closed = {}, {}

    def answer(self) -> Answer:
        levels, limits = list(self.levels), [outlook.limit for outlook in self.levels.values()]
        states = [level.state for level in levels]
        now = self._nearest(states)
        for k, (level, (_, change)) in enumerate(self.levels.items()):
            # A level's distance from the wanted one is often better known than its own energy.
            gap, wanted = states[k].energy - states[now].energy, limits[now]
            if len(level.samples) < min(3, len(levels[now].samples)):
                change = TRACKING.margin * abs(wanted.value - states[now].energy)
            if wanted.error + change < limits[k].error:
                limits[k] = wanted._replace(value=wanted.value + gap, error=wanted.error + change)
        chosen = self._nth([one.value for one in limits], states)
        limit, extra = limits[chosen], math.inf if self._reopened else 0.0
        for sign in (-1, 1) if limit.error < math.inf else ():
            edges = [one.value + sign * one.error for one in limits]
            if (edge := self._nth(edges, states)) != chosen:
                extra = max(extra, abs(edges[edge] - limit.value) - limit.error)
        return Answer(levels[chosen], limit, extra)

    def _is_rival(self, level: Level[State], wanted: Level[State]) -> bool:
        error = min(self.levels[level].change, TRACKING.close * wanted.state.frame.layout.spacing)
        return abs(level.state.energy - wanted.state.energy) <= error

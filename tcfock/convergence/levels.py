"""The levels that may turn out to be the one asked for, followed from basis to basis.

Levels change order as the basis grows. So each is extrapolated on its own, and is dropped only once
its distance from the wanted level is far larger than what that distance may still change.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock.convergence import series
from tcfock.convergence.plateau import hidden_binding
from tcfock.results import State
from tcfock.runtime.ranks import Ranks
from tcfock.search.crowding import CLOSE
from tcfock.search.search import Search
from tcfock.search.walk import SectorWalk, narrowed
from tcfock.sectors import Sector

_MARGIN = 4.0
_MOST_GUARDS = 6
KEPT = 9
"""The most earlier states that a fit of an observable can use."""


class Point(NamedTuple):
    """A level in one basis."""

    resolution: float
    energy: float
    noise: float
    gap: float
    """Its distance above the wanted level."""


class Outlook(NamedTuple):
    """Where a level is heading.

    Attributes:
        limit: Its extrapolated energy.
        gap: Its distance above the wanted level.
        change: By how much that may yet change.
        highest: The highest energy that it is expected to reach.
    """

    limit: series.Limit
    gap: float
    change: float
    highest: float


def _outlook(points: Sequence[Point], order: float) -> Outlook:
    K, energies, noise, gaps = np.array(points).T
    limit = series.limit(K, energies, noise, order)
    highest = max(energies[-1], limit.value)
    if len(K) < 2:
        return Outlook(limit, 0.0, math.inf, highest)
    if len(K) < 4 and energies[-1] > energies[-2]:
        highest += series.remaining(K, energies, order)
    # One step may fall on a turning point of the gap, but hardly on those of both levels too.
    steps = [gaps] if len(K) > 2 else [2 * gaps, 2 * energies, 2 * (energies - gaps)]
    change = max(series.remaining(K, values, min(order, 2)) for values in steps)
    return Outlook(limit, gaps[-1], _MARGIN * change + 100 * noise[-1], highest)


@final
@attrs.define
class Level:
    """The n-th state of one sector; with its mirror image it makes `copies` states."""

    copies: int
    state: State
    points: list[Point]
    outlook: Outlook
    earlier: list[State]
    """The state in the bases before, as far as a fit can use them."""


def _nth(values: Sequence[float], copies: Sequence[int], index: int) -> int:
    """Return which level holds the place `index`, if they are sorted by `values`."""
    order = np.argsort(values, kind="stable")
    places = np.cumsum([copies[k] for k in order])
    return int(order[min(int(np.searchsorted(places, index + 1)), len(order) - 1)])


@final
class Candidates:
    """The levels that may be number `index` among those with the quantum numbers of `sector`."""

    def __init__(self, sector: Sector | None, index: int, order: float, ranks: Ranks) -> None:
        self.sector, self.index, self.order, self._ranks = sector, index, order, ranks
        self._levels: dict[Sector | None, list[Level]] = {}
        self._counts: dict[Sector | None, int] = {}
        self._closed: dict[Sector | None, float] = {}
        """Sectors with a level out of reach, and the expected energy at which to look again."""
        self._reopened = False

    @property
    def levels(self) -> list[Level]:
        """All that are still followed."""
        return [level for levels in self._levels.values() for level in levels]

    def solve(self, search: Search) -> dict[Sector | None, tuple[int, list[State]]]:
        """Return the number of copies and the states of each sector that still matters."""
        model = search.model
        sector = self.sector if self.index else narrowed(model, self.sector)
        walk = SectorWalk(model, sector, continuum=True)
        found: dict[Sector | None, tuple[int, list[State]]] = {}

        def ceiling() -> float:
            energies = sorted(
                s.energy for copies, states in found.values() for s in states * copies
            )
            return energies[self.index] if len(energies) > self.index else math.inf

        for coarse in walk.sectors(ceiling):
            if walk.mirror_of(coarse) is not None:
                continue
            copies = 1 + walk.has_mirror(coarse)
            for fine in model.symmetries.refinements(coarse):
                # One state more than needed shows whether a level is coming down from above.
                count = self._counts.get(fine, self.index // copies + 2)
                if count:
                    search.neighbours = [level.state for level in self._levels.get(fine, ())]
                    energy, states = search.solve_in(fine, count)
                    walk.record(coarse, energy)
                    found[fine] = copies, states
        return found

    def record(
        self, found: dict[Sector | None, tuple[int, list[State]]], resolution: float
    ) -> None:
        """Add one basis, and decide what to follow into the next."""
        rows = []
        for sector, (copies, states) in found.items():
            earlier = [*self._levels.get(sector, ()), *(None for _ in states)]
            rows += [(sector, copies, *both) for both in zip(states, earlier, strict=False)]
        wanted = _nth([row[2].energy for row in rows], [row[1] for row in rows], self.index)
        histories = []
        for _, _, state, old in rows:
            # A residual lies mostly in high states, which the left eigenvector hardly overlaps.
            # If that is the right one, the error is of second order, unless levels crowd.
            part = (
                100 * state.residual / state.frame.layout.spacing
                if state.hamiltonian.hermitian
                else 1
            )
            noise = min(0.03, part) * state.residual + 4e-16 * abs(state.energy)
            point = Point(resolution, state.energy, noise, state.energy - rows[wanted][2].energy)
            histories.append([*(old.points if old else ()), point])
        outlooks = self._ranks.agree(lambda: [_outlook(one, self.order) for one in histories])
        self._levels = {}
        for (sector, copies, state, old), points, outlook in zip(
            rows, histories, outlooks, strict=True
        ):
            states = [*old.earlier, old.state][-KEPT:] if old and old.points else []
            self._levels.setdefault(sector, []).append(
                Level(copies, state, points, outlook, states)
            )
        hidden = self._ranks.agree(lambda: hidden_binding(rows[wanted][2]))
        self._reopened = self._review(outlooks[wanted].highest, hidden)

    def _review(self, highest: float, hidden: float) -> bool:
        """Drop what is out of reach; tell whether something dropped earlier is in reach again.

        Any level may yet fall by `hidden`, without a sign of it.
        """
        reopened = [sector for sector, energy in self._closed.items() if highest > energy]
        for sector, group in self._levels.items():
            full = len(group)
            while group and group[-1].outlook.gap > group[-1].outlook.change + hidden:
                halfway = highest + group.pop().points[-1].gap / 2
                self._closed[sector] = min(halfway, self._closed.get(sector, math.inf))
                self._counts[sector] = len(group)
            if sector not in self._closed and len(group[-1].points) >= 3:
                _, gap, change, _ = group[-1].outlook
                # If the highest one followed may well come down, so may the next.
                if gap < change / _MARGIN:
                    self._counts[sector] = min(full + 1, self.index + 1 + _MOST_GUARDS)
        for sector in reopened:
            del self._closed[sector]
            self._counts[sector] = max(self._counts[sector] + 1, self.index + 2)
        return bool(reopened)

    def forget(self) -> None:
        """Start every series anew, and keep the states as start vectors."""
        for level in self.levels:
            level.points, level.earlier = [], []
        self._counts, self._closed = {}, {}

    def answer(self) -> tuple[series.Limit, Level]:
        """Return the wanted level's limit, with an error that covers any change of order."""
        levels = self.levels
        limits, copies = [one.outlook.limit for one in levels], [one.copies for one in levels]
        now = _nth([level.state.energy for level in levels], copies, self.index)
        for k, level in enumerate(levels):
            # A level's distance from the wanted one is often better known than its energy.
            _, gap, change, _ = level.outlook
            if len(level.points) < min(3, len(levels[now].points)):
                gap = level.state.energy - levels[now].state.energy
                change = _MARGIN * abs(limits[now].value - levels[now].state.energy)
            if limits[now].error + change < limits[k].error:
                limits[k] = limits[now]._replace(
                    value=limits[now].value + gap, error=limits[now].error + change
                )
        chosen = _nth([one.value for one in limits], copies, self.index)
        error = math.inf if self._reopened else limits[chosen].error
        for sign in (-1, 1):
            edges = [one.value + sign * one.error for one in limits]
            error = max(error, abs(edges[_nth(edges, copies, self.index)] - limits[chosen].value))
        return limits[chosen]._replace(error=error), levels[chosen]

    def rivals(self, wanted: Level) -> list[State]:
        """Return the states that lie closer to the wanted one than their distance is known."""
        close = CLOSE * wanted.state.frame.layout.spacing
        return [
            level.state
            for level in self.levels
            if level is not wanted
            and abs(level.state.energy - wanted.state.energy) <= min(level.outlook.change, close)
        ]

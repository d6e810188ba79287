"""A level inside the spectrum, followed from basis to basis by overlap.

Its place among the levels says nothing there, since others pass it as the basis grows. An energy
may be nearest to one of those by chance, so in the first bases several are followed, until it is
clear which one stays.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import final

import numpy as np

from tcfock.convergence import series
from tcfock.convergence.levels import KEPT, Level, Outlook, Point
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.runtime.ranks import Ranks
from tcfock.search.crowding import CLOSE
from tcfock.search.nearest import nearest
from tcfock.search.search import Search
from tcfock.sectors import Sector

_CHOOSING = 3
"""In so many bases of a series, `near` itself is asked again."""
_RIVALS = 3
_SAME = 0.6
"""The squared overlap from which a state continues that of the basis before."""


def _outlook(points: list[Point], order: float) -> Outlook:
    K, energies, noise, _ = np.array(points).T
    limit = series.limit(K, energies, noise, order)
    change = series.remaining(K, energies, order) if len(K) > 1 else math.inf
    return Outlook(limit, 0.0, change, max(energies[-1], limit.value))


def _lifts(frame: Frame, energy: float) -> Iterator[tuple[int, int]]:
    """Yield how many levels each species fills, and how many it can reach at this energy."""
    for s, row in enumerate(np.sort(frame.energies)):
        if top := len(set(frame.lowest(s))):
            yield top, int(np.searchsorted(row, row[top - 1] + energy - frame.free_energy()))


def _earlier(old: Level | None) -> list[State]:
    return [*old.earlier, old.state][-KEPT:] if old and old.points else []


def _same(first: State, second: State) -> bool:
    """Tell whether two states of one basis are one level."""
    width = 10 * (first.residual + second.residual) + 1e-12 * abs(first.energy)
    return first.symmetry == second.symmetry and abs(first.energy - second.energy) <= width


@final
class Following:
    """The levels that may be the one that `near` means; it stands in for `Candidates`.

    Attributes:
        levels: All that are still followed, the wanted one first.
    """

    index = 0

    def __init__(
        self, sector: Sector | None, near: float | State, order: float, ranks: Ranks
    ) -> None:
        self.sector, self.near, self.order, self._ranks = sector, near, order, ranks
        self.levels: list[Level] = []
        self._bases = 0
        self._far = self._open = False
        """Whether the wanted level is far from the energy, and whether another may be nearer."""
        self._moves: list[tuple[Level | None, State]] = []
        """Each state of the last basis, after the level that it continues."""

    def excitation(self, model: Model[Hamiltonian]) -> int:
        """Return by how many levels the state's energy could lift a particle; at least one."""
        energy = self.near.energy if isinstance(self.near, State) else self.near
        frame = model.symmetries.ring or model.symmetries.spatial
        return max(1, *(reached - top for top, reached in _lifts(frame, energy)))

    def solve(self, search: Search) -> dict[Sector | None, tuple[int, list[State]]]:
        """Return the states of each sector that matters, each with one copy."""
        moves: list[tuple[Level | None, State]] = []
        for level in self.levels:
            (state,), (overlap,), _ = nearest(search, self.sector, 1, level.state)
            if not any(_same(state, other) for _, other in moves):
                moves.append((level if overlap > _SAME else None, state))
        if self._bases < _CHOOSING or self._far:
            like = isinstance(self.near, State)
            count = 1 if like else min(_RIVALS, search.model.symmetries.dimension(self.sector))
            fresh = nearest(search, self.sector, count, self.near).states
            if like:
                moves = [move for move in moves if _same(move[1], fresh[0])]
            moves += [(None, one) for one in fresh if not any(_same(one, s) for _, s in moves)]
        self._moves = moves
        found: dict[Sector | None, tuple[int, list[State]]] = {}
        for _, state in moves:
            found.setdefault(state.symmetry, (1, []))[1].append(state)
        return found

    def _distances(self, level: Level) -> tuple[float, float]:
        """Return the least and the most that a level's limit may lie from the energy."""
        assert not isinstance(self.near, State)
        (value, error, _), _, change, _ = level.outlook
        if error > 2 * change:
            value, error = level.state.energy, 2 * change
        return abs(value - self.near) - error, abs(value - self.near) + error

    def _survivors(self, levels: list[Level]) -> list[int]:
        """Return the places of the levels to go on with, the surest to be near first."""
        near = self.near
        if isinstance(near, State):
            return [0]
        keys = [(self._distances(one)[1], abs(one.state.energy - near)) for one in levels]
        best, *others = sorted(range(len(levels)), key=lambda k: keys[k])

        def in_reach(level: Level) -> bool:
            steps = [abs(point.energy - near) for point in level.points[-2:]]
            leaving = steps[-1] > max(steps[0], keys[best][0])
            return not leaving and self._distances(level)[0] <= keys[best][0]

        return [best, *(k for k in others if in_reach(levels[k]))]

    def record(
        self, found: dict[Sector | None, tuple[int, list[State]]], resolution: float
    ) -> None:
        """Add the basis that `solve` has just done, and decide what to follow into the next."""
        histories = []
        for old, state in self._moves:
            noise = 0.03 * state.residual + 4e-16 * abs(state.energy)
            point = Point(resolution, state.energy, noise, 0.0)
            histories.append([*(old.points if old else ()), point])
        outlooks = self._ranks.agree(lambda: [_outlook(one, self.order) for one in histories])
        levels = [
            Level(1, state, points, outlook, _earlier(old))
            for (old, state), points, outlook in zip(self._moves, histories, outlooks, strict=True)
        ]
        self.levels = [levels[k] for k in self._ranks.agree(lambda: self._survivors(levels))]
        # A level that has lost its series may have gone astray, so `near` is asked again.
        self._bases = min(self._bases + 1, len(self.levels[0].points))
        self._far, self._open = self._ranks.agree(self._doubts)

    def _doubts(self) -> tuple[bool, bool]:
        """Return `_far` and `_open`. A basis that ends below the energy may lack the level."""
        near, (wanted, *others) = self.near, self.levels
        if isinstance(near, State):
            return False, False
        frame, least = wanted.state.frame, self._distances(wanted)[0]
        far = bool(least > CLOSE * frame.layout.spacing)
        short = any(reached == frame.basis.modes for _, reached in _lifts(frame, near))
        return far, far and (short or any(abs(one.state.energy - near) < least for one in others))

    def forget(self) -> None:
        """Start every series anew, and keep the states to go on from."""
        for level in self.levels:
            level.points, level.earlier = [], []
        self._bases = 0

    def answer(self) -> tuple[series.Limit, Level]:
        """Return the wanted level's limit."""
        limit = self.levels[0].outlook.limit
        return limit._replace(error=math.inf) if self._open else limit, self.levels[0]

    def rivals(self, wanted: Level) -> list[State]:
        """Return the states that lie closer to the wanted one than its energy is known."""
        error = min(wanted.outlook.limit.error, wanted.outlook.change)
        return [
            level.state
            for level in self.levels
            if level is not wanted and abs(level.state.energy - wanted.state.energy) <= error
        ]

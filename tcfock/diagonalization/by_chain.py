"""One of the lowest levels near g = ∞, which is recognised by its place in the spin chain.

The order of the eigenvalues says nothing there until the basis is very large, and at g = ∞ never.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.diagonalization.tracker import Answer, Continuation, LevelTracker
from tcfock.extrapolation import series
from tcfock.extrapolation.level import Level
from tcfock.extrapolation.tuning import TRACKING
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.problem import Problem
from tcfock.results import State
from tcfock.search.search import Search
from tcfock.search.spin_levels import ChainLevel, SpinLevels, Unmixed
from tcfock.search.walk import sector_of_lowest
from tcfock.sectors import Sector

_EQUAL = 1e-6
"""Slopes that differ by less than this part of the largest count as one degenerate level."""


@final
class ByChain(LevelTracker):
    """Follows level number `problem.state` of the chain, and any that 1/g² may put in its place."""

    def __init__(self, problem: Problem, order: float, chain: SpinLevels) -> None:
        super().__init__(problem, order)
        self._chain, self._wanted = chain, 0
        self._sharpen = problem.gas.particles > 3 and not problem.observed
        """Whether to take the energy from K, which needs fewer bases. Observables need them all,
        and for three particles they are cheap."""
        self._eigenstates: list[State] = []
        self._followed: list[tuple[Sector | None, int]] = []
        """The sector and the place of each of the `levels`."""
        self._slopes: list[list[float]] = []
        """Their K, as [basis, level]."""

    @staticmethod
    def suits(problem: Problem, chain: SpinLevels, model: Model[Hamiltonian]) -> bool:
        """Return whether the chain has the wanted level, and the basis may be too coarse for it."""
        mass = max(one.mass for one in chain.species if one.count)
        return (
            mass * chain.g / 2 > TRACKING.unordered * model.basis.k_max(mass)
            and chain.can_unmix(model)
            and problem.state < len(chain.slopes(problem.sector))
        )

    def _candidates(self, search: Search) -> tuple[list[ChainLevel], int]:
        """Return the levels that may be the wanted one, and its place among them."""
        chain, index, sector = self._chain, self.problem.state, self.problem.sector
        levels = chain.levels(
            search.model, sector if index else sector_of_lowest(search.model, sector)
        )
        own = levels[min(index, len(levels) - 1)]
        slack = levels[0].slope * max(chain.width / chain.gap / 2, _EQUAL)
        near = [one for one in levels if abs(one.slope - own.slope) <= slack]
        return near, near.index(own)

    def solve(self, search: Search) -> list[Continuation]:
        chain, (near, place) = self._chain, self._candidates(search)
        search.neighbours, eigenstates, apart = self._eigenstates, list[State](), True
        groups: dict[Sector | None, list[Unmixed]] = {}
        for sector in dict.fromkeys(one.sector for one in near):
            eigenstates += (states := chain.solve(search, sector))
            plain = list(map(Unmixed, states, chain.slopes(sector).tolist()))
            alone = len(near) == len(states) == 1 and not self._sharpen
            unmixed = plain if alone and chain.are_apart(states) else chain.unmixed(search, states)
            groups[sector], apart = unmixed or plain, apart and unmixed is not None
        found = [groups[one.sector][min(one.place, len(groups[one.sector]) - 1)] for one in near]
        followed, levels = [(one.sector, one.place) for one in near], list(self.levels)
        if not (apart and self.unmixed and followed == self._followed):
            levels = [Level[State]()] * len(near)
        self._eigenstates, self.unmixed, self._followed = eigenstates, apart, followed
        self._slopes.append([one.slope for one in found])
        self._wanted = sorted(range(len(near)), key=lambda k: -found[k].slope)[place]
        return [(level, one.state) for level, one in zip(levels, found, strict=True)]

    def _nearest(self, states: Sequence[State]) -> int:
        return self._wanted

    def _change(self, level: Level[State]) -> float:
        return 0.0

    def _review(self, wanted: Level[State]) -> None:
        """Keep all levels, since the chain has chosen them."""

    def _slopes_of(self, level: Level[State]) -> FloatArray:
        return np.array(self._slopes[-len(level.samples) :])[:, list(self.levels).index(level)]

    def _is_rival(self, level: Level[State], wanted: Level[State]) -> bool:
        distances = (self._slopes_of(level) - self._slopes_of(wanted))[-2:]
        drift = TRACKING.margin * np.ptp(distances) if len(distances) > 1 else math.inf
        return bool(abs(distances[-1]) <= max(drift, _EQUAL * self._chain.slopes(None)[0]))

    def _sharpened(self, level: Level[State], limit: series.Limit) -> series.Limit:
        """Return the limit as E(∞) − K/g if that is better, since the basis then errs only in K.

        The state is no better for it. So the relative error is kept above the square of that of
        the state's own energy, and a smaller `rtol` still gives a finer state.
        """
        K, _, noise, _ = np.array(level.samples).T
        energies = self._chain.energy - self._slopes_of(level) / self._chain.g
        (value,), (error,) = series.limits(K, energies[:, None], 2 * noise, self.order)
        # K's series has logarithms, which the usual safety factor only just covers.
        error = max(2 * error, limit.error**2 / (abs(limit.value) + self._chain.gap))
        better = limit._replace(value=float(value), error=float(error))
        return better if error < limit.error else limit

    def answer(self) -> Answer:
        wanted = list(self.levels)[self._wanted]
        own, limit = self._slopes_of(wanted)[-1], self.levels[wanted].limit
        rivals = (self._slopes_of(one)[-1] for one in self.levels if self._is_rival(one, wanted))
        if self.unmixed and self._sharpen:
            limit = self.problem.ranks.agree(lambda: self._sharpened(wanted, limit))
        return Answer(wanted, limit, float(max(abs(K - own) for K in rivals) / self._chain.g))

"""Following the wanted level from basis to basis, together with those that may take its place."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from tcfock.extrapolation.level import Level
from tcfock.extrapolation.series import Limit
from tcfock.problem import Problem
from tcfock.results import State
from tcfock.search.search import Search

Continuation: TypeAlias = tuple[Level[State], State]
"""A state of a new basis, after the level that it continues."""


class Outlook(NamedTuple):
    """A level's limit, and the `change` that its distance from the wanted level may yet have."""

    limit: Limit
    change: float


class Answer(NamedTuple):
    """The wanted level, its own limit, and what a change in the order of levels may add."""

    level: Level[State]
    limit: Limit
    reordering: float


def _noise(state: State) -> float:
    """Return how far the solver's residual may have moved an energy.

    A residual lies mostly in high states, which the left eigenvector hardly overlaps. For a
    Hermitian matrix the error is even of second order, unless levels are nearly degenerate.
    """
    second_order = 100 * state.residual / state.frame.layout.spacing
    return min(0.03, second_order if state.hamiltonian.hermitian else 1) * state.residual


class LevelTracker(ABC):
    """Keeps the history and the outlook of every level that may still be the wanted one.

    A subclass says how a level is recognised in the next basis, and when it is dropped.

    Attributes:
        levels: Those that are followed, each with its outlook.
        unmixed: Whether their last states were told apart by the spin chain, and not by energy.
    """

    def __init__(self, problem: Problem, order: float) -> None:
        self.problem, self.order = problem, order
        self.levels: dict[Level[State], Outlook] = {}
        self.unmixed = False

    def record(self, found: Sequence[Continuation]) -> None:
        """Add the states of one basis, and decide which levels to follow into the next."""
        wanted = self._nearest([state for _, state in found])
        levels = [
            old.continued(state, _noise(state), state.energy - found[wanted][1].energy)
            for old, state in found
        ]
        outlooks = self.problem.ranks.agree(
            lambda: [Outlook(level.limit(self.order), self._change(level)) for level in levels]
        )
        self.levels = dict(zip(levels, outlooks, strict=True))
        self._review(levels[wanted])

    def restart(self) -> None:
        """Forget the energies so far, and keep the states for the next solve to start from."""
        self.levels = {level.restarted(): outlook for level, outlook in self.levels.items()}

    def rivals(self, wanted: Level[State]) -> list[State]:
        """Return the states whose distance from the wanted one is smaller than its error."""
        return [
            one.state for one in self.levels if one is not wanted and self._is_rival(one, wanted)
        ]

    @abstractmethod
    def solve(self, search: Search) -> list[Continuation]:
        """Find the states of the search's basis that continue the levels, and any new ones."""

    @abstractmethod
    def answer(self) -> Answer:
        """Return the level that is the wanted one in the continuum, as far as that is known."""

    @abstractmethod
    def _nearest(self, states: Sequence[State]) -> int:
        """Return which of the states of one basis is the wanted one there."""

    @abstractmethod
    def _change(self, level: Level[State]) -> float:
        """Return its `Outlook.change`."""

    @abstractmethod
    def _review(self, wanted: Level[State]) -> None:
        """Drop the levels that cannot be the wanted one."""

    @abstractmethod
    def _is_rival(self, level: Level[State], wanted: Level[State]) -> bool:
        """Return whether their distance is smaller than its error."""

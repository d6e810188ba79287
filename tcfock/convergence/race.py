"""Going on with the most promising course, and changing to another if that does better."""

from __future__ import annotations

import math
from typing import final

import attrs

from tcfock.convergence.course import Course, Halt
from tcfock.errors import ConvergenceError, TooLargeError, UnsupportedError

_SHARE = 0.15
"""The part of the leader's work that may go into trying another Hamiltonian or space."""
_OVERHEAD = 1000
"""What a basis costs beside its states, in states. Counts, unlike times, make runs repeat."""
_BETTER = 10.0
"""How much smaller its bar must be in the same basis: early bars are rough, and costs differ."""
_YOUNG = 6
"""The rows of a table from which its forecast is believed."""
_AFFORDABLE, _HORIZON = 3e8, 30.0
"""Races are compared by the work to reach the tolerance. If that is beyond the first number for
all, about a minute, they are compared by the work to lower the better error by the second."""


def _work(course: Course, rows: int | None = None) -> int:
    return sum(step.dimension + _OVERHEAD for step in course.table[:rows])


def cost(course: Course) -> int:
    """Return about what a state costs: a factor brings a three-body term, and more iterations."""
    return 1 if course.search.model.hamiltonian.hermitian else 4


def _error(course: Course, modes: float = math.inf) -> float:
    return next((step.error for step in course.table[::-1] if step.modes <= modes), math.inf)


@final
@attrs.define(eq=False)
class Race:
    """Runs the first of several courses of one kind.

    Attributes:
        waiting: Those that may yet go on, the leader first.
        changes: Each change of the leader, in words.
        trials: Whether the next gets a small share of the work, to be compared basis by basis.
        ended: Those that stopped short of the tolerance, with the reason.
        failure: Why the last one could not even start, if so.
    """

    waiting: list[Course]
    changes: list[str]
    trials: bool = True
    ended: list[tuple[Course, str]] = attrs.Factory(list)
    failure: Exception | None = None

    def _step(self, course: Course) -> None:
        """Take one step. A course that cannot, leaves the race."""
        leads = course is self.waiting[0]
        try:
            course.advance()
        except Halt as halt:
            self.ended.append((course, str(halt)))
            self.waiting = (
                [] if leads and halt.final else [c for c in self.waiting if c is not course]
            )
        except (ConvergenceError, UnsupportedError, TooLargeError) as error:
            if len(self.waiting) == 1 and not self.ended:
                self.failure = error
            elif course.table:
                self.ended.append((course, str(error).rstrip(".")))
            self.waiting = [one for one in self.waiting if one is not course]
        else:
            return
        if leads and self.waiting:
            self.changes.append(f"{course.name} failed, so {self.waiting[0].name} took over")

    def _challenge(self) -> None:
        leader, other = self.waiting[:2]
        share = _SHARE * min(1, cost(leader) / cost(other))
        while _work(leader, len(other.table) + 1) < share * _work(leader) and other in self.waiting:
            self._step(other)
            modes = other.table[-1].modes if other.table else 0
            own, rival = _error(other), _error(leader, modes)
            if other in self.waiting and (other.converged or _BETTER * own < rival < math.inf):
                self.changes.append(f"{other.name} did better than {leader.name} in {modes} modes")
                self.waiting[:2] = other, leader
                return

    def step(self) -> None:
        """Let the leader take one step, and then judge it."""
        self._step(leader := self.waiting[0])
        if len(self.waiting) > 1 and self.waiting[0] is leader and not leader.converged:
            if leader.troubles > 1:
                self.changes.append(f"{leader.name} gave unphysical energies")
                self.ended.append((self.waiting.pop(0), "its energies were unphysical"))
            elif self.trials:
                self._challenge()


def _cheapest(races: list[Race]) -> Race | None:
    """Return the race to go on with; None if one that has ended was the cheaper way."""
    going = [race for race in races if race.waiting]
    if len(races) == 1 or not going:
        return going[0] if going else None
    ended = [course for race in races if not race.waiting for course, _ in race.ended]
    best = min([*(race.waiting[0] for race in going), *ended], key=lambda course: course.error)
    if best.error == math.inf:
        return min(going, key=lambda race: race.waiting[0].forecast(math.inf, 1.0))
    aim = best.tolerance(), best.table[-1].estimate
    if min(race.waiting[0].forecast(*aim) for race in going) > _AFFORDABLE:
        aim = max(best.error / _HORIZON, aim[0]), aim[1]
    race = min(going, key=lambda race: race.waiting[0].forecast(*aim))
    if best in ended and best.forecast(*aim) < race.waiting[0].forecast(*aim):
        return None

    def next_step(race: Race) -> float:
        return race.waiting[0].forecast(race.waiting[0].error, aim[1])

    # A forecast from early bars can be far too gloomy, so a step that costs little is taken anyway.
    young = [one for one in going if len(one.waiting[0].table) < _YOUNG]
    cheapest = min(young, key=next_step, default=race)
    return cheapest if next_step(cheapest) < _SHARE * next_step(race) else race


def run(races: list[Race]) -> tuple[Course, str]:
    """Step whichever race promises the goal for the least work.

    Return the best course, and why it ended short of the tolerance, if it did.
    """
    while (race := _cheapest(races)) is not None:
        leader = race.waiting[0]
        # Only the very first step must be finished, whatever the time.
        begun = any(one.ended or any(course.table for course in one.waiting) for one in races)
        if begun and not leader.table and leader.late():
            race.waiting = []
            continue
        race.step()
        if race.waiting and race.waiting[0].converged:
            return race.waiting[0], ""
    if ended := [one for race in races for one in race.ended[::-1]]:
        return min(ended, key=lambda one: one[0].error)
    raise next(race.failure for race in races if race.failure)

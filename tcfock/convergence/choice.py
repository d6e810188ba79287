"""The loop of `converge`: go on with whatever promises the tolerance for the least work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import attrs

from tcfock.convergence.refinement import Refinement
from tcfock.errors import ConvergenceError, ObservableError, TooLargeError, UnsupportedError
from tcfock.extrapolation.tuning import COST
from tcfock.problem import Halt, is_late
from tcfock.runtime import deadline


def _work_done(one: Refinement, steps: int | None = None) -> int:
    """Add up the dimensions and the overheads of its first `steps` steps, by default of all."""
    return sum(step.dimension + COST.overhead for step in one.table[:steps])


def _cost_per_state(one: Refinement) -> float:
    return 1 if one.hamiltonian.correlation_factor is None else COST.correlation_factor


@final
@attrs.define(eq=False)
class Candidates:
    """The refinements of one plan, of which the first runs while the others stand by.

    Attributes:
        waiting: Those that may yet go on, the leader first.
        changes: Each change of the leader, in words.
        dispensable: Whether another method is to take over if `observe` cannot use its states.
        ended: Those that stopped short of the tolerance, with the reason.
        failure: Why the last one could not even start, if so.
    """

    waiting: list[Refinement]
    changes: list[str]
    dispensable: bool = False
    ended: list[tuple[Refinement, str]] = attrs.Factory(list)
    failure: Exception | None = None

    @property
    def leader(self) -> Refinement:
        """The one that runs."""
        return self.waiting[0]

    def _advance(self, one: Refinement) -> None:
        """Let a refinement take one step, and remove it if it cannot."""
        leads, others = one is self.leader, [other for other in self.waiting if other is not one]
        try:
            return one.advance()
        except Halt as halt:
            self.ended.append((one, str(halt)))
            self.waiting = [] if leads and halt.final else others
        except ObservableError:
            if not self.replaces(one):
                raise
            return None
        except (ConvergenceError, UnsupportedError, TooLargeError) as error:
            if not others and not self.ended:
                self.failure = error
            elif one.table:
                self.ended.append((one, str(error).rstrip(".")))
            self.waiting = others
        if leads and self.waiting:
            self.changes.append(f"{one.name} failed, so {self.leader.name} took over")

    def replaces(self, one: Refinement) -> bool:
        """Drop a refinement that a function in `observe` cannot use, if another stands by."""
        if (
            self.dispensable
            and self.waiting == [one]
            and one.observer.needs_another_state
            and len(one.table) == 1
        ):
            self.changes.append(f"observe cannot use {type(one.method).__name__}")
            self.waiting = []
            return True
        if one not in self.waiting or len(self.waiting) < 2 or not one.observer.refused:
            return False
        if one is self.leader:
            self.changes.append(
                f"observe cannot use {one.name}, so {self.waiting[1].name} took over"
            )
        self.waiting.remove(one)
        self.ended.append((one, "a function in observe cannot use it"))
        return True

    def _try_runner_up(self) -> None:
        """Advance the second refinement, for a small share of the work that the leader has done.

        It takes the lead if it converges, or if its error is far smaller in a basis of equal size.
        """
        leader, other = self.waiting[:2]
        allowed = (
            COST.trial_share
            * min(1, _cost_per_state(leader) / _cost_per_state(other))
            * _work_done(leader)
        )
        while _work_done(leader, len(other.table) + 1) < allowed and other in self.waiting:
            self._advance(other)
            modes = other.table[-1].modes if other.table else 0
            to_beat = next(
                (row.error for row in leader.table[::-1] if row.modes <= modes), math.inf
            )
            better = other.converged or COST.takeover_ratio * other.error < to_beat < math.inf
            if better and other in self.waiting:
                self.changes.append(f"{other.name} did better than {leader.name} in {modes} modes")
                self.waiting[:2] = other, leader
                return

    def step(self) -> None:
        """Let the leader take one step, and then judge it."""
        self._advance(leader := self.leader)
        if len(self.waiting) > 1 and self.leader is leader and not leader.converged:
            if leader.failures > 1:
                self.changes.append(f"{leader.name} gave unphysical energies")
                self.ended.append((self.waiting.pop(0), "its energies were unphysical"))
            elif leader.plan.trials:
                self._try_runner_up()


def _aim(best: Refinement, running: Sequence[Candidates]) -> float:
    """Return the error for which plans compete: the tolerance, unless that is out of reach."""
    tolerance, energy = best.problem.tolerance(best.trend), best.trend.energy
    if min(plan.leader.forecast(tolerance, energy) for plan in running) > COST.affordable:
        return max(best.error / COST.horizon, tolerance)
    return tolerance


def _cheap_trial(chosen: Candidates, running: Sequence[Candidates], energy: float) -> Candidates:
    """Return a plan whose next step costs far less than the chosen one's, or else that one.

    Only plans with few steps count. Their forecasts can be far too high, and a step improves them.
    """

    def next_step(plan: Candidates) -> float:
        return plan.leader.forecast(plan.leader.error, energy)

    young = [plan for plan in running if len(plan.leader.table) < COST.steps_to_trust]
    cheapest = min(young, key=next_step, default=chosen)
    return cheapest if next_step(cheapest) < COST.trial_share * next_step(chosen) else chosen


def _cheapest(plans: Sequence[Candidates]) -> Candidates | None:
    """Return the running plan that forecasts the least work, or None to stop."""
    running = [plan for plan in plans if plan.waiting]
    if len(plans) == 1 or not running:
        return running[0] if running else None
    ended = [one for plan in plans if not plan.waiting for one, _ in plan.ended]
    best = min([*(plan.leader for plan in running), *ended], key=lambda one: one.error)
    if best.error == math.inf:
        chosen = min(running, key=lambda plan: plan.leader.forecast(math.inf, 1.0))
        fallback = any(one.method is not chosen.leader.method for one in ended)
        hopeless = fallback and chosen.leader.forecast(math.inf, 1.0) > COST.affordable
        return None if hopeless else chosen
    aim, energy = _aim(best, running), best.trend.energy
    chosen = min(running, key=lambda plan: plan.leader.forecast(aim, energy))
    # If a method's most accurate and cheapest plan has met a limit, its costlier ones will too.
    # Another method is tried then only if that can be afforded.
    limit = 0.0 if best.method is chosen.leader.method else COST.affordable
    work = chosen.leader.forecast(aim, energy)
    if best in ended and work > max(best.forecast(aim, energy), limit):
        return None
    return _cheap_trial(chosen, running, energy)


def run(plans: Sequence[Candidates]) -> tuple[Refinement, str]:
    """Return the best refinement, and why it ended short of the tolerance, if it did."""
    while (plan := _cheapest(plans)) is not None:
        # Only the very first step must be finished, whatever the time.
        begun = any(other.ended or any(one.table for one in other.waiting) for other in plans)
        if begun and not plan.leader.table and is_late(plan.leader.end, plan.leader.problem.ranks):
            plan.waiting = []
            continue
        # Ranks must not each look at their own clock.
        may_be_cut = begun and not plan.leader.table and plan.leader.problem.ranks.size == 1
        try:
            with deadline.until(plan.leader.end if may_be_cut else math.inf):
                plan.step()
        except deadline.OutOfTime:
            plan.waiting = []
        if plan.waiting and plan.leader.converged:
            return plan.leader, ""
    if ended := [one for plan in plans for one in plan.ended[::-1]]:
        return min(ended, key=lambda one: (one[0].error, bool(one[0].trouble)))
    raise next(plan.failure for plan in plans if plan.failure)

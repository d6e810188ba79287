"""The course of `converge` in the whole space: basis after basis, and a series through them."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import final

import attrs

from tcfock._types import FloatArray
from tcfock.convergence.course import AT_THE_EDGE, MOST_WIDENINGS, Course, Halt
from tcfock.convergence.following import Following
from tcfock.convergence.levels import Candidates
from tcfock.convergence.observing import Observed
from tcfock.convergence.race import cost
from tcfock.convergence.series import Limit
from tcfock.convergence.unseen import Doubt, Unseen, unseen
from tcfock.errors import ConvergenceError
from tcfock.fock import counting
from tcfock.model.model import Model
from tcfock.results import State
from tcfock.search.fallback import persevere
from tcfock.states.evidence import Evidence

_PATIENCE = 8
"""Bases in a row that may fail to lower the error before the ladder is given up."""
_FIRST_BAR, _FIRST_ERROR, _FALL = 5, 3e-3, 4.0
"""Typically: so many bases give this relative error, and each further one gains this factor."""
_BOSONS, _TRAPPED = 25.0, 5.0
"""What a state of bosons costs with any Hamiltonian, and how much more fermions do in a trap."""


@final
@attrs.define(eq=False)
class Climb(Course):
    """Follows the `candidates` up the ladder."""

    candidates: Candidates | Following
    _unseen: list[Unseen] = attrs.Factory(list)
    _level_errors: list[Mapping[int, FloatArray]] = attrs.Factory(list)
    _states: list[State] = attrs.Factory(list)
    _rivals: list[State] = attrs.Factory(list)
    _onsets: dict[tuple[int, int], float] = attrs.Factory(dict)
    _next: int = 0
    _idle: int = 0
    _widenings: int = 0

    def forecast(self, target: float, energy: float) -> float:
        model = self.search.model
        if self.error < math.inf:
            steps = math.log(self.error / target, _FALL)
        else:
            relative = min(target / abs(energy or 1), _FIRST_ERROR)
            steps = _FIRST_BAR - len(self._unseen) + math.log(_FIRST_ERROR / relative, _FALL)
        modes = model.basis.modes
        for _ in range(max(round(steps), 1) - (not self.table)):
            modes = self.ladder.after(modes)
        size = math.prod(counting.strings(s.count, modes, s.fermionic) for s in model.gas.species)
        # A momentum holds one state in about 2M, and in a potential a state costs that much more.
        states = float(min(size, 10**100)) / (2 * modes if model.basis.periodic else 1)
        bosons = any(one.count > 1 and not one.fermionic for one in model.gas.species)
        each = _BOSONS if bosons else cost(self) * (1 if model.basis.periodic else _TRAPPED)
        return states * each * (model.gas.particles / 6) ** 2 * max(len(self.candidates.levels), 1)

    def _begin(self) -> None:
        self._step(self.ladder.plan.modes)

    def _go_on(self) -> None:
        modes = self._following()
        self._require_modes(modes)
        if self._idle >= _PATIENCE:
            raise Halt("larger bases no longer lower the error; raise rtol or atol")
        self._check_time(1.5 * self.table[-1].seconds * (len(self._unseen) > 3))
        series = self.table[len(self.table) - len(self._unseen) :]
        least = min((step.error for step in series), default=math.inf)
        self._next = self.ladder.after(modes)
        try:
            self._step(modes)
            gained = self.table[-1].error < least or (least == math.inf and not self.trouble)
            self._idle = 0 if gained else self._idle + 1
        except ConvergenceError as error:
            self.trouble, self._idle = str(error), self._idle + _PATIENCE // 3 + 1
            self.troubles += 1
            self._forget()

    def _following(self) -> int:
        """Return the next size, after fitting the ladder anew if there is reason to."""
        if not self._next:
            return self._replan()
        if shortfall := self._shortfall():
            plan = self.ladder.plan
            if self._widenings < MOST_WIDENINGS:
                modes, self._widenings = self._replan(shortfall), self._widenings + 1
                if self.ladder.sized(plan.modes) != self.ladder.sized(plan.modes, plan):
                    return modes
            if self._stuck():
                raise Halt(AT_THE_EDGE, final=True)
        return self._next

    def _observed(self) -> Observed:
        assert self.state is not None
        sound = self.error < math.inf and self._unseen
        doubt = self._unseen[-1].of_state(self.state, self.ladder.plan.decay) if sound else Doubt()
        return self.observer.limits(self._states, self.candidates.order, self._rivals, doubt)

    def _forget(self) -> None:
        self.candidates.forget()
        self._unseen.clear()
        self._onsets.clear()
        self._level_errors.clear()

    def _replan(self, shortfall: float = 1.0) -> int:
        """Fit the ladder to the last estimate; return the next size."""
        ladder, last, old = self.ladder, self.table[-1], self.ladder.plan
        self._fit_ladder(shortfall)
        if ladder.sized(ladder.plan.modes) == ladder.sized(old.modes, old):
            return ladder.after(last.modes)
        self._forget()
        return max(ladder.plan.modes, ladder.after(ladder.first.modes))

    def _shortfall(self) -> float:
        """Return by what factor the densities must fall further within the reach; 0 if they do."""
        if len(self._unseen) < 2:
            return 0.0
        # The ripples of a coarse basis pass for tails, but they die out.
        before, now = self._unseen[-2:]
        lasting = now.measured * (now.measured > before.measured / 2)
        excess = max(min(now.foreseen, before.foreseen), lasting) / (0.4 * self.tolerance())
        if not excess > 1:
            return 0.0
        return (
            1.0
            if lasting <= now.foreseen
            else min(3.0, 1 + (4 + 2 * math.log(excess)) / (self.ladder.plan.decay or 1))
        )

    def _stuck(self) -> bool:
        """Tell whether the error at the edge alone is too large, and has stopped falling."""
        walls = [max(one.foreseen, one.measured) for one in self._unseen[-4:]]
        known = self.table[-1].error < 2 * walls[-1] if walls else False
        return known and len(walls) == 4 and walls[-1] > max(self.tolerance(), 0.9 * walls[0])

    def _step(self, modes: int) -> None:
        """Solve in one more basis, and add a row to the table."""
        began, search, candidates = time.monotonic(), self.search, self.candidates
        H, ranks, attempt = search.model.hamiltonian, search.model.ranks, search.monitor.attempt
        if self.table or self.ladder.plan.spans:
            search.model = Model(H.with_basis(self.ladder.sized(modes)), ranks=ranks)
        search.model.require_states(candidates.sector, candidates.index + 1)
        found = persevere(search, lambda: candidates.solve(search))
        H, frame = search.model.hamiltonian, next(iter(found.values()))[1][0].frame
        if search.monitor.attempt > attempt or (self.state and self.state.frame.mask != frame.mask):
            self._forget()
        candidates.record(found, H.basis.resolution())
        limit, level = candidates.answer()
        state = level.state
        lower = [one.state for one in candidates.levels if one.state.energy <= state.energy]
        trouble = self._unphysical(state, lower)
        self._states, self._rivals = [*level.earlier, state], candidates.rivals(level)
        evidence = Evidence.of(state, self._rivals, level.earlier[-1] if level.earlier else None)
        if trouble:
            self.troubles += 1
            self._forget()
            limit = limit._replace(value=state.energy, error=math.inf)
        else:
            self._unseen.append(
                ranks.agree(lambda: self._judge(state, limit)) if self.table else Unseen()
            )
            limit = limit._replace(error=limit.error + self._unseen[-1].total)
        self._record(attrs.evolve(state, evidence=evidence), limit, trouble, began)
        if not trouble:
            self.observer.at(state)

    def _judge(self, state: State, limit: Limit) -> Unseen:
        survey, errors = self.ladder.survey, self._level_errors
        errors.append(survey.level_errors(state.hamiltonian.basis))
        if (missing := len(limit.weights) - len(errors)) > 0:
            errors = [survey.level_errors(self.table[0].basis)] * missing + errors
        estimates = [*(step.estimate for step in self.table), limit.value]
        return unseen(self.ladder, state, limit, estimates, errors, self._onsets)

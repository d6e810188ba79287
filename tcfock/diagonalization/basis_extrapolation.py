"""The route to the continuum with all states: basis after basis, and a series through them."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import final

import attrs

from tcfock._types import FloatArray
from tcfock.diagonalization.bases import next_size
from tcfock.diagonalization.budget import ErrorBudget
from tcfock.diagonalization.by_chain import ByChain
from tcfock.diagonalization.by_overlap import ByOverlap
from tcfock.diagonalization.by_place import ByPlace
from tcfock.diagonalization.route import AT_THE_EDGE, Route
from tcfock.diagonalization.tracker import LevelTracker
from tcfock.errors import ConvergenceError
from tcfock.extrapolation.series import Limit
from tcfock.extrapolation.trend import BasisTrend, Margin
from tcfock.extrapolation.tuning import BASES, COST
from tcfock.fock import counting
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.problem import Approximation, Halt, Problem
from tcfock.results import State
from tcfock.search.fallback import with_fallback
from tcfock.states.evidence import Evidence


def _work(H: Hamiltonian, modes: int) -> float:
    """Estimate the work to find one level in a basis of this size."""
    gas, ring = H.gas, H.basis.periodic
    size = math.prod(counting.strings(one.count, modes, one.fermionic) for one in gas.species)
    # A momentum holds one state in about 2M, and in a potential a state costs that much more.
    states = float(min(size, 10**100)) / (2 * modes if ring else 1)
    each = (1 if H.correlation_factor is None else COST.correlation_factor) * (
        1 if ring else COST.trapped
    )
    if any(one.count > 1 and not one.fermionic for one in gas.species):
        each = COST.bosons
    return states * each * (gas.particles / 6) ** 2


@final
class BasisExtrapolation(Route):
    """Solves in growing bases, and follows the levels through them."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        near, order = problem.near, self.order
        self._tracker: LevelTracker = (
            ByPlace(problem, order) if near is None else ByOverlap(problem, order, near)
        )
        self._budgets: list[ErrorBudget] = []
        """One for each basis of the present series, as are the errors of the one-body levels."""
        self._level_errors: list[Mapping[int, FloatArray]] = []
        self._last: Approximation[State] | None = None
        self._first, self._next, self._seconds = self.bases.first, 0, 0.0

    @staticmethod
    def forecast(
        problem: Problem, last: Approximation[State] | None, error: float, energy: float
    ) -> float:
        """Estimate the work to reach an `error`, as that of the basis which it will take."""
        H, (bases, first) = last.state.hamiltonian if last else problem.hamiltonian, COST.first_bar
        if last and last.error < math.inf:
            steps = math.log(last.error / error, COST.gain_per_basis)
        else:
            done = last.trend.steps if last and last.trend and not last.trouble else 0
            steps = (
                bases
                - done
                + math.log(first / min(error / abs(energy or 1), first), COST.gain_per_basis)
            )
        modes = H.basis.modes
        levels = last.work / _work(H, modes) if last and last.work else 1
        for _ in range(max(round(steps), 1) - (not last)):
            modes = next_size(H.gas, modes)
        return levels * _work(H, modes)

    def __next__(self) -> Approximation[State]:
        modes = self.bases.placement.modes
        if self._last is not None:
            modes = self._next_size(self._last)
            self.problem.check_modes(modes)
            self.problem.check_time(1.5 * self._seconds * (len(self._budgets) > 3))
            self._next = next_size(self.problem.gas, modes)
        began = time.monotonic()
        try:
            self._last = self._solve(modes)
        except ConvergenceError:
            self._restart()
            raise
        self._seconds = time.monotonic() - began
        return self._last

    def _restart(self) -> None:
        self._tracker.restart()
        self._budgets, self._level_errors = [], []

    def _next_size(self, last: Approximation[State]) -> int:
        """Return the size of the next basis, after placing the bases anew if there is reason to."""
        bases, old = self.bases, self.bases.placement
        if not self._next:
            return self._place(last)
        if shortfall := self.problem.control.wider or self._shortfall():
            if self.widenings < BASES.most_widenings:
                modes, self.widenings = self._place(last, shortfall), self.widenings + 1
                if bases.sized(old.modes) != bases.sized(old.modes, old):
                    # Coarse bases are of use to the energy's series, but not to a probe.
                    return (
                        max(modes, last.state.basis.modes) if self.problem.control.wider else modes
                    )
            # The tails alone may exceed the tolerance, and have stopped falling.
            tails = [one.tails for one in self._budgets[-4:]]
            stuck = len(tails) == 4 and tails[-1] > max(self.tolerance, 0.9 * tails[0])
            if stuck and last.error < 2 * tails[-1]:
                raise Halt(AT_THE_EDGE, final=True)
        return self._next

    def _place(self, last: Approximation[State], shortfall: float = 1.0) -> int:
        """Fit the bases to the last estimate, and return the size of the next."""
        bases, old = self.bases, self.bases.placement
        self.fit_bases(shortfall)
        if bases.sized(bases.placement.modes) == bases.sized(old.modes, old):
            return next_size(bases.gas, last.state.basis.modes)
        self._restart()
        return max(bases.placement.modes, next_size(bases.gas, bases.first.modes))

    def _shortfall(self) -> float:
        """Return by what factor the densities must decay further within the reach; 0 if they do."""
        if len(self._budgets) < 2:
            return 0.0
        # The oscillations of a coarse basis look like tails, but they die out.
        before, now = self._budgets[-2:]
        lasting = now.measured_tails * (now.measured_tails > before.measured_tails / 2)
        tails = max(min(now.predicted_tails, before.predicted_tails), lasting)
        if not (excess := tails / (BASES.tail_alarm * self.tolerance)) > 1:
            return 0.0
        if lasting <= now.predicted_tails:
            return 1.0
        return min(3.0, 1 + (4 + 2 * math.log(excess)) / (self.bases.placement.decay or 1))

    def _choose_tracker(self) -> LevelTracker:
        """Turn to the spin chain if it has the wanted level. That shows once the bases fit."""
        problem, chain, model = self.problem, self.spin_levels(), self.search.model
        if chain and isinstance(self._tracker, ByPlace) and ByChain.suits(problem, chain, model):
            self._tracker = ByChain(problem, self.order, chain)
            self._restart()
        return self._tracker

    def _solve(self, modes: int) -> Approximation[State]:
        search, problem, last = self.search, self.problem, self._last
        if last or self.bases.placement.spans:
            H = search.model.hamiltonian.with_basis(self.bases.sized(modes))
            search.model = Model(H, ranks=problem.ranks)
        search.model.require_states(problem.sector, problem.state + 1)
        attempt, tracker = search.monitor.attempt, self._choose_tracker()
        found = with_fallback(search, lambda: tracker.solve(search))
        # Another Hamiltonian, or orbitals of another symmetry, have another series.
        if search.monitor.attempt > attempt or (
            last and last.state.frame.mask != found[0][1].frame.mask
        ):
            self._restart()
            found = [(level.restarted(), state) for level, state in found]
        tracker.record(found)
        level, limit, reordering = tracker.answer()
        state, rivals = level.state, tracker.rivals(level)
        evidence = Evidence.of(state, rivals, *level.states[-2:-1])
        work = len(tracker.levels) * _work(state.hamiltonian, state.basis.modes)
        lower = [one.state for one in tracker.levels if one.state.energy <= state.energy]
        if trouble := self.diagnosis(state, lower):
            self._restart()
            trend, errors = self.without_error_bar(state), {}
        else:
            whole = limit._replace(error=limit.error + reordering)
            budget = self._budget(state, whole) if last else ErrorBudget()
            self._first = self._first if last else state.basis
            self._budgets.append(budget)
            errors, sound = budget.errors, whole.error < math.inf and not evidence.mixed
            trend = BasisTrend(
                energy=limit.value,
                errors={"basis": limit.error, "level order": reordering},
                states=level.states,
                order=self.order,
                spacing=state.frame.layout.spacing,
                steps=len(self._budgets),
                rivals=rivals,
                margin=budget.margin(state, self.bases.placement.decay) if sound else Margin(),
            )
        state = attrs.evolve(state, evidence=evidence)
        return self.approximation(state, trend, errors, work, trouble, tracker.unmixed)

    def _budget(self, state: State, limit: Limit) -> ErrorBudget:
        def decide() -> ErrorBudget:
            free, errors = self.bases.free, self._level_errors
            errors.append(free.level_errors(state.basis))
            if (missing := len(limit.weights) - len(errors)) > 0:
                errors = [free.level_errors(self._first)] * missing + errors
            estimates = [*self.estimates, limit.value]
            before = self._budgets[-1] if self._budgets else ErrorBudget()
            return before.following(self.bases, state, limit, estimates, errors)

        return self.problem.ranks.agree(decide)

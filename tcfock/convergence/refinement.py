"""One sequence of approximations: its extrapolation, its table, and its limits."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from functools import cached_property
from typing import final

import attrs

from tcfock.convergence.ceiling import METASTABLE, ceiling, held_below
from tcfock.convergence.observing import Observer
from tcfock.errors import ConvergenceError, TooLargeError, UnsupportedError
from tcfock.extrapolation.level import Level
from tcfock.extrapolation.trend import BasisTrend, Margin, Trend
from tcfock.extrapolation.tuning import SERIES
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.methods.base import Method
from tcfock.problem import Approximation, Halt, Plan, Problem
from tcfock.results import Extrapolation, Step
from tcfock.runtime import deadline, remedies
from tcfock.states.base import ManyBodyState
from tcfock.support import checks

_log = logging.getLogger("tcfock")


@final
@attrs.define(eq=False)
class Refinement:
    """Takes one method through the ever finer approximations of one problem.

    Attributes:
        end: When to stop, on the clock of `time.monotonic`.
        table: A row for each approximation so far.
        last: The last of them, with its trend.
        trouble: What was wrong with the last step, if anything.
        failures: How many steps were unphysical or failed.
    """

    method: Method[ManyBodyState]
    plan: Plan
    problem: Problem
    observer: Observer
    end: float
    table: list[Step] = attrs.Factory(list)
    last: Approximation[ManyBodyState] | None = None
    trouble: str = ""
    failures: int = 0
    _approximations: Iterator[Approximation[ManyBodyState]] | None = None
    _level: Level[ManyBodyState] = attrs.Factory(Level)
    _steps_without_gain: int = 0

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian of the last state, or before the first step that of the problem."""
        return self.last.state.hamiltonian if self.last else self.problem.hamiltonian

    @property
    def name(self) -> str:
        """What it is called in a result's `choice`."""
        return type(self.hamiltonian).__name__ + self.plan.suffix

    @property
    def error(self) -> float:
        """The error bar of the last estimate."""
        return self.table[-1].error if self.table else math.inf

    @property
    def trend(self) -> Trend:
        """The extrapolation up to the last step."""
        assert self.last is not None and self.last.trend is not None
        return self.last.trend

    @property
    def converged(self) -> bool:
        """Whether the last estimate meets the tolerance."""
        return bool(self.table and self.error <= self.problem.tolerance(self.trend))

    @cached_property
    def _ceiling(self) -> float:
        return ceiling(self.problem)

    def forecast(self, error: float, energy: float) -> float:
        """Return the method's forecast, as in `Method.forecast`."""
        work = self.method.forecast(self.problem, self.last, error, energy)
        return work if self.error < math.inf else max(work, self.plan.entry)

    def advance(self) -> None:
        """Go one step further. The first is always finished.

        Raises:
            Halt: If there is no further step, or none that would help.
            ObservableError: If a function in `observe` fails.
        """
        ranks = self.problem.ranks
        if not self.table:
            try:
                self._step()
            except Halt as halt:
                raise UnsupportedError(f"{type(self.method).__name__} gave up: {halt}.") from None
            self.problem.control.end = self.end
            return self._observe()
        if self._steps_without_gain >= SERIES.patience:
            raise Halt("larger bases no longer lower the error; raise rtol or atol")
        offered = remedies.for_refining(not self.problem.gas_only and self.problem.near is None)
        try:
            # Ranks must not each look at their own clock.
            with (
                deadline.until(self.end if ranks.size == 1 else math.inf),
                remedies.offering(offered),
            ):
                self.problem.check_time()
                self._step()
        except ConvergenceError as error:
            self.trouble, self.failures = str(error), self.failures + 1
            self._steps_without_gain += SERIES.failed_step
        except deadline.OutOfTime:
            raise Halt("the time ran out; raise max_seconds", final=True) from None
        except MemoryError as error:
            if ranks.size > 1 and not isinstance(error, TooLargeError):
                raise  # the others do not know of it
            raise Halt(f"the memory ran out. {error}".rstrip(". "), final=True) from None
        self._observe()

    def _observe(self) -> None:
        if not self.trouble:
            self.observer.keep_up_with(self.trend)
            self.observer.check()

    def persist(self) -> None:
        """Let it go on even if the last steps have not lowered the energy's error."""
        self._steps_without_gain = 0

    def _next(self) -> Approximation[ManyBodyState]:
        name = type(self.method).__name__
        if self._approximations is None:
            self._approximations = iter(self.method.approximations(self.problem))
        try:
            found = next(self._approximations)
        except StopIteration as end:
            raise Halt(str(end.value or f"{name} has no finer approximation").rstrip(".")) from None
        checks.instance(found, Approximation, f"What {name} yields", "Approximation(state)")
        checks.instance(found.state, ManyBodyState, f"The state of {name}", "a State")
        if self.table:
            self.problem.check_modes(found.state.basis.modes)
        return found

    def _extrapolated(self, found: Approximation[ManyBodyState]) -> Approximation[ManyBodyState]:
        """Fit a series through the energies so far, for a method that has not done so itself."""
        state, level = found.state, Level[ManyBodyState]() if found.trouble else self._level
        if level.samples and not state.basis.resolution() > level.samples[-1].resolution:
            raise UnsupportedError(
                f"{type(self.method).__name__} went from {level.state.basis!r} to {state.basis!r}, "
                "which is no finer, so its energies cannot be extrapolated. Each approximation "
                "needs a basis of a higher `resolution`."
            )
        level = level.continued(state, state.residual)
        self._level = Level() if found.trouble else level
        limit, errors = self.problem.ranks.agree(
            lambda: (level.limit(found.order), dict(found.errors))
        )
        size, relative = abs(limit.value) or 1.0, found.observable_error
        trend = BasisTrend(
            energy=limit.value,
            errors={"basis": limit.error},
            states=level.states,
            order=found.order,
            spacing=size / state.gas.particles,
            steps=len(level.samples),
            margin=Margin(math.sqrt(sum(errors.values()) / size) if relative is None else relative),
        )
        if progress := self.problem.control.progress:
            progress.advance()
        return attrs.evolve(found, errors=errors, trend=trend)

    def _step(self) -> None:
        began, found = time.monotonic(), self._next()
        own = found if found.trend else self._extrapolated(found)
        self.last = found = held_below(self._ceiling, own)
        state, trend, error = found.state, self.trend, found.error
        series = self.table[len(self.table) - trend.steps + 1 :]
        least = min((step.error for step in series), default=math.inf)
        gained = not self.table or (not found.trouble and (error < least or least == math.inf))
        # A metastable state that has met the tolerance is not likely to change any more.
        stuck = METASTABLE in found.errors and own.error <= self.problem.tolerance(trend)
        self._steps_without_gain = 0 if gained and not stuck else self._steps_without_gain + 1
        self.trouble, self.failures = found.trouble, self.failures + bool(found.trouble)
        basis, seconds = state.basis, time.monotonic() - began
        self.table.append(
            Step(basis.modes, state.dimension, state.energy, trend.energy, error, seconds, basis)
        )
        _log.info("%r: energy %.12g, limit %.12g +- %.1e", basis, state.energy, trend.energy, error)

    def result(self) -> Extrapolation[ManyBodyState]:
        """Return the last estimate, even if an earlier one had a smaller bar, as it knows more."""
        assert self.last is not None
        energy, table = float(self.trend.energy), tuple(self.table)
        return Extrapolation(
            energy, self.error, self.converged, table, self.last.state, budget=self.last.budget
        )

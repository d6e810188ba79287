"""One function of `observe`: its value in each state, and the limit of those."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.errors import (
    CollapseWarning,
    ComplexEnergyWarning,
    ConvergenceWarning,
    ObservableError,
    ObservableWarning,
)
from tcfock.extrapolation.trend import Trend
from tcfock.extrapolation.tuning import PROBES, SERIES
from tcfock.runtime import deadline, needs, notices, remedies
from tcfock.runtime.needs import Needs
from tcfock.runtime.ranks import Ranks
from tcfock.states.base import ManyBodyState

_DOUBTS = ObservableWarning, ConvergenceWarning, CollapseWarning, ComplexEnergyWarning
"""A function that gives one of these warnings may tend to a wrong limit."""


class Reading(NamedTuple):
    """A function's value for one state, with its warnings, its needs and the time that it took."""

    value: Array
    warnings: list[Warning]
    needs: Needs
    seconds: float


class Estimate(NamedTuple):
    """A function's value in the continuum, its errors, and its warnings in the finest state."""

    value: Array
    error: FloatArray
    warnings: list[Warning]


@final
@attrs.define(eq=False)
class Readings:
    """Evaluates one function, once for each state.

    Attributes:
        trend: The last trend of which all states have been read.
        seconds: The time that the last reading took.
        since_unmet: How many states have been read since the probe last needed more basis.
    """

    name: str
    function: Callable[[Any], ArrayLike]
    ranks: Ranks
    trend: Trend | None = None
    seconds: float = 0.0
    since_unmet: float = math.inf
    _known: list[tuple[ManyBodyState, Reading]] = attrs.Factory(list)
    _finest: Reading | None = None
    _shape: tuple[int, ...] | None = None

    def _evaluate(self, state: ManyBodyState) -> Reading:
        where, began = f"observe[{self.name!r}], in {state.basis.modes} modes,", time.monotonic()
        deadline.check()
        try:
            with (
                notices.collected() as warnings,
                needs.watched(state) as noted,
                remedies.offering(remedies.FOR_A_STATE),
            ):
                value = np.array(self.function(state))
        except (MemoryError, deadline.OutOfTime):
            raise
        except Exception as error:
            raise ObservableError(f"{where} failed with {type(error).__name__}: {error}") from error
        if value.dtype.kind not in "biufc":
            raise ObservableError(f"{where} must give a number or an array of numbers: {value!r}.")
        if self._shape not in (None, value.shape):
            raise ObservableError(
                f"{where} has the shape {value.shape}, and had {self._shape} before. Make it the "
                "same in every basis, for instance by evaluating at fixed positions."
            )
        value = np.asarray(value, complex if value.dtype.kind == "c" else float)
        return Reading(value, warnings, noted, time.monotonic() - began)

    def at(self, state: ManyBodyState) -> Reading:
        """Return the reading of a state.

        Raises:
            ObservableError: If the function fails, gives no numbers, or changes its shape.
        """
        reading = next((known for one, known in self._known if one is state), None)
        if reading is None:
            reading = self.ranks.agree(lambda: self._evaluate(state))
            self._known.append((state, reading))
            self._shape, self.seconds = reading.value.shape, reading.seconds
            self.since_unmet = 0 if reading.needs.unmet else self.since_unmet + 1
        return reading

    def follow(self, trend: Trend) -> None:
        """Read the states of a trend, and then let go of all others."""
        for state in trend.states:
            self._finest = self.at(state)
        for state in (*trend.needed, *trend.rivals):
            self.at(state)
        kept = {id(state) for state in (*trend.needed, *trend.rivals)}
        self.trend, self._known = trend, [pair for pair in self._known if id(pair[0]) in kept]

    def _resolving(self) -> Trend | None:
        """Return `trend` from the first basis on that resolves the probe; None if too few do."""
        if (trend := self.trend) is None:
            return None
        short = [n for n, state in enumerate(trend.states) if self.at(state).needs.unmet]
        if not short:
            return trend
        states = trend.states[short[-1] + 1 :]
        return attrs.evolve(trend, states=states) if len(states) >= PROBES.bases else None

    def lacking(self) -> Needs | None:
        """Return what further bases should have; None if those so far are enough."""
        if self.trend is not None and self._resolving() is None:
            return self.at(self.trend.states[-1]).needs
        goal = self.trend.goal if self.trend else math.inf
        if self.since_unmet < PROBES.patience or goal < math.inf:
            value, errors, _ = self.estimate()
            size, error = np.abs(value).max(initial=0), errors.max(initial=0)
            if self.since_unmet < PROBES.patience and PROBES.rough * size < error < math.inf:
                return Needs(finer=1.0)
            if goal < math.inf and goal * size < error < math.inf:
                return Needs()
        return None

    def estimate(self) -> Estimate:
        """Return the limit along `trend`. Without an error bar, it is the finest state's value."""
        if (finest := self._finest) is None:
            return Estimate(np.array(math.nan), np.array(math.inf), [])
        trend = self._resolving() or self.trend
        last, warnings, noted, _ = self.at(trend.states[-1]) if trend else finest
        doubted = noted.blind or any(isinstance(one, _DOUBTS) for one in warnings)
        if trend is None or (margin := trend.margin).common == math.inf or doubted:
            return Estimate(finest.value, np.full(last.shape, math.inf), finest.warnings)
        value, error = trend.limit(lambda state: self.at(state).value.ravel())
        relative = margin.common + SERIES.own_error + noted.error
        error += relative * np.nanmax(np.abs(last), initial=0)
        if noted.tails:
            error += margin.tails * np.abs(value)
        for rival in trend.rivals:
            error += abs(self.at(rival).value - last).ravel()
        return Estimate(value.reshape(last.shape), error.reshape(last.shape), warnings)

"""Functions of the state, evaluated in each approximation and taken to the continuum."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array
from tcfock.errors import InputError, ObservableError, ObservableWarning
from tcfock.extrapolation.trend import Trend
from tcfock.extrapolation.tuning import SERIES
from tcfock.results import Value, as_value
from tcfock.runtime import deadline, needs, notices
from tcfock.runtime.ranks import Ranks
from tcfock.states.base import ManyBodyState

Functions: TypeAlias = Mapping[str, Callable[[Any], ArrayLike]]


class Observed(NamedTuple):
    """The limits and their errors, by name."""

    values: dict[str, Value]
    errors: dict[str, Value]


def checked_functions(functions: Functions | None) -> Functions:
    """Return a copy of `observe`, or refuse it."""
    functions = {} if functions is None else functions
    if not isinstance(functions, Mapping) or not all(
        isinstance(name, str) and callable(f) for name, f in functions.items()
    ):
        raise InputError(
            'observe must map names to functions of a state, such as {"contact": contact}; '
            f"got {functions!r}."
        )
    return dict(functions)


class _Reading(NamedTuple):
    """A function's value for one state, its warnings, and whether it depends on the tails."""

    value: Array
    warnings: list[Warning]
    tails: bool


@final
class Observer:
    """Evaluates the user's functions, once for each state.

    Attributes:
        warnings: Those that the functions gave for the finest state of the last `limits`.
    """

    def __init__(self, functions: Functions, ranks: Ranks) -> None:
        self._functions, self._ranks = functions, ranks
        self._known: list[tuple[ManyBodyState, dict[str, _Reading]]] = []
        self._shapes: dict[str, tuple[int, ...]] = {}
        self.warnings: list[Warning] = []

    def _read(self, name: str, state: ManyBodyState) -> _Reading:
        where = f"observe[{name!r}], in {state.basis.modes} modes,"
        try:
            with notices.collected() as warnings, needs.watched() as noted:
                value = np.array(self._functions[name](state))
        except MemoryError:
            raise
        except Exception as error:
            raise ObservableError(f"{where} failed with {type(error).__name__}: {error}") from error
        if value.dtype.kind not in "biufc":
            raise ObservableError(f"{where} must give a number or an array of numbers: {value!r}.")
        if value.shape != (shape := self._shapes.setdefault(name, value.shape)):
            raise ObservableError(
                f"{where} has the shape {value.shape}, and had {shape} before. Make it the same in "
                "every basis, for instance by evaluating at fixed positions."
            )
        return _Reading(
            np.asarray(value, complex if value.dtype.kind == "c" else float), warnings, noted.tails
        )

    def _at(self, state: ManyBodyState) -> dict[str, _Reading]:
        readings = next((known for one, known in self._known if one is state), None)
        if readings is None and self._functions:
            with deadline.until(math.inf):
                readings = self._ranks.agree(
                    lambda: {name: self._read(name, state) for name in self._functions}
                )
            self._known.append((state, readings))
        return readings or {}

    def keep_up_with(self, trend: Trend) -> None:
        """Evaluate the functions in the finest state, and let go of states that no fit will use.

        Raises:
            ObservableError: If one fails, gives no numbers, or changes its shape.
        """
        needed = {id(state) for state in trend.needed}
        self._known = [pair for pair in self._known if id(pair[0]) in needed]
        if trend.observed_at_once:
            self._at(trend.states[-1])

    def in_its_basis(self, state: ManyBodyState) -> Observed:
        """Return the values of one state, whose errors are unknown, and pass on the warnings."""
        found = Observed({}, {})
        for name, (value, warnings, _) in self._at(state).items():
            found.values[name] = as_value(value)
            found.errors[name] = as_value(np.full(value.shape, math.nan))
            for warning in warnings:
                notices.warn(warning)
        return found

    def _limit(self, name: str, trend: Trend) -> tuple[Value, Value]:
        (last, warnings, uses_tails), margin = self._at(trend.states[-1])[name], trend.margin
        value, error = trend.limit(lambda state: self._at(state)[name].value.ravel())
        # A function that warns of its own value may tend to a wrong limit.
        if margin.common == math.inf or any(isinstance(w, ObservableWarning) for w in warnings):
            error += math.inf
        else:
            error += (margin.common + SERIES.own_error) * np.nanmax(np.abs(last), initial=0)
        if uses_tails:
            error += margin.tails * np.abs(value)
        for rival in trend.rivals:
            error += abs(self._at(rival)[name].value - last).ravel()
        return as_value(value.reshape(last.shape)), as_value(error.reshape(last.shape))

    def limits(self, trend: Trend) -> Observed:
        """Return the functions' values in the continuum, with their errors."""
        for state in (*trend.needed, *trend.rivals):
            self._at(state)
        self.warnings = [w for one in self._at(trend.states[-1]).values() for w in one.warnings]
        both = self._ranks.agree(
            lambda: {name: self._limit(name, trend) for name in self._functions}
        )
        return Observed(*({name: pair[k] for name, pair in both.items()} for k in (0, 1)))

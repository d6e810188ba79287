"""Functions of the state, evaluated in each approximation and taken to the continuum."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike

from tcfock.convergence.readings import Estimate, Readings
from tcfock.errors import InputError, ObservableError, ObservableWarning, TcfockError, TooLargeError
from tcfock.extrapolation.trend import Trend
from tcfock.extrapolation.tuning import PROBES
from tcfock.problem import is_late
from tcfock.results import Value, as_value
from tcfock.runtime import deadline, notices
from tcfock.runtime.needs import Needs
from tcfock.runtime.ranks import Ranks
from tcfock.states.base import ManyBodyState

Functions: TypeAlias = Mapping[str, Callable[[Any], ArrayLike]]
_LATE = "the time ran out; raise max_seconds"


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


@final
class Observer:
    """Evaluates the user's functions within the limits of time and memory.

    A function that fails or meets a limit costs neither the energy nor the other functions.

    Args:
        end: When to stop, on the clock of `time.monotonic`.

    Attributes:
        failures: The error of each function that has failed. It is not called again.
    """

    def __init__(self, functions: Functions, ranks: Ranks, end: float = math.inf) -> None:
        self._ranks, self._end = ranks, end
        self._all = [Readings(name, function, ranks) for name, function in functions.items()]
        self._eager = time.monotonic() * (1 - PROBES.energy_first) + end * PROBES.energy_first
        self._stopped: dict[str, str] = {}
        """Which limit kept a function from the last trend that it was given."""
        self._settled: dict[str, Estimate] = {}
        self.failures: dict[str, ObservableError] = {}

    @property
    def _sound(self) -> list[Readings]:
        return [one for one in self._all if one.name not in self.failures]

    def _follow(self, trend: Trend, chosen: list[Readings], spare: int) -> None:
        """Let these functions read a trend, the quickest first.

        Each gets an equal share of the time that is left, and so many shares are kept `spare`.
        """
        if self._end < math.inf:
            chosen = sorted(chosen, key=lambda one: (one.name in self._stopped, one.seconds))
        end = max(self._end, time.monotonic()) + PROBES.grace
        for n, one in enumerate(chosen):
            now, shares = time.monotonic(), len(chosen) - n + spare
            try:
                with deadline.until(min(now + PROBES.grace + (end - now) / shares, end)):
                    one.follow(trend)
                self._stopped.pop(one.name, None)
            except ObservableError as error:
                self.failures[one.name] = error
            except deadline.OutOfTime:
                self._stopped[one.name] = _LATE
            except MemoryError as error:
                self._stopped[one.name] = f"the memory ran out. {error}".rstrip(". ")

    def keep_up_with(self, trend: Trend) -> None:
        """Evaluate the functions on the way, if that is cheap or the time may run out.

        A share of the time stays for the energy. A function that has needed more than its own waits
        for the end.
        """
        if self._all and (trend.observed_at_once or is_late(self._eager, self._ranks)):
            in_time = [one for one in self._sound if self._stopped.get(one.name) != _LATE]
            self._follow(trend, in_time, spare=1)

    def finish(self, trend: Trend) -> None:
        """Evaluate the functions in all the states of the last trend."""
        self._follow(trend, [one for one in self._sound if one.trend is not trend], spare=0)

    def check(self) -> None:
        """Raise an `ObservableError` if a function has failed."""
        for failure in self.failures.values():
            raise failure

    def _failed_with(self, *kinds: type[Exception]) -> bool:
        causes = (failure.__cause__ for failure in self.failures.values())
        return self._ranks.agree(lambda: all(isinstance(one, kinds) for one in causes))

    @property
    def refused(self) -> bool:
        """Whether it was the library that refused, as it may not with another Hamiltonian."""
        return self._failed_with(TcfockError)

    @property
    def needs_another_state(self) -> bool:
        """Whether the functions may have been written for another class of state."""
        return self._failed_with(TcfockError, AttributeError, TypeError, AssertionError)

    def lacking(self) -> list[Needs]:
        """Return the needs of the functions for which too few bases resolve the probe."""
        running = (one for one in self._sound if one.name not in self._stopped)
        return self._ranks.agree(lambda: [needs for one in running if (needs := one.lacking())])

    def settle(self) -> None:
        """Keep the present limits, in case further bases end without an error bar."""
        self._settled = self._estimates()

    def _estimates(self) -> dict[str, Estimate]:
        found = self._ranks.agree(lambda: {one.name: one.estimate() for one in self._sound})
        for name in found.keys() & self._settled.keys():
            if np.isinf(found[name].error).all() and np.isfinite(self._settled[name].error).any():
                found[name] = self._settled[name]
        return found

    def limits(self, reason: str = "") -> tuple[Observed, list[Warning]]:
        """Return the functions' values in the continuum with their errors, and their warnings.

        `reason` says why there are no further bases. Functions that have failed are left out.
        """
        found, warnings, estimates = Observed({}, {}), list[Warning](), self._estimates()
        for one in self._sound:
            (value, error, own), title = estimates[one.name], f"observe[{one.name!r}]"
            found.values[one.name], found.errors[one.name] = as_value(value), as_value(error)
            if stop := self._stopped.get(one.name):
                left = "is NaN" if np.isnan(value).all() else "comes from the earlier states"
                own = [*own, ObservableWarning(f"{title} was not finished, and {left}: {stop}.")]
            elif reason and one.since_unmet < math.inf and np.isinf(error).all():
                text = f"{title} needs more basis than the state, and has no error bar: {reason}."
                first, *others = own or [ObservableWarning()]
                own = [type(first)(f"{first} {text}".strip()), *others]
            warnings += own
        return found, warnings

    def in_its_basis(self, state: ManyBodyState) -> tuple[Observed, list[Exception]]:
        """Return the values of one state, whose errors are unknown, and the functions' errors."""
        found, failures = Observed({}, {}), list[Exception]()
        for one in self._all:
            try:
                value, warnings, *_ = one.at(state)
            except ObservableError as error:
                failures.append(error)
            except MemoryError as error:
                failures.append(TooLargeError(f"observe[{one.name!r}] ran out of memory. {error}"))
            else:
                found.values[one.name] = as_value(value)
                found.errors[one.name] = as_value(np.full(value.shape, math.nan))
                for warning in warnings:
                    notices.warn(warning)
        return found, failures

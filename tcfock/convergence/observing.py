"""Functions of the state, taken to the continuum along the ladder."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, final
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.convergence import drift, series
from tcfock.convergence.unseen import Doubt
from tcfock.errors import InputError, ObservableError, ObservableWarning
from tcfock.observables import tails
from tcfock.results import State, Value, as_value
from tcfock.runtime import deadline, notices
from tcfock.runtime.ranks import Ranks

Functions: TypeAlias = Mapping[str, Callable[[State], ArrayLike]]
_OWN = 2e-8
"""The relative error that a function is taken to have of its own, as from a finite difference."""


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
    """Evaluates the user's functions, once for each state.

    Raises:
        InputError: If `functions` is not a mapping of names to functions.
    """

    def __init__(self, functions: Functions | None, ranks: Ranks) -> None:
        self._functions, self._ranks = checked_functions(functions), ranks
        self._known: WeakKeyDictionary[State, dict[str, Array]] = WeakKeyDictionary()
        self._said: WeakKeyDictionary[State, dict[str, list[Warning]]] = WeakKeyDictionary()
        self.warnings: list[Warning] = []
        """What the functions said in the largest basis of the last `limits`."""
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._use_tails: set[str] = set()

    def _one(self, name: str, state: State) -> Array:
        where = f"observe[{name!r}], in {state.hamiltonian.basis.modes} modes,"
        try:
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
        return np.asarray(value, complex if value.dtype.kind == "c" else float)

    def _all(self, state: State) -> tuple[dict[str, Array], dict[str, list[Warning]]]:
        values, said = {}, dict[str, list[Warning]]()
        for name in self._functions:
            with notices.collected() as said[name], tails.watched() as uses:
                values[name] = self._one(name, state)
            if uses:
                self._use_tails.add(name)
        return values, said

    def at(self, state: State) -> dict[str, Array]:
        """Return every function's value for this state.

        Raises:
            ObservableError: If one fails, gives no numbers, or changes its shape.
        """
        if self._functions and state not in self._known:
            # A basis that is solved is worth its observables, even if the time is up.
            with deadline.until(math.inf):
                self._known[state], self._said[state] = self._ranks.agree(lambda: self._all(state))
        return self._known.get(state, {})

    def in_its_basis(self, state: State) -> Observed:
        """Return the values of one state, whose errors are unknown, and pass on the warnings."""
        values = self.at(state)
        for warning in itertools.chain(*self._said.get(state, {}).values()):
            notices.warn(warning)
        return Observed(
            {name: as_value(value) for name, value in values.items()},
            {name: as_value(np.full(value.shape, math.nan)) for name, value in values.items()},
        )

    def limits(
        self, states: Sequence[State], order: float, rivals: Sequence[State], doubt: Doubt
    ) -> Observed:
        """Extrapolate along the states of one level.

        Args:
            states: That level in successive bases.
            order: The energy's; an observable's is found, and is no higher.
            rivals: Levels that may turn out to be the wanted one.
            doubt: The errors that no series shows.
        """
        rows, others = [self.at(state) for state in states], [self.at(state) for state in rivals]
        K = np.array([state.hamiltonian.basis.resolution() for state in states], float)
        noise = np.array([state.residual / state.frame.layout.spacing + 1e-13 for state in states])
        mixed = any(one.symmetry == states[-1].symmetry for one in rivals)

        def limit(name: str, history: Array, size: float) -> tuple[Array, FloatArray]:
            return series.limits(K, history, noise * size, order)

        return self._observed(states[-1], rows, others, Doubt() if mixed else doubt, limit)

    def drifts(
        self,
        states: Sequence[State],
        smaller: Sequence[State],
        order: float,
        rivals: Sequence[State],
        doubt: Doubt,
    ) -> Observed:
        """Do as `limits`, for the states of growing spaces and one of them in `smaller` bases."""
        rows, others = [self.at(state) for state in states], [self.at(state) for state in rivals]
        coarse = [self.at(state) for state in smaller if doubt.any < math.inf]
        K = np.array([state.hamiltonian.basis.resolution() for state in smaller], float)

        def limit(name: str, history: Array, size: float) -> tuple[Array, FloatArray]:
            if not coarse:
                return history[-1], np.zeros(history.shape[1])
            bases = np.array([row[name].ravel() for row in coarse])
            return history[-1], series.raised(history[-1], drift.spread(history, K, bases, order))

        return self._observed(states[-1], rows, others, doubt, limit)

    def _observed(
        self,
        state: State,
        rows: Sequence[Mapping[str, Array]],
        others: Sequence[Mapping[str, Array]],
        doubt: Doubt,
        limit: Callable[[str, Array, float], tuple[Array, FloatArray]],
    ) -> Observed:
        said = self._said.get(state, {})
        self.warnings = [warning for some in said.values() for warning in some]

        def extrapolated() -> Observed:
            found = Observed({}, {})
            for name, last in rows[-1].items():
                size = float(np.nanmax(np.abs(last), initial=0))
                value, error = limit(name, np.array([row[name].ravel() for row in rows]), size)
                # A function that doubts its own value may tend to a wrong limit.
                sound = not any(isinstance(one, ObservableWarning) for one in said[name])
                error += (doubt.any + _OWN) * size if sound and doubt.any < math.inf else math.inf
                if name in self._use_tails:
                    error += doubt.tails * np.abs(value)
                for other in others:
                    error += abs(other[name] - last).ravel()
                found.values[name] = as_value(value.reshape(last.shape))
                found.errors[name] = as_value(error.reshape(last.shape))
            return found

        return self._ranks.agree(extrapolated)

"""The canonical ensemble of a result's states, with Boltzmann's constant equal to 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import cast, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, Declared, FloatArray
from tcfock.errors import InputError, ObservableWarning, UnsupportedError
from tcfock.observables.arguments import numbers, require_room
from tcfock.observables.ensemble import Ensemble, entropy
from tcfock.results import Result, State, StateT, Value, as_value
from tcfock.runtime import deadline, needs, notices
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.progress import Progress
from tcfock.sectors import Sector
from tcfock.states.base import ManyBodyState
from tcfock.states.cache import cached
from tcfock.states.integration import batches
from tcfock.states.parts import orthogonalised

_NEGLIGIBLE = 1e-12
"""The observable is not computed for a state of less weight than this."""


@cached
def _ensemble(result: Result[ManyBodyState]) -> Ensemble:
    return Ensemble(result.states)


def _checked(
    name: str, result: Result[ManyBodyState], temperature: ArrayLike
) -> tuple[Ensemble, FloatArray]:
    """Check the arguments, warn of what is left out, and return ensemble and temperatures."""
    if not isinstance(result, Result):
        raise InputError(
            f"`{name}` needs many states, as solve(H, states=50) returns them; got "
            f"{type(result).__name__}. In `observe`, give it solve(state.hamiltonian, states=50)."
        )
    T = numbers(temperature, "temperature")
    if (T < 0).any():
        raise InputError(
            f"temperature must not be negative, since the energy has no upper bound; got {T.min()}."
        )
    ensemble = _ensemble(result)
    with lenient_floats():
        for text in ensemble.warnings(T):
            notices.warn(ObservableWarning(f"`{name}` {text}"), stacklevel=3)
    return ensemble, T


def _weights(ensemble: Ensemble, T: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
    """Yield batches of the flattened temperatures, with their weights as [temperature, state]."""
    flat = T.ravel()
    for batch in batches(T.size, len(ensemble.states)):
        deadline.check()
        yield batch, ensemble.weights(flat[batch])


def _at_each(
    ensemble: Ensemble, T: FloatArray, function: Callable[[FloatArray], Array], unit: float
) -> Value:
    """Return a function of the weights, with the axes of the temperatures and then its own.

    It is taken to lack `unit` times as much as the entropy does, which `converge` is told.
    """
    with lenient_floats():
        none = function(ensemble.weights(np.zeros(0)))
        require_room(none.itemsize * math.prod(none.shape[1:]), T.size, "temperature")
        values = np.empty((T.size, *none.shape[1:]), none.dtype)
        for batch, weights in _weights(ensemble, T):
            values[batch] = function(weights)
        if needs.watching() and (size := np.abs(values).max(initial=0)):
            needs.note(error=float(2 * ensemble.omitted(T) * unit / size))
    return as_value(values.reshape(T.shape + none.shape[1:]))


@overload
def thermal_energy(result: Result[ManyBodyState], temperature: float) -> float | Declared: ...
@overload
def thermal_energy(result: Result[ManyBodyState], temperature: ArrayLike) -> Value: ...
def thermal_energy(result: Result[ManyBodyState], temperature: ArrayLike) -> Value:
    """Return the mean energy of the canonical ensemble, with k_B = 1.

    Args:
        result: What `solve` returns for many states and no sector.
        temperature: One, or an array of them. At 0 the members of the lowest level count equally.

    Warns:
        ObservableWarning: If states that the result leaves out matter: higher or lower ones,
            those of other sectors, or those beyond the basis. Also if the basis does not resolve
            the distances between close levels.
    """
    ensemble, T = _checked("thermal_energy", result, temperature)
    return _at_each(
        ensemble, T, lambda weights: ensemble.lowest + weights @ ensemble.gaps, T.max(initial=0)
    )


@overload
def thermal_entropy(result: Result[ManyBodyState], temperature: float) -> float | Declared: ...
@overload
def thermal_entropy(result: Result[ManyBodyState], temperature: ArrayLike) -> Value: ...
def thermal_entropy(result: Result[ManyBodyState], temperature: ArrayLike) -> Value:
    """Return the entropy −Σ p ln p of the canonical ensemble, with k_B = 1.

    Args:
        result: What `solve` returns for many states and no sector.
        temperature: One, or an array of them.

    Warns:
        ObservableWarning: As for `thermal_energy`.
    """
    ensemble, T = _checked("thermal_entropy", result, temperature)
    return _at_each(ensemble, T, entropy, 1.0)


def _as_member(state: State, weight: float) -> State:
    """Drop a warning of close levels unless one state dominates: mixing leaves their sum alone."""
    crowded = state.evidence and (state.evidence.mixed or state.evidence.rivals)
    return attrs.evolve(state, evidence=None) if crowded and weight < 0.6 else state


def _members(ensemble: Ensemble, weights: FloatArray) -> Iterator[tuple[int, ManyBodyState]]:
    """Yield the states that count, with their indices, given the largest weight of each."""
    sectors: dict[Sector | None, dict[int, State]] = {}
    for n in np.flatnonzero((weights > _NEGLIGIBLE) & ~ensemble.unphysical).tolist():
        if isinstance(state := ensemble.states[n], State):
            sectors.setdefault(state.sector, {})[n] = _as_member(state, weights[n])
        else:
            yield n, state
    for states in sectors.values():
        apart = abs(np.diff(ensemble.gaps[list(states)])) > ensemble.resolution
        for level in np.split(np.array(list(states)), np.flatnonzero(apart) + 1):
            yield from zip(level.tolist(), orthogonalised([states[n] for n in level]), strict=True)


@overload
def thermal_average(
    result: Result[StateT], observable: Callable[[StateT], ArrayLike], temperature: float
) -> float | Declared: ...
@overload
def thermal_average(
    result: Result[StateT], observable: Callable[[StateT], ArrayLike], temperature: ArrayLike
) -> Value: ...
def thermal_average(
    result: Result[StateT], observable: Callable[[StateT], ArrayLike], temperature: ArrayLike
) -> Value:
    """Return the mean of a function of the state in the canonical ensemble, with k_B = 1.

    That is the thermal expectation value if the function is one of an operator, as `contact` and
    `density` are. For a ratio such as g₂, average its parts; entropies and natural orbitals are
    not averages. States of plainly complex energy are left out.

    Args:
        result: What `solve` returns for many states and no sector.
        observable: Gives a number or an array for a state, such as `contact`.
        temperature: One, or an array of them.

    Returns:
        The means, with the axes of `temperature` and then those of the observable.

    Warns:
        ObservableWarning: As for `thermal_energy`.
    """
    if not callable(observable):
        raise InputError(
            "observable must be a function of a state, such as contact or "
            f"lambda state: density(state, x); got {observable!r}."
        )
    ensemble, T = _checked("thermal_average", result, temperature)
    largest = np.zeros(len(result.states))
    with lenient_floats():
        for _, weights in _weights(ensemble, T):
            largest = np.maximum(largest, weights.max(axis=0))
    largest[0] = max(largest[0], 2 * _NEGLIGIBLE)  # one value gives the shape
    values: dict[int, Array] = {}
    with Progress("thermal_average", " states", int((largest > _NEGLIGIBLE).sum())) as bar:
        for n, state in _members(ensemble, largest):
            value = values[n] = np.asarray(observable(cast(StateT, state)))
            if value.dtype.kind not in "biufc" or value.shape != next(iter(values.values())).shape:
                raise InputError(
                    "observable must give numbers, in the same shape for every state; for state "
                    f"{n} it gave {value!r}."
                )
            bar.advance()
    counted, table = list(values), np.array(list(values.values()))

    def mean(weights: FloatArray) -> Array:
        totals = weights[:, counted].sum(axis=1, keepdims=True)
        if not counted or not totals.all():
            raise UnsupportedError(
                "All states that count have complex energies, and so are not physical. Use more "
                "modes, or TMatrix."
            )
        return np.tensordot(weights[:, counted] / totals, table, 1)

    return _at_each(ensemble, T, mean, np.abs(table).max(initial=0))

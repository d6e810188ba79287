"""The canonical ensemble of a result's states, with Boltzmann's constant equal to 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import cast, final, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, Declared, FloatArray
from tcfock.errors import InputError, ObservableWarning, UnsupportedError
from tcfock.observables.arguments import numbers, require_room
from tcfock.observables.omitted import Escaped, PhaseSpace, free_levels
from tcfock.results import Result, State, StateT, Value, as_value
from tcfock.runtime import deadline, needs, notices
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.progress import Progress
from tcfock.sectors import Sector, join
from tcfock.states.base import ManyBodyState
from tcfock.states.cache import cached
from tcfock.states.diagonalised import frame_of, has_complex_energy
from tcfock.states.evidence import Evidence
from tcfock.states.integration import batches
from tcfock.states.parts import orthogonalised

_NOTICEABLE = 1e-3
"""The entropy that the states left out may add without a warning."""
_UNRESOLVED = 1e-2
"""The same for the errors of close levels, which a larger basis lowers only slowly."""
_FURTHER = 2000
"""How many of the states left out are estimated."""
_NEGLIGIBLE = 1e-12
"""The observable is not computed for a state of less weight than this."""


def _entropy(weights: FloatArray) -> FloatArray:
    from scipy.special import entr  # importing it sets a filter of warnings

    return np.asarray(entr(weights).sum(axis=-1))


@final
class Ensemble:
    """The canonical ensemble of the states of a result.

    Attributes:
        states: Its members. Spin levels that the basis has mixed are replaced by the unmixed ones.
        gaps: Their energies above the lowest.
        resolution: Levels that lie closer than this count as degenerate.
        unphysical: Which of them have a plainly complex energy.
    """

    def __init__(self, states: tuple[ManyBodyState, ...]) -> None:
        evidence = [state.evidence or Evidence() for state in states]
        self.states = [one.unmixed or state for one, state in zip(evidence, states, strict=True)]
        self._frame, self._from_lowest = frame_of(states[0]), any(one.lowest for one in evidence)
        energies = np.array([state.energy for state in self.states])
        # The levels whose continuum energy is not known move by the mean of the others.
        errors = energies - np.array([one.level for one in evidence], float)
        known = ~np.isnan(errors)
        levels = energies - np.where(known, errors, errors[known].sum() / max(known.sum(), 1))
        energies = levels if evidence[0].unmixed else energies
        self.lowest = float(energies.min())
        self.gaps: FloatArray = energies - self.lowest
        # A gap that is no larger than its own correction may be none at all.
        gaps = levels - levels.min()
        self._estimated_gaps = np.where(gaps <= abs(gaps - self.gaps), 0.0, gaps)
        rounding = 1e-12 * max(abs(energies).max(), self._frame.layout.spacing)
        self.resolution = 2 * max(state.residual for state in self.states) + float(rounding)
        self.unphysical = np.array([has_complex_energy(state) for state in states])

    def _exponents(self, gaps: FloatArray, T: FloatArray) -> FloatArray:
        """Return gap/T as [..., state]. At T = 0 only the lowest level counts."""
        frozen = np.where(gaps <= self.resolution, 0, 1e3) + np.zeros((*T.shape, 1))
        warm = T[..., None] > 0
        capped = gaps.clip(None, 1e3 * T[..., None])
        return np.asarray(np.divide(capped, T[..., None], out=frozen, where=warm))

    def weights(self, T: FloatArray, gaps: FloatArray | None = None) -> FloatArray:
        """Return the probabilities as [..., state], or those that other `gaps` would give."""
        factors = np.exp(-self._exponents(self.gaps if gaps is None else gaps, T))
        return np.asarray(factors / factors.sum(axis=-1, keepdims=True))

    def _share(self, gaps: FloatArray, T: FloatArray) -> tuple[float, float]:
        """Return the weight that further levels would have, and what they add to the entropy."""
        further, own = self._exponents(gaps, T), np.exp(-self._exponents(self.gaps, T)).sum()
        factors = np.exp(-further)
        total = own + factors.sum()
        return float(factors.sum() / total), float(factors @ (1 + further) / total)

    @cached_property
    def _above(self) -> FloatArray:
        """Estimated gaps of the missing levels: from the last one on, spaced as in a free gas."""
        free = free_levels(self._frame, len(self.states) + _FURTHER)[len(self.states) :]
        return np.asarray(self.gaps.max() + free - free[:1])

    @cached_property
    def _beyond(self) -> list[PhaseSpace]:
        ground = self.states[int(self.gaps.argmin())]
        return [PhaseSpace(ground, s) for s, one in enumerate(ground.gas.species) if one.count]

    def _escaped(self, T: FloatArray) -> Escaped:
        each = np.exp(-self._exponents(self.gaps, T)).sum() ** (1 / self._frame.gas.particles)
        return Escaped(*np.sum([one.escaped(float(T), each) for one in self._beyond], axis=0))

    def omitted(self, temperatures: FloatArray) -> float:
        """Estimate the entropy that is missing, and that no finer basis would bring."""
        T = np.asarray(temperatures.max(initial=0))
        return self._share(self._above, T)[1] + self._escaped(T).far

    @cached_property
    def _common(self) -> Sector | None:
        """The quantum numbers that all states share."""
        parts = [set(state.symmetry.parts if state.symmetry else ()) for state in self.states]
        return join(*set.intersection(*parts))

    def _unresolved(self, T: FloatArray) -> float:
        """Return by how much the estimated errors of the levels would change the entropy."""
        if np.array_equal(self.gaps, self._estimated_gaps):
            return 0.0
        changes = (
            _entropy(self.weights(T[run])) - _entropy(self.weights(T[run], self._estimated_gaps))
            for run in batches(T.size, len(self.states))
        )
        return max((float(abs(one).max()) for one in changes), default=0.0)

    def warnings(self, temperatures: FloatArray) -> Iterator[str]:
        """Describe each omission or fault that matters at the highest of these temperatures."""
        T, count = np.asarray(temperatures.max(initial=0)), len(self.states)
        if not len(self._above):
            pass
        elif self._common and count > 1:
            yield (
                f"covers one sector only: all {count} states have {self._common}, and those of "
                "other sectors may matter as much. Solve without a sector, and for enough states."
            )
        elif (share := self._share(self._above, T))[1] > _NOTICEABLE:
            yield (
                f"leaves out states that may hold {100 * share[0]:.2g}% of the weight at T = "
                f"{T:.6g}: the last of the {count} lies only {self.gaps.max():.6g} above the "
                "lowest. Solve for more states, or lower the temperature."
            )
        elif not self._from_lowest:
            yield "may leave out states below those of the result. Solve without `near`."
        if sum(escaped := self._escaped(T)) > _NOTICEABLE:
            wider = escaped.far > escaped.fast
            needs.note(finer=float(not wider), wider=wider)
            remedy = "orbitals that reach further" if wider else "more modes"
            yield (
                f"is cut off by the basis: at T = {T:.6g} particles go too "
                f"{'far' if wider else 'fast'} for its {self._frame.basis.modes} orbitals. Use "
                f"{remedy}, or lower the temperature."
            )
        if (off := self._unresolved(temperatures.ravel())) > _UNRESOLVED:
            needs.note(finer=1.0)
            yield (
                "depends on the distances between close levels, which the basis does not resolve: "
                f"the entropy may be off by {off:.2g}. Use more modes, TMatrix at strong "
                "repulsion, or a higher temperature."
            )
        flat = temperatures.ravel()
        runs = batches(flat.size, count) if self.unphysical.any() else []
        weight = np.array([(self.weights(flat[run]) @ self.unphysical).max() for run in runs])
        if weight.max(initial=0) > _NOTICEABLE:
            yield (
                f"has {100 * weight.max():.2g}% of its weight in complex energies, which no "
                "physical state has. Use more modes, or TMatrix."
            )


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
    return _at_each(ensemble, T, _entropy, 1.0)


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

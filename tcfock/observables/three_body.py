"""The density of three particles at one point, which sets the rate of three-body losses."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Sequence
from itertools import combinations, combinations_with_replacement
from typing import SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError, ObservableWarning
from tcfock.fock.layout import MOMENTUM
from tcfock.gas import Gas
from tcfock.observables import _arguments
from tcfock.observables._arguments import StateLike, per_state, runs
from tcfock.observables._coherence import coherence
from tcfock.observables._factor import dressed, exponents
from tcfock.observables._marked import Group, Marked
from tcfock.observables._restored import addition, outsides
from tcfock.observables._trust import doubted
from tcfock.observables.densities import density
from tcfock.orbitals.outside import Outside
from tcfock.results import State
from tcfock.runtime import deadline, notices
from tcfock.runtime.parallel import serial_blas

_Triple: TypeAlias = tuple[int, ...]
_NOTICEABLE = 0.1
"""The relative error, as the cusps and the basis suggest it, that may pass without a warning."""


def _can_meet(gas: Gas, triple: _Triple) -> bool:
    enough = all(triple.count(s) <= gas.species[s].count for s in triple)
    pairs = combinations(triple, 2)
    return enough and all(gas.can_meet(*pair) and gas.coupling(*pair) < math.inf for pair in pairs)


def _triple(state: State, species: Sequence[SupportsIndex] | None) -> _Triple:
    gas = state.frame.gas
    if species is None:
        triples = combinations_with_replacement(range(len(gas.species)), 3)
        present = next(s for s, one in enumerate(gas.species) if one.count)
        return next((one for one in triples if _can_meet(gas, one)), (present,) * 3)
    given = list(species) if isinstance(species, Iterable) else []
    if len(given) != 3:
        raise InputError(f"species must be three indices, such as (0, 0, 1), not {species!r}.")
    return tuple(sorted(_arguments.one_species(state, one) for one in given))


@per_state
def _amplitudes(state: State, triple: _Triple) -> tuple[list[Group], float]:
    """Return the amplitudes of three marked particles, and the factor that normalises them.

    Their own pairs are left out of τ, which is exact: u vanishes where they meet.
    """
    marked, logarithm = dressed(state, Marked.of(state, *triple))
    if table := exponents(state):
        logarithm -= coherence(state, min(table)[0]).log_norm
    added = (addition(state, a, b).weight / (1 + (a == b)) for a, b in outsides(state) if a <= b)
    return list(marked.groups()), math.exp(2 * logarithm) / (1 + sum(added))


def _on_contact(outside: Outside, x: FloatArray) -> Array:
    """Return what each channel adds to a pair whose particles are both at x, as [point, j]."""
    first, second = (outside.frame.values(s, x) for s in (outside.a, outside.b))
    inside = second[:, None] @ np.tensordot(first, outside.inside, 1)
    return np.asarray(outside.outgoing(x, x) + inside[:, 0])


def _values(state: State, triple: _Triple, x: FloatArray) -> FloatArray:
    frame, known, values = state.frame, outsides(state), np.zeros(len(x))
    groups, scale = _amplitudes(state, triple)
    cost = max(4 * frame.basis.modes**2, *(max(group.rows.shape) for group in groups))
    for run in runs(len(x), cost):
        deadline.check()
        own = [frame.values(s, x[run]) for s in triple]
        added = {
            (i, j): np.tensordot(_on_contact(outside, x[run]), outside.sources, (1, 2))
            for i, j in combinations(range(3), 2)
            if (outside := known.get((triple[i], triple[j])))
        }
        for orbitals, rows in groups:
            factors = [one[:, p] for one, p in zip(own, orbitals, strict=True)]
            waves = factors[0] * factors[1] * factors[2]
            for (i, j), pair in added.items():
                waves = waves + pair[:, orbitals[i], orbitals[j]] * factors[3 - i - j]
            values[run] += (abs(waves @ rows.T) ** 2).sum(axis=1)
    return scale * values


def _likely_error(state: State, triple: _Triple) -> float:
    """Estimate the relative error from the part of each cusp that lies beyond the basis.

    The constants are fitted to Bethe's states of three and four bosons.
    """
    gas, basis = state.frame.gas, state.frame.basis
    pairs = ((gas.reduced_mass(*pair), gas.coupling(*pair)) for pair in combinations(triple, 2))
    beyond = sum(2 * mu * abs(g) / (np.pi * max(basis.k_max(2 * mu), 1e-50)) for mu, g in pairs)
    if exponents(state):
        return float(beyond**2 / 20)
    return float(1.5 * beyond**2 if outsides(state) else 2 * beyond)


@doubted(lambda state: -3)
def three_body_correlation(
    state: StateLike,
    x: ArrayLike,
    *,
    species: Sequence[SupportsIndex] | None = None,
    normalized: bool = False,
) -> FloatArray:
    """Return the local three-body density ⟨Ψ|ψ†_a ψ†_b ψ†_c ψ_c ψ_b ψ_a|Ψ⟩, all at x.

    It is zero for particles that cannot meet: two identical fermions, or a pair with g = ∞.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        species: The indices (a, b, c). By default those of the first three particles that can
            meet.
        normalized: Whether to divide by the three densities, which gives g₃; it is NaN where one
            of them vanishes.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.

    Warns:
        ObservableWarning: If the cusps are so sharp for the basis that it may be off by over 10%.
    """
    state = _arguments.physical_state(state)
    triple, points = _triple(state, species), _arguments.numbers(x, "x")
    values = np.zeros(points.shape)
    if _can_meet(state.frame.gas, triple):
        uniform = state.frame.mask == MOMENTUM
        with serial_blas():
            values.reshape(-1)[:] = _values(
                state, triple, np.zeros(1) if uniform else points.ravel()
            )
        if (error := _likely_error(state, triple)) > _NOTICEABLE:
            size = f"off by some {error:.0%}" if error < 0.5 else "far off"
            message = (
                f"`three_body_correlation` may be {size}: {state.frame.basis.modes} modes resolve "
                "too little of three cusps that meet. Use Transcorrelated, more modes, or "
                "`observe=`."
            )
            notices.warn(ObservableWarning(message), stacklevel=3)
    if not normalized:
        return values
    product = np.prod([inspect.unwrap(density)(state, points, species=s) for s in triple], axis=0)
    return np.asarray(
        np.divide(values, product, out=np.full(points.shape, np.nan), where=product > 0)
    )

"""The density of three particles at one point, which sets the rate of three-body losses."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import combinations, combinations_with_replacement
from typing import SupportsIndex, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import DeclaredReal, FloatArray, Scalar
from tcfock.errors import InputError
from tcfock.gas import Gas
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.observables.densities import over_densities
from tcfock.observables.reliability import observable
from tcfock.states.base import ManyBodyState

_Triple: TypeAlias = tuple[int, ...]


def _can_meet(gas: Gas, triple: _Triple) -> bool:
    enough = all(triple.count(s) <= gas.species[s].count for s in triple)
    pairs = combinations(triple, 2)
    return enough and all(gas.can_meet(*pair) and gas.coupling(*pair) < math.inf for pair in pairs)


def _triple(state: ManyBodyState, species: Sequence[SupportsIndex] | None) -> _Triple:
    gas = state.gas
    if species is None:
        triples = combinations_with_replacement(range(len(gas.species)), 3)
        present = next(s for s, one in enumerate(gas.species) if one.count)
        return next((one for one in triples if _can_meet(gas, one)), (present,) * 3)
    given = list(species) if isinstance(species, Iterable) else []
    if len(given) != 3:
        raise InputError(f"species must be three indices, such as (0, 0, 1), not {species!r}.")
    return tuple(sorted(arguments.one_species(state, one) for one in given))


@overload
def three_body_correlation(
    state: StateLike,
    x: float,
    *,
    species: Sequence[SupportsIndex] | None = None,
    normalized: bool = False,
) -> Scalar | DeclaredReal: ...
@overload
def three_body_correlation(
    state: StateLike,
    x: ArrayLike,
    *,
    species: Sequence[SupportsIndex] | None = None,
    normalized: bool = False,
) -> FloatArray: ...
@observable(-3)
def three_body_correlation(
    state: StateLike,
    x: ArrayLike,
    *,
    species: Sequence[SupportsIndex] | None = None,
    normalized: bool = False,
) -> float | FloatArray:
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
    state = arguments.physical_state(state)
    triple, points = _triple(state, species), arguments.numbers(x, "x")
    values = np.zeros(points.shape)
    if _can_meet(state.gas, triple):
        values = state.triple_density(points.ravel(), *triple).reshape(points.shape)
    return over_densities(values, state, [(s, points) for s in triple]) if normalized else values

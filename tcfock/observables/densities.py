"""The density and the pair density of the physical state Ψ."""

from __future__ import annotations

from collections.abc import Iterable
from typing import SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import DeclaredReal, FloatArray, Scalar
from tcfock.observables import arguments, reach
from tcfock.observables.arguments import SpeciesPair, StateLike
from tcfock.observables.reliability import observable
from tcfock.states.base import ManyBodyState


@overload
def density(state: StateLike, x: float, *, species: SupportsIndex = 0) -> Scalar | DeclaredReal: ...
@overload
def density(state: StateLike, x: ArrayLike, *, species: SupportsIndex = 0) -> FloatArray: ...
@observable(-1)
def density(state: StateLike, x: ArrayLike, *, species: SupportsIndex = 0) -> float | FloatArray:
    """Return the density ⟨Ψ|ψ†(x) ψ(x)|Ψ⟩, whose integral is the species' count.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        species: The index of the species.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    return _density(state, arguments.one_species(state, species), arguments.numbers(x, "x"))


def _density(state: ManyBodyState, species: int, x: FloatArray) -> FloatArray:
    if not state.gas.species[species].count:
        return np.zeros(x.shape)
    reach.note_positions(state, [(species, x)])
    return state.density(x.ravel(), species).reshape(x.shape)


def over_densities(
    values: FloatArray, state: ManyBodyState, particles: Iterable[tuple[int, FloatArray]]
) -> FloatArray:
    """Divide by the density at each particle's species and positions; NaN where one vanishes."""
    product = np.prod([_density(state, *one) for one in particles], axis=0)
    ratio = np.divide(values, product, out=np.full(values.shape, np.nan), where=product > 0)
    return np.asarray(ratio)


@overload
def pair_correlation(
    state: StateLike,
    x: float,
    y: float,
    *,
    species: SpeciesPair | None = None,
    normalized: bool = False,
) -> Scalar | DeclaredReal: ...
@overload
def pair_correlation(
    state: StateLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    species: SpeciesPair | None = None,
    normalized: bool = False,
) -> FloatArray: ...
@observable(-2)
def pair_correlation(
    state: StateLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    species: SpeciesPair | None = None,
    normalized: bool = False,
) -> float | FloatArray:
    """Return the pair density ⟨Ψ|ψ†_a(x) ψ†_b(y) ψ_b(y) ψ_a(x)|Ψ⟩.

    Its integral is N_a N_b, or N (N − 1) within one species. With a correlation factor or
    `TMatrix` it has the cusp at x = y.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions of a particle of species a.
        y: Positions of one of species b, which broadcast with `x`.
        species: The indices (a, b). By default the first two species that have particles, or the
            only one twice.
        normalized: Whether to divide by the two densities, which gives g₂; it is NaN where one of
            them vanishes.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    counts = [one.count for one in state.gas.species]
    present = [s for s, count in enumerate(counts) if count]
    pair = arguments.two_species(state, (2 * present)[:2] if species is None else species)
    particles = sorted(
        zip(pair, arguments.two_positions(x, y), strict=True), key=lambda one: one[0]
    )
    (a, first), (b, second) = particles
    values = np.zeros(first.shape)
    if counts[a] and counts[b] > (a == b):
        reach.note_positions(state, particles)
        values = state.pair_density(first.ravel(), second.ravel(), a, b).reshape(first.shape)
    return over_densities(values, state, particles) if normalized else values

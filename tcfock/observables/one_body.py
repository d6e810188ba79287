"""The one-body density matrix and the momentum distribution of the physical state Ψ."""

from __future__ import annotations

from typing import SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, DeclaredComplex, DeclaredReal, FloatArray, Scalar
from tcfock.observables import arguments, reach
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observable
from tcfock.runtime import needs


@overload
def density_matrix(
    state: StateLike, x: float, y: float, *, species: SupportsIndex = 0
) -> Scalar | DeclaredComplex: ...
@overload
def density_matrix(
    state: StateLike, x: ArrayLike, y: ArrayLike, *, species: SupportsIndex = 0
) -> Array: ...
@observable(-1)
def density_matrix(
    state: StateLike, x: ArrayLike, y: ArrayLike, *, species: SupportsIndex = 0
) -> complex | Array:
    """Return the one-body density matrix ⟨Ψ|ψ†(x) ψ(y)|Ψ⟩ of the physical state.

    It is Hermitian and positive, and its trace is the species' count. With a correlation factor
    its error falls as that of the energy, and its diagonal equals `density` within that error.
    With `TMatrix` it is positive only within its error.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        y: Positions that broadcast with `x`.
        species: The index of the species.

    Returns:
        The values, real if all are.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
        TooLargeError: If the other particles' whole space does not fit into memory.
    """
    state = arguments.physical_state(state)
    index, (first, second) = arguments.one_species(state, species), arguments.two_positions(x, y)
    if not state.gas.species[index].count:
        return np.zeros(first.shape)
    reach.note_positions(state, [(index, first), (index, second)])
    values = state.density_matrix(first.ravel(), second.ravel(), index)
    return arguments.real_if_close(values.reshape(first.shape))


@overload
def momentum_distribution(
    state: StateLike, k: float, *, species: SupportsIndex = 0
) -> Scalar | DeclaredReal: ...
@overload
def momentum_distribution(
    state: StateLike, k: ArrayLike, *, species: SupportsIndex = 0
) -> FloatArray: ...
@observable(lambda state: 0 if state.basis.periodic else 1)
def momentum_distribution(
    state: StateLike, k: ArrayLike, *, species: SupportsIndex = 0
) -> float | FloatArray:
    """Return the momentum distribution ⟨Ψ|a†_k a_k|Ψ⟩ of the physical state.

    With a correlation factor or `TMatrix` it holds beyond the basis too, where it tends to
    C/(L k⁴) on a ring and to C/(2π k⁴) on a line; C is the sum of `contact` over the species'
    partners. Otherwise the state has no momenta but those of the basis.

    Args:
        state: A state, or a result, which stands for its lowest.
        k: Wave numbers; on a ring, multiples of 2π/L.
        species: The index of the species.

    Returns:
        On a ring occupations, whose sum is the species' count. On a line a density, whose integral
        over k is that count.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
        TooLargeError: If the other particles' whole space does not fit into memory.
    """
    state = arguments.physical_state(state)
    index, given = arguments.one_species(state, species), arguments.wave_numbers(state, k)
    needs.note(tails=True)
    if not state.gas.species[index].count:
        return np.zeros(given.shape)
    return state.momentum_distribution(given.ravel(), index).reshape(given.shape)

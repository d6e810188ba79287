"""One-body observables of the eigenvector Φ itself, without the correlation factor."""

from __future__ import annotations

from typing import SupportsIndex

from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.runtime import needs
from tcfock.states.parts import amplitudes


def phi_density_matrix(
    state: StateLike, x: ArrayLike, y: ArrayLike, *, species: SupportsIndex = 0
) -> Array:
    """Return ⟨Φ|ψ†(x) ψ(y)|Φ⟩ of the right eigenvector Φ.

    With a correlation factor this is not physical, and depends on the factor: `density_matrix` is
    that of Ψ.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        y: Positions that broadcast with `x`.
        species: The index of the species.

    Returns:
        The values, real if all are. The trace is the species' count.
    """
    own = arguments.diagonalised_state(state, "phi_density_matrix")
    index, (first, second) = arguments.one_species(own, species), arguments.two_positions(x, y)
    values = amplitudes(own).density_matrix(first.ravel(), second.ravel(), index)
    return arguments.real_if_close(values.reshape(first.shape))


def phi_momentum_density(
    state: StateLike, k: ArrayLike, *, species: SupportsIndex = 0
) -> FloatArray:
    """Return ⟨Φ|a†_k a_k|Φ⟩ of the right eigenvector Φ.

    With a correlation factor this is not physical, and falls as k⁻⁶ or k⁻⁸: `momentum_distribution`
    is that of Ψ.

    Args:
        state: A state, or a result, which stands for its lowest.
        k: Wave numbers; on a ring, multiples of 2π/L.
        species: The index of the species.

    Returns:
        On a ring occupations, whose sum is the species' count. On a line a density, whose integral
        over k is that count.
    """
    own = arguments.diagonalised_state(state, "phi_momentum_density")
    index, given = arguments.one_species(own, species), arguments.wave_numbers(own, k)
    needs.note(tails=True)
    return amplitudes(own).momentum_distribution(given.ravel(), index).reshape(given.shape)

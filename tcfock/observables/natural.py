"""Natural orbitals, the eigenfunctions of the one-body density matrix, and their occupations."""

from __future__ import annotations

from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError, UnsupportedError
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observable
from tcfock.runtime import memory
from tcfock.support import checks


@observable(0)
def natural_occupations(
    state: StateLike, *, count: SupportsIndex = 10, species: SupportsIndex = 0
) -> FloatArray:
    """Return the largest eigenvalues of the one-body density matrix of Ψ, in descending order.

    All of them add up to the species' count. If the basis has fewer orbitals than `count`, the
    rest are zero; on a ring that conserves momentum they are `momentum_distribution`, sorted.

    Args:
        state: A state, or a result, which stands for its lowest.
        count: How many.
        species: The index of the species.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    index, size = arguments.one_species(state, species), checks.integer(count, "count", minimum=1)
    memory.require(8 * size, f"{size:,} occupations", remedy="Ask for a smaller count")
    if not state.gas.species[index].count:
        return np.zeros(size)
    values = state.natural_orbitals(np.zeros(0), size, index)[0]
    return np.pad(values, (0, size - len(values)))


@observable(-0.5)
def natural_orbitals(
    state: StateLike, x: ArrayLike, *, count: SupportsIndex = 3, species: SupportsIndex = 0
) -> Array:
    """Return the most occupied natural orbitals φ_i, with ⟨ψ†(x) ψ(y)⟩ = Σ n_i φ_i*(x) φ_i(y).

    They are orthonormal, and in the order of `natural_occupations`. Their phases are the same in
    every basis. Those of equal occupation may be any combination of each other, but on a ring
    that conserves momentum all are plane waves.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        count: How many.
        species: The index of the species.

    Returns:
        The values, with the axes of `x` and then one for the orbitals; real if all are.

    Raises:
        UnsupportedError: If the basis has fewer orbitals, or the energy is plainly complex.
    """
    state = arguments.physical_state(state)
    index, size = arguments.one_species(state, species), checks.integer(count, "count", minimum=1)
    points = arguments.numbers(x, "x")
    if not state.gas.species[index].count:
        raise InputError(f"Species {index} has no particles, and so no orbitals; name another.")
    occupations, values = state.natural_orbitals(points.ravel(), size, index)
    if len(occupations) < size:
        raise UnsupportedError(
            f"{size} natural orbitals were asked for, but the basis has only {len(occupations)} "
            "modes. Ask for fewer, or use more modes."
        )
    return arguments.real_if_close(values.reshape(*points.shape, size))

"""The many-body states that a vector refers to."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.runtime import memory
from tcfock.sparse.states import species_of
from tcfock.states.parts import amplitudes


def occupations(state: StateLike) -> NDArray[np.int32]:
    """Return the occupations that `state.vector` refers to, as [element, species, orbital].

    The orbitals are those of `state.frame`: on a ring without a potential the plane waves of
    `basis.momenta`, and otherwise the one-body eigenstates in ascending order. Within a species,
    fermions are created with the lowest orbital leftmost; different species commute.

    Args:
        state: A state, or a result, which stands for its lowest.
    """
    state = arguments.diagonalised_state(state, "occupations")
    layout, size = state.frame.layout, len(state.vector)
    needed = size * (4 * layout.labels.size + 4 * sum(layout.counts) + 64)
    memory.require(needed, f"The occupations of {size:,} states")
    rows, numbers = np.arange(size), np.zeros((size, *layout.labels.shape), np.int32)
    for s, orbitals in zip(species_of(layout), amplitudes(state).occupied().T, strict=True):
        numbers[rows, s, orbitals] += 1
    return numbers

"""The entanglement between species."""

from __future__ import annotations

from collections.abc import Iterable
from typing import SupportsIndex

import numpy as np

from tcfock.errors import InputError
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observable


@observable(0)
def entanglement_entropy(
    state: StateLike, *, species: SupportsIndex | Iterable[SupportsIndex] = 0
) -> float:
    """Return the von Neumann entropy −tr ρ ln ρ of some species, with all the others traced out.

    It is that of the physical state Ψ, and zero if the two groups do not interact and the level
    is not degenerate.

    Args:
        state: A state, or a result, which stands for its lowest.
        species: The index of one species, or those of several.

    Raises:
        InputError: If either group has no particles.
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    given = species if isinstance(species, Iterable) and np.iterable(species) else [species]
    group = frozenset(arguments.one_species(state, one) for one in given)
    gas = state.gas
    if sum(gas.species[s].count for s in group) in (0, gas.particles):
        raise InputError(
            f"Entanglement is between two groups of particles, but species {sorted(group)} hold "
            "none or all of them. Name some species of a mixture; for one of several identical "
            "particles, use natural_occupations."
        )
    return state.entanglement_entropy(group)

"""The current round a ring."""

from __future__ import annotations

import math
from typing import SupportsIndex

from tcfock.errors import UnsupportedError
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observable


@observable(-2)
def current(state: StateLike, *, species: SupportsIndex | None = None) -> float:
    """Return the particles that pass a point of the ring in unit time, towards larger x.

    It is Σ ⟨Ψ|p − 2π flux/L|Ψ⟩/(m L), the average over the ring. In an eigenstate it is the same at
    every point, and equals −(dE/d flux)/2π.

    Args:
        state: A state, or a result, which stands for its lowest.
        species: The index of a species; by default all count.

    Raises:
        UnsupportedError: If the gas is not on a ring, or the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    wanted = (
        range(len(state.gas.species))
        if species is None
        else [arguments.one_species(state, species)]
    )
    if not state.basis.periodic:
        raise UnsupportedError(
            f"A current flows round a ring, and {state.basis!r} is on a line. Use PlaneWave, or "
            "`momentum_distribution` for the motion on a line."
        )
    return math.fsum(state.current(s) for s in wanted if state.gas.species[s].count)

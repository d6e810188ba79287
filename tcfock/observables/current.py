"""The current round a ring."""

from __future__ import annotations

import math
from typing import SupportsIndex

import numpy as np

from tcfock.errors import UnsupportedError
from tcfock.observables import _arguments
from tcfock.observables._arguments import StateLike, per_state
from tcfock.observables._trust import doubted
from tcfock.observables.densities import orbital_matrices
from tcfock.orbitals.particle import momentum, vector_potential
from tcfock.results import State


@per_state
def _currents(state: State) -> list[float]:
    """Return each species' current in exp(PτP) Φ.

    The tails that the basis lacks, of cusps and of kinks, carry as much one way as the other.
    """
    frame, found = state.frame, []
    for s, one in enumerate(frame.gas.species):
        p = frame.rotate(s, momentum(frame.basis, one.mass))
        total = (p * orbital_matrices(state)[s]).sum().real
        total -= one.count * vector_potential(frame.gas, frame.basis, s)
        found.append(float(total / (one.mass * np.ptp(frame.basis.interval(one.mass)))))
    return found


@doubted(lambda state: -2)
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
    state = _arguments.physical_state(state, listed=_arguments.LARGE)
    index = None if species is None else _arguments.one_species(state, species)
    if not state.frame.basis.periodic:
        raise UnsupportedError(
            f"A current flows round a ring, and {state.frame.basis!r} is on a line. Use PlaneWave, "
            "or `momentum_distribution` for the motion on a line."
        )
    return math.fsum(_currents(state)) if index is None else _currents(state)[index]

"""How the energy changes with the couplings: dE/dg and Tan's contact."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement

from tcfock.observables import arguments
from tcfock.observables.arguments import SpeciesPair, StateLike
from tcfock.observables.reliability import observable
from tcfock.states.base import ManyBodyState


def _pairs(state: ManyBodyState, species: SpeciesPair | None) -> list[tuple[int, int]]:
    """Return those of the given pairs of species, or of all, whose particles can meet."""
    pairs = list(combinations_with_replacement(range(len(state.gas.species)), 2))
    if species is not None:
        a, b = sorted(arguments.two_species(state, species))
        pairs = [(a, b)]
    return [pair for pair in pairs if state.gas.can_meet(*pair)]


@observable(-1)
def energy_slope(state: StateLike, *, species: SpeciesPair | None = None) -> float:
    """Return dE/dg, which is Σ ⟨δ(x_i − x_j)⟩ over the pairs of particles that have this coupling.

    It is the slope of the energy in the state's own basis, and converges as that energy does.

    Args:
        state: A state, or a result, which stands for its lowest.
        species: The indices (a, b) of the coupling; g[a][b] and g[b][a] are one. By default all
            couplings move together.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    return math.fsum(state.energy_slope(a, b) for a, b in _pairs(state, species))


@observable(-3)
def contact(state: StateLike, *, species: SpeciesPair | None = None) -> float:
    """Return Tan's contact C_ab = (2 μ g)² dE/dg, or twice that within one species of bosons.

    The momentum distribution of species a tends to Σ_b C_ab/(L k⁴) on a ring, and to
    Σ_b C_ab/(2π k⁴) on a line. With unit masses C is g² dE/dg for spin-½ fermions and 2 g² dE/dg
    for bosons. It stays finite at g = ∞.

    Args:
        state: A state, or a result, which stands for its lowest.
        species: The indices (a, b). By default it is the sum over all a ≤ b.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    return math.fsum(
        state.contact(a, b) for a, b in _pairs(state, species) if state.gas.coupling(a, b)
    )

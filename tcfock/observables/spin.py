"""The total spin of two like species."""

from __future__ import annotations

import math

from tcfock.errors import ObservableWarning, UnsupportedError
from tcfock.fock import spin
from tcfock.model import spins
from tcfock.observables import _arguments
from tcfock.observables._arguments import SpeciesPair, StateLike
from tcfock.observables._factor import dressed
from tcfock.observables._marked import Marked
from tcfock.runtime import memory, notices
from tcfock.runtime.parallel import serial_blas
from tcfock.sectors import Spin

_SHARP, _NEARLY_SHARP = 1e-6, 0.05
"""The weight that other spins may have: in an eigenvector, and in the basis's image of Ψ."""


def total_spin(state: StateLike, *, species: SpeciesPair = (0, 1)) -> float:
    """Return the total spin S of two like species, taken as the two states of a spin ½.

    It is that of the physical state Ψ, also with a correlation factor, and a multiple of ½.

    Args:
        state: A state, or a result, which stands for its lowest.
        species: The indices of the two species.

    Raises:
        UnsupportedError: If the species are not alike.

    Warns:
        ObservableWarning: If the state is a mixture of spins, as one of a degenerate level may be.
            The value is then the S for which ⟨S²⟩ = S(S + 1).
    """
    state = _arguments.physical_state(state)
    gas, pair = state.frame.gas, Spin(0, species=species).species
    spins.require_species(gas, pair)
    if reason := spins.unlike(gas, *pair):
        raise UnsupportedError(f"The state has no total spin: {reason}")
    if state.symmetry and (known := state.symmetry.part(Spin)) and known.species == pair:
        return known.S
    values = spins.allowed(gas, pair)
    if len(values) == 1:
        return values[0]
    if pair not in spins.like_pairs(state.frame):
        raise UnsupportedError(
            f"The state has no total spin: a one-body term tells species {pair[0]} and {pair[1]} "
            "apart. Give both the same one."
        )
    size = len(state.vector)
    memory.require((100 + 8 * gas.particles) * size, f"The spin of {size:,} states")
    with serial_blas():
        physical = dressed(state, Marked.of(state))[0]
        mean, variance = spin.measure(physical.space, physical.vector, *pair)
    S = min(values, key=lambda value: abs(value * (value + 1) - mean * (mean + 1)))
    spread = variance + (S * (S + 1) - mean * (mean + 1)) ** 2
    # The nearest other spin is this far off in S², which bounds the weight of them all.
    step = 2 * S if values[0] < S else 2 * S + 2
    exact = state.hamiltonian.correlation_factor is None
    if spread <= (_SHARP if exact else _NEARLY_SHARP) * step**2:
        return S
    message = (
        f"`total_spin` is not sharp: S² has the spread {math.sqrt(variance):.2g}. Levels of "
        "different spin have mixed, or the interactions do not conserve it. Solve in a `Spin` "
        "sector, with TMatrix or Renormalized, or use more modes."
    )
    notices.warn(ObservableWarning(message), stacklevel=2)
    return mean

"""The physical wave function at given positions."""

from __future__ import annotations

from numpy.typing import ArrayLike

from tcfock._types import Array
from tcfock.errors import InputError
from tcfock.observables import arguments, reach
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observable


@observable(lambda state: -state.gas.particles / 2)
def wave_function(state: StateLike, positions: ArrayLike) -> Array:
    """Return Ψ = exp(τ) Φ, cusps included, with ∫ |Ψ|² dx₁ … dx_N = 1.

    It is symmetric or antisymmetric within each species, and its overall phase is arbitrary.
    With `TMatrix` it is Φ plus each pair's part outside the basis. With that or a correlation
    factor, and more than two particles, the norm has an error that falls as that of the energy.

    Args:
        state: A state, or a result, which stands for its lowest.
        positions: An array [..., N]: the particles of the first species, then the second's, ….

    Returns:
        The values, of shape [...]; real if all are.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = arguments.physical_state(state)
    given, gas = arguments.numbers(positions, "positions"), state.gas
    if given.shape[-1:] != (gas.particles,):
        raise InputError(
            f"positions has the shape {given.shape}, but its last axis must hold the "
            f"{gas.particles} particles, species after species."
        )
    rows = given.reshape(-1, gas.particles)
    species = [s for s, one in enumerate(gas.species) for _ in range(one.count)]
    reach.note_positions(state, zip(species, rows.T, strict=True))
    values = state.wave_function(rows)
    return arguments.real_if_close(values.reshape(given.shape[:-1]))

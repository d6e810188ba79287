"""The checks of arguments that all functions of a state share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError, UnsupportedError
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.results import Extrapolation, Result
from tcfock.runtime import memory
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import State, diagonalised, has_complex_energy
from tcfock.states.fourier import normalisation
from tcfock.states.parts import embedded
from tcfock.support import checks

StateLike: TypeAlias = ManyBodyState | Result[ManyBodyState] | Extrapolation[ManyBodyState]
SpeciesPair: TypeAlias = Sequence[SupportsIndex]
_LITTLE_MEMORY = 10**7
"""Arguments of fewer bytes are always taken, whatever limit was set for the states."""


def given_state(state: StateLike) -> ManyBodyState:
    """Return the state that an argument stands for."""
    if isinstance(state, Result):
        return state.states[0]
    if isinstance(state, Extrapolation):
        return state.state
    if not isinstance(state, ManyBodyState):
        raise InputError(
            f"state must be what solve or converge returns, or one of its states, not {state!r}."
        )
    return state


def physical_state(state: StateLike) -> ManyBodyState:
    """Return the state that an argument stands for, unless its energy is plainly complex."""
    state = given_state(state)
    if isinstance(state, State) and has_complex_energy(state):
        raise UnsupportedError(
            f"The energy {state.eigenvalue:.9g} is complex, so this vector stands for no physical "
            "state. Use more modes, the default factor, or Renormalized."
        )
    return state


def diagonalised_state(state: StateLike, name: str) -> State:
    """Return the `State` that an argument stands for; refuse other classes on behalf of `name`."""
    return diagonalised(given_state(state), name)


def whole_sector_state(state: StateLike, name: str) -> State:
    """Return a physical `State` with a vector over its whole sector, or refuse as `name`."""
    return embedded(diagonalised_state(physical_state(state), name))


def require_same_particles(first: Gas, second: Gas, names: str) -> None:
    """Refuse gases that differ in their counts or statistics."""
    kinds = [[(one.count, one.fermionic) for one in gas.species] for gas in (first, second)]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"{names} have different particles: {list(first.species)} and {list(second.species)}. "
            "Give both the same particles: equal counts and statistics, in the same order."
        )


def require_comparable(first: Hamiltonian, second: Hamiltonian, names: str) -> None:
    """Refuse two problems whose states have no overlap: other particles, or another ring."""
    require_same_particles(first.gas, second.gas, names)
    if first.basis.periodic and second.basis.periodic:
        one, other = (normalisation(H.basis, H.gas.species[0].mass) for H in (first, second))
        if abs(one - other) > 1e-12 * one:
            raise InputError(
                f"States on rings of the lengths {one:.12g} and {other:.12g} have no overlap. Use "
                "one length."
            )


def one_species(state: ManyBodyState, species: SupportsIndex) -> int:
    """Return the index of a species of the state's gas."""
    size = len(state.gas.species)
    if not isinstance(species, SupportsIndex):
        raise InputError(
            f"species must be one integer from 0 to {size - 1} here, not {species!r}. For several "
            "species, make one call for each."
        )
    index = checks.integer(species, "species", minimum=0)
    if index >= size:
        raise InputError(f"species is {index}, but the gas has only species 0 to {size - 1}.")
    return index


def two_species(state: ManyBodyState, species: SpeciesPair) -> tuple[int, int]:
    """Return the indices of a pair of species of the state's gas."""
    given = list(species) if isinstance(species, Iterable) else []
    if len(given) != 2:
        raise InputError(f"species must be a pair of indices, such as (0, 1), not {species!r}.")
    return one_species(state, given[0]), one_species(state, given[1])


def require_room(each: int, count: int, name: str) -> None:
    """Refuse `count` values of an argument, if `each` bytes for every one are too much."""
    if each * count > _LITTLE_MEMORY:
        what = f"{count:,} values of {name}"
        memory.require(each * count, what, remedy="Ask for fewer at a time")


def numbers(values: ArrayLike, name: str) -> FloatArray:
    """Return positions or momenta as an array of finite floats."""
    if isinstance(values, range):
        require_room(48, (values.stop - values.start) // values.step, name)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    require_room(9, array.size, name)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite real numbers, or an array of them: {values!r}.")
    return array.astype(float)


def two_positions(x: ArrayLike, y: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return x and y, broadcast to one shape."""
    first, second = numbers(x, "x"), numbers(y, "y")
    try:
        first, second = np.broadcast_arrays(first, second)
    except ValueError:
        raise InputError(
            f"x of shape {first.shape} and y of shape {second.shape} do not broadcast; for a "
            "table of all pairs give x[:, None] and y."
        ) from None
    return first, second


def wave_numbers(state: ManyBodyState, k: ArrayLike) -> FloatArray:
    """Return wave numbers as an array; on a ring, refuse any that it does not have."""
    given = numbers(k, "k")
    if not state.basis.periodic:
        return given
    step = 2 * np.pi / normalisation(state.basis, state.gas.species[0].mass)
    n = np.round(given / step)
    wrong = abs(given / step - n) > 1e-6 + 1e-12 * abs(n)
    if wrong.any():
        raise InputError(
            f"k = {given[wrong][0]:.9g} is no momentum of this ring; give whole multiples of "
            f"2π/L = {step:.9g}."
        )
    return np.asarray(step * n)


def real_if_close(values: Array) -> Array:
    """Drop an imaginary part that is no more than an eigensolver's noise."""
    if abs(values.imag).max(initial=0) <= 1e-8 * abs(values.real).max(initial=0):
        return values.real.copy()
    return values

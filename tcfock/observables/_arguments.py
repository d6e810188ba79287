"""The checks that all observables share, and their cache."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import Decimal
from typing import Concatenate, ParamSpec, SupportsIndex, TypeAlias, TypeVar, cast
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError, TooLargeError, UnsupportedError
from tcfock.fock import counting
from tcfock.model.sizes import TYPICAL_BYTES
from tcfock.results import Extrapolation, Result, State
from tcfock.runtime import memory
from tcfock.runtime.parallel import serial_blas
from tcfock.sparse.states import columns_of
from tcfock.states.base import ManyBodyState
from tcfock.support import checks

StateLike: TypeAlias = ManyBodyState | Result | Extrapolation
SpeciesPair: TypeAlias = Sequence[SupportsIndex]

_P = ParamSpec("_P")
_T = TypeVar("_T")
LARGE = 50_000
"""Up to this size a whole sector is the more accurate way, and about as fast."""


def per_state(
    function: Callable[Concatenate[State, _P], _T],
) -> Callable[Concatenate[State, _P], _T]:
    """Keep a function's answers for as long as the state lives. They must not refer to it."""
    known: WeakKeyDictionary[State, dict[Hashable, _T]] = WeakKeyDictionary()

    @functools.wraps(function)
    def cached(state: State, /, *args: _P.args, **options: _P.kwargs) -> _T:
        answers, key = known.setdefault(state, {}), (args, tuple(options.items()))
        if key not in answers:
            with serial_blas():
                answers[key] = function(state, *args, **options)
        return answers[key]

    return cached


def given_state(state: StateLike) -> State:
    """Return the state that an argument stands for."""
    if isinstance(state, Result):
        return state.states[0]
    if isinstance(state, Extrapolation):
        return state.state
    if not isinstance(state, State):
        raise InputError(
            f"state must be what solve or converge returns, or one of its states, not {state!r}."
        )
    return state


def _full_size(state: State) -> int:
    return counting.dimension(state.frame.layout, state.frame.label(state.sector))


@per_state
def _embedded(state: State) -> State:
    assert state.kept is not None
    size, layout = _full_size(state), state.frame.layout
    if size > 10**15 or TYPICAL_BYTES * size > memory.limit():
        raise TooLargeError(
            f"This needs all {Decimal(size):.3g} states of the sector; {state.kept.space!r} has "
            f"kept {len(state.vector):,}. That would take {memory.in_words(TYPICAL_BYTES * size)} "
            "of memory. Use fewer modes, or give `converge` a Hamiltonian, which keeps all states. "
            "density, pair_correlation, contact and the phi_ functions need only the kept ones."
        )
    space = state.space()
    ranked = zip(space.strings, columns_of(layout), strict=True)
    labels, ranks = zip(*(one.rank(state.kept.states[:, at]) for one, at in ranked), strict=True)
    vector = np.zeros(size, state.vector.dtype)
    vector[space.index(labels, ranks)] = state.vector
    found = state.evidence
    if found is not None and found.coarser is not None:
        coarser, *rivals = (embedded(cast(State, one)) for one in (found.coarser, *found.rivals))
        found = attrs.evolve(found, coarser=coarser, rivals=tuple(rivals))
    return attrs.evolve(state, vector=vector, kept=None, evidence=found)


def embedded(state: State) -> State:
    """Return a state with a vector over all the states of its sector, or refuse their number."""
    return state if state.kept is None else _embedded(state)


def any_state(state: StateLike, listed: float = math.inf) -> State:
    """Return the state that an argument stands for, with a vector over its whole sector.

    In a sector of more than `listed` states, the vector of a `Space` is left as it is.
    """
    state = given_state(state)
    return state if state.kept and _full_size(state) > listed else embedded(state)


def physical_state(state: StateLike, listed: float = math.inf) -> State:
    """Do as `any_state`, unless the energy is plainly complex.

    A slight imaginary part is a basis error like any other, and complex orbitals always give one.
    """
    state = any_state(state, listed)
    frame = state.frame
    present = [one.count > 0 for one in frame.gas.species]
    spacing = np.ptp(np.sort(frame.energies[present])[:, :3], axis=1).max()
    if abs(state.eigenvalue.imag) > 1e-3 * spacing:
        raise UnsupportedError(
            f"The energy {state.eigenvalue:.9g} is complex, so this vector stands for no physical "
            "state. Use more modes, the default factor, or Renormalized."
        )
    return state


def one_species(state: State, species: SupportsIndex) -> int:
    """Return the index of a species of the state's gas."""
    size = len(state.frame.gas.species)
    if not isinstance(species, SupportsIndex):
        raise InputError(
            f"species must be one integer from 0 to {size - 1} here, not {species!r}. For several "
            "species, make one call for each."
        )
    index = checks.integer(species, "species", minimum=0)
    if index >= size:
        raise InputError(f"species is {index}, but the gas has only species 0 to {size - 1}.")
    return index


def two_species(state: State, species: SpeciesPair) -> tuple[int, int]:
    """Return the indices of a pair of species of the state's gas."""
    given = list(species) if isinstance(species, Iterable) else []
    if len(given) != 2:
        raise InputError(f"species must be a pair of indices, such as (0, 1), not {species!r}.")
    return one_species(state, given[0]), one_species(state, given[1])


def numbers(values: ArrayLike, name: str) -> FloatArray:
    """Return positions or momenta as an array of finite floats."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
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


def runs(count: int, cost: float) -> list[slice]:
    """Split `count` points, each of which needs `cost` numbers, into runs that stay small."""
    step = max(1, int(3e5 / max(cost, 1)))
    return [slice(start, start + step) for start in range(0, count, step)]


def real_if_close(values: Array) -> Array:
    """Drop an imaginary part that is no more than an eigensolver's noise."""
    if abs(values.imag).max(initial=0) <= 1e-8 * abs(values.real).max(initial=0):
        return values.real.copy()
    return values

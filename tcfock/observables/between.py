"""Overlaps, matrix elements and expectation values of physical states.

A diagonalised state's Ψ is taken within its own basis, where it is normalised. The weight that this
leaves out lies in the cusps, and falls as 1/k_max³.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import SupportsIndex, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError, UnsupportedError
from tcfock.observables import arguments, reach
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observing, warn_if_unreliable
from tcfock.runtime import memory
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import frame_of
from tcfock.support.evaluation import evaluated
from tcfock.support.fields import same

_Function: TypeAlias = Callable[[FloatArray], Array]
_Measure: TypeAlias = Callable[[ManyBodyState, ManyBodyState], complex]


def _on_arrays(f: Callable[..., object]) -> _Function:
    """Wrap a user's function, which may take arrays or only single numbers."""
    if not callable(f):
        raise InputError(f"f must be a function of position, such as lambda x: x**2, not {f!r}.")

    def values(x: FloatArray) -> Array:
        given = evaluated(f, x, "f")
        if not np.isfinite(given).all():
            raise InputError("f gives inf or NaN; it must be finite wherever the orbitals reach.")
        return given

    return values


def _typical_size(state: ManyBodyState, f: _Function, species: int) -> float:
    """Return Σ ⟨|f|⟩ without interaction, against which the error of a matrix element counts."""
    frame, count = frame_of(state), state.gas.species[species].count
    x, weights = frame.grid(species)
    mean = weights * frame.free_density(species, x) @ np.abs(f(x)) if count else 0.0
    return float(count * mean) or 1.0


def _between(
    name: str,
    a: ManyBodyState,
    b: ManyBodyState,
    forward: _Measure,
    adjoint: _Measure,
    size: Callable[[], float],
) -> complex:
    """Return `forward(a, b)`, or if that is refused, the conjugate of `adjoint(b, a)`."""

    def measure(bra: ManyBodyState, ket: ManyBodyState) -> complex:
        try:
            return complex(forward(bra, ket))
        except UnsupportedError:
            if type(bra) is type(ket):
                raise
        return complex(adjoint(ket, bra)).conjugate()

    arguments.require_comparable(a.hamiltonian, b.hamiltonian, "The two states")
    with memory.explained():
        value = measure(a, b)
        if a is b:
            warn_if_unreliable(name, a, lambda one: value if one is a else measure(one, one), size)
        else:
            warn_if_unreliable(name, a, lambda one: value if one is a else measure(one, b), size)
            warn_if_unreliable(name, b, lambda one: value if one is b else measure(a, one), size)
    return value


def overlap(a: StateLike, b: StateLike) -> complex:
    """Return ⟨Ψ_a|Ψ_b⟩ of two normalised physical states.

    They may differ in Hamiltonian, coupling, potential, masses, basis and sector. An eigenstate's
    phase is arbitrary, so take `abs` for a residue, and in `observe`.

    Args:
        a: A state, or a result, which stands for its lowest.
        b: Another, of the same counts and statistics.

    Raises:
        InputError: If their particles differ, or the lengths of their rings.
        TooLargeError: If their orbitals differ, and the whole space does not fit into memory.
        UnsupportedError: If neither state's class can compute it.
    """

    def measure(bra: ManyBodyState, ket: ManyBodyState) -> complex:
        return bra.overlap(ket)

    with observing():
        first, second = arguments.physical_state(a), arguments.physical_state(b)
        return _between("overlap", first, second, measure, measure, lambda: 1.0)


def matrix_element(
    a: StateLike,
    f: Callable[[FloatArray], ArrayLike] | Callable[[float], complex],
    b: StateLike,
    *,
    species: SupportsIndex = 0,
) -> complex:
    """Return ⟨Ψ_a|Σ_i f(x_i)|Ψ_b⟩, summed over the particles of one species.

    The states may differ as for `overlap`, and the same errors are raised.

    Args:
        a: A state, or a result, which stands for its lowest.
        f: A real or complex function of position, which may have steps and kinks. On a ring x
            runs from −L/2 to L/2.
        b: Another state, of the same counts and statistics.
        species: The index of the species.
    """
    with observing():
        first, second = arguments.physical_state(a), arguments.physical_state(b)
        index, values = arguments.one_species(first, species), _on_arrays(f)
        present = first.gas.species[index].count
        if present and same(first.basis, second.basis):
            reach.note_function(second, values, index)

        def element(g: _Function) -> _Measure:
            return lambda bra, ket: bra.matrix_element(g, ket, index) if present else 0j

        measures = element(values), element(lambda x: values(x).conj())
        size = partial(_typical_size, first, values, index)
        return _between("matrix_element", first, second, *measures, size)


def expectation(
    state: StateLike,
    f: Callable[[FloatArray], ArrayLike] | Callable[[float], complex],
    *,
    species: SupportsIndex = 0,
) -> float:
    """Return ⟨Ψ|Σ_i f(x_i)|Ψ⟩, summed over the particles of one species; complex if f is.

    Args:
        state: A state, or a result, which stands for its lowest.
        f: A function of position, as for `matrix_element`.
        species: The index of the species.

    Warns:
        ObservableWarning: If a change of g in `evolve` has produced fast pairs that reach the edge
            of the basis, and the value depends on them.
    """
    with observing():
        own = arguments.physical_state(state)
        index, values = arguments.one_species(own, species), _on_arrays(f)
        real = not np.iscomplexobj(values(own.quadrature(index)[0]))
        if not own.gas.species[index].count:
            return 0.0
        reach.note_function(own, values, index)

        def mean(one: ManyBodyState, same: ManyBodyState) -> complex:
            return one.expectation(values, index)

        size = partial(_typical_size, own, values, index)
        value = _between("expectation", own, own, mean, mean, size)
        return value.real if real else cast(float, value)

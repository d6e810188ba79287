"""Natural orbitals, the eigenfunctions of the one-body density matrix, and their occupations."""

from __future__ import annotations

import inspect
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError, UnsupportedError
from tcfock.fock.layout import MOMENTUM
from tcfock.observables import _arguments, _fourier
from tcfock.observables._arguments import StateLike, per_state
from tcfock.observables._factor import dressed
from tcfock.observables._marked import Marked
from tcfock.observables._restored import Restored
from tcfock.observables._trust import doubted
from tcfock.observables.one_body import momentum_distribution
from tcfock.orbitals.frame import drop_imaginary
from tcfock.results import State
from tcfock.runtime import memory
from tcfock.support import checks

_TIE = 1e-7
"""Plane waves whose occupations differ by less than this part of them are ordered by k."""
_OFF_CENTRE = 0.37
"""Orbitals are positive so many standard deviations from the cloud's centre, where no symmetry
puts a node."""


def _plane_waves(state: State, species: int, count: int) -> tuple[FloatArray, FloatArray]:
    """Return the largest occupations on a ring that conserves momentum, and their wave numbers."""
    momenta = state.frame.basis.momenta
    assert momenta is not None
    memory.require(200 * count, f"{count:,} occupations")
    n = np.arange(momenta[0] - count, momenta[-1] + count + 1)
    k = 2 * np.pi / _fourier.measure(state.frame) * n
    # The caller judges its own doubts, so those of n(k) are passed over.
    values = inspect.unwrap(momentum_distribution)(state, k, species=species)
    order = np.argsort(-values)
    steps = -np.diff(values[order]) > _TIE * values[order[:-1]] + 1e-14
    order = order[np.lexsort((-n[order], abs(n[order]), np.append(0, np.cumsum(steps))))]
    return np.sort(values)[::-1][:count], k[order[:count]]


@per_state
def _natural(state: State, species: int) -> tuple[FloatArray, Array]:
    """Return the occupations, largest first, and the orbitals as columns in the frame's."""
    frame = state.frame
    matrix = dressed(state, Marked.of(state))[0].orbital_matrix(species)
    x, weights = frame.grid(species)
    values = frame.values(species, x)
    if restored := Restored(state, species):
        here, there = np.broadcast_arrays(x[:, None], x)
        table = restored.matrix(values.conj() @ matrix @ values.T, here, there)
        weighted = weights[:, None] * values
        matrix = drop_imaginary(weighted.T @ table @ weighted.conj())
    occupations, vectors = np.linalg.eigh(matrix.T)
    occupations, vectors = occupations[::-1].clip(0), vectors[:, ::-1]
    if occupations.any():
        cloud = weights * (abs(values @ vectors) ** 2 @ occupations) / occupations.sum()
        start, stop = frame.basis.interval(frame.gas.species[species].mass)
        centre = cloud @ x
        place = centre + _OFF_CENTRE * np.sqrt(cloud @ (x - centre) ** 2)
        if frame.basis.periodic:  # moments on a ring depend on its grid
            place = (start + stop) / 2 + _OFF_CENTRE**3 * (stop - start)
        there = (frame.values(species, np.array([place])) @ vectors)[0]
        vectors = vectors * np.divide(abs(there), there, out=np.ones_like(there), where=there != 0)
    return occupations, vectors


@doubted(lambda state: 0)
def natural_occupations(
    state: StateLike, *, count: SupportsIndex = 10, species: SupportsIndex = 0
) -> FloatArray:
    """Return the largest eigenvalues of the one-body density matrix of Ψ, in descending order.

    All of them add up to the species' count. If the basis has fewer orbitals than `count`, the
    rest are zero; on a ring that conserves momentum they are `momentum_distribution`, sorted.

    Args:
        state: A state, or a result, which stands for its lowest.
        count: How many.
        species: The index of the species.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = _arguments.physical_state(state)
    index, size = _arguments.one_species(state, species), checks.integer(count, "count", minimum=1)
    if state.frame.mask == MOMENTUM:
        return _plane_waves(state, index, size)[0]
    values = _natural(state, index)[0][:size]
    return np.pad(values, (0, size - len(values)))


@doubted(lambda state: -0.5)
def natural_orbitals(
    state: StateLike, x: ArrayLike, *, count: SupportsIndex = 3, species: SupportsIndex = 0
) -> Array:
    """Return the most occupied natural orbitals φ_i, with ⟨ψ†(x) ψ(y)⟩ = Σ n_i φ_i*(x) φ_i(y).

    They are orthonormal, and in the order of `natural_occupations`. Their phases are the same in
    every basis. Those of equal occupation may be any combination of each other, but on a ring
    that conserves momentum all are plane waves.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        count: How many.
        species: The index of the species.

    Returns:
        The values, with the axes of `x` and then one for the orbitals; real if all are.

    Raises:
        UnsupportedError: If the basis has fewer orbitals, or the energy is plainly complex.
    """
    state = _arguments.physical_state(state)
    index, size = _arguments.one_species(state, species), checks.integer(count, "count", minimum=1)
    frame, points = state.frame, _arguments.numbers(x, "x")
    if not frame.gas.species[index].count:
        raise InputError(f"Species {index} has no particles, and so no orbitals; name another.")
    if frame.mask == MOMENTUM:
        k = _plane_waves(state, index, size)[1]
        values = np.exp(1j * np.outer(points, k)) / np.sqrt(_fourier.measure(frame))
    elif size > frame.basis.modes:
        raise UnsupportedError(
            f"{size} natural orbitals were asked for, but the basis has only {frame.basis.modes} "
            "modes. Ask for fewer, or use more modes."
        )
    else:
        values = frame.values(index, points.ravel()) @ _natural(state, index)[1][:, :size]
    return _arguments.real_if_close(values.reshape(*points.shape, size))

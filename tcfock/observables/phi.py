"""One-body observables of the eigenvector Φ itself, without the correlation factor."""

from __future__ import annotations

from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.observables import _arguments, _fourier, _kept, tails
from tcfock.observables._arguments import StateLike, per_state, runs
from tcfock.observables._marked import Marked
from tcfock.results import State


@per_state
def orbital_matrix(state: State, species: int) -> Array:
    """Return ⟨Φ|a†_p a_q|Φ⟩ in the orbitals of the state's frame."""
    if state.kept is not None:
        return _kept.orbital_matrix(state, species, False)
    return Marked.of(state).orbital_matrix(species)


def phi_density_matrix(
    state: StateLike, x: ArrayLike, y: ArrayLike, *, species: SupportsIndex = 0
) -> Array:
    """Return ⟨Φ|ψ†(x) ψ(y)|Φ⟩ of the right eigenvector Φ.

    With a correlation factor this is not physical, and depends on the factor: `density_matrix` is
    that of Ψ.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        y: Positions that broadcast with `x`.
        species: The index of the species.

    Returns:
        The values, real if all are. The trace is the species' count.
    """
    state = _arguments.any_state(state, listed=_arguments.LARGE)
    index, frame = _arguments.one_species(state, species), state.frame
    first, second = _arguments.two_positions(x, y)
    matrix, values = orbital_matrix(state, index), np.empty(first.size, complex)
    for run in runs(first.size, len(matrix)):
        left, right = (frame.values(index, one.flat[run]) for one in (first, second))
        values[run] = (left.conj() @ matrix * right).sum(axis=1)
    return _arguments.real_if_close(values.reshape(first.shape))


def phi_momentum_density(
    state: StateLike, k: ArrayLike, *, species: SupportsIndex = 0
) -> FloatArray:
    """Return ⟨Φ|a†_k a_k|Φ⟩ of the right eigenvector Φ.

    With a correlation factor this is not physical, and falls as k⁻⁶ or k⁻⁸: `momentum_distribution`
    is that of Ψ.

    Args:
        state: A state, or a result, which stands for its lowest.
        k: Wave numbers; on a ring, multiples of 2π/L.
        species: The index of the species.

    Returns:
        On a ring occupations, whose sum is the species' count. On a line a density, whose integral
        over k is that count.
    """
    state = _arguments.any_state(state, listed=_arguments.LARGE)
    index, frame = _arguments.one_species(state, species), state.frame
    wanted, basis = _fourier.momenta(frame, k), frame.basis
    tails.used_by("phi_momentum_density")
    measure = _fourier.measure(frame)
    matrix = orbital_matrix(state, index)
    if basis.momenta is not None:
        if frame.rotations is not None:
            matrix = frame.rotations[index].conj() @ matrix @ frame.rotations[index].T
        n = np.round(wanted * measure / (2 * np.pi))
        return np.asarray(np.interp(n, basis.momenta, matrix.diagonal().real, left=0, right=0))
    waves = _fourier.orbitals(frame, index, wanted.ravel())
    values: FloatArray = (waves.conj() @ matrix * waves).sum(axis=1).real / measure
    return values.reshape(wanted.shape)

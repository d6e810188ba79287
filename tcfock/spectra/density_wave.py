"""The density wave Σ exp(ikx_j) as a map from one sector into others."""

from __future__ import annotations

from typing import final

import numpy as np
from scipy.sparse import csr_array

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import TooLargeError
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.space import FockSpace
from tcfock.operator import SparseMatrix
from tcfock.orbitals.frame import Frame
from tcfock.runtime import memory, remedies
from tcfock.states.diagonalised import State
from tcfock.states.fourier import normalisation
from tcfock.states.product import string_numbers, string_places


def _steps(frame: Frame, k: float) -> int:
    """Return k in units of 2π/L."""
    return round(k * normalisation(frame.basis, frame.gas.species[0].mass) / (2 * np.pi))


def final_spaces(state: State, k: float) -> list[FockSpace]:
    """Return the spaces into which the wave takes a state, leaving out those that are empty."""
    frame, layout = state.frame, state.frame.layout
    span = layout.span(frame.gas.particles)
    moved = frame.label(state.sector) + _steps(frame, k)
    labels = [moved] * (0 <= moved < span) if frame.mask == MOMENTUM else range(span)
    spaces = (FockSpace(layout, label) for label in labels)
    return [space for space in spaces if space.dimension]


def _wave(frame: Frame, species: int, k: float) -> SparseMatrix:
    """Return exp(ikx) between the working orbitals."""
    basis, mass = frame.basis, frame.gas.species[species].mass
    if abs(k) > 4 * basis.bandwidth(mass):
        return csr_array(np.zeros((basis.modes,) * 2))
    if frame.mask == MOMENTUM:
        return csr_array(np.eye(basis.modes, k=-_steps(frame, k)))
    x, weights = basis.quadrature(abs(k) + 2 * basis.bandwidth(mass), mass)
    values = frame.values(species, x)
    return csr_array((values.conj().T * (weights * np.exp(1j * k * x))) @ values)


def _removals(space: FockSpace, species: int) -> tuple[IntArray, IntArray, FloatArray]:
    """Remove each particle in turn; return the index of the rest, the orbital and the factor.

    Each array is [particle, state]. The n bosons of one orbital each get 1/√n, so √n together.
    """
    strings, listed = space.strings[species], space.listings[species]
    others, most = np.zeros(space.dimension, np.int64), int(strings.sizes(strings.count - 1).sum())
    for s, (own, numbers) in enumerate(zip(space.strings, string_places(space), strict=True)):
        if s != species:
            others += most * numbers
            most *= int(own.sizes(own.count).sum())
            if most >= 2**62:
                remedy = remedies.current().basis
                raise TooLargeError(f"{most:,} states are too many to number. {remedy}.")
    ids, places = space.string_ids(species), range(strings.count)
    rests = np.array([string_numbers(strings, np.delete(listed, n, axis=1)) for n in places])
    fillings = np.array([(listed == listed[:, n, None]).sum(axis=1) for n in places])
    signs = (-1.0) ** (np.arange(strings.count)[:, None] * strings.fermionic)
    return (
        rests[:, ids] + others,
        listed.T[:, ids].astype(np.int64),
        (signs / fillings**0.5)[:, ids],
    )


@final
class DensityWave:
    """Σ exp(ikx_j) over one species, on vectors in the space of a state."""

    def __init__(self, state: State, species: int, k: float, targets: list[FockSpace]) -> None:
        frame, spaces = state.frame, [state.space(), *targets]
        size = sum(space.dimension for space in spaces)
        needed = 130 * frame.gas.species[species].count * size
        memory.require(needed, f"A density wave among {size:,} states")
        rests, orbitals, self._factors = zip(
            *(_removals(space, species) for space in spaces), strict=True
        )
        known = np.unique(np.concatenate(rests, axis=1))
        self._places = [
            (np.searchsorted(known, rest).ravel(), own.ravel())
            for rest, own in zip(rests, orbitals, strict=True)
        ]
        self._shape, self._wave = (len(known), frame.basis.modes), _wave(frame, species, k)

    def __call__(self, vector: Array) -> tuple[list[Array], float]:
        """Return the image in each target, and the weight that leaves the basis."""
        taken = csr_array(((self._factors[0] * vector).ravel(), self._places[0]), self._shape)
        moved = csr_array(taken @ self._wave.T)
        images = [
            (np.reshape(moved[places], factors.shape) * factors).sum(axis=0)
            for places, factors in zip(self._places[1:], self._factors[1:], strict=True)
        ]
        return images, float(np.linalg.norm(taken.data) ** 2 - np.linalg.norm(moved.data) ** 2)

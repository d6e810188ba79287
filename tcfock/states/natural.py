"""Natural orbitals and their occupations, from a one-body density matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.orbitals.eigenstates import spatial_frame
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.runtime import memory
from tcfock.states.cache import cached
from tcfock.states.fourier import normalisation
from tcfock.states.integration import batches

if TYPE_CHECKING:
    from tcfock.states.base import ManyBodyState

_TIE = 1e-7
"""Plane waves whose occupations differ by less than this fraction are ordered by k."""
_OFF_CENTRE = 0.37
"""Each orbital is made positive at a point this many standard deviations from the cloud's centre,
where no symmetry puts a node."""


@cached
def free_frame(state: ManyBodyState) -> Frame:
    """Return the eigenstates of a single particle in a state's potential and basis."""
    return spatial_frame(state.gas, state.basis)


def projected(frame: Frame, species: int, x: FloatArray, y: FloatArray, weighted: Array) -> Array:
    """Return ⟨a†_p a_q⟩, given ρ(x, y) times the weights of a quadrature rule."""
    matrix: Array = np.zeros((frame.basis.modes,) * 2)
    for part in batches(len(x), len(matrix)):
        left, right = (frame.values(species, one[part]) for one in (x, y))
        matrix = np.asarray(matrix + (left.T * weighted[part]) @ right.conj())
    return drop_imaginary(matrix)


def plane_waves(
    state: ManyBodyState, x: FloatArray, count: int, species: int
) -> tuple[FloatArray, Array]:
    """Return the largest occupations of a state with a momentum, and their waves as [x, wave]."""
    memory.require(200 * count, f"{count:,} occupations", remedy="Ask for a smaller count")
    mass = state.gas.species[species].mass
    length = normalisation(state.basis, mass)
    most = round(state.basis.k_max(mass) * length / (2 * np.pi)) + count
    k = 2 * np.pi / length * np.arange(-most, most + 1.0)
    values = state.momentum_distribution(k, species)
    order = np.argsort(-values)
    steps = -np.diff(values[order]) > _TIE * values[order[:-1]] + 1e-14
    order = order[np.lexsort((-k[order], abs(k[order]), np.append(0, np.cumsum(steps))))]
    waves = np.exp(1j * np.outer(x, k[order[:count]])) / np.sqrt(length)
    return np.sort(values)[::-1][:count], waves


@final
class NaturalOrbitals:
    """The eigenvectors of a matrix ⟨a†_p a_q⟩, with phases that do not depend on the basis."""

    def __init__(self, frame: Frame, matrix: Array, species: int) -> None:
        occupations, vectors = np.linalg.eigh(matrix.T)
        occupations, vectors = occupations[::-1].clip(0), vectors[:, ::-1]
        x, weights = frame.grid(species)
        cloud = abs(frame.values(species, x) @ vectors) ** 2 @ occupations
        cloud *= weights / occupations.sum()
        start, stop = frame.basis.interval(frame.gas.species[species].mass)
        centre = cloud @ x
        place = centre + _OFF_CENTRE * np.sqrt(cloud @ (x - centre) ** 2)
        if frame.basis.periodic:  # moments on a ring would depend on the grid
            place = (start + stop) / 2 + _OFF_CENTRE**3 * (stop - start)
        there = (frame.values(species, np.array([place])) @ vectors)[0]
        phases = np.divide(abs(there), there, out=np.ones_like(there), where=there != 0)
        self._frame, self._species = frame, species
        self._occupations, self._vectors = occupations, vectors * phases

    def __call__(self, x: FloatArray, count: int) -> tuple[FloatArray, Array]:
        """Return up to `count` occupations, largest first, and their orbitals as [x, orbital]."""
        vectors = self._vectors[:, :count]
        values = self._frame.values(self._species, x) @ vectors if len(x) else vectors[:0]
        return self._occupations[:count].copy(), values

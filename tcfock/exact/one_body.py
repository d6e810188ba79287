"""The lowest levels of one particle in any potential, by adaptive finite elements."""

from __future__ import annotations

import math
from typing import final

import attrs
import numpy as np
import scipy.linalg

from tcfock._types import Array, FloatArray
from tcfock.exact.mesh import ORDER, Mesh, shapes, slopes, unit_matrices
from tcfock.exact.sampled_potential import NEGLIGIBLE, SampledPotential, Span
from tcfock.quadrature import Piecewise
from tcfock.runtime import deadline

MOST_CELLS = 220


@final
@attrs.frozen(eq=False)
class Levels:
    """Eigenstates of one particle.

    Attributes:
        energies: The energies, in ascending order.
        kinetic: Their kinetic parts.
        error: An overestimate of the energies' error.
        amplitudes: The wave functions on the mesh's nodes, as [cell, node, level]. With a flux
            they lack the factor `SampledPotential.gauge`.
    """

    energies: FloatArray
    kinetic: FloatArray
    error: float
    mesh: Mesh
    amplitudes: Array

    def values(self, x: FloatArray) -> Array:
        """Return the wave functions as [position, level]; they vanish beyond the mesh."""
        cell, t = self.mesh.locate(x)
        inside = (t >= 0) & (t <= 1)
        return np.asarray(
            (shapes(t * inside)[:, None] @ self.amplitudes[cell])[:, 0] * inside[:, None]
        )


@final
class Elements:
    """The functions on a mesh that vanish at its ends, or on a ring are periodic up to a phase.

    Each is a vector of its values on the nodes.
    """

    def __init__(self, mesh: Mesh, well: SampledPotential, periodic: bool) -> None:
        self._mesh, self._mass, self._size = mesh, well.mass, ORDER * len(mesh.widths)
        self._nodes, self._free = mesh.nodes % self._size, slice(0 if periodic else 1, None)
        twist = np.exp(-2j * np.pi * well.flux) if well.flux else 1.0
        self._phases = np.where(mesh.nodes == self._size, twist, 1.0)

    def _assembled(self, cells: FloatArray) -> Array:
        nodes, phases = self._nodes, self._phases
        matrix = np.zeros((self._size,) * 2, phases.dtype)
        twisted = phases.conj()[:, :, None] * cells * phases[:, None]
        np.add.at(matrix, (nodes[:, :, None], nodes[:, None]), twisted)
        return matrix[self._free, self._free]

    def matrices(self, table: Piecewise) -> tuple[Array, Array]:
        """Return the matrices of p²/2m + V and of the overlap."""
        mesh = self._mesh
        overlaps = unit_matrices()[0] * mesh.widths[:, None, None]
        return self._assembled(mesh.hamiltonians(table, self._mass)), self._assembled(overlaps)

    def at(self, x: FloatArray) -> Array:
        """Return the rows that give a function's values at these positions."""
        cell, t = self._mesh.locate(x)
        rows = np.zeros((len(x), self._size), self._phases.dtype)
        places = np.arange(len(x))[:, None], self._nodes[cell]
        np.add.at(rows, places, shapes(t) * self._phases[cell])
        return rows[:, self._free]

    def amplitudes(self, vectors: Array) -> Array:
        """Return functions, given as columns, as [cell, node, function]."""
        whole = np.zeros((self._size, vectors.shape[1]), vectors.dtype)
        whole[self._free] = vectors
        return np.asarray(whole[self._nodes] * self._phases[..., None])

    def errors(self, amplitudes: Array) -> FloatArray:
        """Return, for each cell, the largest kinetic energy of a function's highest part."""
        _, stiffness, tail = unit_matrices()
        highest = tail @ amplitudes
        energies = highest.conj() * (stiffness / self._mesh.widths[:, None, None] @ highest)
        return np.asarray(energies.real.sum(axis=1).max(axis=1) / (2 * self._mass))


def eigenproblem(
    mesh: Mesh, table: Piecewise, well: SampledPotential, periodic: bool
) -> tuple[Elements, Array, Array, float]:
    """Return the elements, H with its δ functions, the overlap, and an energy below all levels."""
    elements, mass, width = Elements(mesh, well, periodic), well.mass, np.ptp(mesh.edges)
    deltas = well.deltas.within((mesh.edges[0], mesh.edges[-1]), periodic)
    (H, S), points = elements.matrices(table), elements.at(deltas.places)
    least = table(mesh.rule(table)[0].ravel()).min()
    below = least - 1e-9 * abs(least) - (np.pi / width) ** 2 / mass
    below -= deltas.attraction * (mass * deltas.attraction + 2 / width)
    return elements, np.asarray(H + (points.conj().T * deltas.strengths) @ points), S, float(below)


def _on_mesh(
    mesh: Mesh, table: Piecewise, well: SampledPotential, count: int, periodic: bool
) -> tuple[Levels, FloatArray]:
    """Return the levels, and each cell's part of their largest error."""
    elements, H, S, below = eigenproblem(mesh, table, well, periodic)
    deltas = well.deltas.within((mesh.edges[0], mesh.edges[-1]), periodic)
    x, weights = (array.ravel() for array in mesh.rule(table))
    V, points, mass = table(x), elements.at(deltas.places), well.mass
    # The largest eigenvalues of the inverse keep their precision however small a cell is.
    wanted = len(H) - count, len(H) - 1
    vectors = scipy.linalg.eigh(S, H - below * S, subset_by_index=wanted)[1][:, ::-1]
    vectors = vectors / np.sqrt((vectors.conj() * (S @ vectors)).real.sum(axis=0))
    amplitudes = elements.amplitudes(vectors)
    cell, t = mesh.locate(x)
    values, changes = (abs(f(t)[:, None] @ amplitudes[cell])[:, 0] for f in (shapes, slopes))
    kinetic = weights / mesh.widths[cell] ** 2 @ changes**2 / (2 * mass)
    energies = kinetic + (weights * V) @ values**2 + deltas.strengths @ abs(points @ vectors) ** 2
    order, errors = np.argsort(energies), elements.errors(amplitudes)
    found = Levels(energies[order], kinetic[order], errors.sum(), mesh, amplitudes[..., order])
    return found, errors


def _within(
    well: SampledPotential, span: Span, energy: float, count: int, periodic: bool
) -> Levels:
    table = well.table(span)
    mesh = Mesh.first(
        [(well, energy)], [], span, np.append(well.deltas.places, well.corners(table))
    )
    while ORDER * len(mesh.widths) < 2 * count + 2:
        mesh = mesh.refined(mesh.widths, 0)
    if crowded := len(mesh.widths) > max(MOST_CELLS, count):
        mesh = Mesh(np.linspace(*span, max(MOST_CELLS, count)))
    while True:
        deadline.check()
        found, errors = _on_mesh(mesh, table, well, count, periodic)
        if crowded:
            return attrs.evolve(found, error=math.inf)
        target = 1e-10 * max(found.kinetic.max(), 1 / (well.mass * np.ptp(span) ** 2))
        mesh = mesh.refined(errors, target)
        if found.error <= target or len(mesh.widths) > max(MOST_CELLS, count):
            return found


def levels(well: SampledPotential, count: int, periodic: bool = False) -> Levels:
    """Return the lowest levels between walls at the ends of the sampled region, or on a ring."""
    energy = well.energy_of(count)
    while True:
        span = well.ends if periodic else well.span(energy, NEGLIGIBLE)
        found = _within(well, span, energy, count, periodic)
        energy = float(found.energies[-1])
        start, stop = well.span(energy, NEGLIGIBLE - 4)
        if span[0] <= start and stop <= span[1]:
            return found

"""Two particles on a mesh: finite elements in the plane of their positions.

Each cell on the contact line x = y is cut along it into two triangles, so the cusp lies on a border
and the error falls exponentially with the order. A triangle is a square with one side shrunk to a
point. The nodes inside each cell are eliminated, which leaves a sparse system on the borders.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple, final

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from tcfock._types import FloatArray, IntArray
from tcfock.exact.mesh import ORDER, Mesh, shapes, slopes, unit_matrices
from tcfock.quadrature import Piecewise, gauss

_SIDE = ORDER + 1
_BORDER = 4 * ORDER
"""A cell's nodes are numbered with those of its border first."""


@functools.cache
def _square() -> IntArray:
    """Return the place i · side + j of each of a square's nodes."""
    i, j = np.indices((_SIDE, _SIDE))
    return np.argsort(((i % ORDER > 0) & (j % ORDER > 0)).ravel(), kind="stable")


class _Triangle(NamedTuple):
    """One half of a cut cell of width 1, on the points of its quadrature."""

    weights: FloatArray
    places: tuple[FloatArray, ...]
    """The position of each particle."""
    values: FloatArray
    """The shape functions, as [point, node of the cell]."""
    gradients: tuple[FloatArray, ...]
    tails: tuple[FloatArray, ...]
    """The gradients of the highest part."""


@functools.cache
def _triangles() -> tuple[list[_Triangle], IntArray]:
    """Return both halves, and the nodes along the contact line."""
    t, w = gauss(np.array([0.0, 1.0]), ORDER + 6)
    s, eta = np.repeat(t, len(t)), np.tile(t, len(t))
    f, df, kept = shapes(t), slopes(t), np.eye(_SIDE) - unit_matrices()[2]
    across = np.kron(f, df) / s[:, None]
    along = np.kron(df, f) - eta[:, None] * across
    number = np.argsort(_square()).reshape(_SIDE, _SIDE)
    inner = ORDER - 1
    line = np.r_[number[0, 0], _BORDER + np.arange(inner), number[-1, -1]]
    halves = []
    for half, border in enumerate((number, number.T)):
        # The first particle of this half is at s, and the other at s η.
        nodes = np.empty((_SIDE, _SIDE), np.int64)
        nodes[1:-1, 1:-1] = (
            _BORDER + inner * (1 + half * inner) + np.arange(inner**2).reshape(inner, -1)
        )
        nodes[:, 0], nodes[-1], nodes[:, -1], nodes[0] = border[:, 0], border[-1], line, line[0]
        spread = np.eye(_BORDER + inner + 2 * inner**2)[nodes.ravel()]
        highest, turn = spread - np.kron(kept, kept) @ spread, 1 - 2 * half
        halves.append(
            _Triangle(
                np.outer(w * t, w).ravel(),
                (s, s * eta)[::turn],
                np.kron(f, f) @ spread,
                (along @ spread, across @ spread)[::turn],
                (along @ highest, across @ highest)[::turn],
            )
        )
    return halves, line


def _form(rows: FloatArray, weights: FloatArray) -> FloatArray:
    return np.asarray((rows.T * weights[..., None, :]) @ rows)


@functools.cache
def _cut_matrices() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a cut cell's overlap, and for each particle ∫ |∂|² of all and of the highest part."""
    halves = _triangles()[0]
    return (
        np.sum([_form(one.values, one.weights) for one in halves], axis=0),
        np.sum([[_form(d, one.weights) for d in one.gradients] for one in halves], axis=0),
        np.sum([[_form(d, one.weights) for d in one.tails] for one in halves], axis=0),
    )


def _smoothed(mesh: Mesh, table: Piecewise, t: FloatArray) -> FloatArray:
    """Return, as [cell, place], the polynomials that have the potential's moments in each cell."""
    x, weights = mesh.rule(table)
    cell, place = mesh.locate(x)
    degree, series = 2 * ORDER - 1, np.zeros((len(mesh.widths), 2 * ORDER))
    basis = np.polynomial.legendre.legvander(2 * place - 1, degree)
    np.add.at(series, cell[:, 12], ((weights * table(x))[:, None] @ basis)[:, 0])
    series *= (2 * np.arange(degree + 1) + 1) / mesh.widths[:, None]
    return np.asarray(series @ np.polynomial.legendre.legvander(2 * t - 1, degree).T)


class _Cells(NamedTuple):
    """Cells of one kind, with their inner nodes eliminated."""

    nodes: IntArray
    areas: FloatArray
    overlap: FloatArray
    inverse: FloatArray
    response: FloatArray
    """The matrix that takes the values on the border to minus those inside."""


@final
class PairResolvent:
    """The operator (H − shift)⁻¹ of two particles between walls, acting on values at the nodes.

    Raises:
        numpy.linalg.LinAlgError: If `shift` is not below the ground state.
    """

    def __init__(
        self,
        mesh: Mesh,
        tables: Sequence[Piecewise],
        masses: Sequence[float],
        g: float,
        shift: float,
    ) -> None:
        self.mesh, self.masses, count = mesh, masses, len(mesh.widths)
        side, self._pairs = ORDER * count + 1, np.nonzero(1 - np.eye(count))
        grid = (mesh.nodes[:, None, :, None] * side + mesh.nodes[:, None]).reshape(count, count, -1)
        grid = grid[..., _square()[:_BORDER]]
        # Nodes that are held at zero all get the number 0.
        i, j = np.indices((side, side))
        free = (i % (side - 1) > 0) & (j % (side - 1) > 0) & (i % ORDER * (j % ORDER) == 0)
        free &= (i != j) | (g < np.inf)
        number = np.cumsum(free.ravel()) * free.ravel()
        self._borders = self.size = int(number.max()) + 1
        self._cells: list[_Cells] = []
        borders = [
            self._add(number[grid[self._pairs]], *self._squares(tables), shift),
            self._add(number[grid[np.diag_indices(count)]], *self._cut(tables, g), shift),
        ]
        nodes = np.concatenate([one.nodes[:, :_BORDER] for one in self._cells])
        places = np.repeat(nodes, _BORDER, axis=1).ravel(), np.tile(nodes, _BORDER).ravel()
        matrix = csc_array((np.concatenate(borders).ravel(), places))[1:, 1:]
        self._factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        if (self._factors.U.diagonal() <= 0).any():
            raise np.linalg.LinAlgError

    def _squares(self, tables: Sequence[Piecewise]) -> tuple[FloatArray, FloatArray, FloatArray]:
        (a, b), widths, overlap = self._pairs, self.mesh.widths, unit_matrices()[0]
        first, second = map(self.mesh.hamiltonians, tables, self.masses)
        i, j = np.divmod(_square(), _SIDE)
        matrices = (first[:, i[:, None], i] * overlap[j[:, None], j])[a] * widths[b, None, None]
        matrices += (second[:, j[:, None], j] * overlap[i[:, None], i])[b] * widths[a, None, None]
        return matrices, widths[a] * widths[b], overlap[i[:, None], i] * overlap[j[:, None], j]

    def _cut(
        self, tables: Sequence[Piecewise], g: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        (halves, line), (overlap, stiffness, _) = _triangles(), _cut_matrices()
        widths = self.mesh.widths
        matrices = np.tile(
            np.tensordot(0.5 / np.array(self.masses), stiffness, 1), (len(widths), 1, 1)
        )
        for half in halves:
            V = sum(_smoothed(self.mesh, *both) for both in zip(tables, half.places, strict=True))
            own = np.flatnonzero(half.values.any(axis=0))
            weights = widths[:, None] ** 2 * half.weights * V
            matrices[:, own[:, None], own] += _form(half.values[:, own], weights)
        if g < np.inf:
            matrices[:, line[:, None], line] += g * widths[:, None, None] * unit_matrices()[0]
        else:  # a huge penalty holds the contact line at zero
            matrices[:, line[1:-1], line[1:-1]] += 1e20 * abs(matrices).max()
        return matrices, widths**2, overlap

    def _add(
        self,
        border: IntArray,
        matrices: FloatArray,
        areas: FloatArray,
        overlap: FloatArray,
        shift: float,
    ) -> FloatArray:
        """Eliminate the inner nodes of these cells; return what is left on their borders."""
        matrices -= shift * areas[:, None, None] * overlap
        inner, coupling = matrices[:, _BORDER:, _BORDER:], matrices[:, _BORDER:, :_BORDER]
        np.linalg.cholesky(inner)
        inverse = np.asarray(np.linalg.inv(inner), float)
        own = self.size + np.arange(inner[..., 0].size).reshape(inner.shape[:2])
        self.size += own.size
        cells = _Cells(np.hstack([border, own]), areas, overlap, inverse, inverse @ coupling)
        self._cells.append(cells)
        return np.asarray(
            matrices[:, :_BORDER, :_BORDER] - coupling.swapaxes(1, 2) @ cells.response
        )

    def times_overlap(self, values: FloatArray) -> FloatArray:
        """Multiply by the overlap matrix."""
        result = np.zeros(self.size)
        for one in self._cells:
            local = one.areas[:, None] * (values[one.nodes] @ one.overlap)
            result += np.bincount(one.nodes.ravel(), local.ravel(), self.size)
        return result

    def solve(self, source: FloatArray) -> FloatArray:
        """Multiply by the inverse of H − shift."""
        result, reduced = np.zeros(self.size), source[: self._borders].copy()
        for one in self._cells:
            passed = source[one.nodes[:, None, _BORDER:]] @ one.response
            reduced -= np.bincount(one.nodes[:, :_BORDER].ravel(), passed.ravel(), self._borders)
        result[1 : self._borders] = self._factors.solve(reduced[1:])
        for one in self._cells:
            border, inner = one.nodes[:, :_BORDER, None], one.nodes[:, _BORDER:, None]
            result[inner] = one.inverse @ source[inner] - one.response @ result[border]
        return result

    def errors(self, values: FloatArray) -> FloatArray:
        """Return the kinetic energy of a state's highest part, for each cell of the mesh."""
        (overlap, stiffness, tail), widths = unit_matrices(), self.mesh.widths
        squares, cut = (values[one.nodes] for one in self._cells)
        squares = squares[:, np.argsort(_square())].reshape(-1, _SIDE, _SIDE)
        errors = np.zeros(len(widths))
        for axis, (mass, matrix) in enumerate(zip(self.masses, _cut_matrices()[2], strict=True)):
            own, other = self._pairs[axis], self._pairs[1 - axis]
            highest = tail @ (squares.swapaxes(1, 2) if axis else squares)
            energies = (highest * (stiffness @ highest @ overlap)).sum(axis=(1, 2))
            total = np.bincount(own, energies * widths[other] / widths[own], len(widths))
            errors += abs(total + (cut @ matrix * cut).sum(axis=1)) / (2 * mass)
        return errors

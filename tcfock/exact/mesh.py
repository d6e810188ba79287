"""Finite elements of high order along one axis."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from itertools import pairwise
from typing import final

import attrs
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from tcfock._types import FloatArray, IntArray
from tcfock.exact.sampled_potential import SampledPotential, Span
from tcfock.quadrature import Piecewise, cut_at, gauss
from tcfock.support import declared

ORDER = 12
"""The degree of the polynomials in each cell."""


@functools.cache
def _series() -> FloatArray:
    """Return the Legendre series of the polynomials that are 1 on one Lobatto node each."""
    inner = legendre.legroots(legendre.legder(np.eye(ORDER + 1)[-1])).real  # complex from NumPy 2.5
    return np.asarray(np.linalg.inv(legendre.legvander(np.r_[-1, inner, 1], ORDER)), float)


def shapes(t: FloatArray) -> FloatArray:
    """Return those polynomials at places from 0 to 1 within a cell, as [place, node]."""
    return np.asarray(legendre.legvander(2 * t - 1, ORDER) @ _series())


def slopes(t: FloatArray) -> FloatArray:
    """Return their derivatives."""
    return np.asarray(legendre.legvander(2 * t - 1, ORDER - 1) @ legendre.legder(_series()) * 2)


@functools.cache
def unit_matrices() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return ∫ f g and ∫ f′ g′ over a cell of width 1, and the map to a function's highest part.

    That is its part of the highest polynomial degree, which vanishes at the cell's ends. Its energy
    is about the error of elements of one degree less, and so overestimates the actual error.
    """
    t, weights = gauss(np.array([0.0, 1.0]), ORDER + 1)
    highest = np.eye(ORDER + 1)[-1] - np.eye(ORDER + 1)[-3]
    tail = np.outer(np.linalg.solve(_series(), highest), _series()[-1])
    return (shapes(t).T * weights) @ shapes(t), (slopes(t).T * weights) @ slopes(t), tail


@final
@attrs.frozen(eq=False)
class Mesh:
    """Cells between ascending `edges`."""

    edges: FloatArray

    @staticmethod
    def first(
        wells: Sequence[tuple[SampledPotential, float]],
        tables: Sequence[Piecewise],
        span: Span,
        kinks: ArrayLike = (),
    ) -> Mesh:
        """Return cells for particles of these energies, with an edge on each feature and kink."""
        x = np.unique(np.concatenate([well.x[::4] for well, _ in wells]))
        x = cut_at(*span, x)
        need = np.max([np.interp(x, well.x, well.cells(E, span)) for well, E in wells], axis=0)
        count = np.append(0, np.cumsum(need[1:] * np.diff(x)))
        marks = [declared.breakpoints(well.potential, well.mass) for well, _ in wells]
        marks.append(np.asarray(kinks, float))
        fixed = cut_at(*span, np.concatenate([*marks, *(table.features() for table in tables)]))
        fixed = np.append(fixed[:-1][np.diff(fixed) > 1e-7 * np.ptp(span)], span[1])
        fixed[0], at = span[0], np.interp(fixed, x, count)
        between = [
            np.interp(np.linspace(low, high, int(high - low) + 2)[1:-1], count, x)
            for low, high in pairwise(at)
        ]
        return Mesh(np.unique(np.concatenate([fixed, *between])))

    @property
    def widths(self) -> FloatArray:
        """The width of each cell."""
        return np.diff(self.edges)

    @property
    def nodes(self) -> IntArray:
        """The global index of each [cell, node]. Neighbouring cells share one node."""
        return ORDER * np.arange(len(self.widths))[:, None] + np.arange(ORDER + 1)

    def locate(self, x: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the cell of each position, and its place in it."""
        cell = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)
        return cell, (x - self.edges[cell]) / self.widths[cell]

    def rule(self, table: Piecewise) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights, as [panel, node], to integrate a table times two shapes."""
        x, weights = gauss(
            cut_at(self.edges[0], self.edges[-1], np.append(self.edges, table.edges)), 24
        )
        return x.reshape(-1, 24), weights.reshape(-1, 24)

    def hamiltonians(self, table: Piecewise, mass: float) -> FloatArray:
        """Return each cell's matrix of p²/2m + V."""
        x, weights = self.rule(table)
        cell = self.locate(x[:, 12])[0]
        values = shapes((x - self.edges[cell, None]) / self.widths[cell, None])
        matrices = unit_matrices()[1] / (2 * mass * self.widths[:, None, None])
        np.add.at(
            matrices, cell, values.swapaxes(1, 2) @ (values * (weights * table(x))[..., None])
        )
        return matrices

    def refined(self, errors: FloatArray, target: float) -> Mesh:
        """Halve the cells with the largest errors, until those of the rest meet the target."""
        order = np.argsort(errors)
        chosen = order[np.cumsum(errors[order]) > target / 2]
        return Mesh(np.union1d(self.edges, self.edges[chosen] + self.widths[chosen] / 2))

"""Spectral elements: functions that are a polynomial between each two edges."""

from functools import cached_property
from typing import Self, final

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special

import tcfock as tc


def gauss(edges: tc.FloatArray, count: int) -> tuple[tc.FloatArray, tc.FloatArray]:
    """Return Gauss's nodes and weights in each element, as [element, node]."""
    t, w = special.roots_legendre(count)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + t), half * w


def polynomials(t: tc.FloatArray, degree: int, derivative: int = 0) -> tc.FloatArray:
    """Return the Legendre polynomials that are orthonormal for t from 0 to 1, as [..., n]."""
    norms = np.diag(np.sqrt(2 * np.arange(degree + 1.0) + 1))
    series = legendre.legder(norms, derivative, scl=2)
    return np.asarray(legendre.legvander(2 * t - 1, degree - derivative) @ series, float)


def wrapped(basis: tc.Basis, x: tc.FloatArray) -> tc.FloatArray:
    """Return the positions, moved by whole turns into the basis's interval if that is a ring."""
    start, end = basis.interval(1.0)
    outside = basis.periodic & ((x < start) | (end < x))
    return np.where(outside, np.minimum(start + (x - start) % (end - start), end), x)


@final
@attrs.frozen
class Elements(tc.Basis):
    """The continuous functions that are a polynomial of one degree on each element.

    A function is stored as its *coefficients*: those of the orthonormal `polynomials` of the first
    element, then of the second, and so on. So an overlap is a scalar product of coefficients.

    Attributes:
        modes: The number of functions. A ring has the degree times the number of elements, and
            an interval with walls has one less.
        edges: The ends of the elements, in ascending order.
        periodic: Whether the last edge is joined to the first.
        confines: Whether the ends are physical, and not only where the open line was cut.
    """

    modes: int
    edges: tuple[float, ...]
    periodic: bool = False
    confines: bool = True

    @classmethod
    def of_degree(cls, degree: int, edges: tc.FloatArray, like: tc.Basis) -> Self:
        """Return the basis with polynomials of this degree, and the boundaries of another."""
        modes = degree * (len(edges) - 1) - (not like.periodic)
        return cls(modes, tuple(edges.tolist()), like.periodic, like.confines)

    @property
    def degree(self) -> int:
        """The degree of the polynomials."""
        return (self.modes + (not self.periodic)) // len(self.widths)

    @property
    def widths(self) -> tc.FloatArray:
        """The width of each element."""
        return np.diff(self.edges)

    def rule(self, extra: int = 1) -> tuple[tc.FloatArray, tc.FloatArray]:
        """Return nodes and weights, with `extra` more nodes in each element than its degree."""
        x, w = gauss(np.array(self.edges), self.degree + extra)
        return x.ravel(), w.ravel()

    def locate(self, x: tc.FloatArray) -> tc.IntArray:
        """Return the index of the element that holds each position, or is nearest to it."""
        return np.asarray(np.searchsorted(self.edges[1:-1], x, side="right"), np.int64)

    def at(self, x: tc.FloatArray, derivative: int = 0) -> sparse.csr_array:
        """Return the matrix that turns coefficients into values, which are 0 beyond the ends."""
        index, size = self.locate(x), self.degree + 1
        width = self.widths[index]
        t = np.clip((x - np.take(self.edges, index)) / width, 0, 1)
        scale = ((self.edges[0] <= x) & (x <= self.edges[-1])) / width ** (derivative + 0.5)
        values = polynomials(t, self.degree, derivative) * scale[:, None]
        columns = size * index[:, None] + np.arange(size)
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), size * np.arange(len(x) + 1)),
            shape=(len(x), size * len(self.widths)),
        )

    def lobatto(self) -> tuple[tc.FloatArray, tc.FloatArray]:
        """Return nodes [element, node], and the matrices that turn values there into coefficients.

        The nodes include the edges, so a continuous function stays continuous.
        """
        t = (1 + np.r_[-1, special.roots_jacobi(self.degree - 1, 1, 1)[0], 1]) / 2
        nodes = np.outer(self.edges[:-1], 1 - t) + np.outer(self.edges[1:], t)
        inverse = np.linalg.inv(polynomials(t, self.degree))
        return nodes, np.asarray(np.sqrt(self.widths)[:, None, None] * inverse, float)

    def shapes(self) -> tc.FloatArray:
        """Return the coefficients of functions that span the basis, each in one or two elements."""
        count, p = len(self.widths), self.degree
        local = np.eye(p + 1, k=-1) - np.eye(p + 1, k=1)  # P(n + 1) − P(n − 1) is 0 at both edges.
        local[:, [0, p]] = 0
        local[:2, [0, p]] = [[0.5, 0.5], [-0.5, 0.5]]  # These two lines are 1 at one edge.
        local /= np.sqrt(2 * np.arange(p + 1) + 1)[:, None]
        shapes = np.zeros((count, p + 1, count * p + 1))
        for index, width in enumerate(self.widths):
            shapes[index, :, index * p : index * p + p + 1] = np.sqrt(width) * local
        shapes[..., -1] += shapes[..., 0]
        return shapes.reshape(count * (p + 1), -1)[:, 1 : self.modes + 1]

    @cached_property
    def _orthonormal(self) -> tc.FloatArray:
        return np.asarray(np.linalg.qr(self.shapes())[0], float)

    def interval(self, mass: float) -> tuple[float, float]:
        return self.edges[0], self.edges[-1]

    def k_max(self, mass: float) -> float:
        return float(self.degree**2 / self.widths.min())

    def breakpoints(self, mass: float) -> tuple[float, ...]:
        return self.edges[1:-1]

    def orbitals(self, x: tc.FloatArray, mass: float) -> tc.Array:
        return np.asarray(self.at(x) @ self._orthonormal)

    def derivatives(self, x: tc.FloatArray, mass: float) -> tc.Array:
        return np.asarray(self.at(x, 1) @ self._orthonormal)

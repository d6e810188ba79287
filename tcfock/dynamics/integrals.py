"""A few random combinations of the matrix elements of a function, for many functions in a row."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias, final

import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import FloatArray
from tcfock.bases.base import Basis
from tcfock.integrals.orbitals import piece_edges
from tcfock.integrals.potential import Deltas
from tcfock.potentials.base import Potential
from tcfock.quadrature import Piecewise, cut_at, gauss, probes, wave_edges
from tcfock.support import declared

_Function: TypeAlias = Callable[[FloatArray], FloatArray]
COUNT = 32
"""A matrix is represented by this many random combinations of its elements."""
_NODES = -np.cos(np.pi * np.arange(21) / 20)
"""The points of a panel, as `Piecewise` has them."""
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_MOST_PANELS = 8000
"""No more panels than this are kept from one function for the next."""
_FEW = 16
"""If no more panels than this are rough, each is taken to hold a step or a kink."""


def _corners(f: _Function, starts: FloatArray, stops: FloatArray) -> FloatArray:
    """Return close bounds on one step or kink in each panel, far sooner than halving would."""
    rows = np.arange(len(starts))
    for _ in range(6):
        x = np.linspace(starts, stops, 400, axis=1)
        places = abs(np.diff(f(x.ravel()).reshape(x.shape), 2)).argmax(axis=1)
        starts, stops = x[rows, places], x[rows, places + 2]
    return np.append(starts, stops)


@final
class Integrals:
    """Integrates functions of x between pairs of random combinations of one mass's orbitals."""

    def __init__(self, basis: Basis, mass: float) -> None:
        self._basis, self._mass, self.span = basis, mass, basis.interval(mass)
        self._mixing = np.random.default_rng(0).standard_normal((2, basis.modes, COUNT))
        waves = wave_edges(*self.span, 4 * basis.bandwidth(mass))
        cuts = np.concatenate([np.linspace(*self.span, 129), waves, piece_edges(basis, mass)])
        self._step = self.span[0] + 0.5142 * float(np.ptp(self.span))
        cuts = np.append(cuts, self._step)
        self._edges, self._known = cut_at(*self.span, cuts), np.empty((0, 0, 0))
        self._seen = self._x = self._edges

    def _products(self, x: FloatArray) -> FloatArray:
        left, right = self._basis.orbitals(x, self._mass) @ self._mixing
        products = left.conj() * right
        return np.asarray((products.real + products.imag) / math.sqrt(COUNT))

    def _moments(self, starts: FloatArray, stops: FloatArray) -> FloatArray:
        """Return the integrals of Chebyshev polynomials on panels, as [panel, order, element]."""
        count = len(_NODES)
        nodes, weights = gauss(np.array([-1.0, 1.0]), count)
        halves = (stops - starts)[:, None] / 2
        products = self._products((starts[:, None] + halves * (1 + nodes)).ravel())
        rule = chebyshev.chebvander(nodes, count - 1).T * weights
        # A step in the products reveals lattices that are too fine for the orbitals themselves.
        halves = np.where(starts[:, None] < self._step, halves, 1.1 * halves)
        return np.asarray(halves[..., None] * (rule @ products.reshape(-1, count, COUNT)))

    def _search(self, f: _Function, edges: FloatArray, name: str) -> None:
        """Keep the panels of any feature that is thin, or that has been in this place before."""
        table = Piecewise.search(f, edges, name, probes(*self.span))
        thin = len(table.edges) != len(Piecewise.fit(f, edges, name).edges)
        kept = table.edges if thin else np.intersect1d(table.edges, self._seen)
        self._seen = np.union1d(self._seen, table.edges)
        if len(kept) <= _MOST_PANELS:
            self._edges = np.union1d(self._edges, kept)

    def of(self, f: _Function, name: str, search: bool, marks: FloatArray) -> FloatArray:
        """Integrate f, which may have steps at the `marks` and elsewhere.

        With `search`, thin features are sought too, and their panels are kept for later calls.
        """
        if search:
            self._search(f, cut_at(*self.span, np.append(self._edges, marks)), name)
        usual = self._edges
        if len(self._known) != len(usual) - 1:
            self._known = self._moments(usual[:-1], usual[1:])
            self._x = usual[:-1, None] + np.outer(np.diff(usual), (_NODES + 1) / 2)
        values = f(self._x.ravel()).reshape(self._x.shape)
        series, sizes = values @ _TO_SERIES.T, abs(values).max(axis=1)
        errors = abs(series[:, -3:]).max(axis=1) / (sizes + sizes.mean() + 1e-300)
        rough = ~((errors < 1e-14) | (errors * np.diff(usual) < 1e-16 * np.ptp(self.span)))
        if not rough.any() and not len(marks):
            return np.asarray(np.tensordot(series, self._known))
        if 0 < rough.sum() <= _FEW and np.isfinite(values).all():
            marks = np.append(marks, _corners(f, usual[:-1][rough], usual[1:][rough]))
        table = Piecewise.fit(f, np.union1d(usual, marks.clip(*self.span)), name)
        edges, places = table.edges, np.searchsorted(usual, table.edges[:-1], "right") - 1
        new = (usual[places] != edges[:-1]) | (usual[places + 1] != edges[1:])
        series[places[new]] = 0
        moments = self._moments(edges[:-1][new], edges[1:][new])
        refined = np.tensordot(table.series.T[new], moments)
        return np.asarray(np.tensordot(series, self._known) + refined)

    @cached_property
    def _unit_trap(self) -> FloatArray:
        return self.of(lambda x: self._mass * x**2 / 2, "The trap", False, np.empty(0))

    def of_potential(self, V: Potential | None, search: bool) -> FloatArray:
        """Integrate a potential, with its δ functions."""
        if V is None:
            return np.zeros(COUNT)
        if (omega := V.frequency) is not None:
            return omega**2 * self._unit_trap
        marks = declared.breakpoints(V, self._mass)
        total = self.of(lambda x: V(x, self._mass), f"The potential {V!r}", search, marks)
        if len(V.deltas):
            strengths, places = Deltas.of(V).within(self.span, self._basis.periodic)
            total = total + strengths @ self._products(places)
        return total

"""Integration and tabulation of functions with kinks, steps and narrow features."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import eigvalsh_tridiagonal

from tcfock._types import ComplexArray, FloatArray
from tcfock.errors import InputError

_DEGREE = 20
_NODES = 32
_PHASE = 18.0
"""The radians of a wave that a panel of `_NODES` points interpolates to rounding error."""
_MOST_PANELS = 20_000


@functools.lru_cache(maxsize=64)
def _legendre(count: int) -> tuple[FloatArray, FloatArray]:
    n = np.arange(1, count)
    x = np.asarray(eigvalsh_tridiagonal(np.zeros(count), n / np.sqrt(4.0 * n * n - 1)), float)
    for _ in range(2):
        before, value = np.ones(count), x
        for k in range(2, count + 1):
            before, value = value, ((2 * k - 1) * x * value - (k - 1) * before) / k
        slope = count * (before - x * value) / (1 - x * x)
        x = x - value / slope
    weights = 2 / ((1 - x * x) * slope**2)
    return (x - x[::-1]) / 2, (weights + weights[::-1]) / 2


def gauss(edges: FloatArray, count: int = _NODES) -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights of a Gauss–Legendre rule on each panel between `edges`."""
    x, weights = _legendre(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * weights).ravel()


def wave_edges(start: float, stop: float, k: float) -> FloatArray:
    """Return panels that resolve waves up to the wave number k."""
    return np.linspace(start, stop, int(k * (stop - start) / _PHASE) + 4)


def wave_degree(k: float, width: float) -> int:
    """Return the degree of a polynomial that matches waves up to k across `width`."""
    phase = k * width / 2
    return int(phase + 10 * phase ** (1 / 3)) + 24


def _lagrange(count: int, points: FloatArray) -> FloatArray:
    """Return [point, node]: interpolation from `count` Gauss nodes on [−1, 1]."""
    x, weights = _legendre(count)
    distance = points[:, None] - x
    distance[distance == 0] = 1e-200
    terms: FloatArray = np.divide(
        (-1.0) ** np.arange(count) * np.sqrt((1 - x * x) * weights), distance, out=distance
    )
    terms *= 1 / (terms @ np.ones((count, 1)))
    return terms


@final
@attrs.frozen(eq=False)
class Piecewise:
    """A function as one Chebyshev series, `series[:, panel]`, between each two `edges`."""

    edges: FloatArray
    series: FloatArray

    @staticmethod
    def fit(f: Callable[[FloatArray], FloatArray], edges: FloatArray, name: str) -> Piecewise:
        """Halve the panels between `edges` until each matches f to rounding error."""
        x = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
        to_series = np.linalg.inv(chebyshev.chebvander(x, _DEGREE))
        starts, stops, width = edges[:-1], edges[1:], edges[-1] - edges[0]
        kept: list[tuple[FloatArray, FloatArray]] = []
        typical = 0.0
        while len(starts):
            points = (np.outer(1 - x, starts) + np.outer(1 + x, stops)) / 2
            values = np.asarray(f(points.ravel()))
            if values.shape != (points.size,) or np.iscomplexobj(values):
                raise InputError(f"{name} must give one real number for each position.")
            values = values.reshape(points.shape)
            if not np.isfinite(values).all():
                raise InputError(
                    f"{name} is {values[~np.isfinite(values)][0]} at "
                    f"{points[~np.isfinite(values)][0]:.6g}; it must be finite everywhere."
                )
            series = to_series @ values
            typical = typical or float(abs(values).mean())
            size = abs(values).max(axis=0) + typical
            error = abs(series[-3:]).max(axis=0) / np.maximum(size, 1e-300)
            good = (error < 1e-14) | (error * (stops - starts) < 1e-16 * width)
            if len(starts) > _MOST_PANELS:
                if error @ (stops - starts) > 1e-7 * width:
                    raise InputError(f"{name} is too rough to integrate; smooth its noise away.")
                good[:] = True
            kept.append((starts[good], series[:, good]))
            middles = (starts[~good] + stops[~good]) / 2
            starts, stops = np.append(starts[~good], middles), np.append(middles, stops[~good])
        starts = np.concatenate([part[0] for part in kept])
        order = np.argsort(starts, kind="stable")
        series = np.hstack([part[1] for part in kept])
        return Piecewise(np.append(starts[order], edges[-1]), series[:, order])

    def __call__(self, x: FloatArray) -> FloatArray:
        panel = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)
        start, stop = self.edges[panel], self.edges[panel + 1]
        twice = np.clip((4 * x - 2 * (start + stop)) / (stop - start), -2, 2)
        last = before = np.zeros(np.shape(x))
        for row in self.series[:0:-1]:
            last, before = row.take(panel) + twice * last - before, last
        values: FloatArray = self.series[0][panel] + twice / 2 * last - before
        return values

    def integral(self) -> Piecewise:
        """Return the integral from the first edge."""
        series = chebyshev.chebint(self.series, lbnd=-1) * np.diff(self.edges) / 2
        totals = series.sum(axis=0)
        series[0] += np.cumsum(totals) - totals
        return Piecewise(self.edges, series)


@final
@attrs.frozen(eq=False)
class Profile:
    """An even or odd function h of the distance between two particles.

    Attributes:
        table: h for distances from 0 up to half the ring, or up to the largest that occurs.
        odd: Whether h(−r) = −h(r).
        period: The length of the ring, or None.
    """

    table: Piecewise
    odd: bool
    period: float | None

    def __call__(self, r: FloatArray) -> FloatArray:
        if self.period is not None:
            r = r - self.period * np.round(r / self.period)
        return self.table(abs(r)) * np.sign(r) if self.odd else self.table(abs(r))

    def squared(self) -> Profile:
        """Return h²."""
        table = Piecewise.fit(lambda r: self.table(r) ** 2, self.table.edges, "A squared slope")
        return Profile(table, False, self.period)

    def integral(self) -> Profile:
        """Return the integral of h from 0."""
        return Profile(self.table.integral(), not self.odd, self.period)

    def fourier(self, k: FloatArray) -> ComplexArray:
        """Return ∫ h(r) exp(−ikr) dr, once round the ring."""
        edges = self.table.edges
        r, weights = gauss(np.union1d(edges, wave_edges(0, edges[-1], float(abs(k).max()))))
        waves = (np.sin if self.odd else np.cos)(np.outer(k, r))
        return np.asarray((-2j if self.odd else 2 + 0j) * (waves @ (weights * self.table(r))))

    def kernel(
        self, x: FloatArray, interval: tuple[float, float], k: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return nodes y and a matrix K with ∫ h(x − y) f(y) dy = K f(y), for waves f up to k.

        The integral is split where h has its cusp, so f need only be known on one fixed grid.
        """
        start, stop = interval
        edges = wave_edges(start, stop, k)
        runs = np.split(x, range(8, len(x), 8))
        local = np.concatenate([self._panel_weights(run, edges) for run in runs])
        count = wave_degree(k, stop - start)
        coarse = _lagrange(count, (2 * gauss(edges)[0] - start - stop) / (stop - start))
        return gauss(np.array(interval), count)[0], local @ coarse

    def _panel_weights(self, x: FloatArray, edges: FloatArray) -> FloatArray:
        """Return the kernel for a function that is known on the nodes of equal panels."""
        step, panels, own = edges[1] - edges[0], len(edges) - 1, self.table.edges
        # The cusp needs a cut, and so does every place where h changes faster than a panel
        # resolves.
        narrow = np.diff(own) < step / 2
        breaks = own[np.append(True, narrow) | np.append(narrow, self.period is not None)]
        breaks = np.union1d(breaks, -breaks)
        if self.period is not None:
            breaks = np.concatenate([breaks - self.period, breaks, breaks + self.period])
        cuts = np.clip(x[:, None] + breaks, edges[0], edges[-1])
        cuts = np.sort(np.hstack([cuts, np.tile(edges, (len(x), 1))]), axis=1)
        row, piece = np.nonzero(np.diff(cuts) > 0)
        starts, widths = cuts[row, piece], np.diff(cuts)[row, piece]
        panel = np.searchsorted(edges, starts, "right") - 1
        nodes, weights = _legendre(_NODES)
        y = starts[:, None] + widths[:, None] * (1 + nodes) / 2
        values = widths[:, None] * weights / 2 * self(x[row, None] - y)
        part = widths < np.diff(edges)[panel]
        places = 2 * (y[part] - edges[panel[part], None]) / step - 1
        spread = _lagrange(_NODES, places.ravel()).reshape(-1, _NODES, _NODES)
        values[part] = (values[part, None] @ spread)[:, 0]
        first = np.searchsorted(row * panels + panel, np.arange(len(x) * panels))
        return np.add.reduceat(values, first).reshape(len(x), -1)

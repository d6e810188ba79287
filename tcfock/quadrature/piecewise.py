"""Tables of functions with kinks, steps and narrow features."""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import FloatArray
from tcfock.errors import InputError

_DEGREE = 20
_MOST_PANELS = 20_000
_PROBES = 2**15


def probes(start: float, stop: float) -> FloatArray:
    """Return the points, 3e-5 of the interval apart, at which to look for thin features."""
    return start + (stop - start) / _PROBES * (np.arange(_PROBES) + 0.4142)


def _sampled(f: Callable[[FloatArray], FloatArray], x: FloatArray, name: str) -> FloatArray:
    values = np.asarray(f(x))
    if values.shape != x.shape or np.iscomplexobj(values):
        raise InputError(f"{name} must give one real number for each position.")
    if (wrong := ~np.isfinite(values)).any():
        raise InputError(
            f"{name} is {values[wrong][0]} at {x[wrong][0]:.6g}; it must be finite everywhere. "
            "Hard walls belong to the basis, as in the plugin `box`."
        )
    return values


@final
@attrs.frozen(eq=False)
class Piecewise:
    """A function as one Chebyshev series, `series[:, panel]`, on each panel between `edges`."""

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
            values = _sampled(f, points.ravel(), name).reshape(points.shape)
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

    @staticmethod
    def search(
        f: Callable[[FloatArray], FloatArray], edges: FloatArray, name: str, x: FloatArray
    ) -> Piecewise:
        """Fit f, and refine the fit until it also matches f at the ascending points `x`."""
        table = Piecewise.fit(f, edges, name)
        values = _sampled(f, x, name)
        for _ in range(3):
            missed = abs(table(x) - values) > 1e-10 * (abs(values) + abs(values).mean())
            if not missed.any() or len(table.edges) > _MOST_PANELS:
                break
            # Both panels sample their common edge, so an edge on a feature makes them refine it.
            first, beyond = np.flatnonzero(np.diff(missed, prepend=0, append=0)).reshape(-1, 2).T
            edges = np.union1d(edges, x[np.concatenate([first, (first + beyond - 1) // 2])])
            table = Piecewise.fit(f, edges, name)
        return table

    def features(self) -> FloatArray:
        """Return the positions of steps, kinks and narrow peaks, where the panels are narrowest."""
        widths = np.diff(self.edges)
        narrow = widths < 1e-4 * np.ptp(self.edges)
        # Widths halve towards a feature, so differences below a factor of two are rounding.
        sizes = np.log2(np.maximum(widths, 1e-300)).round()
        first = np.flatnonzero(np.diff(sizes, prepend=np.inf))
        runs = np.pad(sizes[first], 1, constant_values=np.inf)
        least = (runs[1:-1] < runs[:-2]) & (runs[1:-1] < runs[2:]) & narrow[first]
        beyond = np.append(first[1:], len(widths))
        return np.asarray((self.edges[first[least]] + self.edges[beyond[least]]) / 2)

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

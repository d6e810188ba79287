"""Tables of functions with kinks, steps and narrow features."""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import FloatArray, IntArray
from tcfock.errors import InputError
from tcfock.support.evaluation import require_pointwise

_DEGREE = 20
_MANY_PANELS, _MOST_PANELS = 300, 20_000
_PROBES = 2**15
_MOST_NOISE = 1e-7
"""A function whose relative noise is larger than this is refused."""


def probes(start: float, stop: float) -> FloatArray:
    """Return the points, 3e-5 of the interval apart, at which to look for thin features."""
    return start + (stop - start) / _PROBES * (np.arange(_PROBES) + 0.4142)


def _sampled(f: Callable[[FloatArray], FloatArray], x: FloatArray, name: str) -> FloatArray:
    values = np.asarray(f(x))
    if values.shape != x.shape or np.iscomplexobj(values):
        raise InputError(f"{name} must give one real number for each position.")
    if (wrong := ~np.isfinite(values)).any():
        remedy = "Hard walls belong to the basis, as in the plugin `box`."
        if np.isnan(first := values[wrong][0]):
            remedy = f"It is needed from {x.min():.6g} to {x.max():.6g}; extend a table that far."
        raise InputError(
            f"{name} is {first} at {x[wrong][0]:.6g}; it must be finite everywhere. {remedy}"
        )
    return values


def _noise(f: Callable[[FloatArray], FloatArray], points: FloatArray, name: str) -> FloatArray:
    """Measure the rounding error of f in each panel, from its points as [node, panel].

    Unlike the ripple of a fine table, it shows in the second differences of very close points.
    """
    x = points[1::6] + np.multiply.outer([-1e-6, 0, 1e-6], points[-1] - points[0])[:, None]
    left, middle, right = _sampled(f, x.ravel(), name).reshape(x.shape)
    single = (np.frexp(middle)[0] * 2**24 % 1 == 0).all(axis=0)  # its rounding makes wider steps
    differences = abs(left - 2 * middle + right).max(axis=0)
    return np.asarray(differences + single * 2**-25 * abs(middle).min(axis=0))


@final
@attrs.frozen(eq=False)
class Piecewise:
    """A function as one Chebyshev series, `series[:, panel]`, on each panel between `edges`."""

    edges: FloatArray
    series: FloatArray

    @staticmethod
    def fit(
        f: Callable[[FloatArray], FloatArray], edges: FloatArray, name: str, typical: float = 0.0
    ) -> Piecewise:
        """Halve the panels between `edges` until each matches f to rounding error, or to its noise.

        Errors count against the size of f in the panel plus its `typical` size, or else its mean.
        """
        x = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
        to_series = np.linalg.inv(chebyshev.chebvander(x, _DEGREE))
        starts, stops, width = edges[:-1], edges[1:], edges[-1] - edges[0]
        kept: list[tuple[FloatArray, FloatArray]] = []
        before = None
        while len(starts):
            points = (np.outer(1 - x, starts) + np.outer(1 + x, stops)) / 2
            values = _sampled(f, points.ravel(), name).reshape(points.shape)
            series, sizes = to_series @ values, abs(values)
            typical = typical or float(sizes.mean())
            size, tail = sizes.max(axis=0) + typical, abs(series[-3:]).max(axis=0)
            error = tail / np.maximum(size, 1e-300)
            good = (error < 1e-14) | (error * (stops - starts) < 1e-16 * width)
            if before is not None:
                # Halving leaves noise in both halves, but a kink or a step in only one. It raises
                # the noise beside a point where terms cancel.
                both = np.tile(tail.reshape(2, -1).min(axis=0) > before / 4, 2)
                likely = both | (tail > np.tile(before, 2))
                if (maybe := likely & ~good & (error < _MOST_NOISE)).any():
                    good[maybe] = tail[maybe] < _noise(f, points[:, maybe], name)
            if len(starts) > _MOST_PANELS:
                if error @ (stops - starts) > _MOST_NOISE * width:
                    raise InputError(f"{name} is too rough to integrate; smooth its noise away.")
                good[:] = True
            kept.append((starts[good], series[:, good]))
            middles, before = (starts[~good] + stops[~good]) / 2, tail[~good]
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
        require_pointwise(f, x, values, name)
        typical = float(abs(values).mean())
        if len(table.edges) - len(edges) > _MANY_PANELS:
            # Halving leaves a dozen panels around each kink, of which only the narrowest is needed.
            fewer = np.union1d(edges, table.narrowest())
            if 2 * len(fewer) < len(table.edges):
                edges, table = fewer, Piecewise.fit(f, fewer, name, typical)
        for _ in range(3):
            noise = 30 * abs(table.series[-3:]).max(axis=0)[table.locate(x)]
            missed = abs(table(x) - values) > 1e-10 * (abs(values) + typical) + noise
            if not missed.any() or len(table.edges) > _MOST_PANELS:
                break
            # Both panels sample their common edge, so an edge on a feature makes them refine it.
            first, beyond = np.flatnonzero(np.diff(missed, prepend=0, append=0)).reshape(-1, 2).T
            edges = np.union1d(edges, x[np.concatenate([first, (first + beyond - 1) // 2])])
            table = Piecewise.fit(f, edges, name, typical)
        return table

    def narrowest(self) -> FloatArray:
        """Return the ends, as [2, run], of each run of panels that are narrower than the next."""
        # Widths halve towards a feature, so differences below a factor of two are rounding.
        sizes = np.log2(np.maximum(np.diff(self.edges), 1e-300)).round()
        first = np.flatnonzero(np.diff(sizes, prepend=np.inf))
        runs = np.pad(sizes[first], 1, constant_values=np.inf)
        least = (runs[1:-1] < runs[:-2]) & (runs[1:-1] < runs[2:])
        return np.array([self.edges[first], self.edges[np.append(first[1:], -1)]])[:, least]

    def features(self) -> FloatArray:
        """Return the positions of steps, kinks and narrow peaks, where the panels are narrowest."""
        starts, stops = self.narrowest()
        widths = self.edges[np.searchsorted(self.edges, starts, "right")] - starts
        return np.asarray((starts + stops)[widths < 1e-4 * np.ptp(self.edges)] / 2)

    def locate(self, x: FloatArray) -> IntArray:
        """Return the panel of each position."""
        return np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)

    def __call__(self, x: FloatArray) -> FloatArray:
        panel = self.locate(x)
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

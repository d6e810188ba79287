"""Correlation factors that are defined in momentum space."""

from abc import abstractmethod

import numpy as np

from tcfock._types import FloatArray
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.quadrature import Piecewise, gauss, wave_edges
from tcfock.support.evaluation import real_values

_OCTAVES = 10


def ring_series(r: FloatArray, length: float, cusp: float, removed: FloatArray) -> FloatArray:
    """Return u′ for ũ = −2c (1 − removed[n − 1])/k² at the ring's momenta n = 1, 2, …"""
    total = 1 - 2 * r / length
    for n, part in enumerate(removed, start=1):
        total -= 2 * part / (np.pi * n) * np.sin(2 * np.pi * n / length * r)
    return cusp * total


class MomentumCutoff(CorrelationFactor):
    """A factor given as ũ(k) = −2c f(k)/k², where the window f rises from 0 to 1.

    Required: `window`. The slopes on a line and on a ring are derived.

    A window that has not reached 1 at a thousand times the pair's lowest wave number is brought
    there smoothly, which gives an equally valid factor.
    """

    __slots__ = ()

    @abstractmethod
    def window(self, k: FloatArray, pair: Pair) -> FloatArray:
        """Return f at wave numbers k > 0."""

    def _window(self, k: FloatArray, pair: Pair) -> FloatArray:
        name = f"The window of {type(self).__name__}"
        return real_values(lambda q: self.window(np.atleast_1d(q), pair), k, name)

    def _window_end(self, lowest: float, pair: Pair) -> tuple[float, bool]:
        """Return the wave number beyond which f is taken as 1, and whether f is really 1 there."""
        k = lowest * 2.0 ** (np.arange(4 * _OCTAVES + 1) / 4)
        short = np.flatnonzero(abs(1 - self._window(k, pair)) > 1e-15)
        last = short[-1] + 1 if len(short) else 0
        return float(k[min(last, len(k) - 1)]), bool(last < len(k))

    def _removed(self, k: FloatArray, end: tuple[float, bool], pair: Pair) -> FloatArray:
        taper = 1.0 if end[1] else np.exp(-36 * (k / end[0]) ** 8)
        return np.asarray((1 - self._window(k, pair)) * taper)

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        end = self._window_end(1 / pair.size, pair)
        span = np.linspace(1e-12 * end[0], end[0], 5)
        fit = Piecewise.fit(lambda k: self._removed(k, end, pair), span, f"The window of {self!r}")
        k, weights = gauss(np.union1d(fit.edges, wave_edges(0, end[0], float(r.max()))))
        weights = weights * self._removed(k, end, pair) / k
        parts = [np.sin(np.outer(run, k)) @ weights for run in np.split(r, range(256, len(r), 256))]
        return np.asarray(pair.cusp * (1 - 2 / np.pi * np.concatenate(parts)))

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        step = 2 * np.pi / length
        end = self._window_end(step, pair)
        k = step * np.arange(1, int(end[0] / step) + 1, dtype=np.float64)
        return ring_series(r, length, pair.cusp, self._removed(k, end, pair))

"""The correlation factor of a dense gas."""

import functools
import math
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import FloatArray
from tcfock.exact import closed_forms
from tcfock.factors.auto import AutoFactor
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.quadrature import gauss

_TERMS, _WAVES = 10, 128
"""How many Chebyshev coefficients the screening has, and at how many momenta they are fitted."""
_REGULARISATION = 1e-4
"""The weight of a penalty that keeps poorly determined coefficients small."""


def _shapes(t: FloatArray) -> FloatArray:
    """Return functions of t = 1 − 2r/L that are even, and vanish at contact."""
    return np.asarray((1 - t * t)[..., None] * chebyshev.chebvander(2 * t * t - 1, _TERMS - 1))


@functools.lru_cache(maxsize=32)
def _screening(cusp: float, fermions: tuple[int, int], neighbours: float) -> FloatArray:
    """Return the coefficients of ln(u′/u₂′) on a ring of length 1, where u₂ is a single pair's u.

    With w and W the transforms of i u′ and −u′², and S the free gas's structure factor, they fit
    2c + k w/S + W − neighbours · w² = 0. The free state then couples to no pair of waves (k, −k).
    """
    from scipy.optimize import least_squares

    n = np.arange(1.0, _WAVES + 1)
    r, weights = gauss(np.union1d(np.linspace(0, 0.5, 33), 2.0 ** np.arange(-16.0, -6)))
    k, shapes = 2 * np.pi * n, _shapes(1 - 2 * r)
    sines, cosines = (-2 * weights * wave(np.outer(k, r)) for wave in (np.sin, np.cos))
    isolated = closed_forms.ring_slope(r, 1.0, cusp)
    stiff = k * np.mean([np.maximum(1, count / n) for count in fermions], axis=0)
    # Each equation is measured against the isolated pair's w, and high momenta count for less.
    scale = 1 / (np.sqrt(n) * (stiff + np.sqrt(neighbours * cusp)) * abs(sines @ isolated))

    def mismatch(coefficients: FloatArray) -> FloatArray:
        slope = isolated * np.exp(shapes @ coefficients)
        w = sines @ slope
        left = 2 * cusp + stiff * w + cosines @ slope**2 - neighbours * w**2
        return np.append(scale * left, _REGULARISATION * coefficients)

    def derivative(coefficients: FloatArray) -> FloatArray:
        slope = isolated * np.exp(shapes @ coefficients)
        change = slope[:, None] * shapes
        left = (stiff - 2 * neighbours * (sines @ slope))[:, None] * (sines @ change)
        left += 2 * cosines @ (slope[:, None] * change)
        return np.vstack([scale[:, None] * left, _REGULARISATION * np.eye(_TERMS)])

    fit = least_squares(mismatch, np.zeros(_TERMS), derivative, ftol=None, xtol=1e-13, gtol=1e-15)
    return np.asarray(fit.x)


@final
@attrs.frozen
class DensityFactor(CorrelationFactor):
    """The default factor, screened by the rest of the gas. It is meant for `Selected`.

    Up to the healing length or the distance between fermions it is that of an isolated pair. Beyond
    that it falls off as the phonons require, so that Φ is mostly the non-interacting state. A cloud
    in a potential is treated as a ring of the same mean density. For attraction it is `AutoFactor`.

    If all states of a small basis are kept, it can collapse for many bosons: unlike `AutoFactor`,
    it has no shorter form to fall back on.
    """

    def _screened(self, t: FloatArray, length: float, pair: Pair) -> FloatArray | float:
        if pair.cusp < 0 or (max(pair.fermions) == 1 and not pair.neighbours):
            return 1.0
        fit = _screening(pair.cusp * length, pair.fermions, pair.neighbours)
        return np.asarray(np.exp(_shapes(t) @ fit))

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        length = math.sqrt(np.pi * max(pair.fermions)) * pair.size
        return AutoFactor().slope(r, pair) * self._screened(np.exp(-2 * r / length), length, pair)

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        screened = self._screened(1 - 2 * r / length, length, pair)
        return AutoFactor().ring_slope(r, length, pair) * screened

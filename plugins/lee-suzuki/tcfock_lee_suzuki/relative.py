"""The relative motion of a trapped pair, in oscillator units: H = (p² + z²)/2 + g δ(z).

Only the even orbitals 2k feel the interaction. It moves their energies to 2(k + t) + ½.
"""

import math

import numpy as np
from scipy.linalg import polar
from scipy.optimize import brentq
from scipy.special import digamma, poch

import tcfock as tc


def _level(k: int, g: float) -> tuple[float, float]:
    """Solve Busch's equation for t; also return Σ φ_n(0)²/(E − ε_n)², the state's squared norm."""
    if k == 0 and g < 0:
        depth = brentq(lambda x: 2 * poch(x, 0.5) + g, 0, g * g + 1, xtol=1e-300, maxiter=500)
        return -depth, float(digamma(depth) - digamma(depth + 0.5)) / (2 * g)

    def ratio(t: float) -> float:
        return 1 / float(poch(k + t + 0.5, 0.5))

    def mismatch(t: float) -> float:
        return t - math.atan(g * ratio(t) / 2) / math.pi

    t = brentq(mismatch, 0, math.copysign(0.5, g), xtol=1e-300, maxiter=500)
    change = float(digamma(k + t + 0.5) - digamma(k + t + 1))
    sine, cosine = math.sin(math.pi * t), math.cos(math.pi * t)
    return t, ratio(t) / 4 * (math.pi / sine - cosine * change) / sine


def effective_interaction(count: int, g: float) -> tc.FloatArray:
    """Return the interaction among the orbitals 0, 2, … 2(count − 1) that gives exact energies.

    Its eigenvectors are the orthonormal ones that lie closest to the projected exact states.
    """
    k = np.arange(count)
    t, norms = np.array([_level(index, g) for index in range(count)]).T
    at_origin = (-1.0) ** k / np.sqrt(np.pi * poch(k + 0.5, 0.5))
    projected = at_origin[:, None] / (2 * (k - k[:, None] + t)) / np.sqrt(norms)
    states = polar(projected)[0]
    return np.asarray((states * 2 * (k + t)) @ states.T - np.diag(2.0 * k))

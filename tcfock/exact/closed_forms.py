"""The exact ground state of two particles, on a ring and in a harmonic trap."""

import math
from collections.abc import Callable

import numpy as np

from tcfock._types import FloatArray
from tcfock.quadrature import gauss


def _crossing(rising: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Bisect to the last bit for where `rising` equals `target`, never evaluating the ends."""
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return middle


def ring_slope(r: FloatArray, length: float, cusp: float) -> FloatArray:
    """Return ψ′/ψ of the relative ground state, cos or cosh of κ (r − L/2)."""
    target, away = abs(cusp) * length / 2, 1 - 2 * r / length
    if cusp < 0:
        z = _crossing(lambda z: z * math.tanh(z), target, 0, target + 2)
        return cusp * np.tanh(z * away) / math.tanh(z)
    z = _crossing(lambda z: z * math.tan(z), target, 0, math.pi / 2)
    # tan z(1 − 2r/L) by the addition theorem, which stays accurate as z nears π/2.
    t = np.tan(z * (1 - away))
    return np.asarray(cusp * (1 - t * z / target) / (1 + t * target / z))


def trap_order(cusp: float) -> float:
    """Solve Busch's equation for ν = E_rel/ω − ½, with the cusp in units of √(2μω)."""
    if cusp == math.inf:
        return 1.0

    def slope(nu: float) -> float:
        return nu / math.sqrt(2) * math.exp(math.lgamma((1 - nu) / 2) - math.lgamma(1 - nu / 2))

    return _crossing(slope, cusp, *((0, 1) if cusp > 0 else (-cusp * cusp - 1, 0)))


def trap_slope(z: FloatArray, cusp: float) -> FloatArray:
    """Return f′/f, where f = D_ν(z)/D_0(z) is the relative ground state over the free one.

    With I_a(z) = ∫ t^a exp(−zt − t²/2) dt it is ν I_{−ν} / [z I_{−ν} + I_{1−ν}]. The recurrence
    (1 − ν) I_{−ν} = z I_{1−ν} + I_{2−ν} keeps the integrands finite.
    """
    nu = trap_order(cusp)
    power = 2 - nu
    peak = 2 * power / (z + np.sqrt(z * z + 4 * power))
    steps, weights = gauss(np.array([-40.0, -20, -10, -5, -2.5, -1, 0, 1, 2.5, 6]) / np.sqrt(power))
    t = peak[:, None] * np.exp(steps)
    density = np.exp(power * steps - (t - peak[:, None]) * (z[:, None] + (t + peak[:, None]) / 2))
    mean = (density * t) @ weights / (density @ weights)
    ratio = (1 - nu) / (z + mean)
    return np.asarray(nu / (z + ratio))

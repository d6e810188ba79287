"""The sharp cutoff in momentum space of Jeszenszki, Luo, Alavi and Brand."""

import math
from typing import SupportsFloat, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.errors import InputError
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.factors.cutoff import ring_series
from tcfock.support import checks


def _k_c(value: SupportsFloat | None) -> float | None:
    return None if value is None else checks.positive(value, "The cutoff k_c")


def _beta(value: SupportsFloat | None) -> float | None:
    return None if value is None else checks.positive(value, "beta")


@final
@attrs.frozen
class SharpCutoff(CorrelationFactor):
    """The factor with ũ(k) = −2c/k² for |k| ≥ k_c, and 0 below.

    With no argument k_c is the ring's lowest momentum, or on a line π over the pair's size.
    At strong coupling a low cutoff collapses; the default factor does not.

    Attributes:
        k_c: A fixed cutoff.
        beta: A sliding cutoff, k_c = β k_max.
    """

    k_c: float | None = attrs.field(default=None, converter=_k_c)
    beta: float | None = attrs.field(default=None, converter=_beta, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.k_c is not None and self.beta is not None:
            raise InputError("SharpCutoff takes a fixed k_c or a sliding beta; give only one.")

    @property
    def sliding(self) -> bool:
        return self.beta is not None

    def _cutoff(self, pair: Pair, default: float) -> float:
        return self.k_c or (default if self.beta is None else self.beta * pair.k_max)

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        from scipy.special import sici

        sine_integral = sici(self._cutoff(pair, np.pi / pair.size) * r)[0]
        return pair.cusp * (1 - 2 / np.pi * sine_integral)

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        # A cutoff within rounding error of a momentum of the ring counts as that momentum.
        n_c = max(1, math.ceil(self._cutoff(pair, 0.0) * length / (2 * np.pi) - 1e-9))
        return ring_series(r, length, pair.cusp, np.ones(n_c - 1))

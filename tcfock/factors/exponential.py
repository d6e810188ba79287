"""The exponential correlation factor."""

from typing import SupportsFloat, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.support import checks


def _kappa(value: SupportsFloat | None) -> float | None:
    return None if value is None else checks.positive(value, "kappa")


@final
@attrs.frozen
class Exponential(CorrelationFactor):
    """The factor u = −(c/κ) exp(−κ|x|), with ũ(k) = −2c/(k² + κ²). On a ring it has the same ũ.

    Attributes:
        kappa: The inverse range κ. By default the larger of |c| and the pair's inverse size.
    """

    kappa: float | None = attrs.field(default=None, converter=_kappa)

    def _range(self, pair: Pair) -> float:
        return self.kappa or max(abs(pair.cusp), 1 / pair.size)

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        return pair.cusp * np.exp(-self._range(pair) * r)

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        kappa = self._range(pair)
        images = np.expm1(-kappa * (length - 2 * r)) / np.expm1(-kappa * length)
        return np.asarray(self.slope(r, pair) * images)

"""The default correlation factor."""

from typing import final

import attrs

from tcfock._types import FloatArray
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.factors.exponential import Exponential
from tcfock.factors.two_body_exact import TwoBodyExact


@final
@attrs.frozen
class AutoFactor(CorrelationFactor):
    """A factor that does not collapse at strong coupling."""

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        return Exponential().slope(r, pair)

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        return TwoBodyExact().ring_slope(r, length, pair)

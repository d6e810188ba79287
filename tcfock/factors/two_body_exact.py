"""The correlation factor that solves two particles exactly."""

import math
from typing import final

import attrs

from tcfock._types import FloatArray
from tcfock.errors import UnsupportedError
from tcfock.exact import closed_forms
from tcfock.factors.base import CorrelationFactor, Pair


@final
@attrs.frozen
class TwoBodyExact(CorrelationFactor):
    """The factor for which exp(u) is the exact two-body ground state divided by the free one.

    On a ring it is that of the ring without a potential. On a line it needs a `HarmonicTrap`.
    """

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        if pair.frequency is None:
            raise UnsupportedError(
                "TwoBodyExact needs a ring, or one HarmonicTrap for both species: elsewhere the "
                "two-body state does not depend on the distance alone. Use the default factor."
            )
        unit = math.sqrt(2 * pair.reduced_mass * pair.frequency)
        return unit * closed_forms.trap_slope(unit * r, pair.cusp / unit)

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        return closed_forms.ring_slope(r, length, pair.cusp)

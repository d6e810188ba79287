"""The default correlation factor."""

import math
from typing import final

import attrs

from tcfock._types import FloatArray
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.factors.exponential import Exponential
from tcfock.factors.two_body_exact import TwoBodyExact


def _attractive(pair: Pair) -> Exponential:
    return Exponential(math.hypot(0.35 * pair.cusp, 1 / pair.size))


@final
@attrs.frozen
class AutoFactor(CorrelationFactor):
    """The default: a factor that resists collapse at strong coupling of either sign.

    For repulsion on a ring it is `TwoBodyExact`. In a potential it is that of the harmonic trap
    which gives the pair its size. As the coupling grows, that gives way to the short-ranged
    `Exponential`, since orbitals resolve little near their edge; identical bosons need less of
    this.

    For attraction the two-body factor falls without limit, although fermions keep some pairs far
    apart. There it is an `Exponential` with κ² = (0.35 c)² + 1/size², so that u spans less than 3.
    """

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        if pair.cusp < 0:
            return _attractive(pair).slope(r, pair)
        trapped = attrs.evolve(pair, frequency=1 / (pair.reduced_mass * pair.size**2))
        share = (0.2 if pair.identical else 1.0) * (1 - 1 / (1 + (pair.cusp * pair.size / 8) ** 2))
        return (1 - share) * TwoBodyExact().slope(r, trapped) + share * Exponential().slope(r, pair)

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        if pair.cusp < 0:
            return _attractive(pair).ring_slope(r, length, pair)
        if pair.size < length:
            return super().ring_slope(r, length, pair)
        return TwoBodyExact().ring_slope(r, length, pair)

"""The default correlation factor."""

import math
from typing import Self, SupportsFloat, final

import attrs

from tcfock._types import FloatArray
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.factors.exponential import Exponential
from tcfock.factors.two_body_exact import TwoBodyExact
from tcfock.support import checks, fields


def _shortening(value: SupportsFloat | None) -> float | None:
    return None if value is None else checks.positive(value, "shortening")


@final
@attrs.frozen(repr=False)
class AutoFactor(CorrelationFactor):
    """The default factor, which resists collapse at strong coupling of either sign.

    For repulsion on a ring it is `TwoBodyExact`. In a potential it is the exact factor of the
    harmonic trap in which the pair would have the same size. As the coupling grows, it crosses over
    to the short-ranged `Exponential`, because the orbitals resolve little near the edge of the
    basis. For identical bosons it crosses over only in part.

    For attraction the exact two-body u falls without limit, although fermions keep some pairs far
    apart. So it is an `Exponential` with κ² = (0.35 c)² + 1/size², whose u varies by less than 3.

    Among many bosons, a factor of this range produces spurious bound clusters in a small basis.
    `solve` and `converge` then go on with a `shortening`, which the result's Hamiltonian shows and
    files record.

    Attributes:
        shortening: If given, every pair has an `Exponential` with κ² = (shortening · c)² + 1/size².
    """

    shortening: float | None = attrs.field(
        default=None, converter=_shortening, kw_only=True, metadata=fields.OMIT_DEFAULT
    )

    def __repr__(self) -> str:
        return fields.text(self)

    def shortened(self, particles: int) -> Self | None:
        # The three-body term of a cluster grows as N³ and its repulsion as N², so κ must follow N.
        if self.shortening is None:
            return attrs.evolve(self, shortening=math.hypot(1, particles / 10))
        if self.shortening >= particles:
            return None
        return attrs.evolve(self, shortening=1.5 * self.shortening)

    def _exponential(self, pair: Pair) -> Exponential:
        return Exponential(math.hypot((self.shortening or 0.35) * pair.cusp, 1 / pair.size))

    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        if pair.cusp < 0 or self.shortening:
            return self._exponential(pair).slope(r, pair)
        trapped = attrs.evolve(pair, frequency=1 / (pair.reduced_mass * pair.size**2))
        share = (0.2 if pair.identical else 1.0) * (1 - 1 / (1 + (pair.cusp * pair.size / 8) ** 2))
        return (1 - share) * TwoBodyExact().slope(r, trapped) + share * Exponential().slope(r, pair)

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        if pair.cusp < 0 or self.shortening:
            return self._exponential(pair).ring_slope(r, length, pair)
        if pair.size < length:
            return super().ring_slope(r, length, pair)
        return TwoBodyExact().ring_slope(r, length, pair)

"""A barrier or well of zero width."""

from typing import SupportsFloat, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.potentials.base import Potential
from tcfock.support import checks


def _strength(value: SupportsFloat) -> float:
    return checks.finite(value, "The strength of a Delta")


def _position(value: SupportsFloat) -> float:
    return checks.finite(value, "The position of a Delta")


@final
@attrs.frozen
class Delta(Potential):
    """V = `strength` δ(x − `position`), whatever the mass: a barrier, or if negative a well.

    Add it to a trap or to other barriers with `+`. On a ring its position is taken modulo the
    length. Called as a function it gives 0, its value everywhere else.
    """

    strength: float = attrs.field(converter=_strength)
    position: float = attrs.field(default=0.0, converter=_position)

    def __call__(self, x: FloatArray, mass: float) -> FloatArray:
        return np.zeros(np.shape(x))

    @property
    def deltas(self) -> tuple[tuple[float, float], ...]:
        return ((self.strength, self.position),)

    @property
    def pointlike(self) -> bool:
        return True

"""The basis that tells a product state that it lies between two hard walls."""

from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis


@final
@attrs.frozen
class Walls(Basis):
    """The lowest standing waves between hard walls at `left` and `right`."""

    modes: int
    left: float
    right: float

    @property
    def _k(self) -> FloatArray:
        return np.pi / (self.right - self.left) * np.arange(1.0, self.modes + 1)

    def interval(self, mass: float) -> tuple[float, float]:
        return self.left, self.right

    def k_max(self, mass: float) -> float:
        return float(self._k[-1])

    def orbitals(self, x: FloatArray, mass: float) -> Array:
        waves = np.sin(np.outer(x - self.left, self._k))
        return np.asarray(waves * np.sqrt(2 / (self.right - self.left)))

    def derivatives(self, x: FloatArray, mass: float) -> Array:
        waves = self._k * np.cos(np.outer(x - self.left, self._k))
        return np.asarray(waves * np.sqrt(2 / (self.right - self.left)))

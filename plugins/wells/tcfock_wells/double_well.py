"""Two wells with a barrier between them."""

import attrs
import numpy as np

import tcfock as tc


@attrs.frozen
class DoubleWell(tc.Potential):
    """V = barrier ((2x/separation)² − 1)² + bias x/separation: the right well is `bias` higher."""

    barrier: float = 1.0
    separation: float = 2.0
    bias: float = attrs.field(default=0.0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not np.isfinite(attrs.astuple(self)).all() or min(self.barrier, self.separation) <= 0:
            raise tc.InputError(f"{self} needs finite numbers, with barrier and separation > 0.")

    def __call__(self, x: tc.FloatArray, mass: float) -> tc.FloatArray:
        scaled = x / self.separation
        return self.barrier * (4 * scaled**2 - 1) ** 2 + self.bias * scaled

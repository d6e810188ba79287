"""A standing wave of light."""

import attrs
import numpy as np

import tcfock as tc


@attrs.frozen
class OpticalLattice(tc.Potential):
    """V = depth sin²(πx/spacing + phase) + m ω² x²/2, with no trap unless `omega` is given."""

    depth: float = 1.0
    spacing: float = 1.0
    phase: float = attrs.field(default=0.0, kw_only=True)
    omega: float = attrs.field(default=0.0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not np.isfinite(attrs.astuple(self)).all() or self.spacing <= 0 or self.omega < 0:
            raise tc.InputError(f"{self} needs finite numbers, with spacing > 0 and omega >= 0.")

    def __call__(self, x: tc.FloatArray, mass: float) -> tc.FloatArray:
        wave = np.sin(np.pi * x / self.spacing + self.phase)
        return np.asarray(self.depth * wave**2 + mass * self.omega**2 * x**2 / 2)

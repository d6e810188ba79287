"""A Gaussian cutoff in momentum space."""

import attrs
import numpy as np

import tcfock as tc


@attrs.frozen
class SmoothCutoff(tc.MomentumCutoff):
    """ũ(k) = −2c (1 − exp(−k²/k_c²))/k²; by default k_c = 2 max(|c|, 1/size) for each pair."""

    k_c: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.k_c is not None and not 0 < self.k_c < np.inf:
            raise tc.InputError(f"The cutoff k_c must be positive and finite, not {self.k_c}.")

    def window(self, k: tc.FloatArray, pair: tc.Pair) -> tc.FloatArray:
        k_c = self.k_c or 2 * max(abs(pair.cusp), 1 / pair.size)
        return -np.expm1(-((k / k_c) ** 2))

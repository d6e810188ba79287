"""The space of selected configuration interaction."""

from typing import ClassVar, Self, SupportsFloat, final

import attrs
import numpy as np

from tcfock._types import IntArray
from tcfock.errors import InputError
from tcfock.spaces.base import Pool, Space
from tcfock.support import checks

_STEP = 2.5
"""The ratio between the thresholds of two successive rounds."""
_COARSEST = 0.03
_KEPT = 0.3
"""A state is kept as long as its amplitude is at least this fraction of the threshold."""


def _threshold(value: SupportsFloat) -> float:
    threshold = checks.positive(value, "threshold")
    if threshold >= 1:
        raise InputError(
            f"threshold is an amplitude in a vector of norm 1, such as 1e-4; got {threshold}."
        )
    return threshold


@final
@attrs.frozen
class Selected(Space):
    """The states that matter in the eigenvectors, found in rounds with a falling threshold.

    Each round adds the states whose amplitude reaches the threshold in first-order perturbation
    theory, drops those that have proved far smaller, and solves again. Every run gives the same.
    In a potential, a cloud that is far from the free one is described in its mean field's orbitals.

    Attributes:
        threshold: The amplitude in the last round. A tenth of it takes 4 to 10 times the states.
    """

    threshold: float = attrs.field(default=1e-4, converter=_threshold)

    mean_field_orbitals: ClassVar[bool] = True

    def select(self, pool: Pool) -> IntArray:
        return np.vstack(
            [pool.lowest(), pool.found(_KEPT * self.threshold), pool.reached(self.threshold)]
        )

    def _times(self, factor: float) -> Self:
        return attrs.evolve(self, threshold=float(f"{factor * self.threshold:.12g}"))

    def coarser(self) -> Self | None:
        return self._times(_STEP) if _STEP * self.threshold < _COARSEST else None

    def finer(self) -> Self:
        return self._times(1 / _STEP)

"""The interface of a correlation factor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Self, cast, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.support.declared import MYPY


@final
@attrs.frozen(kw_only=True)
class Pair:
    """The properties of two interacting particles on which a correlation factor may depend.

    Attributes:
        cusp: c = μ g, never zero.
        reduced_mass: μ.
        size: The width of the region that they share: the ring's length, or in a potential
            √2 times their root-mean-square distance without interaction.
        k_max: The largest wave number of the basis.
        period: The length of the ring, or None on a line.
        frequency: The frequency of the harmonic trap that both are in, or None.
        identical: Whether they are two bosons of one species.
        fermions: The particle counts of their two species in ascending order; bosons count as 1.
        neighbours: The effective number of other particles that repel both. Each is weighted by its
            couplings relative to the pair's own (at most 1), and by 2μ divided by its mass.
    """

    cusp: float
    reduced_mass: float
    size: float
    k_max: float
    period: float | None = None
    frequency: float | None = None
    identical: bool = False
    fermions: tuple[int, int] = (1, 1)
    neighbours: float = 0.0


class _Properties:
    __slots__ = ()

    @property
    def sliding(self) -> bool:
        """Whether u changes with `pair.k_max`. Such energies cannot be extrapolated."""
        return False


if TYPE_CHECKING and not MYPY:

    class _Declared:
        sliding = cast("bool", False)

else:
    _Declared = _Properties


class CorrelationFactor(_Declared, ABC):
    """The function u in Ψ = exp(Σ u(x_i − x_j)) Φ. It is even, and has the cusp u′(0⁺) = c.

    Required: `slope`. Optional: `ring_slope`, `sliding`, `shortened`.

    Every matrix element is derived from the slope, W(k) too. Energies converge fastest if it is
    smooth for r > 0. To give u by its Fourier transform instead, derive from `MomentumCutoff`.
    """

    __slots__ = ()

    @abstractmethod
    def slope(self, r: FloatArray, pair: Pair) -> FloatArray:
        """Return u′ at distances r ≥ 0 on a line. At r = 0 it is `pair.cusp`."""

    def ring_slope(self, r: FloatArray, length: float, pair: Pair) -> FloatArray:
        """Return u′ on a ring, for r up to half its `length`, where it must vanish.

        By default it is the slope at the distance r, minus that at `length` − r, plus a linear
        term that restores the cusp.
        """
        far = self.slope(np.array([length]), pair)
        return self.slope(r, pair) - self.slope(length - r, pair) + far * (1 - 2 * r / length)

    def shortened(self, particles: int) -> Self | None:
        """Return a factor of shorter range, to use if this one collapses; by default None."""
        return None

"""The interface of an external potential."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, cast

from tcfock._types import FloatArray
from tcfock.support.declared import MYPY


class _Properties:
    __slots__ = ()

    @property
    def frequency(self) -> float | None:
        """ω if V is exactly m ω² x²/2, which makes the two-body problem solvable; else None."""
        return None

    @property
    def breakpoints(self) -> Sequence[float] | FloatArray:
        """The positions of steps and kinks, and of the edges of thin features; by default none."""
        return ()

    @property
    def deltas(self) -> Sequence[tuple[float, float]]:
        """The (strength, position) of each δ function that V contains; by default none."""
        return ()

    @property
    def pointlike(self) -> bool:
        """Whether V is nothing but its `deltas`, so that `converge` puts the gas on a ring."""
        return False


if TYPE_CHECKING and not MYPY:

    class _Declared:
        frequency = cast("float | None", None)
        breakpoints = cast("Sequence[float] | FloatArray", ())
        deltas = cast("Sequence[tuple[float, float]]", ())
        pointlike = cast("bool", False)

else:
    _Declared = _Properties


class Potential(_Declared, ABC):
    """An external potential V(x).

    Required: `__call__`. Optional: `frequency`, `breakpoints`, `deltas`, `pointlike`.
    Derived: `V1 + V2`, and `sum` of several.

    The matrix elements are derived by adaptive quadrature, which finds steps, kinks, and features
    as narrow as 4e-5 of the basis's interval. A narrower one must be marked by `breakpoints`.
    Mirror symmetry is detected, and needs no declaration. On a ring of length L the potential is
    evaluated from −L/2 to L/2.
    """

    __slots__ = ()

    @abstractmethod
    def __call__(self, x: FloatArray, mass: float) -> FloatArray:
        """Return V at the positions `x` for a particle of this mass."""

    def __add__(self, other: Potential) -> Potential:
        from tcfock.potentials.sum import Sum

        return Sum((self, other))

    def __radd__(self, other: Potential | Literal[0]) -> Potential:
        from tcfock.potentials.sum import Sum

        # The built-in `sum` starts from 0.
        return self if isinstance(other, int) and other == 0 else Sum((other, self))

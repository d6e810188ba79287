"""The interface of an external potential."""

from abc import ABC, abstractmethod

from tcfock._types import FloatArray


class Potential(ABC):
    """An external potential V(x).

    Required: `__call__`. Optional: `frequency`.

    The matrix elements are derived by adaptive quadrature, so steps and kinks are allowed.
    Mirror symmetry is read off those elements and needs no declaration. On a ring of length L
    the potential is evaluated from −L/2 to L/2.
    """

    __slots__ = ()

    @abstractmethod
    def __call__(self, x: FloatArray, mass: float) -> FloatArray:
        """Return V at the positions `x` for a particle of this mass."""

    @property
    def frequency(self) -> float | None:
        """ω if V is exactly m ω² x²/2, which makes the two-body problem solvable; else None."""
        return None

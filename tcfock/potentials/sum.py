"""The sum of potentials, which `+` makes."""

import math
from collections.abc import Iterable
from typing import cast, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.potentials.base import Potential
from tcfock.support import checks, declared
from tcfock.support.evaluation import evaluated


def _parts(value: Iterable[Potential]) -> tuple[Potential, ...]:
    parts: list[Potential] = []
    for one in value:
        checks.instance(one, Potential, "Each term of a sum", "Delta(1.0) or FunctionPotential(f)")
        parts += one.parts if isinstance(one, Sum) else [one]
    return tuple(parts)


def _values(part: Potential, x: FloatArray, mass: float) -> Array:
    """Evaluate a term. One number for all positions is not taken for a constant."""
    values = part(x, mass)
    if np.shape(values) == np.shape(x):
        return values
    return evaluated(lambda y: part(np.atleast_1d(y), mass), x, f"The potential {part!r}")


@final
@attrs.frozen(repr=False)
class Sum(Potential):
    """V₁ + V₂ + …"""

    parts: tuple[Potential, ...] = attrs.field(converter=_parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def __call__(self, x: FloatArray, mass: float) -> FloatArray:
        return np.asarray(sum(_values(one, x, mass) for one in self.parts))

    @property
    def frequency(self) -> float | None:
        known = [omega for one in self.parts if (omega := one.frequency) is not None]
        return math.hypot(*known) if len(known) == len(self.parts) else None

    @property
    def breakpoints(self) -> FloatArray:
        def of_mass(mass: float) -> FloatArray:
            return np.concatenate([declared.breakpoints(one, mass) for one in self.parts])

        # If a part declares them as a method of the mass, so must the sum.
        by_mass = any(callable(one.breakpoints) for one in self.parts)
        return cast(FloatArray, of_mass) if by_mass else of_mass(1.0)

    @property
    def deltas(self) -> list[tuple[float, float]]:
        return [delta for one in self.parts for delta in one.deltas]

    @property
    def pointlike(self) -> bool:
        return all(one.pointlike for one in self.parts)

"""A potential given as a plain function."""

from collections.abc import Callable, Iterable
from typing import SupportsFloat, final

import attrs

from tcfock._types import FloatArray
from tcfock.errors import InputError
from tcfock.potentials.base import Potential
from tcfock.support import checks, fields
from tcfock.support.functions import GivenFunction


def _breakpoints(value: Iterable[SupportsFloat]) -> tuple[float, ...]:
    places = value if isinstance(value, Iterable) else [value]
    return tuple(checks.finite(place, "A breakpoint") for place in places)


@final
@attrs.frozen
class FunctionPotential(Potential):
    """V = f(x), whatever the mass.

    `f` takes an array of positions; one that takes only single numbers works too, more slowly.
    The potential keeps the values that `f` has when it is made, so make a new one after changing a
    variable that `f` reads. To send it to other processes, define `f` at the top level of a module.

    Attributes:
        f: The function.
        breakpoints: The edges of any feature that is too thin to be found; see `Potential`.
    """

    f: Callable[[FloatArray], FloatArray | float] | Callable[[float], float]
    breakpoints: tuple[float, ...] = attrs.field(
        default=(), converter=_breakpoints, kw_only=True, repr=False, metadata=fields.OMIT_DEFAULT
    )
    _given: GivenFunction = attrs.field(init=False, hash=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not callable(self.f):
            raise InputError(
                f"FunctionPotential needs a function such as lambda x: x**4, not {self.f!r}."
            )
        object.__setattr__(self, "_given", GivenFunction(self.f, "FunctionPotential"))

    def __call__(self, x: FloatArray, mass: float) -> FloatArray:
        return self._given(x)

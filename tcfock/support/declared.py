"""Members that a plugin may declare as a field, a class attribute or a property.

mypy lets all three override a read-only property, but pyright lets them override only an attribute
without an annotation. So each abstract class inherits such members from a class of properties, and
pyright alone is shown a second class with plain attributes in its place. That class stands under
`if TYPE_CHECKING and not MYPY`, because mypy takes any variable called `MYPY` to be true.
"""

from collections.abc import Callable
from typing import Final, TypeVar

import numpy as np

from tcfock._types import FloatArray
from tcfock.errors import InputError

MYPY: Final = False
_Class = TypeVar("_Class", bound=type)


def released_in(module: str) -> Callable[[_Class], _Class]:
    """Mark a class that has moved, so that it keeps the module by which saved files know it.

    That module must still import the class. Put this above the decorator of attrs.
    """

    def mark(kind: _Class) -> _Class:
        kind.__module__ = module
        return kind

    return mark


def breakpoints(owner: object, mass: float) -> FloatArray:
    """Return the breakpoints of a basis or a potential, declared as a method or an attribute."""
    given = getattr(owner, "breakpoints", ())
    given = given(mass) if callable(given) else given
    try:
        places = np.array(given, float).ravel()
    except (TypeError, ValueError):
        places = np.array([np.nan])
    if not np.isfinite(places).all():
        raise InputError(f"The breakpoints of {owner!r} must be finite positions, not {given!r}.")
    return places

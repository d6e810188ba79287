"""What a plugin declares by a field, a class attribute or a property, as it likes.

mypy lets all three override a read-only property. pyright allows that only for an attribute with no
annotation. So each abstract class takes such members from a class of properties, in whose place
pyright alone is shown a twin: `if TYPE_CHECKING and not MYPY`, where mypy takes any name `MYPY`
for true.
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
    """Return the breakpoints of a basis or a potential, be they a method or an attribute."""
    given = getattr(owner, "breakpoints", ())
    given = given(mass) if callable(given) else given
    try:
        places = np.array(given, float).ravel()
    except (TypeError, ValueError):
        places = np.array([np.nan])
    if not np.isfinite(places).all():
        raise InputError(f"The breakpoints of {owner!r} must be finite positions, not {given!r}.")
    return places

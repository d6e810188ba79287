"""Conversion of users' numbers to plain Python ones, with errors that name the argument."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import SupportsFloat, SupportsIndex

import numpy as np

from tcfock.errors import InputError


def _scalar(value: object) -> object:
    if isinstance(value, np.ndarray) and value.size == 1:
        return value.item()
    return value


def integer(value: SupportsIndex, name: str, minimum: int | None = None) -> int:
    """Return `value` as an int that is at least `minimum`."""
    scalar = _scalar(value)
    if isinstance(scalar, bool) or not isinstance(scalar, numbers.Integral):
        raise InputError(f"{name} must be an integer, not {value!r}; give a whole number like 3.")
    if minimum is not None and int(scalar) < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {int(scalar)}.")
    return int(scalar)


def real(value: SupportsFloat, name: str) -> float:
    """Return `value` as a float, which may be infinite but not NaN."""
    scalar = _scalar(value)
    if isinstance(scalar, bool) or not isinstance(scalar, numbers.Real):
        raise InputError(f"{name} must be a real number, not {value!r}.")
    if math.isnan(scalar):
        raise InputError(f"{name} is NaN; give a number.")
    return float(scalar)


def finite(value: SupportsFloat, name: str) -> float:
    """Return `value` as a finite float."""
    number = real(value, name)
    if math.isinf(number):
        raise InputError(f"{name} must be finite, not {number}.")
    return number


def positive(value: SupportsFloat, name: str) -> float:
    """Return `value` as a finite float above zero."""
    number = real(value, name)
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be positive and finite, not {number}.")
    return number


def instance(value: object, kind: type, name: str, example: str, remedy: str = "") -> None:
    """Refuse a `value` that is no instance of `kind`."""
    if not isinstance(value, kind):
        noun = f"{'an' if kind.__name__[0] in 'AEIOU' else 'a'} {kind.__name__}"
        given = type(value).__name__ if "\n" in repr(value) else repr(value)
        if isinstance(value, type) and issubclass(value, kind):
            given, remedy = f"the class {value.__name__}", f"Write {value.__name__}(...)."
        raise InputError(f"{name} must be {noun}, such as {example}; got {given}. {remedy}".strip())


def modes(value: SupportsIndex) -> int:
    """Convert the size of a basis."""
    return integer(value, "The number of modes", minimum=1)


def walls(value: object) -> tuple[float, float]:
    """Return the positions of two hard walls, or refuse them."""
    ends = [finite(x, "A wall") for x in (value if isinstance(value, Iterable) else ())]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"walls must be two ascending positions, such as (0, 1), not {value!r}.")
    return ends[0], ends[1]

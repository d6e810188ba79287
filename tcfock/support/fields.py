"""Objects that are fully described by their fields: attrs classes and dataclasses."""

import dataclasses
from functools import cached_property
from typing import Any, TypeVar

import attrs
import numpy as np

from tcfock.errors import UnsupportedError

_T = TypeVar("_T")
OMIT_DEFAULT = {"tcfock.quiet": True}
"""Marks a field that is not written at its default, so that files from before it still match."""


def declared(record: Any) -> dict[str, str | None] | None:
    """Return each field's name with that of its argument, if it has one."""
    if attrs.has(type(record)):
        return {one.name: one.alias if one.init else None for one in attrs.fields(type(record))}
    if dataclasses.is_dataclass(record):
        return {one.name: one.name if one.init else None for one in dataclasses.fields(record)}
    return None


def same(first: object, second: object) -> bool:
    """Compare two objects, also if they are or hold arrays."""
    try:
        return first is second or bool(first == second)
    except ValueError:
        if isinstance(first, np.ndarray):
            return np.array_equal(first, np.asarray(second))
        names = declared(first) if type(first) is type(second) else None
        return bool(names) and all(same(getattr(first, n), getattr(second, n)) for n in names or ())


def arguments(record: Any) -> dict[str, object] | None:
    """Return the arguments that rebuild this object, or None if its fields do not determine it."""
    names, kind = declared(record), type(record)
    if names is None:
        return None
    values = {argument: getattr(record, name) for name, argument in names.items() if argument}
    others = [
        name
        for name in getattr(record, "__dict__", ())
        if name not in names and not isinstance(getattr(kind, name, None), cached_property)
    ]
    if others:
        try:
            copy = kind(**values)
        except TypeError:
            return None
        if not all(same(getattr(record, name), getattr(copy, name, None)) for name in others):
            return None
    return values


def recorded_arguments(record: Any) -> dict[str, object] | None:
    """Return `arguments`, without those that are marked `OMIT_DEFAULT` and have their default."""
    values = arguments(record)
    if values is not None and attrs.has(type(record)):
        for one in attrs.fields(type(record)):
            if one.metadata == OMIT_DEFAULT and values[one.alias] == one.default:
                del values[one.alias]
    return values


def text(record: object) -> str:
    """Return a `repr` that shows only the `recorded_arguments`."""
    given = (f"{name}={value!r}" for name, value in (recorded_arguments(record) or {}).items())
    return f"{type(record).__name__}({', '.join(given)})"


def replaced(record: _T, **changes: object) -> _T:
    """Copy an object, with some fields changed."""
    values = arguments(record)
    if values is None:
        raise UnsupportedError(
            f"Cannot copy {record!r} with another {', '.join(changes)}. Make it an attrs class or "
            "a dataclass, and each of its parameters an annotated field."
        )
    return type(record)(**{**values, **changes})

"""The library's objects as JSON, and back.

A record names a class and lists its fields. Reading one only ever calls the constructor of a class
that is registered, or already imported, under one of the families: nothing is imported or
evaluated because a file names it.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

import numpy as np

from tcfock.bases.base import Basis
from tcfock.bases.origin import Origin
from tcfock.entry_points import Registry
from tcfock.errors import PluginError
from tcfock.factors.base import CorrelationFactor
from tcfock.gas import Bosons, Fermions, Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.potentials import sum as _sum  # noqa: F401  (only imported classes are read)
from tcfock.potentials.base import Potential
from tcfock.runtime.context import setting
from tcfock.sectors import Exchange, Momentum, Parity, Sector, Spin, join
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState
from tcfock.storage import missing
from tcfock.support.fields import recorded_arguments

_PLAIN: dict[str, type] = {
    kind.__name__: kind for kind in (Gas, Fermions, Bosons, Momentum, Parity, Exchange, Spin)
}
_FAMILIES: dict[str, type] = {
    "bases": Basis,
    "potentials": Potential,
    "correlation_factors": CorrelationFactor,
    "hamiltonians": Hamiltonian,
    "solvers": Eigensolver,
    "spaces": Space,
    "states": ManyBodyState,
    "origins": Origin,
}
_shelf: ContextVar[dict[str, Any] | None] = ContextVar("shelf", default=None)


def shelving(arrays: dict[str, Any]) -> AbstractContextManager[None]:
    """Within a `with` block, keep arrays in this dictionary, and in a record only their names."""
    return setting(_shelf, arrays)


def _text(value: object) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


@functools.cache
def _registry_name(family: str, kind: type) -> str | None:
    from importlib.metadata import entry_points

    for point in entry_points(group=f"tcfock.{family}"):
        same_package = point.module.partition(".")[0] == kind.__module__.partition(".")[0]
        if same_package and point.attr == kind.__qualname__:
            return point.name
    return None


def _fields(value: object) -> dict[str, object] | None:
    given = recorded_arguments(value)
    return None if given is None else {name: describe(item) for name, item in given.items()}


def describe(value: object) -> object:
    """Describe a value for JSON. One that is not data, such as a function, is marked opaque."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, missing.Missing):
        return value.record
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if type(value) in (tuple, list) and isinstance(value, tuple | list):
        return {type(value).__name__: [describe(item) for item in value]}
    if type(value) is dict:
        return {"dict": [[describe(key), describe(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        if (shelf := _shelf.get()) is None:
            return {"array": describe(value.tolist())}
        shelf[name := f"arrays/{len(shelf)}"] = value
        return {"dataset": name}
    if type(value) in _PLAIN.values():
        return {"kind": type(value).__name__, "fields": _fields(value)}
    if isinstance(value, Sector):
        return {"sectors": [describe(part) for part in value.parts]}
    family = next((name for name, base in _FAMILIES.items() if isinstance(value, base)), None)
    return {"opaque": _text(value)} if family is None else describe_member(value, family)


def describe_member(value: object, family: str) -> dict[str, object]:
    """Describe a member of a family by its class and its fields."""
    kind: Any = type(value)
    record: dict[str, object] = {
        "family": family,
        "name": _registry_name(family, kind),
        "class": _class_name(kind),
        "text": _text(value),
        "fields": _fields(value),
    }
    if isinstance(value, Potential):
        record["frequency"] = describe(value.frequency)
    elif isinstance(value, Basis):
        record["modes"] = describe(value.modes)
    elif isinstance(value, Hamiltonian):
        record["gas"], record["basis"] = describe(value.gas), describe(value.basis)
    elif isinstance(value, ManyBodyState):
        record.update({name: describe(getattr(value, name)) for name in missing.OF_A_STATE})
    return record


class _Opaque(Exception):
    """A field could not be saved, because it was not plain data."""


def _descendants(base: type) -> Iterator[type]:
    kinds: list[type] = base.__subclasses__()
    for kind in kinds:
        yield kind
        yield from _descendants(kind)


def _construct(record: Mapping[str, Any]) -> object:
    family, name = record["family"], record["name"]
    base = _FAMILIES[family]
    if record["fields"] is None:
        raise _Opaque("its parameters are not the fields of an attrs class or a dataclass")
    fields = {key: rebuild(value) for key, value in record["fields"].items()}
    if name is not None:
        built = Registry[object](family, base).create(name, **fields)
        if type(built).__qualname__ != record["class"].partition(":")[2]:
            raise PluginError(f"the name {name!r} now belongs to {_class_name(type(built))}.")
        return built
    # attrs makes a slotted class twice, and the later one is the real one.
    known = [kind for kind in _descendants(base) if _class_name(kind) == record["class"]]
    if not known:
        raise PluginError(f"import or define the class {record['class']}, then load it again.")
    return known[-1](**fields)


def _with_its_arrays(record: Any) -> Any:
    """Return a record that needs no shelf, so that a stand-in can be saved again."""
    if isinstance(record, dict) and record.keys() == {"dataset"}:
        return {"array": describe(rebuild(record).tolist())}
    if isinstance(record, dict):
        return {key: _with_its_arrays(value) for key, value in record.items()}
    return list(map(_with_its_arrays, record)) if isinstance(record, list) else record


def _member(record: Mapping[str, Any]) -> object:
    """Rebuild a member of a family, or else its stand-in."""
    base = _FAMILIES[record["family"]]
    try:
        return _construct(record)
    except _Opaque as error:
        reason = f"{error}, so it could not be saved. Build the Hamiltonian anew to solve it again."
    except PluginError as error:
        reason = str(error)
    except Exception as error:
        reason = f"its class no longer takes the saved fields ({error!r})."
    if base is Potential:
        return missing.MissingPotential(record, reason, record["frequency"])
    if base is Basis:
        return missing.MissingBasis(record, reason, record["modes"])
    if base is Hamiltonian:
        return missing.MissingHamiltonian(
            record, reason, rebuild(record["gas"]), rebuild(record["basis"])
        )
    if base is ManyBodyState:
        return missing.MissingState(
            _with_its_arrays(record), reason, *(rebuild(record[n]) for n in missing.OF_A_STATE)
        )
    if base is Origin:
        return None
    if base is Space:
        return missing.MissingSpace(record, reason)
    return (missing.MissingSolver if base is Eigensolver else missing.MissingFactor)(record, reason)


def rebuild(record: Any) -> Any:
    """Undo `describe`."""
    if not isinstance(record, dict):
        return record
    if "family" in record:
        return _member(record)
    if "kind" in record:
        fields = {key: rebuild(value) for key, value in record["fields"].items()}
        return _PLAIN[record["kind"]](**fields)
    ((tag, content),) = record.items()
    if tag == "opaque":
        raise _Opaque(f"{content} is not data")
    if tag == "array":
        return np.array(rebuild(content))
    if tag == "dataset":
        return (_shelf.get() or {})[content]
    if tag == "dict":
        return {rebuild(key): rebuild(value) for key, value in content}
    items = [rebuild(item) for item in content]
    if tag == "sectors":
        return join(*items)
    return complex(*items) if tag == "complex" else {"tuple": tuple, "list": list}[tag](items)

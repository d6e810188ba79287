"""Remember the variables that a function reads, so that it can be called as it once was.

Python looks a variable up when a function is called, and not when it is defined. So all the
functions that a loop has made see the last value of its variable. Nothing of the user's is ever
altered here: an object that has changed is replaced by a copy.
"""

from __future__ import annotations

import copy
import functools
import itertools
import sys
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, final

import numpy as np

_MOST_OBJECTS = 300
_MOST_ELEMENTS = 10_000
"""Of one list or dictionary."""
_MOST_BYTES = 2**20
"""Of one array. What lies beyond these three limits is not remembered."""
_DICTIONARIES = dict, defaultdict, OrderedDict
_LIBRARIES = (sys.stdlib_module_names - {"types", "argparse"}) | {"numpy", "scipy", "tcfock"}
"""What belongs to these packages or to installed ones is not entered, except for namespaces."""


@functools.lru_cache(maxsize=256)
def _names(code: CodeType) -> frozenset[str]:
    """Return the globals and attributes that this code, or code within it, may look up."""
    inner = (_names(one) for one in code.co_consts if isinstance(one, CodeType))
    return frozenset(code.co_names).union(*inner)


@functools.lru_cache(maxsize=256)
def _users(module: str | None) -> bool:
    """Return whether the module of this name is the user's own, and no library."""
    package = str(module).partition(".")[0]
    place = str(getattr(sys.modules.get(package), "__file__", ""))
    return package not in _LIBRARIES and "-packages" not in place


def _variables(f: FunctionType) -> Iterator[tuple[Hashable, object]]:
    """Yield a function's defaults, its globals by name, and its enclosed variables by number."""
    yield -1, f.__defaults__
    yield -2, f.__kwdefaults__
    yield from ((name, f.__globals__[name]) for name in _names(f.__code__) if name in f.__globals__)
    for n, cell in enumerate(f.__closure__ or ()):
        with suppress(ValueError):  # it has no value yet
            yield n, cell.cell_contents


def _parts(item: Any, names: set[str]) -> dict[Any, Any]:
    """Return what an object holds, in the form that `_copy` takes; of a module, only `names`."""
    kind = type(item)
    if kind is FunctionType:
        return dict(_variables(item)) if _users(item.__globals__.get("__name__")) else {}
    if kind in (list, tuple):
        return {} if len(item) > _MOST_ELEMENTS else dict(enumerate(item))
    if kind in _DICTIONARIES:
        return {} if len(item) > _MOST_ELEMENTS else dict(item)
    if kind is MethodType:
        return {0: item.__func__, 1: item.__self__}
    if kind is functools.partial:
        return {0: item.func, 1: item.args, 2: item.keywords}
    if kind is np.vectorize:
        return {0: item.pyfunc}
    if kind in (ModuleType, type):
        own = vars(item) if _users(item.__module__ if kind is type else item.__name__) else {}
        return {name: own[name] for name in names if name in own}
    if not _users(kind.__module__) or isinstance(item, type) or hasattr(kind, "__del__"):
        return {}
    state: Any = object.__getstate__(item) or {}  # a dictionary, or one more for any slots
    return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else dict(state)


def _copy(item: Any, parts: dict[Any, Any]) -> object:
    """Return an object like `item` that holds these parts."""
    kind, values = type(item), list(parts.values())
    if kind is FunctionType:
        names = item.__globals__ | {key: one for key, one in parts.items() if isinstance(key, str)}
        cells = enumerate(item.__closure__ or ())
        closure = tuple(CellType(parts[n]) if n in parts else cell for n, cell in cells)
        f = FunctionType(item.__code__, names, item.__name__, parts[-1], closure)
        f.__kwdefaults__ = parts[-2]
        vars(f).update(vars(item))
        return f
    if kind in (list, tuple):
        return kind(values)
    if kind in _DICTIONARIES:
        return item | parts
    if kind is MethodType:
        return MethodType(*values)
    if kind is functools.partial:
        return functools.partial(parts[0], *parts[1], **parts[2])
    if kind is np.vectorize:
        return np.vectorize(parts[0], item.otypes)
    if kind is type:
        return type(item.__name__, (item,), parts)
    other = ModuleType(item.__name__) if kind is ModuleType else copy.copy(item)
    for name, part in ({**vars(item), **parts} if kind is ModuleType else parts).items():
        if other is not item:
            object.__setattr__(other, name, part)
    return other


@final
class Snapshot:
    """An object, with all that it holds at this moment: variables, elements and attributes."""

    def __init__(self, item: object) -> None:
        self._root, self._names = item, set[str]()
        self._held: dict[int, tuple[Any, dict[Any, Any]]] = {}
        self._arrays: dict[int, Any] = {}
        queue = [item]
        for one in itertools.islice(queue, _MOST_OBJECTS):  # it grows, so near objects come first
            if id(one) not in self._held:
                self._names |= _names(one.__code__) if type(one) is FunctionType else set()
                self._held[id(one)] = one, (parts := _parts(one, self._names))
                queue += [part for part in parts.values() if not isinstance(part, float | int)]
                if type(one) is np.ndarray and one.nbytes <= _MOST_BYTES:
                    self._arrays[id(one)] = one.copy()

    def _overwritten(self, key: int) -> bool:
        return key in self._arrays and self._held[key][0].tobytes() != self._arrays[key].tobytes()

    def changed_variables(self) -> set[Hashable]:
        """Return a mark for each variable that has changed, which any other snapshot shares."""
        marks: set[Hashable] = {key for key in self._arrays if self._overwritten(key)}
        for key, (item, old) in self._held.items():
            new = _parts(item, self._names) if old else {}
            if type(item) is list and len(new) > len(old):
                marks.add(key)
            for name in (name for name, part in old.items() if new.get(name, old) is not part):
                if type(item) is not FunctionType:
                    marks.add((key, name))
                elif isinstance(name, str) or name >= 0:
                    marks.add(name if isinstance(name, str) else id((item.__closure__ or ())[name]))
        return marks

    def matches(self, other: Snapshot) -> bool:
        """Return whether every variable that both know had the same value for both."""
        return all(
            other._held[key][1].get(name, part) is part
            for key in self._held.keys() & other._held.keys()
            for name, part in self._held[key][1].items()
        ) and all(
            self._arrays[key].tobytes() == other._arrays[key].tobytes()
            for key in self._arrays.keys() & other._arrays.keys()
        )

    def forget_changed(self) -> None:
        """Stop watching whatever has changed so far, such as a function's own cache or counter."""
        self._arrays = {key: old for key, old in self._arrays.items() if not self._overwritten(key)}
        for key, (item, old) in self._held.items():
            new = _parts(item, self._names) if old else {}
            kept = {name: part for name, part in old.items() if new.get(name, old) is part}
            whole = len(kept) == len(old) == len(new)
            self._held[key] = item, kept if whole or type(item) is not list else {}

    def restored(self) -> Any:
        """Return the object if it is unchanged or cannot be copied, and else a copy as it was."""
        with suppress(Exception):
            return self._restored(self._root, {})
        return self._root

    def _restored(self, item: Any, done: dict[int, object]) -> object:
        key = id(item)
        if key in done or key not in self._held:
            return done.get(key, item)
        done[key], parts = item, self._held[key][1]
        if self._overwritten(key):
            done[key] = self._arrays[key]
        elif parts:
            old = {name: self._restored(part, done) for name, part in parts.items()}
            new, listed = _parts(item, self._names), type(item) is list
            grown = listed and len(new) > len(old)
            if grown or any(new.get(name, old) is not part for name, part in old.items()):
                done[key] = _copy(item, old if listed else new | old)
        return done[key]


@final
class KeptFunction:
    """Stands in for a function of any arguments, with the variables that it has now."""

    def __init__(self, f: Callable[..., object]) -> None:
        functools.update_wrapper(self, f)
        self._f, self._snapshot, self._called = f, Snapshot(f), False

    def __call__(self, *args: object, **options: object) -> object:
        f, first, self._called = self._snapshot.restored(), not self._called, True
        value = f(*args, **options)
        if first and f is self._f:
            self._snapshot.forget_changed()
        return value

    def __eq__(self, other: object) -> bool:
        if isinstance(other, KeptFunction):
            return self._f == other._f and self._snapshot.matches(other._snapshot)
        return self._f == other

    def __hash__(self) -> int:
        return hash(self._f)

    def __repr__(self) -> str:
        return repr(self._f)

    def __reduce__(self) -> tuple[object, ...]:
        return KeptFunction, (self._f,)

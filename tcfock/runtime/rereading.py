"""Which values a new calculation takes from a function whose variables have changed.

A `GivenFunction` keeps its values, which is right for every state that has been solved. But when
a gas is handed to `solve` after a change, the user may mean either the old or the new ones:

- A function whose code was given again after the change comes from a loop, and keeps its values.
- Any other is being used again for another parameter, and is read anew.

Either is a guess, so it comes with a warning. There is none for a function such as H(t) that
assigns the variables itself. What comes back is settled, so a result's gas is never in doubt.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Hashable, Iterable
from types import FunctionType, MethodType
from typing import Any, ParamSpec, TypeVar, final

from tcfock.errors import TcfockWarning
from tcfock.runtime import notices
from tcfock.support import fields
from tcfock.support.functions import GivenFunction
from tcfock.support.snapshot import KeptFunction, Snapshot

_P = ParamSpec("_P")
_T = TypeVar("_T")
_MESSAGE = (
    "The function of a potential reads a variable that has changed since the potential was made, "
    "and its {} value is used. To leave no doubt, make a new potential for each value, and bind "
    "it as in lambda x, w=w: w * x**2."
)


@final
class _Reader:
    """Settles the functions in records, which the function `make` gives if there is one."""

    def __init__(self, make: object = None) -> None:
        self._make, self._assigned = Snapshot(make), set[Hashable]()
        self._judged, self._renewed = dict[int, GivenFunction](), 0

    def _warn(self, given: GivenFunction, which: str) -> None:
        """Warn once, unless the choice makes no difference or the function is random."""
        if id(given) not in self._judged:
            self._judged[id(given)], fresh = given, given.anew()
            if not (given.blank or given.agrees_with(fresh) or fresh.changed):
                notices.warn(TcfockWarning(_MESSAGE.format(which)))

    def _chosen(self, given: GivenFunction) -> GivenFunction:
        if not given.changed:
            return given.as_settled()
        variables = given.changed_variables()
        self._assigned |= self._make.changed_variables()
        if not variables & self._assigned:
            if given.settled:
                return given
            self._warn(given, "earlier" if given.superseded else "present")
            if given.superseded:
                return given.as_settled()
        elif given.superseded and variables - self._assigned:
            self._warn(given, "present")
        self._renewed += 1
        return given.anew()

    def read(self, record: _T) -> _T:
        """Return a record with its functions settled; itself if there is nothing to do."""
        result: _T = record if isinstance(record, type) else self._record(record, {})
        return result

    def _part(self, item: Any, done: dict[int, Any]) -> Any:
        """Return a field's new value, which is one object wherever the old one was."""
        kind: Any = type(item)
        if kind is GivenFunction:
            return self._chosen(item)
        if kind in (FunctionType, MethodType, functools.partial):  # in a plugin's class
            return KeptFunction(item)
        if kind in (tuple, list):
            parts = [self._part(part, done) for part in item]
            return item if list(map(id, parts)) == list(map(id, item)) else kind(parts)
        if kind in (int, float) or isinstance(item, type) or not fields.declared(item):
            return item
        if id(item) not in done:
            renewed, done[id(item)] = self._renewed, item
            other = self._record(item, done)
            if self._renewed > renewed or kind.__eq__ is not object.__eq__:  # else it is unequal
                done[id(item)] = other
        return done[id(item)]

    def _record(self, item: Any, done: dict[int, Any]) -> Any:
        declared, renewed = fields.declared(item) or {}, self._renewed
        names: Iterable[str] = declared or getattr(item, "__dict__", {})
        old: dict[str, Any] = {name: getattr(item, name, None) for name in names}
        given = [name for name in old if isinstance(old[name], GivenFunction)]
        names = given or [name for name in old if declared.get(name, True)]
        new = {
            name: part for name in names if (part := self._part(old[name], done)) is not old[name]
        }
        if not new:
            return item
        if self._renewed > renewed and declared and not given:
            # It is built anew, since what it has computed belongs to the old values.
            return fields.replaced(item, **{str(declared[name]): new[name] for name in new})
        other = copy.copy(item)
        for name, part in new.items():
            object.__setattr__(other, name, part)
        return other


def current(record: _T) -> tuple[_T, list[str]]:
    """Return a gas or a Hamiltonian as a new calculation takes it, and the warnings given."""
    with notices.collected() as warnings:
        record = _Reader().read(record)
    for warning in warnings:
        notices.warn(warning, stacklevel=3)
    return record, list(map(str, warnings))


def following(make: Callable[_P, _T]) -> Callable[_P, _T]:
    """Wrap a function that gives Hamiltonians, and may assign the variables of their potentials."""
    reader = _Reader(make)
    return lambda *args, **options: reader.read(make(*args, **options))

"""Caches: of the answers of one state, and of the operators that the states of a result share."""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable, Hashable, Mapping
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar, cast

import attrs

from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.operator import Operator
from tcfock.orbitals.frame import Frame
from tcfock.runtime import parallel
from tcfock.sectors import Sector
from tcfock.support import fields

_P = ParamSpec("_P")
_S = TypeVar("_S")
_T = TypeVar("_T")
_BUDGET = 1e8
"""The most bytes that are kept, for all frames together."""
_LEAST = 10_000
"""The bytes that are counted even for a small object."""


class _Entry(NamedTuple):
    owner: Hamiltonian
    """It is held so that its `id` stays its own."""
    value: object
    size: int


_known: weakref.WeakKeyDictionary[Frame, dict[Hashable, _Entry]] = weakref.WeakKeyDictionary()
_lock = threading.RLock()


def cached(function: Callable[Concatenate[_S, _P], _T]) -> Callable[Concatenate[_S, _P], _T]:
    """Keep a function's answers for as long as its first argument lives. They must not refer to it.

    That argument is known by its identity, since a state that holds arrays may have no hash.
    """
    known: dict[int, dict[Hashable, _T]] = {}

    @functools.wraps(function)
    def remembering(owner: _S, /, *args: _P.args, **options: _P.kwargs) -> _T:
        if id(owner) not in known:
            weakref.finalize(owner, known.pop, id(owner), None)
        answers, key = known.setdefault(id(owner), {}), (args, tuple(options.items()))
        if key not in answers:
            with parallel.serial_blas():
                answers[key] = function(owner, *args, **options)
        return answers[key]

    return remembering


def shared(frame: Frame, H: Hamiltonian, key: Hashable, build: Callable[[], tuple[_T, int]]) -> _T:
    """Return an object that is built once for all states of a Hamiltonian in these orbitals.

    `build` returns the object and its size in bytes. The object is dropped together with the
    frame, so it must not refer to the frame.
    """
    key = id(H), key, parallel.thread_count()
    if (entry := _known.get(frame, {}).get(key)) is not None:
        return cast(_T, entry.value)
    value, size = build()
    if size < _BUDGET / 4:
        with _lock:
            if size + sum(one.size for own in _known.values() for one in own.values()) > _BUDGET:
                _known.clear()
            _known.setdefault(frame, {})[key] = _Entry(H, value, max(size, _LEAST))
    return value


def operator_in(frame: Frame, H: Hamiltonian, sector: Sector | None) -> Operator:
    """Return the operator of a sector, for a Hamiltonian whose one-body part is the frame's."""

    def model() -> tuple[Model[Hamiltonian], int]:
        own = Model(H, attrs.evolve(frame, gas=H.gas))
        return own, own.require_memory(sector, 0)

    def operator() -> tuple[Operator, int]:
        own = shared(frame, H, "model", model)
        return own.operator(sector), own.require_memory(sector, 0)

    return shared(frame, H, ("operator", sector), operator)


def with_couplings(H: Hamiltonian, changed: Mapping[tuple[int, int], float]) -> Hamiltonian:
    """Return the same kind of Hamiltonian, with other couplings for some pairs of species."""
    species = range(len(H.gas.species))
    matrix = [
        [changed.get((a, b), changed.get((b, a), H.gas.coupling(a, b))) for b in species]
        for a in species
    ]
    return fields.replaced(H, gas=attrs.evolve(H.gas, g=matrix))

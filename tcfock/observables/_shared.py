"""What the states of one result have in common: their operators, which are costly to build."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

import attrs

from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.observables._kept import kept_operator
from tcfock.operator import Operator
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.runtime import parallel
from tcfock.sectors import Sector
from tcfock.support import fields

_T = TypeVar("_T")
_BUDGET = 1e8
"""The most bytes that are kept, for all frames together."""
_LEAST = 10_000
"""What even a small object is taken to weigh."""


class _Entry(NamedTuple):
    owner: Hamiltonian
    """It is held so that its `id` stays its own."""
    value: object
    size: int


_known: WeakKeyDictionary[Frame, dict[Hashable, _Entry]] = WeakKeyDictionary()
_lock = threading.RLock()


def shared(frame: Frame, H: Hamiltonian, key: Hashable, build: Callable[[], tuple[_T, int]]) -> _T:
    """Return an object that is built once for all states of a Hamiltonian in these orbitals.

    `build` gives it with its size in bytes. It must not refer to the frame, and goes with it.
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


def operator_of(state: State, H: Hamiltonian) -> Operator:
    """Return the operator of H among the many-body states that `state.vector` refers to."""
    if state.kept is not None:
        return kept_operator(state, Model(H, attrs.evolve(state.frame, gas=H.gas), whole=False))
    return operator_in(state.frame, H, state.sector)


def with_couplings(H: Hamiltonian, changed: Mapping[tuple[int, int], float]) -> Hamiltonian:
    """Return the same kind of Hamiltonian, with other couplings for some pairs of species."""
    species = range(len(H.gas.species))
    matrix = [
        [changed.get((a, b), changed.get((b, a), H.gas.coupling(a, b))) for b in species]
        for a in species
    ]
    return fields.replaced(H, gas=attrs.evolve(H.gas, g=matrix))

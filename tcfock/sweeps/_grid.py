"""The points of a sweep, and an order of solving them in which each follows a neighbour."""

import itertools
import math
import operator
import sys
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from tcfock.errors import InputError
from tcfock.runtime import memory
from tcfock.runtime.parallel import share

Point: TypeAlias = dict[str, object]
Values: TypeAlias = Mapping[str, Iterable[object]] | Iterable[Mapping[str, object]]
_T = TypeVar("_T")
_POINT_BYTES = 1000
"""About what the parameters and the outcome of one point take."""
_FEW = 10_000
"""So many points are always taken, since a low limit on memory is meant for their solves."""


def _require_room(count: int) -> None:
    if count > _FEW:
        what = f"The table of a sweep of {count:,} points or more"
        memory.require(_POINT_BYTES * count, what, remedy="Sweep over fewer values")


def _listed(values: Iterable[_T]) -> list[_T]:
    """Return the values as a list, or refuse them if they are too many or have no end."""
    try:
        _require_room(operator.length_hint(values))
    except OverflowError:
        _require_room(sys.maxsize)
    rest, found = iter(values), list[_T]()
    while more := list(itertools.islice(rest, _FEW)):
        found += more
        _require_room(len(found))
    return found


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _axis(name: str, values: Iterable[object]) -> list[object]:
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise InputError(f"The values of {name!r} must be a list; write [{values!r}] for one.")
    return _listed(values)


def _snake(shape: Sequence[int]) -> list[int]:
    """Return the flat indices of a grid in an order that moves one step along one axis."""
    if not shape:
        return [0]
    inner, size = _snake(shape[1:]), math.prod(shape[1:])
    return [row * size + i for row in range(shape[0]) for i in inner[:: -1 if row % 2 else 1]]


def points_of(values: Values, taken: Iterable[str]) -> tuple[list[Point], list[int]]:
    """Return the points in the table's order, and their indices in the order of solving."""
    if isinstance(values, Mapping):
        axes = {name: _axis(name, axis) for name, axis in values.items()}
        _require_room(math.prod(map(len, axes.values())))
        rows = itertools.product(*(map(_plain, axis) for axis in axes.values()))
        points = [dict(zip(axes, row, strict=True)) for row in rows]
        order = _snake([len(axis) for axis in axes.values()])
    else:
        given = _listed(values) if isinstance(values, Iterable) else [values]
        if not all(isinstance(point, Mapping) for point in given):
            raise InputError(
                'values must name its parameters: {"g": [1, 2], "modes": [9, 11]} for a grid, or '
                '[{"g": 1, "modes": 9}, {"g": 2, "modes": 11}] for single points.'
            )
        points = [{name: _plain(value) for name, value in point.items()} for point in given]
        order = list(range(len(points)))
    if not points or not points[0]:
        raise InputError("The sweep has no points; give each parameter at least one value.")
    if any(point.keys() != points[0].keys() for point in points):
        raise InputError(f"Every point needs the parameters of the first, {list(points[0])}.")
    for name in points[0]:
        if not isinstance(name, str) or name in taken:
            raise InputError(
                f"A parameter cannot be called {name!r}; choose a string that is not a column of "
                f"the table ({', '.join(taken)})."
            )
    return points, order


class Queues:
    """A queue of neighbouring points for each worker. One that joins later begins with none."""

    def __init__(self, order: list[int], workers: int) -> None:
        shares = (deque(order[share(len(order), n, workers)]) for n in range(workers))
        self._queues = defaultdict[int, deque[int]](deque, enumerate(shares))

    def take(self, worker: int) -> int | None:
        """Return a worker's next point. If it has none, it takes over half of the longest queue."""
        queue = self._queues[worker]
        if not queue:
            longest = max(self._queues.values(), key=len)
            queue.extendleft([longest.pop() for _ in range((len(longest) + 1) // 2)])
        return queue.popleft() if queue else None

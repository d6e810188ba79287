"""The table that `sweep` returns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal, final, overload

import numpy as np

from tcfock._types import Array, DeclaredObject, FloatArray, Scalar
from tcfock.errors import InputError, TcfockWarning
from tcfock.results import Value
from tcfock.support.table import Table
from tcfock.sweeps._grid import Point
from tcfock.sweeps._point import Outcome, StateSummary

_COLUMNS = ("state", *StateSummary._fields, "products", "seconds", "warnings", "failure")


def columns(observed: Iterable[str]) -> list[str]:
    """Return the columns that follow the parameters, with two for each name in `observe`."""
    names = [*_COLUMNS, *(name + ending for name in observed for ending in ("", "_error"))]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"observe would give the table a second column {twice[0]!r}; choose another name."
        )
    return names


class SweepWarning(TcfockWarning):
    """Some points of a sweep failed or gave warnings; its table has the details."""


def short(value: object) -> str:
    """Write the value of a parameter in a few characters."""
    text = f"{value:.8g}" if isinstance(value, float) else getattr(value, "__name__", str(value))
    return text if len(text) <= 32 else text[:29] + "..."


def _brief(value: Value, form: str) -> str:
    if np.isnan(value).all():
        return ""
    return f"array{np.shape(value)}" if np.ndim(value) else format(value, form)


@final
class SweepRow(dict[str, object]):
    """A row of a `SweepTable`: a dictionary whose columns have their types for mypy and pyright.

    `row["energy"]` is a `float`, `row["state"]` an `int`, and a parameter an `object`. mypy also
    lets you declare its type, as in `g: float = row["g"]`.
    """

    if TYPE_CHECKING:

        @overload
        def __getitem__(
            self, key: Literal["energy", "error", "residual", "seconds"], /
        ) -> float: ...
        @overload
        def __getitem__(self, key: Literal["state", "dimension", "products"], /) -> int: ...
        @overload
        def __getitem__(self, key: Literal["symmetry", "warnings", "failure"], /) -> str: ...
        @overload
        def __getitem__(self, key: str, /) -> Scalar | DeclaredObject: ...
        def __getitem__(self, key: str, /) -> object: ...


# The base says dict so that a slice or list(table) passes for a list[dict[str, object]].
@final
class SweepTable(Sequence[dict[str, object]]):
    """The rows of a sweep, one for each point and state. `pandas.DataFrame(table)` takes it.

    A row is a `SweepRow`, a dictionary of the point's parameters and these columns:

    - `state`: 0 for the lowest; with `near`, for the one that was lowest at the first point.
    - `energy`: NaN if the point could not be solved.
    - `error`: the error bar of `converge`; NaN in a fixed basis, which has none.
    - `residual`, `symmetry`, `dimension`: of the state, in the largest basis that was used.
    - `products`, `seconds`: the cost of the whole point. `converge` counts no products.
    - `warnings`: the point's warnings, one a line; empty if it gave none.
    - `failure`: the point's error, or that of a function in `observe`; empty if there was none.
    - for each name in `observe`, its value; and under the name with `_error` added, its error bar.
      Both are NaN if it failed, and the error bar is NaN in a fixed basis.
    """

    def __init__(
        self,
        points: Sequence[Point],
        outcomes: Sequence[Outcome],
        states: int,
        observed: Sequence[str] = (),
    ) -> None:
        self._points, self._outcomes, self._states = tuple(points), tuple(outcomes), states
        self._observed, self._columns = tuple(observed), columns(observed)

    def __len__(self) -> int:
        return len(self._points) * self._states

    def _parts(self, row: int) -> tuple[Point, Outcome, int, StateSummary]:
        index, state = divmod(row, self._states)
        outcome = self._outcomes[index]
        level = outcome.levels[state] if state < len(outcome.levels) else StateSummary()
        return self._points[index], outcome, state, level

    def _observed_cells(self, outcome: Outcome, state: int) -> Sequence[Value]:
        """Return the value and the error of each function in `observe`, in turn."""
        if state >= len(outcome.observed):
            return [math.nan] * 2 * len(self._observed)
        both = outcome.observed[state]
        return [each.get(name, math.nan) for name in self._observed for each in both]

    @overload
    def __getitem__(self, index: int) -> SweepRow: ...
    @overload
    def __getitem__(self, index: slice) -> list[dict[str, object]]: ...
    def __getitem__(self, index: int | slice) -> SweepRow | list[dict[str, object]]:
        if isinstance(index, str):
            raise TypeError(
                f"A SweepTable is indexed by row; use table.column({index!r}), or "
                f"pandas.DataFrame(table)[{index!r}]."
            )
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        point, outcome, state, level = self._parts(range(len(self))[index])
        notes = "\n".join(outcome.warnings), outcome.failure
        cells = (
            state,
            *level,
            outcome.products,
            outcome.seconds,
            *notes,
            *self._observed_cells(outcome, state),
        )
        return SweepRow({**point, **dict(zip(self._columns, cells, strict=True))})

    def __iter__(self) -> Iterator[SweepRow]:
        return (self[row] for row in range(len(self)))

    @property
    def energies(self) -> FloatArray:
        """The energies as [point, state], with NaN for a point that failed."""
        energies = [self._parts(row)[3].energy for row in range(len(self))]
        return np.array(energies).reshape(-1, self._states)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(self._points[0])

    def column(self, name: str) -> Array:
        """Return a column as [point, state]; the axes of an observed array follow."""
        if name not in self[0]:
            raise InputError(f"There is no column {name!r}; choose from {', '.join(self[0])}.")
        cells = [np.asarray(row[name]) for row in self]
        if len({cell.shape for cell in cells} - {()}) > 1:
            raise InputError(f"The arrays of {name!r} differ in shape; take them row by row.")
        values = np.array(np.broadcast_arrays(*cells))  # a point that failed has a single NaN
        return values.reshape(len(self._points), self._states, *values.shape[1:])

    def _table(self) -> Table:
        rows = []
        for row in range(len(self)):
            point, outcome, state, level = self._parts(row)
            notes = [outcome.failure] if outcome.failure else outcome.warnings
            rows.append(
                (
                    *map(short, point.values()),
                    str(state),
                    f"{level.energy:.12g}",
                    "" if math.isnan(level.error) else f"{level.error:.1e}",
                    *map(
                        _brief,
                        self._observed_cells(outcome, state),
                        itertools.cycle((".8g", ".1e")),
                    ),
                    level.symmetry,
                    ", ".join(note.partition(":")[0] for note in notes),
                )
            )
        seen = self._columns[len(_COLUMNS) :]
        header = (*self.parameters, "state", "energy", "error", *seen, "symmetry", "remark")
        shown = [k for k, column in enumerate(zip(*rows, strict=True)) if any(column)]
        failures = sum(bool(outcome.failure) for outcome in self._outcomes)
        title = f"Sweep of {len(self._points)} points" + (f", {failures} FAILED" * bool(failures))
        return Table([title], [header[k] for k in shown], [[r[k] for k in shown] for r in rows])

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

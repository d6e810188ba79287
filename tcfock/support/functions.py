"""A user's real function of position, kept as it was when it was given."""

from __future__ import annotations

import copy
import functools
import weakref
import zlib
from collections.abc import Hashable
from contextlib import suppress
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError
from tcfock.support.evaluation import UserCallable, agrees_alone, real_values, sampled
from tcfock.support.snapshot import Snapshot


def _positions(least: float, most: float, count: int) -> FloatArray:
    return np.asarray(np.geomspace(least, most, count) * np.resize([1, 1, -1], count))


_TABLE = _positions(0.013, 23, 256)
"""Where a function is tabulated when it is given, and nothing is known about its range."""
_EVERYWHERE = _positions(1e-7, 1e4, 2**16)
"""Where two functions are compared, if they are suspected to differ."""
_SCAN = 2000
"""Whatever integrates a function begins by asking for at least this many values at once."""
_MOST_SCANS = 64
_TRIES = 10
"""A reading is repeated if another thread, such as a sweep's, has assigned a variable meanwhile."""
_SEARCH, _ALONE = 30_000, (np.arange(512) + 0.5) / 512
"""In its first search for thin features, a function is also called at these places alone."""


def _table(f: UserCallable, x: FloatArray) -> Array:
    """Return f at these positions, or at fewer if it takes one at a time; NaN where it fails."""
    with suppress(Exception), np.errstate(all="ignore"):
        if (values := np.array(f(x.copy()), complex)).shape == x.shape:
            return values
    return sampled(f, x[::16])


def _agree(old: Array, new: Array) -> bool:
    """Return whether two tables differ by no more than noise, or rounding on another machine."""
    if old.shape != new.shape:
        return False
    if old.tobytes() == new.tobytes():
        return True
    sizes = np.abs(old[np.isfinite(old)])
    typical = np.median(sizes) if len(sizes) else 0.0
    return np.allclose(new, old, 1e-8, 1e-8 * typical, equal_nan=True)


@final
class _Series:
    """The functions that were given with one source code, as those of a loop are."""

    latest: weakref.ref[GivenFunction] | None = None
    changes = 0
    """How often another was given after the variables of the latest had changed."""
    mixes = False
    """Whether one has lost a feature if given an array, as x + np.all([x > 1, x < 2]) does."""


_series: weakref.WeakKeyDictionary[object, _Series] = weakref.WeakKeyDictionary()


def _series_of(f: UserCallable) -> _Series:
    inner = f.func if isinstance(f, functools.partial) else getattr(f, "pyfunc", f)
    return _series.setdefault(getattr(inner, "__code__", type(inner)), _Series())


@final
class GivenFunction:
    """Gives what `f` gave when this object was made, or else raises an error.

    No table can stand in for `f`, whose range and finest features are known only once there is a
    basis. So a `Snapshot` undoes later changes of its variables, and the tables check the outcome:
    one from the start, and a summary of each scan. They reveal the changes that are out of a
    snapshot's reach, such as those in a file, a library's object or another process.

    Attributes:
        settled: Whether a calculation has taken it; see `runtime.rereading`.
    """

    def __init__(self, f: UserCallable, owner: str, settled: bool = False) -> None:
        self._f, self._owner, self.settled = f, owner, settled
        snapshot = Snapshot(f)
        self._table, self._scans = _table(f, _TABLE), dict[int, Array]()
        snapshot.forget_changed()
        self.blank = bool(np.isnan(self._table).all())
        """Whether `f` gave no value at all, as when its variables are set only later."""
        self._snapshot = None if self.blank else snapshot
        self._series, self._searched = _series_of(f), False
        series = _Series() if settled else self._series
        if series.latest and (latest := series.latest()) and latest.changed:
            series.changes += 1
        self._changes, series.latest = self._series.changes, weakref.ref(self)

    def __getstate__(self) -> dict[str, object]:
        """Leave out what refers to objects of this process."""
        return {**vars(self), "_snapshot": None, "_series": _Series(), "settled": not self.blank}

    def __eq__(self, other: object) -> bool:
        """Compare two that were given the same function, perhaps at different times."""
        if not isinstance(other, GivenFunction) or not _agree(self._table, other._table):
            return False
        return not self._snapshot or not other._snapshot or self._snapshot.matches(other._snapshot)

    def agrees_with(self, other: GivenFunction) -> bool:
        """Return whether two give the same values."""
        values = (_table(one._as_given(), _EVERYWHERE) for one in (self, other))  # noqa: SLF001
        return _agree(self._table, other._table) and _agree(*values)

    def _as_given(self) -> UserCallable:
        return self._f if self._snapshot is None else self._snapshot.restored()

    @property
    def changed(self) -> bool:
        """Whether `f` may no longer give what it gave."""
        return bool(self.changed_variables()) or not _agree(self._table, _table(self._f, _TABLE))

    def changed_variables(self) -> set[Hashable]:
        """Return those of its snapshot."""
        return set() if self._snapshot is None else self._snapshot.changed_variables()

    @property
    def superseded(self) -> bool:
        """Whether the same code was given again after a change, as it is in a loop."""
        return self._series.changes > self._changes and not self.blank

    def anew(self) -> GivenFunction:
        """Return a settled function with the values that `f` has now."""
        return GivenFunction(self._f, self._owner, settled=True)

    def as_settled(self) -> GivenFunction:
        """Return a settled function with the same values."""
        if self.settled:
            return self
        other = copy.copy(self)
        vars(other).update(vars(self), settled=True)
        return other

    def _repeats(self, x: FloatArray, values: FloatArray) -> bool:
        """Return whether these are the values of any earlier scan of this `x`."""
        # Large values would hide a change of small ones, so each sum covers a short stretch.
        sums = np.add.reduceat(np.abs(values.ravel()), np.arange(0, x.size, x.size // 64))
        key = zlib.crc32(x.tobytes(), self._series.mixes)
        if len(self._scans) < _MOST_SCANS:
            self._scans.setdefault(key, sums)
        return _agree(self._scans.get(key, sums), sums)

    def __call__(self, x: FloatArray) -> FloatArray:
        x, name = np.asarray(x), f"The function of a {self._owner}"
        scan, changed = x.size >= _SCAN and not self.blank, self.changed_variables()
        search = x.size >= _SEARCH and not (self._searched or self._series.mixes)
        for _ in range(_TRIES):
            f = self._as_given() if changed else self._f
            values = real_values(np.vectorize(f) if self._series.mixes else f, x, name)
            known = not scan or _agree(self._table, _table(f, _TABLE))
            mixes = search and not agrees_alone(f, x.ravel(), values.ravel(), _ALONE)
            before, changed = changed, self.changed_variables()
            if changed == before:
                break
        if not known or (scan and not self._repeats(x, values)):
            raise InputError(
                f"{name} no longer gives the values that it gave at first. Bind its parameters, as "
                f"in lambda x, w=w: w * x**2, and make a new {self._owner} when they change. Draw "
                "any noise beforehand, and interpolate it."
            )
        self._searched |= search
        self._series.mixes |= mixes
        return self(x) if mixes else values

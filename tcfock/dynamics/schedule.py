"""A Hamiltonian as a function of time, and the segments over which it is smooth.

Building an operator is costly, but creating a `Hamiltonian` object is not. So jumps, kinks and
pulses are sought in the numbers that those objects hold.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from numbers import Complex
from typing import final

import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import Array, FloatArray
from tcfock.errors import InputError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.potentials.base import Potential
from tcfock.support import checks, fields
from tcfock.support.evaluation import evaluated

NODES = -np.cos(np.pi * np.arange(17) / 16)
"""The Chebyshev nodes at which a segment is sampled. Every second one makes a coarser rule."""
_SCAN = 1000
"""At this many times, and at those that are asked for, H is searched for pulses."""
_SHARP = 1e-13
"""A jump is located to this fraction of the whole time."""
_SMOOTH = 1e-11
"""A polynomial must match a segment to this fraction of the whole change of H."""
_DEPTH = 8


def _numbers(item: object, x: FloatArray, depth: int = _DEPTH) -> Iterator[Array]:
    """Yield the numbers in an object and its fields, and the values of its functions at `x`."""
    if isinstance(item, Complex | np.ndarray):
        if (array := np.asarray(item)).dtype.kind in "biufc":
            yield array.ravel()
    elif isinstance(item, tuple | list | Mapping):
        for part in (item.values() if isinstance(item, Mapping) else item) if depth else ():
            yield from _numbers(part, x, depth - 1)
    elif (parts := fields.arguments(item)) is not None:
        yield from _numbers(parts, x, depth)
    elif callable(item):
        # It may not be a function of x. A potential that fails here fails again when it is built.
        with suppress(Exception), np.errstate(all="ignore"):
            yield item(x, 1.0) if isinstance(item, Potential) else evaluated(item, x, "")


@final
class Schedule:
    """Calls the user's function between two times, and checks what it gives.

    Attributes:
        first: The Hamiltonian at the start.
        changes_g: Whether any Hamiltonian so far has had other couplings than the first.
    """

    def __init__(
        self, function: Callable[[float], Hamiltonian], start: float, times: FloatArray
    ) -> None:
        self._function, self._start, self._times = function, start, times
        self._end = float(times.max(initial=start))
        self._margin = _SHARP * max(abs(start), abs(self._end))
        self.first, self.changes_g = self._call(start), False
        start, stop = self.first.basis.interval(self.first.gas.species[0].mass)
        self._x = start + (stop - start) * (np.arange(24) + 0.4142) / 24

    def _call(self, time: float) -> Hamiltonian:
        H = self._function(float(time))
        checks.instance(H, Hamiltonian, f"H({time:g})", "TMatrix(gas, basis)")
        return H

    def __call__(self, time: float) -> Hamiltonian:
        H, first = self._call(time), self.first
        if H.gas.species != first.gas.species or not fields.same(H.basis, first.basis):
            raise InputError(
                f"H(t) must keep its species and its basis, but has {list(first.gas.species)} in "
                f"{first.basis!r} at first, and {list(H.gas.species)} in {H.basis!r} at "
                f"t = {time:g}. To change them, call evolve again with the last state."
            )
        self.changes_g |= H.gas.g != first.gas.g
        return H

    def times(self, start: float, stop: float) -> FloatArray:
        """Return the times of a segment's `NODES`, moved inwards to avoid jumps at its ends."""
        margin = min(2 * self._margin, (stop - start) / 1000)
        times: FloatArray = start + (stop - start) * (NODES + 1) / 2
        times[[0, -1]] = start + margin, stop - margin
        return times

    def _fingerprints(self, times: FloatArray) -> FloatArray:
        """Return for each time one number that changes if H does."""
        prints = []
        for time in times:
            values = np.concatenate([[0.0], *_numbers(self(time), self._x)])
            values = np.where(np.isfinite(values), values, 1e3)
            prints.append((values @ np.exp(1j * np.arange(len(values)) ** 1.5)).real)
        return np.array(prints)

    @cached_property
    def _scan(self) -> tuple[FloatArray, FloatArray]:
        evenly = self._start + (self._end - self._start) * (np.arange(_SCAN) + 0.4142) / _SCAN
        times = np.union1d(evenly, self._times)
        prints = self._fingerprints(times)
        if abs(self._fingerprints(times[::100]) - prints[::100]).max() > _SHARP * abs(prints).max():
            raise InputError(
                "H(t) differs between two calls with the same t. Make it a function of t alone; "
                "draw any noise beforehand, and interpolate it."
            )
        return times, prints

    def _smooth(self, start: float, stop: float) -> bool:
        (times, prints), nodes = self._scan, self.times(start, stop)
        series = chebyshev.chebfit(NODES, self._fingerprints(nodes), len(NODES) - 1)
        inside = (times > nodes[0]) & (times < nodes[-1])
        guessed = chebyshev.chebval(2 * (times[inside] - start) / (stop - start) - 1, series)
        error = max(abs(series[-2:]).max(), abs(guessed - prints[inside]).max(initial=0))
        share = (stop - start) / (self._end - self._start)
        return bool(error <= _SMOOTH * np.ptp(prints) / share + _SHARP * abs(prints).max())

    def smooth_until(self, start: float, most: float) -> float:
        """Return the end of the segment that begins at `start` and lasts no longer than `most`."""
        good = bad = min(start + max(most, 8 * self._margin), self._end)
        while good - start > 8 * self._margin and not self._smooth(start, good):
            good, bad = (start + good) / 2, good
        if good == bad or self._smooth(good, bad):
            return good
        while bad - good > self._margin:  # A jump or a kink lies between the two.
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self._smooth(start, middle) else (good, middle)
        return good

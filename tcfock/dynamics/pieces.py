"""The elements of H(t) as polynomials in t, one for each piece of time between jumps and kinks.

A polynomial is fitted on a short interval, and is then continued as far as it matches H. Its end is
found by bisection, so a kink costs about ten calls of the user's function and no operator. In a
table with even spacing the next kink is foreseen, and costs three.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import FloatArray
from tcfock.dynamics.schedule import Schedule
from tcfock.errors import ConvergenceError

_NODES = (1 - np.cos(np.pi * np.arange(17) / 16)) / 2
"""Where an interval is sampled. Every second or every fourth node makes a coarser rule."""
_ROUNDING = 2e-14
"""The relative error below which a polynomial need not get."""
_NOISE = 1e-6
"""Noise up to this fraction of the drive, such as that of single precision, is averaged."""
_FINE = 1500
"""A table with more points than this is averaged rather than followed, if its ripple is noise."""
_CLEAR = 0.02
"""A foreseen kink may be off by this fraction of the table's spacing."""
_MOST_FAILURES = 300
"""How many pieces or segments in a row may be very short. Passing a jump in H takes fewer."""


def count_failure(failures: int, failed: bool, time: float) -> int:
    """Return the new number of failures in a row, or refuse an H that is nowhere smooth."""
    if failed and failures + 1 >= _MOST_FAILURES:
        raise ConvergenceError(
            f"H(t) is not smooth near t = {time:.9g}, even over very short times. Remove its "
            "noise, or raise tol."
        )
    return failures + 1 if failed else 0


@final
@attrs.frozen(eq=False)
class Piece:
    """A polynomial that stands for the elements from `start` to `stop`.

    Attributes:
        first: The first time that is surely beyond any jump at the start.
        last: The last time that is surely before any jump at the end.
        domain: The interval of the Chebyshev `series`, which is given as [order, element].
        error: How far the elements may lie from it.
        jumps: Whether they jump at the end.
    """

    start: float
    stop: float
    first: float
    last: float
    domain: tuple[float, float]
    series: FloatArray
    error: float
    jumps: bool = False

    def __call__(self, times: FloatArray, later: FloatArray | float = 0.0) -> FloatArray:
        """Return it at `times` + `later`, without rounding that sum, as [time, element]."""
        start, stop = self.domain
        x = 2 * (times - start + later) / (stop - start) - 1
        return np.asarray(chebyshev.chebvander(x, len(self.series) - 1) @ self.series)

    def between(self, start: float, stop: float) -> Piece:
        """Return the part of it between two times."""
        start, stop = max(start, self.start), min(stop, self.stop)
        first, last = np.clip([start, stop], self.first, self.last).tolist()
        return attrs.evolve(self, start=start, stop=stop, first=first, last=last)


def _fitted(x: FloatArray, values: FloatArray, degree: int) -> tuple[FloatArray, float]:
    """Return the Chebyshev series of least squares on [0, 1], and its largest residual."""
    matrix, changes = chebyshev.chebvander(2 * x - 1, degree), values - values[0]
    series = np.linalg.pinv(matrix) @ changes
    residual = float(np.linalg.norm(matrix @ series - changes, axis=1).max())
    series[0] += values[0]
    return series, residual


@final
class Pieces:
    """Cuts a schedule into pieces, whose errors add a small part of `tol` to the state."""

    def __init__(self, schedule: Schedule, tol: float) -> None:
        start, end = schedule.start, schedule.end
        self._schedule, self._duration = schedule, end - start
        self._margin = max(2 * float(np.spacing(max(abs(start), abs(end)))), 1e-14 * (end - start))
        self._tol, self._noise, self._measured = tol, 0.0, dict[object, float]()
        self._fine = False

    def _values(self, times: FloatArray) -> FloatArray:
        return np.array([self._schedule.elements(time) for time in times.tolist()])

    def _measured_noise(self, start: float, width: float, spacing: float) -> float:
        """Return how far the elements typically scatter about a smooth curve, over a short time.

        One measurement serves many intervals of about this width.
        """
        octave, found = math.ceil(math.log2(width)), []
        if (key := (spacing, octave, start // 2.0 ** (octave + 7))) in self._measured:
            return self._measured[key]
        for place in 0.21, 0.47, 0.83:
            times = start + width * (place + spacing * np.arange(14) ** 1.1)
            if not np.diff(times).all():
                return 0.0
            found.append(_fitted((times - times[0]) / np.ptp(times), self._values(times), 7)[1])
        return self._measured.setdefault(key, float(np.median(found)))

    def _fit(self, start: float, stop: float) -> Piece | None:
        """Return the polynomial between two times, or None if there is none."""
        schedule, width = self._schedule, stop - start
        allowed = max(self._tol / 4 / self._duration, self._noise)
        if width <= 32 * self._margin:
            middle = start + width / 2
            series = self._values(np.array([middle]))
            return Piece(start, stop, middle, middle, (start, stop), series, allowed, True)
        first, last = start + self._margin, stop - self._margin
        nodes = np.clip(start + width * _NODES, first, last)
        values, residual = self._values(times := schedule.scan_times(first, last)), math.inf
        for degree, new in (2, nodes[::4]), (6, nodes[2::4]), (14, nodes[1::2]):
            values = np.vstack([*values[None][: len(times)], self._values(new)])
            times = np.append(times, new)
            allowed = max(allowed, _ROUNDING * float(np.linalg.norm(values, axis=1).max()))
            before, (series, residual) = residual, _fitted((times - start) / width, values, degree)
            if residual <= allowed or residual > before / 10:  # Across a kink it falls slowly.
                break
        # The kinks of a very fine table count as noise too, if they are small beside its range.
        ripple = min(1.0, self._tol / (1e-9 if self._fine else 1e-7)) * schedule.spread
        for size, spacing in (ripple, 2.0**-10), (schedule.size, 2.0**-18):
            if allowed < residual <= _NOISE * size:
                noise = 16 * self._measured_noise(start, width, spacing)
                if residual <= noise:
                    allowed = self._noise = min(noise, 2 * residual)
        if residual > allowed:
            return None
        tails = np.cumsum(np.linalg.norm(series, axis=1)[::-1])[::-1]
        kept = series[: max(1, int((tails > allowed / 16).sum()))]
        return Piece(start, stop, first, last, (start, stop), kept, 1.1 * allowed)

    def _continued(self, piece: Piece, likely: float = 0.0) -> Piece:
        """Extend a piece as far as its polynomial matches, doubling its length at a time.

        If it is constant, a jump is sought first where it would have the `likely` length.
        """
        schedule, width = self._schedule, piece.stop - piece.start
        limit = min(piece.stop + width, schedule.horizon(piece.start))
        good, last = piece.last, limit - self._margin
        if piece.jumps or last <= good:
            return piece
        times = np.union1d(schedule.scan_times(good, last), [0.586 * good + 0.414 * last, last])
        if len(piece.series) == 1 and good < (jump := piece.start + likely) < last:
            times = np.union1d(times, jump + 1e-10 * likely * np.array([-1, 1]))
        for bad, guess in zip(times.tolist(), piece(times), strict=True):
            if (miss := float(np.linalg.norm(guess - schedule.elements(bad)))) > piece.error:
                break
            good = bad
        else:
            return self._continued(attrs.evolve(piece, stop=limit, last=last), likely)
        # What counts is the integral of the miss. A correlation factor feels the miss itself.
        area = piece.error * max(width, self._duration / 1000) * schedule.hermitian
        aim = good
        while miss > 2 * piece.error and bad - good > self._margin:
            if miss > 1000 * piece.error and miss * (bad - good) <= area:
                break
            time = aim if good < aim < bad else (good + bad) / 2
            there = float(np.linalg.norm(piece(np.array([time])) - schedule.elements(time)))
            if there <= piece.error:
                good = time
                continue
            # Beyond a kink the miss grows linearly, so a secant leads to it at once.
            if there < miss and time != aim:
                aim = time - (there - 1.5 * piece.error) * (bad - time) / (miss - there)
            bad, miss = time, there
        jumps = miss > 2 * piece.error
        return attrs.evolve(piece, stop=bad, last=good if jumps else bad, jumps=jumps)

    def _foreseen(self, before: Piece, kink: float, spacing: float) -> tuple[Piece, Piece] | None:
        """Return a piece up to a kink near this time, if there is one, and most of the next."""
        schedule, degree, clear = self._schedule, len(before.series) - 1, _CLEAR * spacing
        if kink + spacing - clear >= schedule.end:
            return None
        first, last = kink + clear, kink + spacing - clear
        scanned = schedule.scan_times(kink - clear, last)
        times = np.append(np.linspace(first, last, degree + 2), scanned[scanned >= first])
        series, residual = _fitted((times - kink) / spacing, self._values(times), degree)
        if residual > before.error:
            return None
        after = Piece(kink, last, kink, last, (kink, kink + spacing), series, before.error)
        # The kink lies where the two polynomials meet, which Newton's method finds.
        near = np.array([0, 1e-4 * clear])
        for _ in range(8):
            gap, later = after(np.array([kink]), near) - before(np.array([kink]), near)
            if np.linalg.norm(gap) <= before.error:
                break
            kink -= near[1] * float(gap @ (later - gap) / (np.sum((later - gap) ** 2) + 1e-300))
            if not abs(kink - after.start) < clear:
                return None
        else:
            return None
        for time in scanned[scanned < first]:
            guess = (before if time < kink else after)(np.array([time]))
            if np.linalg.norm(guess - schedule.elements(time)) > 2 * before.error:
                return None
        return attrs.evolve(before, stop=kink, last=kink), attrs.evolve(
            after, start=kink, first=kink
        )

    def _table(self, piece: Piece) -> Iterator[Piece]:
        """Yield a piece, and those that follow it with the same length and degree."""
        origin, spacing, count = piece.start, piece.stop - piece.start, 0
        while found := self._foreseen(piece, piece.start + spacing, spacing):
            yield found[0]
            piece, count = found[1], count + 1
            spacing = (piece.start - origin) / count
        yield self._continued(piece) if count else piece

    def __iter__(self) -> Iterator[Piece]:
        schedule, failures, modest = self._schedule, 0, 0
        start, width, length = schedule.start, self._duration, 0.0
        while start < schedule.end:
            # A table's next piece is likely to be as long as its last. Ever more rarely, a far
            # longer one is tried.
            bold = modest > 1 and not modest & (modest - 1)
            width = max(width * (4 if bold else 1), 32 * self._margin)
            stop = wanted = min(start + width, schedule.horizon(start))
            while (fitted := self._fit(start, stop)) is None:
                stop = start + 0.45 * (stop - start)
            fitted, before = self._continued(fitted, length), length
            length, kinked = fitted.stop - start, 1 < len(fitted.series) < 8 and not fitted.jumps
            fine = not self._fine and before > 0 and max(before, length) * _FINE < self._duration
            even = kinked and abs(length - before) < 5 * _CLEAR * before and not fine
            for piece in self._table(fitted) if even else [fitted]:
                length = piece.stop - piece.start
                failures = count_failure(failures, length < 1e-6 * self._duration, piece.start)
                yield piece
            modest = 1 if bold and stop == wanted else modest + 1
            start, width = piece.stop, length * (0.45 if len(piece.series) < 8 else 1.2)
            if fine:
                self._fine, width = True, self._duration

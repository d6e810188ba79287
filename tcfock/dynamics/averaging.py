"""Joining the short segments of a finely tabulated drive, so that one step spans many kinks.

The weights are replaced by the polynomials that have the same first moments. The rest is a fast
ripple, which cancels in the state at the end of the joined segment, though not within it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from numpy.polynomial import chebyshev, legendre

from tcfock._types import Array, FloatArray
from tcfock.dynamics.segments import Segment

_DEGREE = 8
_NODES, _WEIGHTS = legendre.leggauss(_DEGREE + 1)
_AT_NODES = chebyshev.chebvander(_NODES, _DEGREE)
_INTEGRAL = chebyshev.chebval(_NODES, chebyshev.chebint(np.linalg.inv(_AT_NODES), lbnd=-1)).T
"""Takes values at the nodes to their integral from −1 up to each node."""


def _joined(
    run: Sequence[Segment], values: Array, metric: FloatArray, width: float
) -> tuple[Segment, float]:
    """Return one segment for several, and the error that it adds in a unit of time."""
    start, stop = run[0].start, run[-1].stop
    starts, halves = np.array([(one.start - start, (one.stop - one.start) / 2) for one in run]).T
    x = 2 * (starts[:, None] + np.outer(halves, _NODES + 1)).ravel() / (stop - start) - 1
    shares = np.outer(halves, _WEIGHTS).ravel() / (stop - start)
    matrix, flat = chebyshev.chebvander(x, _DEGREE), values.reshape(len(x), -1) - values[0, 0]
    series = np.linalg.solve((matrix.T * shares) @ matrix, (matrix.T * shares) @ flat)
    ripple = ((flat - matrix @ series) @ metric.T).reshape(len(run), len(_NODES), -1)
    series[0] += values[0, 0]
    totals = halves[:, None] * (_WEIGHTS @ ripple)
    areas = halves[:, None, None] * (_INTEGRAL @ ripple) + (totals.cumsum(axis=0) - totals)[:, None]
    power, area = (float(shares @ (abs(one) ** 2).sum(axis=2).ravel()) for one in (ripple, areas))
    # To first order the ripple acts only on the part of the motion that no such polynomial fits.
    beyond = 2 * (width * (stop - start) / 4) ** (_DEGREE + 1) / math.factorial(_DEGREE + 1)
    joined = attrs.evolve(run[0], stop=stop, inner=(run[0].inner[0], run[-1].inner[1]))
    return attrs.evolve(joined, series=series), math.sqrt(power) * beyond + area * width


def averaged(
    segments: Sequence[Segment], times: FloatArray, metric: FloatArray, width: float, rate: float
) -> Iterator[Segment]:
    """Yield fewer segments that lead to the same states at these `times`.

    Args:
        segments: Consecutive segments that share their operators.
        times: Ascending times.
        metric: The norm of this matrix times some weights is the energy of that sum of operators.
        width: The width of the spectrum.
        rate: The error that a unit of time may add.
    """
    edges = np.array([(one.start, one.stop) for one in segments])
    asked = np.diff(np.searchsorted(times, edges, "right"))[:, 0] > 0
    apart = asked | [len(one.series) > _DEGREE + 1 for one in segments]
    values = np.array(
        [_AT_NODES[:, : len(one.series)] @ one.series[: _DEGREE + 1] for one in segments]
    )
    first, count = 0, len(segments)
    while first < len(segments):
        room = int(np.append(apart[first:], True).argmax())
        found, size = segments[first], min(count, room)
        while size > 2:
            part = slice(first, first + size)
            joined, error = _joined(segments[part], values[part], metric, width)
            if error <= rate:
                found, count = joined, max(size + 1 + size // 4, count * (size == room))
                break
            count = size = 2 * size // 3
        else:
            size, count = 1, max(count, 3)
        yield found
        first += size

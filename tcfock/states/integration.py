"""Quadrature rules for reduced densities, and the evaluation of many points in small batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.integrals.orbitals import piece_edges
from tcfock.quadrature import Piecewise, cut_at, gauss, probes, wave_edges
from tcfock.runtime import deadline


def batches(count: int, cost: float) -> Iterator[slice]:
    """Split `count` points, each of which needs `cost` numbers, into batches that stay small.

    The time limit is checked before each.
    """
    step = max(1, int(3e5 / max(cost, 1)))
    for start in range(0, count, step):
        deadline.check()
        yield slice(start, start + step)


def adapted_rule(
    edges: FloatArray, k: float, f: Callable[[FloatArray], Array] | None = None
) -> tuple[FloatArray, FloatArray]:
    """Return a rule for f times waves up to k that are smooth between the ascending `edges`.

    The steps, kinks and narrow peaks of f are searched for, and the rule is split at them.
    """
    start, stop = edges[0], edges[-1]
    cuts = [edges, wave_edges(start, stop, k)]
    if f is not None:

        def mixed(x: FloatArray) -> FloatArray:
            values = f(x)
            return np.asarray(values.real + np.sqrt(0.7) * values.imag)

        first = start + (stop - start) * np.array([0, 0.4142, 1])
        cuts.append(Piecewise.search(mixed, first, "The function f", probes(start, stop)).edges)
    return gauss(cut_at(start, stop, np.concatenate(cuts)))


def pair_rule(
    outer: tuple[FloatArray, FloatArray], basis: Basis, mass: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return x, y and weights: for each node x of the `outer` rule, a rule in y, split at x."""
    own, (x, weights) = piece_edges(basis, mass), outer
    # A panel integrates waves three times as fast as those that it can interpolate.
    edges = np.union1d(own, wave_edges(own[0], own[-1], 2 * basis.bandwidth(mass) / 3))
    cuts = np.sort(np.column_stack([np.tile(edges, (len(x), 1)), x.clip(own[0], own[-1])]))
    t, inner = gauss(np.array([0.0, 1.0]))
    widths = np.diff(cuts)[:, :, None]
    y = cuts[:, :-1, None] + widths * t
    return np.repeat(x, y[0].size), y.ravel(), (weights[:, None, None] * widths * inner).ravel()

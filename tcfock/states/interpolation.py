"""Smooth functions through values on a grid, with the cusps where two particles meet."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.bases.grid import Grid
from tcfock.integrals.potential import Deltas
from tcfock.potentials.base import Potential
from tcfock.states.integration import adapted_rule, batches

_POINTS, _ONE_SIDED = 14, 8
"""So many points are fitted, which errs far less than the grid itself does; beside a kink fewer."""
_MOST_CORNERS = 500
"""A wave function is fitted through at most so many points, if that allows more than a plane."""


def kinks(grid: Grid, potential: Potential | None) -> FloatArray:
    """Return where δ functions bend the densities, in steps from the left end."""
    return _coordinate(grid, Deltas.of(potential).within(grid.interval(1.0)).places)[0].round(6)


def _stencil(t: FloatArray, ends: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return whole numbers around each t, not across any of `ends`, and Lagrange's weights."""
    points = np.arange(_ONE_SIDED if len(ends) else _POINTS)
    bounds, piece = np.concatenate([[-(2**40)], ends, [2**40]]), ends.searchsorted(t, "right")
    low, high = np.ceil(bounds[piece]).astype(int), np.floor(bounds[piece + 1]).astype(int)
    first = np.floor(t).astype(np.int64) - (len(points) // 2 - 1)
    nodes = np.maximum(np.minimum(first, high - points[-1]), low)[:, None] + points
    used, distances = nodes <= high.clip(low)[:, None], points[:, None] - points
    factors = (t[:, None] - nodes)[:, None] / np.where(distances, distances, 1)
    return nodes, used * np.where((distances != 0) & used[:, None], factors, 1).prod(axis=2)


def _folded(nodes: IntArray, sites: int, sign: int) -> tuple[IntArray, IntArray]:
    """Reflect indices at the two ends, which are 0 and `sites` + 1, each time with this sign."""
    nodes = nodes % (2 * sites + 2)
    beyond = nodes > sites + 1
    return np.where(beyond, 2 * sites + 2 - nodes, nodes), np.where(beyond, sign, 1)


def _coordinate(grid: Grid, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return positions in steps from the left end, and 1 for those that lie within the grid."""
    t = (x - grid.interval(1.0)[0]) / grid.spacing
    return t.clip(0, grid.modes + 1), ((t > 0) & (t < grid.modes + 1)).astype(float)


def on_the_line(grid: Grid, bent: FloatArray, values: FloatArray, x: FloatArray) -> FloatArray:
    """Interpolate a density, which is even about the ends, and has kinks at the `bent` sites."""
    (t, inside), padded, out = _coordinate(grid, x), np.pad(values, 1), np.empty(len(x))
    for part in batches(len(x), _POINTS**2):
        nodes, weights = _stencil(t[part], bent)
        out[part] = (padded[_folded(nodes, grid.modes, 1)[0]] * weights).sum(axis=1)
    return np.asarray(out * inside)


def site_values(grid: Grid, bent: FloatArray, f: Callable[[FloatArray], Array]) -> Array:
    """Return the values that stand for f, so that Σ f_i n_i is its mean in the smooth density."""
    x, weights = adapted_rule(np.linspace(*grid.interval(1.0), grid.modes + 2), 0.0, f)
    (nodes, shares), values = _stencil(_coordinate(grid, x)[0], bent), weights * f(x) / grid.spacing
    out = np.zeros(grid.modes + 2, values.dtype)
    np.add.at(out, _folded(nodes, grid.modes, 1)[0], shares * values[:, None])
    return out[1:-1]


def in_the_plane(
    grid: Grid, bent: FloatArray, values: Array, x: FloatArray, y: FloatArray, sign: int
) -> Array:
    """Interpolate values [x, y], each side of x = y by itself. `sign` is their parity at an end."""
    (s, first), (t, second), padded = _coordinate(grid, x), _coordinate(grid, y), np.pad(values, 1)
    low, high, out = np.minimum(s, t), np.maximum(s, t), np.empty(len(x), values.dtype)
    # Near the line x = y, the second coordinate is the distance from it.
    for close in True, False:
        chosen = np.flatnonzero((high - low < _POINTS) == close)
        for part in (chosen[batch] for batch in batches(len(chosen), 4 * _POINTS**2)):
            near, weights = _stencil(low[part], bent)
            far, others = _stencil((high - close * low)[part], np.zeros(1) if close else bent)
            both = near[:, :, None], close * near[:, :, None] + far[:, None]
            (i, one), (j, other) = (_folded(nodes, grid.modes, sign) for nodes in both)
            found = np.where((s <= t)[part, None, None], padded[i, j], padded[j, i]) * one * other
            out[part] = np.einsum("pij,pi,pj->p", found, weights, others)
    return np.asarray(out * first * second)


def in_simplices(grid: Grid, amplitudes: Callable[[IntArray], Array], x: FloatArray) -> Array:
    """Interpolate a function of all positions [point, particle], given one of their sites.

    The cube around a point is cut where two coordinates are equal, and a polynomial is fitted in
    the simplex that holds the point. So no fit reaches across a cusp.
    """
    (t, inside), count = _coordinate(grid, x), x.shape[1]
    degree = max(p for p in (1, 2, 3, 4) if p == 1 or math.comb(count + p, p) <= _MOST_CORNERS)
    # A node is a sum of `degree` corners. Corner c has moved the c particles furthest on.
    corners = np.array(list(combinations_with_replacement(range(count + 1), degree)))
    repeats = ((corners[:, :, None] == corners[:, None]) * np.tri(degree, k=-1)).sum(axis=2)
    steps, parts = (corners[:, :, None] > np.arange(count)).sum(axis=1), []
    for part in batches(len(x), len(corners) * (grid.modes + count)):
        base, fraction = np.divmod(t[part] + 1e-12, degree)
        order = np.argsort(-fraction, axis=1)
        ordered = np.take_along_axis(fraction, order, axis=1)
        shares = -np.diff(ordered, prepend=degree, append=0)[:, corners]
        weights = ((shares - repeats) / (repeats + 1)).prod(axis=2)
        moves = steps[:, order.argsort(axis=1)].transpose(1, 0, 2)
        sites, signs = _folded(degree * base.astype(np.int64)[:, None] + moves, grid.modes, -1)
        used = (abs(weights) > 1e-10) & ((sites > 0) & (sites <= grid.modes)).all(axis=2)
        found = amplitudes(sites[used] - 1) * signs[used].prod(axis=1)
        values = np.zeros(weights.shape, found.dtype)
        values[used] = found
        parts.append((values * weights).sum(axis=1))
    return np.asarray(np.concatenate([np.zeros(0), *parts]) * inside.prod(axis=1))

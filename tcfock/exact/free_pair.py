"""The Green's function of two non-interacting particles, at an energy below their spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.exact.contact_line import NODES, SampledParticle, contact_green
from tcfock.exact.one_body import levels
from tcfock.exact.sampled_potential import NEGLIGIBLE, SampledPotential, Span
from tcfock.quadrature import Piecewise, cut_at, gauss
from tcfock.quadrature.rules import lagrange

_PHASE = 12.0
"""The phase, in radians, that the shortest wave may gain across one cell."""
_BEND = 3.0
"""How much a cell's width times the local rate of decay may change within it."""
_STEEPEST = 300.0
"""A potential counts as a wall where the decay rate exceeds the largest wave number this much."""
_MOST_PANELS = 300
_RIPPLE = 1e-6
"""How large m δV h² may be, for the ripple δV of a table and the distance h between nodes."""


def binding(g: float, mu: float, room: float, ring: float) -> float:
    """Bound from above how far the coupling g lowers a pair's ground state.

    With a fraction λ of the kinetic energy, the contact binds by at most μg²/2λ. Removing that
    fraction lowers the free pair by at most λ times `room`, its energy above the potentials'
    minima. `ring` is the length of the ring, or inf on a line.
    """
    if g >= 0:
        return 0.0
    line = mu * g * g / 2
    return (line + room if line >= room else 2 * math.sqrt(line * room)) - g / ring


def beyond_waves(
    momenta: IntArray,
    length: float,
    masses: Sequence[float],
    energy: float,
    fluxes: Sequence[float] = (0.0, 0.0),
) -> FloatArray:
    """Return (1/L) Σ 1/(ε_p + ε_q − E) on a free ring, over the pairs not both among `momenta`.

    There is one sum for each p + q that those can make, in ascending order. E is negative.
    """
    from scipy.special import psi

    (a, b), (low, high), unit = masses, momenta[[0, -1]], (2 * np.pi / length) ** 2 / 2
    total, curvature = np.arange(2 * low, 2 * high + 1), unit * (1 / a + 1 / b)
    # The denominator is curvature · ((p − middle)² + width²).
    moving = total - sum(fluxes)
    middle = fluxes[0] + moving * a / (a + b)
    width = np.sqrt((unit * moving**2 / (a + b) - energy) / curvature)
    above, below = np.minimum(high, total - low) + 1, np.maximum(low, total - high) - 1
    sums = psi(above - middle + 1j * width) + psi(middle - below + 1j * width)
    return np.asarray(sums.imag / (width * curvature * length))


@final
@attrs.frozen(eq=False)
class GroundLevel:
    """A particle's lowest level in its potential, with the δ functions left out.

    Attributes:
        kinetic: The kinetic part of its energy.
        span: The interval outside of which its density is negligible.
        delta_binding: How much the δ functions lower the level; 0 if they do not.
    """

    well: SampledPotential
    energy: float
    kinetic: float
    span: Span
    delta_binding: float

    @staticmethod
    def of(well: SampledPotential, periodic: bool) -> GroundLevel:
        """Solve for the lowest level in this potential."""
        rest = well.regular
        found = levels(rest, 1, periodic)
        energy = float(found.energies[0])
        delta_binding = (
            energy - float(levels(well, 1, periodic).energies[0]) if well.deltas.attraction else 0.0
        )
        span = rest.span(energy, NEGLIGIBLE)
        return GroundLevel(rest, energy, float(found.kinetic[0]), span, max(delta_binding, 0.0))

    def height(self, x: FloatArray, k: float) -> FloatArray:
        """Return V − energy, capped where it acts as a wall on waves up to k."""
        well = self.well
        V = well.potential(x.ravel().clip(*well.ends), well.mass).reshape(x.shape)
        return np.minimum(V - self.energy, (_STEEPEST * k) ** 2 / (2 * well.mass))


def _panels(table: Piecewise) -> FloatArray:
    """Return a table's edges; if there are too many, its features and an even selection."""
    edges = table.edges
    if len(edges) <= _MOST_PANELS:
        return edges
    bins = (_MOST_PANELS * (edges - edges[0]) / np.ptp(edges)).astype(int)
    return np.append(edges[np.unique(bins, return_index=True)[1]], table.features())


def _averaged(
    one: GroundLevel, panels: FloatArray, edges: FloatArray, k: float
) -> tuple[FloatArray, FloatArray]:
    """Return the height on each cell's nodes, of the polynomial that fits it best, and the misfit.

    The potential is smooth within the `panels`. The misfit is a root mean square over the cell.
    """
    y, weights = (a.reshape(-1, NODES) for a in gauss(np.union1d(panels, edges), NODES))
    widths = np.diff(edges)
    cell = np.searchsorted(edges, np.union1d(panels, edges)[:-1], "right") - 1
    places = 2 * (y - edges[cell, None]) / widths[cell, None] - 1
    shapes, V = lagrange(NODES, places.ravel()).reshape(*y.shape, NODES), one.height(y, k)
    moments = np.zeros((len(widths), NODES))
    np.add.at(moments, cell, ((weights * V)[:, None] @ shapes)[:, 0])
    fitted = moments / gauss(edges, NODES)[1].reshape(-1, NODES)
    squares = (weights * (V - (shapes @ fitted[cell, :, None])[..., 0]) ** 2).sum(axis=1)
    return fitted, np.sqrt(np.bincount(cell, squares) / widths)


def _cells(
    pair: Sequence[GroundLevel], span: Span, inner: FloatArray, k: float
) -> tuple[FloatArray, dict[GroundLevel, FloatArray]]:
    """Return edges across `span` that resolve the potentials, and waves up to k within `inner`.

    With them comes each particle's height, as [cell, node].
    """
    width, count = np.ptp(inner), max(8, math.ceil(k * np.ptp(inner) / _PHASE))
    outwards = width / count * 1.5 ** np.arange(60)
    cuts = [inner, inner[0] + width * np.arange(count) / count]
    cuts += [inner[0] - outwards, inner[-1] + outwards]
    rippled = {}
    for one in set(pair):
        start, stop = np.clip(span, *one.well.ends)
        corners = one.well.corners(table := one.well.table((start, stop)))
        if len(corners) < len(table.features()):  # its faint kinks are averaged over
            rippled[one] = table.edges
        cuts.append(np.append(corners, [start, stop]) if one in rippled else _panels(table))
    edges = cut_at(*span, np.concatenate(cuts))
    while True:
        x, widths = gauss(edges, NODES)[0].reshape(-1, NODES), np.diff(edges)
        rough, heights = np.zeros(len(widths), bool), {}
        for one in set(pair):
            heights[one] = one.height(x, k)
            rates = np.sqrt(2 * one.well.mass * heights[one].clip(0))
            # With the neighbours' nearest nodes, the cells shrink towards a high step.
            before, after = np.r_[rates[0, 0], rates[:-1, -1]], np.r_[rates[1:, 0], rates[-1, -1]]
            rough |= np.ptp(np.c_[before, rates, after], axis=1) * widths > _BEND
            if one in rippled:
                heights[one], misfit = _averaged(one, rippled[one], edges, k)
                rough |= one.well.mass * misfit * (widths / NODES) ** 2 > _RIPPLE
        if not rough.any():
            return edges, heights
        edges = np.union1d(edges, (edges[:-1] + widths / 2)[rough])


def pair_green(
    pair: Sequence[GroundLevel],
    depth: float,
    functions: Callable[[FloatArray], Array],
    pieces: FloatArray,
    k: float,
    *,
    confined: bool,
    periodic: bool,
) -> Array:
    """Return ∫∫ f_i*(x) ⟨x x|(H₀ − E)⁻¹|x′ x′⟩ f_j(x′), with E `depth` below the free ground state.

    Args:
        pair: The two particles.
        depth: A positive energy.
        functions: Gives the f as [position, i].
        pieces: The edges between which they are smooth, and beyond which they vanish.
        k: Their largest wave number.
        confined: Whether the outermost edges are walls or close a ring, as opposed to an open line.
        periodic: Whether they close a ring.
    """
    ends = pieces if confined else np.concatenate([pieces, *(one.span for one in pair)])
    edges, heights = _cells(pair, (float(ends.min()), float(ends.max())), pieces, k)
    x = gauss(edges, NODES)[0].reshape(-1, NODES)
    particles = [SampledParticle(one.well.mass, heights[one] + depth / 2) for one in pair]
    values = functions(x.ravel()).reshape(*x.shape, -1)
    energies = depth / 2, k * k / (2 * min(one.mass for one in particles))
    reals = np.ascontiguousarray(values).view(float)
    matrix = contact_green(edges, particles, reals, energies, periodic)
    if not np.iscomplexobj(values):
        return matrix
    joined = np.kron(np.eye(values.shape[2]), [[1], [1j]])
    return np.asarray(joined.conj().T @ matrix @ joined)

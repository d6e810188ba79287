"""The Green's function of two free particles on their contact line, in any potentials.

With g = (h − z)⁻¹ of each particle, and z_a + z_b = E below the pair's spectrum,

    ⟨x x|(H₀ − E)⁻¹|x′ x′⟩ = (1/2π) ∫ dω g_a(x, x′; z_a + iω) g_b(x, x′; z_b − iω)

In one dimension g is the product of a solution that decays with x and one that grows with x′ < x.
In each cell their exponentials are factored out, and the smooth remainders are found by a Galerkin
method that is stable for any ω. No sum over levels is truncated, and the cost is linear in cells.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from tcfock._types import Array, FloatArray
from tcfock.quadrature import gauss
from tcfock.runtime import deadline

NODES = 16
"""The number of Gauss nodes in each cell."""
_STEP = 0.35
"""The step of the trapezoid rule in arsinh ω, whose error is exp(−π²/step)."""
_ASYMPTOTIC = 1e7
"""For ω beyond this multiple of the largest energy, the integrand follows its leading power law."""
_CELLS_AT_ONCE = 4000


class SampledParticle(NamedTuple):
    """A particle's mass, and V − z as [cell, node], for a z below its lowest level."""

    mass: float
    excess: FloatArray


class _Green(NamedTuple):
    """g(x, x′) = outer(t) exp(−rate (t − t′)) inner(t′) at places t > t′ of one cell.

    Each is given as [ω, cell, …]. Across a whole cell g falls by exp(−rate)/end.
    """

    rate: Array
    end: Array
    outer: Array
    inner: Array

    @property
    def fall(self) -> Array:
        """The factor by which g falls across all cells."""
        return np.asarray(np.exp(-(self.rate + np.log(self.end)).sum(axis=1)))

    def times(self, other: _Green) -> _Green:
        """Return the pointwise product of two Green's functions."""
        factors = (np.asarray(a * b) for a, b in zip(self[1:], other[1:], strict=True))
        return _Green(np.asarray(self.rate + other.rate), *factors)

    def backwards(self) -> _Green:
        """Return the function with the growing and the decaying solution exchanged."""
        return _Green(-self.rate, np.asarray(1 / self.end), self.inner, self.outer)


@functools.cache
def _cell() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return a unit cell's weights, its matrix of ∫₀ᵗ, and the row of the value at its end."""
    t, weights = gauss(np.array([0.0, 1.0]), NODES)
    series = np.linalg.inv(legendre.legvander(2 * t - 1, NODES - 1))
    start, end = legendre.legvander(np.array([-1.0, 1.0]), NODES - 1) @ series
    slopes = 2 * legendre.legvander(2 * t - 1, NODES - 2) @ legendre.legder(series)
    return weights, np.asarray(np.linalg.inv(slopes + np.outer(start / weights, start))), end


def _rising(
    widths: FloatArray, kappa: Array, rest: FloatArray, periodic: bool
) -> tuple[Array, Array, Array]:
    """Solve u″ = (κ² + rest) u from a wall on the left, or for the u that rises round a ring.

    Returns:
        Without its factor exp(κx), u on the nodes, and (u, u′) at the start and the end of each
        cell. Each cell starts with u = 1, unless at the wall.
    """
    _, A, last = _cell()
    rate, source = (kappa * widths)[..., None, None], A * (widths[:, None] ** 2 * rest)[:, None]
    # The unknown is the slope of v = u exp(−κx), for (u, u′) = (1, 0) and (0, 1) at the start.
    given = np.stack(
        np.broadcast_arrays(source.sum(axis=2) - rate[..., 0], widths[:, None]), axis=-1
    )
    slopes = np.linalg.solve(np.eye(NODES) - source @ A + 2 * rate * A, given)
    values = A @ slopes + [1, 0]
    final = last @ values
    steps = np.stack([final, kappa[..., None] * final + last @ slopes / widths[:, None]], axis=2)
    state = np.tile([0j, 1], (len(kappa), 1))
    if periodic:
        whole = np.eye(2)
        for step in steps.swapaxes(0, 1):
            whole = step @ whole
            whole /= abs(whole).max(axis=(1, 2), keepdims=True)
        factors, vectors = np.linalg.eig(whole)
        state = vectors[np.arange(len(kappa)), :, abs(factors).argmax(axis=1)]
        state = state / state[:, :1]
    starts, ends = np.empty((2, *kappa.shape, 2), complex)
    for c in range(len(widths)):
        starts[:, c], ends[:, c] = state, (steps[:, c] @ state[..., None])[..., 0]
        state = ends[:, c] / ends[:, c, :1]
    return (values @ starts[..., None])[..., 0], starts, ends


def _green(widths: FloatArray, one: SampledParticle, omega: FloatArray, periodic: bool) -> _Green:
    """Return (h − z − iω)⁻¹; for a ring, that of the line on which its potential repeats."""
    level = np.maximum(one.excess @ _cell()[0], 0)
    kappa = np.sqrt(2 * one.mass * (level - 1j * omega[:, None]))
    rest = 2 * one.mass * (one.excess - level[:, None])
    rising, _, left = _rising(widths, kappa, rest, periodic)
    falling, right, _ = _rising(widths[::-1], kappa[:, ::-1], rest[::-1, ::-1], periodic)
    wronskian = (left * right[:, ::-1, ::-1]).sum(axis=2)
    outer = 2 * one.mass * falling[:, ::-1, ::-1] / wronskian[..., None]
    return _Green(kappa * widths, left[..., 0], outer, rising)


def _ordered(
    widths: FloatArray, g: _Green, factors: Array, functions: FloatArray, periodic: bool
) -> FloatArray:
    """Return Re Σ_ω factor ∫∫ f_i(x) g(x, x′) f_j(x′) over x′ < x; on a ring, x − L < x′ < x."""
    weights, A, last = _cell()
    inverse = np.linalg.inv(np.eye(NODES) + g.rate[..., None, None] * A)
    outer = factors[:, None, None] * g.outer * (widths[:, None] * weights)
    within = inverse @ A * (g.inner * widths[:, None])[:, :, None]
    # For consistency, what enters a cell decays by the Galerkin approximation to the exponential.
    decay = inverse.sum(axis=3)
    arriving, leaving = (
        (rows.swapaxes(0, 1) @ functions)
        for rows in (outer * decay, last @ within / g.end[..., None])
    )
    falls, carried = (decay @ last / g.end).T[..., None], np.zeros_like(leaving)
    for c in range(1, len(widths)):
        carried[c] = carried[c - 1] * falls[c - 1] + leaving[c - 1]
    if periodic:  # add all of the turn before, less what lies more than a turn back
        turn, kept = carried[-1] * falls[-1] + leaving[-1], 1 - falls.prod(axis=0)[:, 0]
        reached = np.cumprod(np.concatenate([np.ones_like(falls[:1]), falls[:-1]]), axis=0)
        carried, outer = kept[:, None] * carried + reached * turn, kept[:, None, None] * outer
    own = np.einsum("wci,wcij->cij", outer, within).real @ functions
    summed = (0, 1), (0, 1)
    between = np.tensordot(arriving, carried, summed).real
    return np.asarray(between + np.tensordot(functions, own, summed))


def _round_the_ring(
    widths: FloatArray, a: _Green, b: _Green, weights: FloatArray, functions: FloatArray
) -> FloatArray:
    """Return `_ordered` for two particles that go the same way round, or opposite ways."""
    factors = weights / ((1 - a.fall) * (1 - b.fall))
    total = _ordered(widths, a.times(b), factors, functions, True)
    slower = np.abs(a.fall) > np.abs(b.fall)
    for chosen, fast, slow in ((slower, b, a), (~slower, a, b)):
        if (used := chosen & (np.abs(slow.fall) > 1e-14)).any():
            first, second = (_Green(*(part[used] for part in g)) for g in (fast, slow))
            opposite = first.times(second.backwards())
            total += _ordered(widths, opposite, factors[used] * second.fall, functions, True)
    return total


def contact_green(
    edges: FloatArray,
    pair: Sequence[SampledParticle],
    functions: FloatArray,
    energies: tuple[float, float],
    periodic: bool,
) -> FloatArray:
    """Return ∫∫ f_i(x) ⟨x x|(H₀ − E)⁻¹|x′ x′⟩ f_j(x′), between walls or on a ring.

    Args:
        edges: The edges of cells in which the potentials and the functions are smooth.
        pair: The two particles.
        functions: The real f as [cell, node, i].
        energies: How far each z lies below its particle's lowest level, and the largest kinetic
            energy of a particle with the wave numbers of the functions.
        periodic: Whether the ends are joined.
    """
    (gap, kinetic), widths = energies, np.diff(edges)
    largest = max(gap, kinetic, *(abs(one.excess).max() for one in pair))
    t = np.arange(_STEP / 2, np.arcsinh(_ASYMPTOTIC * largest / gap), _STEP)
    omega, weights = gap * np.sinh(t), gap * np.cosh(t) * _STEP / np.pi
    weights[-1] /= 1 - np.exp(-_STEP / 2)  # all further terms, which fall as 1/√ω
    alike = pair[0].mass == pair[1].mass and np.array_equal(pair[0].excess, pair[1].excess)
    total = np.zeros((functions.shape[2],) * 2)
    for run in np.array_split(
        np.arange(len(t)), min(len(t), 1 + len(t) * len(widths) // _CELLS_AT_ONCE)
    ):
        deadline.check()
        a = _green(widths, pair[0], omega[run], periodic)
        b = _Green(*map(np.conj, a)) if alike else _green(widths, pair[1], -omega[run], periodic)
        if periodic:
            total += _round_the_ring(widths, a, b, weights[run], functions)
        else:
            total += _ordered(widths, a.times(b), weights[run], functions, False)
    return total + total.T

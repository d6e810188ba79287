"""The ground state of two particles with any masses and potentials."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.exact.mesh import Mesh
from tcfock.exact.one_body import levels
from tcfock.exact.plane import PairResolvent
from tcfock.exact.sampled_potential import CombinedPotential, SampledPotential, Span
from tcfock.linalg.krylov import decomposition
from tcfock.runtime import deadline
from tcfock.runtime.ranks import Ranks

_MOST_CELLS, _MOST_STEPS = 32, 200
_DECAY = 25.0
_TARGET = 3e-9
"""The target of the error estimate, relative to the kinetic energy; the true error is far less."""


class Estimate(NamedTuple):
    """An energy, and how far it may be off."""

    energy: float
    error: float


class _Inverse(NamedTuple):
    """(H − shift)⁻¹ as a matrix. It is symmetric only in the metric of the overlap matrix."""

    plane: PairResolvent
    dimension: int
    ranks: Ranks
    hermitian: bool = False

    def matvec(self, vector: Array) -> FloatArray:
        return self.plane.solve(self.plane.times_overlap(vector.real))


def _largest(plane: PairResolvent) -> tuple[float, float, FloatArray]:
    """Return the inverse's largest eigenvalue, its error and its state, by Arnoldi's method."""
    inverse = _Inverse(plane, plane.size, Ranks())
    start = inverse.matvec(np.ones(plane.size))  # The ground state has no node.
    space, value, error = decomposition(inverse, start, _MOST_STEPS), 0.0, math.inf
    while error >= 1e-12 * value and space.size < _MOST_STEPS:
        space.step()
        values, vectors = space.eigenpairs()
        value, weights = values.real.max(), vectors[:, values.real.argmax()]
        error = space.remainder * abs(weights[-1])
    state = space.combine(weights).real
    norm, rest = (math.sqrt(one @ plane.times_overlap(one)) for one in (state, space.next.real))
    return value, error * rest / norm, state / norm


def _adaptive(
    wells: Sequence[tuple[SampledPotential, float]],
    span: Span,
    g: float,
    guess: Estimate,
    scale: float,
) -> Estimate:
    """Refine the mesh until the error is small beside `scale`. Wells 0 and 1 are the pair's."""
    tables, masses = zip(*((well.table(span), well.mass) for well, _ in wells[:2]), strict=True)
    mesh, (energy, margin) = Mesh.first(wells, tables, span), guess
    found = Estimate(energy, math.inf)
    while len(mesh.widths) <= _MOST_CELLS:
        if len(mesh.widths) < 2:
            mesh = mesh.refined(mesh.widths, 0)
        deadline.check()
        try:
            plane = PairResolvent(mesh, tables, masses, g, energy - margin)
        except np.linalg.LinAlgError:
            margin *= 4
            continue
        value, noise, state = _largest(plane)
        errors, energy = plane.errors(state), energy - margin + 1 / value
        found = Estimate(energy, errors.sum() + noise / value**2 + 1e-11 * (scale + abs(energy)))
        if errors.sum() <= _TARGET * scale:
            break
        mesh, margin = mesh.refined(errors, _TARGET * scale), 1e-3 * scale + errors.sum()
    return found


def ground_state(
    first: SampledPotential, second: SampledPotential, g: float, walls: bool
) -> Estimate:
    """Return the lowest energy of two distinguishable particles, which is also that of two bosons.

    Args:
        first: The potential and mass of one particle.
        second: Those of the other.
        g: The coupling, which may be +∞.
        walls: Whether the sampled regions end in walls. If not, and a particle reaches an end,
            the pair is not bound and the error is infinite.
    """
    pair = first, second
    alone = [levels(well, 2) for well in pair]
    lowest = [float(one.energies[0]) for one in alone]
    wells = [(well, float(one.energies[int(g > 0)])) for well, one in zip(pair, alone, strict=True)]
    scale, binding = float(sum(one.kinetic[0] for one in alone)), 0.0
    ends = max(well.ends[0] for well in pair), min(well.ends[1] for well in pair)
    if g < 0:  # a tight pair moves as one particle, and may choose another well
        total = CombinedPotential(tuple((well.potential, well.mass) for well in pair))
        both = SampledPotential.within(total, first.mass + second.mass, ends)
        wells.append((both, float(levels(both, 1).energies[0])))
        binding = g * g / (1 / first.mass + 1 / second.mass) / 2
    found = Estimate(sum(lowest) - binding, scale / 10 + math.sqrt(2 * scale * binding))
    while True:
        spans = np.clip([well.span(energy, _DECAY) for well, energy in wells], *ends)
        span = float(spans.min()), float(spans.max())
        found = _adaptive(wells, span, g, found, scale + binding)
        # One particle has the most energy when the other is in its lowest level.
        carried = [found.energy - other for other in lowest[::-1]]
        needed = np.clip([w.span(E, _DECAY - 3) for w, E in zip(pair, carried, strict=True)], *ends)
        if found.error == math.inf or (span[0] <= needed.min() and needed.max() <= span[1]):
            break
        wells[:2] = zip(pair, carried, strict=True)
        found = Estimate(found.energy, scale / 10)
    if walls:
        return found
    decay = min(np.interp(ends, w.x, w.decay(E)).min() for w, E in zip(pair, carried, strict=True))
    return found._replace(error=found.error + (scale * math.exp(-decay) if decay else math.inf))

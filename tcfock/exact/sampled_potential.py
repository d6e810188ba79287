"""A sampled potential, with WKB estimates of where a particle can go and how far it tunnels."""

from __future__ import annotations

import math
from functools import cached_property
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.integrals.potential import Deltas, regular, tabulate_potential
from tcfock.potentials.base import Potential
from tcfock.quadrature import Piecewise, probes
from tcfock.support import declared

Span = tuple[float, float]

_SAMPLES = 1000
"""If a confined cloud covers fewer samples than this, the potential is sampled more finely."""
_MANY_FEATURES, _FAINT_KINK = 30, 5e-3
"""Among so many features, a kink with less m J s³ gets no edge; see `SampledPotential.corners`."""
NEGLIGIBLE = 36.0
"""A density that has fallen by exp(−this) is rounding error."""


@final
@attrs.frozen
class CombinedPotential(Potential):
    """The potential of several particles that sit at one place, each given with its mass."""

    parts: tuple[tuple[Potential | None, float], ...]

    def __call__(self, x: FloatArray, mass: float) -> FloatArray:
        values = [one(x, own) for one, own in self.parts if one is not None]
        return np.asarray(sum(values, np.zeros(np.shape(x))))

    @property
    def breakpoints(self) -> FloatArray:
        return np.concatenate([declared.breakpoints(*part) for part in self.parts])

    @property
    def deltas(self) -> list[tuple[float, float]]:
        return [delta for one, _ in self.parts if one is not None for delta in one.deltas]


@final
@attrs.frozen(eq=False, slots=False)
class SampledPotential:
    """A potential, sampled finely over all of the region that matters.

    Attributes:
        x: The samples' positions, from one end of the region to the other.
        V: The potential there, without its δ functions.
        leaks: Whether the region ends on a barrier, beyond which the potential falls away.
        periodic: Whether the region is known to be a ring.
        flux: The flux through that ring.
    """

    potential: Potential
    mass: float
    x: FloatArray
    V: FloatArray
    leaks: bool = False
    periodic: bool = False
    flux: float = 0.0

    @staticmethod
    def of(
        potential: Potential | None, mass: float, span: Span, confined: bool, levels: int
    ) -> SampledPotential:
        """Sample a potential within a span if `confined`, and otherwise on the line around it."""
        potential = CombinedPotential(((None, mass),)) if potential is None else potential
        if confined:
            return SampledPotential.within(potential, mass, span)
        return SampledPotential.on_line(potential, mass, span, levels)

    @staticmethod
    def within(
        potential: Potential, mass: float, span: Span, near: Span | None = None
    ) -> SampledPotential:
        """Sample a span, as far as the potential is defined there, and most finely `near`."""
        near = near or span
        marks = np.unique(declared.breakpoints(potential, mass))
        x = np.concatenate([span, probes(*span), probes(*near), marks[1:] - np.diff(marks) / 2])
        x = np.unique(x[(x >= span[0]) & (x <= span[1])])
        try:
            with np.errstate(all="ignore"):
                V = np.asarray(potential(x, mass), float)
        except (ArithmeticError, ValueError):  # a table or a formula may not reach so far
            if span == near:
                raise
            halved = (span[0] + near[0]) / 2, (span[1] + near[1]) / 2
            closer = halved if np.ptp(halved) > 1.05 * np.ptp(near) else near
            return SampledPotential.within(potential, mass, closer, near)
        undefined = np.concatenate([[-1], np.flatnonzero(~(abs(V) < 1e100)), [len(x)]])
        after = int(np.searchsorted(undefined, np.searchsorted(x, sum(near) / 2)))
        kept = slice(undefined[after - 1] + 1, undefined[after])
        return SampledPotential(potential, mass, x[kept], V[kept])

    @staticmethod
    def on_line(potential: Potential, mass: float, near: Span, levels: int) -> SampledPotential:
        """Widen the span `near` until it confines `levels` levels or the potential is flat."""
        middle, half = sum(near) / 2, np.ptp(near) / 2
        seen, (strengths, places) = [], Deltas.of(potential)
        for factor in 8 ** np.arange(1, 9):
            ends = middle - factor * half, middle + factor * half
            seen.append(view := SampledPotential.within(potential, mass, ends, near))
            if (abs(places[strengths < 0] - middle) > factor * half / 2).any() and factor < 8**8:
                continue
            out = abs(view.x - middle) / abs(view.x - middle).max()
            floor, rim, inner = (view.V[out >= part].min() for part in (0, 0.75, 0.5))
            start, stop = view.span(view.energy_of(levels), NEGLIGIBLE)
            if view.x[0] < start and stop < view.x[-1]:
                if np.ptp(np.searchsorted(view.x, [start, stop])) > _SAMPLES:
                    return view
                closer = start - 2 * (stop - start), stop + 2 * (stop - start)
                return SampledPotential.on_line(potential, mass, closer, levels)
            held = rim - floor > 1e-4 * (np.quantile(view.V, 0.25) - floor)
            held = held or mass * view.deltas.attraction * factor * half > 2 * NEGLIGIBLE
            if held and rim - inner <= 1e-3 * (rim - floor):
                return view
        return view if held else seen[0].up_to_barriers(middle)

    def up_to_barriers(self, middle: float) -> SampledPotential:
        """Return the well around `middle`, up to the highest point on each side."""
        centre = int(np.searchsorted(self.x, middle))
        first = self.V[: centre + 1].argmax()
        last = len(self.V) - 1 - self.V[centre:][::-1].argmax()
        kept = slice(first, last + 1) if last > first + 100 else slice(None)
        return attrs.evolve(self, x=self.x[kept], V=self.V[kept], leaks=True)

    @property
    def ends(self) -> Span:
        """The ends of the region."""
        return float(self.x[0]), float(self.x[-1])

    @property
    def is_lattice(self) -> bool:
        """Whether equally deep wells repeat up to an end of the region, as in a lattice."""
        for end in self.ends:
            side = abs(self.x - end) < np.ptp(self.ends) / 4
            x, V = self.x[side], self.V[side]
            slopes, height = x[1:][np.diff(V.mean() > V)], np.ptp(V)
            deep = V.min() - self.V.min() < 0.01 * height and height > 1e-6 * np.ptp(self.V)
            if deep and len(slopes) > 4 and abs(slopes - end).min() < 2 * np.diff(slopes).max():
                return True
        return False

    @cached_property
    def deltas(self) -> Deltas:
        """The δ functions within the region."""
        return Deltas.of(self.potential).within(self.ends, self.periodic)

    @cached_property
    def regular(self) -> SampledPotential:
        """This potential without its δ functions."""
        rest = regular(self.potential)
        return self if rest is self.potential else attrs.evolve(self, potential=rest)

    @property
    def floor(self) -> float:
        """The minimum of the potential, minus the largest binding energy of its δ wells."""
        return float(self.V.min()) - self.mass * self.deltas.attraction**2 / 2

    def gauge(self, x: FloatArray) -> Array:
        """Return the gauge factor exp(iAx), which turns a twisted wave into a periodic one."""
        return np.asarray(np.exp(2j * np.pi * self.flux * x / np.ptp(self.ends)))

    @cached_property
    def _widths(self) -> FloatArray:
        return np.asarray(np.gradient(self.x))

    def _phases(self, energy: float) -> FloatArray:
        """Return k dx at each sample, or −κ dx where the region is classically forbidden."""
        excess = energy - self.V
        return np.asarray(np.sign(excess) * np.sqrt(2 * self.mass * abs(excess)) * self._widths)

    def energy_of(self, level: float) -> float:
        """Return an energy a little above that of this level, by counting half waves."""
        floor, widths = float(self.V.min()), self._widths
        low, high = -120.0, 120.0
        while high - low > 0.1:
            middle = (low + high) / 2
            below = floor + 2**middle > self.V
            waves = np.sqrt(2 * self.mass * (floor + 2**middle - self.V[below])) @ widths[below]
            low, high = (middle, high) if waves < np.pi * (level + 1) else (low, middle)
        return floor + math.pow(2, high)

    def decay(self, energy: float) -> FloatArray:
        """Return by how many factors of e the density has fallen past the last turning points."""
        phases = self._phases(energy)
        # A δ well counts as allowed unless it is too weak to slow the decay much.
        wells = np.searchsorted(self.x, self.deltas.places[self.deltas.strengths < 0])
        wells = wells.clip(max=len(self.x) - 1)
        wells = wells[self.V[wells] - energy < 2 * self.mass * self.deltas.attraction**2]
        allowed = np.union1d(np.flatnonzero(phases > 0), wells)
        allowed = allowed if len(allowed) else np.array([self.V.argmin()])
        decay = np.zeros(len(phases))
        decay[allowed[-1] + 1 :] = -2 * np.cumsum(phases[allowed[-1] + 1 :])
        decay[: allowed[0]] = -2 * np.cumsum(phases[: allowed[0]][::-1])[::-1]
        return decay

    def span(self, energy: float, decay: float) -> Span:
        """Return where the density at this energy has fallen by exp(−decay), or the region ends."""
        inside = np.flatnonzero(self.decay(energy) <= decay)
        first, last = max(inside[0] - 1, 0), min(inside[-1] + 1, len(self.x) - 1)
        return float(self.x[first]), float(self.x[last])

    def cells(self, energy: float, span: Span) -> FloatArray:
        """Return, at each sample, how many elements per length waves of this energy need."""
        phases = self._phases(energy)
        total = np.cumsum(abs(phases))
        before = np.maximum.accumulate(np.where(phases > 0, total, -np.inf))
        after = np.minimum.accumulate(np.where(phases > 0, total, np.inf)[::-1])[::-1]
        depth = np.minimum(total - before, after - total)
        waves = abs(phases) / self._widths / (1 + (depth / 8) ** 2)
        return np.asarray(waves / 6 + 1.5 / np.ptp(span))

    def table(self, span: Span) -> Piecewise:
        """Return a table of the potential over a span."""
        # Panels of unequal width, so that no kink at a round number hides on an edge.
        edges = np.array([span[0], span[0] + 0.4142 * np.ptp(span), span[1]])
        return tabulate_potential(self.potential, self.mass, edges, self.x)

    def corners(self, table: Piecewise) -> FloatArray:
        """Return the features of a table that a mesh must have an edge on.

        Interpolated data have a kink at every point. Where the slope jumps by J at distances s, the
        wave function ripples by about m J s³/1000, and refinement alone deals with so little.
        """
        x, step = table.features(), 1e-4 * np.ptp(table.edges)
        if len(x) < _MANY_FEATURES:
            return x
        gaps = np.diff(x, prepend=table.edges[0], append=table.edges[-1])
        jumps = abs(table(x - step) - 2 * table(x) + table(x + step)) / step
        spacing = np.maximum(gaps[1:], gaps[:-1])
        return np.compress(self.mass * jumps * spacing**3 > _FAINT_KINK, x)

    def mirror(self) -> float | None:
        """Return the point about which the potential is even, if there is one."""
        strengths, places = self.deltas
        if not len(places):
            return self._regular_mirror()
        centre = self._regular_mirror() if np.ptp(self.V) else float(places[[0, -1]].mean())
        if centre is None or (strengths != strengths[::-1]).any():
            return None
        width = np.ptp(self.span(self.energy_of(4), NEGLIGIBLE))
        return centre if abs(places + places[::-1] - 2 * centre).max() <= 1e-13 * width else None

    def _regular_mirror(self) -> float | None:
        if not np.ptp(self.V):
            return None
        height = (self.V.min() + min(self.V[0], self.V[-1], self.energy_of(4))) / 2
        below = np.flatnonzero(height > self.V)
        if not len(below) or below[0] == 0 or below[-1] == len(self.x) - 1:
            return None
        inside, outside = self.x[below[[0, -1]]], self.x[below[[0, -1]] + np.array([-1, 1])]
        for _ in range(10):
            x = np.linspace(inside, outside, 65)
            high = self.potential(x.ravel(), self.mass).reshape(x.shape) >= height
            first = high.argmax(axis=0).clip(1)
            inside, outside = x[first - 1, [0, 1]], x[first, [0, 1]]
        centre = float(inside.mean()) if abs(inside.mean()) > 1e-13 * np.ptp(inside) else 0.0
        start, stop = self.span(self.energy_of(4), NEGLIGIBLE)
        near = abs(self.x - centre) < min(centre - start, stop - centre)
        V, mirrored = self.V[near], self.potential(2 * centre - self.x[near], self.mass)
        return centre if (abs(mirrored - V) <= 1e-10 * abs(V).max()).all() else None


def leak_warning(energy: float) -> str:
    """Return what to tell a user whose potential `leaks`."""
    return (
        "The potential falls away beyond a barrier, so the gas has no ground state. "
        f"E = {energy:.12g} is that of the metastable state within the barrier."
    )

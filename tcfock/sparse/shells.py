"""Listing the states of one sector up to a free energy."""

import math
from functools import cached_property
from typing import final

import numpy as np

from tcfock._types import FloatArray, IntArray
from tcfock.fock.layout import MOMENTUM, Layout
from tcfock.fock.strings import Orbitals
from tcfock.runtime import deadline, memory, remedies
from tcfock.sparse.states import in_order, levels_of, species_of, with_label

_BINS = 400
"""The number of energy bins with which the number of states is estimated."""
_MOST_SEEN = 100_000
"""The search for a sector's lowest states ends after so many of all sectors, if it has any."""
_BYTES = 1000
"""The least memory that a state takes once its row of the matrix is stored."""


def _least(layout: Layout, energies: FloatArray) -> FloatArray:
    """Return the energy of each particle in the lowest state."""
    ascending = np.sort(energies, axis=1)
    kinds = zip(ascending, layout.counts, layout.fermionic, strict=True)
    return np.concatenate([row[:n] if odd else np.full(n, row[0]) for row, n, odd in kinds])


def _estimate(layout: Layout, energies: FloatArray, excess: float) -> float:
    """Count the states within `excess` of the lowest, with the energies rounded."""
    total, width = np.eye(1, _BINS + 1)[0], excess / _BINS
    for row, count, fermionic in zip(energies, layout.counts, layout.fermionic, strict=True):
        # [n, bin]: the ways to place the n lowest particles, each counted from its own level.
        ways, row = np.vstack([total, np.zeros((count, _BINS + 1))]), np.sort(row)
        for orbital, energy in enumerate(row[row <= row[(count - 1) * fermionic] + excess]):
            for n in range(min(orbital, count - 1), -1, -1) if fermionic else range(count):
                if (step := round((energy - row[n * fermionic]) / width)) <= _BINS:
                    ways[n + 1, step:] += ways[n, : _BINS + 1 - step]
        total = ways[count]
    return float(total.sum())


def _within(layout: Layout, energies: FloatArray, excess: float) -> Orbitals:
    """List the states within `excess` of the lowest, with any label, one particle at a time."""
    order, species = np.argsort(energies, axis=1, kind="stable"), species_of(layout)
    steps: list[tuple[IntArray, IntArray]] = []
    left = np.array([excess + _least(layout, energies).sum()])
    later = left[0] - excess
    for s, (count, fermionic) in enumerate(zip(layout.counts, layout.fermionic, strict=True)):
        row, start = energies[s, order[s]], np.zeros(len(left), np.int64)
        sums = np.concatenate([[0], np.cumsum(row)])
        later -= sums[count] if fermionic else count * row[0]
        for remaining in range(count, 0, -1):
            deadline.check()
            # For each orbital of this particle, the least energy of it and the species' later ones.
            cost = sums[remaining:] - sums[:-remaining] if fermionic else remaining * row
            ways = (np.searchsorted(cost, left - later, "right") - start).clip(0)
            size = int(ways.sum())
            what = f"At least {size:,} states of all sectors, up to {excess:.6g} above the lowest,"
            memory.require(size * (40 + 18 * len(species)), what, remedy=remedies.current().space)
            parents = np.repeat(np.arange(len(left)), ways)
            ranks = np.arange(len(parents)) - (np.cumsum(ways) - ways - start)[parents]
            left, start = left[parents] - row[ranks], ranks + fermionic
            steps.append((parents, ranks))
    states, rows = np.empty((len(left), len(species)), np.int16), np.arange(len(left))
    for particle, (parents, ranks) in reversed(list(enumerate(steps))):
        states[:, particle], rows = order[species[particle], ranks[rows]], parents[rows]
    return in_order(layout, states)


@final
class Shells:
    """The states with one total label.

    On a ring they are listed after a Galilean boost that gives this momentum the lowest energy.

    Attributes:
        ground: The lowest free energy of any label.
    """

    def __init__(self, layout: Layout, label: int) -> None:
        self._layout, self._label = layout, label
        self.ground = float(_least(layout, layout.energies).sum())
        self._slack = 1e-9 * (layout.spacing + abs(self.ground))

    def _bound(self, velocity: float) -> float:
        moving = self._layout.energies - velocity * self._layout.labels
        return float(_least(self._layout, moving).sum() + velocity * self._label)

    @cached_property
    def _velocity(self) -> float:
        if self._layout.mask != MOMENTUM:
            return 0.0
        high = 2 * float(abs(np.diff(self._layout.energies)).max(initial=0))
        low = -high
        for _ in range(60):  # the bound is concave
            inner = (2 * low + high) / 3, (low + 2 * high) / 3
            rising = self._bound(inner[0]) < self._bound(inner[1])
            low, high = (inner[0], high) if rising else (low, inner[1])
        return (low + high) / 2

    def _excess(self, energy: float) -> float:
        return energy + 2 * self._slack - self._bound(self._velocity)

    @cached_property
    def _moving(self) -> FloatArray:
        return np.asarray(self._layout.energies - self._velocity * self._layout.labels)

    def _below(self, energy: float) -> tuple[Orbitals, int]:
        """List the states up to a free energy, and count those of any label that were looked at."""
        layout = self._layout
        if (excess := self._excess(energy)) <= 0:
            return np.empty((0, sum(layout.counts)), np.int16), 0
        states = with_label(layout, seen := _within(layout, self._moving, excess), self._label)
        low: Orbitals = states[levels_of(layout, states) <= energy + self._slack]
        return low, len(seen)

    def below(self, energy: float) -> Orbitals:
        """List the states up to and including this free energy, if they fit into memory."""
        layout = self._layout
        excess = min(self._excess(energy), float(layout.counts @ np.ptp(self._moving, axis=1)))
        size = _estimate(layout, self._moving, excess) if excess > 0 else 0
        each = _BYTES if layout.mask != MOMENTUM else 40 * sum(layout.counts)
        above = f"{energy - self.ground:.6g} above the lowest"
        what = f"About {size:.2g} states of all sectors, up to {above},"
        memory.require(size * each, what, remedy=remedies.current().space)
        return self._below(energy)[0]

    def lowest(self, count: int) -> Orbitals:
        """List whole shells, until there are `count` states, or no more that are cheap to find."""
        layout, floor = self._layout, self._bound(self._velocity)
        highest = -float(_least(layout, -layout.energies).sum())
        excess = 0.5 * layout.spacing
        while True:
            states, seen = self._below(floor + excess)
            if len(states) >= (count if seen < _MOST_SEEN else 1) or floor + excess >= highest:
                break
            excess *= 1.4
        levels = levels_of(layout, states)
        last = np.sort(levels)[count - 1] if len(levels) > count else math.inf
        shells: Orbitals = states[levels <= last + self._slack]
        return shells

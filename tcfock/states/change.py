"""A many-body vector in the orbitals of another problem: another potential, mass or basis."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray, IntArray, double
from tcfock.bases.grid import Grid
from tcfock.fock import counting
from tcfock.fock.layout import MOMENTUM, NO_SYMMETRY, PARITY
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Strings
from tcfock.integrals.orbitals import piece_edges
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.quadrature import cut_at
from tcfock.runtime import memory
from tcfock.sectors import Momentum, Parity, Sector
from tcfock.states import interpolation
from tcfock.states.integration import adapted_rule, batches
from tcfock.states.product import OneBodyProduct, string_places
from tcfock.support.fields import same

_ROUNDING = 1e-12
"""The largest overlap of two orbitals that count as orthogonal."""


def sector_of(frame: Frame, label: int) -> Sector | None:
    """Return the momentum or parity that a sum of labels stands for; it undoes `Frame.label`."""
    if frame.mask == MOMENTUM and (momenta := frame.basis.momenta) is not None:
        return Momentum(label + frame.gas.particles * int(momenta[0]))
    return Parity(1 - 2 * label) if frame.mask == PARITY else None


def nearest_orbitals(old: Frame, new: Frame) -> tuple[IntArray, Array]:
    """Pair each old orbital with the new one of the same momentum, or of the same parity and rank.

    Relabelling a vector by these places and phases is a cheap, approximate change of orbitals.
    """
    places, phases = np.full(old.labels.shape, -1), np.ones(old.labels.shape)
    if old.mask == MOMENTUM:
        assert old.basis.momenta is not None and new.basis.momenta is not None
        moved = old.basis.momenta - new.basis.momenta[0]
        places[:] = np.where((moved >= 0) & (moved < new.basis.modes), moved, -1)
        return places, phases
    turns = []
    for s, row in enumerate(places):
        for label in range(old.mask + 1):
            before, after = (np.flatnonzero(frame.labels[s] == label) for frame in (old, new))
            row[before[: len(after)]] = after[: len(before)]
        x, weights = new.grid(s)
        overlaps = weights @ (new.values(s, x)[:, row].conj() * old.values(s, x))
        turns.append(
            np.divide(overlaps, abs(overlaps), out=np.ones_like(overlaps), where=overlaps != 0)
        )
    return places, np.array(turns)


@final
class OrbitalChange:
    """The exact projection of many-body vectors from the orbitals `old` on `new`.

    Both frames hold the same particles. A ring of another length is stretched onto the new one.

    Attributes:
        overlaps: Each species' ⟨new|old⟩.
        pairing: If the change only relabels orbitals and takes a sector into a sector, the place
            and phase of each old orbital among the new; the place is −1 if it is orthogonal to
            them all. Otherwise None.
    """

    def __init__(self, old: Frame, new: Frame) -> None:
        self.old, self.new = old, new
        self.overlaps = [self._overlaps(s) for s in range(len(old.labels))]
        self._shift = 0
        self.pairing = self._pair_off()

    def _overlaps(self, species: int) -> Array:
        old, new = self.old, self.new
        if old.basis.momenta is not None and new.basis.momenta is not None:
            matrix = np.equal.outer(new.basis.momenta, old.basis.momenta) * 1.0
        elif same(old.basis, new.basis) and old.gas.species[species] == new.gas.species[species]:
            matrix = np.eye(old.basis.modes)
        else:
            return self.integrals(species)
        if new.rotations is not None:
            matrix = new.rotations[species].conj().T @ matrix
        return drop_imaginary(matrix if old.rotations is None else matrix @ old.rotations[species])

    def integrals(self, species: int, f: Callable[[FloatArray], Array] | None = None) -> Array:
        """Return ⟨new|f|old⟩, where f may have steps, kinks and narrow peaks."""
        old, new = self.old, self.new
        if f is not None and isinstance(grid := old.basis, Grid) and new.basis == grid:
            bent = interpolation.kinks(grid, old.gas.potential_of(species))
            own = grid.spacing * interpolation.site_values(grid, bent, f)
            bra, ket = (frame.values(species, grid.sites) for frame in (new, old))
            return drop_imaginary((bra.conj().T * own) @ ket)
        bases = [(frame.basis, frame.gas.species[species].mass) for frame in (new, old)]
        after, before = (piece_edges(basis, mass) for basis, mass in bases)
        start, stop, stretch = max(after[0], before[0]), min(after[-1], before[-1]), 1.0
        if old.basis.periodic and new.basis.periodic:  # they may be cut open in different places
            start, stop, stretch = after[0], after[-1], np.ptp(before) / np.ptp(after)
            before = start + (before / stretch - start) % (stop - start)
        matrix: Array = np.zeros((new.basis.modes, old.basis.modes))
        if start >= stop:
            return matrix
        k = new.basis.bandwidth(bases[0][1]) + stretch * old.basis.bandwidth(bases[1][1])
        x, weights = adapted_rule(cut_at(start, stop, np.append(after, before)), k, f)
        weighted = math.sqrt(stretch) * (weights if f is None else weights * f(x))
        for batch in batches(len(x), len(matrix)):
            left = new.values(species, x[batch]).conj().T * weighted[batch]
            matrix = double(matrix + left @ old.values(species, stretch * x[batch]))
        return drop_imaginary(matrix)

    def _pair_off(self) -> tuple[IntArray, Array] | None:
        old, new, overlaps = self.old, self.new, np.array(self.overlaps)
        touched = np.abs(overlaps) > _ROUNDING
        phases, found = (overlaps * touched).sum(axis=1), np.asarray(touched.any(axis=1))
        if new.mask not in (old.mask, NO_SYMMETRY) or touched.sum(axis=1).max() > 1:
            return None
        places = np.where(found, touched.argmax(axis=1), -1)
        for s, one in enumerate(old.gas.species):
            shifts = np.unique((new.labels[s, places[s]] - old.labels[s])[found[s]] & new.mask)
            if len(shifts) > 1:
                return None
            self._shift += one.count * int(shifts.sum())
        whole = abs(abs(phases[found]) - 1).max(initial=0) < 10 * _ROUNDING
        return (places, phases) if whole else None

    @property
    def contains(self) -> bool:
        """Whether every old orbital is among the new."""
        return self.pairing is not None and bool((self.pairing[0] >= 0).all())

    @property
    def peak(self) -> int:
        """The most amplitudes that `rotated` holds in one array."""
        modes = max(self.old.basis.modes, self.new.basis.modes)
        sizes = [
            [counting.strings(n, modes, one.fermionic) for n in range(one.count + 1)]
            for one in self.old.gas.species
        ]
        whole = math.prod(own[-1] for own in sizes)
        return modes * max(
            whole // own[-1] * done * left
            for own in sizes
            for done, left in zip(own, own[-2::-1], strict=False)
        )

    def __call__(self, space: FockSpace, vector: Array) -> dict[int, Array]:
        """Project a vector on the new orbitals, and return its part in each sector, by label."""
        if self.pairing is None:
            return self.rotated(space, vector)
        return self.relabelled(space, vector, space.label + self._shift, self.pairing)

    def relabelled(
        self, space: FockSpace, vector: Array, label: int, pairing: tuple[IntArray, Array]
    ) -> dict[int, Array]:
        """Put the new orbitals of a `pairing` in place of the old, which leads to this `label`."""
        new, label = self.new, label & self.new.mask
        if not 0 <= label < new.layout.span(new.gas.particles):
            return {}
        other = FockSpace(new.layout, label)
        memory.require(48 * other.dimension, f"A vector of dimension {other.dimension:,}")
        return {label: space.embed(vector, other, *pairing)} if other.dimension else {}

    def rotated(
        self, space: FockSpace, vector: Array, acting: tuple[int, Array] | None = None
    ) -> dict[int, Array]:
        """Apply `overlaps` to every particle, which works for any two sets of orbitals.

        With `acting`, a species and its ⟨new|f|old⟩, Σ f over that species is applied first.
        """
        what = f"A change to other orbitals, with {self.peak:,} amplitudes at once,"
        memory.require(80 * self.peak, what)
        tensor = np.zeros([one.sizes(one.count).sum() for one in space.strings], vector.dtype)
        tensor[string_places(space)] = vector
        strings = [Strings(self.new.layout, s) for s in range(len(self.overlaps))]
        for s, matrix in enumerate(self.overlaps):
            product = OneBodyProduct(space.strings[s], strings[s])
            own = acting[1] if acting and acting[0] == s else None
            (moved,) = product(matrix[None], tensor.reshape(1, len(tensor), -1), own)
            tensor = moved.T.reshape(*tensor.shape[1:], -1)
        labels = range(self.new.layout.span(self.new.gas.particles))
        spaces = (FockSpace(self.new.layout, label, strings) for label in labels)
        return {one.label: tensor[string_places(one)] for one in spaces if one.dimension}

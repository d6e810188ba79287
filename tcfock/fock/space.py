"""The many-body states with one total label, and their order.

A state is one string for each species. States are sorted by the first species' string (its label,
then its rank), then by the second's, and so on. Saved vectors rely on this order.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar, final

import numpy as np
from numpy.typing import NDArray

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.layout import PARITY, Layout
from tcfock.fock.strings import Indices, Orbitals, Strings, relabelled, require_indices

_N = TypeVar("_N", np.float64, np.int32)


def table_bytes(layout: Layout) -> int:
    """Return the memory of the tables that number strings and states, with room for one copy."""
    ranks = sum((count + 1) * (layout.modes + 1) * layout.span(count) for count in layout.counts)
    middle = max(0, len(layout.counts) - 2) * layout.span(sum(layout.counts))
    return 16 * ranks + 8 * (middle + 4 * layout.modes) * layout.span(max(layout.counts))


@final
class FockSpace:
    """The states of one sector.

    Attributes:
        tail: [s, label]: how many states the species from s on have with that label.
        start: [s, left, label]: where species s's strings of `label` begin, if the species from
            s on have the label `left` together.
        wanted: For each species, which labels occur.
    """

    def __init__(self, layout: Layout, label: int, strings: Sequence[Strings] = ()) -> None:
        self.layout, self.label = layout, label
        species = len(layout.counts)
        self.strings = list(strings) or [Strings(layout, s) for s in range(species)]
        span = layout.span(sum(layout.counts))
        sizes = [one.sizes(one.count) for one in self.strings]
        self.tail = np.zeros((species + 1, span), np.int64)
        self.tail[species, 0] = 1
        for s in reversed(range(species)):
            product = np.convolve(sizes[s], self.tail[s + 1])
            self.tail[s] = product[:span]
            if layout.mask == PARITY:
                self.tail[s, 0] += product[2]  # two odd labels make an even one
        self.dimension = int(self.tail[0, label])
        self.start = np.zeros((species, span, max(map(len, sizes))), np.int64)
        self.wanted: list[NDArray[np.bool_]] = []
        self._left = [np.array([label])]
        for s, size in enumerate(sizes):
            left = self._left[s]
            rest = (left[:, None] - np.arange(len(size))) & layout.mask
            blocks = np.where(rest >= 0, size * self.tail[s + 1, rest], 0)
            if s < species - 1:
                self.start[s, left, : len(size)] = np.cumsum(blocks, axis=1) - blocks
            self.wanted.append(blocks.sum(axis=0) > 0)
            require_indices(int(size[self.wanted[s]].sum()), f"states of species {s}")
            self._left.append(np.unique(rest[blocks > 0]))

    @cached_property
    def listings(self) -> list[Orbitals]:
        """For each species, the strings that occur, as [string, particle]."""
        return [
            one.listing(one.count, keep)
            for one, keep in zip(self.strings, self.wanted, strict=True)
        ]

    @cached_property
    def _first(self) -> list[IntArray]:
        return [
            one.first(one.count, keep) for one, keep in zip(self.strings, self.wanted, strict=True)
        ]

    def total(self, values: Sequence[NDArray[_N]]) -> NDArray[_N]:
        """Return, for each state, the sum over species of `values[species][string]`."""
        tails = {0: np.zeros(1, values[0].dtype)}
        for s in reversed(range(len(values))):
            first, labels = self._first[s].tolist(), np.flatnonzero(self.wanted[s])
            merged = {}
            for left in self._left[s].tolist():
                merged[left] = out = np.empty(self.tail[s, left], values[0].dtype)
                rests = (left - labels) & self.layout.mask
                used = (rests >= 0) & (self.tail[s + 1, rests] > 0)
                for label, rest in zip(labels[used].tolist(), rests[used].tolist(), strict=True):
                    own = values[s][first[label] : first[label + 1], None]
                    block = out[self.start[s, left, label] :][: len(own) * len(tails[rest])]
                    np.add(own, tails[rest], out=block.reshape(len(own), -1))
            tails = merged
        return tails[self.label]

    def levels(self) -> FloatArray:
        """Return each state's energy without interaction."""
        pairs = zip(self.layout.energies, self.listings, strict=True)
        return self.total([energies[strings].sum(axis=1) for energies, strings in pairs])

    def string_ids(self, species: int) -> Indices:
        """Return, for each state, the row of `listings[species]` that it holds."""
        return self.total(
            [
                np.arange(len(strings), dtype=np.int32) * np.int32(s == species)
                for s, strings in enumerate(self.listings)
            ]
        )

    def occupied(self, states: IntArray) -> Orbitals:
        """Return the orbitals of these states as [state, particle], one species after another."""
        rest, left = states.copy(), np.full(len(states), self.label)
        columns = []
        for s, strings in enumerate(self.listings):
            label = left.copy()
            if s < len(self.listings) - 1:
                for value in np.unique(left):
                    start = self.start[s, value, : len(self.wanted[s])]
                    label[left == value] = np.searchsorted(start, rest[left == value], "right") - 1
            rest -= self.start[s, left, label]
            left = (left - label) & self.layout.mask
            rank, rest = np.divmod(rest, self.tail[s + 1, left])
            columns.append(strings[self._first[s][label] + rank])
        return np.hstack(columns)

    def index(self, labels: Sequence[IntArray], ranks: Sequence[IntArray]) -> IntArray:
        """Return the places of the states that have these strings, one for each species."""
        index, left = np.zeros(len(labels[0]), np.int64), np.full(1, self.label)
        for s, (label, rank) in enumerate(zip(labels, ranks, strict=True)):
            if s < len(labels) - 1:
                index += self.start[s, left, label]
                left = (left - label) & self.layout.mask
                rank = rank * self.tail[s + 1, left]
            index += rank
        return index

    def embed(self, vector: Array, other: FockSpace, places: IntArray, phases: Array) -> Array:
        """Express a vector in `other`, where orbital [species, o] is `phases` times `places`.

        Orbitals keep their labels, but for a common shift. Those with a place of −1 are dropped.
        """
        labels, ranks, amplitudes, kept = [], [], vector, np.ones(len(vector), bool)
        for s, strings in enumerate(self.listings):
            moved, factor = relabelled(strings, places[s], phases[s], self.layout.fermionic[s])
            inside = np.all(moved >= 0, axis=1)
            label, rank = np.zeros((2, len(strings)), np.int64)
            label[inside], rank[inside] = other.strings[s].rank(moved[inside])
            ids = self.string_ids(s)
            labels.append(label[ids])
            ranks.append(rank[ids])
            amplitudes = np.asarray(amplitudes * factor[ids])
            kept &= inside[ids]
        if not kept.all():
            labels, ranks = [one[kept] for one in labels], [one[kept] for one in ranks]
            amplitudes = amplitudes[kept]
        result = np.zeros(other.dimension, amplitudes.dtype)
        result[other.index(labels, ranks)] = amplitudes
        return result

"""Strings: the ascending lists of orbitals that the particles of one species occupy.

Strings are sorted by label, and within a label by their last orbital, then the one before it.
The place within the label, the rank, is a sum of entries of the table `below`.
"""

from typing import NamedTuple, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import TooLargeError
from tcfock.fock import counting
from tcfock.fock.jit import ZERO, kernel
from tcfock.fock.layout import MOMENTUM, Layout
from tcfock.runtime import remedies
from tcfock.runtime.parallel import in_slices

Orbitals: TypeAlias = NDArray[np.int16]
MOST_MODES = 2**15 - 1
Indices: TypeAlias = NDArray[np.int32]
INDEX_LIMIT = 2**31
"""The first count that `Indices` cannot hold."""
Codes: TypeAlias = NDArray[np.uint16 | np.uint32]


_FORBIDDEN, _MINUS, _PLUS = range(3)
"""Codes of the factor of a†. That of √(n + 1) is `_PLUS` + n."""
_FIRST, _STOP = range(2)
"""The columns of a table of ranges of orbitals."""
_ORBITAL, _FILLING = range(2)
"""The columns of a string that is written as runs of particles in one orbital."""


class _Species(NamedTuple):
    below: IntArray
    labels: IntArray
    mask: int
    fermionic: bool


def code_type(layout: Layout) -> np.dtype[np.uint16 | np.uint32]:
    """Return the narrowest type of `Codes` that holds those of a layout."""
    return np.dtype(np.uint16 if _PLUS + max(layout.counts) < 2**16 else np.uint32)


def relabelled(
    strings: Orbitals | IntArray, places: IntArray, phases: Array, fermionic: bool
) -> tuple[IntArray, Array]:
    """Move each orbital o of some strings to `places[o]`, where it has the phase `phases[o]`.

    Return the new strings, and the factor that each gains from its phases and from being sorted.
    """
    moved, factors = places[strings], phases[strings].prod(axis=1)
    for k in range(moved.shape[1] * fermionic):
        factors = factors * (-1) ** (moved[:, :k] > moved[:, k, None]).sum(axis=1)
    return np.sort(moved, axis=1), factors


def require_indices(count: int, what: str) -> None:
    """Raise an error if a count is too large for `Indices`."""
    if count >= INDEX_LIMIT:
        raise TooLargeError(
            f"The product would index {count:,} {what}, beyond the 2³¹ that its tables hold. "
            f"{remedies.current().basis}."
        )


def factors(particles: int) -> FloatArray:
    """Return what the codes of a† stand for: 0, −1, √1, √2, …"""
    return np.concatenate([[0.0, -1.0], np.sqrt(np.arange(1, particles + 2))])


@kernel
def _count_below(below: IntArray, labels: IntArray, mask: int, fermionic: bool) -> None:
    for k in range(1, below.shape[0]):
        for orbital in range(len(labels)):
            for label in range(below.shape[2]):
                total = below[k, orbital, label]
                rest = (label - labels[orbital]) & mask
                if rest >= 0:
                    total += below[k - 1, orbital if fermionic else orbital + 1, rest]
                below[k, orbital + 1, label] = total


@kernel
def _unrank(out: Orbitals, first: IntArray, below: IntArray, labels: IntArray, mask: int) -> None:
    for label in range(len(first) - 1):
        for row in range(first[label], first[label + 1]):
            rank, left, orbital = row - first[label], label, len(labels) - 1
            for k in range(out.shape[1], 0, -1):
                while below[k, orbital, left] > rank:
                    orbital -= 1
                out[row, k - 1] = orbital
                rank -= below[k, orbital, left]
                left = (left - labels[orbital]) & mask


@kernel
def _find_runs(runs: IntArray, s: _Species, count: int, label: int, rank: int) -> int:
    """Write a string as its occupied orbitals with their fillings, from the highest down.

    Return how many there are. The work does not grow with the fillings, but for a bisection.
    """
    found, orbital = 0, len(s.labels) - 1
    while count:
        while s.below[count, orbital, label] > rank:
            orbital -= 1
        filling, step = 1, s.labels[orbital]
        if s.fermionic:
            rank -= s.below[count, orbital, label]
        else:
            # Among the strings that end in this orbital, those with n or more in it come last,
            # and they are as many as the strings with n particles fewer.
            from_end, most = s.below[count, orbital + 1, label] - rank, count
            while filling < most:
                n = (filling + most + 1) // 2
                rest = (label - n * step) & s.mask
                enough = rest >= 0 and s.below[count - n, orbital + 1, rest] >= from_end
                filling, most = (n, most) if enough else (filling, n - 1)
            rest = (label - filling * step) & s.mask
            rank = s.below[count - filling, orbital + 1, rest] - from_end
        runs[found, _ORBITAL], runs[found, _FILLING] = orbital, filling
        found, count, label = found + 1, count - filling, (label - filling * step) & s.mask
    return found


@kernel
def _extend(
    s: _Species, string: tuple[int, int, int], orbital: int, filling: int
) -> tuple[int, int, int]:
    """Return the count, label and rank of a `string` after a higher orbital is filled."""
    count, label, rank = string
    after = (label + filling * s.labels[orbital]) & s.mask
    if filling == 1:
        rank += s.below[count + 1, orbital, after]
    else:  # the sum of such entries telescopes
        rank += s.below[count + filling, orbital + 1, after] - s.below[count, orbital + 1, label]
    return count + filling, after, rank


@kernel
def _children(
    child: Indices,
    code: Codes,
    s: _Species,
    count: int,
    parents: IntArray,
    rows: tuple[int, int],
    orbitals: Orbitals,
    first: IntArray,
    runs: IntArray,
) -> None:
    """Tabulate a† for `rows` of the strings of `count`, whose labels start at `parents`."""
    entry = label = 0
    start, stop = rows
    for row in range(start, stop):
        if orbitals[row, _FIRST] == orbitals[row, _STOP]:
            continue
        while parents[label + 1] <= row:
            label += 1
        above = _find_runs(runs, s, count, label, row - parents[label])
        lower = ZERO, ZERO, ZERO
        for new in range(orbitals[row, _FIRST], orbitals[row, _STOP]):
            while above and runs[above - 1, _ORBITAL] < new:
                above -= 1
                lower = _extend(s, lower, runs[above, _ORBITAL], runs[above, _FILLING])
            there = runs[above - 1, _FILLING] if above and runs[above - 1, _ORBITAL] == new else 0
            if s.fermionic and there:
                child[entry], code[entry] = 0, _FORBIDDEN
            else:
                string = _extend(s, lower, new, there + 1)
                for k in range(above - 1 - (there > 0), -1, -1):
                    string = _extend(s, string, runs[k, _ORBITAL], runs[k, _FILLING])
                (passed, _, _), (_, total, rank) = lower, string
                child[entry] = first[total] + rank
                code[entry] = _MINUS if s.fermionic and passed % 2 else _PLUS + there
            entry += 1


@final
class Strings:
    """The strings of one species, with all its particles or with fewer."""

    def __init__(self, layout: Layout, species: int) -> None:
        self.layout, self.labels = layout, np.ascontiguousarray(layout.labels[species])
        self.count, self.fermionic = layout.counts[species], layout.fermionic[species]
        self.below = np.zeros((self.count + 1, layout.modes + 1, layout.span(self.count)), np.int64)
        """[k, o, label]: how many strings of k particles have that label and all orbitals < o."""
        self.below[0, :, 0] = 1
        _count_below(self.below, self.labels, layout.mask, self.fermionic)

    def sizes(self, count: int) -> IntArray:
        """Return how many strings of `count` particles have each label."""
        return np.asarray(self.below[count, -1])

    def first(self, count: int, wanted: NDArray[np.bool_] | bool = True) -> IntArray:
        """Return where each label starts in the list of the strings with `wanted` labels."""
        return np.concatenate([[0], np.cumsum(self.sizes(count) * wanted)])

    def listing(self, count: int, wanted: NDArray[np.bool_] | bool = True) -> Orbitals:
        """List the strings with `wanted` labels, as [string, particle]."""
        first = self.first(count, wanted)
        strings = np.empty((first[-1], count), np.int16)
        _unrank(strings, first, self.below, self.labels, self.layout.mask)
        return strings

    def rank(self, strings: Orbitals | IntArray) -> tuple[IntArray, IntArray]:
        """Return the labels and ranks of strings given as [string, particle]."""
        label, rank = np.zeros((2, len(strings)), np.int64)
        for k, orbitals in enumerate(strings.T, start=1):
            label = (label + self.labels[orbitals]) & self.layout.mask
            rank += self.below[k, orbitals, label]
        return label, rank

    def _create(
        self, count: int, orbitals: Orbitals, first: IntArray, threads: int
    ) -> tuple[Indices, Codes]:
        starts = np.concatenate([[0], np.cumsum(np.diff(orbitals), dtype=np.int64)])
        child, code = np.empty(starts[-1], np.int32), np.empty(starts[-1], code_type(self.layout))
        species = _Species(self.below, self.labels, self.layout.mask, self.fermionic)
        parents = self.first(count - 1)

        def fill(rows: slice) -> None:
            at, runs = starts[rows.start], np.empty((len(self.labels), 2), np.int64)
            rest = parents, (rows.start, rows.stop), orbitals, first, runs
            _children(child[at:], code[at:], species, count - 1, *rest)

        in_slices(fill, len(orbitals), threads, least=5000)
        return child, code

    def children(self, count: int, threads: int = 1) -> tuple[Indices, Codes]:
        """Tabulate a†: for [string of count − 1, orbital], the string of `count` and the code."""
        modes = len(self.labels)
        require_indices(counting.strings(count, modes, self.fermionic), "states of one species")
        orbitals = np.tile(np.array([0, modes], np.int16), (self.sizes(count - 1).sum(), 1))
        child, code = self._create(count, orbitals, self.first(count), threads)
        return child.reshape(-1, modes), code.reshape(-1, modes)

    def completions(self, total: int, threads: int) -> tuple[IntArray, Indices, Codes]:
        """Tabulate a† for the last particle, wherever other species can complete the `total` label.

        Returns:
            For each string an offset; and at offset + orbital, the new string's rank and the code.
        """
        sizes, modes = self.sizes(self.count - 1), len(self.labels)
        ranges = np.tile([0, modes], (len(sizes), 1))
        if self.layout.mask == MOMENTUM:
            ends = total + 1 - np.array([self.layout.span(sum(self.layout.counts) - self.count), 0])
            ranges = np.clip(ends - np.arange(len(sizes))[:, None], 0, modes)
        orbitals = np.repeat(ranges.astype(np.int16), sizes, axis=0)
        offsets = np.cumsum(np.diff(orbitals), dtype=np.int64) - orbitals[:, _STOP]
        return offsets, *self._create(self.count, orbitals, np.zeros_like(sizes), threads)

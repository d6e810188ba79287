"""The index tables of the product.

With its centre removed, a state splits into an active part, which holds the legs' species, and a
batch part, which holds the others. The amplitudes form an array Y[active, batch], and the legs act
on its rows alone: `LANES` columns at a time, as one vector.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, final

import numpy as np

from tcfock._types import FloatArray, IntArray
from tcfock.fock.jit import kernel
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Codes, Indices, Strings, code_type, factors
from tcfock.runtime.parallel import in_slices

COLUMNS = 96
"""Columns in one matrix product of the legs; operand and result then fit the first-level cache."""
LEG, SPECTATORS, LOWEST_LABEL, HIGHEST_LABEL = range(4)
"""The columns of `Legs.groups`."""
LOWEST_CHILD, HIGHEST_CHILD = range(2)
"""The columns of `Legs.child_range`."""
ANY_LABEL = -1
"""Stands in for the lowest and the highest label of a task in which all labels matter."""
Work = tuple[IntArray, int, int, int, FloatArray, FloatArray, FloatArray, FloatArray]
"""A wave of tasks; the thread; the numbers of threads and of active states; the vector; a block for
each task's result; the thread's scratch; and the output. Numba takes a plain tuple fastest."""


class Task(NamedTuple):
    """A piece of work in a product. A table of tasks has one in each row.

    Attributes:
        first_batch: With `stop_batch`, the range of batch states.
        first_point: With `stop_point`, the range of points.
        lowest_label: With `highest_label`, the window of active labels that matter.
        weight: How many times the result counts.
    """

    first_batch: int
    stop_batch: int
    first_point: int
    stop_point: int
    lowest_label: int
    highest_label: int
    weight: int


@kernel
def read_task(row: IntArray) -> Task:
    """Name the columns of a row of tasks."""
    first_batch, stop_batch, first_point, stop_point, lowest, highest, weight = row
    return Task(first_batch, stop_batch, first_point, stop_point, lowest, highest, weight)


@final
class PartialStates:
    """All states of some of the species, sorted by label.

    Attributes:
        counts: The particles of each species that belongs to the part.
        labels: Each state's label.
        first: Where each label starts.
    """

    def __init__(self, strings: Sequence[Strings], counts: dict[int, int]) -> None:
        self.counts = counts
        layout = strings[0].layout
        labels = np.zeros(1, np.int32)
        self.shape = []
        for s, count in counts.items():
            sizes = strings[s].sizes(count)
            own = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
            labels = np.add.outer(labels, own).ravel() & layout.mask
            self.shape.append(len(own))
        self.order = np.argsort(labels, kind="stable").astype(np.int32)
        self.labels = labels[self.order]
        self.first = np.searchsorted(self.labels, np.arange(self.labels[-1] + 2, dtype=np.int32))
        self.size = len(labels)

    def stride(self, species: int) -> int:
        """Return the step that one string of `species` makes in the unsorted order."""
        return prod(self.shape[list(self.counts).index(species) + 1 :])

    def ids(self, species: int) -> Indices:
        """Return each state's string of this species."""
        size = self.shape[list(self.counts).index(species)]
        return self.order // np.int32(self.stride(species)) % np.int32(size)

    def offsets(self, strides: dict[int, int]) -> IntArray:
        """Return Σ stride · string over the species in both `strides` and this part."""
        total = np.zeros(self.size, np.int64)
        for s in strides.keys() & self.counts.keys():
            total += self.ids(s) * np.int64(strides[s])
        return total


class Matrices(NamedTuple):
    """The numbers of a `CentreTerm`, as real arrays for the kernels of the product.

    Attributes:
        direct: B − weight · A², as [leg, x, row, column].
        slope: A; empty for a two-body term.
        bra: ψ† as [orbital, x]; empty on a ring.
        ket: ψ as [x, orbital].
        reals: 1, or 2 for complex numbers.
        lanes: The batch states in one task.
        routine: The address of GEMM.
    """

    direct: FloatArray
    slope: FloatArray
    bra: FloatArray
    ket: FloatArray
    weight: float
    rank_one: bool
    reals: int
    lanes: int
    routine: int


class Legs(NamedTuple):
    """Removal of one leg from the active states, for groups of the spectators that remain.

    Attributes:
        child: [group, orbital, spectator]: the active state that holds both.
        code: The same for the factor of a†, as an index of `factors`.
        child_range: [group, orbital]: the lowest and the highest child.
        groups: [group]: the leg, the number of spectators, their lowest and highest label.
        labels: [group, spectator]: its label.
    """

    child: Indices
    code: Codes
    child_range: Indices
    groups: IntArray
    labels: Indices
    factors: FloatArray


@kernel
def _fill_groups(
    legs: Legs,
    group: int,
    ids: Indices,
    offsets: IntArray,
    stride: int,
    places: Indices,
    child: Indices,
    code: Codes,
) -> None:
    size = legs.child.shape[2]
    for start in range(0, len(ids), size):
        stop = min(start + size, len(ids))
        for q in range(child.shape[1]):
            low, high = len(places), -1
            for c in range(start, stop):
                legs.code[group, q, c - start] = code[ids[c], q]
                if code[ids[c], q]:
                    place = places[offsets[c] + child[ids[c], q] * stride]
                    legs.child[group, q, c - start] = place
                    low, high = min(low, place), max(high, place)
            # A forbidden entry has the factor 0, and points to a child that is in use anyway.
            low, high = (low, high) if high >= 0 else (0, 0)
            for c in range(start, stop):
                if not code[ids[c], q]:
                    legs.child[group, q, c - start] = low
            legs.child_range[group, q, LOWEST_CHILD], legs.child_range[group, q, HIGHEST_CHILD] = (
                low,
                high,
            )
        group += 1


def leg_tables(
    strings: Sequence[Strings], active: PartialStates, legs: Sequence[int], lanes: int, threads: int
) -> Legs:
    """Tabulate the removal of each of `legs` from the active part."""
    size, modes = COLUMNS // lanes, strings[0].layout.modes
    parts = [PartialStates(strings, {**active.counts, leg: active.counts[leg] - 1}) for leg in legs]
    firsts = np.cumsum([0, *(-(-part.size // size) for part in parts)]).tolist()
    total = firsts[-1]
    groups, labels = np.empty((total, 4), np.int64), np.zeros((total, size), np.int32)
    for index, part in enumerate(parts):
        starts = np.arange(0, part.size, size)
        stops = np.minimum(starts + size, part.size)
        rows = groups[firsts[index] : firsts[index + 1]]
        rows[:, LEG], rows[:, SPECTATORS] = index, stops - starts
        rows[:, LOWEST_LABEL], rows[:, HIGHEST_LABEL] = part.labels[starts], part.labels[stops - 1]
        labels[firsts[index] :].reshape(-1)[: part.size] = part.labels
    tables = Legs(
        np.zeros((total, modes, size), np.int32),
        np.zeros((total, modes, size), code_type(strings[0].layout)),
        np.zeros((total, modes, 2), np.int32),
        groups,
        labels,
        factors(max(active.counts.values(), default=0)),
    )
    places = np.empty(active.size, np.int32)
    places[active.order] = np.arange(active.size, dtype=np.int32)

    def fill(first: int, leg: int, part: PartialStates) -> None:
        ids = part.ids(leg)
        offsets = part.offsets({s: active.stride(s) for s in active.counts if s != leg})
        rest = active.stride(leg), places, *strings[leg].children(active.counts[leg], threads)

        def work(run: slice) -> None:
            rows = slice(run.start * size, run.stop * size)
            _fill_groups(tables, first + run.start, ids[rows], offsets[rows], *rest)

        in_slices(work, -(-part.size // size), threads, least=100)

    for first, leg, part in zip(firsts[:-1], legs, parts, strict=True):
        fill(first, leg, part)
    return tables


class Centre(NamedTuple):
    """Removal of the centre from a sector's states.

    Of the active and the batch part, `home` holds what remains of the centre's species and `away`
    is the other. With j = home_offset + away_offset, which numbers the states of all other species,
    a state lies at base[j] + stride[j] · (the rank of the centre species' string).
    """

    home_is_active: bool
    home_label: Indices
    home_first: IntArray
    home_entry: IntArray
    """Add the centre's orbital to get the place in `rank` and `code`."""
    home_offset: IntArray
    away_label: Indices
    away_first: IntArray
    away_offset: IntArray
    base: IntArray
    stride: IntArray
    rank: Indices
    code: Codes
    factors: FloatArray
    labels: IntArray
    """The labels of the centre's orbitals."""
    mask: int
    total: int


def centre_tables(
    space: FockSpace, centre: int, active: PartialStates, batch: PartialStates, threads: int
) -> Centre:
    """Tabulate the removal of a particle of species `centre`."""
    layout, own = space.layout, space.strings[centre]
    home, away = (active, batch) if centre in active.counts else (batch, active)
    others = [s for s in range(len(layout.counts)) if s != centre]
    firsts = {s: space.strings[s].first(layout.counts[s]) for s in others}
    shape = [int(first[-1]) for first in firsts.values()]
    strides = {s: prod(shape[k + 1 :]) for k, s in enumerate(others)}
    every = np.arange(prod(shape))
    labels = [np.zeros_like(every)] * len(layout.counts)
    ranks = labels.copy()
    for s, size in zip(others, shape, strict=True):
        ids = every // strides[s] % size
        labels[s] = np.searchsorted(firsts[s], ids, "right") - 1
        ranks[s] = ids - firsts[s][labels[s]]
    needed = (space.label - np.sum(labels, axis=0)) & layout.mask
    # Where the centre's species cannot make up the total, the entry is never read.
    possible = (needed >= 0) & (needed < own.below.shape[2]) | (layout.mask != MOMENTUM)
    labels[centre] = needed
    labels = [label * possible for label in labels]
    after = np.sum([np.zeros_like(every), *labels[centre + 1 :]], axis=0) & layout.mask
    entries, rank, code = own.completions(space.label, threads)
    return Centre(
        home is active,
        home.labels,
        home.first,
        entries[home.ids(centre)],
        home.offsets(strides),
        away.labels,
        away.first,
        away.offsets(strides),
        space.index(labels, ranks),
        space.tail[centre + 1, after],
        rank,
        code,
        factors(own.count),
        own.labels,
        layout.mask,
        space.label,
    )

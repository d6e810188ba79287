"""Finding the states that first-order perturbation theory adds to a vector x.

A state a gets the amplitude Σ_b H_ab x_b, divided by its excitation energy. Terms below a fraction
of the threshold are skipped, as in heat-bath CI (Holmes, Tubman and Umrigar 2016). The matrix
elements of a cluster are computed once, for all the states that hold it.
"""

from functools import partial

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import TooLargeError
from tcfock.runtime import deadline, remedies
from tcfock.runtime.parallel import in_parallel
from tcfock.runtime.ranks import Ranks
from tcfock.sparse import clusters
from tcfock.sparse.elements import SIZE, Tables
from tcfock.sparse.first_order_kernels import (
    PARENT,
    PLACE,
    TARGET,
    UNIT,
    OrbitalTables,
    Parents,
    Targets,
    add_terms,
    index_clusters,
)
from tcfock.sparse.groups import Groups, sort, unsorted
from tcfock.sparse.states import Keys, Listing, columns_of, in_order, levels_of, places_in
from tcfock.sparse.table import MOST_KEYS, empty_table

_SKIPPED = 0.25
"""The fraction of the threshold below which a term is left out."""
_BATCH, _RECORDS = 1 << 22, 1 << 19
"""The most clusters, and the most new states, that are held in memory at one time."""


def _orbitals(listing: Listing, energies: FloatArray) -> OrbitalTables:
    layout, room = listing.layout, np.ones(np.add(listing.layout.labels.shape, (0, 1)))
    for s, (count, columns) in enumerate(zip(layout.counts, columns_of(layout), strict=True)):
        own = listing.states[:, columns]
        for n in range(0 if layout.fermionic[s] else count):
            # An orbital holds n + 1 bosons if two that are n apart are in it.
            room[s, own[:, n:][own[:, n:] == own[:, : count - n]]] = np.sqrt(n + 2)
        room[s, -1] = room[s].max()
    by_label, first = zip(*map(layout.by_label, range(len(room))), strict=True)
    return OrbitalTables(
        energies - energies.min(axis=1, keepdims=True),
        np.ascontiguousarray(layout.labels),
        np.argsort(energies, axis=1, kind="stable"),
        np.array(by_label),
        np.array(first),
        room,
        layout.mask,
        layout.spacing,
    )


def _merged(parts: list[tuple[Keys, IntArray]]) -> tuple[Keys, IntArray]:
    keys, records = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(keys)
    keys, sums = keys[order], records[order, :PARENT]
    first = np.flatnonzero(np.diff(keys, prepend=keys[:1] + np.uint64(1)))
    records = records[order[first]]
    records[:, :PARENT] = np.add.reduceat(sums, first) if len(first) else 0
    return keys[first], records


def _records(
    listing: Listing, tables: Tables, energies: FloatArray, p: Parents, ranks: Ranks
) -> tuple[Keys, IntArray]:
    layout, threads = listing.layout, min(ranks.threads, len(p.keys) // 50 + 1)
    orbitals, modes = _orbitals(listing, energies), layout.modes
    scanners = [clusters.scanner(layout, tables.kinds) for _ in range(threads)]
    most = modes ** (int(tables.kinds[:, SIZE].max()) - (layout.mask < 0))
    counts, parts = np.empty(len(p.keys), np.int64), [(p.keys[:0], np.empty((0, 5), np.int64))]
    clusters.count_clusters(scanners[0], p.states, counts)
    capacity = most + min(_RECORDS, 1000 * len(counts))
    if capacity > MOST_KEYS:
        raise TooLargeError(
            f"{modes:,} modes are too many to select among for this Hamiltonian. "
            f"{remedies.current().basis}."
        )

    def spread(groups: Groups, kinds: IntArray, thread: int) -> list[tuple[Keys, IntArray]]:
        out = Targets(
            np.empty(most, np.int64),
            np.empty(most, np.uint64),
            np.empty(most, tables.small.dtype),
            np.empty(most),
            np.empty(most),
            np.zeros_like(orbitals.labels),
        )
        group, entry, found = ranks.rank * threads + thread, 0, []
        while group < len(groups.start) - 1:
            deadline.check()
            table, keys = empty_table(capacity), np.empty(capacity, np.uint64)
            records = np.empty((capacity, 5), np.int64)
            resume = group, entry, threads * ranks.size
            given = scanners[thread], tables, orbitals, p, groups, kinds, resume
            group, entry = add_terms(*given, out, table, keys, records)
            found.append((keys[: table.size[0]], records[: table.size[0]]))
        return [_merged(found)] if len(found) > 1 else found

    for batch in clusters.batches(counts, _BATCH):
        size = int(counts[batch].sum())
        table, entries, kinds = empty_table(size), unsorted(size), np.empty(size, np.int64)
        index_clusters(scanners[0], table, p, batch.start, batch.stop, entries, kinds)
        found = in_parallel(partial(spread, sort([entries], int(table.size[0])), kinds), threads)
        parts = [_merged([*parts, *(part for some in found for part in some)])]
    keys, records = parts[0]
    if ranks.size == 1:
        return keys, records
    # Each rank sums the records of its own keys.
    owners = keys % np.uint64(ranks.size)
    offers = [(keys[owners == rank], records[owners == rank]) for rank in range(ranks.size)]
    return _merged(ranks.exchange(offers))


def reached(
    listing: Listing,
    tables: Tables,
    energies: FloatArray,
    vector: Array,
    threshold: float,
    ranks: Ranks,
) -> tuple[Listing, Array]:
    """Return the orbits outside a listing that H adds to a vector, with first-order amplitudes.

    They include all whose states reach the threshold, and some that fall short of it. A state's
    energy is taken to be the sum of its orbitals' `energies`.
    """
    layout, least, first = listing.layout, _SKIPPED * threshold, listing.first
    amplitudes = listing.weights[first] * vector / least
    levels = levels_of(layout, listing.states[first], energies)
    order = np.argsort(-abs(amplitudes), kind="stable")
    first, amplitudes, levels = first[order], amplitudes[order], levels[order]
    states, keys, images = listing.states[first], listing.keys[first], listing.weights[first] ** -2
    parents = Parents(states, keys, amplitudes, abs(amplitudes), images.round(), levels - levels[0])
    records = np.empty((0, 5), np.int64)
    if len(tables.kinds):
        keys, records = _records(listing, tables, energies, parents, ranks)
        large = np.hypot(*records[:, :PARENT].T) * least / UNIT >= threshold / 2
        records = records[large & (places_in(listing.keys, keys) < 0)]
    records = np.concatenate(ranks.exchange([records] * ranks.size))
    states, (kinds, places) = states[records[:, PARENT]], clusters.unpacked(records[:, PLACE])
    for n, orbitals in enumerate(clusters.unpacked(records[:, TARGET])[1]):
        moved = np.flatnonzero(tables.kinds[kinds, SIZE] > n)
        states[moved, places[n, moved]] = orbitals[moved]
    beyond = Listing.of(layout, listing.block, in_order(layout, states))
    parts = (beyond.restrict(states, sums.astype(float)) for sums in records[:, :PARENT].T)
    return beyond, np.asarray((next(parts) + 1j * next(parts)) * (-least / UNIT))

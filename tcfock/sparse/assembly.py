"""Building the matrix among listed states.

A term connects two states if taking a cluster out of each leaves the same remainder. So the
clusters of all states are grouped by their remainders, and a row of the matrix is a sum over the
groups that its state is in. The work is proportional to the number of matrix elements.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.jit import POSITIVE, POSITIVE_32, kernel
from tcfock.fock.strings import Indices, Orbitals
from tcfock.operator import SparseMatrix
from tcfock.runtime.parallel import in_parallel, share
from tcfock.sparse import clusters
from tcfock.sparse.clusters import Scanner, remove, scan, unpack
from tcfock.sparse.elements import Tables, element
from tcfock.sparse.groups import AMPLITUDE, PACKED, Groups, grouped
from tcfock.sparse.states import Listing

BATCH = 9_000_000
"""The rows are built in batches, whose states have at most this many clusters in all."""
_RUN = 1 << 20
"""About how many matrix elements are stored in one `Rows`."""


class Rows(NamedTuple):
    """Consecutive rows of the matrix, from row `first` on."""

    first: int
    matrix: SparseMatrix


class _Output(NamedTuple):
    """Rows in CSR form. `at` is where each column's element is, if the current row has one."""

    ends: Indices
    columns: Indices
    values: Array
    at: Indices


@kernel
def _fill(
    w: Scanner,
    t: Tables,
    g: Groups,
    states: Orbitals,
    weights: FloatArray,
    own: Indices,
    out: _Output,
) -> int:
    """Write rows until the next one might not fit into `out`; return how many were written."""
    used = done = 0
    at, columns, values = out.at, out.columns, out.values
    start, entries, floats = g.start, g.entries, g.floats
    at[:] = -1
    for n in range(len(states)):
        first = out.ends[n] = used
        if used + len(at) > len(columns):
            return n
        count, fetched = scan(w, states[n], w.own[0]), 0
        for k in range(count):  # with no branch in between, many loads wait for memory at once
            fetched += entries[start[own[done + k] & POSITIVE_32] & POSITIVE, PACKED]
        out.ends[n + 1] = fetched & 1  # to be overwritten; it keeps those loads from being dropped
        for k in range(count):
            kind, new, amplitude = remove(w, w.places[k])
            group, done = own[done] & POSITIVE_32, done + 1
            amplitude /= weights[n]
            for e in range(start[group] & POSITIVE, start[group + 1]):
                column, old = unpack(entries[e, PACKED] & POSITIVE)
                value = amplitude * floats[e, AMPLITUDE] * element(t, kind, new, old)
                if at[column] >= first:
                    values[at[column] & POSITIVE_32] += value
                else:
                    columns[used & POSITIVE], values[used & POSITIVE] = column, value
                    at[column], used = used, used + 1
    out.ends[len(states)] = used
    return len(states)


def _batch(
    listing: Listing, tables: Tables, rows: slice, counts: IntArray, scanners: list[Scanner]
) -> Iterator[Rows]:
    """Yield these rows, whose states have `counts` clusters."""
    first, size, threads = listing.first[rows], len(listing), len(scanners)
    states, weights = listing.states[first], listing.weights[first]
    own, offsets = np.empty(counts.sum(), np.int32), np.cumsum(counts) - counts
    groups = grouped(listing, scanners, first, own)
    left = [share(len(first), thread, threads) for thread in range(threads)]
    room = size + min(_RUN, size * len(first))

    def fill(thread: int) -> Rows | None:
        if (part := left[thread]).start == part.stop:
            return None
        ends, columns, at = (np.empty(n, np.int32) for n in (len(first) + 1, room, size))
        out = _Output(ends, columns, np.empty(room, tables.small.dtype), at)
        given = groups, states[part], weights[part], own[offsets[part.start] :]
        count = _fill(scanners[thread], tables, *given, out)
        left[thread], used = slice(part.start + count, part.stop), ends[count]
        arrays = out.values[:used].copy(), columns[:used].copy(), ends[: count + 1].copy()
        return Rows(rows.start + part.start, csr_array(arrays, shape=(count, size)))

    while runs := [run for run in in_parallel(fill, threads) if run]:
        yield from runs


def rows_of(listing: Listing, tables: Tables, part: slice, threads: int) -> Iterator[Rows]:
    """Yield these rows of the interaction in any order. Threads do not affect their values."""
    first = listing.first[part]
    threads, counts = min(threads, len(first) // 100 + 1), np.empty_like(first)
    scanners = [clusters.scanner(listing.layout, tables.kinds) for _ in range(threads)]
    clusters.count_clusters(scanners[0], listing.states[first], counts)
    for batch in clusters.batches(counts, BATCH):
        rows = slice(part.start + batch.start, part.start + batch.stop)
        yield from _batch(listing, tables, rows, counts[batch], scanners)

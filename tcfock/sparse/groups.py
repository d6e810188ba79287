"""The clusters of many states, grouped by the remainder that is left when they are taken out."""

from typing import NamedTuple

import numpy as np

from tcfock._types import FloatArray, IntArray
from tcfock.errors import TooLargeError
from tcfock.fock.jit import POSITIVE, POSITIVE_32, kernel
from tcfock.fock.strings import Indices, Orbitals
from tcfock.runtime.parallel import in_parallel, share
from tcfock.sparse.clusters import MOST_PACKED, Scanner, pack, remove, scan
from tcfock.sparse.states import Keys, Listing
from tcfock.sparse.table import HashTable, empty_table, fetch, may_hold, number

PACKED, AMPLITUDE = range(2)
"""The columns of an entry. They lie side by side, so that one read from memory gets both."""
_RUN = 1 << 20
"""About how many entries one call of `_search` can find."""


class Groups(NamedTuple):
    """Entries, sorted by their groups.

    Attributes:
        start: Where each group begins.
        entries: Each is a packed number and an amplitude.
        floats: The same memory, for the amplitudes.
    """

    start: IntArray
    entries: IntArray
    floats: FloatArray


class Unsorted(NamedTuple):
    """Entries like those of `Groups`, each with the number of its group."""

    groups: Indices
    entries: IntArray
    floats: FloatArray


def unsorted(size: int) -> Unsorted:
    """Return room for this many entries."""
    entries = np.empty((size, 2), np.int64)
    return Unsorted(np.empty(size, np.int32), entries, entries.view(np.float64))


@kernel
def _count(groups: Indices, counts: IntArray) -> None:
    for group in groups:
        counts[group & POSITIVE_32] += 1


@kernel
def _scatter(run: Unsorted, room: IntArray, entries: IntArray) -> None:
    for k in range(len(run.groups)):
        group = run.groups[k] & POSITIVE_32
        at = room[group] & POSITIVE
        entries[at, PACKED] = run.entries[k, PACKED]
        entries[at, AMPLITUDE] = run.entries[k, AMPLITUDE]
        room[group] = at + 1


def sort(runs: list[Unsorted], count: int) -> Groups:
    """Sort entries into this many groups, where they keep their order. The list is emptied."""
    start = np.zeros(count + 2, np.int64)
    for run in runs:
        _count(run.groups, start[2:])
    entries = np.empty((np.cumsum(start, out=start)[-1], 2), np.int64)
    while runs:  # each group's place moves on to its end, which is the start of the next
        _scatter(runs.pop(0), start[1:], entries)
    return Groups(start[:-1], entries, entries.view(np.float64))


@kernel
def _index(w: Scanner, t: HashTable, states: Orbitals, keys: Keys, groups: Indices) -> None:
    """Number the remainders of these states."""
    used = 0
    for n in range(len(states)):
        count = scan(w, states[n], keys[n])
        fetch(t, w.keys, count)
        for k in range(count):
            groups[used] = number(t, w.keys[k], True)
            used += 1


@kernel
def _search(
    w: Scanner,
    t: HashTable,
    start: int,
    stop: int,
    states: Orbitals,
    keys: Keys,
    orbits: IntArray,
    weights: FloatArray,
    found: Unsorted,
) -> tuple[int, int]:
    """Find clusters that leave those remainders; return the next state and the entries used."""
    used = 0
    for n in range(start, stop):
        if used + len(w.keys) > len(found.groups):
            return n, used
        count = 0
        for k in range(scan(w, states[n], keys[n])):
            key = w.keys[k]
            w.keys[count & POSITIVE], w.places[count & POSITIVE] = key, w.places[k]
            count += may_hold(t, key)
        fetch(t, w.keys, count)
        for k in range(count):
            group = number(t, w.keys[k], False)
            if group >= 0:
                _, orbitals, amplitude = remove(w, w.places[k])
                found.groups[used], found.entries[used, PACKED] = group, pack(orbits[n], orbitals)
                found.floats[used, AMPLITUDE], used = amplitude * weights[n], used + 1
    return stop, used


def grouped(
    listing: Listing, scanners: list[Scanner], some: Orbitals, keys: Keys, numbers: Indices
) -> Groups:
    """Group the clusters of all listed states by remainder, for the remainders that `some` have.

    An entry has the state's orbit and the cluster's orbitals, and the amplitude of taking it out of
    that orbit. `numbers` gets the group of each cluster of `some`.
    """
    if len(listing) > MOST_PACKED:
        raise TooLargeError(
            f"A space of {len(listing):,} states is too large: it can hold {MOST_PACKED:,}, not "
            "counting their images under symmetries. Keep fewer, or name the sector's symmetries."
        )
    table, most = empty_table(len(numbers)), len(scanners[0].keys)
    _index(scanners[0], table, some, keys, numbers)

    def search(thread: int) -> list[Unsorted]:
        part, runs = share(len(listing.states), thread, len(scanners)), []
        own = table._replace(size=table.size.copy())  # `fetch` writes to it
        while part.start < part.stop:
            found = unsorted(most + min(_RUN, most * len(listing.states)))
            given = listing.states, listing.keys, listing.orbits, listing.weights
            done, used = _search(scanners[thread], own, part.start, part.stop, *given, found)
            runs.append(Unsorted(found.groups[:used], found.entries[:used], found.floats[:used]))
            part = slice(done, part.stop)
        return runs

    runs = [run for runs in in_parallel(search, len(scanners)) for run in runs]
    return sort(runs, int(table.size[0]))

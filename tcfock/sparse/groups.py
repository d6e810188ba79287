"""The clusters of many states, grouped by the remainder that is left when they are taken out.

A remainder is known by its key. A checksum shows if two remainders have the same key, and then
the work is done again with other random numbers.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tcfock._types import FloatArray, IntArray
from tcfock.errors import TooLargeError
from tcfock.fock.jit import POSITIVE, POSITIVE_32, inlined, kernel
from tcfock.fock.strings import Indices, Orbitals
from tcfock.runtime import remedies
from tcfock.runtime.parallel import in_parallel, share
from tcfock.sparse.clusters import MOST_PACKED, Scanner, pack, remove, scan, unpack
from tcfock.sparse.states import Keys, Listing, keys_of, orbital_keys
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


@inlined
def _squares(w: Scanner) -> np.uint64:
    """Return the sum of the squares of the current state's keys."""
    total = np.uint64(0)
    for key in w.own:
        total += key * key
    return total


@inlined
def _checksum(w: Scanner, squares: np.uint64, place: int) -> np.int32:
    """Return the high bits of what is left of that sum without a cluster."""
    _, (i, j, l) = unpack(place & POSITIVE)
    rest = squares - w.own[i] * w.own[i] - w.own[j] * w.own[j] - w.own[l] * w.own[l]
    return np.int32(rest >> np.uint64(33))


@kernel
def _index(
    w: Scanner, t: HashTable, states: Orbitals, keys: Keys, groups: Indices, checksums: Indices
) -> None:
    """Number the remainders of these states, and note the checksum of each."""
    used = 0
    for n in range(len(states)):
        count = scan(w, states[n], keys[n])
        fetch(t, w.keys, count)
        squares = _squares(w)
        for k in range(count):
            group = groups[used] = number(t, w.keys[k], True)
            checksums[group & POSITIVE] = _checksum(w, squares, w.places[k])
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
    checksums: Indices,
    found: Unsorted,
) -> tuple[int, int, int]:
    """Find clusters that leave those remainders.

    Return the next state, the entries used, and how many of these have a wrong checksum.
    """
    used = wrong = 0
    for n in range(start, stop):
        if used + len(w.keys) > len(found.groups):
            return n, used, wrong
        count = 0
        for k in range(scan(w, states[n], keys[n])):
            key = w.keys[k]
            w.keys[count & POSITIVE], w.places[count & POSITIVE] = key, w.places[k]
            count += may_hold(t, key)
        fetch(t, w.keys, count)
        squares = _squares(w)
        for k in range(count):
            group = number(t, w.keys[k], False)
            if group >= 0:
                wrong += int(checksums[group] != _checksum(w, squares, w.places[k]))
                _, orbitals, amplitude = remove(w, w.places[k])
                found.groups[used], found.entries[used, PACKED] = group, pack(orbits[n], orbitals)
                found.floats[used, AMPLITUDE], used = amplitude * weights[n], used + 1
    return stop, used, wrong


def _attempt(
    listing: Listing, scanners: list[Scanner], some: IntArray, numbers: Indices, keys: Keys
) -> Groups | None:
    """Group with these keys of the states, or return None if two remainders share one."""
    table, most = empty_table(len(numbers)), len(scanners[0].keys)
    checksums, clashes = np.empty_like(numbers), list[int]()
    _index(scanners[0], table, listing.states[some], keys[some], numbers, checksums)

    def search(thread: int) -> list[Unsorted]:
        part, runs = share(len(listing.states), thread, len(scanners)), []
        own = table._replace(size=table.size.copy())  # `fetch` writes to it
        while part.start < part.stop:
            found = unsorted(most + min(_RUN, most * len(listing.states)))
            given = listing.states, keys, listing.orbits, listing.weights, checksums, found
            done, used, wrong = _search(scanners[thread], own, part.start, part.stop, *given)
            runs.append(Unsorted(found.groups[:used], found.entries[:used], found.floats[:used]))
            clashes.append(wrong)
            part = slice(done, part.stop)
        return runs

    runs = [run for runs in in_parallel(search, len(scanners)) for run in runs]
    return None if any(clashes) else sort(runs, int(table.size[0]))


def grouped(listing: Listing, scanners: list[Scanner], some: IntArray, numbers: Indices) -> Groups:
    """Group the clusters of all listed states by remainder, for the remainders that `some` have.

    An entry has the state's orbit and the cluster's orbitals, and the amplitude of taking it out of
    that orbit. `some` are indices of states, and `numbers` gets each of their clusters' groups.
    """
    if len(listing) > MOST_PACKED:
        raise TooLargeError(
            f"A space of {len(listing):,} states is too large: it can hold {MOST_PACKED:,}, not "
            f"counting their images under symmetries. {remedies.current().space}."
        )
    layout, keys, seeds = listing.layout, listing.keys, itertools.count(1)
    while (groups := _attempt(listing, scanners, some, numbers, keys)) is None:
        table = orbital_keys(*layout.labels.shape, next(seeds))
        scanners = [one._replace(orbital_keys=table) for one in scanners]
        keys = keys_of(layout, listing.states, table)
    return groups

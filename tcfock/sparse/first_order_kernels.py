"""The compiled steps of `first_order`: list where each cluster can go, and add up the terms."""

from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.jit import POSITIVE, inlined, kernel
from tcfock.fock.strings import Orbitals
from tcfock.sparse.clusters import Scanner, enter, pack, remove, repeats, scan, unpack
from tcfock.sparse.elements import SIZE, SPECIES, Tables, Three, element
from tcfock.sparse.groups import AMPLITUDE, PACKED, Groups, Unsorted
from tcfock.sparse.states import Keys
from tcfock.sparse.table import HashTable, number

UNIT, _LARGEST = 2.0**16, 2.0**50
"""Terms are added as integers, so that their order does not matter. The smallest is `UNIT`."""
_REAL, _IMAGINARY, PARENT, PLACE, TARGET = range(5)
"""The columns of a record of a state that is reached."""


class OrbitalTables(NamedTuple):
    """Tables over [species, orbital].

    Attributes:
        energies: The one-body energies, counted from the lowest of the species.
        order: The orbitals by ascending energy.
        by_label: The orbitals by label; `label_first` says where each label starts.
        room: An upper bound on the factor of a†; the last column has the largest of each species.
    """

    energies: FloatArray
    labels: IntArray
    order: IntArray
    by_label: IntArray
    label_first: IntArray
    room: FloatArray
    mask: int
    least_gap: float


class Parents(NamedTuple):
    """The states of the vector by falling amplitude, in units of the smallest term kept."""

    states: Orbitals
    keys: Keys
    amplitudes: Array
    sizes: FloatArray
    images: FloatArray
    """The number of states in the orbit of each."""
    levels: FloatArray
    """Their energies, counted from that of the first."""


class Targets(NamedTuple):
    """The orbitals that one cluster can move to, and the occupations of the other particles."""

    clusters: IntArray
    keys: Keys
    elements: Array
    energies: FloatArray
    scores: FloatArray
    filling: IntArray


@kernel
def index_clusters(
    w: Scanner, t: HashTable, p: Parents, start: int, stop: int, found: Unsorted, kinds: IntArray
) -> None:
    """Number the clusters themselves. An entry has the parent and the cluster's particles."""
    used = 0
    for n in range(start, stop):
        for k in range(scan(w, p.states[n], p.keys[n])):
            kind, _, found.floats[used, AMPLITUDE] = remove(w, w.places[k])
            group = found.groups[used] = number(t, p.keys[n] - w.keys[k], True)
            found.entries[used, PACKED], kinds[group] = pack(n, unpack(w.places[k])[1]), kind
            used += 1


@inlined
def _sums(w: Scanner, o: OrbitalTables, kind: int, orbitals: Three) -> tuple[float, int, np.uint64]:
    """Return a cluster's energy, label and key."""
    energy, label, key = 0.0, 0, np.uint64(0)
    for n in range(w.kinds[kind, SIZE]):
        s, orbital = w.kinds[kind, SPECIES + n], orbitals[n]
        energy, label = energy + o.energies[s, orbital], label + o.labels[s, orbital]
        key += w.orbital_keys[s, orbital]
    return energy, label, key


@kernel
def _list(
    w: Scanner, t: Tables, o: OrbitalTables, cluster: int, size: float, rest: float, out: Targets
) -> int:
    """List the targets that may matter for this amplitude, and this energy of the remainder."""
    kind, old = unpack(cluster)
    particles, label = w.kinds[kind, SIZE], _sums(w, o, kind, old)[1]
    # The last particle is found by its label. A smaller cluster has no first ones.
    a, b = w.kinds[kind, SPECIES], w.kinds[kind, SPECIES + max(particles - 2, 0)]
    c, modes = w.kinds[kind, SPECIES + particles - 1], o.energies.shape[1]
    bound, count = size * t.bounds[kind], 0
    first, second = particles > 2, particles > 1
    for i in range(modes if first else 1):
        p = o.order[a, i] * first
        factor = o.room[a, p] if first else 1.0
        for j in range(modes if second else 1):
            q = o.order[b, j] * second
            energy = o.energies[a, p] * first + o.energies[b, q] * second
            if rest + energy > bound * factor * o.room[b, modes] * o.room[c, modes]:
                break
            needed = (label - o.labels[a, p] * first - o.labels[b, q] * second) & o.mask
            if first and a == b and q < p + w.fermionic[a]:
                continue
            if not 0 <= needed < o.label_first.shape[1] - 1:
                continue
            for k in range(o.label_first[c, needed], o.label_first[c, needed + 1]):
                r = o.by_label[c, k]
                gap = max(rest + energy + o.energies[c, r], o.least_gap)
                score = factor * (o.room[b, q] if second else 1.0) * o.room[c, r] / gap
                if bound * score < 1 or (second and b == c and r < q + w.fermionic[b]):
                    continue
                new = (p, q, r) if first else (q, r, 0) if second else (r, 0, 0)
                value = element(t, kind, new, old)
                if size * score * abs(value) >= 1:
                    out.clusters[count], out.elements[count] = pack(kind, new), value
                    out.energies[count], _, out.keys[count] = _sums(w, o, kind, new)
                    out.scores[count], count = score * abs(value), count + 1
    return count


@inlined
def _creation(w: Scanner, filling: IntArray, kind: int, new: Three) -> float:
    """Return the size of `remove`'s amplitude, for a cluster that is put into a remainder."""
    square, (second, third) = 1.0, repeats(w.kinds, kind, new)
    for n in range(w.kinds[kind, SIZE]):
        s = w.kinds[kind, SPECIES + n]
        there = filling[s & POSITIVE, new[n]] + (0, second, third)[n]
        square *= there == 0 if w.fermionic[s & POSITIVE] else there + 1
    return square if square <= 1 else np.sqrt(square) / ((1 + second) * (1 + third))


@inlined
def _sign(w: Scanner, state: Orbitals, kind: int, new: Three, old: Three) -> int:
    swaps, size = 0, w.kinds[kind, SIZE]
    for n in range(size):
        s = w.kinds[kind, SPECIES + n]
        if w.fermionic[s]:
            for i in range(w.first[s], w.first[s + 1]):
                swaps += state[i] < new[n]
            for k in range(size):
                swaps += w.kinds[kind, SPECIES + k] == s and old[k] < new[n]
    return -1 if swaps & 1 else 1


@inlined
def _fill(w: Scanner, filling: IntArray, state: Orbitals, kind: int, old: Three, step: int) -> None:
    for s in range(len(w.fermionic)):
        for i in range(w.first[s], w.first[s + 1]):
            filling[s, state[i] & POSITIVE] += step
    for n in range(w.kinds[kind, SIZE]):
        filling[w.kinds[kind, SPECIES + n], old[n]] -= step


@kernel
def add_terms(
    w: Scanner,
    t: Tables,
    o: OrbitalTables,
    p: Parents,
    g: Groups,
    kinds: IntArray,
    resume: tuple[int, int, int],
    out: Targets,
    table: HashTable,
    keys: Keys,
    records: IntArray,
) -> tuple[int, int]:
    """Add up the terms of some groups. `resume` is the first group and entry, and the stride.

    Return the group and the entry at which to go on, if the records would overflow before the end.
    """
    for group in range(resume[0], len(g.start) - 1, resume[2]):
        start, stop = max(g.start[group], resume[1]), g.start[group + 1]
        n, particles = unpack(g.entries[start, PACKED])
        enter(w, p.states[n])
        kind, old, _ = remove(w, pack(kinds[group], particles))
        energy, _, key = _sums(w, o, kind, old)
        largest, lowest, ways = 0.0, np.inf, 0.0
        for e in range(start, stop):
            n, factor = unpack(g.entries[e, PACKED])[0], abs(g.floats[e, AMPLITUDE])
            ways, largest = max(ways, factor), max(largest, p.sizes[n] * factor)
            lowest = min(lowest, p.levels[n] - energy)
        count = _list(w, t, o, pack(kind, old), largest, lowest, out)
        for e in range(start, stop):
            if not count:
                break
            if table.size[0] + count > len(records):
                return group, e
            (n, particles), factor, kept = unpack(g.entries[e, PACKED]), g.floats[e, AMPLITUDE], 0
            size, rest, state = p.sizes[n] * abs(factor), p.levels[n] - energy, p.states[n]
            _fill(w, out.filling, state, kind, old, 1)
            for k in range(count):
                score = out.scores[k]
                if score * ways * p.sizes[n] < 1:
                    continue  # and so for all later states, which are smaller
                if kept < k:
                    out.clusters[kept], out.keys[kept] = out.clusters[k], out.keys[k]
                    out.elements[kept], out.energies[kept] = out.elements[k], out.energies[k]
                    out.scores[kept] = score
                kept += 1
                if score * size < 1:
                    continue
                new, gap = unpack(out.clusters[k])[1], max(rest + out.energies[k], o.least_gap)
                value = out.elements[k] * _creation(w, out.filling, kind, new)
                if size * abs(value) < gap:
                    continue
                value *= _sign(w, state, kind, new, old) * factor * p.images[n] * UNIT / gap
                term, fresh = value * p.amplitudes[n], table.size[0]
                reached = p.keys[n] - key + out.keys[k]
                at = number(table, reached, True)
                if at == fresh:
                    keys[at] = reached
                    records[at, _REAL] = records[at, _IMAGINARY] = 0
                    records[at, PARENT], records[at, PLACE] = n, pack(kind, particles)
                    records[at, TARGET] = out.clusters[k]
                records[at, _REAL] += int(min(max(term.real, -_LARGEST), _LARGEST))
                records[at, _IMAGINARY] += int(min(max(term.imag, -_LARGEST), _LARGEST))
            count = kept
            _fill(w, out.filling, state, kind, old, -1)
    return len(g.start) - 1, 0

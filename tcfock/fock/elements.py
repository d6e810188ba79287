"""Single matrix elements, for the diagonal, the block of lowest states and the stored matrix.

This route moves labelled particles and sorts them again. It shares no step with the product.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.jit import ZERO, kernel
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Orbitals
from tcfock.fock.terms import CentreTerm

_CAPACITY = 1 << 21
"""About how many matrix elements are listed at a time."""
_LEAST_GAIN, _MOST_GAIN = range(2)
"""The columns of `gains`, which bound the free energy that an element adds."""


class _SpaceArrays(NamedTuple):
    species: IntArray
    """The species of each particle."""
    fermionic: IntArray
    labels: IntArray
    energies: FloatArray
    below: IntArray
    start: IntArray
    tail: IntArray
    mask: int
    total: int


class _TermTables(NamedTuple):
    centre: int
    leg_of: IntArray
    """For each species, its index among the legs, or −1."""
    bra: Array
    ket: Array
    direct: Array
    slope: Array
    weight: float
    rank_one: bool
    separable: bool
    by_label: IntArray
    label_first: IntArray


class _Scratch(NamedTuple):
    moved: IntArray
    runs: IntArray
    """Where each run of particles in the same orbital starts."""
    filling: IntArray
    """How many spectators are in [species, orbital]."""
    place: IntArray
    """Where each row's entry is in the output, if it lies in the current column."""
    rows: IntArray
    values: Array


@kernel
def _locate(s: _SpaceArrays, moved: IntArray) -> tuple[int, int]:
    """Sort the particles of each species; return the state's index and the sign of the sorting."""
    sign, count = 1, len(moved)
    for i in range(1, count):
        while i and s.species[i - 1] == s.species[i] and moved[i - 1] > moved[i]:
            moved[i - 1], moved[i] = moved[i], moved[i - 1]
            sign = -sign if s.fermionic[s.species[i]] else sign
            i -= 1
    index, left, i = 0, s.total, 0
    for species in range(len(s.fermionic)):
        label = rank = k = 0
        while i < count and s.species[i] == species:
            k += 1
            label = (label + s.labels[species, moved[i]]) & s.mask
            rank += s.below[species, k, moved[i], label]
            i += 1
        index += s.start[species, left, label]
        left = (left - label) & s.mask
        index += rank * s.tail[species + 1, left]
    return index, sign


@kernel
def _create(
    s: _SpaceArrays, filling: IntArray, cluster: tuple[int, int, int], new: tuple[int, int, int]
) -> float:
    """Return the square of the factor for creating a cluster among the spectators."""
    square = 1.0  # N³ can be beyond an integer
    for k in range(2 if cluster[-1] < 0 else 3):
        species = s.species[cluster[k]]
        there = filling[species, new[k]]
        for before in range(k):
            there += s.species[cluster[before]] == species and new[before] == new[k]
        square *= (there == 0) if s.fermionic[species] else there + 1
    return square


@kernel
def _entry(w: _Scratch, row: int, targets: IntArray, first: int, used: int) -> int:
    """Return the place of a row in the column that fills `first` to `used`; `used` if it is new.

    For a row that is not among the `targets`, return −1.
    """
    if len(targets):
        low, high = 0, len(targets) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if targets[middle] < row else (low, middle)
        if targets[low] != row:
            return -1
        row = low
    if not (first <= w.place[row] < used and w.rows[w.place[row]] == row):
        w.place[row], w.rows[used], w.values[used] = used, row, 0.0
    return int(w.place[row])


@kernel
def _move_particle(
    s: _SpaceArrays,
    t: _TermTables,
    w: _Scratch,
    state: Orbitals,
    i: int,
    gain: tuple[float, float],
    targets: IntArray,
    first: int,
    used: int,
) -> int:
    """Add the elements of a one-body term that move the particles in the orbital of particle i."""
    a, p, (least, most) = t.centre, state[i], gain
    label = s.labels[a, p]
    for k in range(t.label_first[label], t.label_first[label + 1]):
        p2 = t.by_label[k]
        there = w.filling[a, p2] - (p2 == p)
        if not least <= s.energies[a, p2] - s.energies[a, p] <= most or (there and s.fermionic[a]):
            continue
        for n in range(len(state)):
            w.moved[n] = p2 if n == i else state[n]
        row, sign = _locate(s, w.moved)
        at = _entry(w, row, targets, first, used)
        if at >= 0:
            used += at == used
            factor = sign * np.sqrt(w.filling[a, p] * (there + 1.0))
            for x in range(len(t.ket)):
                w.values[at] += factor * t.bra[x, p2] * t.ket[x, p]
    return used


@kernel
def _move_cluster(
    s: _SpaceArrays,
    t: _TermTables,
    w: _Scratch,
    state: Orbitals,
    cluster: tuple[int, int, int],
    factor: float,
    gain: tuple[float, float],
    targets: IntArray,
    first: int,
    used: int,
) -> int:
    """Add the elements that move this centre and its one or two legs, within a `gain` in energy.

    A `cluster` is the particles' numbers, with −1 for a second leg that is not there. Only the
    diagonal has a least gain; there a leg can only go to an orbital that the cluster has left.
    """
    (i, j, l), (least, most) = cluster, gain
    triple = l >= 0
    a, b, c = t.centre, s.species[j], s.species[l]
    p, q, r = state[i], state[j], state[l]
    modes = s.labels.shape[1]
    old = s.energies[a, p] + s.energies[b, q] + s.energies[c, r] * triple
    label = s.labels[a, p] + s.labels[b, q] + s.labels[c, r] * triple
    for q2 in range(modes):
        if s.energies[b, q2] - old > most or (least > -np.inf and q2 != p and q2 != q and q2 != r):
            continue
        for r2 in range(modes if triple else 1):
            needed = (label - s.labels[b, q2] - s.labels[c, r2] * triple) & s.mask
            change = s.energies[b, q2] + s.energies[c, r2] * triple - old
            if change > most or needed < 0 or needed >= len(t.label_first) - 1:
                continue
            for k in range(t.label_first[needed], t.label_first[needed + 1]):
                p2 = t.by_label[k]
                if not least <= change + s.energies[a, p2] <= most:
                    continue
                square = _create(s, w.filling, cluster, (p2, q2, r2))
                if not square:
                    continue
                for n in range(len(state)):
                    w.moved[n] = p2 if n == i else q2 if n == j else r2 if n == l else state[n]
                row, sign = _locate(s, w.moved)
                at = _entry(w, row, targets, first, used)
                if at < 0:
                    continue
                used += at == used
                total = 0 * t.ket[0, 0]  # a zero that is real or complex, as the term is
                for channel in range(t.direct.shape[3] if t.separable else 0):
                    total += t.direct[0, p2, q2, channel] * t.direct[1, p, q, channel]
                for x in range(0 if t.separable else len(t.ket)):
                    if triple:
                        legs = t.slope[t.leg_of[b], x, q2, q] * t.slope[t.leg_of[c], x, r2, r]
                    elif t.rank_one:
                        legs = t.direct[t.leg_of[b], x, 0, q2] * t.direct[t.leg_of[b], x, 1, q]
                    else:
                        legs = t.direct[t.leg_of[b], x, q2, q]
                    total += t.bra[x, p2] * t.ket[x, p] * legs
                w.values[at] += total * factor * sign * np.sqrt(square)
    return used


@kernel
def _columns(
    s: _SpaceArrays,
    t: _TermTables,
    w: _Scratch,
    states: Orbitals,
    indices: IntArray,
    gains: FloatArray,
    targets: IntArray,
    ends: IntArray,
    limit: int,
) -> int:
    """List columns until there are `limit` entries or more; return how many columns are done."""
    used = ZERO
    for column in range(len(states)):
        state, first, runs = states[column], used, 0
        gain = gains[column, _LEAST_GAIN], gains[column, _MOST_GAIN]
        wanted = indices[column : column + 1] if gain[_LEAST_GAIN] > -np.inf else targets
        for n in range(len(state)):
            w.filling[s.species[n], state[n]] += 1
            if n == 0 or state[n] != state[n - 1] or s.species[n] != s.species[n - 1]:
                w.runs[runs] = n
                runs += 1
        w.runs[runs] = len(state)
        for a in range(runs):
            if s.species[w.runs[a]] == t.centre and not len(t.direct):
                i = w.runs[a]
                used = _move_particle(s, t, w, state, i, gain, wanted, first, used)
            for b in range(runs if s.species[w.runs[a]] == t.centre else 0):
                for c in range(b - 1, runs if len(t.slope) else b):
                    # Particles in the same orbital are alike: take the first, and count them.
                    i, j = w.runs[a], w.runs[b] + (b == a)
                    l = w.runs[c] + (c == a) + (c == b) if c >= b else -1
                    if j >= w.runs[b + 1] or t.leg_of[s.species[j]] < 0:
                        continue
                    if c >= b and (l >= w.runs[c + 1] or t.leg_of[s.species[l]] < 0):
                        continue
                    ways = 1.0
                    for n in (i, j, l):
                        if n >= 0:
                            ways *= w.filling[s.species[n], state[n]]
                            w.filling[s.species[n], state[n]] -= 1
                    factor = np.sqrt(ways) * (1.0 if c < b else t.weight * (1 + (c > b)))
                    used = _move_cluster(
                        s, t, w, state, (i, j, l), factor, gain, wanted, first, used
                    )
                    for n in (i, j, l):
                        if n >= 0:
                            w.filling[s.species[n], state[n]] += 1
        for n in range(len(state)):
            w.filling[s.species[n], state[n]] = 0
        ends[column] = used
        if used >= limit:
            return column + 1
    return len(states)


def _describe(space: FockSpace, term: CentreTerm) -> tuple[_SpaceArrays, _TermTables]:
    layout = space.layout
    species = len(layout.counts)
    shape = np.max([one.below.shape for one in space.strings], axis=0)
    below = np.zeros((species, *shape), np.int64)
    for table, one in zip(below, space.strings, strict=True):
        table[: len(one.below), :, : one.below.shape[2]] = one.below
    leg_of = np.full(species, -1)
    leg_of[list(term.legs)] = np.arange(len(term.legs))
    own = term.arrays()
    ones = np.ones((1, layout.modes), own.direct.dtype)
    return _SpaceArrays(
        np.repeat(np.arange(species), layout.counts),
        np.array(layout.fermionic, np.int64),
        np.ascontiguousarray(layout.labels),
        layout.energies - layout.energies.min(axis=1, keepdims=True),
        below,
        space.start,
        space.tail,
        layout.mask,
        space.label,
    ), _TermTables(
        term.centre,
        leg_of,
        *(own.points or (ones, ones)),
        own.direct,
        np.empty((0, 0, 0, 0), ones.dtype) if own.slope is None else own.slope,
        own.weight,
        own.rank_one,
        own.separable,
        *layout.by_label(term.centre),
    )


def columns(
    space: FockSpace,
    term: CentreTerm,
    states: IntArray,
    targets: IntArray | None = None,
    diagonal: bool = False,
) -> Iterator[tuple[IntArray, IntArray, Array]]:
    """Yield a term's elements in the columns `states`, as runs of (row, column, value).

    Columns count along `states`. Rows count along `targets`, which ascend, if those are given.
    With `diagonal`, each column has only its own row.
    """
    s, t = _describe(space, term)
    height = 1 if diagonal else space.dimension if targets is None else len(targets)
    particles, limit = len(s.species), min(_CAPACITY, height * len(states))
    rows, values = np.empty(limit + height, np.int64), np.empty(limit + height, t.direct.dtype)
    sizes = particles, particles + 1, s.labels.shape, height
    moved, runs, filling, place = (np.zeros(size, np.int64) for size in sizes)
    w = _Scratch(moved, runs, filling, place, rows, values)
    slack = 1e-9 * s.energies.max()
    ceiling = np.inf
    if targets is not None:
        ceiling = s.energies[s.species, space.occupied(targets)].sum(axis=1).max() + slack
    done, step = 0, 4096
    while done < len(states):
        indices = states[done : done + step]
        occupied = space.occupied(indices)
        gains = np.empty((len(indices), 2))
        gains[:] = (-slack, slack) if diagonal else (-np.inf, np.inf)
        if targets is not None:
            gains[:, _MOST_GAIN] = ceiling - s.energies[s.species, occupied].sum(axis=1)
        ends = np.zeros(len(indices), np.int64)
        wanted = states[:0] if targets is None else targets
        count = _columns(s, t, w, occupied, indices, gains, wanted, ends, limit)
        used = ends[count - 1]
        places = np.repeat(np.arange(done, done + count), np.diff(ends[:count], prepend=0))
        yield rows[:used].copy(), places, values[:used].copy()
        done += count

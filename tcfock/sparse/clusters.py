"""Taking clusters, the one to three particles that a term moves, out of a state."""

import math
from typing import NamedTuple

import numpy as np

from tcfock._types import FloatArray, IntArray
from tcfock.errors import TooLargeError
from tcfock.fock.jit import POSITIVE, inlined, kernel
from tcfock.fock.layout import Layout
from tcfock.fock.strings import Orbitals
from tcfock.runtime import remedies
from tcfock.sparse.elements import SIZE, SPECIES, Three
from tcfock.sparse.states import Keys, orbital_keys
from tcfock.sparse.table import MOST_KEYS

_BITS, _FIELD = 12, 2**12 - 1
"""Three particles or orbitals are packed into a number with this many bits each, below a fourth."""
MOST_PACKED = (POSITIVE + 1) >> 3 * _BITS
"""How many values the fourth can take. It is the index of a state or of a kind of cluster."""


class Scanner(NamedTuple):
    """The work arrays for listing the clusters of one state. Each thread has its own.

    A cluster's place is its kind and its particles' indices, packed into one integer. A cluster of
    fewer than three is padded with a dummy particle, whose factor is 1.

    Attributes:
        signs: For each kind of cluster, the sign of reversing the order of its fermions.
        first: Where each species' particles start.
        orbitals: The orbital of each particle of the current state.
        following: For each particle, the next one that is in another orbital.
        factors: The factor for removing each particle: √n, or the sign of the fermions below it.
        own: The key of each particle's orbital, and zero for the dummy.
        keys: What is left of the state's key without each cluster.
        places: Each cluster's place.
    """

    kinds: IntArray
    signs: FloatArray
    first: IntArray
    fermionic: IntArray
    orbital_keys: Keys
    orbitals: IntArray
    following: IntArray
    factors: FloatArray
    own: Keys
    keys: Keys
    places: IntArray


def scanner(layout: Layout, kinds: IntArray) -> Scanner:
    """Return the work arrays for these kinds of cluster."""
    most, particles, signs = 0, sum(layout.counts), []
    for row in kinds.tolist():
        kind = row[SPECIES : SPECIES + row[SIZE]]
        numbers = {s: kind.count(s) for s in kind}.items()
        signs.append((-1.0) ** sum(math.comb(n, 2) * layout.fermionic[s] for s, n in numbers))
        most += math.prod(
            min(math.comb(layout.counts[s], n), math.comb(layout.modes + n - 1, n))
            for s, n in numbers
        )
    if max(particles, layout.modes) > _FIELD or most > MOST_KEYS // 2:
        remedy = "Use fewer particles" if particles > layout.modes else remedies.current().basis
        raise TooLargeError(
            f"{particles:,} particles in {layout.modes:,} modes, with up to {most:,} pairs and "
            f"triples in a state, are too many for a space. Its limits are {_FIELD:,} particles or "
            f"modes, and {MOST_KEYS // 2:,} pairs and triples. {remedy}."
        )
    return Scanner(
        kinds,
        np.array(signs, float),
        np.cumsum([0, *layout.counts], dtype=np.int64),
        np.array(layout.fermionic, np.int64),
        orbital_keys(*layout.labels.shape),
        np.zeros(particles + 1, np.int64),
        np.zeros(particles + 1, np.int64),
        np.ones(particles + 1),
        np.zeros(particles + 1, np.uint64),
        np.zeros(most, np.uint64),
        np.zeros(most, np.int64),
    )


@inlined
def pack(high: int, three: Three) -> int:
    """Pack one large number and three small ones into a single integer."""
    return ((high << _BITS | three[2]) << _BITS | three[1]) << _BITS | three[0]


@inlined
def unpack(packed: int) -> tuple[int, Three]:
    """Undo `pack`."""
    three = packed & _FIELD, packed >> _BITS & _FIELD, packed >> 2 * _BITS & _FIELD
    return packed >> 3 * _BITS, three


def unpacked(packed: IntArray) -> tuple[IntArray, IntArray]:
    """Undo `pack` for an array; the three numbers come as rows."""
    return packed >> 3 * _BITS, np.array([packed >> n * _BITS & _FIELD for n in range(3)])


@kernel
def enter(w: Scanner, state: Orbitals) -> None:
    """Fill the work arrays for this state, which makes it the current one."""
    for s in range(len(w.fermionic)):
        stop = w.first[s + 1]
        for i in range(stop - 1, w.first[s] - 1, -1):
            same = i + 1 < stop and state[i + 1] == state[i]
            w.following[i] = w.following[i + 1] if same else i + 1
            w.own[i], w.orbitals[i] = w.orbital_keys[s, state[i]], state[i]
            w.factors[i] = (
                1.0 - 2 * ((i - w.first[s]) & 1) if w.fermionic[s] else np.sqrt(w.following[i] - i)
            )


@kernel
def scan(w: Scanner, state: Orbitals, key: np.uint64) -> int:
    """List the clusters of a state in the work arrays, and return their number.

    Bosons in one orbital are alike, so a cluster takes only the first ones among them.
    """
    enter(w, state)
    n, first, following, own, keys, places = 0, w.first, w.following, w.own, w.keys, w.places
    none = len(own) - 1
    for kind in range(len(w.kinds)):
        size, a = w.kinds[kind, SIZE], w.kinds[kind, SPECIES]
        b, c = w.kinds[kind, SPECIES + 1], w.kinds[kind, SPECIES + 2]
        i = first[a]
        while i < first[a + 1]:
            if size == 1:
                keys[n], places[n] = key - own[i], pack(kind, (i, none, none))
                n += 1
            j = max(i + 1, first[b])
            while size > 1 and j < first[b + 1]:
                rest, place = key - own[i] - own[j], pack(kind, (i, j, 0))
                if size == 2:
                    keys[n], places[n] = rest, place | none << 2 * _BITS
                    n += 1
                l, stop = max(j + 1, first[c]), first[c + 1] * (size == 3)
                while l < stop:
                    keys[n & POSITIVE] = rest - own[l & POSITIVE]
                    places[n & POSITIVE] = place | l << 2 * _BITS
                    n, l = n + 1, following[l & POSITIVE]
                j = following[j]
            i = following[i]
    return n


@inlined
def repeats(kinds: IntArray, kind: int, orbitals: Three) -> tuple[int, int]:
    """Count the earlier particles of a cluster in the orbital of its second, and of its third."""
    size, a = kinds[kind, SIZE], kinds[kind, SPECIES]
    b, c = kinds[kind, SPECIES + 1], kinds[kind, SPECIES + 2]
    second = 1 if size > 1 and a == b and orbitals[0] == orbitals[1] else 0
    return second, (second + 1) * (size > 2 and b == c and orbitals[1] == orbitals[2])


@inlined
def remove(w: Scanner, place: int) -> tuple[int, Three, float]:
    """Return the kind and the orbitals of a cluster of the current state, and its amplitude.

    The amplitude is the factor of the annihilators, divided by the number of permutations that
    leave the cluster unchanged. Its sign counts the remaining fermions below the cluster's own.
    """
    kind, (i, j, l) = unpack(place & POSITIVE)
    second = j < w.following[i]
    orders = (1 + second) * (1 + (1 + second) * (l < w.following[j]))
    amplitude = w.signs[kind] * w.factors[i] * w.factors[j] * w.factors[l] / orders
    return kind, (w.orbitals[i], w.orbitals[j], w.orbitals[l]), amplitude


@kernel
def count_clusters(w: Scanner, states: Orbitals, counts: IntArray) -> None:
    """Count each state's clusters."""
    for n in range(len(states)):
        counts[n] = scan(w, states[n], w.own[0])


def batches(counts: IntArray, most: int) -> list[slice]:
    """Split states with `counts` clusters into equal batches of up to about `most` clusters."""
    total = np.cumsum(counts)
    parts = int(total[-1]) // most + 1 if len(counts) else 0
    ends = np.unique(np.searchsorted(total, total[-1:] * np.arange(1, parts + 1) // parts, "right"))
    return [slice(a, b) for a, b in zip([0, *ends.tolist()], ends.tolist(), strict=False) if a < b]

"""A hash table that numbers keys."""

from typing import NamedTuple

import numpy as np

from tcfock._types import IntArray
from tcfock.fock.jit import POSITIVE, inlined
from tcfock.sparse.states import Keys

_SPREAD = np.uint64(0x9E3779B97F4A7C15)
"""Keys are sums, and would crowd together if they were not multiplied by this."""
_NUMBER_BITS = 24
MOST_KEYS = 2**_NUMBER_BITS - 2
_NUMBER, _SHIFT = np.uint64(2**_NUMBER_BITS - 1), np.uint64(_NUMBER_BITS)
_FINER, _WORD, _BIT, _UNIT = np.uint64(2), np.uint64(6), np.uint64(63), np.uint64(1)


class HashTable(NamedTuple):
    """Numbers the keys that it is given, in the order that they first come.

    Attributes:
        slots: A key's high bits choose its slot. That holds its low bits and its number plus 1,
            so that a search reads one line of the cache.
        seen: A filter of four bits for each slot. It fits into the cache, and rules most keys out.
        size: How many keys there are; and a sum that keeps the compiler from dropping `fetch`.
    """

    slots: Keys
    seen: Keys
    size: IntArray
    shift: np.uint64


def empty_table(capacity: int) -> HashTable:
    """Return a table for up to this many keys."""
    assert capacity <= MOST_KEYS
    bits = max(6, (3 * capacity // 2).bit_length())
    slots, seen = np.zeros(1 << bits, np.uint64), np.zeros(1 << bits - 4, np.uint64)
    return HashTable(slots, seen, np.zeros(2, np.int64), np.uint64(64 - bits) - _FINER)


@inlined
def may_hold(t: HashTable, key: np.uint64) -> int:
    """Return 0 if a key is surely not there, and else 1."""
    fine = (key * _SPREAD) >> t.shift
    return np.int64((t.seen[fine >> _WORD] >> (fine & _BIT)) & _UNIT)  # type: ignore[return-value]


@inlined
def fetch(t: HashTable, keys: Keys, count: int) -> None:
    """Bring the slots of the first this many keys into the cache.

    With no branch in between, the processor waits for many of them at once.
    """
    total = _UNIT
    for k in range(count):
        total += t.slots[(keys[k] * _SPREAD) >> t.shift >> _FINER]
    t.size[1] = total & _UNIT


@inlined
def number(t: HashTable, key: np.uint64, add: bool) -> int:
    """Return a key's number. A new key gets the next number if `add` is set, and else −1."""
    fine, tag = (key * _SPREAD) >> t.shift, (key * _SPREAD) << _SHIFT
    slot = np.int64(fine >> _FINER) & POSITIVE
    while t.slots[slot]:
        if t.slots[slot] ^ tag <= _NUMBER:
            return np.int64(t.slots[slot] & _NUMBER) - 1  # type: ignore[return-value]
        slot = (slot + 1) & (len(t.slots) - 1) & POSITIVE
    if not add:
        return -1
    t.size[0] += 1
    t.slots[slot] = tag | np.uint64(t.size[0])
    t.seen[fine >> _WORD] |= _UNIT << (fine & _BIT)
    return int(t.size[0] - 1)

"""The compiled steps that remove the centre from a vector, and put it back."""

from tcfock._types import FloatArray
from tcfock.fock.jit import (
    LANES,
    ONE,
    POSITIVE,
    ZERO,
    kernel,
    lane_floats,
    lane_integers,
    put_lanes,
    take_lanes,
)
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.tables import Centre, Matrices

_ROWS_IN_CACHE = 512
"""How many rows are done for all lanes at a time, so that their tables stay in cache."""
_TURNS = 16
"""How many ranges of rows each thread gets. Only some rows have work, which this spreads out."""
_RUN_BITS = 5
"""One thread owns 2⁵ neighbouring strings, so that threads seldom write to the same cache line."""
_HASH_BITS, _GOLDEN = 16, 40503
"""Fibonacci hashing: multiples of 2¹⁶/φ, modulo 2¹⁶, spread any range of runs evenly."""


@kernel
def _owner(rank: int, threads: int) -> int:
    """Return the thread that writes to the states with this rank of the centre's string."""
    hashed = (rank >> _RUN_BITS) * _GOLDEN & (1 << _HASH_BITS) - 1
    return hashed * threads >> _HASH_BITS


@kernel
def _reachable(c: Centre, batch: tuple[int, int], active: int) -> tuple[int, int]:
    """Return the range of active states that this batch and a centre can complete to the sector."""
    if c.mask != MOMENTUM:
        return 0, active
    labels = c.away_label if c.home_is_active else c.home_label
    first = c.home_first if c.home_is_active else c.away_first
    start, stop = batch
    low, high = c.total - labels[stop - 1] - len(c.labels) + 1, c.total - labels[start] + 1
    return first[min(max(low, 0), len(first) - 1)], first[min(max(high, 0), len(first) - 1)]


@kernel
def _from_batch(
    c: Centre,
    m: Matrices,
    vector: FloatArray,
    block: FloatArray,
    batch: tuple[int, int],
    rows: tuple[int, int],
    plane: int,
    weight: float,
) -> None:
    """Move a centre whose species is in the batch part, where each lane has its own string."""
    ranks, factors = lane_integers(), lane_floats()
    reals, lanes, modes = m.reals, m.lanes, len(c.labels)
    (first_batch, stop_batch), (start, stop_row) = batch, rows
    while start < stop_row:
        label = c.away_label[start]
        stop = min(stop_row, c.away_first[label + 1])
        for slot in range(modes if plane else 1):
            offset, used = c.home_offset[first_batch], False
            # If the lanes differ only in the centre's species, their loop needs no branch.
            alike = lanes == LANES and reals == 1
            for lane in range(lanes):
                ranks[lane], factors[lane], u = 0, 0.0, first_batch + lane
                if u < stop_batch:
                    needed = (c.total - c.home_label[u] - label) & c.mask
                    p = slot if plane else needed
                    alike &= c.home_offset[u] == offset
                    if 0 <= p < modes and c.labels[p] == needed:
                        ranks[lane] = c.rank[c.home_entry[u] + p]
                        factors[lane] = c.factors[c.code[c.home_entry[u] + p]] * (weight or 1.0)
                        used |= factors[lane] != 0
            for v in range(start, stop if used else start):
                at, j = slot * plane + v * lanes * reals, offset + c.away_offset[v & POSITIVE]
                if alike:
                    # A lane with the factor 0 has the rank 0, which is a state of this same j.
                    base, stride = c.base[j & POSITIVE], c.stride[j & POSITIVE]
                    if weight:
                        put_lanes(block, at, vector, base, stride, ranks, factors)
                    else:
                        take_lanes(block, at, vector, base, stride, ranks, factors)
                    continue
                for lane in range(lanes):
                    if factors[lane]:
                        j = c.home_offset[first_batch + lane] + c.away_offset[v]
                        index = (c.base[j] + ranks[lane] * c.stride[j]) * reals
                        for part in range(reals):
                            if weight:
                                vector[index + part] += (
                                    factors[lane] * block[at + lane * reals + part]
                                )
                            else:
                                block[at + lane * reals + part] = (
                                    factors[lane] * vector[index + part]
                                )
        start = stop


@kernel
def _from_active(
    c: Centre,
    m: Matrices,
    vector: FloatArray,
    block: FloatArray,
    batch: tuple[int, int],
    rows: tuple[int, int],
    plane: int,
    weight: float,
    thread: int,
    threads: int,
) -> None:
    """Move a centre whose species is in the active part, where each row has its own string.

    Only the states of which `thread` is the `_owner` are moved.
    """
    reals, modes, width = m.reals, len(c.labels), m.reals * m.lanes
    rank_of, code_of, entries, offsets = c.rank, c.code, c.home_entry, c.home_offset
    (first_batch, stop_batch), (start, stop_row) = batch, rows
    while start < stop_row:
        label = c.home_label[start]
        stop = min(stop_row, c.home_first[label + 1])
        for first in range(start, stop, _ROWS_IN_CACHE):
            for v in range(first_batch, stop_batch):
                needed = (c.total - label - c.away_label[v]) & c.mask
                low, high = (needed, needed + 1) if c.mask == MOMENTUM else (0, modes)
                for p in range(max(low, 0), min(high, modes)):
                    if c.labels[p] != needed:
                        continue
                    at, away = p * plane + (v - first_batch) * reals, c.away_offset[v]
                    for u in range(first, min(first + _ROWS_IN_CACHE, stop)):
                        entry = (entries[u & POSITIVE] + p) & POSITIVE
                        rank, code = rank_of[entry], code_of[entry]
                        if not code or (threads > 1 and _owner(rank, threads) != thread):
                            continue
                        j = (offsets[u & POSITIVE] + away) & POSITIVE
                        index = (c.base[j] + rank * c.stride[j]) * reals & POSITIVE
                        place, factor = (at + u * width) & POSITIVE, c.factors[code]
                        if weight:
                            vector[index] += weight * factor * block[place]
                            if reals == 2:
                                vector[index + 1] += weight * factor * block[place + 1]
                        else:
                            block[place] = factor * vector[index]
                            if reals == 2:
                                block[place + 1] = factor * vector[index + 1]
        start = stop


@kernel
def move_centre(
    c: Centre,
    m: Matrices,
    vector: FloatArray,
    block: FloatArray,
    batch: tuple[int, int],
    active: int,
    weight: float,
    part: int,
    parts: int,
) -> None:
    """Copy `vector` to `block`[orbital, active, lane], or with a `weight`, add the block to it.

    On a ring momentum fixes the orbital, and the block has no such axis. Calls with different
    `part` never write to the same place, whatever their batches.
    """
    plane = active * m.reals * m.lanes if len(m.bra) else 0
    low, high = _reachable(c, batch, active)
    if c.home_is_active and weight:
        # Several rows lead to the same state, so the threads divide the states, not the rows.
        _from_active(c, m, vector, block, batch, (low, high), plane, weight, part, parts)
        return
    # Which thread has a row must not depend on the batch, since threads move on at their own pace.
    step = active if parts == 1 else max(1, active // (_TURNS * parts))
    for start in range(part * step, high, parts * step):
        rows = max(low, start), min(high, start + step)
        if c.home_is_active:
            _from_active(c, m, vector, block, batch, rows, plane, weight, ZERO, ONE)
        else:
            _from_batch(c, m, vector, block, batch, rows, plane, weight)

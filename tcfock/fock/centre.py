"""The compiled steps that remove the centre from a vector, and put it back."""

from tcfock._types import FloatArray
from tcfock.fock.jit import LANES, kernel, lane_floats, lane_integers
from tcfock.fock.tables import Centre, Matrices

_POSITIVE = 2**62 - 1
"""`& _POSITIVE` tells the compiler that an index does not count from the end."""


@kernel
def _reachable(c: Centre, batch: tuple[int, int], active: int) -> tuple[int, int]:
    """Return the active states that the centre can join with this batch into the sector."""
    if c.mask >= 0:
        return 0, active
    labels = c.away_label if c.home_is_active else c.home_label
    first = c.home_first if c.home_is_active else c.away_first
    low, high = c.total - labels[batch[1] - 1] - len(c.labels) + 1, c.total - labels[batch[0]] + 1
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
    """The centre's species is in the batch: each lane has its own string."""
    ranks, factors = lane_integers(), lane_floats()
    reals, lanes, modes = m.reals, m.lanes, len(c.labels)
    start = rows[0]
    while start < rows[1]:
        label = c.away_label[start]
        stop = min(rows[1], c.away_first[label + 1])
        for slot in range(modes if plane else 1):
            offset, used = c.home_offset[batch[0]], False
            alike = lanes == LANES and reals == 1
            for lane in range(lanes):
                ranks[lane], factors[lane], u = 0, 0.0, batch[0] + lane
                if u < batch[1]:
                    needed = (c.total - c.home_label[u] - label) & c.mask
                    p = slot if plane else needed
                    alike &= c.home_offset[u] == offset
                    if 0 <= p < modes and c.labels[p] == needed:
                        ranks[lane] = c.rank[c.home_entry[u] + p]
                        factors[lane] = c.factors[c.code[c.home_entry[u] + p]] * (weight or 1.0)
                        used |= factors[lane] != 0
            for v in range(start, stop if used else start):
                at, j = slot * plane + v * lanes * reals, offset + c.away_offset[v]
                if alike:
                    # A lane with the factor 0 has the rank 0, which is a state of this same j.
                    base, stride = c.base[j], c.stride[j]
                    if weight:
                        for lane in range(LANES):
                            index = (base + ranks[lane] * stride) & _POSITIVE
                            vector[index] += factors[lane] * block[(at + lane) & _POSITIVE]
                    else:
                        for lane in range(LANES):
                            index = (base + ranks[lane] * stride) & _POSITIVE
                            block[(at + lane) & _POSITIVE] = factors[lane] * vector[index]
                    continue
                for lane in range(lanes):
                    if factors[lane]:
                        j = c.home_offset[batch[0] + lane] + c.away_offset[v]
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
    owned: tuple[int, int],
) -> None:
    """The centre's species is active: each row has its own string.

    Runs of ranks are dealt out to `owned[1]` threads by a hash; those of `owned[0]` are moved.
    """
    reals, modes, width = m.reals, len(c.labels), m.reals * m.lanes
    rank_of, code_of, entries, offsets = c.rank, c.code, c.home_entry, c.home_offset
    start = rows[0]
    while start < rows[1]:
        label = c.home_label[start]
        stop = min(rows[1], c.home_first[label + 1])
        for first in range(start, stop, 512):
            for v in range(batch[0], batch[1]):
                needed = (c.total - label - c.away_label[v]) & c.mask
                low, high = (needed, needed + 1) if c.mask < 0 else (0, modes)
                for p in range(max(low, 0), min(high, modes)):
                    if c.labels[p] != needed:
                        continue
                    at, away = p * plane + (v - batch[0]) * reals, c.away_offset[v]
                    for u in range(first, min(first + 512, stop)):
                        entry = (entries[u & _POSITIVE] + p) & _POSITIVE
                        rank, code = rank_of[entry], code_of[entry]
                        if not code or (
                            owned[1] > 1
                            and ((rank >> 5) * 40503 & 65535) * owned[1] >> 16 != owned[0]
                        ):
                            continue
                        j = (offsets[u & _POSITIVE] + away) & _POSITIVE
                        index = (c.base[j] + rank * c.stride[j]) * reals & _POSITIVE
                        place, factor = (at + u * width) & _POSITIVE, c.factors[code]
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
        _from_active(c, m, vector, block, batch, (low, high), plane, weight, (part, parts))
        return
    # Which thread has a row must not depend on the batch, since threads move on at their own pace.
    step = active if parts == 1 else max(1, active // (16 * parts))
    for start in range(part * step, high, parts * step):
        rows = max(low, start), min(high, start + step)
        if c.home_is_active:
            _from_active(c, m, vector, block, batch, rows, plane, weight, (0, 1))
        else:
            _from_batch(c, m, vector, block, batch, rows, plane, weight)

"""The compiled steps of a separable term: from pairs to their channels, and back.

The centre has been removed already. Amplitudes are flat and real, as in `kernels`.
"""

from typing import NamedTuple

from tcfock._types import FloatArray, IntArray
from tcfock.fock.centre import move_centre
from tcfock.fock.jit import ONE, ZERO, gemm, kernel
from tcfock.fock.kernels import REAL_BYTES, address, clear, put_leg, take_leg, window
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.strings import Indices
from tcfock.fock.tables import (
    COLUMNS,
    HIGHEST_LABEL,
    LOWEST_LABEL,
    SPECTATORS,
    Centre,
    Legs,
    Matrices,
    Task,
    Work,
    read_task,
)

PAIRS = 32
"""Pairs of orbitals in one matrix product; their amplitudes then fit the first-level cache."""


class Pairs(NamedTuple):
    """The pairs of orbitals, sorted by label and then by the centre's orbital p.

    Beside it `Matrices.bra` is [pair, channel]. `Matrices.ket` has a row for each channel, but its
    memory holds one block [channel, pair] for each run of `PAIRS`. On a ring both are empty.

    Attributes:
        first: [label, p]: where these pairs start.
        orbitals: The orbitals of each pair's centre and leg.
        strength: On a ring, the interaction's strength at each total momentum of a pair.
        spectator_label: The label of each spectator of the legs, group after group.
        batch_label: The label of each batch state.
        size: The reals that the channels of one group take.
    """

    first: IntArray
    orbitals: IntArray
    strength: FloatArray
    spectator_label: Indices
    batch_label: Indices
    size: int


@kernel
def _occurs(c: Centre, legs: Legs, pairs: Pairs, task: Task, group: int, label: int) -> bool:
    """Return whether a pair of this parity completes any state of the group and the batch."""
    low = legs.groups[group, LOWEST_LABEL] + pairs.batch_label[task.first_batch]
    high = legs.groups[group, HIGHEST_LABEL] + pairs.batch_label[task.stop_batch - 1]
    return bool(low != high or (c.total - low) & c.mask == label)


@kernel
def _scale(
    c: Centre, legs: Legs, m: Matrices, pairs: Pairs, task: Task, group: int, line: FloatArray
) -> None:
    """On a ring, multiply each amplitude by the strength at the total momentum of its pair."""
    labels = pairs.spectator_label[group * legs.child.shape[2] :]
    for spectator in range(legs.groups[group, SPECTATORS]):
        for lane in range(task.stop_batch - task.first_batch):
            label = c.total - labels[spectator] - pairs.batch_label[task.first_batch + lane]
            factor = pairs.strength[label] if 0 <= label < len(pairs.strength) else 0.0
            for part in range(m.reals):
                line[(spectator * m.lanes + lane) * m.reals + part] *= factor


@kernel
def to_channels(
    c: Centre,
    legs: Legs,
    m: Matrices,
    pairs: Pairs,
    row: IntArray,
    groups: tuple[int, int],
    active: int,
    removed: FloatArray,
    tile: FloatArray,
    out: FloatArray,
) -> None:
    """Fill `out`[group, label, channel, spectator, lane] for a run of groups and a task's `row`."""
    task, width, size = read_task(row), m.reals * m.lanes, REAL_BYTES * m.reals
    rank, line = len(m.ket), COLUMNS * m.reals
    for group in range(groups[0], groups[1]):
        own = out[(group - groups[0]) * pairs.size :]
        if c.mask == MOMENTUM:
            q0, q1 = window(legs, group, (task.lowest_label, task.highest_label))
            for q in range(q0, q1):
                take_leg(legs, group, q, width, removed, own, q - q0)
            if q0 < q1:
                _scale(c, legs, m, pairs, task, group, own)
            continue
        n = legs.groups[group, SPECTATORS] * m.lanes
        for label in range(len(pairs.first)):
            if not _occurs(c, legs, pairs, task, group, label):
                continue
            target = address(own) + label * rank * COLUMNS * size, COLUMNS
            first, end = pairs.first[label, 0], pairs.first[label, -1]
            for start in range(first, end, PAIRS):
                count = min(PAIRS, end - start)
                for k in range(count):
                    p, q = pairs.orbitals[start + k]
                    plane = removed[p * active * width :]
                    take_leg(legs, group, q, width, plane, tile[k * line :], ZERO)
                ket = address(m.ket) + start * rank * size, count
                keep = 1.0 if start > first else 0.0
                gemm(m.routine, (rank, n, count), 1.0, ket, (address(tile), COLUMNS), keep, target)


@kernel
def from_channels(
    c: Centre,
    legs: Legs,
    m: Matrices,
    pairs: Pairs,
    row: IntArray,
    groups: tuple[int, int],
    active: int,
    channels: FloatArray,
    tile: FloatArray,
    block: FloatArray,
    owned: tuple[int, int],
) -> None:
    """Add the pairs that `channels` create to `block`.

    Only a range is `owned`: of its rows on a ring, and elsewhere of the centre's orbitals.
    """
    task, width, size = read_task(row), m.reals * m.lanes, REAL_BYTES * m.reals
    rank, line = len(m.ket), COLUMNS * m.reals
    for group in range(groups[0], groups[1]):
        own = channels[(group - groups[0]) * pairs.size :]
        if c.mask == MOMENTUM:
            q0, q1 = window(legs, group, (task.lowest_label, task.highest_label))
            for q in range(q0, q1):
                put_leg(legs, group, q, width, own, block, owned)
            continue
        n = legs.groups[group, SPECTATORS] * m.lanes
        for label in range(len(pairs.first)):
            if not _occurs(c, legs, pairs, task, group, label):
                continue
            source = address(own) + label * rank * COLUMNS * size, COLUMNS
            end = pairs.first[label, owned[1]]
            for start in range(pairs.first[label, owned[0]], end, PAIRS):
                count = min(PAIRS, end - start)
                bra, target = (address(m.bra) + start * rank * size, rank), (address(tile), COLUMNS)
                gemm(m.routine, (count, n, rank), 1.0, bra, source, 0.0, target)
                for k in range(count):
                    p, q = pairs.orbitals[start + k]
                    plane = block[p * active * width :]
                    put_leg(legs, group, q, width, tile[k * line :], plane, (ZERO, active))


@kernel
def run_tasks(c: Centre, legs: Legs, m: Matrices, pairs: Pairs, work: Work) -> None:
    """Fill this thread's rows of the blocks, one for each `Task`."""
    tasks, thread, threads, active, vector, blocks, scratch, _ = work
    removed, channels = scratch, scratch[blocks.shape[1] :]
    tile = channels[pairs.size :]
    owned = ZERO, active if c.mask == MOMENTUM else len(c.labels)
    for index in range(thread, len(tasks), threads):
        row, block = tasks[index], blocks[index]
        task = read_task(row)
        clear(removed, ZERO, len(block))
        clear(block, ZERO, len(block))
        batch = task.first_batch, task.stop_batch
        move_centre(c, m, vector, removed, batch, active, 0.0, ZERO, ONE)
        for group in range(len(legs.groups)):
            groups = group, group + 1
            to_channels(c, legs, m, pairs, row, groups, active, removed, tile, channels)
            from_channels(c, legs, m, pairs, row, groups, active, channels, tile, block, owned)

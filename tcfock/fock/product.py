"""What the products with a local and with a separable term share: their tables and tasks."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock import kernels
from tcfock.fock.centre import move_centre
from tcfock.fock.jit import LANES
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.shape import Shape
from tcfock.fock.space import FockSpace
from tcfock.fock.tables import (
    ANY_LABEL,
    Legs,
    Matrices,
    PartialStates,
    Task,
    Work,
    centre_tables,
    leg_tables,
)
from tcfock.fock.terms import CentreTerm
from tcfock.runtime.parallel import in_parallel, in_slices, share
from tcfock.runtime.ranks import Ranks

LegCache = dict[tuple[object, ...], tuple[PartialStates, PartialStates, Legs]]
_CACHE_LINE = 64
_WAVES_AT_ONCE = 32
"""The waves in one call of a fused kernel. A time limit or Ctrl-C acts only between calls."""


@final
class Buffers:
    """Scratch memory that the terms of one operator use in turn."""

    def __init__(self) -> None:
        self._memory = np.empty(0)

    def take(self, *shapes: tuple[int, int]) -> list[FloatArray]:
        """Return arrays of these shapes, whose rows are multiples of `LANES` long."""
        ends = np.cumsum([rows * size for rows, size in shapes]).tolist()
        if len(self._memory) < ends[-1]:
            self._memory = np.empty(0)  # so that the old and the new are not held together
            raw = np.empty(ends[-1] + LANES)
            self._memory = raw[-raw.ctypes.data % _CACHE_LINE // raw.itemsize :]
        starts = [0, *ends]
        return [self._memory[starts[k] : ends[k]].reshape(shape) for k, shape in enumerate(shapes)]


class TermProduct(ABC):
    """Adds `weight` times one term's product to a vector.

    If `mirrored`, the caller projects onto a sign of reflection at zero momentum. Batch states of
    negative momentum then add the same as their mirror images, which are counted twice instead.
    """

    def __init__(
        self,
        space: FockSpace,
        term: CentreTerm,
        ranks: Ranks,
        cache: LegCache,
        weight: int,
        mirrored: bool,
    ) -> None:
        self.term, self.ranks = term, ranks
        self.shape = shape = Shape(space.layout, term, ranks)
        key = (*shape.active_counts.items(), None, *shape.batch_counts.items())
        if key not in cache:
            active, batch = (
                PartialStates(space.strings, c) for c in (shape.active_counts, shape.batch_counts)
            )
            legs = leg_tables(space.strings, active, term.legs, shape.lanes, ranks.threads)
            cache[key] = active, batch, legs
        active, batch, self.legs = cache[key]
        self.centre = centre_tables(space, term.centre, active, batch, ranks.threads)
        tasks = self._tasks(space, active, batch, weight, mirrored)
        self.tasks = tasks if shape.team else np.ascontiguousarray(tasks[ranks.rank :: ranks.size])
        self._space, self._batch = space, batch
        self._matrices: dict[bool, Matrices] = {}

    @property
    def fused(self) -> bool:
        """Whether a thread that works alone adds each result to the output at once."""
        return False

    @abstractmethod
    def _pack(self, term: CentreTerm) -> Matrices:
        """Return the numbers of the term, or of its adjoint, as the kernels take them."""

    @abstractmethod
    def _run_tasks(self, adjoint: bool, work: Work) -> None:
        """Fill this thread's rows of the blocks, one for each task."""

    @abstractmethod
    def _as_team(self, m: Matrices, vector: FloatArray, out: FloatArray, buffers: Buffers) -> None:
        """Do one task after another, each with all threads."""

    def _batch_edges(self, batch: PartialStates) -> list[int]:
        """Return the places among the batch states that no task may straddle."""
        return [0, batch.size]

    def _tasks(
        self,
        space: FockSpace,
        active: PartialStates,
        batch: PartialStates,
        weight: int,
        mirrored: bool,
    ) -> IntArray:
        shape, layout = self.shape, space.layout
        runs = [(start, stop, weight) for start, stop in pairwise(self._batch_edges(batch))]
        if layout.mask == MOMENTUM:
            edges = [space.label - active.labels[-1] - layout.modes + 1, space.label + 1]
            middle = sum(batch.counts.values()) * (layout.modes // 2)
            low, high, zero, above = np.searchsorted(batch.labels, [*edges, middle, middle + 1])
            halved = [(zero, above, weight), (above, high, 2 * weight)]
            runs = halved if mirrored else [(low, high, weight)]
        rows = []
        for start, stop, factor in runs:
            first = np.arange(start, stop, shape.lanes)
            last = np.minimum(first + shape.lanes, stop)
            low, high = np.full((2, len(first)), ANY_LABEL)
            if self.term.on_ring:
                low = np.maximum(0, space.label - batch.labels[last - 1] - layout.modes + 1)
                high = space.label - batch.labels[first]
            for split in range(shape.splits):
                x = share(shape.points, split, shape.splits)
                columns = Task._make((first, last, x.start, x.stop, low, high, factor))
                rows.append(np.stack(np.broadcast_arrays(*columns), axis=1))
        return np.concatenate(rows).astype(np.int64)

    def matrices(self, adjoint: bool) -> Matrices:
        """Return the term's numbers as the kernels take them."""
        if adjoint not in self._matrices:
            self._matrices[adjoint] = self._pack(self.term.adjoint if adjoint else self.term)
        return self._matrices[adjoint]

    def add(self, vector: Array, out: Array, adjoint: bool, buffers: Buffers) -> None:
        """Add this rank's share of the product to `out`."""
        source, target = vector.view(np.float64), out.view(np.float64)
        if self.shape.team:
            self._as_team(self.matrices(adjoint), source, target, buffers)
        elif len(self.tasks):
            self._by_tasks(adjoint, source, target, buffers)

    def _by_tasks(
        self, adjoint: bool, vector: FloatArray, out: FloatArray, buffers: Buffers
    ) -> None:
        shape, count, m = self.shape, len(self.tasks), self.matrices(adjoint)
        threads, waves = min(shape.threads, count), -(-count // shape.wave)
        wave = -(-count // (waves * threads)) * threads
        scratch, blocks = buffers.take((threads, shape.scratch), (wave, shape.block))
        at_once = self.fused and threads == 1
        wave *= _WAVES_AT_ONCE if at_once else 1
        active, each = shape.active, range(threads)

        def run(tasks: IntArray) -> None:
            own = [(tasks, t, threads, active, vector, blocks, scratch[t], out) for t in each]
            in_parallel(lambda t: self._run_tasks(adjoint, own[t]), threads)
            if not at_once:
                in_parallel(lambda t: kernels.return_tasks(self.centre, m, own[t]), threads)

        for start in range(0, count, wave):
            run(self.tasks[start : start + wave])

    def _clear(self, array: FloatArray) -> None:
        """Zero an array with all threads."""
        threads = self.shape.threads
        in_slices(lambda run: kernels.clear(array, run.start, run.stop), len(array), threads)

    def _move(
        self, m: Matrices, task: Task, vector: FloatArray, block: FloatArray, weight: float
    ) -> None:
        """Do `move_centre` with all threads."""
        threads = self.shape.threads
        given = vector, block, (task.first_batch, task.stop_batch), self.shape.active, weight
        in_parallel(lambda t: move_centre(self.centre, m, *given, t, threads), threads)

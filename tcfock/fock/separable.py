"""The product with a separable term, on the tables that any term has."""

from functools import cached_property, partial
from typing import final

import numpy as np

from tcfock._types import FloatArray, IntArray
from tcfock.fock import pair_kernels
from tcfock.fock.jit import gemm_address
from tcfock.fock.pair_kernels import PAIRS, Pairs
from tcfock.fock.product import Buffers, TermProduct
from tcfock.fock.tables import Matrices, PartialStates, Task, Work
from tcfock.fock.terms import CentreTerm
from tcfock.runtime.parallel import in_parallel, share


@final
class SeparableProduct(TermProduct):
    """Takes the centre and its leg into the channels of a `SeparableTerm`, and back."""

    def _batch_edges(self, batch: PartialStates) -> list[int]:
        return list(batch.first)  # a task with both parities would take twice as long

    @cached_property
    def _pairs(self) -> Pairs:
        term, layout, modes = self.term, self._space.layout, self.shape.modes
        (leg,), (p, q) = term.legs, np.indices((modes, modes)).reshape(2, -1)
        if leg == term.centre:  # bosons: the pairs (p, q) and (q, p) have the same amplitudes
            p, q = p[q <= p], q[q <= p]
        keys = ((layout.labels[term.centre, p] + layout.labels[leg, q]) & layout.mask) * modes + p
        order = np.argsort(keys, kind="stable")
        starts = modes * np.arange(layout.span(2))[:, None] + np.arange(modes + 1)
        p, q, first = p[order], q[order], np.searchsorted(keys[order], starts)
        lowest = first[:, 0] if term.on_ring else first[:0, 0]
        strength = term.arrays().direct[:, p[lowest], q[lowest], 0].prod(axis=0).real.copy()
        others = PartialStates(self._space.strings, {leg: self.shape.active_counts[leg] - 1}).labels
        return Pairs(first, np.c_[p, q], strength, others, self._batch.labels, self.shape.channels)

    @cached_property
    def _bounds(self) -> list[int]:
        """Ranges of the output that give the threads of a team equal work."""
        shape, ring = self.shape, self.term.on_ring
        work = self.legs.child_range.mean(axis=2) if ring else self._pairs.orbitals[:, 0]
        inner = np.sort(work, axis=None)[work.size * np.arange(1, shape.threads) // shape.threads]
        return [0, *map(int, inner), shape.active if ring else shape.modes]

    def _pack(self, term: CentreTerm) -> Matrices:
        shape, nothing, (p, q) = self.shape, np.empty((0, 0, 0, 0)), self._pairs.orbitals.T
        bra = ket = np.empty((0, 0))
        if not term.on_ring:
            orders = 1 + ((term.legs == (term.centre,)) & (p != q))
            created, removed = term.arrays().direct[:, p, q] * orders[:, None]
            starts = [start for row in self._pairs.first for start in range(row[0], row[-1], PAIRS)]
            blocks = np.concatenate([run.T.ravel() for run in np.split(removed, starts[1:])])
            bra = np.ascontiguousarray(created).view(float)
            ket = blocks.reshape(removed.T.shape).view(float)
        routine = gemm_address(shape.reals == 1)
        return Matrices(nothing, nothing, bra, ket, 0.0, False, shape.reals, shape.lanes, routine)

    def _run_tasks(self, adjoint: bool, work: Work) -> None:
        pair_kernels.run_tasks(self.centre, self.legs, self.matrices(adjoint), self._pairs, work)

    def _as_team(self, m: Matrices, vector: FloatArray, out: FloatArray, buffers: Buffers) -> None:
        """The ranks divide the groups of spectators, and so need no messages."""
        shape, threads, total = self.shape, self.shape.threads, len(self.legs.groups)
        sizes = (2, shape.block), (threads, shape.tile), (min(shape.tiles, total), shape.channels)
        (removed, block), tiles, channels = buffers.take(*sizes)
        tables, bounds = (self.centre, self.legs, m, self._pairs), self._bounds

        def there(row: IntArray, start: int, stop: int, t: int) -> None:
            own = share(stop - start, t, threads)
            groups, target = (start + own.start, start + own.stop), channels[own].ravel()
            pair_kernels.to_channels(*tables, row, groups, shape.active, removed, tiles[t], target)

        def back(row: IntArray, start: int, stop: int, t: int) -> None:
            rest = channels.ravel(), tiles[t], block, (bounds[t], bounds[t + 1])
            pair_kernels.from_channels(*tables, row, (start, stop), shape.active, *rest)

        mine = share(total, self.ranks.rank, self.ranks.size)
        for row in self.tasks:
            task = Task._make(row.tolist())
            self._clear(removed)
            self._clear(block)
            self._move(m, task, vector, removed, 0.0)
            for start in range(mine.start, mine.stop, len(channels)):
                for step in (there, back):
                    stop = min(start + len(channels), mine.stop)
                    in_parallel(partial(step, row, start, stop), threads)
            self._move(m, task, out, block, float(task.weight))

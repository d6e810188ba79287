"""The product with a term that places the centre on points, or with a one-body term."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.fock import kernels, ring
from tcfock.fock.jit import gemm_address
from tcfock.fock.kernels import POINTS
from tcfock.fock.product import Buffers, TermProduct
from tcfock.fock.tables import Matrices, Task, Work
from tcfock.fock.terms import CentreTerm
from tcfock.runtime.parallel import in_parallel, share


@final
class LocalProduct(TermProduct):
    """Acts on the legs at each point, by BLAS or by the fused kernel of `ring.py`."""

    @cached_property
    def fused(self) -> bool:
        return ring.suits(self.term, self.shape)

    @cached_property
    def ring_matrices(self) -> list[ring.RingMatrices]:
        """The numbers of the term and of its adjoint, as the fused kernel takes them."""
        return [ring.ring_matrices(term) for term in (self.term, self.term.adjoint)]

    def _pack(self, term: CentreTerm) -> Matrices:
        own, shape = term.arrays(), self.shape
        bra, ket = own.points or (np.empty((0, 0)), np.empty((0, 0)))
        slope = np.empty((0, 0, 0, 0)) if own.slope is None else own.slope
        B, A, bras, kets = (a.view(np.float64) for a in (term.reordered, slope, bra.T.copy(), ket))
        rest = own.weight, own.rank_one, shape.reals, shape.lanes, gemm_address(shape.reals == 1)
        return Matrices(B, A, bras, kets, *rest)

    def _run_tasks(self, adjoint: bool, work: Work) -> None:
        tables = self.centre, self.legs, self.matrices(adjoint)
        if self.fused:
            ring.run_tasks(*tables, self.ring_matrices[adjoint], work)
        else:
            kernels.run_tasks(*tables, work)

    @cached_property
    def _team_waves(self) -> Sequence[tuple[tuple[int, int], list[int]]]:
        """This rank's ranges of groups, each with row bounds that give the threads equal work."""
        shape, ranks, total = self.shape, self.ranks, len(self.legs.groups)
        each = max(-(-total // (shape.tiles * ranks.size)), 1 if ranks.size == 1 else 8)
        count = each * ranks.size
        waves = []
        for index in range(ranks.rank, count, ranks.size):
            run = share(total, index, count)
            if run.stop > run.start:
                middles = self.legs.child_range[run].mean(axis=2)
                bounds = np.quantile(middles, np.arange(1, shape.threads) / shape.threads)
                waves.append(((run.start, run.stop), [0, *map(int, bounds), shape.active]))
        return waves

    def _as_team(self, m: Matrices, vector: FloatArray, out: FloatArray, buffers: Buffers) -> None:
        shape, threads, legs = self.shape, self.shape.threads, self.legs
        longest = max((stop - start for (start, stop), _ in self._team_waves), default=1)
        rows = 0 if self.term.on_ring else POINTS
        scratch, tiles, (removed, block), (w,), ys, results = buffers.take(
            (threads, shape.tile),
            (longest, shape.tile),
            (2, shape.block),
            (1, shape.row),
            (rows, shape.row),
            (rows, shape.row),
        )
        width, n = shape.lanes * shape.reals, shape.active * shape.lanes

        def stage(
            x: int, labels: tuple[int, int], last: bool, y: FloatArray, target: FloatArray
        ) -> None:
            def transform(groups: tuple[int, int], t: int) -> None:
                arrays = y, w, scratch[t], tiles
                kernels.transform_groups(legs, m, groups, t, threads, x, labels, last, *arrays)

            def deposit(groups: tuple[int, int], bounds: list[int], t: int) -> None:
                owned = bounds[t], bounds[t + 1]
                kernels.deposit_groups(legs, groups, labels, last, width, tiles, target, owned)

            self._clear(target)
            for groups, bounds in self._team_waves:
                in_parallel(partial(transform, groups), threads)
                in_parallel(partial(deposit, groups, bounds), threads)

        def act(x: int, labels: tuple[int, int], y: FloatArray, result: FloatArray) -> None:
            if len(m.slope):
                stage(x, labels, False, y, w)
                self.ranks.sum(w)
            stage(x, labels, True, y, result)

        def multiply(small: FloatArray, source: FloatArray, target: FloatArray, add: bool) -> None:
            dtype = self.term.reordered.dtype
            matrix, right, left = small.view(dtype), source.view(dtype), target.view(dtype)
            terms = [(matrix, right[:, :n])] + [(np.eye(len(left)), left[:, :n])] * add
            self.ranks.combine(*terms, out=left[:, :n])

        modes, both = shape.modes, (removed, block)
        for task in map(Task._make, self.tasks.tolist()):
            labels = task.lowest_label, task.highest_label
            self._clear(removed)
            self._move(m, task, vector, removed, 0.0)
            if self.term.on_ring:
                act(0, labels, removed, block)
            else:
                planes = [a[: modes * width * shape.active].reshape(modes, -1) for a in both]
                for x0 in range(0, shape.points, POINTS):
                    count = min(POINTS, shape.points - x0)
                    multiply(m.ket[x0 : x0 + count], planes[0], ys[:count], False)
                    for i in range(count):
                        act(x0 + i, labels, ys[i], results[i])
                    bra = m.bra[:, x0 * shape.reals : (x0 + count) * shape.reals]
                    multiply(bra, results[:count], planes[1], x0 > 0)
            self._move(m, task, out, block, float(task.weight))

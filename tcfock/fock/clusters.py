"""The three-body product for a single species of bosons on a ring.

When a cluster of three particles is taken out, the remaining spectators fix its momentum. Only
about M²/8 clusters have any one momentum, so the whole term is a small dense matrix among them,
which BLAS applies to many spectators at once. Each thread takes some of the spectators, with their
tables and matrices, and adds its results to a vector of its own.
"""

import math
from typing import NamedTuple, final

import numpy as np

from tcfock._types import Array
from tcfock.fock import cluster_kernels, counting, shape
from tcfock.fock.cluster_kernels import BODIES, ROWS, ClusterTables
from tcfock.fock.jit import LANES, gemm_address
from tcfock.fock.layout import MOMENTUM, Layout
from tcfock.fock.product import Buffers
from tcfock.fock.space import FockSpace
from tcfock.fock.terms import CentreTerm, ThreeBodyTerm
from tcfock.runtime.parallel import in_parallel, in_slices
from tcfock.runtime.ranks import Ranks

ALLOWANCE = 1.5
"""Clusters are faster, but their memory grows as M⁵. It may be this multiple of the usual."""
_MOVE = 60
"""The time to fetch an amplitude and add its result, in multiplications of a matrix product."""
_ENTRY_BYTES = 4 + 2
_MOST_SQUARE = np.iinfo(np.uint16).max
"""The largest number that `ClusterTables.square` can hold, which is enough for 41 bosons."""


class _Spectators(NamedTuple):
    """The spectators of one `label` from `start` to `stop`, which count `weight` times."""

    label: int
    start: int
    stop: int
    clusters: int
    weight: int

    @property
    def entries(self) -> int:
        return (self.stop - self.start) * self.clusters


def _bytes(runs: list[_Spectators]) -> int:
    return sum(_ENTRY_BYTES * run.entries + 8 * run.clusters**2 for run in runs)


def _divide(runs: list[_Spectators], workers: int) -> list[list[_Spectators]]:
    """Divide the spectators into a consecutive part for each worker, with equal work in each."""
    total = sum(run.entries * (run.clusters + _MOVE) for run in runs)
    parts: list[list[_Spectators]] = [[] for _ in range(workers)]
    done = 0
    for run in runs:
        each, start = run.clusters * (run.clusters + _MOVE), 0
        while start < run.stop:
            worker = (done + start * each) * workers // total
            end = -(-(worker + 1) * total // workers)
            stop = min(run.stop, -(-(end - done) // each))
            parts[worker].append(run._replace(start=start, stop=stop))
            start = stop
        done += run.stop * each
    return parts


@final
class ClusterShape:
    """The sizes of a product by clusters, known before anything is built.

    If `mirrored`, spectators of negative momentum are left out, as batch states are in
    `TermProduct`.

    Attributes:
        shares: The runs of spectators for each of this rank's threads.
        all_bytes: The memory of the tables and matrices, if one thread had them all.
        scratch: The reals in each of a thread's two arrays for BLAS.
        vector: The reals in a thread's own vector.
    """

    def __init__(
        self, layout: Layout, term: ThreeBodyTerm, label: int, mirrored: bool, ranks: Ranks
    ) -> None:
        self.term, others = term, sum(layout.counts) - BODIES
        spectators, clusters = (counting.by_momentum(n, layout.modes) for n in (others, BODIES))
        middle = others * (layout.modes // 2)
        lowest = max(middle if mirrored else 0, label - len(clusters) + 1)
        runs = [
            _Spectators(
                own, 0, spectators[own], clusters[label - own], 1 + (mirrored and own > middle)
            )
            for own in range(lowest, min(label + 1, len(spectators)))
        ]
        self.all_bytes = _bytes(runs)
        useful = sum(run.entries for run in runs) // (shape.GRAIN * ranks.size)
        threads = max(1, min(ranks.threads, useful))
        self._all = _divide(runs, threads * ranks.size)
        self.shares = self._all[ranks.rank * threads :][:threads]
        self.scratch = ROWS * max((run.clusters for run in runs), default=0)
        self.vector = counting.dimension(layout, label)
        self.vector += -self.vector % LANES

    def table_bytes(self) -> int:
        """Return the memory of the tables and matrices, on the rank that has the most."""
        sizes, threads = list(map(_bytes, self._all)), len(self.shares)
        return max(sum(sizes[first : first + threads]) for first in range(0, len(sizes), threads))

    def buffer_bytes(self) -> int:
        """Return the memory of the buffers that one product needs."""
        return 8 * (len(self.shares) * (2 * self.scratch + self.vector) - self.vector)


def cluster_shape(
    layout: Layout, term: CentreTerm, label: int, mirrored: bool, ranks: Ranks
) -> ClusterShape | None:
    """Return the sizes of a term's product by clusters, or None if clusters do not suit it."""
    count = sum(layout.counts)
    if not (
        layout.mask == MOMENTUM
        and isinstance(term, ThreeBodyTerm)
        and np.isrealobj(term.slope)
        and term.legs == (term.centre,)
        and not layout.fermionic[term.centre]
        and layout.counts[term.centre] == count
        and 0 < math.perm(count, BODIES) <= _MOST_SQUARE
    ):
        return None
    legs = shape.Shape(layout, term, ranks)
    clusters = ClusterShape(layout, term, label, mirrored, ranks)
    # Three rows of amplitudes stand for the buffers, whose size would depend on the threads.
    usual = legs.table_bytes() + 3 * 8 * legs.row
    return clusters if clusters.all_bytes < ALLOWANCE * usual else None


@final
class ClusterProduct:
    """Adds `weight` times one term's product to a vector."""

    def __init__(self, space: FockSpace, sizes: ClusterShape, weight: int) -> None:
        self.shape = sizes
        self._shares = in_parallel(
            lambda t: _tabulate(space, sizes.term, sizes.shares[t], weight), len(sizes.shares)
        )
        self._routine = gemm_address(real=True)

    def add(self, vector: Array, out: Array, adjoint: bool, buffers: Buffers) -> None:
        """Add this rank's share of the product to `out`."""
        threads, scratch = len(self._shares), self.shape.scratch
        removed, created, copies = buffers.take(
            (threads, scratch), (threads, scratch), (threads - 1, self.shape.vector)
        )
        source, total = vector.view(np.float64), out.view(np.float64)

        def multiply(t: int) -> None:
            target = copies[t - 1] if t else total
            if t:
                target.fill(0)
            arrays = source, target, removed[t], created[t]
            cluster_kernels.multiply(self._shares[t], self._routine, adjoint, *arrays)

        def collect(part: slice) -> None:
            for copy in copies:
                total[part] += copy[part]

        in_parallel(multiply, threads)
        in_slices(collect, len(total), threads)


def _tabulate(
    space: FockSpace, term: ThreeBodyTerm, runs: list[_Spectators], weight: int
) -> ClusterTables:
    strings, entries = space.strings[term.centre], sum(run.entries for run in runs)
    count, labels = strings.count, np.arange(strings.below.shape[2])
    share = ClusterTables(
        np.array([(run.stop - run.start, run.clusters) for run in runs], np.int64).reshape(-1, 2),
        np.empty(entries, np.int32),
        np.empty(entries, np.uint16),
        np.empty(sum(run.clusters**2 for run in runs)),
        np.sqrt(np.arange(math.perm(count, BODIES) + 1, dtype=np.float64)),
    )
    # A pair lies in one cluster with each of the other particles.
    B, A = term.direct[0, 0] / (count - 2), term.slope[0, 0]
    entry = element = 0
    for run in runs:
        spectators = strings.listing(count - BODIES, labels == run.label)[run.start : run.stop]
        clusters = strings.listing(BODIES, labels == space.label - run.label)
        tables, times = (share.state[entry:], share.square[entry:]), float(weight * run.weight)
        cluster_kernels.fill_states(*tables, spectators, clusters, strings.below)
        matrix = share.matrices[element:]
        cluster_kernels.fill_matrix(matrix, clusters, times * B, A, times * term.weight)
        entry, element = entry + run.entries, element + run.clusters**2
    return share

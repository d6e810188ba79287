"""The sizes of a term's product, and the way in which threads and ranks share it.

A task is a few batch states. Usually there are many tasks, and each worker takes whole ones. If
there are few, the workers divide the points among them, or all do each task together, as a team. A
wave of results first goes to a buffer of bounded size, from which each thread adds those for its
own part of the output. So no thread needs a copy of the vector, and rounding is reproducible.
"""

import math
from typing import final

from tcfock.fock import counting
from tcfock.fock.jit import LANES
from tcfock.fock.kernels import POINTS
from tcfock.fock.layout import MOMENTUM, Layout
from tcfock.fock.pair_kernels import PAIRS
from tcfock.fock.strings import code_type, require_indices
from tcfock.fock.tables import COLUMNS
from tcfock.fock.terms import CentreTerm, SeparableTerm
from tcfock.runtime.ranks import Ranks

WAVE = 1 << 19
"""The size of that buffer for each thread, in real numbers."""
_OWN_SCRATCH = 128
"""The most scratch memory that all threads together may take, in units of `WAVE`."""
GRAIN = 150_000
"""The least number of moved amplitudes for which another thread is worth starting."""


@final
class Shape:
    """The sizes of a term's product and the way to share it, known before anything is built."""

    def __init__(self, layout: Layout, term: CentreTerm, ranks: Ranks) -> None:
        left = [count - (s == term.centre) for s, count in enumerate(layout.counts)]
        self.active_counts = {s: left[s] for s in term.legs}
        self.batch_counts = {s: count for s, count in enumerate(left) if s not in term.legs}

        def size(counts: dict[int, int]) -> int:
            return counting.states(layout, [counts.get(s, 0) for s in range(len(left))])

        self.modes, direct = layout.modes, term.arrays().direct
        self.active, self.batch = size(self.active_counts), size(self.batch_counts)
        self.spectators = sum(size({**self.active_counts, s: left[s] - 1}) for s in term.legs)
        self.others = size({s: n for s, n in enumerate(layout.counts) if s != term.centre})
        own = size({term.centre: left[term.centre]})
        spread = layout.span(sum(left) - left[term.centre]) if layout.mask == MOMENTUM else math.inf
        self.completions = own * int(min(layout.modes, spread))
        self.lanes = LANES if self.batch >= LANES // 2 else 1
        largest = max(self.active * self.lanes, self.batch, self.spectators)
        # A row is padded to whole vectors, and BLAS is told its length.
        require_indices(largest + -largest % LANES, "partial states")
        self._entry_bytes = 4 + code_type(layout).itemsize
        self.reals = direct.itemsize // 8
        self.row = self.active * self.lanes * self.reals
        self.row += -self.row % LANES
        self.block = self.row * (1 if term.on_ring else layout.modes)
        self.chunks = -(-self.batch // self.lanes)
        moved = self.spectators * layout.modes * self.lanes
        if separable := isinstance(term, SeparableTerm):
            self.points, self.tile = 1, PAIRS * COLUMNS * self.reals
            labels = 1 if term.on_ring else layout.span(2)
            self.channels = labels * int(direct.shape[3]) * COLUMNS * self.reals
            self.scratch = self.block + self.channels + self.tile
            moved *= 1 if term.on_ring else layout.modes
        else:
            self.points, self.tile = direct.shape[1], (layout.modes + 1) * COLUMNS * self.reals
            self.channels, self.scratch = 0, 2 * self.tile + self.row + self.block
            self.scratch += 0 if term.on_ring else 2 * POINTS * self.row
        useful = max(1, (moved or self.lanes) * self.chunks * self.points // GRAIN)
        self.threads = min(ranks.threads, useful)
        self.workers = self.threads * ranks.size
        few = self.workers > 1 and self.chunks < 4 * self.workers
        self.team = few and moved > GRAIN * self.workers and self.block > WAVE // 8
        # Points are independent, which is far faster where each thread can have its own scratch.
        if self.points >= 4 * self.workers and self.threads * self.scratch < _OWN_SCRATCH * WAVE:
            self.team = False
        if separable and self.chunks < self.workers:  # it has no points to divide
            self.team = few
        self.splits = min(self.points, self.workers) if few and not self.team else 1
        self.tiles = self.threads * max(1, 2 * WAVE // max(self.tile, self.channels))
        self.wave = self.threads * max(1, (WAVE if self.threads > 1 else WAVE // 8) // self.block)

    def table_bytes(self) -> int:
        """Return the memory of the index tables."""
        return (
            self._entry_bytes * (self.spectators * self.modes + self.completions)
            + 4 * self.spectators
            + 32 * (self.active + self.batch)
            + 16 * self.others
        )

    def buffer_bytes(self) -> int:
        """Return the memory of the buffers that one product needs."""
        if self.team:
            return 8 * (self.scratch + self.block + self.threads * 2 * WAVE)
        tasks = self.chunks * self.splits
        return 8 * (min(self.threads, tasks) * self.scratch + min(self.wave, tasks) * self.block)

"""Matrix-product states with their Hamiltonian, and the two-site sweep that lowers their energy."""

from __future__ import annotations

import itertools
import math
import threading
from typing import NamedTuple, final

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.jit import gemm_address
from tcfock.mps.kernels import atomics, sweep
from tcfock.mps.kernels import workshop as the
from tcfock.mps.kernels.workshop import Block, Side, Store, Workshop
from tcfock.mps.lattice import Lattice
from tcfock.mps.matrices import MatrixProduct, Site, code, numbers
from tcfock.runtime import memory
from tcfock.runtime.parallel import in_parallel, thread_count

_RARE = 1.0
"""A site's state leads to fuller ones if its probability exceeds this part of the weight."""
_SETTLED = 5.0
"""A bond's iteration stops once a step gains less than so many times J and the weight."""
_PAUSE = 3e5
"""After this much work, about 0.05 s, the clock and the keyboard are looked at."""
_THREADED = 250.0
"""Below this mean work for a bond, other threads would only wait."""
_REMEDY = "Discard more weight, or raise rtol or max_memory"


class Sweep(NamedTuple):
    """The energies after a sweep; what its way back gained and dropped; and its largest bond."""

    energies: FloatArray
    gains: FloatArray
    discarded: float
    bond: int


@final
class Chain:
    """The lowest few states of a lattice, which share all matrices but those at the centre.

    A site has only the states that have some weight, and those one particle away. So the most
    bosons on a site is no further parameter: what it costs falls with the discarded weight.

    Args:
        lattice: The Hamiltonian.
        start: The states to begin with. They need not be normalised, or be as many.
        targets: How many states are wanted.

    Attributes:
        work: What the sweeps have cost, in the unit of `Method.forecast`.
    """

    def __init__(self, lattice: Lattice, start: MatrixProduct, targets: int = 1) -> None:
        self.lattice, self.work, self._mean_work, self._fresh = lattice, 0.0, 0.0, True
        used = {state for site in start.sites for _, state in site}
        self._list_states(1 + max(sum(numbers(state, len(lattice.counts))) for state in used))
        charges = math.prod(count + 1 for count in lattice.counts)
        memory.require(8 * charges * (len(start.sites) + 50), f"The table of {charges:,} charges")
        self._codes = [code(one) for one in lattice.all_charges().tolist()]
        self._w = self._workshop(self._stored(start, targets), targets)
        self._w.weights[:] = self._w.store.held
        self._w.now[the.ALIVE] = min(start.count, targets)

    def _workshop(self, store: Store, targets: int) -> Workshop:
        lattice, states = self.lattice, self._states
        (sites, species), charges = lattice.potentials.shape, len(self._codes)
        needed = 8 * (6 + 3 * species) * charges * len(states)
        memory.require(needed, f"The table of {len(states):,} states of a site")

        def integers(*shape: int) -> IntArray:
            return np.zeros(shape, np.int64)

        def block() -> Block:
            return Block(integers(charges), integers(charges), integers(charges, species))

        def side() -> Side:
            tables = integers(charges, len(states) + 1), integers(charges, len(states))
            return Side(block(), *tables, np.zeros(len(states)), np.zeros(species))

        now = integers(the.WIDEST + 1)
        now[[the.GEMM, the.YIELD]] = (
            gemm_address(np.isrealobj(store.values)),
            atomics.yield_address(),
        )
        now[[the.TARGETS, the.DIRECTION]] = targets, 1
        return Workshop(
            lattice.charges(states),
            store,
            side(),
            side(),
            block(),
            lattice.potentials @ states.T + lattice.interaction(states),
            lattice.hopping,
            integers(sites, len(states)),
            np.zeros((sites, len(states))),
            integers(charges + 1),
            integers(charges),
            np.empty(0, store.values.dtype),
            np.zeros((4, *(the.STEPS * targets,) * 2), store.values.dtype),
            np.zeros(targets),
            now,
            np.zeros(the.WORK + 1),
            integers(sweep.BOARD),
        )

    def _keys(self, store: Store, site: int) -> list[tuple[tuple[int, int], int, int]]:
        """List a site's matrices and their shapes, as stored while the centre is leftmost."""
        near, far = (
            {self._codes[q]: sizes.item(q) for q in sizes.nonzero()[0].tolist()}
            for sizes in (
                store.sizes[site] if site else store.sizes[0, ::-1],
                store.sizes[site + 1],
            )
        )
        return [
            ((right, state), m, far[right - state])
            for state in itertools.compress(self._state_codes, store.held[site].tolist())
            for right, m in near.items()
            if right - state in far
        ]

    def _list_states(self, most: int) -> None:
        self._most, self._states = most, self.lattice.states(most)
        self._state_codes = [code(one) for one in self._states.tolist()]

    def _stored(self, start: MatrixProduct, targets: int) -> Store:
        sites, states = len(start.sites), self._state_codes
        index = {one: q for q, one in enumerate(self._codes)}
        sizes = np.zeros((sites + 1, len(self._codes)), np.int64)
        for bond in range(1, sites):
            for right, width in start.widths(bond).items():
                if right in index:  # an operator leaves paths that lead nowhere
                    sizes[bond, index[right]] = width
        sizes[[0, -1], 0] = 1
        used = [{state for _, state in site} for site in start.sites]
        held = np.array([[state in own for state in states] for own in used], np.int64)
        store = Store(sizes, held, np.zeros((sites, 3), np.int64), np.zeros(1))
        records = list[Array]()
        for n, site in enumerate(start.sites):
            keys, parts = self._keys(store, n), list[Array]([np.zeros(0)])
            for target in range(1 if n else min(start.count, targets)):
                rows = slice(None) if n else target
                parts += [
                    site[key][rows].ravel() if key in site else np.zeros(m * k)
                    for key, m, k in keys
                ]
            records.append(np.concatenate(parts))
        return _laid_out(store, records, 0, 1000)

    def state(self) -> MatrixProduct:
        """Return the present states. All sites but the first have orthonormal rows."""
        store, sites = self._w.store, list[Site]()
        memory.require(store.values.nbytes // 2, "A copy of the state", remedy=_REMEDY)
        for n, (_, start, stop) in enumerate(store.spans.tolist()):
            values = store.values[start:stop].reshape(1 if n else self._w.now[the.TARGETS], -1)
            values, start = values[: self._w.now[the.ALIVE]].copy(), 0
            sites.append({})
            for key, m, k in self._keys(store, n):
                sites[-1][key], start = (
                    values[:, start : start + m * k].reshape(-1, k),
                    start + m * k,
                )
        return MatrixProduct(sites)

    @property
    def occupations(self) -> FloatArray:
        """The mean number of particles as [site, species], summed over the states."""
        return np.asarray(self._w.weights @ self._states)

    def _allow(self, weight: float) -> None:
        """Decide which states each site may use, and list fuller ones if they are near."""
        old, fullest = self._w, self._states.sum(axis=1) == self._most
        if (old.weights[:, fullest] > _RARE * weight).any():
            self._list_states(self._most + 1)
            more = (0, 0), (0, len(self._states) - len(fullest))
            store = old.store._replace(held=np.pad(old.store.held, more))
            self._w = self._workshop(store, len(old.energies))._replace(
                weights=np.pad(old.weights, more), energies=old.energies, now=old.now
            )
        k, likely = self._w.charges, self._w.weights > _RARE * weight
        near = np.pad(likely, ((0, 0), (0, 1)))[:, np.hstack([k.raised, k.lowered])].any(axis=2)
        self._w.allowed[:] = likely | near

    def _make_room(self) -> None:
        w, now = self._w, self._w.now
        needed, dtype = int(now[the.NEEDED]), w.room.dtype
        if now[the.STAGE] == the.LACKS_ROOM:
            self._w = w = w._replace(room=np.empty(0, dtype))
            memory.require(2 * needed * dtype.itemsize, "A step of the sweep", remedy=_REMEDY)
            self._w = w._replace(room=np.empty(2 * needed, dtype))
        elif now[the.STAGE] == the.LACKS_STORE:
            records = [w.store.values[start:stop] for start, _, stop in w.store.spans.tolist()]
            gap, left = needed + sum(map(len, records)), now[the.SITE] + (now[the.DIRECTION] > 0)
            self._w = w._replace(store=_laid_out(w.store, records, int(left), gap))

    def _run(self, threads: int) -> None:
        w, caller = self._w, threading.get_ident()
        w.board[:], w.now[[the.THREADS, the.STAGE]] = 0, (threads, the.BEGIN)
        pause = w.numbers[the.WORK] + _PAUSE

        def work(thread: int) -> None:
            if thread and threading.get_ident() == caller:  # no thread could be started
                return
            try:
                sweep.run(w, thread, pause)
            finally:
                w.board[sweep.STOP] = 1

        in_parallel(work, threads)

    def _pass(self, weight: float, overshoot: float | None) -> None:
        """Go to the other end, and turn round. With no `overshoot` the state is only rewritten."""
        self._allow(weight)
        now, own = self._w.now, self._w.numbers
        now[[the.RELAXING, the.WIDEST, the.STAGE]] = overshoot is not None, 0, the.BEGIN
        own[[the.WEIGHT, the.OVERSHOOT, the.DISCARDED, the.WORK]] = weight, overshoot or 1, 0, 0
        own[the.TOLERANCE] = _SETTLED * weight * self.lattice.hopping.max()
        threads = thread_count() if self._mean_work > _THREADED or self._fresh else 1
        while now[the.STAGE] != the.FINISHED:
            self._run(threads)
            self._make_room()
        now[the.DIRECTION] *= -1
        self.work += own[the.WORK]
        self._mean_work, self._fresh = own[the.WORK] / len(self._w.onsite), False

    def sweep(self, weight: float, overshoot: float = 1.0) -> Sweep:
        """Lower the energies on the way to the right end and back.

        Args:
            weight: The most that is dropped at a bond.
            overshoot: The factor on each change. Up to 2 it hastens what relaxes slowly.
        """
        fresh = self._fresh
        self._pass(weight, None if fresh else overshoot)  # a new state has no blocks yet
        midway = self._w.energies.copy()
        self._pass(weight, overshoot)
        w, alive = self._w, np.arange(len(midway)) < self._w.now[the.ALIVE]
        gains = np.where(alive, math.inf if fresh else midway - w.energies, 0)
        energies, discarded = np.where(alive, w.energies, math.inf), w.numbers[the.DISCARDED]
        return Sweep(energies, gains, float(discarded), int(w.now[the.WIDEST]))

    @staticmethod
    def compressed(lattice: Lattice, state: MatrixProduct, weight: float) -> MatrixProduct:
        """Return states in the form that `state` gives, normalised, and with small bonds."""
        chain = Chain(lattice, state, state.count)
        chain._pass(1e-3 * weight, None)
        chain._pass(weight, None)
        return chain.state()


def _laid_out(store: Store, records: list[Array], left: int, gap: int) -> Store:
    """Return the store with these records, of which so many lie on the `left` of a new gap."""
    lengths = np.array([len(one) for one in records])
    dtype, size = np.result_type(*{one.dtype for one in records}), 1 + int(lengths.sum()) + gap
    memory.require(size * dtype.itemsize, "The matrix-product state", remedy=_REMEDY)
    values, starts = np.empty(size, dtype), 1 + np.cumsum(lengths) - lengths
    values[0], starts[left:] = 0, starts[left:] + gap
    for start, record in zip(starts, records, strict=True):
        values[start : start + len(record)] = record
    spans = np.column_stack(
        [starts, starts + store.spans[:, 1] - store.spans[:, 0], starts + lengths]
    )
    return store._replace(spans=spans, values=values)

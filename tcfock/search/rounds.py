"""The lowest states of one sector, in one space after another."""

from __future__ import annotations

from typing import final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import ConvergenceError
from tcfock.fock.strings import Orbitals, sorting_signs
from tcfock.results import Kept, Result, State
from tcfock.search.checking import Checked, require_precision
from tcfock.search.roots import Roots
from tcfock.search.search import Search, base_sector, fix_phase
from tcfock.search.transfer import match
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.sparse.pool import SectorPool
from tcfock.sparse.states import Listing, columns_of, in_order, places_in

ROUGH = Auto(tol=1e-7)
"""For rounds that only steer the selection."""
_GROWTH, _IDLE, _BARREN = 1.15, 3, 60
"""A round counts if it adds this much, or after so many that did not; at the start, after more."""


@final
class Rounds:
    """Selects and solves in one sector. Each round starts from the one before.

    Attributes:
        count: How many states are followed; it may be changed between rounds.
        states: Those of the last round.
        elements: The number of elements in that round's matrix.
        history: Their energies after each round that told something new.
    """

    def __init__(self, search: Search, sector: Sector | None, wanted: int, guards: int = 0) -> None:
        model, count = search.model, wanted + guards
        self._wanted, self._following = wanted, False
        self._search, self.model, self.sector, self.count = search, model, sector, count
        self._frame, block = model.symmetries.resolve(sector)
        self.pool = SectorPool(model.sparse(self._frame), block, count, model.ranks)
        self.states: list[State] = []
        self.elements = 0
        self.history: list[list[float]] = []
        self._size = self._idle = 0
        self._solver: Eigensolver | None = None
        self._mark: FloatArray | None = None

    def advance(self, space: Space, solver: Eigensolver = ROUGH, trusting: bool = True) -> None:
        """Do the round of this space. If `trusting`, one from the checkpoint is not redone."""
        self._advance(space, solver, trusting)
        size, energies = len(self.pool.listing), [state.energy for state in self.states]
        complete = size == self.model.symmetries.dimension(self.sector)
        # Rounds that add little say nothing of the error, unless they go on for long.
        patience = _IDLE if len(self.history) > 1 else _BARREN
        if size > _GROWTH * self._size or complete or self._idle >= patience:
            self.history, self._size, self._idle = [*self.history, energies], size, 0
        elif self.history:
            self.history[-1], self._idle = energies, self._idle + 1

    def carry(self, state: State) -> State:
        """Return the state like one of another basis, among its states that fit into this one."""
        assert state.kept is not None
        places, phases = match(state.frame, self._frame)
        at = self.pool.species, state.kept.states
        moved, vector = places[at], state.vector * phases[at].prod(axis=1)
        layout = self._frame.layout
        for columns, odd in zip(columns_of(layout), layout.fermionic, strict=True):
            if odd:
                vector = vector * sorting_signs(moved[:, columns])
        inside = (moved >= 0).all(axis=1)
        states = in_order(layout, moved[inside].astype(np.int16))
        listing = self.pool.listed(np.vstack([states, self.pool.lowest()]))
        vector = listing.restrict(states, vector[inside])
        self.pool.listing, self.pool.vectors = listing, vector[None]
        self.solve(state.kept.space, listing, self._search.solver, like=True)
        return self.states[0]

    def _advance(self, space: Space, solver: Eigensolver, trusting: bool) -> None:
        pool = self.pool
        pool.vectors = pool.vectors[: self.count]
        key = self._search.monitor.key(self.model, self.sector, self.count, f" {space!r} round")
        listing, pairs = self._recall(key)
        if listing is not None and pairs is not None and trusting:
            self._adopt(space, listing, *pairs)
            self.count = len(self.states) if len(listing) >= self.count else self.count
            return
        listing = pool.listed(space.select(pool)) if listing is None else listing
        self._note(f"{key} states", listing.states[listing.first])
        if not len(listing):
            self.states = []
            return
        enough = len(self.states) >= min(self.count, len(listing))
        if solver is self._solver and enough and np.array_equal(listing.keys, pool.listing.keys):
            values, residuals = self._numbers()
            self._adopt(space, listing, values, residuals, pool.vectors)
        else:
            self.solve(space, listing, solver)
        self._note(f"{key} values", self._numbers())
        self._note(f"{key} vectors", pool.vectors)

    def _numbers(self) -> Array:
        """Return the eigenvalues and the residuals, as two rows."""
        return np.array([(one.eigenvalue, one.residual) for one in self.states[: self.count]]).T

    def solve(
        self, space: Space, listing: Listing, solver: Eigensolver, like: bool = False
    ) -> None:
        """Find the lowest states within a listing, or those `like` the last ones."""
        pool, search, ranks = self.pool, self._search, self.model.ranks
        count = min(self.count, len(listing))
        held = solver.workspace(len(listing), count) + 1
        operator = pool.sparse.operator(
            listing, ranks, held * (1 if solver.distributed else ranks.size), solver.distributed
        )
        require_precision(operator, 1e90 * operator.scale)
        watch = search.monitor.watch(self.model, self.sector, count, operator, f" {space!r}")
        watch.title += f", {len(listing.states):,} kept"
        old = pool.listing
        before = np.array([listing.restrict(old.states, old.expand(x)) for x in pool.vectors])
        before = before[np.linalg.norm(before, axis=1) > 0] if len(before) else before
        answer = self._answer(Roots(operator, watch, solver, before, self._wanted), listing, like)
        self.count = len(answer.residuals) if count == self.count else self.count
        self._solver, self.elements, search.used[self.sector] = (
            solver,
            operator.elements,
            answer.solver,
        )
        self._adopt(space, listing, answer.pairs.values, answer.residuals, answer.pairs.vectors.T)
        if not answer.converged:
            best = Result(
                tuple(self.states), answer.solver, search.monitor.products, ("not converged",)
            )
            raise ConvergenceError(answer.complaint(f"{space!r} of {self.sector}"), best)
        watch.finished(answer.pairs)
        watch.show(self.states[0])

    def _answer(self, roots: Roots, listing: Listing, like: bool) -> Checked:
        count, answer = min(self.count, len(listing)), None
        if like and len(roots.before):
            answer = roots.alike()
        if answer is not None or like or roots.operator.hermitian or not len(roots.before):
            return answer or roots.lowest(count)
        if not self._following:
            seeds = places_in(self.pool.seeds.keys, listing.keys[listing.first]) >= 0
            answer = roots.physical(count, seeds.astype(float))
        self._following = answer is None
        answer = answer or roots.alike()
        if answer is None or len(answer.residuals) < min(self._wanted, len(roots.before)):
            self._search.monitor.stalled = True  # so that a fallback takes over, if there is one
            raise ConvergenceError(
                f"In {roots.watch.title}, the energy has collapsed: spurious states lie below the "
                "physical ones and mix with them. Use a higher threshold, DensityFactor with more "
                "modes, or TMatrix."
            )
        return answer

    def _adopt(
        self, space: Space, listing: Listing, values: Array, residuals: Array, vectors: Array
    ) -> None:
        self.pool.listing, self.pool.vectors = listing, vectors
        self.states = [
            State(
                self.model.hamiltonian,
                base_sector(self.sector),
                complex(value),
                float(residual.real),
                fix_phase(listing.expand(vector)),
                self.sector,
                self._frame,
                kept=Kept(space, listing.states),
            )
            for value, residual, vector in zip(values, residuals, vectors, strict=True)
        ]

    def _fingerprint(self) -> FloatArray:
        """Return numbers that tell this Hamiltonian from another, without any large matrix."""
        if self._mark is None:
            ranks, pool = self.model.ranks, self.pool
            self._mark = pool.sparse.operator(pool.seeds, ranks).low_block.fingerprint()
        return self._mark

    def _note(self, key: str, array: Array | Orbitals) -> None:
        if (checkpoint := self._search.monitor.checkpoint) is not None:
            checkpoint.note(key, self._fingerprint, array)

    def _recall(self, key: str) -> tuple[Listing | None, tuple[Array, Array, Array] | None]:
        checkpoint = self._search.monitor.checkpoint
        states, values, vectors = (
            checkpoint and checkpoint.noted(f"{key} {part}", self._fingerprint)
            for part in ("states", "values", "vectors")
        )
        if states is None:
            return None, None
        pairs = None if values is None or vectors is None else (values[0], values[1], vectors)
        return self.pool.listed(states), pairs

"""The lowest states of one sector, in one space after another.

A round is one selection of states, followed by one solve among them.
"""

from __future__ import annotations

from typing import final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import ConvergenceError
from tcfock.extrapolation.level import Level
from tcfock.fock.strings import Orbitals, relabelled
from tcfock.results import Kept, State
from tcfock.search.checking import CheckedPairs
from tcfock.search.roots import RootFollowing
from tcfock.search.search import Search, base_sector, fix_phase
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.sparse.pool import SectorPool
from tcfock.sparse.states import Listing, columns_of, places_in
from tcfock.states.change import nearest_orbitals

ROUGH = Auto(tol=1e-7)
"""For rounds that only steer the selection."""
_GROWTH = 1.15
"""A round enters the history of the energies only if its space is the largest by this factor."""
_IDLE, _IDLE_AT_FIRST = 12, 60
"""Or after so many rounds in which it has not, since the space may then be all that matters. Fewer
would miss the many tiny amplitudes among which a gas of many species spreads its correlations."""


@final
class SectorSelection:
    """Selects and solves in one sector. Each round starts from the one before.

    Attributes:
        count: How many states are followed; it may be changed between rounds.
        states: Those of the last round.
        elements: The number of elements in that round's matrix.
    """

    def __init__(self, search: Search, sector: Sector | None, wanted: int, extra: int = 0) -> None:
        model, count = search.model, wanted + extra
        self._wanted, self._following = wanted, False
        self._search, self.model, self.sector, self.count = search, model, sector, count
        self._frame, block = model.symmetries.resolve(sector)
        self.pool = SectorPool(model.sparse(self._frame), block, count, model.ranks)
        self.states: list[State] = []
        self.elements = 0
        self._histories: list[Level[State]] = []
        self._size = self._idle = self._counted = 0
        self._solver: Eigensolver | None = None
        self._mark: FloatArray | None = None

    @property
    def levels(self) -> list[Level[State]]:
        """The states that are followed, each with its history."""
        return self._histories[: min(self.count, len(self.states))]

    def advance(self, space: Space, solver: Eigensolver = ROUGH, trusting: bool = True) -> None:
        """Do the round of this space. If `trusting`, one in the checkpoint is not solved again."""
        self._advance(space, solver, trusting)
        size = len(self.pool.listing)
        complete = size == self.model.symmetries.dimension(self.sector)
        # Rounds that add little say nothing of the error, unless they go on for long.
        patience = _IDLE if self._counted > 1 else _IDLE_AT_FIRST
        grown = size > _GROWTH * self._size
        if counts := grown or complete or self._idle >= patience:
            self._size, self._counted = max(size, self._size), self._counted + 1
        self._idle = 0 if grown else self._idle + bool(self._counted)
        self._histories += [Level()] * (len(self.states) - len(self._histories))
        for n, (level, state) in enumerate(zip(self._histories, self.states, strict=False)):
            self._histories[n] = level.continued(state) if counts else level.revised(state)

    def carry(self, state: State) -> State:
        """Solve again for a state of a larger basis, among those of its states that fit here."""
        assert state.kept is not None
        places, phases = nearest_orbitals(state.frame, self._frame)
        layout, moved, vector = self._frame.layout, state.kept.states.copy(), state.vector
        for s, at in enumerate(columns_of(layout)):
            moved[:, at], factors = relabelled(
                moved[:, at], places[s], phases[s], layout.fermionic[s]
            )
            vector = np.asarray(vector * factors)
        states = moved[inside := (moved >= 0).all(axis=1)]
        # Any further states would pass for an effect of the basis, so they come only as a rescue.
        lost = np.linalg.norm(vector[inside]) < 0.5
        listing = self.pool.listed(np.vstack([states, self.pool.lowest()]) if lost else states)
        vector = listing.restrict(states, vector[inside])
        self.pool.listing, self.pool.vectors = listing, vector[None]
        self.solve(state.kept.space, listing, self._search.solver, like=True)
        return self.states[0]

    def _advance(self, space: Space, solver: Eigensolver, trusting: bool) -> None:
        pool = self.pool
        pool.vectors = pool.vectors[: self.count]
        purpose = f" {space!r} round" + " in the mean field" * (self._frame.origin is not None)
        key = self._search.monitor.key(self.model, self.sector, self.count, purpose)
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
        watch = search.monitor.watch(self.model, self.sector, count, operator, f" {space!r}")
        watch.title += f", {len(listing.states):,} kept"
        old = pool.listing
        before = np.array([listing.restrict(old.states, old.expand(x)) for x in pool.vectors])
        before = before[np.linalg.norm(before, axis=1) > 0] if len(before) else before
        answer = self._answer(
            RootFollowing(operator, watch, solver, before, self._wanted), listing, like
        )
        self.count = len(answer.residuals) if count == self.count else self.count
        self._solver, self.elements, search.used[self.sector] = (
            solver,
            operator.elements,
            answer.solver,
        )
        self._adopt(space, listing, answer.pairs.values, answer.residuals, answer.pairs.vectors.T)
        watch.finish(answer, self.states, f"{space!r} of {self.sector}")
        watch.show(self.states[0])

    def _answer(self, roots: RootFollowing, listing: Listing, like: bool) -> CheckedPairs:
        count = min(self.count, len(listing))
        if like and len(roots.before):
            return roots.alike() or roots.lowest(count)
        if roots.operator.hermitian or not len(roots.before):
            return roots.lowest(count)
        return self._physical(roots, listing, count)

    def _physical(self, roots: RootFollowing, listing: Listing, count: int) -> CheckedPairs:
        """Return the lowest states; once spurious ones lie below them, follow them by overlap."""
        if not self._following:
            seeds = places_in(self.pool.seeds.keys, listing.keys[listing.first]) >= 0
            if answer := roots.physical(count, seeds.astype(float)):
                return answer
        self._following, answer = True, roots.alike()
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

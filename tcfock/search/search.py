"""The lowest eigenstates: of one sector, and among many."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.errors import ConvergenceError
from tcfock.fock.spin_operator import SectorOperator
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.results import State
from tcfock.search.carry import guess_from
from tcfock.search.checking import CheckedPairs, check
from tcfock.search.monitor import Monitor
from tcfock.search.screening import screen
from tcfock.search.walk import SectorWalk
from tcfock.sectors import Momentum, Parity, Sector
from tcfock.solvers.base import Eigenpairs, Eigenproblem, Eigensolver, run_solver

_SPLIT_ABOVE = 2_000_000
"""The dimension from which a sector is split by reflection and exchange. All parts must then be
looked at, so the gain is mostly in memory."""
_SCREEN_ABOVE = 120
_RESUME_NOISE = 1e-7


def base_sector(sector: Sector | None) -> Sector | None:
    """Return the momentum, or else the parity: the sector whose basis is single states."""
    return None if sector is None else sector.part(Momentum) or sector.part(Parity)


def fix_phase(vector: Array) -> Array:
    """Make the first large amplitude positive, in place."""
    sizes = np.abs(vector)
    first = int(np.argmax(sizes > 0.9 * sizes.max()))
    vector *= sizes[first] / vector[first]
    return vector


@final
@attrs.define
class Search:
    """Runs one solver on the sectors of one Hamiltonian.

    Attributes:
        neighbours: States of a similar problem, to start from.
        used: The solver that did the work, for each sector.
        purpose: Tells its entries in the checkpoint from those of another search in the same basis.
    """

    model: Model[Hamiltonian]
    solver: Eigensolver
    monitor: Monitor = attrs.Factory(Monitor)
    neighbours: Sequence[State] = ()
    used: dict[Sector | None, Eigensolver] = attrs.Factory(dict)
    purpose: str = ""

    def lowest(self, sector: Sector | None, count: int, below: float = math.inf) -> list[State]:
        """Return the `count` lowest states of a sector, as far as they lie `below` an energy."""
        walk, symmetries = SectorWalk(self.model, sector), self.model.symmetries
        found: list[State] = []

        def ceiling() -> float:
            """Return the energy that a new state must undercut; a tie is not enough."""
            if len(found) < count:
                return below
            return found[-1].energy - 2 * found[-1].residual - 1e-12 * abs(found[-1].energy)

        def with_states(states: Iterable[State]) -> list[State]:
            return sorted([*found, *states], key=lambda state: state.energy)[:count]

        def parts(coarse: Sector | None) -> list[Sector | None]:
            split = symmetries.dimension(coarse) > _SPLIT_ABOVE
            return symmetries.refinements(coarse, by_spin=False) if split else [coarse]

        # The second sector has less symmetry than the first, and may be the one that does not fit.
        for coarse in itertools.islice(walk.sectors(ceiling), 2):
            for fine in parts(coarse):
                self.model.require_memory(fine, self._vectors(fine, count))
        for coarse in walk.sectors(ceiling):
            wanted = count
            if (mirror := walk.mirror_of(coarse)) is not None:
                wanted = sum(s.sector == mirror and s.energy < ceiling() for s in found)
            for fine in parts(coarse) if wanted else ():
                limit = ceiling()
                try:
                    energy, states = self.solve_in(fine, wanted, limit)
                except ConvergenceError as error:
                    if error.result is not None:
                        best = tuple(with_states(error.result.states))
                        error.result = attrs.evolve(error.result, states=best)
                    raise
                walk.record(coarse, energy)
                found = with_states(state for state in states if state.energy < limit)
        return found

    def solve_in(
        self, sector: Sector | None, count: int, ceiling: float = math.inf
    ) -> tuple[float, list[State]]:
        """Return a sector's lowest energy and states; no states, if all lie above `ceiling`."""
        operator = self.model.operator(
            sector, self._vectors(sector, count), self.solver.distributed
        )
        watch = self.monitor.watch(self.model, sector, count, operator, self.purpose)
        count, noise = min(count, operator.dimension), None

        # Where to start: from the checkpoint, from a neighbouring problem, or from screening.
        guess: Array | None
        if (saved := watch.saved()) is not None:
            guess = saved.vectors.T[operator.ranks.slice_of(operator.dimension)]
            if saved.values is None:
                noise = _RESUME_NOISE
            elif (
                old := check(operator, Eigenpairs(saved.values, guess), count, self.solver)
            ).converged:
                states = self.states_of(sector, operator, old)
                watch.show(states[0])
                return states[0].energy, states
        else:
            frame = self.model.symmetries.resolve(sector)[0]
            guess = guess_from(self.neighbours, frame, base_sector(sector), operator)
            if ceiling < math.inf and operator.dimension > _SCREEN_ABOVE:
                lowest, vector = screen(operator, ceiling)
                if vector is None:
                    watch.passed_over(lowest, ceiling)
                    return lowest, []
                guess = vector if guess is None else guess

        problem = Eigenproblem(operator, count, guess=guess, noise=noise, report=watch.report)
        answer = check(operator, run_solver(self.solver, problem), count, self.solver)
        states = self.states_of(sector, operator, answer)
        watch.finish(answer, states, sector)
        watch.show(states[0])
        return states[0].energy, states

    def _vectors(self, sector: Sector | None, count: int) -> float:
        """Return how many vectors a solve in this sector holds."""
        size = self.model.symmetries.dimension(sector)
        held = self.solver.workspace(size, min(count, size)) + 1
        return held if self.solver.distributed else held * self.model.ranks.size

    def states_of(
        self, sector: Sector | None, operator: SectorOperator, answer: CheckedPairs
    ) -> list[State]:
        """Return a solver's answer in a sector as states, and note who found it."""
        H, frame = self.model.hamiltonian, self.model.symmetries.resolve(sector)[0]
        self.used[sector] = answer.solver
        rows = zip(answer.pairs.values, answer.residuals, answer.pairs.vectors.T, strict=True)
        return [
            State(
                H,
                base_sector(sector),
                complex(value),
                float(norm),
                fix_phase(operator.expand(vector)),
                sector,
                frame,
            )
            for value, norm, vector in rows
        ]

"""The route to the continuum by selected states: growing spaces, in a basis that grows as needed.

The changes from space to space give the error of the space. The same states, solved in two smaller
bases, give that of the basis. States of high orbitals that are not yet selected count in the first
error, and once they are selected, in the second; so the sum holds either way.
"""

from __future__ import annotations

import math
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock.diagonalization.budget import OTHER_PHASES, TUNNELLING, ErrorBudget
from tcfock.diagonalization.one_basis import tunnelling
from tcfock.diagonalization.route import AT_THE_EDGE, Route
from tcfock.errors import ConvergenceError, UnsupportedError
from tcfock.extrapolation import remainder, series, tuning
from tcfock.extrapolation.level import Level
from tcfock.extrapolation.trend import Margin, SpaceTrend
from tcfock.extrapolation.tuning import BASES, COST, SELECTION
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.strings import MOST_MODES
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.problem import Approximation, Halt, Problem
from tcfock.results import State
from tcfock.search.fallback import with_fallback
from tcfock.search.rounds import SectorSelection
from tcfock.search.search import Search
from tcfock.search.selection import Selection, leeway, spaces_up_to
from tcfock.sparse.elements import require_tensors
from tcfock.states.evidence import Evidence
from tcfock.support.fields import same


class _Estimate(NamedTuple):
    """The continuum's energy, and the parts of its error."""

    energy: float
    of_space: float
    of_basis: float
    budget: ErrorBudget


def _overtaking(selection: Selection) -> float:
    """Return how far another level may yet pass the wanted one."""
    wanted, most = selection.wanted, 0.0
    for other in selection.levels:
        if other.samples is not wanted.samples:  # a mirror image has the same
            rest = remainder.beyond_spaces(other.energies)
            change = min(abs(rest.shift) + rest.error, leeway(other))
            most = max(most, change - abs(other.state.energy - wanted.state.energy))
    return most


@final
class SelectedCI(Route):
    """Selected configuration interaction: solves in the problem's space and its `finer` ones."""

    def __init__(self, problem: Problem) -> None:
        assert problem.space is not None
        if problem.space.finer() is None:
            raise UnsupportedError(
                f"{problem.space!r} has no `finer` spaces, so converge cannot take its limit. Use "
                "Selected, or solve."
            )
        super().__init__(problem)
        self._first_spaces = spaces_up_to(problem.space)
        self._selection: Selection | None = None
        self._models: list[Model[Hamiltonian]] = []
        """The models of the last two bases, whose integrals may serve again."""
        self._next_modes = 0
        """The size of the basis to change to; 0 to stay in the present one."""
        self._spaces_to_redo = 0
        """How many spaces the last basis went through. A new one must go through as many."""
        self._smaller: list[State] = []
        """The states from which the basis's error was last found."""
        self._basis_is_ample = False
        """Whether that error was negligible."""
        self._pending: _Estimate | None = None
        """The last estimate, until the next basis has been chosen from it."""
        self._budget, self._last_error = ErrorBudget(), math.inf
        self._steps_without_gain = self._failures = 0

    @staticmethod
    def forecast(
        problem: Problem, last: Approximation[State] | None, error: float, energy: float
    ) -> float:
        """Estimate the work to reach an `error`, as a multiple of that of the last step."""
        if last is None or last.work is None:
            return 0.0
        if last.error == math.inf:
            return COST.selection_first_bar * last.work
        return float(last.work * max(last.error / error, 2) ** COST.selection_exponent)

    def _work(self, selection: Selection) -> float:
        # Each element of a trap is a sum over points, and fermions have many clusters to look at.
        state = selection.wanted.state
        fermions = sum(one.count for one in state.gas.species if one.fermionic)
        elements = selection.work * (1 if state.frame.mask == MOMENTUM else COST.element_in_trap)
        return COST.element * (elements + state.dimension * fermions**3 // 30)

    @property
    def _growth(self) -> tuning.GrowthTuning:
        model = self.search.model
        if model.hamiltonian.correlation_factor is None:
            return tuning.GROWTH_WITHOUT_A_FACTOR
        return tuning.GROWTH_ON_A_RING if model.symmetries.ring else tuning.GROWTH_WITH_A_FACTOR

    def _model(self, modes: int) -> Model[Hamiltonian]:
        H = self.search.model.hamiltonian.with_basis(self.bases.sized(modes))
        known = (model for model in self._models if same(model.hamiltonian, H))
        model = next(known, None) or self.search.model.of(H)
        self._models = [*self._models[-1:], model]
        return model

    def _size(self, modes: float) -> int:
        """Round a size up, by an even step from the first, but not beyond the largest."""
        first, largest = self.bases.first.modes, self.problem.max_modes
        return first + 2 * int(min(math.ceil((modes - first) / 2), (largest - first) / 2))

    def _larger(self, factor: float) -> int:
        modes = self.search.model.basis.modes
        return max(self._size(factor * modes), modes + 2)

    def _start(self) -> Selection:
        problem = self.problem
        self._selection = Selection(self.search, problem.sector, problem.state + 1, continuum=True)
        self._selection.advance(self._first_spaces[0], self.search.solver)
        self._steps_without_gain = 0
        return self._selection

    def _first(self) -> Approximation[State]:
        model, problem, modes = self.search.model, self.problem, self.bases.placement.modes
        tensors = 0 if model.symmetries.ring else len(model.gas.interacting_pairs())
        least = self._size(SELECTION.smaller[0] * modes)
        problem.ranks.each_passes(lambda: require_tensors(tensors, least))
        self.search.model = self._model(modes)
        self.search.model.require_states(problem.sector, problem.state + 1)
        selection = with_fallback(self.search, self._start)
        return self._without_error_bar(selection, self._trouble(selection))

    def _trouble(self, selection: Selection) -> str:
        lower = [level.state for level in selection.levels[: self.problem.state + 1]]
        return self.diagnosis(lower[-1], lower)

    def _without_error_bar(self, selection: Selection, trouble: str = "") -> Approximation[State]:
        state, self._last_error = selection.wanted.state, math.inf
        return self.approximation(
            state, self.without_error_bar(state), {}, self._work(selection), trouble
        )

    def _deepen(self) -> Selection:
        """Go through spaces until the wanted state's has grown, and there are enough for a bar."""
        selection, first = self._selection, self._first_spaces
        if selection is None or selection.model is not self.search.model:
            selection = self._start()
        known = max(len(selection.wanted.samples), SELECTION.steps)
        while (
            len(selection.wanted.samples) <= known or len(selection.spaces) < self._spaces_to_redo
        ):
            done = len(selection.spaces)
            space = first[done] if done < len(first) else selection.spaces[-1].finer()
            if space is None:
                raise Halt(f"{selection.spaces[-1]!r} has no finer space; raise rtol")
            self.problem.check_time()
            selection.advance(space, self.search.solver)
        return selection

    def _prepare_basis(self) -> None:
        """Change to the basis in which the next space is to be solved, or halt."""
        if len(self.estimates) == 1 and not self._failures:
            self.fit_bases()
            least, leap = self.bases.placement.modes, self._growth.leap
            self.problem.check_modes(least + 4)
            self._next_modes = self._size(max(leap**2 / SELECTION.smaller[0] * least, least + 4))
        elif self._pending and self._selection:
            self._choose_next_basis(self._pending, len(self._selection.spaces))
            self._pending = None
        if (
            self._steps_without_gain >= SELECTION.patience
            or self._failures > SELECTION.most_failures
        ):
            raise Halt("larger spaces no longer lower the error; raise rtol, or leave out `space`")
        if self._next_modes:
            self.problem.check_modes(self._next_modes)
            self.search.model, self._next_modes = self._model(self._next_modes), 0

    def __next__(self) -> Approximation[State]:
        if not self.estimates:
            return self._first()
        self._prepare_basis()
        try:
            selection = with_fallback(self.search, self._deepen)
            if not (trouble := self._trouble(selection)):
                return self._with_error_bar(selection)
        except ConvergenceError:
            self._enlarge_after_failure()
            raise
        self._enlarge_after_failure()
        return self._without_error_bar(selection, trouble)

    def _enlarge_after_failure(self) -> None:
        """Go on in a larger basis, after a solve that failed or gave an unphysical state."""
        self._failures, self._spaces_to_redo, self._next_modes = (
            self._failures + 1,
            0,
            self._larger(SELECTION.after_failure),
        )

    def _in_smaller_bases(self, level: Level[State]) -> list[State]:
        """Solve among the states of the previous space again, in two smaller bases.

        That space is far cheaper than the last. Return its three states, the smallest basis first.
        """
        search, found = self.search, [level.states[-2]]
        for n, ratio in enumerate(SELECTION.smaller[::-1]):
            least = self.bases.placement.modes + 2 * (1 - n)
            size = max(self._size(search.model.basis.modes / ratio - 1), least)
            model = self._model(min(size, found[0].basis.modes - 2))
            there = Search(model, search.solver, search.monitor)
            found.insert(0, SectorSelection(there, level.state.symmetry, 1).carry(found[-1]))
        return found

    def _estimate(self, selection: Selection, smaller: list[State], reused: bool) -> _Estimate:
        """Add up the space's and the basis's part. The latter counts twice if it is `reused`."""
        state = selection.wanted.state
        K = np.array([one.basis.resolution() for one in smaller])
        energies = np.array([one.energy for one in smaller])
        space = remainder.beyond_spaces(selection.wanted.energies)
        basis = remainder.beyond_basis(K, energies, self.order)
        plain = state.hamiltonian.correlation_factor is None
        if plain and abs(basis.shift) < space.error + abs(space.shift):
            # Without a factor the same states serve a larger basis worse, which fakes a shift.
            basis = remainder.Remainder(0.0, basis.error + abs(basis.shift))
        of_space = max(space.error + 3 * state.residual, _overtaking(selection))
        of_basis, energy = basis.error * (1 + reused), state.energy + space.shift + basis.shift
        limit = series.Limit(energy, of_space + of_basis, series.weights(K[1:], self.order))
        errors = [self.bases.free.level_errors(one.basis) for one in smaller]
        budget = self._budget.following(self.bases, state, limit, energies.tolist(), errors)
        if (overlap := tunnelling(self.search.model)) is not None:
            # The overlap of product states only hints at how fast the gas tunnels to its image.
            splitting = max(math.sqrt(overlap), 1e-15) * state.frame.free.layout.spacing
            budget = attrs.evolve(budget, others={**budget.others, TUNNELLING: splitting})
        return _Estimate(energy, of_space, of_basis, budget)

    def _with_error_bar(self, selection: Selection) -> Approximation[State]:
        level, state = selection.wanted, selection.wanted.state
        # A basis that was ample for the last space is not compared with smaller ones again.
        reused = self._basis_is_ample and self._smaller[-1] is level.states[-3]
        smaller = self._smaller = self._smaller if reused else self._in_smaller_bases(level)
        found = self.problem.ranks.agree(lambda: self._estimate(selection, smaller, reused))
        errors = {"space": found.of_space, "basis": found.of_basis}
        error = sum(errors.values()) + sum(found.budget.errors.values())
        others = (one.state for one in selection.levels if one is not level)
        rivals = [one for one in others if abs(one.energy - state.energy) < error]
        evidence = Evidence.of(state, rivals)
        mixed = evidence.mixed or bool({TUNNELLING, OTHER_PHASES} & {*found.budget.others})
        evidence = attrs.evolve(
            evidence, mixed=mixed, coarser=level.states[-2], gain=SELECTION.still_to_change
        )
        state, sound = (
            attrs.evolve(state, evidence=evidence),
            error < math.inf and not evidence.mixed,
        )
        trend = SpaceTrend(
            energy=found.energy,
            errors=errors,
            states=level.states[-SELECTION.steps - 1 :] if sound else [state],
            smaller=smaller if sound else (),
            order=self.order,
            spacing=state.frame.layout.spacing,
            steps=len(self.estimates) + 1,
            rivals=evidence.rivals,
            margin=found.budget.margin(state, self.bases.placement.decay) if sound else Margin(),
        )
        self._steps_without_gain = 0 if error < self._last_error else self._steps_without_gain + 1
        self._last_error = error
        self._budget, self._pending = found.budget, found
        return self.approximation(state, trend, found.budget.errors, self._work(selection))

    def _choose_next_basis(self, found: _Estimate, depth: int) -> None:
        """Decide whether the next step needs a larger basis or a wider reach."""
        tolerance, growth, of_space = self.tolerance, self._growth, found.of_space
        self._basis_is_ample = found.of_basis < SELECTION.negligible * max(tolerance, of_space)
        of_basis, tails = found.of_basis + found.budget.of_basis, found.budget.tails
        nearly_done = of_space < growth.finish * tolerance and of_basis < tolerance / 2
        if of_basis > max(growth.share * tolerance, growth.of_space * of_space) and not nearly_done:
            factor = (2 * of_basis / (growth.share * tolerance)) ** (1 / self.order)
            modes = self._larger(float(np.clip(factor, 0.7 * growth.leap, growth.leap)))
            if modes <= self.problem.max_modes or of_basis > 3 * of_space:
                self._next_modes, self._spaces_to_redo = modes, depth
        elif tails > max(BASES.tail_alarm * tolerance, of_space):
            if self.widenings < BASES.most_widenings and self.bases.placement.spans:
                self.widenings += 1
                self.fit_bases(SELECTION.widening[0])
                self._next_modes, self._spaces_to_redo = (
                    min(self._larger(SELECTION.widening[1]), self._size(MOST_MODES)),
                    depth,
                )
            elif tails > max(tolerance, 3 * of_space):
                raise Halt(AT_THE_EDGE, final=True)

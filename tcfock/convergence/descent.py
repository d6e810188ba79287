"""Both limits at once: ever larger spaces, in a basis that grows when it has to.

The changes from space to space give the error of the space. The same states, solved in two smaller
bases, give that of the basis. States of high orbitals that are not yet selected count in the first
error, and once they are, in the second; so the sum holds either way.
"""

from __future__ import annotations

import math
import time
from typing import NamedTuple, cast, final

import attrs
import numpy as np

from tcfock.convergence import drift, series
from tcfock.convergence.course import AT_THE_EDGE, MOST_WIDENINGS, Course, Halt
from tcfock.convergence.observing import Observed
from tcfock.convergence.series import Limit
from tcfock.convergence.unseen import Doubt, Unseen, unseen
from tcfock.errors import ConvergenceError, UnsupportedError
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.strings import MOST_MODES
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.results import State
from tcfock.search.fallback import persevere
from tcfock.search.rounds import Rounds
from tcfock.search.search import Search
from tcfock.search.selection import Level, Selection, chain
from tcfock.sectors import Sector
from tcfock.spaces.base import Space
from tcfock.sparse.elements import require_tensors
from tcfock.states.evidence import Evidence
from tcfock.support.fields import same

_SMALLER = 1.7, 1.3
"""The basis's size over those of the two that it is compared with."""
_PATIENCE = 6
"""Rounds in a row that may fail to lower the error."""
_ELEMENT = 1.5
"""The work to build and use one element of the matrix."""


class _Estimate(NamedTuple):
    """A limit, and the parts of its error."""

    limit: Limit
    of_space: float
    of_basis: float
    unseen: Unseen


def _overtaking(selection: Selection) -> float:
    """Return how far another level may yet pass the wanted one."""
    wanted, most = selection.wanted, 0.0
    for other in selection.levels:
        if other.energies is not wanted.energies:
            rest = drift.beyond_spaces(other.energies)
            change = min(abs(rest.shift) + rest.error, other.leeway)
            most = max(most, change - abs(other.state.energy - wanted.state.energy))
    return most


@final
@attrs.define(eq=False)
class Descent(Course):
    """The course of `converge` within a `Space`.

    Attributes:
        space: The first; the others are `finer`.
        sector: The state's quantum numbers.
        index: Its place among those.
        order: The Hamiltonian's `error_order`.
        entry: The forecast until there is a bar.
    """

    space: Space
    sector: Sector | None
    index: int
    order: float
    entry: float
    _selection: Selection | None = None
    _modes: int = 0
    """The basis to go on in, if not the present one."""
    _depth: int = 0
    """How many spaces the last basis went through."""
    _states: list[State] = attrs.Factory(list)
    _smaller: list[State] = attrs.Factory(list)
    _unseen: Unseen = attrs.Factory(Unseen)
    _onsets: dict[tuple[int, int], float] = attrs.Factory(dict)
    _models: list[Model[Hamiltonian]] = attrs.Factory(list)
    """The last two, whose integrals may serve again."""
    _ample: bool = False
    _idle: int = 0
    _widenings: int = 0

    @property
    def name(self) -> str:
        return f"{super().name} in the space {type(self.space).__name__}"

    def forecast(self, target: float, energy: float) -> float:
        if self._selection is None or self.state is None:
            return self.entry
        # Each element of a trap is a sum over points, and fermions have many clusters to look at.
        fermions = sum(one.count for one in self.state.frame.gas.species if one.fermionic)
        elements = self._selection.work * (1 if self.state.frame.mask == MOMENTUM else 4)
        work = _ELEMENT * (elements + len(self.state.vector) * fermions**3 // 30)
        if self.error == math.inf:
            return max(10 * work, self.entry)
        return float(work * max(self.error / target, 2) ** 1.5)

    @property
    def _leap(self) -> float:
        """The most by which the basis grows at once.

        Plane waves that are not selected cost nothing, and with a factor few of them are.
        """
        model = self.search.model
        return 3.0 if model.symmetries.ring and not model.hamiltonian.hermitian else _SMALLER[0]

    def _model(self, modes: int) -> Model[Hamiltonian]:
        old = self.search.model
        H = old.hamiltonian.with_basis(self.ladder.sized(modes))
        known = [model for model in self._models if same(model.hamiltonian, H)]
        self._models = [*self._models[-1:], known[0] if known else Model(H, None, old.ranks, False)]
        return self._models[-1]

    def _begin(self) -> None:
        if self.space.finer() is None:
            raise UnsupportedError(
                f"{self.space!r} has no `finer` spaces, so converge cannot take its limit. Use "
                "Selected, or solve."
            )
        model, least = self.search.model, self._size(_SMALLER[0] * self.ladder.plan.modes)
        tensors = 0 if model.symmetries.ring else len(model.gas.interacting_pairs())
        model.ranks.each_passes(lambda: require_tensors(tensors, least))
        began, self.search.model = time.monotonic(), self._model(self.ladder.plan.modes)
        self.search.model.require_states(self.sector, self.index + 1)
        state = persevere(self.search, self._start).wanted.state
        self._record(state, Limit(state.energy, math.inf, np.ones(1)), "", began)
        self.observer.at(state)

    def _start(self) -> Selection:
        self._selection = Selection(self.search, self.sector, self.index + 1, continuum=True)
        self._selection.advance(chain(self.space)[0], self.search.solver)
        self._states, self._idle = [self._selection.wanted.state], 0
        return self._selection

    def _deepen(self) -> Selection:
        """Go through spaces until the wanted state's has grown, and there are enough for a bar."""
        selection = self._selection
        if selection is None or self.search.model is not selection.wanted.rounds.model:
            selection = self._start()
        known, first = max(len(selection.wanted.energies), drift.STEPS), chain(self.space)
        while len(selection.wanted.energies) <= known or len(selection.spaces) < self._depth:
            done, before = len(selection.spaces), len(selection.wanted.energies)
            space = first[done] if done < len(first) else selection.spaces[-1].finer()
            if space is None:
                raise Halt(f"{selection.spaces[-1]!r} has no finer space; raise rtol")
            self._check_time()
            selection.advance(space, self.search.solver)
            self._states[len(self._states) - (len(selection.wanted.energies) == before) :] = [
                selection.wanted.state
            ]
        del self._states[: -drift.STEPS - 1]
        return selection

    def _size(self, modes: float) -> int:
        """Round a size up, by an even step from the first, but not beyond the largest."""
        first = self.ladder.first.modes
        return first + 2 * int(
            min(math.ceil((modes - first) / 2), (self.goal.max_modes - first) / 2)
        )

    def _go_on(self) -> None:
        began, search = time.monotonic(), self.search
        if len(self.table) == 1 and not self.troubles:
            self._fit_ladder()
            least = self.ladder.plan.modes
            self._require_modes(least + 4)
            self._modes = self._size(max(self._leap**2 / _SMALLER[0] * least, least + 4))
        if self._idle >= _PATIENCE or self.troubles > _PATIENCE // 2:
            raise Halt("larger spaces no longer lower the error; raise rtol, or leave out `space`")
        if self._modes:
            self._require_modes(self._modes)
            search.model, self._modes = self._model(self._modes), 0
        try:
            selection = persevere(search, self._deepen)
            lower = [level.state for level in selection.levels[: self.index + 1]]
            if not (trouble := self._unphysical(lower[-1], lower)):
                return self._judge(selection, began)
            self._record(lower[-1], Limit(lower[-1].energy, math.inf, np.ones(1)), trouble, began)
        except ConvergenceError as error:
            self.trouble = str(error)
        # Artefacts belong to small bases.
        self.troubles, self._depth = self.troubles + 1, 0
        self._modes = self._larger(1.5)

    def _larger(self, factor: float) -> int:
        modes = self.search.model.basis.modes
        return max(self._size(factor * modes), modes + 2)

    def _in_smaller_bases(self, level: Level) -> list[State]:
        """Solve the last state but one, which is far cheaper, in the two smaller bases."""
        modes, found = self.search.model.basis.modes, [self._states[-2]]
        for n, ratio in enumerate(_SMALLER[::-1]):
            size = max(self._size(modes / ratio - 1), self.ladder.plan.modes + 2 * (1 - n))
            model = self._model(min(size, found[0].hamiltonian.basis.modes - 2))
            rounds = Rounds(
                Search(model, self.search.solver, self.search.monitor), level.state.symmetry, 1
            )
            found.insert(0, rounds.carry(self._states[-2]))
        return found

    def _limit(self, selection: Selection, smaller: list[State], stale: bool) -> _Estimate:
        """Add up the space's and the basis's part; that counts twice if `smaller` is `stale`."""
        level, state = selection.wanted, selection.wanted.state
        K = np.array([one.hamiltonian.basis.resolution() for one in smaller])
        energies = np.array([one.energy for one in smaller])
        space = drift.beyond_spaces(level.energies)
        basis = drift.beyond_basis(K, energies, self.order)
        if state.hamiltonian.hermitian and abs(basis.shift) < space.error + abs(space.shift):
            # Without a factor the same states serve a larger basis worse, which fakes a shift.
            basis = drift.Rest(0.0, basis.error + abs(basis.shift))
        of_space = max(space.error + 3 * state.residual, _overtaking(selection))
        of_basis, value = basis.error * (1 + stale), state.energy + space.shift + basis.shift
        limit = Limit(value, of_space + of_basis, series.weights(K[1:], self.order))
        errors = [self.ladder.survey.level_errors(one.hamiltonian.basis) for one in smaller]
        more = unseen(self.ladder, state, limit, energies.tolist(), errors, self._onsets)
        return _Estimate(limit._replace(error=limit.error + more.total), of_space, of_basis, more)

    def _judge(self, selection: Selection, began: float) -> None:
        """Add a row to the table, and decide whether the basis must grow."""
        level, ranks = selection.wanted, self.search.model.ranks
        # A basis that was ample one round ago is not tried again.
        state, stale = level.state, self._ample and self._smaller[-1] is self._states[-3]
        smaller = self._smaller if stale else self._in_smaller_bases(level)
        limit, of_space, of_basis, self._unseen = ranks.agree(
            lambda: self._limit(selection, smaller, stale)
        )
        self._smaller, self._idle = smaller, (self._idle + 1) * (limit.error >= self.error)
        self._ample = of_basis < max(self.tolerance(), of_space) / 10
        others = [one.state for one in selection.levels if one is not level]
        rivals = [one for one in others if abs(one.energy - state.energy) < limit.error]
        evidence = attrs.evolve(Evidence.of(state, rivals), coarser=self._states[-2], gain=1.5)
        self._record(attrs.evolve(state, evidence=evidence), limit, "", began)
        self._plan(len(selection.spaces), of_space, of_basis + self._unseen.rest)

    def _plan(self, depth: int, of_space: float, of_basis: float) -> None:
        tolerance, wall = self.tolerance(), max(self._unseen[:2])
        # A basis that costs little grows early, since the rounds must then be done again.
        hermitian, cheap = self.search.model.hamiltonian.hermitian, self._leap > _SMALLER[0]
        share, patience = (0.2, 0.05) if cheap else (0.5, 1.0 if hermitian else 0.3)
        late = cheap and of_space < 4 * tolerance and of_basis < tolerance / 2
        if of_basis > max(share * tolerance, patience * of_space) and not late:
            factor = (2 * of_basis / (share * tolerance)) ** (1 / self.order)
            modes = self._larger(float(np.clip(factor, 0.7 * self._leap, self._leap)))
            if modes <= self.goal.max_modes or of_basis > 3 * of_space:
                self._modes, self._depth = modes, depth
        elif wall > max(0.4 * tolerance, of_space):
            if self._widenings == MOST_WIDENINGS or not self.ladder.plan.spans:
                if wall > max(tolerance, 3 * of_space):
                    raise Halt(AT_THE_EDGE, final=True)
                return
            self._widenings += 1
            self._fit_ladder(1.4)
            self._modes, self._depth = min(self._larger(1.2), self._size(MOST_MODES)), depth

    def _observed(self) -> Observed:
        assert self.state is not None
        evidence = self.state.evidence() if self.state.evidence else Evidence()
        sound = self.error < math.inf and not evidence.mixed and self._smaller[-1] in self._states
        doubt = self._unseen.of_state(self.state, self.ladder.plan.decay) if sound else Doubt()
        states = self._states if sound else [self.state]
        return self.observer.drifts(
            states, self._smaller, self.order, cast("tuple[State, ...]", evidence.rivals), doubt
        )

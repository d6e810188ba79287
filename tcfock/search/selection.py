"""The lowest states within a `Space`, among many sectors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import final

import attrs
import numpy as np

from tcfock.errors import InputError, UnsupportedError
from tcfock.extrapolation.level import Level
from tcfock.results import State
from tcfock.search.rounds import ROUGH, SectorSelection
from tcfock.search.search import Search, fix_phase
from tcfock.search.walk import SectorWalk, ground_sector, sector_of_lowest
from tcfock.sectors import Exchange, Momentum, Sector, Spin, exchanges, join
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.sparse.states import keys_of, mirrored
from tcfock.support import checks

_EXTRA, _MOST_EXTRA = 2, 8
"""How many levels are followed above the wanted ones, until they are clearly higher."""
_SEARCHED = 100_000
"""In a whole space up to this size, the ground state's known symmetry is not relied on."""
_MOST_EXCHANGES = 6
"""Each exchange halves the matrix, but doubles the images that are listed for a state."""
_MOST_ROUNDS = 1000


def leeway(level: Level[State]) -> float:
    """Return a generous bound on what further rounds may change in a level's energy."""
    state, energies = level.state, level.energies
    unknown = abs(state.energy - state.frame.free_energy()) * 0.05 ** (len(energies) - 1)
    return float(3 * abs(np.diff(energies[-3:])).max(initial=0) + unknown)


def spaces_up_to(space: Space) -> list[Space]:
    """Return the spaces that lead to one, the coarsest first."""
    spaces = [space]
    while (coarser := spaces[-1].coarser()) is not None:
        checks.instance(coarser, Space, "What coarser() returns", "a Space or None")
        spaces.append(coarser)
        if len(spaces) > _MOST_ROUNDS:
            raise InputError(f"The coarser spaces of {space!r} never end; return None at last.")
    return spaces[::-1]


def _with_further_exchanges(
    ground: Sector | None, alike: Sequence[tuple[int, int]]
) -> Sector | None:
    """Add exchanges of disjoint pairs of species to the sector of a ground state without nodes."""
    for pair in alike:
        named = exchanges(ground) if ground else []
        if len(named) < _MOST_EXCHANGES and not any({*pair} & {*one.species} for one in named):
            ground = join(ground, Exchange(1, species=pair))
    return ground


def _mirror_image(state: State) -> State:
    assert state.kept is not None and isinstance(state.sector, Momentum)
    states, opposite = mirrored(state.frame.layout, state.kept.states)[0], Momentum(-state.sector.n)
    order = np.argsort(keys_of(state.frame.layout, states))
    others = [one for one in (state.symmetry or opposite).parts if not isinstance(one, Momentum)]
    return attrs.evolve(
        state,
        sector=opposite,
        symmetry=join(opposite, *others),
        vector=fix_phase(state.vector[order]),
        kept=state.kept._replace(states=states[order]),
    )


@final
class Selection:
    """Takes all the sectors that may hold the lowest states through the same spaces.

    Args:
        search: Its model must not be `whole`.
        sector: The states' quantum numbers.
        count: How many are wanted.
        continuum: Whether only the continuum's ground state matters, and no artefact of the basis.

    Attributes:
        spaces: The spaces that have been solved so far.
        levels: The levels that are followed, the lowest first; mirror images too.
    """

    def __init__(
        self, search: Search, sector: Sector | None, count: int, continuum: bool = False
    ) -> None:
        if sector is not None and sector.part(Spin):
            raise UnsupportedError(
                f"A space keeps single states, which have no total spin, so it cannot do {sector}. "
                "The lowest state of fermions with spin S is that of the counts N/2 + S and "
                "N/2 − S. Solve those, or use Exchange, or leave `space` out."
            )
        self._search, self.model, self._count, self.sector = search, search.model, count, sector
        self._extra, self._closed, self._continuum = _EXTRA, set[SectorSelection](), continuum
        if count == 1 and (continuum or search.model.symmetries.dimension(None) > _SEARCHED):
            known = sector_of_lowest(search.model, sector)
            self.sector = known and join(*(p for p in known.parts if not isinstance(p, Spin)))
            # One species has no spin, so a ground state without nodes has no close neighbour.
            lone = sum(one.count > 0 for one in search.model.gas.species) == 1
            if known is not None and known == ground_sector(search.model):
                self._extra = 0 if lone else self._extra
                self.sector = _with_further_exchanges(self.sector, search.model.symmetries.alike)
        self._rounds: dict[Sector | None, SectorSelection] = {}
        self.spaces: list[Space] = []
        self.levels: list[Level[State]] = []

    @property
    def work(self) -> int:
        """The number of elements in the last round's matrices."""
        return sum(one.elements for one in self._rounds.values() if one.count)

    @property
    def wanted(self) -> Level[State]:
        """The highest of the wanted levels."""
        return self.levels[self._count - 1]

    def _levels(
        self, sector: Sector | None, mirror: bool, solver: Eigensolver, trusting: bool
    ) -> Iterator[Level[State]]:
        if sector not in self._rounds:
            self._rounds[sector] = SectorSelection(self._search, sector, self._count, self._extra)
            for space in self.spaces[:-1]:
                self._rounds[sector].advance(space)
        rounds = self._rounds[sector]
        if rounds.count:
            rounds.advance(self.spaces[-1], solver, trusting)
        for level in rounds.levels:
            yield level
            if mirror:
                yield Level(tuple(map(_mirror_image, level.states)), level.samples)

    def advance(self, space: Space, solver: Eigensolver = ROUGH, trusting: bool = True) -> None:
        """Do the round of one more space; the arguments are those of `SectorSelection.advance`."""
        model, levels = self._search.model, list[Level[State]]()
        walk = SectorWalk(model, self.sector, self._continuum and model.symmetries.has_flux)
        self.spaces.append(space)

        def ceiling() -> float:
            return levels[self._count - 1].state.energy if len(levels) >= self._count else math.inf

        for coarse in walk.sectors(ceiling):
            if walk.mirror_of(coarse) is None:
                for fine in model.symmetries.refinements(coarse, by_spin=False, listed=True):
                    if own := list(self._levels(fine, walk.has_mirror(coarse), solver, trusting)):
                        walk.record(coarse, own[0].state.energy)
                        levels = sorted([*levels, *own], key=lambda level: level.state.energy)
        if len(levels) < self._count:
            raise InputError(
                f"{self._count} states were asked for, but {space!r} keeps only {len(levels)} in "
                f"{self.sector or 'all sectors'}. Use a larger space, or ask for fewer."
            )
        self.levels = levels
        self._review()

    def _review(self) -> None:
        """Drop the levels that are clearly higher, and follow one more where some may be missed."""
        wanted, margin = self.wanted, leeway(self.wanted)
        highest = wanted.state.energy + margin
        for rounds in self._rounds.values():
            levels = [level for level in rounds.levels if level in self.levels]
            if not levels or len(levels) < rounds.count:  # a larger space may bring more
                continue
            near = [n for n, one in enumerate(levels) if one.state.energy - leeway(one) <= highest]
            if (count := max(near, default=-1) + 1) < rounds.count:
                rounds.count = count
                self._closed.add(rounds)
            elif rounds not in self._closed and self._count < count < self._count + _MOST_EXTRA:
                # If the highest one is coming down far faster than the wanted, so may the next.
                lagging = len(levels[-1].samples) > 2 and leeway(levels[-1]) > 3 * margin
                rounds.count += lagging

    def lowest(self, space: Space) -> list[State]:
        """Go through the spaces that lead to one, and return its lowest states."""
        *coarser, last = spaces_up_to(space)
        for one in coarser:
            self.advance(one)
        self.advance(last, self._search.solver, trusting=False)
        return [level.state for level in self.levels[: self._count]]

"""Ever finer grids, and the limit of the wanted level over them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.grid import Grid
from tcfock.dmrg.relaxation import Aim, Relaxed
from tcfock.dmrg.search import Found, Search
from tcfock.dmrg.state import MatrixProductState
from tcfock.dmrg.window import Window
from tcfock.extrapolation import spacing
from tcfock.extrapolation.spacing import GridLimit
from tcfock.extrapolation.trend import GridTrend, Margin
from tcfock.extrapolation.tuning import GRIDS, SWEEPS
from tcfock.gas import Gas
from tcfock.problem import Approximation, Problem
from tcfock.runtime import deadline


def _three_can_meet(gas: Gas) -> bool:
    """Return whether three particles can be on one site, which gives the series odd powers."""
    couplings = [gas.coupling(*pair) for pair in gas.interacting_pairs()]
    most = sum(min(one.count, 1) if one.fermionic else one.count for one in gas.species)
    return most > 2 and any(map(math.isfinite, couplings))


class _Row(NamedTuple):
    """A level on one grid.

    Attributes:
        noise: The errors of its energy, as in `Relaxed.errors`.
        probes: Those of the one-body levels.
        states: Its state, and for observables that of the rung before; none once it is too old.
    """

    spacing: float
    energy: float
    noise: FloatArray
    probes: FloatArray
    drift: float
    states: tuple[MatrixProductState, ...]


class _Track(NamedTuple):
    """The level at one place among those of a branch, on all grids so far."""

    branch: int
    rows: list[_Row]
    limit: GridLimit

    def above(self, other: _Track) -> tuple[float, float]:
        """Return its gap to another on the last grid, and how far that may yet change."""
        pairs = zip(self.rows[:-3:-1], other.rows[:-3:-1], strict=False)
        gap, *before = (own.energy - its.energy for own, its in pairs)
        change = GRIDS.gap_change * abs(gap - before[0]) if before else math.inf
        return gap, change + 2 * float(self.rows[-1].noise.sum() + other.rows[-1].noise.sum())

    def outreached_by(self, rivals: Sequence[_Track]) -> float:
        """Return how much further the bar reaches of a level that may turn out to be this one."""
        value, error = self.limit.value, self.limit.error
        reach = max((one.limit.error - abs(one.limit.value - value) for one in rivals), default=0)
        return min(reach - error, 10 * error) if reach > error else 0.0

    def may_cross(self, other: _Track) -> bool:
        """Return whether two levels are not known to differ. Their gap errs less than either."""
        (gap, change), apart = self.above(other), abs(self.limit.value - other.limit.value)
        return abs(gap) <= change and apart <= self.limit.error + other.limit.error


@final
class Grids(Iterator[Approximation[MatrixProductState]]):
    """Solves a problem on one grid after another. Several ranks solve as many grids at once."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._window = problem, Window(problem)
        self._goal = math.sqrt(problem.rtol or 1e-6) / 10
        self._begin()

    def _begin(self) -> None:
        problem, window = self._problem, self._window
        self._grid, k, self._even = problem.ranks.agree(
            lambda: (
                window.grid(window.first_spacing),
                window.wave_number,
                not _three_can_meet(problem.gas) and not len(window.features),
            )
        )
        problem.check_modes(self._grid.modes)
        self._search = Search(problem, problem.state + 1, self._grid, k)
        self._branches, self._rows = dict[int, Relaxed](), dict[tuple[int, int], list[_Row]]()
        self._waiting = list[tuple[Grid, dict[int, Relaxed]]]()
        self._scale = k**2 / (2 * max(one.mass for one in problem.gas.species if one.count))
        self._energy = math.inf

    def _aim(self) -> Aim:
        problem = self._problem
        tolerance = max(problem.rtol * abs(self._energy), problem.atol, 1e-12 * self._scale)
        noise = min(GRIDS.noise[self._even] * tolerance, GRIDS.roughest * self._scale)
        if problem.observed:
            limit = GRIDS.observed * self._goal * self._scale / problem.gas.particles
            return Aim(SWEEPS.least, min(noise, limit), min(GRIDS.slow * tolerance, 10 * limit))
        return Aim(SWEEPS.least, noise, GRIDS.slow * tolerance)

    def _solve_more(self) -> None:
        """Solve the next grid on each rank, all from the states of the present one."""
        problem, search, ranks, grids = self._problem, self._search, self._problem.ranks, []
        if not self._branches:
            first = partial(ranks.agree, partial(search.first, self._grid))
            self._branches = dict(enumerate(search.kept(f"starts on {self._grid!r}", first)))
            self._energy = ranks.agree(
                lambda: search.levels(self._branches[0])[problem.state].energy
            )
            grids = [self._grid]
        while len(grids) < ranks.size:
            wanted = (grids[-1] if grids else self._grid).spacing / GRIDS.growth
            grids.append(ranks.agree(partial(self._window.grid, wanted)))
        problem.check_modes(grids[0].modes)
        grids, aim = [grid for grid in grids if grid.modes <= problem.max_modes], self._aim()

        def own() -> list[Relaxed] | Exception:
            try:
                with deadline.until(problem.control.end):
                    return [
                        search.refined(branch, self._grid, grid, aim)
                        for grid in grids[ranks.rank :][:1]
                        for branch in self._branches.values()
                    ]
            except (deadline.OutOfTime, MemoryError) as stop:
                return stop

        gathered = cache(lambda: ranks.collect(own()))

        def result(n: int) -> list[Relaxed]:
            if isinstance(found := gathered()[n], Exception):
                raise found
            return found

        for n, grid in enumerate(grids):
            try:
                name = f"branches {[*self._branches]} on {grid!r} to {aim.noise:.1e}"
                found = search.kept(name, partial(result, n))
            except (deadline.OutOfTime, MemoryError):
                if not n:
                    raise
                break
            self._waiting.append((grid, dict(zip(self._branches, found, strict=True))))

    def _track(self, branch: int, level: Found, probes: FloatArray) -> _Track:
        """Add a level's row, and extrapolate."""
        problem, rows = self._problem, self._rows.setdefault((branch, level.place), [])
        states = tuple(
            self._search.state(level, self._grid, n > 0) for n in range(1 + problem.observed)
        )
        noise, drift = level.mean(level.relaxed.errors), level.relaxed.rungs[-1].drift
        rows.append(_Row(self._grid.spacing, level.energy, noise, probes, drift, states))
        if len(rows) > (kept := GRIDS.most_terms + 1 if problem.observed else 2):
            rows[-kept - 1] = rows[-kept - 1]._replace(states=())
        a, energies, noises, known = (np.array([row[n] for row in rows]) for n in range(4))
        limit = problem.ranks.agree(lambda: spacing.limit(a, energies, noises, known, self._even))
        return _Track(branch, rows, limit)

    def _tails(self, state: MatrixProductState) -> float:
        """Return the work that the gas would do in pushing the ends of the window far out."""
        grid, total = self._grid, 0.0
        for s, one in enumerate(state.gas.species):
            density = grid.spacing * state.density(grid.sites, s)
            for side in (density, density[::-1]) if one.count and not grid.walls else ():
                # The tail is taken to go on falling as it does over its last two factors of ten.
                passed = np.cumsum(side)
                cells = max(np.searchsorted(passed, 100 * passed[1]) - 1, 1) / math.log(100)
                total += side[0] * cells / (one.mass * grid.spacing**2)
        return float(total)

    def _tracks(self) -> list[_Track]:
        """Add the present grid's levels, and return their tracks in the order of the limits."""
        distinct = Search.distinct([*self._branches.values()])
        probes, tracks = self._window.level_errors(self._grid), list[_Track]()
        for number, branch in self._branches.items():
            levels = self._search.levels(branch) if branch in distinct else []
            tracks += [
                self._track(number, one, probes) for one in levels[: self._problem.state + 2]
            ]
        return sorted(tracks, key=lambda one: one.limit.value)

    def _judged(self) -> Approximation[MatrixProductState]:
        problem, work = self._problem, sum(one.work for one in self._branches.values())
        own = (tracks := self._tracks())[problem.state]
        rows = [row for row in own.rows if row.states]
        states = [row.states[0] for row in rows]
        rivals = [one for one in tracks if one is not own and one.may_cross(own)]
        others = tuple(one.rows[-1].states[0] for one in rivals)
        coarser, asked = states[-2] if len(states) > 1 else None, (problem.sector, problem.state)
        state = attrs.evolve(states[-1], asked=asked, rivals=others, coarser=coarser)
        # A branch that lies too high to come down on any finer grid is given up.
        low = {one.branch for one in tracks if (gap := one.above(own))[0] <= gap[1]}
        errors = {"tails": self._tails(state), "nearby levels": own.outreached_by(rivals)}
        low, errors = problem.ranks.agree(lambda: (low, errors))
        self._branches = {n: one for n, one in self._branches.items() if n in low}
        self._energy = own.limit.value
        trend = GridTrend(
            energy=own.limit.value,
            errors=own.limit.errors,
            states=states,
            order=2,
            spacing=self._scale,
            steps=len(own.rows),
            rivals=others,
            margin=Margin(math.inf if state.evidence.mixed else 10 * errors["tails"] / self._scale),
            goal=self._goal if len(own.rows) < GRIDS.most_grids else math.inf,
            earlier=[row.states[-1] for row in rows],
            drifts=[row.drift for row in rows],
            even=self._even,
        )
        text = (
            f"Dmrg on {self._grid.modes} sites, down to a discarded weight of {state.discarded:.0e}"
        )
        return Approximation(state, errors, order=2, work=work, description=text, trend=trend)

    def _escaped(self, state: MatrixProductState) -> float:
        """Count the particles near the ends of a window. A thin gas would hardly press on them."""
        grid, species = self._grid, range(len(state.gas.species))
        outer = grid.sites[abs(grid.sites - grid.centre) > 0.45 * grid.length]
        return float(sum(state.density(outer, s).sum() for s in species) * grid.spacing)

    def __next__(self) -> Approximation[MatrixProductState]:
        while True:
            if not self._waiting:
                self._solve_more()
            self._grid, solved = self._waiting.pop(0)
            self._branches = {n: solved[n] for n in self._branches}
            found = self._judged()
            escaped = self._problem.ranks.agree(partial(self._escaped, found.state))
            cramped = found.errors["tails"] > self._aim().slow or escaped > GRIDS.escaped
            if self._grid.walls or not cramped:
                return found
            self._window.widen(escaped)
            self._begin()

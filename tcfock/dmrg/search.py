"""The lowest levels of a sector, on one grid after another."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.grid import Grid
from tcfock.dmrg.relaxation import Aim, Relaxed, Sweeper, lowered
from tcfock.dmrg.starts import Starts
from tcfock.dmrg.state import MatrixProductState
from tcfock.dmrg.symmetry import Symmetry
from tcfock.errors import InputError, UnsupportedError
from tcfock.extrapolation.tuning import SWEEPS
from tcfock.gas import Gas
from tcfock.hamiltonians.bare import Bare
from tcfock.mps.lattice import Lattice
from tcfock.mps.matrices import MatrixProduct
from tcfock.problem import Problem
from tcfock.sectors import Sector

_SAME = 0.1
"""Two starts have led to one state if the squared overlap exceeds this."""


class Found(NamedTuple):
    """A level: the `relaxed` states that it is a combination of, and its quantum numbers.

    Attributes:
        rank: Its place among those states.
        place: Its place in the sector.
    """

    relaxed: Relaxed
    coefficients: Array
    symmetry: Sector | None
    rank: int
    place: int = 0

    def mean(self, values: FloatArray) -> FloatArray:
        """Return its share of values that belong to those states, along the last axis."""
        return np.asarray(values[..., : len(self.coefficients)] @ np.abs(self.coefficients) ** 2)

    @property
    def energy(self) -> float:
        """Its energy."""
        return float(self.mean(self.relaxed.energies))

    @property
    def error(self) -> float:
        """The error of that."""
        return float(self.mean(self.relaxed.errors).sum())


@final
class Search:
    """Finds so many levels. Each *branch* is what one start has led to, such as one phase.

    Args:
        problem: The gas and the sector.
        count: How many levels.
        grid: The first grid.
        wave_number: The largest that is common in the gas.
    """

    def __init__(self, problem: Problem, count: int, grid: Grid, wave_number: float) -> None:
        self._problem, self._count, self._k = problem, count, wave_number
        self._symmetry = Symmetry(problem.gas, grid, problem.sector)
        self._latest = dict[Grid, Sweeper]()
        self.saves = problem.control.checkpoint is not None and problem.control.checkpoint.active

    def _sweeper(self, grid: Grid) -> Sweeper:
        if grid not in self._latest:
            lattice, bar = Lattice.of(self._symmetry.gas, grid), self._problem.control.progress
            after_sweep = bar.advance if bar else lambda: None
            self._latest = {
                grid: Sweeper(lattice, self._symmetry, self._k * grid.spacing, after_sweep)
            }
        return self._latest[grid]

    def stalled(self, grid: Grid, weight: float) -> float:
        """Return from what error on the sweeps, and not this weight, limit the energy."""
        return 10 * self._sweeper(grid).cost(max(weight, 100 * SWEEPS.least) * grid.modes)

    def levels(self, branch: Relaxed) -> list[Found]:
        """Return the levels of the sector in a branch."""
        found = self._symmetry.levels(branch.states, branch.energies)
        return [Found(branch, *one, place) for place, one in enumerate(found)]

    def _enough(self, starts: Starts, branch: Relaxed) -> Relaxed:
        """Add states until the wanted ones are there, and one more above any excited one."""
        while True:
            levels, targets = self.levels(branch), len(branch.energies)
            whole = branch.states.count < targets  # the grid has no further state
            if len(levels) >= self._count:
                rank = levels[self._count - 1].rank
                if not rank or rank < targets - 1 or whole or targets >= SWEEPS.most_targets:
                    return branch
            elif whole:
                raise InputError(
                    f"{self._count} states were asked for, but {starts.grid!r} has only "
                    f"{len(levels)} such. Use more sites, or ask for fewer."
                )
            if max(targets + 1, self._count) > SWEEPS.most_targets:
                raise UnsupportedError(
                    f"Dmrg finds only the lowest {SWEEPS.most_targets} states, and the one that "
                    "was asked for is not among them. Use Diagonalization."
                )
            more = max(self._count + 1, targets + 1 + targets // 3, 3)
            branch = starts.with_targets(branch, min(more, SWEEPS.most_targets))

    def first(self, grid: Grid) -> list[Relaxed]:
        """Return rough branches, the lowest first: all that a finer grid may yet find lowest."""
        starts = Starts(self._sweeper(grid), grid)
        lowest, *others = starts.search(self._problem.landscape)
        branches = [
            attrs.evolve(self._enough(starts, lowest), work=sum(one.work for one in starts.found))
        ]
        energy = self.levels(branches[0])[self._count - 1].energy
        kinetic = starts.sweeper.lattice.hopping.max() * (self._k * grid.spacing) ** 2
        margin = (
            kinetic * (self._k * grid.spacing) ** 2 / 12 * math.sqrt(self._problem.gas.particles)
        )
        for other in others:
            near = other.energies[0] < energy + margin and len(branches) < SWEEPS.most_branches
            if near and self.is_new(other, branches):
                branches.append(self._enough(starts, other))
        return branches

    @staticmethod
    def is_new(branch: Relaxed, others: Sequence[Relaxed]) -> bool:
        """Return whether a branch has none of the states of the others."""
        return all(
            (np.abs(branch.states.overlaps(one.states)) ** 2).sum() < _SAME for one in others
        )

    @staticmethod
    def distinct(branches: Sequence[Relaxed]) -> list[Relaxed]:
        """Leave out those that have become an earlier one."""
        return [one for n, one in enumerate(branches) if Search.is_new(one, branches[:n])]

    def refined(self, branch: Relaxed, old: Grid, grid: Grid, aim: Aim) -> Relaxed:
        """Relax a branch of the `old` grid on one that is as fine or finer."""
        weight = branch.rungs[-1].weight
        sweeper = self._sweeper(grid)
        targets = len(branch.energies)
        if old == grid:
            first = lowered(weight, aim.weight)
            found = sweeper.relax(branch.states, targets, first, aim, branch.rungs[-1:])
        else:
            first = min(sweeper.first_weight, weight * SWEEPS.restart)
            found = sweeper.relax(
                _carried(branch.states, old, grid, self._problem.gas), targets, first, aim
            )
        if len(self.levels(found)) >= self._count:
            return found
        # A level of another symmetry has come down, and pushed a wanted one out.
        return self.refined(self._enough(Starts(sweeper, grid), found), grid, grid, aim)

    def state(self, level: Found, grid: Grid, earlier: bool = False) -> MatrixProductState:
        """Return a level's state, or that of the rung before."""
        states, coefficients, gas = level.relaxed.states, level.coefficients, self._problem.gas
        own = states.combined(coefficients[None]).signed()
        if earlier:
            coefficients = level.relaxed.earlier.overlaps(own).T
            own = level.relaxed.earlier.combined(coefficients)
        # The last step of a sweep leaves them normalised only to within the discarded weight.
        own = own.combined(np.eye(1) / math.hypot(*map(np.linalg.norm, own.sites[0].values())))
        return MatrixProductState(
            Bare(gas, attrs.evolve(grid, origin=None)),
            level.energy,
            level.error,
            level.symmetry,
            level.relaxed.rungs[-1].weight,
            (self._problem.sector, level.place),
            *self._symmetry.restored(own, grid).packed(len(gas.species)),
        )

    def kept(self, name: str, compute: Callable[[], list[Relaxed]]) -> list[Relaxed]:
        """Return `compute()`, through the checkpoint if there is one."""
        problem, species = self._problem, len(self._problem.gas.species)
        if not self.saves:
            return compute()

        def flat() -> Array:
            arrays = [array for branch in compute() for array in branch.arrays(species)]
            shapes = [size for array in arrays for size in (len(array), array[0].size)]
            return np.concatenate([[len(arrays)], shapes, *map(np.ravel, arrays)])

        numbers = problem.checkpointed(f"{name}, {self._count} in {problem.sector}", flat)
        shapes = numbers[1 : 1 + 2 * int(numbers[0])].astype(int).reshape(-1, 2)
        parts = np.split(numbers[1 + shapes.size :], np.cumsum(shapes.prod(axis=1))[:-1])
        arrays = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        return [Relaxed.of_arrays(*arrays[n : n + 5]) for n in range(0, len(arrays), 5)]


def _carried(states: MatrixProduct, old: Grid, grid: Grid, gas: Gas) -> MatrixProduct:
    """Return states on a finer grid, each of whose sites takes the amplitudes of the nearest."""
    borders = (old.sites - old.spacing / 2 - grid.sites[0]) / grid.spacing
    # Where two would begin at one site, or fall off an end, they make way.
    offsets = np.maximum.accumulate(np.ceil(borders).astype(int) - np.arange(old.modes))
    starts = offsets.clip(0, grid.modes - old.modes) + np.arange(old.modes)
    copies = np.diff(starts, append=starts[-1] + 1)
    finer = states.stretched(copies.tolist(), len(gas.species), grid.spacing / old.spacing)
    return finer.padded(int(starts[0]), grid.modes - 1 - int(starts[-1]))

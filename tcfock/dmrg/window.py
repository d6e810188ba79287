"""The grids for a gas: how far they reach, how fine they are, and where their sites lie."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import final

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from tcfock._types import FloatArray
from tcfock.bases.grid import Grid
from tcfock.diagonalization.free_gas import FreeGas
from tcfock.errors import InputError, UnsupportedError
from tcfock.exact.sampled_potential import Span
from tcfock.extrapolation.tuning import GRIDS
from tcfock.mps.lattice import Lattice
from tcfock.problem import Problem
from tcfock.support import declared

_MOST_FEATURES = 12
"""More steps and kinks than these are those of a table, and no grid could lie on them all."""


@final
class Window:
    """Where a problem's gas can be, by its one-body levels and its mean field.

    Raises:
        InputError: If a potential has no well.
        UnsupportedError: If a species has no potential, or one that leaks.
    """

    def __init__(self, problem: Problem) -> None:
        self._gas, self._basis = gas, basis = problem.gas, problem.hamiltonian.basis
        self._landscape = problem.landscape
        self._excitation = problem.state + (problem.sector is not None)
        self._present = [s for s, one in enumerate(gas.species) if one.count]
        self._free = FreeGas(gas, basis, self._excitation, (), problem.landscape)
        self._widenings = 0
        if not basis.confines:
            self._require_wells()

    def _require_wells(self) -> None:
        remedy = "Give it a potential that rises on both sides, or give `walls`."
        if not self._free.all_confined:
            raise UnsupportedError(f"Dmrg cannot take a species without a potential. {remedy}")
        wells = [*self._free.wells.values()]
        open_ = [w for w in wells if not w.deltas.attraction and w.V.min() >= min(w.V[[0, -1]])]
        if len(open_) == len(wells):
            raise InputError(f"{wells[0].potential!r} does not confine the gas. {remedy}")
        for well in (*open_, *(well for well in wells if well.leaks)):
            raise UnsupportedError(
                f"{well.potential!r} does not confine its particles for good. Give `walls`, or use "
                "Diagonalization, which finds a metastable state."
            )

    def _energies(self, s: int) -> tuple[float, float]:
        """Return the floor of a species' potential, and about its particles' highest energy."""
        gas, free, one = self._gas, self._free, self._gas.species[s]
        repels = any(gas.coupling(*pair) > 0 for pair in gas.interacting_pairs())
        own = (one.count - 1) * one.fermionic + self._excitation
        hard = gas.particles - 1 + self._excitation if repels else own
        if s in free.wells:
            well, levels = free.wells[s], free.levels[s].energies
            floor = min(well.floor, levels[0] - free.levels[s].kinetic[0])
            least, most = (levels[n] if n < len(levels) else well.energy_of(n) for n in (own, hard))
        else:
            unit = (np.pi / np.ptp(self._basis.interval(one.mass))) ** 2 / (2 * one.mass)
            floor, least, most = 0.0, unit * (own + 1) ** 2, unit * (hard + 1) ** 2
        # It is at most that of hard cores, and at most the mean field's chemical potential.
        if self._landscape is not None:
            most = max(min(most, self._landscape.favoured.top(s)), least)
        return float(floor), float(most)

    @cached_property
    def wave_number(self) -> float:
        """About the largest wave number in the gas, apart from the tails of its cusps."""
        gas, squares = self._gas, []
        for s in self._present:
            floor, top = self._energies(s)
            squares.append(2 * gas.species[s].mass * (top - floor))
        binding = [
            -gas.reduced_mass(*pair) * gas.coupling(*pair) for pair in gas.interacting_pairs()
        ]
        if gas.attracts and self._landscape is not None:
            binding.append(self._landscape.favoured.wave_number)
        return math.sqrt(max(squares) + (GRIDS.bound * max(0, 0, *binding)) ** 2)

    @cached_property
    def span(self) -> Span:
        """The walls, or else the ends beyond which no density matters. Empty sites cost nothing."""
        basis, free = self._basis, self._free
        own = basis.interval(self._gas.species[self._present[0]].mass)
        if basis.confines:
            return own
        occupants = [
            one._replace(energy=self._energies(one.species[0])[1])
            if one.well is free.wells[one.species[0]]
            else one
            for one in free.occupants(0.0)
        ]
        spans = [*free.spans(occupants, GRIDS.decay).values()]
        return float(np.min(spans)), float(np.max(spans))

    def widen(self, escaped: float) -> None:
        """Let the grids reach further, since so many particles have come near their ends.

        Raises:
            InputError: If the potential has stopped rising there, or this has been done too often.
        """
        self._widenings += 1
        flat = (
            np.interp(self.span, well.x, well.V).min()
            > 0.99 * min(well.V[[0, -1]]) + 0.01 * well.floor
            for well in self._free.wells.values()
        )
        if self._widenings > GRIDS.most_widenings or (all(flat) and escaped > 100 * GRIDS.escaped):
            raise InputError(
                "The potential does not confine this gas: particles spread to the ends of a window "
                f"of length {np.ptp(self.span):.3g}. Deepen the potential, or give `walls`."
            )
        middle, half = np.mean(self.span), GRIDS.widening * np.ptp(self.span) / 2
        self.span = float(middle - half), float(middle + half)

    @cached_property
    def features(self) -> FloatArray:
        """The positions of the potentials' steps, kinks and δ functions."""
        (start, stop), found = self.span, [np.zeros(0)]
        for well in set(self._free.wells.values()):
            if well.potential.frequency is None:
                found += [well.deltas.places, well.corners(well.table(self.span))]
                found.append(np.asarray(declared.breakpoints(well.potential, well.mass), float))
        x = np.unique(np.concatenate(found))
        x = x[(start + 1e-6 * (stop - start) < x) & (x < stop - 1e-6 * (stop - start))]
        return x[np.diff(x, prepend=-math.inf) > 1e-6 * (stop - start)]

    @property
    def first_spacing(self) -> float:
        """That of the coarsest grid that is worth solving."""
        given = self._basis.spacing if isinstance(self._basis, Grid) else math.inf
        fewest = max(GRIDS.fewest, 2 * self._gas.particles * bool(np.isinf(self._gas.g).any()))
        return float(min(GRIDS.phase / self.wave_number, np.ptp(self.span) / fewest, given))

    def grid(self, spacing: float) -> Grid:
        """Return a grid at least as fine, on which the features lie as on all the others.

        They are on sites if that can be. The rest are put near the middle of a cell, where the
        error depends least on their place.
        """
        (start, stop), walls = self.span, self._basis.confines
        fixed = self.features if len(self.features) <= _MOST_FEATURES else np.zeros(0)
        fixed = np.array([start, *fixed, stop]) if walls else fixed
        if not len(fixed) or np.ptp(fixed) < self.first_spacing / 3:
            fixed = np.array([fixed.mean() if len(fixed) else (start + stop) / 2])
        if length := float(np.ptp(fixed)):
            step, loose = 1, list[float]()
            for place in (fixed - fixed[0]) / length:
                near = Fraction(place).limit_denominator(_MOST_FEATURES)
                if abs(near - place) < 1e-7 and math.lcm(step, near.denominator) <= _MOST_FEATURES:
                    step = math.lcm(step, near.denominator)
                else:
                    loose.append(place)
            least = math.ceil(length / spacing / step - 1e-9)
            cells = step * np.arange(least, math.ceil(GRIDS.for_features * least) + 1)
            spacing = length / cells[((np.outer(cells, loose) % 1 - 0.5) ** 2).sum(axis=1).argmin()]
        if not walls:
            beyond = np.ceil(np.array([fixed[0] - start, stop - fixed[-1]]) / spacing) * spacing
            start, stop = fixed[0] - beyond[0], fixed[-1] + beyond[1]
            if (mirror := self._free.mirror) is not None:
                start, stop = mirror - length / 2 - beyond.max(), mirror + length / 2 + beyond.max()
        sites = round((stop - start) / spacing) - 1
        return Grid(sites, stop - start, centre=(start + stop) / 2, walls=walls)

    def level_errors(self, grid: Grid) -> FloatArray:
        """Return how far the one-body levels that the gas uses are off, times their particles.

        They are known exactly, and so show what the grids miss of a rough or narrow potential.
        """
        found, lattice = [np.zeros(0)], Lattice.of(self._gas, grid)
        for s, well in self._free.wells.items():
            if well.potential.frequency is None:
                exact = self._free.levels[s].energies
                exact = exact[: max(np.sum(exact <= self._energies(s)[1]), 1)]
                own = eigvalsh_tridiagonal(lattice.potentials[:, s], -lattice.hopping[1:-1, s])
                errors = np.resize(own, len(exact)) - exact
                found.append(errors * max(self._gas.species[s].count / len(exact), 0.5))
        return np.concatenate(found)

"""The gas without its interaction, solved exactly and without a basis.

Each species' one-body levels tell where its particles can be, whether a basis resolves the levels
that they may occupy, and how much the energy would shift if the gas were cut off somewhere.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import FloatArray, double
from tcfock.bases.base import Basis
from tcfock.exact.one_body import Levels, levels
from tcfock.exact.sampled_potential import CombinedPotential, SampledPotential, Span
from tcfock.gas import Gas
from tcfock.hartree.landscape import Landscape
from tcfock.hartree.product import Product, rule
from tcfock.interactions.barriers import Scatterers
from tcfock.interactions.base import pairs
from tcfock.orbitals import particle

_MOST_LEVELS = 60
_AT_HOME = 2.0
"""A species is in its own well where its free density has fallen by fewer factors of e."""
_FEW = 4
"""Of so few particles, one may carry all of the interaction's energy."""


class Occupant(NamedTuple):
    """Particles of one species, or clusters of several, in their potential.

    Attributes:
        species: Those that it consists of.
        energy: The highest energy that one of them may have.
        unit: Its level spacing, times the number of particles.
    """

    species: tuple[int, ...]
    well: SampledPotential
    energy: float
    unit: float


def _extent(cloud: Product) -> Span:
    """Return the span that holds all but a thousandth of each species."""
    x, weights = rule(cloud.mesh)
    passed = (np.cumsum(weights * cloud.density(s, x)) for s in cloud.orbitals)
    ends = [np.interp([5e-4, 1 - 5e-4], one / one[-1], x) for one in passed]
    return float(np.min(ends)), float(np.max(ends))


def _unit(found: Levels, top: int) -> float:
    """Return about the trap frequency that a particle feels in this level, even in a flat band."""
    return float(max(4 * found.kinetic[0], (found.energies[top + 2] - found.energies[top]) / 2))


@final
class FreeGas:
    """The one-body levels of each species that has a potential.

    Args:
        gas: The gas.
        basis: Tells whether the gas is between walls, on a ring or on the line, and about where.
        excitation: By how many one-body levels a particle may be excited in the wanted state.
        summed: The species whose δ functions the Hamiltonian turns into their T matrix.
        landscape: The mean field, which tells where the interaction moves the gas on the line.
    """

    def __init__(
        self,
        gas: Gas,
        basis: Basis,
        excitation: int,
        summed: Collection[int],
        landscape: Landscape | None,
    ) -> None:
        self.gas, self.basis, self.excitation = gas, basis, excitation
        self._landscape = None if basis.confines else landscape
        self.wells: dict[int, SampledPotential] = {}
        self._tops = [max(one.count - 1, 0) * one.fermionic for one in gas.species]
        self._count = max(*self._tops, min(gas.particles, _MOST_LEVELS)) + excitation + 3
        for s, one in enumerate(gas.species):
            if one.count and gas.potential_of(s) is not None:
                twin = self.wells.get(particle.first_alike(gas, s))
                self.wells[s] = twin or particle.sampled_potential(gas, basis, s, self._count)
        self._scatterers = {self.wells[s]: Scatterers(gas, s, self.wells[s]) for s in summed}

    @cached_property
    def levels(self) -> dict[int, Levels]:
        """Each species' lowest levels."""
        found = {w: levels(w, self._count, self.basis.periodic) for w in set(self.wells.values())}
        return {s: found[well] for s, well in self.wells.items()}

    @property
    def all_confined(self) -> bool:
        """Whether every species has a potential."""
        return len(self.wells) == sum(one.count > 0 for one in self.gas.species)

    @cached_property
    def mirror(self) -> float | None:
        """The point about which all the potentials are even, if there is one."""
        first, *others = (well.mirror() for well in set(self.wells.values()))
        width = np.ptp(self.basis.interval(self.gas.species[0].mass))
        agree = first is not None and all(
            x is not None and abs(x - first) < 1e-12 * width for x in others
        )
        return first if agree else None

    def _filled(self, s: int) -> slice | list[int]:
        one = self.gas.species[s]
        return slice(one.count) if one.fermionic else [0] * one.count

    def free_energy(self) -> float:
        """Return the ground state's energy without interaction."""
        return float(sum(found.energies[self._filled(s)].sum() for s, found in self.levels.items()))

    @cached_property
    def first_order(self) -> float:
        """The energy of the repulsion in first order, which is an upper bound on what it adds."""
        x = np.unique(
            np.concatenate(
                [
                    np.linspace(one.mesh.edges[0], one.mesh.edges[-1], 500)
                    for one in self.levels.values()
                ]
            )
        )
        densities = {
            s: (np.abs(found.values(x)[:, self._filled(s)]) ** 2).mean(axis=1)
            for s, found in self.levels.items()
        }
        return sum(
            pairs(self.gas, a, b) * g * float(densities[a] * densities[b] @ np.gradient(x))
            if g < math.inf
            else g
            for a, b in self.gas.interacting_pairs()
            if (g := self.gas.coupling(a, b)) > 0
        )

    def _highest_energy(self, s: int, excess: float) -> float:
        """Return a particle's highest energy, if the gas lies `excess` above its free energy."""
        gas, well, energies = self.gas, self.wells[s], self.levels[s].energies
        top, least = energies[self._tops[s]], energies[self._tops[s] + self.excitation]
        most = top + excess
        if len(set(self.wells.values())) == 1 and gas.particles <= _MOST_LEVELS:
            # It has no more than the Fermi energy of a gas of hard cores.
            most = min(most, energies[gas.particles - 1 + self.excitation])
        if self._landscape is not None and gas.particles > _FEW:
            # Nor much more than its chemical potential, and what excites the gas.
            cloud = self._landscape.minima[0].product
            pushed = max(one.top(s) for one in (cloud, self._landscape.favoured)) - top
            excited = max(self.free_energy() + excess - cloud.energy, 0) * bool(self.excitation)
            most = min(most, least + max(pushed, 0) * (1 + _FEW / gas.particles) + excited)
        if most >= min(well.V[[0, -1]]) and not self.basis.confines:
            # In a shallow well that would be unbound, so it gets only the share of its own pairs.
            counts = {pair: pairs(gas, *pair) for pair in gas.interacting_pairs()}
            own = sum(n * pair.count(s) for pair, n in counts.items()) / gas.species[s].count
            most = min(most, top + excess * (own / sum(counts.values()) if counts else 1))
        return float(max(most, least))

    @cached_property
    def _clusters(self) -> list[Occupant]:
        """The bound clusters, which may sit in a well that none of their particles would choose."""
        gas, clusters = self.gas, []
        groups: list[tuple[int, ...]] = [p for p in gas.interacting_pairs() if gas.coupling(*p) < 0]
        whole = tuple(
            s
            for s in sorted({s for pair in groups for s in pair})
            for _ in range(gas.species[s].count)
        )
        for group in {*groups, whole} if groups else ():
            wells = [self.wells[s] for s in group]
            if len(set(wells)) == 1 and wells[0].potential.frequency is not None:
                continue
            total = CombinedPotential(tuple((well.potential, well.mass) for well in wells))
            ends = max(well.ends[0] for well in wells), min(well.ends[1] for well in wells)
            well = SampledPotential.within(total, sum(well.mass for well in wells), ends)
            found = levels(well, self.excitation + 3)
            clusters.append(Occupant(group, well, found.energies[self.excitation], _unit(found, 0)))
        return clusters

    @cached_property
    def _cloud(self) -> Product | None:
        """The mean field of an attracting ground state, if it is certain where that lies."""
        wanted = self._landscape is not None and self.gas.attracts and not self.excitation
        return self._landscape.settled if self._landscape and wanted else None

    @cached_property
    def _dragged(self) -> dict[int, Occupant]:
        """The species that attraction takes out of their own wells, each in its mean field."""
        found = {}
        for s, well in self.wells.items() if (cloud := self._cloud) else ():
            assert cloud is not None
            x, weights = rule(cloud.mesh)
            start, stop = well.span(self.levels[s].energies[self._tops[s]], _AT_HOME)
            parts, own = weights * cloud.density(s, x), cloud.orbitals[s]
            if parts[(start < x) & (x < stop)].sum() < 0.01 * parts.sum():
                V = well.V + cloud.field(self.gas, s, well.x)
                # Its own well is empty even if it is deeper, as the others are not there.
                near = _extent(cloud)
                V = np.where((near[0] < well.x) & (well.x < near[1]), V, V.clip(cloud.top(s)))
                unit = 4 * self.gas.species[s].count * float(own.kinetic.mean())
                found[s] = Occupant((s,), attrs.evolve(well, V=V), cloud.top(s), unit)
        return found

    def occupants(self, excess: float) -> list[Occupant]:
        """List each species, and on the open line the clusters, for a state with this `excess`."""
        counts = [one.count for one in self.gas.species]
        alone = [
            self._dragged.get(s)
            or Occupant(
                (s,),
                well,
                self._highest_energy(s, excess),
                counts[s] * _unit(self.levels[s], self._tops[s]),
            )
            for s, well in self.wells.items()
        ]
        clusters = self._clusters if self.all_confined and not self.basis.confines else []
        if self._dragged and (cloud := self._cloud):  # clusters elsewhere are then of no concern
            start, stop = _extent(cloud)
            clusters = [one for one in clusters if start < one.well.x[one.well.V.argmin()] < stop]
        return alone + clusters

    def level_errors(self, basis: Basis) -> Mapping[int, FloatArray]:
        """Return how much too high each species' levels lie in a basis; inf for those it lacks."""
        errors = {}
        for well, s in {well: s for s, well in self.wells.items()}.items():
            # A basis's own `potential` is bypassed, since this is to measure its orbitals alone.
            matrix = particle.kinetic(self.gas, basis, s)
            matrix = double(matrix + Basis.potential(basis, well.potential, well.mass))
            if well in self._scatterers:
                matrix = double(matrix + self._scatterers[well].correction(basis))
            values = np.append(np.linalg.eigvalsh(matrix), np.full(self._count, np.inf))
            errors[well] = values[: self._count] - self.levels[s].energies
        return {s: errors[well] for s, well in self.wells.items()}

    def usable(self, occupants: list[Occupant]) -> dict[int, int]:
        """Count, for each species, the levels that the state could use."""
        return {
            s: int(np.sum(self.levels[s].energies <= one.energy + 1e-6 * one.unit))
            for s, one in zip(self.wells, occupants, strict=False)
        }

    def spans(self, occupants: list[Occupant], decay: float) -> dict[float, Span]:
        """Return, for each mass, the span beyond which all densities have fallen by exp(−decay)."""
        found: dict[float, list[float]] = {}
        for one in occupants:
            # An unbound particle fits into no span, so it gets that of a barely bound one.
            rim = min(one.well.V[[0, -1]])
            span = one.well.span(min(one.energy, rim - 0.01 * (rim - one.well.floor)), decay)
            for s in one.species:
                found.setdefault(self.gas.species[s].mass, []).extend(span)
        if (centre := self.mirror) is not None:
            halves = {mass: max(abs(x - centre) for x in ends) for mass, ends in found.items()}
            return {mass: (centre - half, centre + half) for mass, half in halves.items()}
        return {mass: (min(ends), max(ends)) for mass, ends in found.items()}

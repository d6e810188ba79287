"""The phases that the mean field finds for a gas, and what they say of its ground state."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, final

import numpy as np

from tcfock.bases.base import Basis
from tcfock.bases.grid import Grid
from tcfock.exact import pair
from tcfock.exact.one_body import MOST_CELLS
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hartree.product import Density, Product
from tcfock.hartree.region import MOST_FERMIONS, MOST_SPECIES, Region, Relaxed
from tcfock.hartree.starts import bound_starts, separated_starts
from tcfock.orbitals.eigenstates import own_kinetic
from tcfock.orbitals.particle import first_alike
from tcfock.runtime.parallel import serial_blas

_log = logging.getLogger("tcfock")
_ROUGH, _FINE = 1e-5, 1e-9
"""The relative precision of the phases, and of those that tie. A bound holds at any precision."""
_FEW = 6
"""Up to so many particles, the separated states lie among the lowest that a solve starts from."""
_CERTAIN = 0.4
"""At least this part of the estimate `Product.correlation` is really gained."""


class Effort(NamedTuple):
    """About the most cells of a mesh, and whether separated states are to be tried in a region."""

    cells: int
    separates: Callable[[Region], bool]


def are_alike(gas: Gas) -> bool:
    """Return whether the species differ only in name. By Lieb and Mattis, they never separate."""
    species = [s for s, one in enumerate(gas.species) if one.count]
    pairs = (both for both in combinations_with_replacement(species, 2) if gas.can_meet(*both))
    couplings = {gas.coupling(*both) for both in pairs}
    return len(couplings) <= 1 and len({first_alike(gas, s) for s in species}) == 1


def _may_hide_a_separation(region: Region) -> bool:
    """Return whether species may separate in a way that a solve would not find by itself."""
    return region.gas.particles > _FEW and not are_alike(region.gas)


THOROUGH = Effort(MOST_CELLS, lambda region: True)
_BESIDE_A_SOLVE = Effort(40, _may_hide_a_separation)
"""Those 480 points outdo any basis."""


def _advantage(rival: Product, own: Product) -> float:
    """Return how far one phase may lie below another, once both have their correlations."""
    more = rival.correlation - own.correlation
    return own.energy - rival.energy + max(more, _CERTAIN * more)


@final
class Landscape:
    """The minima of a gas's mean-field energy. Nothing is computed until it is asked for.

    Args:
        gas: The gas.
        basis: Tells whether the gas is on a ring, between walls or on the line, and about where.
        effort: How hard to search.
    """

    def __init__(self, gas: Gas, basis: Basis, effort: Effort) -> None:
        self.gas, self._basis, self._effort = gas, basis, effort

    @staticmethod
    def of(H: Hamiltonian) -> Landscape | None:
        """Return the landscape of a Hamiltonian's gas, or None if it would tell nothing of H."""
        gas, basis = H.gas, H.basis
        present = [s for s, one in enumerate(gas.species) if one.count]
        masses = {gas.species[s].mass for s in present}
        couplings = [gas.coupling(*both) for both in gas.interacting_pairs()]
        if (
            not H.just_the_gas
            or not couplings
            or math.inf in couplings
            or len(present) > MOST_SPECIES
        ):
            return None
        if any(one.fermionic and one.count > MOST_FERMIONS for one in gas.species):
            return None
        if basis.confines:
            held = len({basis.interval(mass) for mass in masses}) == 1
        else:
            held = all(gas.potential_of(s) is not None for s in present)
        plain = isinstance(basis, Grid) or all(own_kinetic(basis, m) is None for m in masses)
        return Landscape(gas, basis, _BESIDE_A_SOLVE) if held and plain else None

    @cached_property
    def region(self) -> Region:
        """The potentials, and where the gas may go."""
        return Region(self.gas, self._basis, self._effort.cells)

    @cached_property
    @serial_blas()
    def free(self) -> Product:
        """The ground state without interaction, as a trial state of the interacting gas."""
        start = self.region.free()
        return start.functional.product(start.orbitals)

    @cached_property
    @serial_blas()
    def minima(self) -> list[Relaxed]:
        """What each start relaxes to. The first is the free gas."""
        region = self.region
        found = [region.relax(region.start_at(self.free), _ROUGH)]
        spread = found[0].product
        found += [region.relax(start, _ROUGH) for start in bound_starts(region, spread)]
        if self._effort.separates(region):
            found += [region.relax(start, _ROUGH) for start in separated_starts(region, spread)]
        found = self._with_ties_settled(found)
        _log.info("mean field: %s", ", ".join(f"{one.product.energy:.8g}" for one in found))
        return found

    def _with_ties_settled(self, rough: list[Relaxed]) -> list[Relaxed]:
        """Leave out repeats, and relax further those that are too close in energy to be ordered."""
        found = list[Relaxed]()
        for one in rough:
            found += [one] * all(one.product.differs_from(other.product) for other in found)
        energies = np.array([one.product.energy for one in found])
        close = abs(energies[:, None] - energies) < 10 * _ROUGH * found[0].product.scale
        lowest = min(one.product.energy + one.product.correlation for one in found)
        return [
            self.region.relax(self.region.start_at(one.product, held=True), _FINE)
            if ties > 1 and one.product.energy - one.product.correlation <= lowest
            else one
            for one, ties in zip(found, close.sum(axis=1), strict=True)
        ]

    @property
    def phases(self) -> list[Product]:
        """The free state, and then the minima."""
        return [self.free, *(one.product for one in self.minima)]

    @serial_blas()
    def lowest(self, precision: float) -> Relaxed:
        """Return the product state of the lowest energy, to this relative precision."""
        best = min(self.minima, key=lambda one: one.product.energy)
        return self.region.relax(self.region.start_at(best.product), precision)

    @cached_property
    def favoured(self) -> Product:
        """The phase that the true ground state is most likely in."""
        return min(self.phases[::-1], key=lambda one: one.energy - one.correlation)

    @cached_property
    @serial_blas()
    def _exact(self) -> pair.Estimate | None:
        """The energy of just two particles, if they may bind elsewhere than each would sit."""
        gas, phases = self.gas, self.phases
        if gas.particles != 2 or not gas.attracts or self._basis.periodic:
            return None
        if not any(one.is_apart_from(self.free.density) for one in phases):
            return None
        wells = [self.region.wells[s] for s in gas.interacting_pairs()[0]]
        if wells[0].potential.frequency and wells[0] is wells[1]:
            return None
        if any(well.deltas.present for well in wells):
            return None
        g = gas.coupling(*gas.interacting_pairs()[0])
        found = pair.ground_state(wells[0], wells[1], g, self._basis.confines)
        return found if found.error < math.inf else None

    @cached_property
    def ceiling(self) -> float:
        """An upper bound on the ground state's energy in the continuum."""
        best = min(self.phases, key=lambda one: one.energy)
        bound = best.energy + 1e-9 * (abs(best.energy) + best.scale)
        return bound if self._exact is None else min(bound, sum(self._exact))

    def hidden(self, density: Density, energy: float, excited: bool) -> list[tuple[Product, float]]:
        """List the phases elsewhere that may lie below a state, each with how far."""
        phases = self.phases
        lower = [one for one in phases if one.energy - one.correlation < energy]
        if not excited and self._exact is not None:  # the ceiling of a pair is its energy
            return []
        if not any(one.is_apart_from(other.density) for one in lower for other in phases):
            return []
        here = [one for one in phases if not one.is_apart_from(density)]
        found = []
        for one in lower:
            gains = [energy - one.energy + one.correlation, *(_advantage(one, own) for own in here)]
            if one not in here and min(gains) > -10 * _FINE * one.scale:
                found.append((one, max(min(gains), _FINE * one.scale)))
        return found

    @cached_property
    def settled(self) -> Product | None:
        """The `favoured` phase, unless one that lies elsewhere may be as low."""
        own = self.favoured
        contending = (
            one
            for one in self.phases
            if one.energy - one.correlation < self.ceiling
            and _advantage(one, own) > -10 * _ROUGH * own.scale
        )
        return None if any(one.is_apart_from(own.density) for one in contending) else own

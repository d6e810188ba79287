"""The phases that the mean field finds for a gas, and what they say of its ground state."""

from __future__ import annotations

import logging
import math
from functools import cached_property
from typing import final

import numpy as np

from tcfock.bases.base import Basis
from tcfock.exact import pair
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hartree.product import Density, Product
from tcfock.hartree.region import MOST_FERMIONS, Region, Relaxed
from tcfock.hartree.starts import starts
from tcfock.orbitals.eigenstates import own_kinetic
from tcfock.runtime.parallel import serial_blas

_log = logging.getLogger("tcfock")
_ROUGH = 1e-5
"""The relative precision to which the phases are compared. A bound holds at any precision."""
_FEW_CELLS = 40
"""Beside a solve, the mesh stays this small. Its 480 points outdo any basis that is solved in."""
_CERTAIN = 0.4
"""At least this part of the estimate `Product.correlation` is really gained."""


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
        cells: About the most cells that a mesh may have, beyond those for many fermions.
    """

    def __init__(self, gas: Gas, basis: Basis, cells: int) -> None:
        self.gas, self._basis, self._cells = gas, basis, cells

    @staticmethod
    def of(H: Hamiltonian) -> Landscape | None:
        """Return the landscape of a Hamiltonian's gas, or None if it would tell nothing of H."""
        gas, basis = H.gas, H.basis
        present = [s for s, one in enumerate(gas.species) if one.count]
        masses = {gas.species[s].mass for s in present}
        couplings = [gas.coupling(*both) for both in gas.interacting_pairs()]
        if not H.just_the_gas or not couplings or math.inf in couplings:
            return None
        if any(one.fermionic and one.count > MOST_FERMIONS for one in gas.species):
            return None
        if basis.confines:
            held = len({basis.interval(mass) for mass in masses}) == 1
        else:
            held = all(gas.potential_of(s) is not None for s in present)
        plain = all(own_kinetic(basis, mass) is None for mass in masses)
        return Landscape(gas, basis, _FEW_CELLS) if held and plain else None

    @cached_property
    def region(self) -> Region:
        """The potentials, and where the gas may go."""
        return Region(self.gas, self._basis, self._cells)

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
        found += [region.relax(start, _ROUGH) for start in starts(region, found[0].product)]
        _log.info("mean field: %s", ", ".join(f"{one.product.energy:.8g}" for one in found))
        return found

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
        # Of phases that tie, as mirror images do, the first is taken on every machine.
        phases = self.phases
        gains = np.array([one.energy - one.correlation for one in phases])
        relaxed = gains[1:].min() + 10 * _ROUGH * phases[1].scale
        return phases[0 if gains[0] < gains[1:].min() else 1 + int(np.argmax(gains[1:] <= relaxed))]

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

    def hidden(self, density: Density, energy: float) -> list[tuple[Product, float]]:
        """List the phases elsewhere that may lie below a state, each with how far."""
        phases = self.phases
        lower = [one for one in phases if one.energy - one.correlation < energy]
        if self._exact is not None:  # the ceiling of a pair is its energy
            return []
        if not any(one.is_apart_from(other.density) for one in lower for other in phases):
            return []
        here = [one for one in phases if not one.is_apart_from(density)]
        found = []
        for one in lower:
            gains = [energy - one.energy + one.correlation, *(_advantage(one, own) for own in here)]
            if one not in here and min(gains) > 10 * _ROUGH * one.scale:
                found.append((one, min(gains)))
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

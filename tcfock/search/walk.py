"""The sectors in which the lowest states may lie."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import final

import numpy as np

from tcfock._types import IntArray
from tcfock.fock.layout import PARITY
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model import spins
from tcfock.model.bounds import Bound
from tcfock.model.model import Model
from tcfock.orbitals.frame import Frame
from tcfock.sectors import Exchange, Momentum, Parity, Sector, Spin, join

_EXHAUSTIVE_BELOW = 3000
"""A space this small is searched in every sector."""


def ground_sector(model: Model[Hamiltonian], within: Sector | None = None) -> Sector | None:
    """Return the quantum numbers that the continuum's ground state is known to have, if any.

    With the particles of each species in a fixed order, it has no node (Perron and Frobenius). So
    it is never degenerate, and keeps the symmetry that it has without interaction. That takes terms
    that are functions of position; on a ring, also no flux, and an odd number of each kind of
    fermion.

    Its spin is thus the least for fermions (Lieb and Mattis), and the largest for bosons. If
    `within` gives fermions a higher spin, the state is the ground state of the counts that have no
    lower one, and its quantum numbers are returned.
    """
    symmetries, gas = model.symmetries, model.gas
    if not symmetries.in_space or symmetries.has_flux:
        return None
    counts = {s: one.count for s, one in enumerate(gas.species) if one.fermionic}
    spin, swaps = None, [Exchange(1, species=pair) for pair in symmetries.alike]
    if pair := symmetries.spin_pair(within):
        values = spins.allowed(gas, pair)
        spin = Spin(values[0 if pair[0] in counts else -1], species=pair)
        if pair[0] in counts:
            spin = (within.part(Spin) if within else None) or spin
            counts[pair[0]], counts[pair[1]] = (
                round(values[-1] + spin.S),
                round(values[-1] - spin.S),
            )
        swaps = [
            spins.exchange_of(gas, spin) if one.species == pair else one
            for one in swaps
            if spins.compatible(pair, one)
        ]
    if model.basis.periodic and not all(n % 2 for n in counts.values() if n):
        return None
    ring = symmetries.ring is not None
    mirrored = symmetries.mirrored_ring if ring else symmetries.spatial.mask == PARITY
    return join(
        Momentum(0) if ring else None,
        Parity((-1) ** sum(n // 2 for n in counts.values())) if mirrored else None,
        *swaps[:1],
        spin,
    )


def sector_of_lowest(model: Model[Hamiltonian], sector: Sector | None) -> Sector | None:
    """Return the sector of the lowest state in `sector`, as far as `ground_sector` knows it."""
    known = ground_sector(model, sector)
    return known if known and (sector is None or {*sector.parts} <= {*known.parts}) else sector


@final
class SectorWalk:
    """Goes through the momenta or parities that a `sector` leaves open.

    With Galilean invariance it goes outwards from momentum 0. An energy is that of the centre of
    mass, P²/2M, plus an internal one. For N equal masses the internal energy repeats when P grows
    by N steps. For unequal masses P twists the boundary conditions, which moves it by no more than
    Σ (π/L)²/2m. So once half a period has been seen, the walk can stop where the centre of mass
    alone puts a sector out of reach. A flux moves the momentum at which that centre is at rest, and
    the walk starts there; unequal fluxes are one more twist.

    Without that invariance, or if the sectors' `lowest` energies are not going to be recorded, it
    takes every momentum that a lower bound does not rule out. So it does if a flux puts the gas off
    the centre of the basis, where the sectors' errors differ too much.

    If only the `continuum` matters, artefacts of the basis are not looked for, and momenta ±n count
    as mirror images even where an even number of modes tells them apart.
    """

    def __init__(
        self,
        model: Model[Hamiltonian],
        sector: Sector | None,
        continuum: bool = False,
        lowest: bool = True,
    ) -> None:
        self.model, self.sector, self.continuum = model, sector, continuum
        self._internal, self._lowest = math.inf, lowest
        species = list(enumerate(model.gas.species))
        self._rest = sum(one.count * model.gas.flux_of(s) for s, one in species)
        self._centred = all(abs(model.gas.flux_of(s)) <= 0.5 for s, _ in species)

    def _centre_of_mass(self, n: float) -> float:
        mass = sum(one.count * one.mass for one in self.model.gas.species)
        return float((2 * np.pi * n / np.ptp(self.model.basis.interval(1.0))) ** 2 / (2 * mass))

    def _margin(self) -> float:
        present = [one for one in self.model.gas.species if one.count]
        if len({one.mass for one in present}) == 1:
            return 0.0
        length = np.ptp(self.model.basis.interval(1.0))
        return float(sum(one.count * (np.pi / length) ** 2 / (2 * one.mass) for one in present))

    def record(self, sector: Sector | None, energy: float) -> None:
        """Note the lowest energy in a sector, or an estimate of it."""
        momentum = None if sector is None else sector.part(Momentum)
        if momentum is not None:
            self._internal = min(
                self._internal, energy - self._centre_of_mass(momentum.n - self._rest)
            )

    def has_mirror(self, sector: Sector | None) -> bool:
        """Tell whether the walk also meets the mirror image of `sector`, with the same energies."""
        momentum = None if sector is None else sector.part(Momentum)
        return bool(momentum and momentum.n and sector != self.sector and self._mirrored)

    @property
    def _mirrored(self) -> bool:
        symmetries = self.model.symmetries
        return symmetries.mirrored_continuum if self.continuum else symmetries.mirrored_ring

    def mirror_of(self, sector: Sector | None) -> Momentum | None:
        """Return the momentum of the sector's mirror image, if that comes earlier on the walk."""
        momentum = sector.part(Momentum) if sector and self.has_mirror(sector) else None
        return Momentum(-momentum.n) if momentum and momentum.n < 0 else None

    def _outwards(self, momenta: IntArray, ceiling: Callable[[], float]) -> Iterator[int]:
        particles, rest = self.model.gas.particles, self._rest
        most = particles * int(abs(momenta).max())
        for n in sorted(range(-most, most + 1), key=lambda n: (abs(n - rest), -n)):
            # The last term allows for the basis error, which differs from sector to sector.
            floor = self._internal - self._margin() - self._centre_of_mass(1)
            beyond = abs(n - rest) > particles / 2 and (rest != 0 or n > 0)  # ±n go together
            if beyond and floor + self._centre_of_mass(n - rest) > ceiling():
                return
            yield n

    def _by_bound(self, ring: Frame, first: int, ceiling: Callable[[], float]) -> Iterator[int]:
        mirrored = self._mirrored

        def ranked() -> list[tuple[int, float]]:
            bound = Bound(self.model.terms, ring)
            free = np.minimum(bound.free, bound.free[::-1]) if mirrored else bound.free
            labels = sorted(np.flatnonzero(free < math.inf).tolist(), key=lambda k: (free[k], -k))
            return [(first + label, bound.least(label)) for label in labels]

        return (n for n, least in self.model.ranks.agree(ranked) if least <= ceiling())

    def sectors(self, ceiling: Callable[[], float]) -> Iterator[Sector | None]:
        """Yield the sectors that are not empty and may hold a state below `ceiling()`."""
        model, symmetries, sector = self.model, self.model.symmetries, self.sector
        momenta = model.basis.momenta
        if sector is not None and (sector.part(Momentum) or sector.part(Parity)):
            yield sector
        elif (ring := symmetries.ring) is not None and momenta is not None:
            small = not self.continuum and symmetries.dimension(None) < _EXHAUSTIVE_BELOW
            limit = (lambda: math.inf) if small else ceiling
            if symmetries.in_space and self._lowest and (self._centred or self.continuum):
                walked = self._outwards(momenta, limit)
            else:
                walked = self._by_bound(ring, model.gas.particles * int(momenta[0]), limit)
            for one in (join(Momentum(n), sector) for n in walked):
                model.require_states(one, 0)
                if symmetries.dimension(one):
                    yield one
        elif (frame := symmetries.spatial).mask == PARITY:
            free = sum(int(row[frame.lowest(s)].sum()) for s, row in enumerate(frame.labels))
            both = (join(Parity((-1) ** (free + step)), sector) for step in range(2))
            yield from (one for one in both if symmetries.dimension(one))
        else:
            yield sector

"""The symmetries that a Hamiltonian's terms have, and the sectors that they make."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, TypeAlias, TypeVar, final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.bases.base import Basis
from tcfock.errors import UnsupportedError
from tcfock.factors.base import CorrelationFactor
from tcfock.fock import counting, spin
from tcfock.fock.layout import MOMENTUM, PARITY, Exchanges
from tcfock.fock.operator import Block
from tcfock.fock.spin import Multiplet
from tcfock.fock.symmetry import LARGEST
from tcfock.gas import Gas
from tcfock.model import spins
from tcfock.model.terms import Terms
from tcfock.orbitals.eigenstates import momentum_frame, spatial_frame
from tcfock.orbitals.frame import Frame
from tcfock.runtime.parallel import serial_blas
from tcfock.runtime.ranks import Ranks
from tcfock.sectors import Exchange, Momentum, Parity, Sector, Spin, checked, exchanges, join
from tcfock.support.fields import same

_T = TypeVar("_T")
Orbitals: TypeAlias = Callable[[Frame, "Symmetries", CorrelationFactor | None], Frame]
"""Gives the orbitals to use, from the free ones, the gas's own symmetries and the factor."""


@final
class Symmetries:
    """The symmetries of a Hamiltonian. Each is tested on first use, by one rank for all.

    Args:
        gas: The gas.
        basis: Its basis.
        terms: A function that returns the interactions.
        ranks: The MPI ranks that must all get the same answers.
        frame: Orbitals to use again, so that vectors from an earlier solve fit.
        orbitals: What turns the one-body eigenstates into the orbitals to use, if anything.
    """

    def __init__(
        self,
        gas: Gas,
        basis: Basis,
        terms: Callable[[], Terms],
        ranks: Ranks,
        frame: Frame | None = None,
        orbitals: Orbitals | None = None,
    ) -> None:
        self.gas, self.basis = gas, basis
        self._terms, self._ranks, self._given, self._orbitals = terms, ranks, frame, orbitals
        self._dimensions: dict[Sector | None, int] = {}
        self._obstacles: dict[tuple[int, int], str | None] = {}

    @staticmethod
    def of_gas(gas: Gas, basis: Basis) -> Symmetries:
        """Return the symmetries of the gas alone. Further interactions can only break them."""
        return Symmetries(gas, basis, lambda: Terms(gas, basis), Ranks())

    def _agreed(self, decide: Callable[[Terms], _T]) -> _T:
        with serial_blas():
            return self._ranks.agree(lambda: decide(self._terms()))

    def _frame(self, find: Callable[[Terms], Frame | None]) -> Frame | None:
        def numbers(terms: Terms) -> tuple[Any, ...]:
            frame = find(terms)  # its gas may hold functions, which cannot be sent to other ranks
            return () if frame is None else attrs.astuple(frame, recurse=False)[2:]

        return Frame(self.gas, self.basis, *found) if (found := self._agreed(numbers)) else None

    @cached_property
    def ring(self) -> Frame | None:
        """The plane waves, if momentum is conserved."""
        momenta = self.basis.momenta
        if self._given is not None or momenta is None:
            return self._given if self._given and self._given.mask == MOMENTUM else None

        def find(terms: Terms) -> Frame | None:
            # A shift by the golden angle is irrational, so no lattice is invariant under it.
            phases = np.exp(1j * np.pi * (3 - np.sqrt(5)) * momenta)
            if not terms.keep(terms.probe.turned(lambda s, own: own * phases, mirrored=False)):
                return None
            return momentum_frame(self.gas, self.basis, terms.one_body)

        return self._frame(find)

    @cached_property
    def spatial(self) -> Frame:
        """The one-body eigenstates, with their parity if that is conserved."""
        if self._given is not None and self._given.mask != MOMENTUM:
            return self._given
        uniform = self._orbitals is not None and self.ring is not None

        def find(terms: Terms) -> Frame:
            def allows(mirrors: Sequence[Array]) -> bool:
                return terms.keep(terms.probe.turned(lambda s, v: v @ mirrors[s].T, mirrored=True))

            free = spatial_frame(self.gas, self.basis, terms.extras, allows)
            if self._orbitals is None or uniform:
                return free
            own = Symmetries(self.gas, self.basis, self._terms, Ranks(), free)
            return self._orbitals(free, own, terms.factor)

        frame = self._frame(find)
        assert frame is not None
        return frame

    @cached_property
    def _whole(self) -> Frame:
        return self.spatial.without_symmetry()

    @cached_property
    def in_space(self) -> bool:
        """Whether all terms depend on positions alone; on a free ring, Galilean invariance."""
        return self._agreed(lambda terms: terms.in_space)

    @property
    def has_flux(self) -> bool:
        """Whether any species feels a flux, which breaks reflection."""
        return any(self.gas.flux_of(s) for s in range(len(self.gas.species)))

    @cached_property
    def mirrored_ring(self) -> bool:
        """Whether reflection turns the sector of momentum n into that of −n."""
        momenta, ring = self.basis.momenta, self.ring
        if ring is None or momenta is None or momenta[0] != -momenta[-1] or self.has_flux:
            return False
        return np.allclose(ring.energies, ring.energies[:, ::-1], 1e-12, 0) and self._reflects()

    def _reflects(self) -> bool:
        return self._agreed(lambda t: t.keep(t.probe.turned(lambda s, v: v[..., ::-1], True)))

    @cached_property
    def mirrored_continuum(self) -> bool:
        """Whether reflection does so in the continuum, though an even number of modes breaks it."""
        return self.mirrored_ring or (self.in_space and not self.has_flux and self._reflects())

    @cached_property
    def alike(self) -> list[tuple[int, int]]:
        """The pairs of species that can be exchanged."""
        gas = self.gas

        def like(a: int, b: int) -> bool:
            swap = {a: b, b: a}
            return (
                gas.species[a] == gas.species[b]
                and gas.species[a].count > 0
                and same(gas.potential_of(a), gas.potential_of(b))
                and gas.flux_of(a) == gas.flux_of(b)
                and all(
                    gas.coupling(a, c) == gas.coupling(b, swap.get(c, c))
                    for c in range(len(gas.species))
                    if gas.can_meet(a, c)
                )
            )

        pairs = [pair for pair in combinations(range(len(gas.species)), 2) if like(*pair)]
        adapted = self._orbitals is not None or (self._given and self._given.origin is not None)
        if pairs and adapted and self.ring is None:  # a mean field may tell two species apart
            turns = np.asarray(self.spatial.rotations)
            pairs = [(a, b) for a, b in pairs if np.array_equal(turns[a], turns[b])]
        return pairs and self._agreed(
            lambda terms: [p for p in pairs if terms.keep_together(terms.probe.swapped(*p))]
        )

    def spin_obstacle(self, pair: tuple[int, int]) -> str | None:
        """Return why two species have no conserved total spin; None if they have one."""
        if pair not in self._obstacles:
            reason = spins.unlike(self.gas, *pair) or self._agreed(
                lambda terms: spins.broken(terms, *pair)
            )
            self._obstacles[pair] = reason
        return self._obstacles[pair]

    def spin_pair(self, sector: Sector | None = None) -> tuple[int, int] | None:
        """Return two species whose total spin is conserved, and commutes with `sector`."""
        if sector and (given := sector.part(Spin)):
            return given.species
        present = [s for s, one in enumerate(self.gas.species) if one.count]
        for pair in [*self.alike, *combinations(present, 2)]:
            if spins.compatible(pair, sector) and not self.spin_obstacle(pair):
                return pair
        return None

    def multiplet(self, sector: Sector | None) -> Multiplet | None:
        """Return a sector's spin for the many-body code; None if all states have that spin."""
        if sector is None or (given := sector.part(Spin)) is None:
            return None
        spins.require_species(self.gas, given.species)
        if reason := self.spin_obstacle(given.species):
            raise UnsupportedError(f"{given} is not conserved: {reason}")
        spins.require_allowed(self.gas, given, sector)
        mixed = all(self.gas.species[s].count for s in given.species)
        return Multiplet(*given.species, round(2 * given.S)) if mixed else None

    def _exchanges(self, sector: Sector) -> Exchanges:
        named, given = exchanges(sector), sector.part(Spin)
        if self.multiplet(sector) and given and given.species in self.alike:
            named = named or [spins.exchange_of(self.gas, given)]
        for one in named:
            if one.species not in self.alike:
                raise UnsupportedError(
                    f"{one} is not conserved: it needs two species with the same statistics, "
                    "count, mass, potential, flux, couplings and other interactions. Leave it out."
                )
        return tuple((*one.species, one.sign) for one in named)

    def resolve(self, sector: Sector | None) -> tuple[Frame, Block]:
        """Return the orbitals and the `Block` of a sector, or refuse it if it is not conserved."""
        if (sector := checked(sector)) is None:
            return self._whole, Block(0)
        momentum, parity = sector.part(Momentum), sector.part(Parity)
        swaps = self._exchanges(sector)
        if momentum is not None:
            if self.ring is None:
                raise UnsupportedError(
                    f"{momentum} is not conserved: that needs plane waves, no potential, and "
                    "interactions that keep it. Use Parity if all is even, or no sector."
                )
            if parity is not None and (momentum.n or not self.mirrored_ring):
                raise UnsupportedError(
                    f"{sector} is not conserved: momentum and parity go together only at zero "
                    "momentum, with an odd number of modes, no flux, and terms that a mirror "
                    "leaves alone. Keep one of them."
                )
            return self.ring, Block(self.ring.label(sector), parity.sign if parity else 0, swaps)
        if parity is None:
            return self._whole, Block(0, 0, swaps)
        if self.has_flux:
            raise UnsupportedError(
                f"{parity} is not conserved: a mirror reverses the flux. Leave it out."
            )
        if self.spatial.mask != PARITY:
            raise UnsupportedError(
                f"{parity} is not conserved: the potential, the interactions and the basis have no "
                "mirror in common (plane waves have one only in an odd number). Leave it out."
            )
        return self.spatial, Block(self.spatial.label(sector), 0, swaps)

    def dimension(self, sector: Sector | None) -> int:
        """Count the states of a sector, or of the whole space."""
        if (sector := checked(sector)) is None:
            modes, species = self.basis.modes, self.gas.species
            return math.prod(counting.strings(one.count, modes, one.fermionic) for one in species)
        if sector not in self._dimensions:
            frame, block = self.resolve(sector)
            multiplet = self.multiplet(sector)
            self._dimensions[sector] = (
                spin.dimension(frame.layout, block, multiplet)
                if multiplet
                else counting.dimension(frame.layout, *block)
            )
        return self._dimensions[sector]

    def refinements(
        self, sector: Sector | None, by_spin: bool = True, listed: bool = False
    ) -> list[Sector | None]:
        """Split a sector by the reflection, the exchange and the spin that it leaves open.

        A sector too large for tables of orbits is not split, unless only `listed` states are used.
        """
        parts: list[Sector | None] = [sector]
        if self.dimension(sector) >= LARGEST and not listed:
            return parts
        given = {type(part): part for part in sector.parts} if sector else {}
        if given.get(Momentum) == Momentum(0) and Parity not in given and self.mirrored_ring:
            parts = [join(sector, Parity(sign)) for sign in (1, -1)]
        paired = self.spin_pair(sector) if by_spin or Spin in given else None
        swaps = [Exchange(1, species=pair) for pair in self.alike]
        swaps = [one for one in swaps if not paired or spins.compatible(paired, one)]
        if Exchange not in given and swaps:
            both = swaps[0], attrs.evolve(swaps[0], sign=-1)
            parts = [join(part, one) for part in parts for one in both]
        if paired:
            values = [Spin(S, species=paired) for S in spins.allowed(self.gas, paired)]
            parts = [
                join(part, one)
                for part in parts
                for one in values
                if given.get(Spin, one) == one and not spins.contradicts(self.gas, one, part)
            ]
        return [part for part in parts if self.dimension(part)]

"""Quantum numbers of matrix-product states.

The sweeps conserve only the numbers of particles. A spin S is reached by turning particles until
S_z = S, and turning them back afterwards. All else is measured among the lowest few states.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.grid import Grid
from tcfock.errors import UnsupportedError
from tcfock.gas import Gas
from tcfock.model import spins
from tcfock.mps.chain import Chain
from tcfock.mps.lattice import Lattice
from tcfock.mps.matrices import MatrixProduct
from tcfock.sectors import Exchange, Momentum, Parity, Sector, Spin, exchanges, join
from tcfock.support.fields import same

_SHARP = 0.05
"""A state has a quantum number if its mean is that close to the eigenvalue."""
_ASYMMETRY = 3.0
"""A density is symmetric to within so many times the square root of the discarded weight."""
_TURNED = 1e-13
"""The weight that is dropped after a particle has been turned."""


class Labelled(NamedTuple):
    """A combination of the lowest states, with its quantum numbers and its place among them."""

    coefficients: Array
    symmetry: Sector | None
    rank: int


def _with_counts(gas: Gas, pair: tuple[int, int], first: int) -> Gas:
    """Return the gas with so many particles of two like species in the first of them."""
    counts = {pair[0]: first, pair[1]: sum(gas.species[s].count for s in pair) - first}
    species = [
        attrs.evolve(one, count=counts.get(s, one.count)) for s, one in enumerate(gas.species)
    ]
    g = np.array([[gas.coupling(a, b) for b in range(len(species))] for a in range(len(species))])
    g[pair, pair] = g[pair]  # a single boson's coupling to its own kind may have been anything
    return attrs.evolve(gas, species=species, g=g)


def _are_twins(gas: Gas, a: int, b: int) -> bool:
    """Return whether swapping the names of two species leaves the gas as it is."""
    other, pairs = {a: b, b: a}, np.ndindex(len(gas.species), len(gas.species))
    return (
        gas.species[a] == gas.species[b]
        and same(gas.potential_of(a), gas.potential_of(b))
        and all(
            gas.coupling(*pair) == gas.coupling(*(other.get(int(s), int(s)) for s in pair))
            for pair in pairs
            if gas.can_meet(*pair)
        )
    )


@final
class Symmetry:
    """The symmetries of a gas on grids that are like the given one.

    Attributes:
        gas: The gas that the sweeps work on.

    Raises:
        UnsupportedError: If the `sector` is not conserved.
    """

    def __init__(self, gas: Gas, grid: Grid, sector: Sector | None) -> None:
        self._given = gas
        self._asked = list(sector.parts if sector else ())
        V = Lattice.of(gas, grid).potentials
        self._mirror = bool(abs(V - V[::-1]).max() <= 1e-11 * abs(V).max())
        present = [s for s, one in enumerate(gas.species) if one.count]
        like = [pair for pair in combinations(present, 2) if not spins.unlike(gas, *pair)]
        for part in self._asked:
            self._check(part, sector or part)
        spin, self.gas = sector.part(Spin) if sector else None, gas
        if spin is not None and spin.species in like:
            first = round(sum(gas.species[s].count for s in spin.species) / 2 + spin.S)
            self.gas = _with_counts(gas, spin.species, first)
        if spin is not None:  # it implies the exchange of its species, which turning would hide
            self._asked = [
                p for p in self._asked if p is spin or getattr(p, "species", 0) != spin.species
            ]
        self._pairs = list[tuple[int, int]]()
        """Pairs of species that have a spin or can be swapped, none of which share one."""
        named = ([spin.species] if spin else []) + [part.species for part in exchanges(sector)]
        twins = [pair for pair in combinations(present, 2) if _are_twins(self.gas, *pair)]
        for pair in (*named, *like, *twins):
            self._pairs += [pair] * all(not {*pair} & {*other} for other in self._pairs)

    def _check(self, part: Sector, sector: Sector) -> None:
        gas, reason = self._given, None
        if isinstance(part, Momentum):
            reason = "that needs a ring. Use Parity if the potential is even, or no sector."
        elif isinstance(part, Parity) and not self._mirror:
            reason = "the potential is not even about the centre of the grid. Leave it out."
        elif isinstance(part, Spin):
            spins.require_species(gas, part.species)
            if not (reason := spins.unlike(gas, *part.species)):
                spins.require_allowed(gas, part, sector)
        elif isinstance(part, Exchange) and (
            max(part.species) >= len(gas.species) or not _are_twins(gas, *part.species)
        ):
            reason = "it needs two species that differ in nothing but their names. Leave it out."
        if reason:
            raise UnsupportedError(f"{part} is not conserved: {reason}")

    @property
    def _swaps(self) -> list[tuple[int, int]]:
        return [
            (a, b) for a, b in self._pairs if self.gas.species[a].count == self.gas.species[b].count
        ]

    def is_broken(self, occupations: FloatArray, weight: float) -> bool:
        """Return whether a ground state's densities lack a symmetry, as in separated species."""
        changes = [occupations - occupations[::-1]] * self._mirror
        changes += [occupations[:, a] - occupations[:, b] for a, b in self._swaps]
        most = _ASYMMETRY * math.sqrt(weight) * self.gas.particles
        return any(abs(change).sum() > most for change in changes)

    def mended(self, state: MatrixProduct) -> MatrixProduct:
        """Return the sum of a ground state's images. It has no node, so all have the same sign."""
        for pair in self._swaps:
            state = state.plus(state.exchanged(*pair))
        return state.plus(state.mirrored()) if self._mirror else state

    def _operators(
        self, states: MatrixProduct
    ) -> Iterator[tuple[Callable[[], Array], dict[float, Sector]]]:
        """Yield each symmetry's matrix, and its sectors by eigenvalue, the lowest state's first."""
        species, ones = self.gas.species, np.ones(len(states.sites))

        def mirror() -> Array:
            singles = (states.combined(row[None]) for row in np.eye(states.count))
            return np.hstack([states.overlaps(one.mirrored()) for one in singles])

        def raising(a: int, b: int) -> Array:
            raised = states.applied(ones, a, b, species[a].fermionic)
            return raised.overlaps(raised) if species[b].count else np.zeros((states.count,) * 2)

        if self._mirror:
            sign = (-1) ** sum(one.count // 2 for one in species if one.fermionic)
            yield mirror, {1: Parity(sign), -1: Parity(-sign)}
        for pair in self._pairs:
            if spins.unlike(self._given, *pair):
                signs = {float(sign): Exchange(sign, species=pair) for sign in (1, -1)}
                yield partial(states.overlaps, states.exchanged(*pair)), dict(signs)
                continue
            a, b = sorted(pair, key=lambda s: -species[s].count)
            values = spins.allowed(self.gas, pair)
            table: dict[float, Sector] = {
                S * (S + 1) - values[0] * (values[0] + 1): Spin(S, species=pair)
                for S in values[:: 1 if species[a].fermionic else -1]
            }
            yield partial(raising, a, b), table

    def _with_exchanges(self, parts: Sequence[Sector]) -> Sector | None:
        equal = [
            spins.exchange_of(self._given, part)
            for part in parts
            if isinstance(part, Spin)
            and len({self._given.species[s].count for s in part.species}) == 1
        ]
        further = [part for part in parts if isinstance(part, Spin)][1:]  # a sector has one spin
        return join(*(part for part in parts if part not in further), *equal)

    def levels(self, states: MatrixProduct, energies: FloatArray) -> list[Labelled]:
        """Return the levels of the sector among the lowest states, in ascending order.

        In a sector, the list ends before the first state that mixes with one which is missing.
        """
        groups: list[tuple[Array, list[Sector] | None]] = [(np.eye(states.count), [])]
        for compute, table in self._operators(states):
            if states.count == 1:  # by the theorems of Perron and Frobenius, and of Lieb and Mattis
                groups = [(np.eye(1), [*(groups[0][1] or ()), next(iter(table.values()))])]
                continue
            matrix, split = compute(), list[tuple[Array, list[Sector] | None]]()
            for basis, parts in groups:
                values, turn = np.linalg.eigh(basis.conj().T @ matrix @ basis)
                sharp = {part: abs(values - value) < _SHARP for value, part in table.items()}
                for part, own in sharp.items():
                    split.append((basis @ turn[:, own], None if parts is None else [*parts, part]))
                split.append((basis @ turn[:, ~np.any([*sharp.values()], axis=0)], None))
            groups = [group for group in split if group[0].size]
        found = list[tuple[float, Array, list[Sector] | None]]()
        for basis, parts in groups:
            values, turn = np.linalg.eigh((basis.conj().T * energies[: states.count]) @ basis)
            found += [
                (value, basis @ own, parts) for value, own in zip(values, turn.T, strict=True)
            ]
        levels = list[Labelled]()
        for rank, (_, coefficients, parts) in enumerate(sorted(found, key=lambda one: one[0])):
            if parts is None and self._asked:
                break
            known = self._with_exchanges(parts or ())
            if {*self._asked} <= {*(known.parts if known else ())}:
                levels.append(Labelled(coefficients, known, rank))
        return levels

    def restored(self, state: MatrixProduct, grid: Grid) -> MatrixProduct:
        """Return the member of a state's multiplet that has the counts of the given gas."""
        if self.gas is not self._given:
            (a, b), ones = self._pairs[0], np.ones(grid.modes)
            for count in range(self.gas.species[a].count - 1, self._given.species[a].count - 1, -1):
                state = state.applied(ones, b, a, self.gas.species[a].fermionic)
                lattice = Lattice.of(_with_counts(self._given, (a, b), count), grid)
                state = Chain.compressed(lattice, state, _TURNED)
        return state

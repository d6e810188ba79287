"""`MatrixProductState`, the many-body state that `Dmrg` gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import combinations, combinations_with_replacement
from typing import cast, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, IntArray, double
from tcfock.bases.grid import Grid
from tcfock.errors import ObservableWarning
from tcfock.fock.space import FockSpace
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model import spins
from tcfock.mps.correlations import Correlations
from tcfock.mps.matrices import MatrixProduct
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.particle import first_alike
from tcfock.results import Kept
from tcfock.runtime import needs, notices
from tcfock.sectors import Parity, Sector
from tcfock.states.base import ManyBodyState
from tcfock.states.cache import cached
from tcfock.states.diagonalised import diagonalised
from tcfock.states.evidence import Evidence
from tcfock.states.integration import batches
from tcfock.states.on_sites import OnSites

_MOST_LISTED = 500_000
"""Up to so many Fock states, what has no better way is computed from all their amplitudes."""
_VISIBLE = 100.0
"""Particles count as seen on sites that hold so many times the discarded weight."""


@final
@attrs.frozen(eq=False, repr=False)
class MatrixProductState(OnSites, ManyBodyState):
    """A state from `Dmrg`. Its observables are smooth between the sites, and have their cusps.

    If `converge` has chosen that method by itself, `vector`, `frame`, `kept` and `space` are those
    of the same level as `Diagonalization` finds it. That is done on first use, with a warning.

    Attributes:
        hamiltonian: `Bare`, on its `Grid`.
        energy: The energy on that grid, extrapolated to no discarded weight.
        residual: The error of that, stalled sweeps included.
        symmetry: All the quantum numbers that are known of it.
        discarded: The most weight that was dropped at a bond.
        asked: The sector that it was sought in, and its place there.
        matrices: A row for each matrix: its site, its shape, and the particles of each species on
            that site and its right, and on that site alone.
        elements: Their elements, one after another.
        coarser: The same level on the grid before, if there was one.
        rivals: Levels that lie closer to it than their errors.
    """

    hamiltonian: Hamiltonian
    energy: float
    residual: float
    symmetry: Sector | None
    discarded: float
    asked: tuple[Sector | None, int]
    matrices: IntArray
    elements: Array
    coarser: MatrixProductState | None = attrs.field(default=None, kw_only=True)
    rivals: tuple[MatrixProductState, ...] = attrs.field(default=(), kw_only=True)

    def __repr__(self) -> str:
        return (
            f"MatrixProductState(energy={self.energy:.12g}, sector={self.symmetry}, "
            f"sites={self.grid.modes}, bond={self.bond})"
        )

    @property
    def grid(self) -> Grid:
        return cast(Grid, self.basis)

    @property
    def dimension(self) -> int:
        """The length of `elements`."""
        return len(self.elements)

    @property
    def bond(self) -> int:
        """The most states that are kept at a bond."""
        return max(sum(self.product().widths(n).values()) for n in range(self.grid.modes))

    @property
    def evidence(self) -> Evidence:
        coarser = self.coarser
        gain = 1 / ((coarser.grid.spacing / self.grid.spacing) ** 2 - 1) if coarser else 0.0
        own = Evidence.of(self, self.rivals)
        # With hard cores between like particles, all their orders have one energy.
        gas = self.gas
        frozen = any(
            a != b and gas.coupling(a, b) == math.inf and first_alike(gas, a) == first_alike(gas, b)
            for a, b in gas.interacting_pairs()
        )
        return attrs.evolve(own, mixed=own.mixed or frozen, coarser=coarser, gain=gain)

    @property
    def eigenvalue(self) -> complex:
        """The energy."""
        return complex(self.energy)

    @property
    def sector(self) -> Sector | None:
        """Its parity, if it has one."""
        return self.symmetry.part(Parity) if self.symmetry else None

    @property
    def vector(self) -> Array:
        """As for `State`."""
        return diagonalised(self, "vector").vector

    @property
    def frame(self) -> Frame:
        """As for `State`."""
        return diagonalised(self, "frame").frame

    @property
    def kept(self) -> Kept | None:
        """As for `State`."""
        return diagonalised(self, "kept").kept

    def space(self) -> FockSpace:
        """As for `State`."""
        return diagonalised(self, "space").space()

    @cached
    def product(self) -> MatrixProduct:
        """Return the matrices, site by site."""
        return MatrixProduct.unpacked(self.matrices, self.elements)

    @cached
    def _correlations(self) -> Correlations:
        return Correlations(self.product())

    @cached
    def _together(self, *species: int) -> FloatArray:
        return self._correlations().on_sites(*species) / self.grid.spacing ** len(species)

    @cached
    def _pairs(self, a: int, b: int) -> FloatArray:
        return self._correlations().pairs(a, b) / self.grid.spacing**2

    @cached
    def _matrix(self, species: int) -> Array:
        fermionic = self.gas.species[species].fermionic
        return double(self._correlations().one_body(species, fermionic) / self.grid.spacing)

    def _at_sites(self, sites: IntArray) -> Array:
        shape, found = (self.grid.modes, len(self.gas.species)), [np.zeros(0)]
        for part in (sites[batch] for batch in batches(len(sites), math.prod(shape))):
            occupations, first = np.zeros((len(part), *shape), np.int64), 0
            factors = np.full(len(part), self.grid.spacing ** (-self.gas.particles / 2))
            for s, one in enumerate(self.gas.species):
                for n, own in enumerate(part.T[first : first + one.count]):
                    occupations[place := (np.arange(len(part)), own, s)] += 1
                    passed = (part[:, first : first + n] > own[:, None]).sum(axis=1)
                    factors *= (-1.0) ** (passed * one.fermionic) * np.sqrt(
                        occupations[place] / (n + 1)
                    )
                first += one.count
            found.append(np.asarray(factors * self.product().amplitudes(occupations)))
        return np.concatenate(found)

    def _note_reach(self, x: FloatArray, species: int) -> None:
        """Ask for more, if the truncation has left nothing at any of these positions."""
        if needs.watching() and not self.grid.walls and len(x):
            most = self._local(x, species).max() * self.grid.spacing
            needs.note(wider=bool(most < _VISIBLE * self.discarded))

    def density(self, x: FloatArray, species: int) -> FloatArray:
        self._note_reach(x, species)
        return self._local(x, species)

    def triple_density(self, x: FloatArray, a: int, b: int, c: int) -> FloatArray:
        self._note_reach(x, a)
        return self._local(x, a, b, c)

    def expectation(self, f: Callable[[FloatArray], Array], species: int) -> complex:
        numbers = self._together(species) * self.grid.spacing
        parts = self.site_values(f, species) * numbers
        if (
            not self.grid.walls
            and np.abs(parts[numbers > _VISIBLE * self.discarded]).sum()
            <= 0.5 * np.abs(parts).sum()
        ):
            needs.note(wider=True)
        return complex(parts.sum())

    def energy_slope(self, a: int, b: int) -> float:
        return float(self._correlations().on_sites(a, b).sum() / self.grid.spacing / (1 + (a == b)))

    def contact(self, a: int, b: int) -> float:
        if self.gas.coupling(a, b) < math.inf:
            return super().contact(a, b)
        if a != b or len(self.gas.interacting_pairs()) > 1:
            raise self._refusal("contact", "In a mixture of hard cores, use `strong_coupling`")
        # Hard-core bosons have the pair density C r²/4 at small distances.
        return float(4 * self._pairs(a, b).diagonal(1).sum() / self.grid.spacing)

    def _projected_matrix(self, species: int) -> tuple[Frame, Array]:
        zeros = np.zeros((len(self.gas.species), self.grid.modes))
        sites = Frame(self.gas, self.grid, zeros, zeros.astype(np.int64), 0, None)
        return sites, self._matrix(species) * self.grid.spacing

    def overlap(self, other: ManyBodyState) -> complex:
        return self._between(other, "overlap", None)

    def matrix_element(
        self, f: Callable[[FloatArray], Array], other: ManyBodyState, species: int
    ) -> complex:
        return self._between(other, "matrix_element", (f, species))

    def _between(
        self,
        other: ManyBodyState,
        name: str,
        operator: tuple[Callable[[FloatArray], Array], int] | None,
    ) -> complex:
        from tcfock.dmrg.between import on_one_grid  # which solves, and so makes such states

        if (pair := on_one_grid(self, other)) is not None:
            bra, ket = (one.product() for one in pair)
            if operator is not None:
                ket = ket.applied(pair[1].site_values(*operator), operator[1], operator[1], False)
            return complex(bra.overlaps(ket)[0, 0])
        cheap = other.basis == self.grid or self.gas.particles < 3
        if cheap and (listed := self._listed(range(len(self.gas.species)))) is not None:
            sites, weights = listed
            if operator is not None:
                first = sum(one.count for one in self.gas.species[: operator[1]])
                own = sites[:, first : first + self.gas.species[operator[1]].count]
                weights = weights * self.site_values(*operator)[own].sum(axis=1)
            values = other.wave_function(self.grid.sites[sites])
            return complex(self._at_sites(sites).conj() * weights @ values)
        if self.grid.origin is None:
            raise self._refusal(
                name, "Find the other state with method=Dmrg() too, between the same walls"
            )
        stand_in = diagonalised(self, name)
        other = diagonalised(other, name) if isinstance(other, MatrixProductState) else other
        if operator is None:
            return stand_in.overlap(other)
        return stand_in.matrix_element(operator[0], other, operator[1])

    def _listed(self, species: Iterable[int]) -> tuple[IntArray, FloatArray] | None:
        """List these species' Fock states as sites, with the volume of each; None if too many."""
        kinds, modes = [self.gas.species[s] for s in species], self.grid.modes
        sizes = (
            math.comb(modes + (one.count - 1) * (not one.fermionic), one.count) for one in kinds
        )
        if math.prod(sizes) > _MOST_LISTED:
            return None
        sites, volumes = np.zeros((1, 0), np.int64), np.ones(1)
        for one in filter(lambda one: one.count, kinds):
            choose = combinations if one.fermionic else combinations_with_replacement
            own = np.array(list(choose(range(modes), one.count)))
            repeats = np.tril(own[:, :, None] == own[:, None]).sum(axis=2)
            orders = (self.grid.spacing * np.arange(1, one.count + 1) / repeats).prod(axis=1)
            sites = np.hstack([sites.repeat(len(own), axis=0), np.tile(own, (len(sites), 1))])
            volumes = np.outer(volumes, orders).ravel()
        return sites, volumes

    def entanglement_entropy(self, species: frozenset[int]) -> float:
        counts = [one.count for one in self.gas.species]
        groups = [
            [s for s, n in enumerate(counts) if n and (s in species) == own]
            for own in (True, False)
        ]
        if single := [group[0] for group in groups if sum(counts[s] for s in group) == 1]:
            weights = np.linalg.eigvalsh(self._matrix(single[0]) * self.grid.spacing)
        elif (listed := self._listed(groups[0] + groups[1])) is not None:
            owners = np.repeat(groups[0] + groups[1], [counts[s] for s in groups[0] + groups[1]])
            values = self._at_sites(listed[0][:, owners.argsort(kind="stable")]) * listed[1] ** 0.5
            rows = len(np.unique(listed[0][:, : sum(counts[s] for s in groups[0])], axis=0))
            weights = np.linalg.svd(values.reshape(rows, -1), compute_uv=False) ** 2
        else:
            return diagonalised(self, "entanglement_entropy").entanglement_entropy(species)
        return float(-weights[weights > 0] @ np.log(weights[weights > 0]))

    def total_spin(self, a: int, b: int) -> float:
        (b, a) = sorted((a, b), key=lambda s: self.gas.species[s].count)
        values = spins.allowed(self.gas, (a, b))
        raised = self.product().applied(
            np.ones(self.grid.modes), a, b, self.gas.species[a].fermionic
        )
        mean = math.sqrt(raised.overlaps(raised)[0, 0].real + (values[0] + 0.5) ** 2) - 0.5
        if abs((S := min(values, key=lambda value: abs(value - mean))) - mean) < 1e-3:
            return S
        message = (
            "`total_spin` is not sharp: levels of different spin have mixed. Give a `Spin` sector."
        )
        notices.warn(ObservableWarning(message))
        return mean

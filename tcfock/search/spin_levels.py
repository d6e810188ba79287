"""The lowest levels of a mixture near g = ∞, told apart as they are in the continuum.

These levels lie within K/g of each other, and a basis lifts each by about as much as a negative
1/g would. So its eigenstates come in the wrong order, and those of one sector mix. The spin chain
tells how many such levels a sector has. At g = ∞ they all have one energy, so whatever splits them
there is the basis's error. With that taken off, their matrix has the continuum's eigenvectors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import TcfockError
from tcfock.extrapolation.tuning import TRACKING
from tcfock.gas import Species
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.results import State
from tcfock.runtime.ranks import Ranks
from tcfock.search.search import Search, base_sector, fix_phase
from tcfock.search.walk import SectorWalk
from tcfock.sectors import Momentum, Sector, join
from tcfock.states.cache import operator_in, with_couplings
from tcfock.strong.chain import coupling_ratios, strong_coupling
from tcfock.strong.orders import chain_slopes, count_orders

_MOST_ORDERS = 1000
"""A gas with more orderings has too many particles to be diagonalised at strong coupling."""
_NARROW = 0.25
"""The levels form a group of their own while they span less than this part of the gap above."""
_APART = 0.75
"""A basis holds that group apart while it moves none of them by more than this part of the gap."""
_TINY = 1e-7
"""A splitting below this part of the gap is taken in first order, since two solves cannot tell."""


class ChainLevel(NamedTuple):
    """A level of the spin chain: its K, its sector, and its place there from the lowest."""

    slope: float
    sector: Sector | None
    place: int


class Unmixed(NamedTuple):
    """The state of a basis that stands for one level, and its K in E = E(∞) − K/g."""

    state: State
    slope: float


@final
@attrs.frozen(eq=False)
class SpinLevels:
    """The spin chain of a Hamiltonian's gas. The fields are as in `SpinChain`.

    Attributes:
        ratios: g over the coupling of each pair of species.
        within: On a ring the levels are those of zero momentum, and `gap` refers to that sector.
    """

    species: Sequence[Species]
    energy: float
    gap: float
    exchange: FloatArray
    g: float
    ratios: FloatArray
    within: Momentum | None = None
    _slopes: dict[Sector | None, FloatArray] = attrs.field(factory=dict, init=False)

    @staticmethod
    def of(H: Hamiltonian, sector: Sector | None, ranks: Ranks) -> SpinLevels | None:
        """Return the chain if it has a sector's lowest levels, and the basis resolves no cusp."""
        gas, basis, mass = H.gas, H.basis, max(one.mass for one in H.gas.species if one.count)
        pairs = combinations_with_replacement(range(len(gas.species)), 2)
        weakest = min((gas.coupling(*pair) for pair in pairs if gas.can_meet(*pair)), default=0.0)
        if not H.just_the_gas or mass * weakest / 2 <= basis.k_max(mass):
            return None
        if gas.particles > _MOST_ORDERS or not 1 < count_orders(gas.species) <= _MOST_ORDERS:
            return None

        def find() -> SpinLevels | None:
            if basis.periodic:
                return _on_a_ring(H, mass) if base_sector(sector) in (None, Momentum(0)) else None
            try:
                chain = strong_coupling(gas, walls=basis.interval(mass) if basis.confines else None)
            except TcfockError:
                return None
            return SpinLevels(
                gas.species, chain.energy, chain.gap, chain.exchange, *coupling_ratios(gas)
            )

        return ranks.agree(find)

    def slopes(self, sector: Sector | None) -> FloatArray:
        """Return the K of a sector's levels, the lowest level first."""
        if self.within and base_sector(sector) not in (None, self.within):
            return np.zeros(0)
        if (sector := join(self.within, sector)) not in self._slopes:
            self._slopes[sector] = chain_slopes(self.species, self.exchange, self.ratios, sector)
        return self._slopes[sector]

    @property
    def width(self) -> float:
        """How far the lowest level lies below the energy at g = ∞."""
        return float(self.slopes(None)[0] / self.g)

    @property
    def narrow(self) -> bool:
        """Whether the levels form a group of their own, far from all others."""
        return self.width < _NARROW * self.gap

    def can_unmix(self, model: Model[Hamiltonian]) -> bool:
        """Return whether `unmixed` can be used. Wells that hardly tunnel may leave no gap."""
        spacing = (model.symmetries.ring or model.symmetries.spatial).layout.spacing
        fit = model.hamiltonian.allows_infinite_g and model.hamiltonian.hermitian
        return model.ranks.agree(
            lambda: fit and self.narrow and self.gap > TRACKING.close * spacing
        )

    def levels(self, model: Model[Hamiltonian], sector: Sector | None) -> list[ChainLevel]:
        """List the levels of a sector, the lowest first, each with all its quantum numbers."""
        sectors = [
            fine
            for coarse in SectorWalk(model, join(self.within, sector)).sectors(lambda: math.inf)
            for fine in model.symmetries.refinements(coarse)
        ]

        def listed() -> list[ChainLevel]:
            found = [ChainLevel(K, s, n) for s in sectors for n, K in enumerate(self.slopes(s))]
            return sorted(found, key=lambda level: -level.slope)

        return model.ranks.agree(listed)

    def lift(self, state: State, slope: float) -> float:
        """Return how far a state lies above the level with this K.

        The errors of the one-body levels, which all share, are left out where they are at hand.
        """
        energy = self.energy
        if not self.within and state.kept is None:
            s = next(s for s, one in enumerate(self.species) if one.count)
            energy = np.sort(state.frame.free.energies[s])[: state.gas.particles].sum()
        return float(state.energy - energy + slope / self.g)

    def hides_order(self, state: State, sector: Sector | None, place: int = 0) -> bool:
        """Return whether a state at this place in a sector errs by half its levels' span."""
        slopes = self.slopes(sector)
        if not self.narrow or len(slopes) < max(place + 1, 2):
            return False
        return bool(abs(self.lift(state, slopes[place])) >= np.ptp(slopes) / self.g / 2)

    def solve(self, search: Search, sector: Sector | None) -> list[State]:
        """Return as many of a sector's lowest eigenstates as the chain has levels in it."""
        return search.solve_in(sector, len(self.slopes(sector)))[1]

    def are_apart(self, states: Sequence[State]) -> bool:
        """Return whether the lowest states of a sector are the chain's, with none from above."""
        whole = len(states) == len(self.slopes(states[0].symmetry))
        return whole and all(abs(one.energy - self.energy) < _APART * self.gap for one in states)

    def _at(self, H: Hamiltonian, inverse: float) -> Hamiltonian:
        """Return the Hamiltonian at this 1/g, with the same ratios of the couplings."""
        couplings = {
            (a, b): 1 / float(inverse * ratio) if inverse * ratio else math.inf
            for (a, b), ratio in np.ndenumerate(self.ratios)
        }
        return with_couplings(H, couplings)

    def _first_order(self, states: Sequence[State], inverse: float) -> Array:
        """Return the matrix of −dH/d(1/g) among the states of one sector, at their 1/g."""
        first, vectors = states[0], np.array([state.vector for state in states])
        step = _TINY * self.gap / self.slopes(None)[0]
        own, weaker = (
            operator_in(first.frame, H, first.sector).matmat(vectors.T)
            for H in (first.hamiltonian, self._at(first.hamiltonian, inverse + step))
        )
        return np.asarray(vectors.conj() @ (own - weaker) / step)

    def _slope_matrices(
        self, search: Search, states: Sequence[State]
    ) -> tuple[Array, Array] | None:
        """Return the basis's matrix of K among all the states of one sector, and that at g = ∞."""
        if self.width < _TINY * self.gap:
            return (matrix := self._first_order(states, 1 / self.g)), matrix
        model = search.model
        hard = self._at(model.hamiltonian, 0.0)
        frame = attrs.evolve(model.symmetries.ring or model.symmetries.spatial, gas=hard.gas)
        there = Search(Model(hard, frame, model.ranks), search.solver, search.monitor, states)
        there.purpose = " at g = inf"
        if not self.are_apart(limits := self.solve(there, states[0].symmetry)):
            return None
        # The rotation that is closest to the overlaps takes the one group into the other.
        overlaps = [[np.vdot(own.vector, other.vector) for other in limits] for own in states]
        left, _, right = np.linalg.svd(np.array(overlaps))
        turn = left @ right
        error = turn * [state.energy - self.energy for state in limits] @ turn.conj().T
        matrix = self.g * (error - np.diag([state.energy - self.energy for state in states]))
        return matrix, self._first_order(limits, 0.0)

    def unmixed(self, search: Search, states: Sequence[State]) -> list[Unmixed] | None:
        """Combine what `solve` gave into the continuum's levels, the lowest first.

        The energy of each is the mean of the Hamiltonian in it. Return None if the basis is too
        coarse to hold these levels apart from higher ones.
        """
        agree = search.model.ranks.agree
        if not self.are_apart(states) or (both := self._slope_matrices(search, states)) is None:
            return None
        # The chain has K at g = ∞ exactly, so the basis is asked only how it changes from there.
        exact = self.slopes(states[0].symmetry)[::-1]
        (slopes, turn), errors = agree(
            lambda: (np.linalg.eigh(both[0]), np.linalg.eigvalsh(both[1]) - exact)
        )
        vectors, energies = np.array([s.vector for s in states]), [s.energy for s in states]
        found = [
            attrs.evolve(
                states[0],
                eigenvalue=complex(abs(weights) ** 2 @ energies),
                residual=max(state.residual for state in states),
                vector=fix_phase(weights @ vectors),
            )
            for weights in turn.T
        ]
        return list(map(Unmixed, found, (slopes - errors).tolist()))[::-1]


def _on_a_ring(H: Hamiltonian, mass: float) -> SpinLevels | None:
    """Return the chain of a free ring, if no level of another momentum can lie among its own."""
    gas, length = H.gas, float(np.ptp(H.basis.interval(mass)))
    present = [s for s, one in enumerate(gas.species) if one.count]
    if H.basis.momenta is None or any(
        gas.species[s].mass != mass or gas.potential_of(s) is not None or gas.flux_of(s)
        for s in present
    ):
        return None
    N, unit = gas.particles, (2 * np.pi / length) ** 2 / (2 * mass)
    energy, (g, ratios) = unit * N * (N**2 - 1) / 12, coupling_ratios(gas)
    bonds = 2 * N * energy / (mass * length)  # the sum of all N exchange coefficients
    # At zero momentum all bonds are alike, so the others can stand in for the closing one.
    exchange = np.full(N - 1, bonds / (N - 1))
    chain = SpinLevels(gas.species, energy, unit * (N - 1 / N), exchange, g, ratios, Momentum(0))
    # No K exceeds twice that sum, and one step of momentum costs unit/N.
    return chain if 2 * bonds / g < unit / N and len(chain.slopes(None)) > 1 else None

"""The correlation factor exp(τ), applied within the basis."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import TypeAlias, final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.fock.operator import Block, FockOperator, ManyBody
from tcfock.fock.terms import PairTerm
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.jastrow import slopes
from tcfock.interactions.pair_potential import profile_integrals
from tcfock.linalg.exponential import EXPONENTIAL_VECTORS, exponential
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import Piecewise, Profile
from tcfock.runtime import memory
from tcfock.runtime.ranks import Ranks
from tcfock.states.cache import shared
from tcfock.states.marked import Marked

Exponents: TypeAlias = Mapping[tuple[int, int], Profile]


def _exponents(frame: Frame, H: Hamiltonian) -> Exponents:
    factor = H.correlation_factor
    table = {} if factor is None else slopes(attrs.evolve(frame, gas=H.gas), factor)
    integrals = {slope: slope.integral() for slope in set(table.values())}
    return {pair: integrals[slope] for pair, slope in table.items()}


def pair_sum(
    frame: Frame, marked: Marked, added: Exponents, subtracted: Exponents | None = None
) -> tuple[FockOperator, int]:
    """Return Σ h(x_i − x_j) over all pairs among the species of `marked`, and its size in bytes.

    For each pair of species, h is the profile that is `added` less the one that is `subtracted`.
    """
    layout, terms, subtracted = marked.space.layout, [], subtracted or {}
    for pair in {**added, **subtracted}:
        centre, leg = sorted(pair, key=lambda s: -layout.counts[s])
        a, b = marked.origins[centre], marked.origins[leg]
        signed = ((1, added.get(pair)), (-1, subtracted.get(pair)))
        parts = [(sign / (1 + (centre == leg)), h) for sign, h in signed if h is not None]
        terms.append(PairTerm(centre, (leg,), *profile_integrals(frame, a, b, parts)))
    system = ManyBody(attrs.evolve(layout, energies=0 * layout.energies), terms, hermitian=True)
    block, ranks = Block(marked.space.label), Ranks()
    what = f"The correlation factor among {marked.space.dimension:,} states"
    memory.require(system.memory(block, EXPONENTIAL_VECTORS + 4, ranks), what)
    return FockOperator(system, block, ranks), system.memory(block, 0, ranks)


@final
@attrs.frozen(eq=False)
class JastrowFactor:
    """exp(τ) of a Hamiltonian, where τ is the sum of u(x_i − x_j) over all pairs of particles.

    Attributes:
        exponents: u, with u(0) = 0, for each ordered pair of species that has one. Without any,
            the factor is 1.
    """

    frame: Frame
    hamiltonian: Hamiltonian
    exponents: Exponents

    @staticmethod
    def of(frame: Frame, H: Hamiltonian) -> JastrowFactor:
        """Return the factor of a Hamiltonian, for vectors in these orbitals."""
        return JastrowFactor(frame, H, shared(frame, H, "u", lambda: (_exponents(frame, H), 0)))

    def squared(self, a: int, b: int) -> Profile | None:
        """Return exp(2u) of a pair of species over its largest value, or None if it has no u."""
        if (u := self.exponents.get((a, b))) is None:
            return None
        table, peak = u.table, u.table(u.table.edges).max()
        name = "The factor exp(2u)"
        fit = Piecewise.fit(lambda r: np.exp(2 * (table(r) - peak)), table.edges, name)
        return Profile(fit, False, u.period)

    def apply(
        self, marked: Marked, power: float = 1.0, *, spectators_only: bool = False
    ) -> tuple[Marked, float]:
        """Apply exp(power · PτP), where P projects on the basis; return direction and log norm.

        The pairs among the marked particles are left out of τ, and with `spectators_only` so is
        every pair that holds one. The caller supplies those exactly, cusps included.
        """
        counts, origins = marked.space.layout.counts, marked.origins
        first_marked = len(counts) - marked.marks
        table = {
            (a, b): self.exponents[origins[a], origins[b]]
            for a, b in combinations_with_replacement(range(len(counts)), 2)
            if (origins[a], origins[b]) in self.exponents
            and min(counts[a], counts[b]) > (a == b)
            and (b if spectators_only else a) < first_marked
        }
        if table:
            frame, key = self.frame, ("factor", counts, origins, marked.space.label, tuple(table))
            operator = shared(frame, self.hamiltonian, key, lambda: pair_sum(frame, marked, table))
            vector, log_norm = exponential(operator, marked.vector, power)
        else:
            norm = np.linalg.norm(marked.vector)
            vector, log_norm = np.asarray(marked.vector / norm), float(np.log(norm))
        return attrs.evolve(marked, vector=vector), log_norm

    def replaced(self, H: Hamiltonian, left: Array, right: Marked) -> tuple[Array, Array]:
        """Return the left and right vector of the same Ψ, with the factor of H in place of this.

        H differs from this factor's Hamiltonian only in its couplings. The two vectors keep their
        overlap.
        """
        own, other = (
            {(a, b): u for (a, b), u in table.items() if a <= b}
            for table in (self.exponents, _exponents(self.frame, H))
        )
        for pair in own.keys() & other.keys():
            if self.hamiltonian.gas.coupling(*pair) == H.gas.coupling(*pair):
                del own[pair], other[pair]
        if not own and not other:
            return left, right.vector
        operator = pair_sum(self.frame, right, own, other)[0]
        new_right, log_right = exponential(operator, right.vector, 1.0)
        new_left, log_left = exponential(operator, left, -1.0)
        return np.asarray(new_left * np.exp(log_right + log_left)), new_right

"""The correlation factor exp(τ), applied within the basis."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import TypeAlias

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.fock.operator import Block, FockOperator, ManyBody
from tcfock.fock.terms import (
    PairTerm,
)
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.jastrow import slopes
from tcfock.interactions.pair_potential import profile_integrals
from tcfock.observables._arguments import per_state
from tcfock.observables._marked import Marked
from tcfock.observables._shared import shared
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import Profile
from tcfock.results import State
from tcfock.runtime import memory
from tcfock.runtime.ranks import Ranks

Exponents: TypeAlias = Mapping[tuple[int, int], Profile]

_LANCZOS = 24
"""The most Lanczos vectors. An exponential that needs more is taken in several steps."""


def exponents_of(frame: Frame, H: Hamiltonian) -> Exponents:
    """Return u, with u(0) = 0, for each ordered pair of species that has one."""
    factor = H.correlation_factor
    table = {} if factor is None else slopes(attrs.evolve(frame, gas=H.gas), factor)
    integrals = {slope: slope.integral() for slope in set(table.values())}
    return {pair: integrals[slope] for pair, slope in table.items()}


@per_state
def exponents(state: State) -> Exponents:
    """Return those of a state's own Hamiltonian."""
    frame, H = state.frame, state.hamiltonian
    return shared(frame, H, "exponents", lambda: (exponents_of(frame, H), 0))


def _pair_system(frame: Frame, marked: Marked, table: Exponents, less: Exponents) -> ManyBody:
    layout, terms = marked.space.layout, []
    for pair in {**table, **less}:
        centre, leg = sorted(pair, key=lambda s: -layout.counts[s])
        a, b = marked.origins[centre], marked.origins[leg]
        signed = ((1, table.get(pair)), (-1, less.get(pair)))
        parts = [(sign / (1 + (centre == leg)), h) for sign, h in signed if h is not None]
        terms.append(PairTerm(centre, (leg,), *profile_integrals(frame, a, b, parts)))
    return ManyBody(attrs.evolve(layout, energies=0 * layout.energies), terms, hermitian=True)


def _in_sector(system: ManyBody, marked: Marked) -> tuple[FockOperator, int]:
    """Return the operator, and the bytes that it holds."""
    block, ranks = Block(marked.space.label), Ranks()
    what = f"The correlation factor among {marked.space.dimension:,} states"
    memory.require(system.memory(block, _LANCZOS + 4, ranks), what)
    return FockOperator(system, block, ranks), system.memory(block, 0, ranks)


def pair_sum(frame: Frame, marked: Marked, table: Exponents) -> FockOperator:
    """Return Σ h(x_i − x_j) over all pairs, for the h of `table` among the species of `marked`."""
    return _in_sector(_pair_system(frame, marked, table, {}), marked)[0]


def _exponential(operator: FockOperator, vector: Array, power: float) -> tuple[Array, float]:
    """Return exp(power · operator) on a vector by Lanczos's method: its direction and log norm."""
    size = float(np.linalg.norm(vector))
    vector, logarithm = np.asarray(vector / size), float(np.log(size))
    while power:
        rows, matrix = [vector], np.zeros((_LANCZOS + 1, _LANCZOS + 1))
        step, weights, top = power, np.ones(1), 0.0
        for n in range(1, _LANCZOS + 1):
            new = operator.matvec(rows[-1])
            matrix[n - 1, n - 1] = np.vdot(rows[-1], new).real
            for m in range(max(n - 2, 0), n):
                new = new - matrix[n - 1, m] * rows[m]
            matrix[n, n - 1] = rest = np.linalg.norm(new)
            values, vectors = np.linalg.eigh(matrix[:n, :n])
            top = values[-1 if power > 0 else 0]
            while True:
                weights = vectors @ (np.exp(step * (values - top)) * vectors[0])
                done = abs(step * rest * weights[-1]) <= 1e-11 * np.linalg.norm(weights)
                if done or n < _LANCZOS:
                    break
                step /= 2
            if done:
                break
            rows.append(double(new / rest))
        vector = np.asarray(sum(weight * row for weight, row in zip(weights, rows, strict=True)))
        size = float(np.linalg.norm(vector))
        vector /= size
        logarithm += np.log(size) + step * top
        power -= step
    return vector, logarithm


def dressed(
    state: State, marked: Marked, *, power: float = 1.0, spectators_only: bool = False
) -> tuple[Marked, float]:
    """Apply exp(power · PτP), where P projects on the basis; return direction and log norm.

    The pairs among the marked particles are left out of τ, and with `spectators_only` so is every
    pair that holds one. The caller supplies those exactly, cusps included.
    """
    counts, origins = marked.space.layout.counts, marked.origins
    first, known = len(counts) - marked.marks, exponents(state)
    table = {
        (a, b): known[origins[a], origins[b]]
        for a, b in combinations_with_replacement(range(len(counts)), 2)
        if (origins[a], origins[b]) in known
        and min(counts[a], counts[b]) > (a == b)
        and (b if spectators_only else a) < first
    }
    if table:
        operator = shared(
            state.frame,
            state.hamiltonian,
            ("factor", counts, origins, marked.space.label, tuple(table)),
            lambda: _in_sector(_pair_system(state.frame, marked, table, {}), marked),
        )
        vector, logarithm = _exponential(operator, marked.vector, power)
    else:
        size = np.linalg.norm(marked.vector)
        vector, logarithm = np.asarray(marked.vector / size), float(np.log(size))
    return attrs.evolve(marked, vector=vector), logarithm


def refactored(state: State, left: Array, H: Hamiltonian) -> tuple[Array, Array]:
    """Return a state's `left` and right vector, with the factor of H in the place of its own.

    H differs from the state's Hamiltonian in its couplings only. The two keep their overlap.
    """
    gas, marked = state.hamiltonian.gas, Marked.of(state)
    own, other = (
        {(a, b): u for (a, b), u in table.items() if a <= b}
        for table in (exponents(state), exponents_of(state.frame, H))
    )
    for pair in own.keys() & other.keys():
        if gas.coupling(*pair) == H.gas.coupling(*pair):
            del own[pair], other[pair]
    if not own and not other:
        return left, state.vector
    operator = _in_sector(_pair_system(state.frame, marked, own, other), marked)[0]
    right, size = _exponential(operator, state.vector, 1.0)
    left, length = _exponential(operator, left, -1.0)
    return np.asarray(left * np.exp(size + length)), right

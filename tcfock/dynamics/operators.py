"""Operators in the orbitals and the sector of a state, whichever Hamiltonian they come from."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.base import Basis
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.operator import Block, FockOperator, ManyBody
from tcfock.fock.terms import CentreTerm, OneBodyTerm, PairTerm
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.pair_potential import profile_integrals
from tcfock.model.model import Model
from tcfock.runtime.ranks import Ranks
from tcfock.states.change import OrbitalChange
from tcfock.states.diagonalised import State
from tcfock.states.factor import JastrowFactor


def _operator(
    state: State,
    ranks: Ranks,
    parts: Callable[[], tuple[FloatArray, Sequence[CentreTerm]]],
    hermitian: bool = True,
) -> FockOperator:
    """Build the operator with these one-body energies and terms."""
    energies, terms = ranks.agree(parts)
    system = ManyBody(attrs.evolve(state.frame.layout, energies=energies), terms, hermitian)
    return FockOperator(system, Block(state.frame.label(state.sector)), ranks)


def in_orbitals(model: Model[Hamiltonian], state: State) -> FockOperator:
    """Return a Hamiltonian of the state's basis in the state's orbitals, rather than its own."""
    frame = attrs.evolve(state.frame, gas=model.gas)
    own = model.symmetries.ring if frame.mask == MOMENTUM else model.symmetries.spatial

    def parts() -> tuple[FloatArray, Sequence[CentreTerm]]:
        assert own is not None
        energies, terms = np.empty_like(own.energies), model.terms.build(frame)
        for s, turn in enumerate(OrbitalChange(own, frame).overlaps):
            matrix = (turn * own.energies[s]) @ turn.conj().T
            energies[s] = matrix.diagonal().real
            rest = matrix - np.diag(energies[s])
            if abs(rest).max() > 1e-14 * abs(matrix).max():
                terms.append(OneBodyTerm(s, rest))
        return energies, terms

    return _operator(state, model.ranks, parts, model.hamiltonian.hermitian)


def factor_operator(model: Model[Hamiltonian], state: State) -> FockOperator:
    """Return the exponent τ of the correlation factor, in the state's orbitals."""
    frame = attrs.evolve(state.frame, gas=model.gas)

    def parts() -> tuple[FloatArray, Sequence[CentreTerm]]:
        terms = [
            PairTerm(a, (b,), *profile_integrals(frame, a, b, [(1 / (1 + (a == b)), u)]))
            for (a, b), u in JastrowFactor.of(frame, model.hamiltonian).exponents.items()
            if a <= b
        ]
        return np.zeros_like(frame.energies), terms

    return _operator(state, model.ranks, parts)


def edge_operator(state: State, ranks: Ranks) -> FockOperator:
    """Return the operator for the fraction of each species at the edge of the basis, summed.

    On the open line the edge is the orbitals that x² takes out of the basis; for an oscillator, the
    last two. On a ring or between walls it is the two fastest.
    """
    frame = state.frame

    def parts() -> tuple[FloatArray, Sequence[CentreTerm]]:
        terms = []
        for s, one in enumerate(frame.gas.species):
            if frame.basis.confines:
                fastest = np.linalg.eigh(Basis.kinetic(frame.basis, one.mass))[1][:, -2:]
                matrix = frame.rotate(s, fastest @ fastest.conj().T)
            else:
                x, weights = frame.grid(s, 3)
                values = np.sqrt(weights)[:, None] * frame.values(s, x)
                moved = (x[:, None] - sum(frame.basis.interval(one.mass)) / 2) ** 2 * values
                beyond = moved - values @ (values.conj().T @ moved)
                matrix = beyond.conj().T @ beyond
            terms.append(OneBodyTerm(s, matrix / np.linalg.norm(matrix, 2) / max(one.count, 1)))
        return np.zeros_like(frame.energies), terms

    return _operator(state, ranks, parts)

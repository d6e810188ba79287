"""The terms that arise when a one-body operator is transformed by a correlation factor.

A function of position commutes with exp(τ). A drift v p does not: exp(−τ) p exp(τ) = p − i ∂τ, so
each pair gains −i (v_a − v_b) u′(x_a − x_b). A flux is such a drift, with v = −A/m. Any higher
power of p would change the cusp itself.
"""

from collections.abc import Sequence

import numpy as np

from tcfock._types import Array
from tcfock.bases.base import Basis
from tcfock.errors import UnsupportedError
from tcfock.factors.base import CorrelationFactor
from tcfock.fock.terms import (
    CentreTerm,
    PairTerm,
)
from tcfock.integrals.orbitals import piece_edges
from tcfock.interactions.base import centre_and_leg
from tcfock.interactions.jastrow import slopes
from tcfock.interactions.pair_potential import profile_integrals
from tcfock.orbitals import particle
from tcfock.orbitals.frame import Frame


def _velocity(basis: Basis, mass: float, matrix: Array) -> complex | None:
    """Return v if the matrix is that of v p + V(x) for some function V, and else None."""
    x, weights = basis.contact_quadrature(mass, mass)
    values = weights[:, None] ** 0.25 * basis.orbitals(x, mass)
    sizes, functions = np.linalg.eigh(abs(values @ values.conj().T) ** 2)
    kept = sizes > 1e-14 * sizes[-1]
    sizes, functions = sizes[kept], functions[:, kept]

    def split(operator: Array) -> tuple[Array, Array]:
        """Return the function that comes closest to an operator, and what it leaves."""
        V = functions @ (functions.T @ ((values @ operator) * values.conj()).sum(axis=1) / sizes)
        return V, operator - (values.conj().T * V) @ values

    momentum = particle.momentum(basis, mass)
    (V, rest), along = split(matrix), split(momentum)[1]
    size, v = np.linalg.norm(matrix), 0j
    if np.linalg.norm(along) > 1e-6 * np.linalg.norm(momentum):
        v = complex(np.vdot(along, rest) / np.vdot(along, along))
    if np.linalg.norm(rest - v * along) > 1e-6 * size:
        return None
    if len(piece_edges(basis, mass)) > 2:
        # Splines overlap so little that a rapidly varying function can mimic the matrix of p².
        wild = split(Basis.kinetic(basis, mass))[0]
        if abs(np.vdot(wild, V)) > 0.9 * np.linalg.norm(wild) * np.linalg.norm(V) > 1e-6 * size:
            return None
    return v if abs(v) * np.linalg.norm(momentum) > 1e-12 * size else 0j


def drift_terms(
    frame: Frame, factor: CorrelationFactor, operators: Sequence[Array | None]
) -> list[CentreTerm]:
    """Return what exp(−τ) A exp(τ) has beyond A, for one such operator of each species."""
    gas, velocities = frame.gas, {}
    for s in sorted({s for pair in gas.interacting_pairs() for s in pair}):
        matrix = operators[s]
        v = 0j if matrix is None else _velocity(frame.basis, gas.species[s].mass, matrix)
        if v is None:
            raise UnsupportedError(
                f"The one-body term of species {s} (a OneBody, or the basis's own `kinetic`) does "
                "not commute with the correlation factor, and cannot be transformed: it is not a "
                "function of position plus a multiple of p. Take a function's matrix from "
                "`basis.potential`, give a multiple of p² as another mass, or use Bare or "
                "Renormalized."
            )
        velocities[s] = v - particle.vector_potential(gas, frame.basis, s) / gas.species[s].mass
    terms: list[CentreTerm] = []
    for a, b in (centre_and_leg(gas, *pair) for pair in gas.interacting_pairs()):
        difference = velocities[a] - velocities[b]
        if abs(difference) > 1e-12 * abs(velocities[a]):
            parts = [(-1j * difference, slopes(frame, factor)[a, b])]
            terms.append(PairTerm(a, (b,), *profile_integrals(frame, a, b, parts)))
    return terms

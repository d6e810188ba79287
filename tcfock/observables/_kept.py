"""Density matrices of a state that has only the elements that a `Space` kept.

With a correlation factor Ψ = exp(τ) Φ fills far more states than Φ does. But a function of position
commutes with the factor, so its average is ⟨L|O|Φ⟩ with the left eigenvector L. Only those elements
of L matter that O reaches from the large ones of Φ.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from tcfock._types import Array, IntArray, double
from tcfock.errors import ConvergenceError
from tcfock.fock.operator import Block, ManyBody
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.pair_potential import profile_integrals
from tcfock.model.model import Model
from tcfock.observables._arguments import per_state
from tcfock.observables._marked import Group
from tcfock.operator import Operator
from tcfock.quadrature import Profile
from tcfock.results import State
from tcfock.runtime import memory
from tcfock.sparse.density import density_matrix
from tcfock.sparse.pool import SectorPool, SparseSystem
from tcfock.sparse.states import Listing

_WIDER, _FEWEST = 2, 4000
"""L gets so many times the states of Φ, and at least so many."""
_MOST_ROUNDS = 20


def _listing(state: State) -> Listing:
    assert state.kept is not None
    return Listing.of(state.frame.layout, Block(state.frame.label(state.sector)), state.kept.states)


def kept_operator(state: State, model: Model[Hamiltonian]) -> Operator:
    """Return a model's operator among a state's kept states, in the order of its vector."""
    return model.sparse(model.symmetries.resolve(state.sector)[0]).operator(
        _listing(state), model.ranks
    )


def _dual(adjoint: Operator, value: complex, right: Array, start: Array) -> Array:
    """Solve (H† − E* + σ Φ Φ†) L = σ Φ, which is regular, also if Φ is only near an eigenvector."""
    diagonal, scale = adjoint.preconditioner(value.real), adjoint.scale

    def bordered(vector: Array) -> Array:
        border = scale * np.vdot(right, vector) * right
        return np.asarray(adjoint.matvec(vector) - np.conj(value) * vector + border)

    dtype = np.result_type(right, adjoint.dtype, value)
    system = LinearOperator(adjoint.shape, matvec=lambda x: bordered(diagonal * x), dtype=dtype)
    rest = scale * right - bordered(start)
    step, failed = gmres(system, rest, rtol=0, atol=1e-6 * scale, restart=80, maxiter=8)
    if failed:
        raise ConvergenceError(
            f"The left vector at the energy {value.real:.9g} does not converge among the kept "
            "states: levels nearly merge there. Use a lower threshold, or TMatrix."
        )
    left = start + diagonal * step
    return np.asarray(left / np.vdot(right, left))


@per_state
def _both(state: State) -> tuple[Listing, Array, Array]:
    """Return L and Φ on one listing. L is selected as Φ was, with the adjoint in the place of H."""
    assert state.kept is not None
    model = Model(state.hamiltonian, state.frame, whole=False)
    frame, block = model.symmetries.resolve(state.symmetry)
    system = model.sparse(frame).system
    adjoint = SparseSystem(ManyBody(system.layout, [term.adjoint for term in system.terms], False))
    pool, own = SectorPool(adjoint, block, 1, model.ranks), state.kept.states
    pool.listing = listing = pool.listed(own)
    left = right = listing.restrict(own, state.vector)
    value = state.eigenvalue if state.eigenvalue.imag else state.energy
    goal, threshold, solved = max(_WIDER * len(own), _FEWEST), 0.01, 0
    for n in range(_MOST_ROUNDS):
        pool.vectors = left[None]
        wider = pool.listed(np.vstack([listing.states, pool.reached(threshold / 2.5**n)]))
        left, right = (wider.restrict(listing.states, listing.expand(x)) for x in (left, right))
        pool.listing = listing = wider
        last = len(listing.states) >= goal or n == _MOST_ROUNDS - 1
        if last or len(listing) > 1.2 * solved:
            left = _dual(adjoint.operator(listing, model.ranks, 90), value, right, left)
            solved = len(listing)
        if last:
            break
    return listing, left, right


@per_state
def orbital_matrix(state: State, species: int, physical: bool) -> Array:
    """Return ⟨a†_p a_q⟩ of Φ, or if `physical`, a matrix with the density of Ψ."""
    listing, left, right = (
        _both(state) if physical else (_listing(state), state.vector, state.vector)
    )
    matrix = density_matrix(listing, left, right, (species,)).toarray()
    return np.asarray((matrix + matrix.conj().T) / 2)


def _blocks(state: State, a: int, b: int, physical: bool) -> Iterator[tuple[IntArray, Array]]:
    """For each total label, yield the orbitals as [particle, pair], and the density matrix."""
    listing, left, right = (
        _both(state) if physical else (_listing(state), state.vector, state.vector)
    )
    layout, modes = listing.layout, listing.layout.modes
    matrix, places = (
        density_matrix(listing, left, right, (min(a, b), max(a, b))),
        np.arange(modes**2),
    )
    places = places if a <= b else places.reshape(modes, modes).T.ravel()
    labels = (np.add.outer(layout.labels[a], layout.labels[b]) & layout.mask).ravel()
    for label in np.unique(labels):
        pairs = np.flatnonzero(labels == label)
        memory.require(100 * len(pairs) ** 2, f"A pair's density matrix in {modes:,} modes")
        if (block := matrix[places[pairs]][:, places[pairs]]).nnz:
            yield np.array(np.divmod(pairs, modes)), block.toarray()


def _factorised(orbitals: IntArray, matrix: Array) -> tuple[Group, Group]:
    """Write a matrix's Hermitian part as a difference of two squares."""
    sizes, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    rows, noise = (vectors * np.sqrt(abs(sizes))).conj().T, 1e-15 * abs(sizes).max()
    return Group(orbitals, rows[sizes > noise]), Group(orbitals, rows[sizes < -noise])


def pair_groups(state: State, a: int, b: int) -> list[Group]:
    """Return what `Marked.groups` would, for a pair in Φ."""
    return [_factorised(*block)[0] for block in _blocks(state, a, b, False)]


def dressed_pair(state: State, a: int, b: int, factor: Profile | None) -> list[tuple[Group, Group]]:
    """Return groups to add and to subtract. Times the pair's `factor` exp(2u) they describe Ψ.

    The basis cuts off L's cusp. But L is the projection of exp(2u) times a smooth function, and
    that is solved for.
    """
    if factor is None:
        return [_factorised(*block) for block in _blocks(state, a, b, True)]
    points, (direct,) = profile_integrals(state.frame, a, b, [(1, factor)])
    found = []
    if points is not None:
        memory.require(24 * len(direct[0]) ** 4, f"A pair's factor in {len(direct[0]):,} modes")
        direct = np.tensordot(points[0][:, :, None] * points[1][:, None], direct, (0, 0))
    for (p, q), matrix in _blocks(state, a, b, True):
        metric = direct[0][np.ix_(q, q)] if points is None else direct[p[:, None], p, q[:, None], q]
        found.append(_factorised(np.array([p, q]), double(np.linalg.solve(metric.conj(), matrix))))
    return found

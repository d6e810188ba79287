"""Left eigenvectors."""

from __future__ import annotations

import numpy as np

from tcfock._types import Array
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.results import Result
from tcfock.states.base import ManyBodyState
from tcfock.states.left import left_of
from tcfock.states.parts import amplitudes
from tcfock.support import checks


def left_vector(state: StateLike) -> Array:
    """Return the left eigenvector L: H† L = E* L, and `numpy.vdot(L, state.vector)` is 1.

    It approximates exp(2τ) Φ within the basis, also within a degenerate level. For a Hermitian
    Hamiltonian it is the right vector.

    Args:
        state: A state, or a result, which stands for its lowest.

    Raises:
        ConvergenceError: If the level has no left vector that overlaps the right one.
    """
    return left_of(arguments.diagonalised_state(state, "left_vector")).copy()


def left_vectors(result: Result[ManyBodyState]) -> tuple[Array, ...]:
    """Return one left eigenvector for each of `result.states`, biorthonormal to the right ones.

    Within a degenerate level they are the dual basis, which differs from `left_vector` if the
    physical states are not orthogonal. Each lives in its own state's sector; those of different
    sectors are orthogonal by symmetry.

    Args:
        result: What `solve` returns.
    """
    checks.instance(result, Result, "result", "solve(H, states=3)")
    states = [arguments.diagonalised_state(state, "left_vectors") for state in result.states]
    vectors = [left_of(state) for state in states]
    keys = [amplitudes(state).subspace for state in states]
    for key in set(keys):
        members = [n for n, own in enumerate(keys) if own == key]
        left = np.array([vectors[n] for n in members])
        right = np.array([states[n].vector for n in members])
        for n, dual in zip(members, np.linalg.solve(left @ right.conj().T, left), strict=True):
            vectors[n] = dual if np.iscomplexobj(vectors[n]) else dual.real.copy()
    return tuple(vectors)

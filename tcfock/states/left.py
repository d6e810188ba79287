"""The left eigenvector of a diagonalised state."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eig

from tcfock._types import Array
from tcfock.eigen.left import left_step
from tcfock.errors import ConvergenceError, UnsupportedError
from tcfock.operator import Operator
from tcfock.runtime import memory
from tcfock.states.cache import cached
from tcfock.states.parts import amplitudes, wavefunction

if TYPE_CHECKING:
    from tcfock.states.diagonalised import State

_RESTARTS = (30, 30, 120, 120, 480, 480, 1500)
"""The length of each run of GMRES. Low states need one or two; those with many below need more."""
_SMALL, _STILL_DENSE = 60, 800
"""Up to the first size, one dense diagonalisation gives all left vectors of a sector. Up to the
second, that is the fallback if GMRES is slow."""

_decomposed: WeakKeyDictionary[Operator, tuple[Array, ...]] = WeakKeyDictionary()


def _projected(state: State, operator: Operator) -> Array:
    """Return the left vector from a full diagonalisation, which serves the whole sector."""
    size = operator.dimension
    if operator not in _decomposed:
        memory.require(100 * size**2, f"The left vectors of {size:,} states")
        found = eig(operator.to_dense(), left=True, right=True)
        _decomposed[operator] = tuple(np.asarray(one) for one in found)
    values, lefts, rights = _decomposed[operator]
    distances = abs(values - state.eigenvalue)
    spread = max(operator.allowed_residual(state.eigenvalue, 1e-11), 2 * state.residual)
    level = distances <= distances.min() + spread
    lefts, rights = lefts[:, level], rights[:, level]
    weights: Array = np.ones(1)
    if level.sum() > 1:
        overlaps = rights.conj().T @ lefts
        wanted = rights.conj().T @ wavefunction(state).left_guess()
        weights = np.asarray(np.linalg.lstsq(overlaps, wanted, rcond=None)[0])
    left = lefts @ weights
    left = left / np.vdot(state.vector, left)
    real = operator.real and not state.eigenvalue.imag and not np.iscomplexobj(state.vector)
    return np.asarray(left.real.copy() if real else left)


@cached
def left_of(state: State) -> Array:
    """Return the left vector of an eigenstate, whose overlap with the right vector is 1.

    The search starts from exp(2τ) Φ, which picks out the physical member of a degenerate level.
    """
    right = state.vector
    if state.hamiltonian.hermitian:
        return right
    if state.time is not None:
        raise UnsupportedError(
            f"A left vector needs an eigenstate, and this one has evolved to t = {state.time:g}. "
            "Give a state from solve; or use overlap and expectation, which take any."
        )
    operator = amplitudes(state).operator(state.hamiltonian)
    value = state.eigenvalue.conjugate() if state.eigenvalue.imag else state.energy
    whole = len(right) <= _SMALL or operator in _decomposed
    start = _projected(state, operator) if whole else wavefunction(state).left_guess()
    left = start.astype(np.result_type(start, operator.dtype, value))
    size = len(right)
    for length in (*_RESTARTS, 0):
        residual = value * left - operator.rmatvec(left)
        norm = float(np.linalg.norm(left))
        # E is off by up to the right residual times |L|, so this residual can be no smaller.
        allowed = max(operator.allowed_residual(value, 1e-11), 2 * norm * state.residual)
        reached = float(np.linalg.norm(residual)) / norm
        if reached <= allowed:
            return left
        if length > _RESTARTS[0] and size <= _STILL_DENSE and not whole:
            left, whole = _projected(state, operator).astype(left.dtype), True
        elif length:
            needed = (min(length, size) + 8) * left.nbytes
            memory.require(needed, f"The left vector of {size:,} states")
            left = left_step(
                operator.rmatvec, operator, value, right, start, left, allowed * norm / 4, length
            )[0]
    raise ConvergenceError(
        f"The left vector at the energy {state.energy:.9g} has the residual {reached:.1e}, where "
        f"{allowed:.1e} is allowed: two levels nearly merge there, or very many lie below. Use "
        "another number of modes, the default factor, or Renormalized."
    )

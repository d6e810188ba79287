"""How the energy of a diagonalised state changes with a coupling."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tcfock.errors import UnsupportedError
from tcfock.states.cache import cached, shared, with_couplings
from tcfock.states.left import left_of
from tcfock.states.parts import amplitudes

if TYPE_CHECKING:
    from tcfock.states.diagonalised import State

_STEP = 1e-3
"""The relative step of the finite differences in g."""


def _expectation(state: State, a: int, b: int, g: float) -> tuple[float, float]:
    """Return ⟨L|H − E|Φ⟩ with one coupling set to g, and its rounding error."""
    H = state.hamiltonian
    varied = shared(state.frame, H, (a, b, g), lambda: (with_couplings(H, {(a, b): g}), 0))
    operator, left = amplitudes(state).operator(varied), left_of(state)
    value = np.vdot(left, operator.matvec(state.vector) - state.energy * state.vector).real
    noise = operator.allowed_residual(state.energy, 1e-13) * np.linalg.norm(left)
    return float(value), float(noise)


@cached
def energy_slopes(state: State, a: int, b: int) -> tuple[float, float]:
    """Return dE/dg and g² dE/dg of a pair of species that can meet.

    They are ⟨L|dH/dg|Φ⟩, with everything in H that follows g: the factor, or a running coupling.
    Only the Hamiltonian knows that, so dH/dg is a difference of operators in the same orbitals.
    """
    gas, basis = state.gas, state.basis
    g, mu = gas.coupling(a, b), gas.reduced_mass(a, b)
    inverse = state.hamiltonian.allows_infinite_g and g * mu > 100 * basis.bandwidth(2 * mu)
    if inverse:
        # Near g = ∞ the variable is −1/g, which must not cross zero.
        step = -_STEP * mu / basis.bandwidth(2 * mu)
        couplings = [1 / (1 / g - n * step) for n in (1, 2, 3)]
        couplings, fine, rough = [g, *couplings], [-11 / 6, 3, -1.5, 1 / 3], [-1.5, 2, -0.5, 0]
    else:
        step = _STEP * max(abs(g), 0.01 / (mu * float(np.ptp(basis.interval(2 * mu)))))
        couplings = [g + n * step for n in (-2, -1, 1, 2)]
        fine, rough = [1 / 12, -2 / 3, 2 / 3, -1 / 12], [0, -0.5, 0.5, 0]
    values, noise = np.array([_expectation(state, a, b, one) for one in couplings]).T
    change = float(values @ fine)
    if abs(change - values @ rough) > 1e-3 * abs(change) + 10 * noise.max():
        raise UnsupportedError(
            f"{type(state.hamiltonian).__name__} does not change smoothly with the coupling of "
            f"species {a} and {b} at g = {g:.6g}, so dE/dg cannot be taken; use more modes, or "
            "another Hamiltonian."
        )
    slope = change / step
    return (slope / g / g, slope) if inverse else (slope, g * g * slope)

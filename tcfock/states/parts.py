"""The two objects behind a diagonalised state, and what other packages ask of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.grid import Grid
from tcfock.errors import PluginError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.terms import Terms
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.outside import Outside
from tcfock.runtime.parallel import serial_blas
from tcfock.states.amplitudes import Amplitudes, SectorAmplitudes
from tcfock.states.cache import cached
from tcfock.states.factor import JastrowFactor
from tcfock.states.grid import GridWavefunction
from tcfock.states.jastrow import JastrowWavefunction
from tcfock.states.selected import SelectedAmplitudes
from tcfock.states.t_matrix import TMatrixWavefunction
from tcfock.states.wavefunction import PlainWavefunction, Wavefunction

if TYPE_CHECKING:
    from tcfock.states.diagonalised import State


@cached
def amplitudes(state: State) -> Amplitudes:
    """Return a state's vector together with the Fock states that it refers to."""
    own = state.frame, state.sector, state.vector
    if state.kept is None:
        return SectorAmplitudes(*own)
    return SelectedAmplitudes(*own, state.kept, complex(state.eigenvalue), state.symmetry)


def _outside(frame: Frame, H: Hamiltonian) -> Mapping[tuple[int, int], Outside]:
    try:
        parts = Terms.of(H.gas, H.basis, H.interactions()).parts
    except PluginError:  # loaded without a potential, which a T matrix does not ask for this early
        return {}
    species = range(len(H.gas.species))
    found = (((a, b), part.outside(frame, a, b)) for part, a, b in product(parts, species, species))
    return {pair: outside for pair, outside in found if outside is not None}


@cached
def wavefunction(state: State) -> Wavefunction:
    """Return the physical state, in the form that the state's Hamiltonian calls for."""
    phi, factor = amplitudes(state), JastrowFactor.of(state.frame, state.hamiltonian)
    if isinstance(state.basis, Grid):
        return GridWavefunction(phi, factor)
    if factor.exponents:
        return JastrowWavefunction(phi, factor)
    if outside := _outside(state.frame, state.hamiltonian):
        return TMatrixWavefunction(phi, factor, outside)
    return PlainWavefunction(phi, factor)


@cached
def _embedded(state: State) -> State:
    return attrs.evolve(state, vector=amplitudes(state).in_sector().vector, kept=None)


def embedded(state: State) -> State:
    """Return a state with a vector over all states of its sector, or refuse their number."""
    return state if state.kept is None else _embedded(state)


def free_energies(state: State, energies: FloatArray | None = None) -> FloatArray:
    """Return the sum of one-body energies for each element of the vector, or of `energies`."""
    return amplitudes(state).orbital_sums(state.frame.energies if energies is None else energies)


def within_basis(state: State) -> tuple[Array, float]:
    """Return the normalised vector of Ψ over the whole sector, and the logarithm of its norm."""
    psi, log_norm = wavefunction(state).in_basis()
    return psi.vector, log_norm


def times_factor(state: State, power: float = 1.0) -> Array:
    """Return exp(power · τ) times a state's vector, normalised, over the whole sector."""
    factor = JastrowFactor.of(state.frame, state.hamiltonian)
    return amplitudes(state).in_sector().times(factor, power)[0].vector


def with_factor_of(H: Hamiltonian, state: State, left: Array) -> tuple[Array, Array]:
    """Return a state's `left` and right vector as H represents them, whose couplings differ."""
    return wavefunction(state).factor.replaced(H, left, amplitudes(state).in_sector().marked())


@serial_blas()
def orthogonalised(level: Sequence[State]) -> Sequence[State]:
    """Combine the states of one level and sector so that their Ψ are orthogonal.

    The eigenvectors of a non-Hermitian matrix are not, so the mean over them is not the trace.
    """
    if len(level) == 1 or level[0].hamiltonian.hermitian:
        return level
    level = [embedded(state) for state in level]
    rows, logarithms = map(np.array, zip(*map(within_basis, level), strict=True))
    sizes, turn = np.linalg.eigh(rows.conj() @ rows.T)
    lengths = np.exp(logarithms - logarithms.max())[:, None]
    mixing = (turn / np.sqrt(sizes)) @ turn.conj().T
    vectors = mixing.T @ (np.array([state.vector for state in level]) / lengths)
    return [
        attrs.evolve(state, vector=vector / np.linalg.norm(vector), symmetry=state.sector)
        for state, vector in zip(level, vectors, strict=True)
    ]

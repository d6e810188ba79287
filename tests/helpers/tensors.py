"""Three particles with the bare interaction, as a dense matrix in first quantisation."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import eval_hermite, factorial

import tcfock as tc

_F, _B = tc.Fermions, tc.Bosons
_TRAP = tc.HarmonicTrap()
_TILTED = tc.FunctionPotential(lambda x: 9 * np.cos(2 * np.pi * x - 1) + 4 * np.sin(4 * np.pi * x))
SYSTEMS = {
    "fermions on a ring": (tc.Gas([_F(2), _F(1, 2.0)], 6.0), tc.PlaneWave(5)),
    "bosons on a ring": (tc.Gas([_B(2), _F(1)], [[3, -2], [-2, 0]]), tc.PlaneWave(5)),
    "fermions in a trap": (tc.Gas([_F(2), _F(1)], 2.0, _TRAP), tc.HarmonicOscillator(6)),
    "bosons in a trap": (tc.Gas([_B(2), _B(1)], 1.0, _TRAP), tc.HarmonicOscillator(6)),
    "complex orbitals": (tc.Gas([_F(2), _B(1)], 5.0, _TILTED), tc.PlaneWave(6)),
}
"""Each has two particles of species 0 and one of species 1."""


def orbitals(basis, x):
    """Return them as [position, orbital]."""
    n = np.arange(basis.modes)
    if basis.periodic:
        return np.exp(2j * np.pi * np.outer(x, n - (basis.modes - 1) // 2))
    waves = eval_hermite(n, x[:, None]) * np.exp(-(x[:, None] ** 2) / 2)
    return waves / np.sqrt(2.0**n * factorial(n) * np.sqrt(np.pi))


def _grid(basis):
    if basis.periodic:
        return np.arange(64) / 64 - 0.5, 1 / 64
    return np.linspace(-10, 10, 201, retstep=True)


def matrix_of(basis, f):
    x, step = _grid(basis)
    waves = orbitals(basis, x)
    return step * (waves.conj().T * f(x)) @ waves


def on_particle(matrix, particle):
    factors = [matrix if n == particle else np.eye(len(matrix)) for n in range(3)]
    return np.kron(np.kron(*factors[:2]), factors[2])


class Dense(NamedTuple):
    """All energies, and the states as columns over the orbitals (p, q, r)."""

    energies: np.ndarray
    states: np.ndarray


def diagonalised(gas, basis):
    modes, kinds, n = basis.modes, (0, 0, 1), np.arange(basis.modes)
    H = np.zeros((modes**3,) * 2, complex)
    for particle, s in enumerate(kinds):
        one = np.diag(n + 0.5)
        if basis.periodic:
            one = np.diag((2 * np.pi * (n - (modes - 1) // 2)) ** 2 / (2 * gas.species[s].mass))
            one = one + (matrix_of(basis, gas.potential.f) if gas.potential else 0)
        H += on_particle(one, particle)
    x, step = _grid(basis)
    waves = orbitals(basis, x)
    pairs = (waves[:, :, None] * waves[:, None]).reshape(len(x), -1)
    delta = np.kron(step * pairs.conj().T @ pairs, np.eye(modes)).reshape((modes,) * 6)
    for i, j in combinations(range(3), 2):
        order = np.argsort([i, j, 3 - i - j])
        H += gas.coupling(kinds[i], kinds[j]) * delta.transpose(*order, *order + 3).reshape(H.shape)
    identity = np.eye(modes**3)
    swap = identity.reshape(modes, modes, -1).swapaxes(0, 1).reshape(H.shape)
    allowed = null_space(swap - (-1) ** gas.species[0].fermionic * identity)
    energies, vectors = np.linalg.eigh(allowed.T @ H @ allowed)
    return Dense(energies, allowed @ vectors)


def counterpart(dense, state):
    """Return the dense vector of a state: of its energy, and of its momentum if it has one."""
    level = dense.states[:, abs(dense.energies - state.energy) < 1e-8]
    if isinstance(state.sector, tc.Momentum):
        modes = state.hamiltonian.basis.modes
        n = np.indices((modes,) * 3).sum(axis=0).ravel() - 3 * ((modes - 1) // 2)
        level = level * (n == state.sector.n)[:, None]
    vectors, sizes, _ = np.linalg.svd(level, full_matrices=False)
    assert np.isclose(sizes.sum(), 1)
    return vectors[:, 0]

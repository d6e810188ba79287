"""The algebra of matrix-product states, against whole vectors."""

import itertools

import numpy as np
import pytest

import tcfock as tc
from tcfock.mps.chain import Chain
from tcfock.mps.correlations import Correlations
from tcfock.mps.lattice import Lattice
from tcfock.mps.matrices import MatrixProduct

GAS = tc.Gas([tc.Bosons(2), tc.Fermions(1)], 2.0, tc.FunctionPotential(lambda x: x + x * x))


def fock_states(sites):
    pairs = itertools.combinations_with_replacement(range(sites), 2)
    places = itertools.product(pairs, range(sites))
    return np.array(
        [
            np.transpose([np.bincount(p, minlength=sites), np.eye(sites, dtype=int)[f]])
            for p, f in places
        ]
    )


@pytest.fixture(scope="module")
def state():
    lattice = Lattice.of(GAS, tc.Grid(5, 4))
    chain = Chain(lattice, lattice.following(lattice.hard_core_densities()))
    for _ in range(3):
        chain.sweep(1e-13)
    return chain.state()


def test_sums_images_and_operators(state):
    listed, f = fock_states(5), np.arange(5.0)
    vector, image = state.amplitudes(listed), state.amplitudes(listed[:, ::-1])
    assert vector @ vector == pytest.approx(1)
    assert state.overlaps(state.mirrored()) == pytest.approx(vector @ image)
    assert state.plus(state.mirrored()).amplitudes(listed) == pytest.approx(vector + image)
    applied = state.applied(f, 0, 0, fermions=False)
    assert applied.amplitudes(listed) == pytest.approx(listed[:, :, 0] @ f * vector)
    assert MatrixProduct.unpacked(*state.packed(2)).amplitudes(listed) == pytest.approx(vector)


def test_a_stretched_state_repeats_the_wave_function(state):
    copies, listed = [1, 3, 1, 2, 1], fock_states(8)
    merged = np.add.reduceat(listed, np.cumsum(copies) - copies, axis=1)

    def wave(own, occupations):
        return own.amplitudes(occupations) * np.sqrt(occupations[:, :, 0].max(axis=1))

    assert wave(state.stretched(copies, 2, 1.0), listed) == pytest.approx(wave(state, merged))


def test_correlations_on_a_long_chain_are_those_of_free_fermions():
    lattice = Lattice.of(tc.Gas(tc.Fermions(4), 0, tc.HarmonicTrap()), tc.Grid(70, 9))
    chain = Chain(lattice, lattice.following(lattice.hard_core_densities()))
    for weight in [1e-7] * 5 + [1e-13] * 4:
        chain.sweep(weight)
    matrix = np.diag(lattice.potentials[:, 0]) - np.diag(lattice.hopping[1:-1, 0], -1)
    orbitals = np.linalg.eigh(matrix)[1][:, :4]
    rho, found = orbitals @ orbitals.T, Correlations(chain.state())
    assert found.one_body(0, fermionic=True) == pytest.approx(rho, abs=1e-6)
    assert found.pairs(0, 0) == pytest.approx(np.outer(*[rho.diagonal()] * 2) - rho**2, abs=1e-7)

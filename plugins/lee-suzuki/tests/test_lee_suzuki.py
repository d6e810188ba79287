"""The effective interaction, against exact energies of two and three particles."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import eval_hermite, factorial, pbdv, rgamma
from tcfock_lee_suzuki import LeeSuzuki
from tcfock_lee_suzuki.relative import effective_interaction

import tcfock as tc
from tcfock.testing import check_hamiltonian

TRAP = tc.HarmonicTrap()
THREE = [tc.Fermions(2), tc.Fermions(1)]


def busch(g, k=0):
    """Return the k-th even level of (p² + z²)/2 + g δ(z)."""
    ends = (2 * k + 0.5, 2 * k + 1.5) if g > 0 else (2 * k - 0.5 if k else -g * g, 2 * k + 0.5)
    return brentq(lambda e: 2 * rgamma(0.25 - e / 2) + g * rgamma(0.75 - e / 2), *ends, xtol=1e-14)


def energy(gas, modes, sector=None):
    return tc.solve(LeeSuzuki(gas, tc.HarmonicOscillator(modes)), sector=sector).energy


@pytest.mark.parametrize("species", [[tc.Fermions(2)] * 2, [tc.Bosons(2), tc.Fermions(1, 3.0)]])
def test_conforms(species):
    H = LeeSuzuki(tc.Gas(species, 2.0, TRAP), tc.HarmonicOscillator(5))
    assert check_hamiltonian(H) is None


def test_is_registered():
    arguments = tc.Gas(THREE, 1.0, TRAP), tc.HarmonicOscillator(4)
    assert tc.registry.hamiltonians.create("lee-suzuki", *arguments) == LeeSuzuki(*arguments)


@pytest.mark.parametrize("g", [-4.0, 1e-9, 2.8, 50.0])
@pytest.mark.parametrize("modes", [1, 4, 9])
@pytest.mark.parametrize(
    ("species", "mu"),
    [
        ([tc.Bosons(2)], 0.5),
        ([tc.Fermions(1, 3.0), tc.Fermions(1, 0.6)], 0.5),
        ([tc.Bosons(2, 3.0)], 1.5),
    ],
)
def test_two_particles_are_exact_in_any_basis(species, mu, modes, g):
    omega = 1.7
    H = LeeSuzuki(tc.Gas(species, g, tc.HarmonicTrap(omega)), tc.HarmonicOscillator(modes, omega))
    exact = omega * (0.5 + busch(g * np.sqrt(mu / omega)))
    assert tc.solve(H).energy == pytest.approx(exact, rel=1e-11)


def test_excited_pairs_are_exact():
    H = LeeSuzuki(tc.Gas(tc.Bosons(2), 2.0, TRAP), tc.HarmonicOscillator(24))
    first, second = busch(2**0.5), busch(2**0.5, 1)
    exact = 0.5 + np.array([first, first + 1, second, first + 2])
    np.testing.assert_allclose(tc.solve(H, states=4).energies, exact, rtol=1e-7)


@pytest.mark.parametrize("g", [-1.5, 2.0])
def test_the_relative_matrix_is_that_of_the_wave_functions(g):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    z, weights, n = 5 * (nodes + 1), 10 * weights, 2 * np.arange(4)
    levels = np.array([busch(g, k) for k in range(4)])
    exact = pbdv(levels[:, None] - 0.5, 2**0.5 * z)[0]
    exact /= np.sqrt(exact**2 @ weights)[:, None]
    free = eval_hermite(n[:, None], z) * np.exp(-z * z / 2)
    free /= np.sqrt(2.0**n * factorial(n) * np.sqrt(np.pi))[:, None]
    left, _, right = np.linalg.svd((free * weights) @ exact.T)
    matrix = (left @ right * levels) @ (left @ right).T - np.diag(n + 0.5)
    np.testing.assert_allclose(effective_interaction(4, g), matrix, atol=1e-8)


def test_infinite_repulsion_gives_the_energy_of_fermions():
    assert energy(tc.Gas(tc.Bosons(2), np.inf, TRAP), 6) == pytest.approx(0.5 + 1.5, rel=1e-12)


def test_is_closer_to_the_continuum_than_the_example_data_of_fermifci():
    continuum, theirs = 3.5139518874, 3.525344416890527
    assert abs(energy(tc.Gas(THREE, 2.8, TRAP), 12) - continuum) < (theirs - continuum) / 10


def test_the_declared_order_is_that_of_three_bosons():
    gas, continuum = tc.Gas(tc.Bosons(3), 1.0, TRAP), 2.3890036085
    order = LeeSuzuki(gas, tc.HarmonicOscillator(2)).error_order
    modes = np.array([16, 24, 32])
    errors = [energy(gas, m, tc.Parity(1)) - continuum for m in modes]
    slopes = -np.diff(np.log(np.abs(errors))) / np.diff(np.log(np.sqrt(2 * modes - 1)))
    assert order < slopes[1] < slopes[0] < order + 1


@pytest.mark.parametrize(
    ("species", "g", "continuum"), [(THREE, 2.8, 3.5139518874), (tc.Bosons(3), 1.0, 2.3890036085)]
)
def test_converges_to_the_continuum(species, g, continuum):
    best = tc.converge(LeeSuzuki(tc.Gas(species, g, TRAP), tc.HarmonicOscillator(8)), rtol=1e-4)
    assert best.converged
    assert abs(best.energy - continuum) <= best.error


@pytest.mark.parametrize(
    ("potential", "basis", "reason"),
    [
        (None, tc.PlaneWave(5), "one HarmonicTrap"),
        ([TRAP, tc.HarmonicTrap(2.0)], tc.HarmonicOscillator(5), "one HarmonicTrap"),
        (tc.FunctionPotential(np.abs), tc.HarmonicOscillator(5), "one HarmonicTrap"),
        (TRAP, tc.HarmonicOscillator(5, 2.0), "own orbitals"),
        (TRAP, tc.PlaneWave(5), "own orbitals"),
    ],
)
def test_other_settings_are_refused(potential, basis, reason):
    with pytest.raises(tc.UnsupportedError, match=reason):
        LeeSuzuki(tc.Gas(THREE, 1.0, potential), basis)

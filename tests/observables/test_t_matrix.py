"""Observables of `TMatrix`, with each pair's part outside the basis restored."""

import functools
import math

import numpy as np
import pytest

import tcfock as tc
from tcfock.bases.oscillator import hermite_functions
from tcfock.quadrature import gauss
from tests.helpers.reference import bosons, fermions
from tests.helpers.user_classes import Splines

pytestmark = pytest.mark.filterwarnings("ignore::tcfock.ObservableWarning")

TRAP = tc.HarmonicTrap()
UNLIKE = [tc.Fermions(1), tc.Fermions(1, 3.0)]
EXCHANGE = 1.34643019
"""α₁ = α₂ of three trapped particles, by quadrature of the free fermions' wave function."""


@functools.cache
def hard_core(modes=32):
    H = tc.TMatrix(bosons(3, math.inf, TRAP), tc.HarmonicOscillator(modes, modes / 12.5))
    return tc.solve(H, sector=tc.Parity(1))


def girardeau(positions):
    count = positions.shape[-1]
    orbitals = hermite_functions(positions.ravel(), count).reshape(*positions.shape, count)
    return abs(np.linalg.det(orbitals)) / math.sqrt(math.factorial(count))


def test_hard_core_bosons_have_the_fermions_densities():
    x = np.linspace(-3, 3, 25)
    orbitals = hermite_functions(x, 3)
    matrix = orbitals @ orbitals.T
    np.testing.assert_allclose(tc.density(hard_core(), x), matrix.diagonal(), atol=4e-4)
    pairs = tc.pair_correlation(hard_core(), x[:, None], x)
    np.testing.assert_allclose(pairs, np.outer(*[matrix.diagonal()] * 2) - matrix**2, atol=2e-3)
    assert pairs.diagonal().max() < 1e-6


def test_hard_core_bosons_have_girardeaus_wave_function():
    positions = np.random.default_rng(0).normal(size=(200, 3))
    positions[:50, 1] = positions[:50, 2]
    exact = girardeau(positions)
    coarse, fine = (
        abs(abs(tc.wave_function(hard_core(M), positions)) - exact).max() for M in (16, 32)
    )
    assert fine < min(coarse / 4, 0.01 * exact.max())


def test_hard_core_bosons_have_lenards_density_matrix():
    x, y = -0.4, 0.9
    z, weights = gauss(np.array([-7, x, y, 7]))
    first, second = (
        girardeau(np.stack(np.broadcast_arrays(one, z[:, None], z), axis=-1)) for one in (x, y)
    )
    exact = 3 * weights @ (first * second) @ weights
    assert tc.density_matrix(hard_core(), x, y) == pytest.approx(exact, abs=1e-3)


def test_hard_core_bosons_have_their_contact_and_its_tail():
    exact, k = 8 * EXCHANGE, np.array([-60.0, 100.0, 1e5])
    assert tc.contact(hard_core()) == pytest.approx(exact, rel=2e-3)
    tail = 2 * np.pi * k**4 * tc.momentum_distribution(hard_core(), k)
    np.testing.assert_allclose(tail, exact, rtol=3e-3)
    assert tc.energy_slope(hard_core()) == 0


def test_the_slope_and_the_tail_on_a_ring_are_bethes():
    gas, moving = fermions(2, 1, g=30), tc.Momentum(1)
    state = tc.solve(tc.TMatrix(gas, tc.PlaneWave(41)), sector=moving)
    slope = (
        np.diff([tc.bethe_energy(fermions(2, 1, g=g), sector=moving) for g in (29.99, 30.01)])[0]
        / 0.02
    )
    assert tc.energy_slope(state) == pytest.approx(slope, rel=1e-3)
    k = 2 * np.pi * np.array([-1000, 1000])
    for species in (0, 1):
        tail = k**4 * tc.momentum_distribution(state, k, species=species)
        assert tail.mean() == pytest.approx(900 * slope, rel=1e-3)


def test_the_wave_function_of_a_mixture_has_its_signs_and_cusps():
    gas = tc.Gas([tc.Fermions(2), tc.Fermions(2, 2.0)], 8.0)
    state = tc.solve(tc.TMatrix(gas, tc.PlaneWave(21)), sector=tc.Momentum(1))
    positions = np.array([0.1, -0.3, 0.1, 0.37])
    for order in ([0, 1, 2, 3], [1, 0, 2, 3], [0, 1, 3, 2], [1, 0, 3, 2]):
        moved = positions + np.outer([-1e-6, 0, 1e-6], [1, 0, 0, 0])
        left, middle, right = tc.wave_function(state, moved[:, order])
        assert (left + right - 2 * middle) / 1e-6 == pytest.approx(2 * (2 / 3) * 8 * middle, 0.02)
    swapped = tc.wave_function(state, positions[[1, 0, 2, 3]])
    assert swapped == pytest.approx(-tc.wave_function(state, positions), rel=1e-10)


@pytest.mark.parametrize(
    "gas, basis, species",
    [
        (tc.Gas(UNLIKE, math.inf), tc.PlaneWave(9), 1),
        (bosons(2, -8), tc.PlaneWave(8), 0),
        (tc.Gas(UNLIKE, 7, TRAP), tc.PlaneWave(10, 6.0), 0),
        (tc.Gas(UNLIKE, 7, TRAP), tc.HarmonicOscillator(10, 1.3, centre=0.2), 1),
        (tc.Gas(UNLIKE, 40), Splines(8), 1),
    ],
    ids=["ring", "dimer", "complex", "line", "walls"],
)
@pytest.mark.slow
def test_a_pairs_observables_are_the_integrals_of_its_wave_function(gas, basis, species):
    state, count = tc.solve(tc.TMatrix(gas, basis)), gas.species[species].count
    start, stop = basis.interval(1.0)
    x, y = start + (stop - start) * np.array([0.45, 0.56])
    edges = np.union1d(np.linspace(start, stop, 8), [x, y])
    z, weights = gauss(edges)
    first, second = (
        tc.wave_function(state, np.stack(np.broadcast_arrays(one, z)[:: 1 - 2 * species], axis=-1))
        for one in (x, y)
    )
    matrix = count * np.conj([first, second]) * weights @ np.transpose([first, second])
    found = tc.density_matrix(state, [[x], [y]], [x, y], species=species)
    np.testing.assert_allclose(found, matrix, atol=2e-6 * abs(matrix).max())
    assert tc.density(state, x, species=species) == pytest.approx(found[0, 0].real, rel=1e-9)
    assert tc.density(state, z, species=species) @ weights == pytest.approx(count, rel=1e-7)
    pairs = tc.pair_correlation(state, x, z, species=(species, len(gas.species) - 1 - species))
    np.testing.assert_allclose(pairs, count * abs(first) ** 2, atol=1e-10)
    step = 2 * np.pi / (stop - start) / (1 if basis.periodic else 2)
    k = step * np.arange(-1000, 1001)
    n = tc.momentum_distribution(state, k, species=species) * (1 if basis.periodic else step)
    assert n.sum() == pytest.approx(count, rel=1e-6)


@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Renormalized])
def test_a_result_that_is_loaded_without_its_potential_keeps_its_observables(kind, tmp_path):
    gas = bosons(2, 50, tc.FunctionPotential(lambda x: x**4))
    result = tc.solve(kind(gas, tc.HarmonicOscillator(20, 5)))
    tc.save(tmp_path / "t.h5", result)
    loaded, x, k = tc.load(tmp_path / "t.h5"), np.linspace(-2, 2, 9), [0.0, 3.0, 300.0]
    np.testing.assert_allclose(tc.density(loaded, x), tc.density(result, x), atol=2e-5)
    np.testing.assert_allclose(
        tc.momentum_distribution(loaded, k), tc.momentum_distribution(result, k), rtol=0.01
    )


@pytest.mark.slow
def test_four_hard_core_bosons_have_their_density_and_contact():
    x, H = np.linspace(-4, 4, 41), tc.TMatrix(bosons(4, math.inf, TRAP), tc.HarmonicOscillator(8))
    best = tc.converge(H, 1e-4, observe={"n": lambda s: tc.density(s, x), "C": tc.contact})
    np.testing.assert_allclose(best.values["n"], (hermite_functions(x, 4) ** 2).sum(1), atol=1e-3)
    # Four times the sum of the exchange coefficients, from the same quadrature.
    assert best.values["C"] == pytest.approx(4 * (2 * 1.78764571 + 2.34650806), rel=2e-3)

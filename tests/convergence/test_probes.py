"""Functions in `observe` that need more basis than the state does."""

import math

import attrs
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import erfc, erfcx
from scipy.stats import poisson

import tcfock as tc
from tests.helpers import solved
from tests.helpers.reference import bosons, fermions
from tests.helpers.solved import gaussians

TRAP, TURN = tc.HarmonicTrap(), 2 * np.pi


def reaches(system, function, exact, share, **options):
    """Return whether the bar holds the exact value, and is at most this share of it."""
    result = tc.converge(system, observe={"it": function}, **options)
    value, error = result.values["it"], result.errors["it"]
    narrow = np.max(error) < share * np.max(np.abs(exact))
    return result.converged and narrow and np.all(abs(value - exact) <= error)


def in_lattice(state, depth=3000):
    lattice = tc.FunctionPotential(lambda x: depth * np.sin(4 * np.pi * x) ** 2)
    return attrs.evolve(state.hamiltonian, gas=attrs.evolve(state.gas, potential=lattice))


def lattice_matrix(depth=3000):
    """Return one particle's Hamiltonian among the waves that the lattice reaches from k = 0."""
    n = np.arange(-20, 21)
    return np.diag((4 * TURN * n) ** 2 / 2 + depth / 2) - depth / 4 * (abs(n[:, None] - n) == 1)


@pytest.mark.slow
def test_the_echo_in_a_lattice_that_the_first_bases_cannot_see():
    def echo(state):
        return abs(tc.overlap(state, next(tc.evolve(state, in_lattice(state), [0.001]))))

    exact = abs(expm(-0.001j * lattice_matrix())[20, 20]) ** 2
    assert exact == pytest.approx(0.26618, abs=1e-5)
    assert reaches(bosons(2, 1e-6), echo, exact, 1e-3)


@pytest.mark.slow
def test_the_overlap_with_a_state_that_the_function_solves_for():
    def overlap(state):
        return abs(tc.overlap(state, tc.solve(in_lattice(state, 1000))))

    exact = abs(np.linalg.eigh(lattice_matrix(1000))[1][20, 0])
    assert reaches(bosons(1, 0), overlap, exact, 0.1)

    def in_weak_trap(state):
        gas = attrs.evolve(state.gas, potential=tc.HarmonicTrap(0.05))
        return tc.solve(attrs.evolve(state.hamiltonian, gas=gas)).energy

    assert reaches(bosons(1, 0, TRAP), in_weak_trap, 0.025, 0.1)


@pytest.mark.slow
def test_a_cloud_that_expands_beyond_the_reach():
    def size(state):
        gas = attrs.evolve(state.gas, potential=tc.HarmonicTrap(0.2))
        later = next(tc.evolve(state, attrs.evolve(state.hamiltonian, gas=gas), [3]))
        return tc.expectation(later, np.square)

    exact = (math.cos(0.6) ** 2 + math.sin(0.6) ** 2 / 0.2**2) / 2
    assert reaches(bosons(1, 0, TRAP), size, exact, 0.05, rtol=1e-4)


@pytest.mark.slow
def test_a_refusal_in_the_further_bases_also_lets_the_other_hamiltonian_take_over():
    def picky(state):
        g = math.inf if state.basis.modes > 25 else 0
        tc.rf_spectrum(state, 0.0, g=g, width=1)
        return tc.structure_factor(state, 12 * TURN, (12 * TURN) ** 2 / 2, width=5, species=0)

    result = tc.converge(fermions(1, 1, g=1e-6), observe={"S": picky})
    assert abs(result.values["S"] - 1 / (5 * math.sqrt(TURN))) <= result.errors["S"] < 1e-4
    assert "observe cannot use Transcorrelated, so TMatrix took over" in result.choice


def test_a_bragg_wave_beyond_the_basis():
    k = 12 * TURN
    height = 2 / (5 * math.sqrt(TURN))
    assert reaches(
        bosons(2, 1e-6), lambda s: tc.structure_factor(s, k, k**2 / 2, width=5), height, 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(("k", "width"), [(2, 0.2), (6, 0.3), (12, 5)])
def test_a_kick_that_throws_a_particle_beyond_the_reach(k, width):
    omega, n = k**2 / 2 + np.linspace(-2, 2, 9), np.arange(1, 300)
    exact = gaussians(omega, n, poisson.pmf(n, k**2 / 2), width)
    assert reaches(
        bosons(1, 0, TRAP), lambda s: tc.structure_factor(s, k, omega, width=width), exact, 0.1
    )


@pytest.mark.slow
def test_the_line_of_a_tightly_bound_pair():
    # The pair exp(−κ|r|) with κ = 15 is so small that the trap does not change it.
    omega, weight = np.array([-240.0, -225.0]), 15 * math.sqrt(8 * np.pi) * erfcx(15) ** 2
    exact = gaussians(omega, [-225.5], [weight], 15)
    assert reaches(
        fermions(1, 1, g=0, potential=TRAP),
        lambda state: tc.rf_spectrum(state, omega, g=-30, width=15),
        exact,
        0.5,
    )


@pytest.mark.slow
@pytest.mark.parametrize("space", [None, tc.Selected()])
def test_injection_into_hard_cores_gets_a_hamiltonian_that_allows_it(space):
    omega = np.array([0.7, 1.0])
    assert reaches(
        fermions(1, 1, g=1, potential=TRAP),
        lambda state: tc.rf_spectrum(state, omega, g=math.inf, width=0.5),
        gaussians(omega, *solved.busch_rf(1, math.inf), 0.5),
        0.1,
        rtol=1e-4,
        space=space,
    )


@pytest.mark.slow
def test_a_momentum_beyond_the_basis():
    # Two bosons have the wave function cos(q (|r| − ½)), whose transform is known.
    g, k = 0.1, 10 * TURN
    q = brentq(lambda q: q * math.tan(q / 2) - g / 2, 0, 3)
    exact = 2 * (2 * q * math.sin(q / 2) / (k**2 - q**2)) ** 2 / ((1 + math.sin(q) / q) / 2)
    H = tc.Bare(bosons(2, g), tc.PlaneWave(7))
    assert reaches(H, lambda state: tc.momentum_distribution(state, k), exact, 1e-2, rtol=1e-3)


@pytest.mark.slow
def test_a_wave_of_the_density_that_is_shorter_than_the_basis():
    # A barrier at 0 gives one particle the wave function cos(q (|x| − ½)).
    k, q = 16 * TURN, brentq(lambda q: q * math.tan(q / 2) - 0.01, 0, 3)
    exact = -2 * q * math.sin(q) / (k**2 - 4 * q**2) / ((1 + math.sin(q) / q) / 2)
    gas = bosons(1, 0, tc.Delta(0.01))
    assert reaches(gas, lambda s: tc.expectation(s, lambda x: np.cos(k * x)), exact, 0.1, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda state: tc.density(state, 4.5), math.exp(-(4.5**2)) / math.sqrt(np.pi)),
        (lambda state: tc.density_matrix(state, 0, 5), math.exp(-12.5) / math.sqrt(np.pi)),
        (lambda state: abs(tc.wave_function(state, [5])), math.exp(-12.5) / np.pi**0.25),
        (lambda state: tc.expectation(state, lambda x: np.exp(6 * x)), math.exp(9)),
        (lambda state: tc.expectation(state, lambda x: 1.0 * (x > 4)), erfc(4) / 2),
    ],
)
def test_a_detector_beyond_the_reach(function, exact):
    assert reaches(bosons(1, 0, TRAP), function, exact, 0.1, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({}, "give max_modes"), ({"max_modes": 99}, "exceeds max_modes")],
)
def test_a_probe_that_is_out_of_reach_costs_no_basis_and_says_why(options, reason):
    H = tc.Bare(bosons(2, 0.1), tc.PlaneWave(7))
    observe = {"n": lambda state: tc.momentum_distribution(state, 1000 * TURN)}
    with pytest.warns(tc.ObservableWarning, match=f"'n'.*needs more basis.*{reason}"):
        result = tc.converge(H, 1e-3, observe=observe, **options)
    assert result.errors["n"] == math.inf and len(result.table) == len(tc.converge(H, 1e-3).table)


def test_values_that_are_equal_because_they_are_exact_need_no_more_bases():
    observe = {"n": lambda state: tc.density(state, 0.1)}
    result = tc.converge(bosons(2, 1), observe=observe)
    assert result.values["n"] == 2 and result.errors["n"] < 1e-6
    assert len(result.table) == len(tc.converge(bosons(2, 1)).table)


def test_a_spectrum_warns_of_what_its_basis_lacks():
    free = tc.solve(tc.Transcorrelated(fermions(1, 1, g=0), tc.PlaneWave(5)))
    with pytest.warns(tc.ObservableWarning, match="misplace the lines of bound pairs"):
        tc.rf_spectrum(free, -225.0, g=-30, width=5)
    with pytest.warns(tc.ObservableWarning, match="lack the lines beyond"):
        tc.rf_spectrum(free, (3 * TURN) ** 2, g=20, width=5)
    narrow = tc.solve(tc.Bare(bosons(1, 0, TRAP), tc.HarmonicOscillator(40, omega=4.3)))
    with pytest.warns(tc.ObservableWarning, match="edge of the basis.*reach further"):
        tc.structure_factor(narrow, 3, np.arange(12), width=0.1)

"""`mean_field` against closed forms and a separate grid code, and its observables."""

import math

import numpy as np
import pytest

import tcfock as tc
from benchmarks.study.bogoliubov import Mixture, energies
from benchmarks.study.phases import trap_at

B, F, TRAP = tc.Bosons, tc.Fermions, tc.HarmonicTrap()


@pytest.mark.parametrize(
    "mixture",
    [
        Mixture([100], [0], [[0.1]]),
        pytest.param(Mixture([50, 1], [0, 0], [[0.02, 0.5], [0.5, 0]]), marks=pytest.mark.slow),
        pytest.param(Mixture([50, 40], [0, 0], [[0.05, 0.2], [0.2, 0.03]]), marks=pytest.mark.slow),
    ],
)
def test_bosons_agree_with_a_grid(mixture):
    gas = tc.Gas([*map(B, mixture.counts)], mixture.g, [*map(trap_at, mixture.centres)])
    assert tc.mean_field(gas).energy == pytest.approx(energies(mixture)[0], rel=2e-5)


def test_an_impurity_leaves_its_trap_for_the_bath():
    state = tc.mean_field(tc.Gas([B(100), B(1)], [[0, -0.8], [-0.8, 0]], [TRAP, trap_at(8)]))
    assert state.energy == pytest.approx(33.833, abs=1e-3)  # from a separate grid code
    assert abs(tc.expectation(state, lambda x: x, species=1)) < 0.5


def test_a_soliton_breaks_the_symmetry_of_a_ring():
    state = tc.mean_field(tc.Gas(B(100), -1), length=10)
    assert state.energy == pytest.approx(-100 * 99**2 / 24, rel=1e-10)
    assert tc.density(state, np.linspace(-5, 5, 20001)).max() == pytest.approx(2475, rel=1e-3)


def test_a_million_bosons_have_the_thomas_fermi_profile():
    state, mu = tc.mean_field(tc.Gas(B(10**6), 1, TRAP)), (3e6 / 32**0.5) ** (2 / 3)
    assert state.energy == pytest.approx(0.6e6 * mu, rel=2e-6)
    assert tc.density(state, [0, 50]) == pytest.approx([mu, mu - 1250], rel=1e-5)


def test_bosons_gather_in_the_well_that_suits_the_cloud():
    # One particle prefers the wide well, and the soliton the narrow one, which is deeper.
    wells = tc.FunctionPotential(lambda x: np.minimum(x**2 / 2, 50 * (x - 6) ** 2 - 3))
    assert tc.expectation(tc.mean_field(tc.Gas(B(1), 0, wells)), lambda x: x) < 0.1
    state = tc.mean_field(tc.Gas(B(20), -1, wells))
    assert tc.expectation(state, lambda x: x) == pytest.approx(120, rel=1e-3)


def test_walls_and_a_delta_well():
    assert tc.mean_field(tc.Gas([F(3), F(2)], 0), walls=(1, 3)).energy == pytest.approx(
        (14 + 5) * np.pi**2 / 8, rel=1e-10
    )
    # In the well −a δ(x) the orbital is 1/sinh(κ|x| + c), with κ = a − G/2 and G = g (N − 1).
    a, G = 3.0, 0.2 * 9
    state = tc.mean_field(tc.Gas(B(10), 0.2, tc.Delta(-a)), walls=(-12, 12))
    assert state.energy == pytest.approx(10 * (-(a**2) / 2 + a * G / 4 - G**2 / 24), rel=1e-9)


def test_fermions_have_the_first_order_energy_and_lie_above_the_truth():
    def gas(g):
        return tc.Gas([F(2), F(1)], g, TRAP)

    slope = (tc.mean_field(gas(1e-3)).energy - tc.mean_field(gas(-1e-3)).energy) / 2e-3
    assert slope == pytest.approx(1.5 / math.sqrt(2 * np.pi), rel=1e-6)
    assert 4.4598162 < tc.mean_field(gas(100)).energy < 6.5  # that of a wall between the species


def test_a_flux_drives_the_current_of_the_nearest_winding():
    state = tc.mean_field(tc.Gas(B(20), 3, flux=3.4))
    assert state.energy == pytest.approx(570 + 10 * (0.8 * np.pi) ** 2, rel=1e-10)
    assert tc.current(state) == pytest.approx(-20 * 0.8 * np.pi, rel=1e-7)
    n = tc.momentum_distribution(state, 2 * np.pi * np.array([2.0, 3.0]))
    assert n == pytest.approx([0, 20], abs=1e-7)


def test_without_interaction_the_observables_are_those_of_diagonalisation():
    gas = tc.Gas([F(2), B(3, mass=2)], 0, TRAP)
    state, exact = tc.mean_field(gas), tc.solve(tc.Bare(gas, tc.HarmonicOscillator(4)))
    x, places = np.array([-0.7, 0.1, 1.3]), np.array([0.3, -0.4, 0.2, 0.5, -0.1])
    for ask in (
        lambda s: tc.density(s, x),
        lambda s: tc.density_matrix(s, x, 0.4),
        lambda s: tc.pair_correlation(s, x, 0.2, species=(0, 0)),
        lambda s: tc.pair_correlation(s, x, 0.2, species=(1, 1)),
        lambda s: tc.pair_correlation(s, x, 0.2, species=(0, 1)),
        lambda s: tc.three_body_correlation(s, x, species=(0, 1, 1)),
        lambda s: tc.momentum_distribution(s, x),
        lambda s: tc.natural_occupations(s, count=1, species=1),
        lambda s: tc.expectation(s, lambda y: 1.0 * (y > 0.3)),
        lambda s: tc.energy_slope(s, species=(1, 1)),
        lambda s: abs(tc.wave_function(s, places)),
    ):
        assert ask(state) == pytest.approx(ask(exact), abs=2e-6)


def test_the_slope_is_the_derivative_and_a_file_keeps_the_state(tmp_path):
    low, state, high = (tc.mean_field(tc.Gas(B(30), g, TRAP)) for g in (0.199, 0.2, 0.201))
    assert tc.energy_slope(state) == pytest.approx((high.energy - low.energy) / 0.002, rel=1e-5)
    assert 0.999 < abs(tc.overlap(low, high)) < 1
    tc.save(tmp_path / "state.h5", state)
    loaded = tc.load(tmp_path / "state.h5")
    assert (loaded.energy, tc.density(loaded, 0.3)) == (state.energy, tc.density(state, 0.3))


SHALLOW = tc.FunctionPotential(lambda x: -np.exp(-(x**2)))
REFUSED = {
    "finite g": lambda: tc.mean_field(tc.Gas(B(2), math.inf, TRAP)),
    "only one of them": lambda: tc.mean_field(tc.Gas(B(2), 1), length=1, walls=(0, 1)),
    "ascending": lambda: tc.mean_field(tc.Gas(B(2), 1), walls=(1, 0)),
    "needs a ring": lambda: tc.mean_field(tc.Gas(B(2), 1, TRAP, flux=0.2)),
    "confines species 1": lambda: tc.mean_field(tc.Gas([B(2), B(1)], 1, [TRAP, None])),
    "does not hold": lambda: tc.mean_field(tc.Gas(B(100), 1, SHALLOW)),
    "at most 200 fermions": lambda: tc.mean_field(tc.Gas([F(10**6), F(1)], 1, TRAP)),
    "gas must be": lambda: tc.mean_field(tc.Bare(tc.Gas(B(2), 1), tc.PlaneWave(5))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused(message):
    with pytest.raises(tc.TcfockError, match=message):
        REFUSED[message]()


@pytest.mark.slow
@pytest.mark.parametrize("tilt", [1e-6, -1e-6])
def test_the_faintest_tilt_decides_the_side_of_a_separation(tilt):
    traps = [TRAP, tc.FunctionPotential(lambda x: x**2 / 2 + tilt * x)]
    state = tc.mean_field(tc.Gas([B(30), B(30)], [[0.02, 0.3], [0.3, 0.02]], traps))
    assert tc.expectation(state, lambda x: x, species=1) * np.sign(tilt) < -10

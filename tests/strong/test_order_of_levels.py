"""Near g = ∞ the spin chain, and not the basis's error, decides which level is which."""

import math

import numpy as np
import pytest

import tcfock as tc
from tcfock import Bosons, Exchange, Fermions, Parity, Spin
from tcfock.strong.orders import chain_slopes
from tests.helpers.reference import fermions
from tests.helpers.user_classes import Splines

TRAP, HO = tc.HarmonicTrap(), tc.HarmonicOscillator
TILTED = tc.FunctionPotential(lambda x: x**2 / 2 + 0.1 * x**3 + 0.05 * x**4)
SLOPES = np.array([9.06812, 7.08403, 3.57529, 2.77547, 1.18428, 0])
"""Those of 2+2 trapped fermions, by quadrature of the free fermions' wave function."""
slow = pytest.mark.slow


def trapped(*counts, g, kind=tc.TMatrix, modes=14):
    return kind(fermions(*counts, g=g, potential=TRAP), HO(modes))


@pytest.mark.parametrize(
    "sector, places",
    [
        (Spin(0), [0, 3]),
        (Spin(2), [5]),
        (Exchange(-1), [1, 2, 4]),
        (Parity(+1) & Spin(1), [2]),
        (Parity(-1) & Spin(0), []),
    ],
)
def test_the_chain_by_sector(sector, places):
    gas, exchange = fermions(2, 2, g=1), np.array([1.78764571, 2.34650806, 1.78764571])
    found = chain_slopes(gas.species, exchange, np.ones((2, 2)), sector)
    assert found == pytest.approx(SLOPES[places], abs=1e-5)


def test_solve_says_when_its_lowest_state_is_the_wrong_one():
    with pytest.warns(tc.ConvergenceWarning, match=r"reordered.*near 7\.98[12]"):
        result = tc.solve(trapped(2, 2, g=500, modes=10))
    assert result.energy == pytest.approx(8)
    with pytest.warns(tc.ObservableWarning, match=r"`total_spin`.*Spin\(0\).*Use `converge`"):
        tc.total_spin(result)


def test_a_safe_state_costs_one_solve_in_each_sector_and_is_quiet():
    counts = []

    class Counting(tc.Eigensolver):
        def eigenpairs(self, problem):
            counts.append(problem.count)
            return tc.Davidson().eigenpairs(problem)

    H = tc.TMatrix(fermions(2, 1, g=100, potential=TRAP), HO(20, omega=1.5))
    assert tc.total_spin(tc.solve(H, Counting())) == 0.5
    assert counts in ([1], [1, 1])


def test_the_entropy_of_the_free_spins(tmp_path):
    result = tc.solve(trapped(2, 1, g=math.inf, modes=10), states=5)
    tc.save(tmp_path / "result.h5", result)
    for one in result, tc.load(tmp_path / "result.h5"):
        assert tc.thermal_entropy(one, [0, 1e-3]) == pytest.approx(math.log(3), abs=1e-9)
        assert tc.thermal_energy(one, 0) == pytest.approx(4.5, abs=1e-9)


@slow
def test_thermal_sums_have_the_chains_levels():
    with pytest.warns(tc.ConvergenceWarning, match="reordered"):
        result = tc.solve(trapped(2, 2, g=1e4), states=7)
    weights = np.exp(SLOPES) / np.exp(SLOPES).sum()
    assert tc.thermal_entropy(result, 1e-4) == pytest.approx(-weights @ np.log(weights), abs=2e-4)
    assert tc.thermal_average(result, tc.contact, 1e-4) == pytest.approx(weights @ SLOPES, rel=0.02)


def test_thermal_sums_warn_where_the_levels_cannot_be_mended():
    with pytest.warns(tc.ConvergenceWarning, match="reordered"):
        result = tc.solve(trapped(2, 1, g=100, kind=tc.Bare, modes=8), states=5)
    with pytest.warns(tc.ObservableWarning, match="distances between close levels"):
        tc.thermal_entropy(result, 0.01)


@slow
@pytest.mark.parametrize(
    "gas, slope",
    [
        (fermions(2, 1, 1, g=math.inf, potential=TRAP), 10.65932),
        (fermions(2, 2, g=500, potential=TRAP), SLOPES[0]),
    ],
)
def test_the_ground_state_is_that_of_large_g(gas, slope):
    best = tc.converge(gas, 1e-4)
    assert abs(best.energy - 8 + slope / gas.g) <= best.error + slope / gas.g**2
    assert best.converged and tc.contact(best) == pytest.approx(slope, rel=0.01)


@slow
@pytest.mark.parametrize("state", [0, 1])
def test_levels_of_one_symmetry_are_unmixed(state):
    gas = fermions(2, 1, g=math.inf, potential=TILTED)
    best = tc.converge(gas, 1e-4, state=state, observe={"C": tc.contact})
    chain = tc.strong_coupling(gas)
    assert abs(best.energy - chain.energy) <= best.error
    assert abs(best.values["C"] - chain.slopes[state]) <= best.errors["C"] < 5e-3


@slow
def test_hard_core_bosons_of_two_kinds_and_a_fermion_share_one_density():
    """With one fermion, the nodeless state is that of three identical bosons."""
    gas, x = tc.Gas([Bosons(2), Fermions(1)], math.inf, TRAP), np.array([0.0, 0.6, 1.3])
    best = tc.converge(gas, 1e-4, observe={"n": lambda state: tc.density(state, x, species=1)})
    exact = (1 + 2 * x**2 + (2 * x**2 - 1) ** 2 / 2) * np.exp(-(x**2)) / (3 * math.sqrt(math.pi))
    assert (abs(best.values["n"] - exact) <= best.errors["n"]).all()
    assert best.errors["n"].max() < 3e-3


@slow
def test_between_walls_and_from_a_checkpoint(tmp_path):
    gas = tc.Gas([Bosons(2), Bosons(1)], [[3e4, 1e4], [1e4, 1e4]])
    chain, H = tc.strong_coupling(gas, walls=(0, 1)), tc.Renormalized(gas, Splines(8))
    first, again = (tc.converge(H, 1e-3, checkpoint=tmp_path / "work.h5") for _ in range(2))
    assert abs(first.energy - chain.energy + chain.slopes[0] / chain.g) <= first.error
    assert again.energy == pytest.approx(first.energy, rel=1e-9)
    assert abs(tc.overlap(first, again)) == pytest.approx(1)


@slow
def test_selected_states_do_not_claim_an_order_that_they_lack():
    gas = fermions(2, 1, g=1e3, potential=TRAP)
    best = tc.converge(gas, 1e-2, space=tc.Selected())
    assert abs(best.energy - 4.5 + 4.03929e-3) <= best.error
    with pytest.warns(tc.ObservableWarning, match="may be far off"):
        tc.contact(best)


@pytest.mark.parametrize("counts", [(2, 2), pytest.param((3, 3), marks=slow)])
def test_on_a_ring_the_contact_is_bethes(counts):
    gas = fermions(*counts, g=math.inf)
    best = tc.converge(gas, 2e-3, observe={"C": tc.contact})
    slope = 1e7 * (tc.bethe_energy(gas) - tc.bethe_energy(fermions(*counts, g=1e7)))
    assert abs(best.values["C"] - slope) <= best.errors["C"] < 0.02 * slope


@slow
def test_thermal_sums_on_a_ring():
    def solved(masses):
        gas = tc.Gas([Fermions(2, mass) for mass in masses], math.inf)
        return tc.solve(tc.TMatrix(gas, tc.PlaneWave(11)), states=6)

    # Two orders are left when the particles may go round: ↑↑↓↓ and ↑↓↑↓.
    assert tc.thermal_entropy(solved([1, 1]), 1e-3) == pytest.approx(math.log(2))
    with pytest.warns(tc.ObservableWarning, match="distances between close levels"):
        tc.thermal_entropy(solved([1, 1.0001]), 1e-3)


@slow
def test_a_space_in_one_basis_warns_too():
    with pytest.warns(tc.ConvergenceWarning, match="reordered"):
        result = tc.solve(trapped(2, 1, g=500, modes=10), space=tc.EnergyCut(6))
    with pytest.warns(tc.ObservableWarning, match="`total_spin` may be far off"):
        tc.total_spin(result)

"""`converge` finds where the interacting gas is, and never takes a metastable state for it."""

import warnings

import numpy as np
import pytest

import tcfock as tc
from benchmarks.study import phases
from benchmarks.study.bogoliubov import Mixture, energies
from benchmarks.study.phases import pair_energy, trap_at

B, F, TRAP = tc.Bosons, tc.Fermions, tc.HarmonicTrap()
EXPELLED = tc.Gas([B(50), B(1)], [[0.02, 0.5], [0.5, 0]], TRAP)
slow = pytest.mark.slow


def stopped_short(*args, match=None, **options):
    with pytest.warns(tc.ConvergenceWarning, match=match):
        return tc.converge(*args, **options)


@slow
def test_a_pair_binds_between_its_traps():
    best = tc.converge(tc.Gas([B(1), B(1)], -10.5, [TRAP, trap_at(10)]), 1e-3)
    assert pair_energy(-10.5, 10) == pytest.approx(-2.068254, abs=1e-6)
    assert abs(best.energy + 2.068254) <= best.error + 1e-6 < 3e-3


@slow
@pytest.mark.parametrize("species", [[B(2), B(1)], [F(1)] * 3])
def test_a_trimer_that_no_product_state_binds_keeps_the_bar_open(species):
    # McGuire's trimer binds by g² = 49, and costs 100/3 + 1/2. Hartree's binds by half as much.
    gas = tc.Gas(species, -7, [TRAP] * (len(species) - 1) + [trap_at(10)])
    best = stopped_short(gas, 1e-3, max_modes=24)
    assert best.energy - best.error < -49 + 100 / 3 + 0.6


@slow
@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated])
def test_levels_of_an_unresolved_pair_may_lie_below_an_excited_state(kind):
    H = kind(tc.Gas([B(1), B(1)], -10.5, [TRAP, trap_at(10)]), tc.HarmonicOscillator(10))
    best = stopped_short(H, 1e-3, state=1, max_modes=40)
    assert abs(best.energy - pair_energy(-10.5, 10) - 1) < best.error  # the centre of mass moves


def test_a_hundred_bosons_are_selected_in_their_mean_field():
    best = tc.converge(tc.Gas(B(100), 0.1, TRAP), 1e-3)
    hartree, correlation = energies(Mixture([100], [0], [[0.1]]))
    assert abs(best.energy - hartree - correlation) < best.error + 0.05 * abs(correlation)
    assert best.state.dimension < 5000 and abs(best.state.vector).max() > 0.8


@slow
def test_a_bath_draws_an_impurity_out_of_its_trap():
    gas = tc.Gas([B(100), B(1)], [[0, -0.8], [-0.8, 0]], [TRAP, trap_at(8)])
    best = tc.converge(
        gas, 2e-2, observe={"x": lambda s: tc.expectation(s, lambda x: x, species=1)}
    )
    assert best.energy + best.error < 33.833
    assert abs(best.values["x"]) < 0.5


@slow
@pytest.mark.parametrize("factor", [tc.DensityFactor(), tc.AutoFactor()])
def test_a_factor_does_not_hide_an_expelled_impurity(factor):
    H = tc.Transcorrelated(EXPELLED, tc.HarmonicOscillator(20), factor)
    assert 37.6 < tc.solve(H, space=tc.Selected(1e-3)).energy < 37.82


@slow
def test_a_factor_that_cannot_be_shortened_warns():
    H = tc.Transcorrelated(EXPELLED, tc.HarmonicOscillator(10), tc.TwoBodyExact())
    with warnings.catch_warnings(record=True, action="always"):
        result = tc.solve(H, space=tc.Selected(2e-2))
    assert any("moves the cloud" in text for text in result.warnings)


@slow
def test_the_expelled_impurity_converges():
    best = tc.converge(EXPELLED, 1e-3)
    assert 37.6 < best.energy < 37.82 and best.error < 0.038


@slow
def test_separated_condensates_break_the_mirror_and_say_so():
    mixture = Mixture([30, 30], [0, 0], [[0.02, 0.2], [0.2, 0.02]])
    gas, (hartree, correlation) = tc.Gas([B(30), B(30)], mixture.g, TRAP), energies(mixture)
    best = tc.converge(gas, 1e-3)
    assert abs(best.energy - hartree - correlation) < best.error + 0.1 * abs(correlation)
    with pytest.warns(tc.ObservableWarning):
        tc.density(best, 1.0)


@slow
@pytest.mark.parametrize(
    ("gas", "options"),
    [
        (tc.Gas([B(30), B(30)], [[0.02, 0.3], [0.3, 0.02]], TRAP), {"sector": tc.Parity(1)}),
        (tc.Gas([B(100), B(1)], [[0, -0.8], [-0.8, 0]], [TRAP, trap_at(8)]), {"max_modes": 10}),
        (tc.Gas(B(100), -0.3), {}),
    ],
)
def test_no_estimate_lies_above_the_mean_field(gas, options):
    with warnings.catch_warnings(action="ignore", category=tc.ConvergenceWarning):
        best = tc.converge(gas, 1e-4, max_memory=3e7, **options)
    assert best.energy <= tc.mean_field(gas).energy + 1e-4 * abs(best.energy)
    assert not best.converged


def test_a_method_that_stays_in_a_metastable_state_gets_no_bar():
    class Unbound(tc.Method):
        def approximations(self, problem):
            for modes in range(5, 100, 2):
                free = tc.Bare(tc.Gas(B(2), 0), tc.PlaneWave(modes))
                yield tc.Approximation(tc.solve(free, sector=tc.Momentum(0)).states[0])

    best = stopped_short(tc.Gas(B(2), -1), atol=1e-3, method=Unbound(), match="metastable")
    assert best.error == np.inf and "metastable state" in best.budget
    assert best.energy == pytest.approx(-1) and len(best.table) < 20


@slow
def test_states_that_come_and_go_are_no_growth():
    best = tc.converge(tc.Gas([F(1)] * 12, 1.0), 2e-4)
    assert abs(best.energy - tc.bethe_energy(tc.Gas(B(12), 1.0))) < best.error


def test_an_energy_cut_is_refined_and_not_its_basis():
    gas = tc.Gas(B(3), 5)
    best = tc.converge(gas, 1e-3, space=tc.EnergyCut(50))
    assert abs(best.energy - tc.bethe_energy(gas)) < best.error and best.table[-1].modes < 60


@slow
def test_a_large_flux_needs_few_seeds():
    best = tc.converge(tc.Gas(B(20), 3, flux=3.4), 1e-3, max_memory=3e8)
    assert abs(best.energy - 566.4655) < best.error


def test_a_sector_at_the_edge_of_the_basis_is_seeded_without_listing_the_others():
    H = tc.Bare(tc.Gas(B(20), 0), tc.PlaneWave(11))
    found = tc.solve(H, sector=tc.Momentum(94), space=tc.Selected(1e-2), max_memory=3e8)
    assert found.energy == pytest.approx(2 * np.pi**2 * (14 * 25 + 6 * 16))


@slow
def test_a_complex_first_energy_is_named():
    H = tc.Transcorrelated(tc.Gas(B(6), 100.0), tc.PlaneWave(7), tc.SharpCutoff())
    best = stopped_short(H, space=tc.Selected(), max_seconds=0, match="complex|collapsed")
    assert best.error == np.inf


@slow
@pytest.mark.parametrize("seed", [50_000, 50_001, 50_004, 50_005, 50_007])
def test_a_sample_of_the_study(seed):
    assert phases.run(seed).ratio <= 1

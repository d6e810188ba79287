"""Both limits under one bar."""

import math

import numpy as np
import pytest

import tcfock as tc
from benchmarks.study import many
from tcfock.extrapolation import remainder
from tests.helpers.reference import bosons, fermions

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "gas, rtol, sector",
    [
        (fermions(11, 1, g=22), 1e-4, None),
        (bosons(12, 5), 1e-4, tc.Momentum(5)),
        pytest.param(fermions(5, 5, g=10), 1e-5, None, marks=slow),
        pytest.param(fermions(11, 11, g=22), 1e-3, None, marks=slow),
        pytest.param(fermions(6, 4, g=5), 1e-3, None, marks=slow),
        pytest.param(bosons(20, 20), 3e-4, None, marks=slow),
    ],
)
def test_a_large_gas_turns_to_selection(gas, rtol, sector):
    result = tc.converge(gas, rtol, sector)
    assert result.converged and "Selected" in result.choice
    assert abs(result.energy - tc.bethe_energy(gas, sector=sector)) <= result.error


def test_a_small_gas_does_not():
    assert tc.converge(fermions(3, 3, g=10), 1e-5).state.kept is None


def test_an_impurity_like_the_bosons_is_one_more_of_them():
    result = tc.converge(tc.Gas([tc.Bosons(19), tc.Bosons(1)], 4.0), 1e-4)
    assert abs(result.energy - tc.bethe_energy(bosons(20, 4))) <= result.error


@pytest.mark.parametrize("n", [5, 6, 7])
def test_a_plateau_in_the_first_spaces_is_not_taken_for_the_limit(n):
    gas = tc.Gas([tc.Bosons(19), tc.Bosons(1)], 4.0)
    result, exact = tc.converge(gas, 3e-4, tc.Momentum(n)), tc.bethe_energy(gas, 1, tc.Momentum(n))
    assert all(abs(step.estimate - exact) <= step.error for step in result.table)


def test_hard_walls():
    """Gaudin's equations give the energy."""
    H = tc.Transcorrelated(
        bosons(10, 5), pytest.importorskip("tcfock_box").Box(6), tc.DensityFactor()
    )
    result = tc.converge(H, 1e-3, space=tc.Selected())
    assert abs(result.energy - 285.729627987) <= result.error


@pytest.mark.parametrize(
    "kind, space, rtol",
    [
        (tc.Transcorrelated, tc.EnergyCut(2), 1e-3),
        (tc.TMatrix, tc.Selected(), 1e-3),
        (tc.Bare, tc.Selected(), 2e-2),
    ],
)
def test_three_in_a_trap_with_any_space(kind, space, rtol):
    """The energy is from finite elements."""
    H = kind(fermions(2, 1, g=2.8, potential=tc.HarmonicTrap()), tc.HarmonicOscillator(8))
    result = tc.converge(H, rtol, space=space)
    assert abs(result.energy - 3.5139518874) <= result.error


@pytest.mark.slow
def test_an_excited_state_and_its_observable():
    H, options = tc.Transcorrelated(bosons(4, 3), tc.PlaneWave(7)), {"observe": {"C": tc.contact}}
    found, whole = (
        tc.converge(H, rtol, state=1, space=space, **options)
        for rtol, space in ((1e-4, tc.Selected()), (1e-7, None))
    )
    assert abs(found.energy - whole.energy) <= found.error
    assert (
        abs(found.values["C"] - whole.values["C"]) <= found.errors["C"] < 0.02 * whole.values["C"]
    )


def test_the_bar_says_where_selection_does_not_pay():
    gas = bosons(12, 300)
    with pytest.warns(tc.ConvergenceWarning, match="short of rtol"):
        result = tc.converge(gas, 1e-5, space=tc.Selected(), max_memory=2e7)
    assert abs(result.energy - tc.bethe_energy(gas)) <= result.error


def test_a_geometric_series_is_summed_and_a_stalled_one_has_no_bar():
    rest = remainder.beyond_spaces(1 + 0.6 ** np.arange(6.0))
    assert rest.shift == pytest.approx(-(0.6**5)) and rest.error >= 0.6**5 * 0.999
    assert remainder.beyond_spaces(np.arange(6.0)).error == math.inf


@slow
@pytest.mark.parametrize("seed", [*range(5), 20_053, 20_062])
def test_a_sample_of_the_study(seed):
    assert many.run(seed).ratio <= 1


@slow
@pytest.mark.parametrize("counts, g", [((3, 1), 300), ((3, 2), 150)])
def test_a_high_spin_that_needs_few_states_does_not_pass_for_the_ground_state(counts, g):
    H = tc.TMatrix(fermions(*counts, g=g), tc.PlaneWave(7))
    result = tc.converge(H, 5e-3, tc.Momentum(0), space=tc.Selected())
    assert abs(result.energy - tc.bethe_energy(H.gas, sector=tc.Momentum(0))) <= result.error


def test_selection_is_tried_before_all_states_have_become_slow():
    result = tc.converge(bosons(10, 30), 2e-3, max_modes=61, max_memory=2e8)
    assert result.state.kept is not None and result.converged
    assert abs(result.energy - tc.bethe_energy(bosons(10, 30))) <= result.error


@pytest.mark.slow
def test_seven_bosons_keep_all_states_for_an_observable_that_needs_them():
    observe = {"n": lambda state: tc.momentum_distribution(state, 0)}
    result = tc.converge(bosons(7, 10), 1e-4, observe=observe)
    assert result.state.kept is None and result.errors["n"] < 1e-2

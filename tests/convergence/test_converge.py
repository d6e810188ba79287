"""Continuum energies and their error bars."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest

import tcfock as tc
from benchmarks.study import error_bars
from benchmarks.study.systems import busch_levels
from tcfock.extrapolation import series
from tests.helpers.reference import bosons, fermions, gas_of, label, rows

TRAP, RING = tc.HarmonicTrap(), tc.PlaneWave(9)


def assert_reaches(result, exact, rtol):
    assert result.converged
    assert abs(result.energy - exact) <= result.error + 1e-12 * abs(exact)
    assert result.error <= rtol * abs(result.energy)


@pytest.mark.parametrize(
    "row", [row for row in rows("ring_exact") if gas_of(row).particles <= 6], ids=label
)
@pytest.mark.slow
def test_ring_targets(row):
    kind, rtol = tc.Transcorrelated, 1e-6 if row["species"][0]["count"] == 6 else 1e-8
    if row["g"] == 100:
        kind, rtol = tc.Renormalized, 1e-4
    result = tc.converge(kind(gas_of(row), RING), rtol, tc.Momentum(row["momentum"]))
    assert_reaches(result, row["energy"], rtol)


@pytest.mark.slow
def test_ten_fermions():
    (row,) = [row for row in rows("ring_exact") if gas_of(row).particles == 10]
    sector = tc.Momentum(0) & tc.Parity(1) & tc.Exchange(1)
    assert_reaches(
        tc.converge(tc.Transcorrelated(gas_of(row), RING), 1e-3, sector), row["energy"], 1e-3
    )


@pytest.mark.parametrize("row", [row for row in rows("trap") if "modes" not in row], ids=label)
@pytest.mark.slow
def test_trap_targets(row):
    result = tc.converge(tc.Transcorrelated(gas_of(row, TRAP), tc.HarmonicOscillator(10)), 1e-5)
    assert_reaches(result, row["energy"], 1e-5)
    assert result.table[-1].basis.omega > result.table[1].basis.omega


@pytest.mark.slow
def test_a_sample_of_the_study():
    outcomes = [
        error_bars.run(seed, most_states=20_000) for seed in [*range(2000, 2020), *range(20)]
    ]
    finite = [one for one in outcomes if one.error < math.inf]
    assert len(finite) >= 35
    assert np.mean([one.ratio <= 1 for one in finite]) >= 0.95
    assert max(one.ratio for one in finite) <= 3
    assert np.median([one.overestimate for one in finite]) < 20


@pytest.mark.parametrize("state", range(5))
@pytest.mark.slow
def test_excited_states_in_a_trap(state):
    H = tc.Transcorrelated(fermions(1, 1, g=-1.5, potential=TRAP), tc.HarmonicOscillator(12))
    assert_reaches(tc.converge(H, 1e-4, state=state), busch_levels(-1.5, 0.5, False)[state], 1e-4)


def test_excited_states_on_a_ring_count_both_directions():
    gas = bosons(3, 5)
    levels = sorted(tc.bethe_energy(gas, sector=tc.Momentum(n)) for n in (0, 1, -1))
    for state, exact in enumerate(levels):
        assert_reaches(tc.converge(tc.Transcorrelated(gas, RING), 1e-6, state=state), exact, 1e-6)


def test_a_level_that_is_lowest_only_in_the_continuum_is_found():
    """In the first bases the polarised state lies lowest; in truth it lies just above."""
    gas = fermions(2, 1, g=29)
    H = tc.Transcorrelated(gas, tc.PlaneWave(7))
    assert tc.solve(H.with_basis(tc.PlaneWave(11))).states[0].sector == tc.Momentum(0)
    result = tc.converge(H, 1e-4)
    assert result.state.sector == tc.Momentum(1)
    assert_reaches(result, tc.bethe_energy(gas), 1e-4)


@pytest.mark.filterwarnings("ignore::tcfock.ConvergenceWarning")
def test_a_level_that_rises_past_dropped_ones_is_not_taken_for_the_state():
    gas = tc.Gas([tc.Fermions(1, 6.6), tc.Fermions(1, 40)], 1000)
    # The heavy pair's lowest states are the lowest of each momentum.
    exact = sorted(tc.bethe_energy(gas, sector=tc.Momentum(n)) for n in range(-3, 4))[3]
    result = tc.converge(tc.Transcorrelated(gas, RING), 0.02, state=3, max_modes=200)
    assert abs(result.energy - exact) <= result.error


@pytest.mark.slow
def test_renormalized_has_the_right_limit_where_the_pair_hardly_meets():
    gas = bosons(2, 3, tc.FunctionPotential(lambda x: (x * x - 4) ** 2 / 4 + 0.2 * x))
    first, second = (
        tc.converge(kind(gas, tc.HarmonicOscillator(8, 2.0)), 1e-4, state=1)
        for kind in (tc.Renormalized, tc.Transcorrelated)
    )
    assert abs(first.energy - second.energy) <= first.error + second.error


def test_free_particles_and_an_energy_of_zero():
    assert tc.converge(tc.Transcorrelated(bosons(3, 0), RING)).energy == pytest.approx(0, abs=1e-12)
    H = tc.Bare(fermions(2, 1, g=0, potential=TRAP), tc.HarmonicOscillator(6, 2.0))
    assert_reaches(tc.converge(H, 1e-7), 2.5, 1e-7)


@pytest.mark.parametrize(
    "limit, cause",
    [
        ({"max_seconds": 0}, "time"),
        ({"max_memory": 8e6}, "memory"),
        ({"max_modes": 15}, "max_modes"),
    ],
)
def test_a_limit_gives_the_best_so_far(limit, cause):
    gas = fermions(3, 3, g=10)
    with pytest.warns(tc.ConvergenceWarning, match=cause):
        result = tc.converge(tc.Transcorrelated(gas, RING), 1e-10, tc.Momentum(0), **limit)
    assert not result.converged
    assert abs(result.energy - tc.bethe_energy(gas)) <= min(result.error, 0.5)
    assert "NOT converged" in repr(result)


def test_a_tolerance_beyond_rounding_ends():
    gas = fermions(1, 1, g=-10)
    with pytest.warns(tc.ConvergenceWarning, match="no longer lower"):
        result = tc.converge(tc.Transcorrelated(gas, RING), 1e-16)
    assert abs(result.energy - tc.bethe_energy(gas)) <= result.error < 1e-8


@pytest.mark.parametrize(
    "factor, three_body, cause",
    [
        (tc.SharpCutoff(beta=1 / 3), "full", "sliding"),
        (tc.SharpCutoff(), "approximate", "wrong limit"),
        (tc.AutoFactor(), "none", "wrong limit"),
    ],
)
def test_what_cannot_be_extrapolated_is_refused(factor, three_body, cause):
    with pytest.raises(tc.UnsupportedError, match=cause):
        tc.converge(tc.Transcorrelated(fermions(2, 1, g=-10), RING, factor, three_body))


def test_a_collapse_is_not_extrapolated():
    H = tc.Transcorrelated(bosons(4, 100), tc.PlaneWave(7), tc.SharpCutoff())
    with pytest.warns(tc.ConvergenceWarning, match="collapsed"):
        result = tc.converge(H, 1e-3, tc.Momentum(0), max_modes=17)
    assert not result.converged and result.error == math.inf


def test_the_table_is_what_solve_gives():
    H = tc.Transcorrelated(fermions(2, 1, g=3), tc.PlaneWave(6, 2.0))
    result = tc.converge(H, 1e-5)
    frame = pd.DataFrame(result.table)
    assert frame["basis"][0] == H.basis and frame["modes"].is_monotonic_increasing
    expected = [
        tc.solve(attrs.evolve(H, basis=basis), sector=result.state.sector).energy
        for basis in frame["basis"]
    ]
    np.testing.assert_allclose(frame["energy"], expected, atol=1e-8)
    assert (frame["estimate"].iloc[-1], frame["error"].iloc[-1]) == (result.energy, result.error)


def test_a_pure_series_is_summed_exactly():
    K = np.arange(9.0, 24, 2)
    limit = series.limit(K, 7 + 3 / K**3 - 50 / K**4 + 90 / K**5, np.zeros(8), 3)
    assert limit.value == pytest.approx(7, abs=1e-12) and limit.error < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [1e-3, 1e-4])
def test_a_shallow_trimer_of_heavy_particles_is_not_passed_over(rtol):
    """Small bases have only a dimer and a free atom there. Happ et al. (2019) give −1.0040."""
    g = -math.sqrt(2 + 2 / 22.2)
    gas = tc.Gas([tc.Fermions(2, 22.2), tc.Fermions(1)], g)
    best = tc.converge(tc.TMatrix(gas, tc.PlaneWave(9, 56)), rtol, tc.Momentum(0), state=2)
    assert abs(best.energy + 1.0040) <= best.error + 1e-4


def test_an_oscillating_observable_is_extrapolated_by_least_squares():
    K = np.arange(10.0, 26, 2)
    rows = (5 + 40 / K**3 + 2e-5 * np.cos(2.3 * np.arange(8)))[:, None]
    (value,), (error,) = series.limits(K, rows, np.zeros(8), 3)
    assert abs(value - 5) < min(error, abs(rows[-1, 0] - 5) / 30)

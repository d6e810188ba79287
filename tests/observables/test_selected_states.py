"""Observables from the kept states alone."""

import numpy as np
import pytest

import tcfock as tc
from tcfock import plot
from tcfock.states.selected import SelectedAmplitudes
from tests.helpers.reference import bosons, fermions

TRAP, X = tc.HarmonicTrap(), np.linspace(-0.45, 0.45, 7)
ORBITALS = tc.HarmonicOscillator(14, 1.5)


def everything(state):
    x = X if state.hamiltonian.basis.periodic else 4 * X
    species = range(len(state.hamiltonian.gas.species))
    return [
        *(tc.density(state, x, species=s) for s in species),
        *(tc.pair_correlation(state, x, 0.15, species=(a, b)) for a in species for b in species),
        tc.phi_density_matrix(state, x, 0.1),
        tc.contact(state),
    ]


@pytest.mark.parametrize(
    "H, tolerance",
    [
        (
            tc.Bare(tc.Gas([tc.Bosons(2), tc.Fermions(2)], 2.0, TRAP), tc.HarmonicOscillator(6)),
            1e-7,
        ),
        (tc.TMatrix(fermions(2, 1, g=9), tc.PlaneWave(9)), 1e-7),
        (tc.TMatrix(bosons(3, 4, TRAP), tc.HarmonicOscillator(8)), 1e-7),
        # The two routes differ by the error of the basis.
        (tc.Transcorrelated(fermions(3, 1, g=6), tc.PlaneWave(17)), 2e-3),
        (tc.Transcorrelated(bosons(4, 6), tc.PlaneWave(17), tc.DensityFactor()), 2e-3),
        (tc.Transcorrelated(fermions(2, 1, g=1.5, potential=TRAP), ORBITALS), 3e-3),
    ],
)
def test_they_are_those_of_the_whole_space(H, tolerance):
    whole = tc.solve(H)
    kept = tc.solve(H, sector=whole.states[0].sector, space=tc.Selected(1e-9))
    for found, expected in zip(everything(kept), everything(whole), strict=True):
        np.testing.assert_allclose(found, expected, atol=tolerance * np.max(np.abs(expected)))


def test_twenty_bosons_have_the_contact_and_the_pair_density_of_the_bethe_ansatz():
    H = tc.Transcorrelated(bosons(20, 10), tc.PlaneWave(61), tc.DensityFactor())
    state = tc.solve(H, space=tc.Selected(2e-5))
    slope = (tc.bethe_energy(bosons(20, 10.01)) - tc.bethe_energy(bosons(20, 9.99))) / 0.02
    assert tc.contact(state) == pytest.approx(200 * slope, rel=2e-3)
    assert tc.pair_correlation(state, 0, 0) == pytest.approx(2 * slope, rel=5e-3)
    x = (np.arange(400) + 0.5) / 400
    assert tc.pair_correlation(state, x, 0).mean() == pytest.approx(20 * 19, rel=1e-5)
    for refused in (
        lambda: tc.momentum_distribution(state, 0),
        lambda: tc.wave_function(state, x[:20]),
    ):
        with pytest.raises(tc.TooLargeError, match=r"all \S+ states of the sector"):
            refused()


@pytest.mark.slow
def test_a_trapped_cloud_of_thirty_obeys_the_virial_theorem():
    """2⟨V⟩ = E − g (dE/dg)/2."""
    gas = bosons(30, 0.1, TRAP)
    H = tc.Transcorrelated(gas, tc.HarmonicOscillator(18, 1.3), tc.DensityFactor())
    state, x = tc.solve(H, space=tc.Selected(1e-5)), np.linspace(-6, 6, 121)
    moment = 0.1 * tc.density(state, x) @ x**2
    assert tc.expectation(state, np.square) == pytest.approx(moment, rel=1e-8)
    assert moment == pytest.approx(state.energy - 0.05 * tc.energy_slope(state), rel=1e-3)


def test_a_small_sector_serves_every_observable():
    H = tc.Transcorrelated(fermions(2, 1, g=3), tc.PlaneWave(9))
    whole, kept = (tc.solve(H, sector=tc.Momentum(1), space=s) for s in (None, tc.Selected(1e-9)))
    for f in (
        lambda s: tc.momentum_distribution(s, 2 * np.pi),
        tc.entanglement_entropy,
        tc.current,
    ):
        assert f(kept) == pytest.approx(f(whole), rel=1e-6)
    assert tc.solve(H, near=kept).energy == pytest.approx(whole.energy)
    assert tc.solve(H, guess=kept).energy == pytest.approx(whole.energy)


@pytest.mark.slow
def test_thermal_averages_take_kept_states():
    H = tc.Transcorrelated(fermions(2, 2, g=1), tc.PlaneWave(7))
    whole, kept = (tc.solve(H, states=12, space=s) for s in (None, tc.Selected(1e-8)))
    found, expected = (tc.thermal_average(one, tc.contact, 1.0) for one in (kept, whole))
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", [tc.Bare, tc.TMatrix, tc.Transcorrelated])
@pytest.mark.parametrize("modes", [7, 61])
def test_the_estimator_does_not_depend_on_the_size_of_the_sector(kind, modes, monkeypatch):
    """The sectors have 110 and 373,402 states. In neither do these observables list them."""
    H = kind(tc.Gas([tc.Bosons(4), tc.Bosons(1)], 1.0), tc.PlaneWave(modes))
    state = tc.solve(H, sector=tc.Momentum(0), space=tc.Selected(3e-3))
    monkeypatch.delattr(SelectedAmplitudes, "in_sector")
    x = (np.arange(400) + 0.5) / 400
    assert tc.pair_correlation(state, x, 0).mean() == pytest.approx(4, rel=1e-3)
    assert tc.expectation(state, np.square) == pytest.approx(4 / 12)
    assert tc.current(state) == pytest.approx(0, abs=1e-6)
    if kind is not tc.Transcorrelated:
        assert tc.natural_occupations(state, count=99).sum() == pytest.approx(4, rel=1e-5)


def test_a_density_is_taken_between_the_left_and_the_right_vector():
    H = tc.Transcorrelated(bosons(2, 2.0, TRAP), tc.HarmonicOscillator(6))
    whole, kept = (tc.solve(H, space=space).states[0] for space in (None, tc.Selected(1e-12)))
    # The element of each pair of orbitals, spread over the symmetric matrix that it stands for.
    numbers = tc.occupations(whole)[:, 0]
    pairs = numbers[:, :, None] * (numbers[:, None] - np.eye(6))
    pairs = pairs / np.linalg.norm(pairs, axis=(1, 2), keepdims=True)
    left, right = (np.tensordot(v, pairs, 1) for v in (tc.left_vector(whole), whole.vector))
    orbitals = whole.frame.values(0, 4 * X)
    expected = 2 * (orbitals @ left * (orbitals @ right)).sum(axis=1)
    np.testing.assert_allclose(tc.density(kept, 4 * X), expected, rtol=1e-5)


def test_a_sector_too_large_to_list_has_plots_and_natural_orbitals():
    Figure = pytest.importorskip("matplotlib.figure").Figure
    state = tc.solve(tc.Bare(bosons(40, 0.01, TRAP), ORBITALS), space=tc.EnergyCut(4.5))
    x, values = plot.density(state, ax=Figure().subplots()).lines[0].get_data()
    assert np.trapezoid(values, x) == pytest.approx(40, rel=1e-3)
    assert tc.natural_occupations(state, count=14).sum() == pytest.approx(40)

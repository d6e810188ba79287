"""Flux, barriers, dynamics, spectra and spaces in combination."""

import h5py
import numpy as np
import pytest

import tcfock as tc
from tests.helpers.reference import bosons

RING, TRAP = tc.PlaneWave(9), tc.HarmonicTrap()


def ring(kind, g=3.0, flux=0.0, potential=None):
    return kind(tc.Gas([tc.Bosons(3)], g, potential, flux=flux), RING)


@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated])
def test_a_sudden_flux_sets_the_whole_gas_in_motion(kind, tmp_path):
    """The canonical momentum stays 0, so each particle has the velocity −2π flux."""
    start = tc.solve(ring(kind))
    (later,) = tc.evolve(start, ring(kind, flux=0.3), [0.2])
    tc.save(tmp_path / "state.h5", later)
    for state in (later, tc.load(tmp_path / "state.h5")):
        assert tc.current(state) == pytest.approx(-3 * 2 * np.pi * 0.3)
        assert abs(tc.overlap(start, state)) == pytest.approx(1, abs=1e-4)
        assert state.hamiltonian.gas.flux_of(0) == 0.3 and state.time == 0.2


@pytest.mark.parametrize("flux, version", [(0.0, 1), (0.3, 2)])
def test_only_a_file_that_needs_it_has_the_new_version(flux, version, tmp_path):
    tc.save(tmp_path / "result.h5", tc.solve(ring(tc.Bare, flux=flux)))
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["format_version"] == version


def test_an_eigenstate_behind_a_barrier_keeps_its_structure_in_time():
    H = ring(tc.TMatrix, flux=0.3, potential=tc.Delta(4.0))
    start = tc.solve(H)
    (later,) = tc.evolve(start, H, [0.1])
    for f in (
        tc.current,
        tc.contact,
        tc.natural_occupations,
        lambda s: tc.three_body_correlation(s, 0.2),
    ):
        np.testing.assert_allclose(f(later), f(start), rtol=1e-6, atol=1e-9)
    with pytest.raises(tc.UnsupportedError, match="eigenstate"):
        tc.structure_factor(later, 2 * np.pi, 10.0, width=1.0)


def test_a_selected_state_evolves_as_the_whole_one():
    before, after = (ring(tc.TMatrix, g) for g in (1.0, 4.0))
    echoes = []
    for space in (None, tc.Selected(1e-8)):
        start = tc.solve(before, space=space)
        echoes.append([tc.overlap(start, state) for state in tc.evolve(start, after, [0.1, 0.2])])
    np.testing.assert_allclose(*echoes, atol=1e-6)


@pytest.mark.slow
def test_selection_takes_a_flux():
    """Galilean invariance: a flux adds the energy of the centre of mass."""
    result = tc.converge(tc.Gas([tc.Bosons(12)], 3.0, flux=0.8), 1e-4)
    exact = tc.bethe_energy(bosons(12, 3.0)) + 12 * (2 * np.pi * 0.2) ** 2 / 2
    assert abs(result.energy - exact) <= result.error and result.state.sector == tc.Momentum(12)
    assert tc.current(result) == pytest.approx(12 * 2 * np.pi * 0.2)


def test_an_observable_that_doubts_itself_has_no_bar():
    def width(state):
        after = tc.TMatrix(bosons(2, 5.0, TRAP), state.hamiltonian.basis)
        return tc.expectation(next(iter(tc.evolve(state, after, [1.5]))), np.square)

    H = tc.TMatrix(bosons(2, 0.1, TRAP), tc.HarmonicOscillator(10))
    with pytest.warns(tc.ObservableWarning, match="rim"):
        result = tc.converge(H, 1e-4, observe={"width": width, "energy": lambda s: s.energy})
    assert result.errors["width"] == np.inf and result.errors["energy"] < 1e-2

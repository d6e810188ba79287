"""A flux through the ring, and the current."""

import math

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

import tcfock as tc
from tcfock import plot
from tcfock.storage.records import describe
from tcfock.testing import check_hamiltonian
from tcfock.units import LabUnits
from tests.helpers import lattice
from tests.helpers.lattice import Particle

F = tc.Fermions
KINDS = [tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated]


@attrs.frozen
class RealWaves(tc.Basis):
    """Cosines and sines, with no word of their momenta."""

    modes: int
    periodic = True

    def _waves(self):
        n = np.arange(self.modes)
        return 2 * np.pi * ((n + 1) // 2), n % 2 * np.pi / 2, np.where(n, np.sqrt(2), 1)

    def interval(self, mass):
        return -0.5, 0.5

    def k_max(self, mass):
        return np.pi * (self.modes - 1)

    def orbitals(self, x, mass):
        k, phase, size = self._waves()
        return size * np.cos(np.outer(x, k) - phase)

    def derivatives(self, x, mass):
        k, phase, size = self._waves()
        return -size * k * np.sin(np.outer(x, k) - phase)


def test_free_particles_fill_the_slowest_waves():
    gas = tc.Gas([F(2), tc.Bosons(2, 3.0)], 0, flux=[2.7, -0.4])
    result = tc.solve(tc.Bare(gas, tc.PlaneWave(9, 2.0)))
    energy = np.pi**2 / 2 * (0.3**2 + 0.7**2 + 2 * 0.4**2 / 3)
    assert result.energy == pytest.approx(energy, rel=1e-12)
    assert tc.bethe_energy(gas, 2.0) == pytest.approx(energy, rel=1e-12)
    assert result.states[0].sector == tc.Momentum(5)
    assert tc.current(result, species=0) == pytest.approx(np.pi / 2 * (0.3 - 0.7))
    assert tc.current(result) == pytest.approx(np.pi / 2 * (0.3 - 0.7 + 0.8 / 3))


@pytest.mark.parametrize("flux", [-0.5, 2.7, (0.5, -0.4), (2.7, -0.5)])
@pytest.mark.parametrize(("kind", "g"), [(tc.TMatrix, 60), (tc.Transcorrelated, -5)])
def test_the_walk_finds_the_lowest_sector(kind, g, flux, monkeypatch):
    monkeypatch.setattr("tcfock.search.walk._EXHAUSTIVE_BELOW", 0)
    H = kind(tc.Gas([F(2), F(1)], g, flux=flux), tc.PlaneWave(9))
    every = [np.linalg.eigvals(H.operator(tc.Momentum(n)).to_dense()) for n in range(-11, 12)]
    lowest = np.sort(np.concatenate(every).real)[:3]
    assert tc.solve(H, states=3).energies == pytest.approx(lowest, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "gas",
    [
        tc.Gas(tc.Bosons(3), 5, flux=0.3),
        tc.Gas(tc.Bosons(3), math.inf, flux=2.7),
        tc.Gas([F(2), F(1)], 10, flux=-0.5),
        tc.Gas([F(2), F(1)], -6, flux=0.2),
    ],
)
def test_a_common_flux_only_moves_the_centre_of_mass(gas):
    still = attrs.evolve(gas, flux=0)

    def shifted(n):
        shift = (2 * np.pi) ** 2 * ((n - 3 * gas.flux) ** 2 - n * n) / 6
        return tc.bethe_energy(still, sector=tc.Momentum(n)) + shift

    n = min(range(-3, 12), key=shifted)
    assert tc.bethe_energy(gas) == pytest.approx(shifted(n), rel=1e-11)
    result = tc.converge(gas, 1e-4)
    assert result.converged and abs(result.energy - shifted(n)) <= result.error


def test_bethe_energy_of_a_pair_with_two_fluxes_is_that_of_a_lattice():
    exact = lattice.pair(Particle(flux=0.3), Particle(flux=-0.4, mass=3.0), 6)
    for flux in ([0.3, -0.4], [2.3, -1.4]):
        gas = tc.Gas([F(1), F(1, 3.0)], 6, flux=flux)
        assert tc.bethe_energy(gas) == pytest.approx(exact, rel=1e-7)


def test_bethe_energy_shares_a_momentum_between_groups_with_their_own_fluxes():
    gas = tc.Gas([tc.Bosons(2), F(1, 2.0)], [[3, 0], [0, 0]], flux=[1.3, -2.2])
    pair = tc.Gas(tc.Bosons(2), 3, flux=1.3)
    exact = min(
        tc.bethe_energy(pair, sector=tc.Momentum(n)) + np.pi**2 * (4 - n + 2.2) ** 2
        for n in range(-3, 10)
    )
    assert tc.bethe_energy(gas, sector=tc.Momentum(4)) == pytest.approx(exact, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_hamiltonian_reaches_a_pair_with_two_fluxes_and_its_currents(kind):
    def gas(first):
        return tc.Gas([F(1), F(1, 3.0)], 6, flux=[first, -0.4])

    slope = (tc.bethe_energy(gas(0.3 + 1e-5)) - tc.bethe_energy(gas(0.3 - 1e-5))) / 2e-5
    observe = {"J": lambda state: tc.current(state, species=0)}
    result = tc.converge(kind(gas(0.3), tc.PlaneWave(9)), 1e-4, observe=observe)
    assert abs(result.energy - tc.bethe_energy(gas(0.3))) <= result.error
    assert abs(result.values["J"] + slope / (2 * np.pi)) <= result.errors["J"] < 1e-2


@pytest.mark.parametrize("kind", [tc.Bare, tc.Transcorrelated])
def test_a_ring_of_other_orbitals_feels_the_flux_too(kind):
    gas = tc.Gas([F(1), F(1)], 3, flux=[0.3, -0.1])
    waves, real = (tc.solve(kind(gas, basis)) for basis in (tc.PlaneWave(7), RealWaves(7)))
    assert real.energy == pytest.approx(waves.energy, rel=1e-9)
    assert tc.current(real) == pytest.approx(tc.current(waves), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated])
def test_a_whole_flux_only_shifts_the_momenta(kind):
    still, moved = (
        tc.solve(kind(tc.Gas(tc.Bosons(3), 4, flux=flux), tc.PlaneWave(31))) for flux in (0, 1)
    )
    k, x = 2 * np.pi * np.array([-3, 0, 1, 4]), np.array([0.0, 0.1, 0.4])
    assert tc.momentum_distribution(moved, k + 2 * np.pi) == pytest.approx(
        tc.momentum_distribution(still, k), rel=2e-3
    )
    assert tc.density_matrix(moved, 0, x) == pytest.approx(
        tc.density_matrix(still, 0, x) * np.exp(2j * np.pi * x), rel=1e-4
    )
    assert tc.pair_correlation(moved, 0, x, species=(0, 0)) == pytest.approx(
        tc.pair_correlation(still, 0, x, species=(0, 0)), rel=1e-3
    )
    assert tc.contact(moved) == pytest.approx(tc.contact(still), rel=1e-4)


def test_a_flux_breaks_mirrors_and_unequal_ones_exchange_and_spin():
    def H(flux):
        return tc.TMatrix(tc.Gas([F(1), F(1)], 3, flux=flux), tc.PlaneWave(7))

    for sector in (tc.Parity(1), tc.Momentum(0) & tc.Parity(1)):
        with pytest.raises(tc.UnsupportedError, match="flux"):
            H(0.2).dimension(sector)
    for sector in (tc.Exchange(1), tc.Spin(0)):
        assert H([0.2, 0.2]).dimension(sector) == 28
        with pytest.raises(tc.UnsupportedError, match="flux"):
            H([0.2, 0.3]).dimension(sector)
    check_hamiltonian(H([0.2, 0.3]))


def test_no_flux_goes_unsaid_and_any_other_is_kept(tmp_path):
    assert "flux" not in repr(tc.Gas(F(1), 0)) + str(describe(tc.Gas(F(1), 0)))
    gas = tc.Gas([F(1), F(1)], 2, flux=np.array([0.2, -0.1]))
    result = tc.solve(tc.TMatrix(gas, tc.PlaneWave(5)))
    tc.save(tmp_path / "a.h5", result)
    loaded = tc.load(tmp_path / "a.h5")
    assert loaded.hamiltonian.gas == gas and "flux=(0.2, -0.1)" in repr(gas)
    assert tc.current(loaded) == pytest.approx(tc.current(result), rel=1e-12)


def test_a_sweep_file_tells_fluxes_apart(tmp_path):
    def energy(flux):
        def make(g):
            return tc.Gas(F(1), g, flux=flux)

        return tc.sweep(make, {"g": [0]}, path=tmp_path / "sweep.jsonl")[0]

    first = energy(0.1)
    assert energy(0.1)["seconds"] == first["seconds"]  # it was read, not solved
    assert energy(0.2)["energy"] == pytest.approx((0.4 * np.pi) ** 2 / 2)


@pytest.mark.slow
def test_the_plot_of_the_current():
    results = [tc.solve(tc.Bare(tc.Gas(F(1), 0, flux=f), tc.PlaneWave(3))) for f in (0.8, 0.1)]
    ax = plot.current(results, ax=Figure().subplots())
    assert ax.lines[0].get_xydata() == pytest.approx(
        np.array([[0.1, -0.2 * np.pi], [0.8, 0.4 * np.pi]])
    )
    with pytest.raises(tc.InputError, match="list of results"):
        plot.current([])


def test_laboratory_units():
    from scipy.constants import atomic_mass, h, hbar

    ring = LabUnits(mass_u=23, transverse_hz=1000, circumference_m=1e-4)
    mass, radius = 23 * atomic_mass, 1e-4 / (2 * np.pi)
    assert ring.flux(3.0) == pytest.approx(mass * 2 * np.pi * 3 * radius**2 / hbar, rel=1e-7)
    assert ring.barrier(50, 2e-6) == pytest.approx(h * 50 * 2e-6 * mass * 1e-4 / hbar**2, rel=1e-7)
    with pytest.raises(tc.InputError, match="ring"):
        LabUnits(mass_u=23, transverse_hz=1000, axial_hz=10).flux(1)


TRAPPED = tc.Gas(tc.Bosons(2), 1, tc.HarmonicTrap(), flux=0.1)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: tc.Gas(F(1), 0, flux=math.nan), "NaN"),
        (lambda: tc.Gas(F(1), 0, flux=math.inf), "finite"),
        (lambda: tc.Gas(F(1), 0, flux="0.3"), "real number"),
        (lambda: tc.Gas(F(1), 0, flux=[[0.3]]), "one for each species"),
        (lambda: tc.Gas(F(1), 0, flux=[0.1, 0.2]), "list of 1"),
        (lambda: tc.Bare(TRAPPED, tc.HarmonicOscillator(4)), "needs a ring"),
        (lambda: tc.converge(TRAPPED), "length"),
        (lambda: tc.strong_coupling(TRAPPED), "needs a ring"),
        (lambda: tc.Bare(tc.Gas(F(1), 0, flux=7), tc.PlaneWave(5)), "whole number"),
        (lambda: tc.converge(tc.Gas(F(1), 0, flux=1e9)), "whole number"),
    ],
)
def test_bad_input(call, text):
    with pytest.raises(tc.InputError, match=text):
        call()


def test_what_cannot_be_done():
    with pytest.raises(tc.UnsupportedError, match="fluxes"):
        tc.bethe_energy(tc.Gas([F(2), F(1)], 1, flux=[0.1, 0.2]))
    with pytest.raises(tc.UnsupportedError, match="flux"):
        tc.bethe_energy(tc.Gas([tc.Bosons(2), tc.Bosons(2)], 1, flux=0.3))
    with pytest.raises(tc.UnsupportedError, match="ring"):
        tc.current(tc.solve(tc.Bare(attrs.evolve(TRAPPED, flux=0), tc.HarmonicOscillator(4))))


def test_a_plot_judges_each_current_by_the_height_of_the_curve():
    gases = [tc.Gas(tc.Bosons(2), 20, tc.Delta(4.0), flux=flux) for flux in (0.25, 0.5)]
    results, ax = [tc.converge(gas, 1e-4) for gas in gases], Figure().subplots()
    assert abs(plot.current(results, ax=ax).lines[0].get_ydata()[1]) < 1e-2
    with pytest.warns(tc.ObservableWarning, match="still moves"):
        plot.current(results[1:], ax=ax)

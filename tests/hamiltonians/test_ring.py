"""Gases on a ring, against matrices built elsewhere and against the Bethe ansatz."""

import numpy as np
import pytest

import tcfock as tc
from tests.helpers.reference import bosons, fermions, hamiltonian_of, label, rows


@pytest.mark.parametrize("row", rows("ring_finite_basis"), ids=label)
def test_finite_basis_reference(row):
    H = hamiltonian_of(row, tc.PlaneWave(row["modes"], row["length"]))
    sector = tc.Momentum(row["momentum"])
    assert H.dimension(sector) == row["dimension"]
    result = tc.solve(H, states=len(row["energies"]), sector=sector)
    trust = 1e-7 if row.get("factor") == {"name": "two-body-exact"} else 1e-8
    np.testing.assert_allclose(result.energies, row["energies"], rtol=0, atol=trust)


def test_five_bosons_agree_with_mcpi():
    """The energy for each particle from andriati-alex/mcpi."""
    energy = tc.solve(tc.Bare(bosons(5, 1.7), tc.PlaneWave(9))).energy
    assert energy / 5 == pytest.approx(3.0702286691, abs=1e-10)


@pytest.mark.parametrize("g", [-10, 10])
@pytest.mark.parametrize(
    "kind, exponent", [(tc.Bare, -1), (tc.Renormalized, -2), (tc.Transcorrelated, -3)]
)
def test_error_exponents(kind, exponent, g):
    gas, sizes = fermions(2, 1, g=g), np.array([61, 81, 101, 139])
    energies = [tc.solve(kind(gas, tc.PlaneWave(M)), sector=tc.Momentum(1)).energy for M in sizes]
    errors = abs(np.array(energies) - tc.bethe_energy(gas))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(exponent, abs=0.1)


def test_default_factor_holds_at_strong_repulsion():
    gas = bosons(4, 100)
    result = tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(15)), tc.Dense())
    assert result.energy == pytest.approx(tc.bethe_energy(gas), abs=0.02)


@pytest.mark.parametrize(
    "gas", [fermions(2, 2, g=-20), bosons(4, -20), fermions(3, 1, g=-20)], ids=str
)
def test_default_factor_holds_at_strong_attraction(gas):
    result = tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(15)), tc.Dense(), sector=tc.Momentum(0))
    assert result.energy == pytest.approx(tc.bethe_energy(gas), rel=0.01)


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized])
def test_ground_state_changes_sector(kind):
    weak = tc.solve(kind(fermions(2, 1, g=10), tc.PlaneWave(41)), states=2)
    assert {state.sector for state in weak.states} == {tc.Momentum(1), tc.Momentum(-1)}
    strong = tc.solve(kind(fermions(2, 1, g=100), tc.PlaneWave(41)))
    assert strong.states[0].sector == tc.Momentum(0)
    assert strong.energy == pytest.approx(4 * np.pi**2, abs=1e-8)


def test_approximate_term_is_exact_for_bosons_at_the_lowest_cutoff():
    matrices = [
        tc.Transcorrelated(bosons(4, 6), tc.PlaneWave(7), tc.SharpCutoff(), mode).operator(
            tc.Momentum(1)
        )
        for mode in ("approximate", "full")
    ]
    np.testing.assert_allclose(*(one.to_dense() for one in matrices), atol=1e-10)


def test_cutoff_on_a_ring_momentum_survives_rounding():
    def energy(k_c):
        H = tc.Transcorrelated(fermions(1, 1, g=10), tc.PlaneWave(9, 0.7), tc.SharpCutoff(k_c))
        return tc.solve(H, sector=tc.Momentum(0)).energy

    third = 6 * np.pi / 0.7
    assert energy(third * (1 + 1e-14)) == energy(third * 0.9) != energy(third * 1.01)


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.Transcorrelated])
def test_empty_species_and_free_gases(kind):
    basis, zero = tc.PlaneWave(9), tc.Fermions(0, 7.0)
    padded = tc.Gas([zero, tc.Fermions(2), tc.Bosons(0), tc.Fermions(1)], 4.0)
    expected = tc.solve(kind(fermions(2, 1, g=4.0), basis)).energy
    assert tc.solve(kind(padded, basis)).energy == pytest.approx(expected, abs=1e-9)
    assert tc.solve(kind(fermions(3, 1, g=0), basis)).energy == pytest.approx(4 * np.pi**2)
    assert tc.solve(kind(fermions(3, g=50), basis)).energy == pytest.approx(4 * np.pi**2)
    assert tc.solve(kind(bosons(1, 50), basis)).energy == 0


def test_hard_core_bosons_tend_to_free_fermions():
    result = tc.converge(tc.Renormalized(bosons(3, np.inf), tc.PlaneWave(9)), 1e-6)
    assert abs(result.energy - 4 * np.pi**2) <= result.error


def test_hundreds_of_modes():
    gas = tc.Gas([tc.Fermions(1), tc.Fermions(1, 3.0)], -10)
    result = tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(600, 2.0)))
    assert result.energy == pytest.approx(tc.bethe_energy(gas, 2.0), rel=1e-7)


@pytest.mark.parametrize("length", [1e-6, 1e5])
def test_units_do_not_matter(length):
    def energy(length, mass):
        gas = tc.Gas([tc.Fermions(2, mass), tc.Fermions(2, mass)], 8 / (mass * length))
        return tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(13, length))).energy * mass * length**2

    assert energy(length, 87.0) == pytest.approx(energy(1.0, 1.0), rel=1e-9)

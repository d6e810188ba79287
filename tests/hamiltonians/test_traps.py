"""Gases in potentials."""

import math

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq

import tcfock as tc
from benchmarks.study.systems import busch_levels
from tests.helpers.reference import bosons, fermions, gas_of, hamiltonian_of, label, rows

TRAP = tc.HarmonicTrap()
EXACT = {(label(row)): row["energy"] for row in rows("trap") if "modes" not in row}


@pytest.mark.parametrize("row", [row for row in rows("trap") if "modes" in row], ids=label)
def test_finite_basis_reference(row):
    H = hamiltonian_of(row, tc.HarmonicOscillator(row["modes"], row["basis_omega"]), TRAP)
    assert tc.solve(H).energy == pytest.approx(row["energy"], abs=1e-9)


@pytest.mark.parametrize(
    "counts, g, energy",
    [
        ((2, 2), 1, 4.9559935907348),  # FermiFCI.jl's example data (arXiv:2202.04603)
        ((3, 1), 5, 7.1257166972413),  # the same
        ((3, 3), 1, 10.811260811),  # PySCF's direct_spin1
    ],
)
def test_other_codes(counts, g, energy):
    H = tc.Bare(fermions(*counts, g=g, potential=TRAP), tc.HarmonicOscillator(20))
    assert tc.solve(H).energy == pytest.approx(energy, abs=1e-9)


@pytest.mark.parametrize(
    "factor, omega, exponent",
    [(None, None, -0.5), (tc.Exponential(1), None, -1.5), (tc.Exponential(1), 1 / 13, -3)],
    ids=["bare", "transcorrelated", "scaled orbitals"],
)
@pytest.mark.slow
def test_error_exponents(factor, omega, exponent):
    gas, sizes, errors = fermions(2, 1, g=-2, potential=TRAP), [52, 68], []
    for M in sizes:
        basis = tc.HarmonicOscillator(M, omega * M if omega else 1)
        H = tc.Transcorrelated(gas, basis, factor) if factor else tc.Bare(gas, basis)
        errors.append(tc.solve(H, sector=tc.Parity(-1)).energy - EXACT["2f+1f--2.0"])
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(exponent, rel=0.07)


@pytest.mark.slow
def test_the_two_bases_agree_on_a_tilted_trap_with_unequal_masses():
    potentials = [tc.FunctionPotential(lambda x: x * x + 0.5 * np.sin(x)), TRAP]
    gas = tc.Gas([tc.Bosons(2), tc.Fermions(1, 2.0)], [[1.0, -1.0], [-1.0, 0.0]], potentials)
    bases = tc.HarmonicOscillator(10), tc.PlaneWave(17, length=8.0)
    first, second = (tc.converge(tc.Transcorrelated(gas, basis), 1e-5) for basis in bases)
    assert abs(first.energy - second.energy) <= first.error + second.error < 2e-5 * first.energy


@pytest.mark.parametrize("modes", [30, 31])
def test_plane_waves_in_a_shifted_trap(modes):
    """A shift breaks the mirror symmetry, and changes no energy. An even basis is complex."""
    gas = fermions(2, 1, g=1, potential=tc.FunctionPotential(lambda x: (x - 0.3) ** 2 / 2))
    result = tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(modes, 10.0)))
    assert result.states[0].sector is None
    assert result.energy == pytest.approx(EXACT["2f+1f-1.0"], abs=2e-4)


@pytest.mark.parametrize(
    "species", [[tc.Bosons(3)], [tc.Fermions(2), tc.Fermions(1, 2.0)]], ids=str
)
def test_centre_of_mass_is_excited_at_omega(species):
    gas = tc.Gas(species, 1.0, tc.HarmonicTrap(1.7))
    energies = tc.solve(tc.Transcorrelated(gas, tc.HarmonicOscillator(24, 3.0)), states=4).energies
    assert abs(energies - energies[0] - 1.7).min() < 1e-4


@pytest.mark.slow
def test_integrals_hold_in_200_orbitals():
    """With the exact factor, Φ is the lowest orbital; every one of 200 must leave it at Busch's."""
    gas = tc.Gas([tc.Bosons(2)], 5.0, TRAP)
    H = tc.Transcorrelated(gas, tc.HarmonicOscillator(200, 7.0), tc.TwoBodyExact())
    assert tc.solve(H, sector=tc.Parity(1)).energy == pytest.approx(
        busch_levels(5, 0.5, True)[0], abs=1e-10
    )
    basis = tc.HarmonicOscillator(200)
    one_body = basis.kinetic(2.0) + basis.potential(TRAP, 2.0)
    np.testing.assert_allclose(one_body, np.diag(np.arange(200) + 0.5), rtol=0, atol=1e-10)


@pytest.mark.parametrize("g", [-4.0, 0.3, 5.0, 20.0])
@pytest.mark.parametrize("mass, omega", [(1.0, 1.0), (3.0, 1.6)])
def test_renormalized_and_two_body_exact_solve_two_particles(g, mass, omega):
    gas = tc.Gas([tc.Fermions(1), tc.Fermions(1, mass)], g, TRAP)
    exact = busch_levels(g, mass / (1 + mass), False)[0]
    energy = tc.solve(
        tc.Renormalized(gas, tc.HarmonicOscillator(12, omega)), sector=tc.Parity(1)
    ).energy
    assert energy == pytest.approx(exact, abs=1e-9)
    H = tc.Transcorrelated(gas, tc.HarmonicOscillator(6), tc.TwoBodyExact())
    assert abs(np.linalg.eigvals(H.operator().to_dense()) - exact).min() < 1e-10


@pytest.mark.parametrize(
    "potential", [TRAP, tc.FunctionPotential(lambda x: (x - 0.2) ** 2 / 2)], ids=["known", "any"]
)
@pytest.mark.parametrize("g", [-1.0, np.inf])
def test_renormalized_in_any_potential_and_at_infinite_g(potential, g):
    exact = 2.0 if g == np.inf else busch_levels(g, 0.5, True)[0]
    H = tc.Renormalized(bosons(2, g, potential), tc.HarmonicOscillator(14))
    assert tc.solve(H).energy == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    "gas", [bosons(3, 20, TRAP), fermions(2, 1, g=20, potential=TRAP)], ids=["bosons", "fermions"]
)
@pytest.mark.parametrize("modes", [8, 14])
@pytest.mark.slow
def test_default_factor_holds_at_g_20(gas, modes):
    expected = tc.solve(tc.Renormalized(gas, tc.HarmonicOscillator(40))).energy
    result = tc.solve(tc.Transcorrelated(gas, tc.HarmonicOscillator(modes)), tc.Dense())
    assert result.energy == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "factor",
    [tc.SharpCutoff(), tc.SharpCutoff(2.0), tc.SharpCutoff(beta=0.3), tc.Exponential()],
    ids=repr,
)
def test_factors_work_in_a_trap(factor):
    gas = fermions(2, 1, g=1, potential=TRAP)
    energy = tc.solve(tc.Transcorrelated(gas, tc.HarmonicOscillator(20, 2.0), factor)).energy
    assert energy == pytest.approx(EXACT["2f+1f-1.0"], abs=5e-4)


@pytest.mark.parametrize(
    "row", [row for row in rows("trap") if "modes" not in row and row["g"] == -2][1:], ids=label
)
def test_averaged_three_body_term_lies_between_none_and_full(row):
    H = tc.Transcorrelated(gas_of(row, TRAP), tc.HarmonicOscillator(14, 2.0), tc.Exponential(1))
    none, averaged, full = (
        tc.solve(attrs.evolve(H, three_body=mode)).energy
        for mode in ("none", "approximate", "full")
    )
    assert abs(averaged - full) < abs(none - full)


@attrs.frozen
class GenericWaves(tc.Basis):
    """Plane waves that keep their closed forms to themselves."""

    modes: int
    periodic = True

    def interval(self, mass):
        return -0.5, 0.5

    def k_max(self, mass):
        return np.pi * self.modes

    def orbitals(self, x, mass):
        return tc.PlaneWave(self.modes).orbitals(x, mass)

    def derivatives(self, x, mass):
        return tc.PlaneWave(self.modes).derivatives(x, mass)


@pytest.mark.parametrize("modes", [6, 7])
@pytest.mark.parametrize("three_body", ["approximate", "full"])
@pytest.mark.parametrize("factor", [tc.SharpCutoff(4 * np.pi), tc.Exponential(40.0)], ids=repr)
def test_generic_integrals_match_the_closed_forms(modes, three_body, factor):
    gas = tc.Gas([tc.Bosons(2), tc.Fermions(1, 2.0)], 6.0)
    closed, generic = (
        tc.solve(tc.Transcorrelated(gas, basis, factor, three_body), tc.Dense(), 3).energies
        for basis in (tc.PlaneWave(modes), GenericWaves(modes))
    )
    np.testing.assert_allclose(generic, closed, rtol=1e-11)


def test_renormalized_takes_clouds_that_barely_touch():
    apart = [tc.FunctionPotential(lambda x, s=s: (x - s) ** 2 / 2) for s in (-3, 3)]
    H = tc.Renormalized(fermions(1, 1, g=1, potential=apart), tc.HarmonicOscillator(30))
    assert 0.9 < H.running_coupling(0, 1) < 1
    assert tc.solve(H).energy == pytest.approx(1, abs=1e-6)


def test_a_step_in_the_potential_is_integrated_exactly():
    well = tc.FunctionPotential(lambda x: 30.0 if abs(x - 0.1) > 0.17 else 0.0)
    basis = tc.PlaneWave(9)
    k = 2 * np.pi * np.subtract.outer(basis.momenta, basis.momenta)
    expected = 30 * (np.eye(9) - 0.34 * np.sinc(0.17 * k / np.pi) * np.exp(-0.1j * k))
    np.testing.assert_allclose(basis.potential(well, 1.0), expected, rtol=0, atol=1e-11)


def test_converge_is_not_fooled_by_a_lattice_that_small_bases_cannot_see():
    """Kronig and Penney's model, with 12 cells that the first four bases average away."""
    lattice = tc.FunctionPotential(lambda x: 400.0 * (np.cos(24 * np.pi * x) > 0))

    def dispersion(energy):
        k, q, a = math.sqrt(2 * energy), math.sqrt(2 * (400 - energy)), 1 / 24
        mixed = (q * q - k * k) / (2 * k * q) * math.sin(k * a) * math.sinh(q * a)
        return math.cos(k * a) * math.cosh(q * a) + mixed - 1

    H = tc.Bare(bosons(1, 0, lattice), tc.PlaneWave(5))
    with pytest.warns(tc.ConvergenceWarning):
        result = tc.converge(H, 1e-6, max_modes=13)
    assert result.error >= 0.9 * abs(result.energy - brentq(dispersion, 100, 200)) > 1


@pytest.mark.parametrize(
    "potential, basis, sector",
    [
        (TRAP, tc.PlaneWave(9), tc.Momentum(0)),
        (TRAP, tc.HarmonicOscillator(6), tc.Momentum(0)),
        (TRAP, tc.PlaneWave(8), tc.Parity(1)),
        (tc.FunctionPotential(lambda x: x * x + 1e-6 * x), tc.HarmonicOscillator(6), tc.Parity(1)),
        (tc.FunctionPotential(lambda x: np.cos(40 * np.pi * x)), tc.PlaneWave(5), tc.Momentum(0)),
        (None, tc.PlaneWave(9), tc.Momentum(1) & tc.Parity(1)),
        ([TRAP, tc.HarmonicTrap(2)], tc.HarmonicOscillator(6), tc.Exchange(1)),
    ],
)
def test_a_sector_that_is_not_conserved_is_refused(potential, basis, sector):
    H = tc.Bare(fermions(1, 1, g=1, potential=potential), basis)
    for call in (H.dimension, H.operator, lambda sector: tc.solve(H, sector=sector)):
        with pytest.raises(tc.UnsupportedError, match="not conserved"):
            call(sector)


def test_symmetry_of_a_plain_function_is_noticed():
    gas = fermions(2, g=0, potential=tc.FunctionPotential(lambda x: x**2 / 2 + 3))
    H = tc.Bare(gas, tc.HarmonicOscillator(8))
    assert [tc.solve(H, sector=tc.Parity(p)).energy for p in (-1, 1)] == pytest.approx([8, 9])
    flat = tc.Bare(bosons(2, 0, tc.FunctionPotential(lambda x: 3)), tc.PlaneWave(5))
    assert tc.solve(flat, sector=tc.Momentum(0)).energy == pytest.approx(6)

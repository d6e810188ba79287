"""Bases with breakpoints, or with a kinetic energy or a potential of their own."""

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock import testing
from tests.helpers.reference import bosons, fermions
from tests.helpers.user_classes import GAUDIN, Extended, Ring, Splines, function


@pytest.mark.parametrize("degree, modes", [(3, 6), (3, 7), (3, 13), (3, 20), (2, 9), (1, 8)])
def test_splines_conform(degree, modes):
    assert testing.check_basis(Splines(modes, degree)) is None


def test_undeclared_breakpoints_are_asked_for():
    class Silent(Splines):
        breakpoints = tc.Basis.breakpoints

    with pytest.raises(testing.ConformanceError, match="breakpoints"):
        testing.check_basis(Silent(9))
    with pytest.raises(tc.InputError, match="breakpoints"):
        tc.solve(tc.Bare(bosons(2, 1), Silent(9)))


@pytest.mark.parametrize("degree", [2, 3])
def test_the_transcorrelated_error_falls_in_splines(degree):
    H = tc.Transcorrelated(bosons(2, 5), Splines(8, degree))
    errors = [abs(tc.solve(H.with_basis(Splines(M, degree))).energy - GAUDIN) for M in (8, 16, 32)]
    assert np.diff(np.log2(errors)).max() < -2.8
    result = tc.converge(H, 1e-5)
    assert abs(result.energy - GAUDIN) <= result.error


@pytest.mark.slow
def test_observables_in_splines_are_those_in_sines():
    Box = pytest.importorskip("tcfock_box").Box
    first, second = (tc.solve(tc.Transcorrelated(bosons(2, 5), b)) for b in (Splines(10), Box(20)))
    x, k = np.array([0.2, 0.45]), [0.0, 4.0]
    for observe in (tc.pair_correlation, tc.density_matrix):
        np.testing.assert_allclose(observe(first, x, 0.7), observe(second, x - 0.5, 0.2), rtol=2e-3)
    for observe in (tc.phi_momentum_density, tc.momentum_distribution):
        np.testing.assert_allclose(observe(first, k), observe(second, k), rtol=1e-3)


def test_splines_tell_a_function_from_the_kinetic_energy():
    gas, basis = bosons(2, 5), Splines(10)
    for f in (lambda x: 0 * x + 2, lambda x: 9 * x * x, lambda x: 50.0 * (abs(x - 0.4) < 0.03)):
        H = Extended(gas, basis, lambda b, f=f: [tc.OneBody(0, function(b, f))])
        expected = tc.Transcorrelated(bosons(2, 5, tc.FunctionPotential(f)), basis)
        assert tc.solve(H).energy == pytest.approx(tc.solve(expected).energy, rel=1e-9)
    with pytest.raises(tc.UnsupportedError, match="does not commute"):
        tc.solve(Extended(gas, basis, lambda b: [tc.OneBody(0, b.kinetic(5.0))]))


@attrs.frozen
class Flux(Ring):
    flux: float = 0.3

    @property
    def momenta(self):
        return np.arange(self.modes) - self.modes // 2

    def kinetic(self, mass):
        return np.diag((self.momenta - self.flux) ** 2 / (2 * mass))


@pytest.mark.parametrize("flux", [0.3, 2.3])
@pytest.mark.parametrize("kind, rtol", [(tc.Transcorrelated, 1e-6), (tc.Renormalized, 1e-4)])
def test_a_kinetic_energy_with_a_flux(kind, rtol, flux):
    gas = bosons(3, 1.5)
    exact = tc.bethe_energy(gas, 2 * np.pi) + 3 * 0.3**2 / 2
    assert testing.check_basis(Flux(7, flux)) is None
    result = tc.converge(kind(gas, Flux(9, flux)), rtol)
    assert abs(result.energy - exact) <= result.error


def test_a_lattice_dispersion_is_used_or_refused():
    class Lattice(Flux):
        def kinetic(self, mass):
            return np.diag(1 - np.cos(2 * np.pi * self.momenta / self.modes))

    expected = 2 - 2 * np.cos(2 * np.pi / 7)
    assert tc.solve(tc.Bare(fermions(3, g=0), Lattice(7))).energy == pytest.approx(expected)
    with pytest.raises(tc.UnsupportedError, match="own `kinetic`"):
        tc.solve(tc.Transcorrelated(bosons(2, 1), Lattice(7)))


def test_a_potential_of_the_basis_is_used():
    class Doubled(Flux):
        def potential(self, potential, mass):
            return 2 * super().potential(potential, mass)

    H = tc.Bare(bosons(2, 0, tc.FunctionPotential(lambda x: 3.0)), Doubled(5, 0.0))
    assert tc.solve(H).energy == pytest.approx(12)


def test_a_basis_without_modes():
    class Nameless(tc.Basis):
        interval = k_max = orbitals = derivatives = None

    with pytest.raises(tc.InputError, match="`modes: int`"):
        tc.Bare(bosons(2, 1), Nameless())
    with pytest.raises(testing.ConformanceError, match="`modes: int`"):
        testing.check_basis(Nameless())


@pytest.mark.parametrize(
    "width, declared", [(5e-3, False), (1e-4 * 17.6, False), (8e-4, False), (1e-8, True)]
)
@pytest.mark.parametrize("at", [0.2, -1.0, 0.7313])
def test_a_thin_barrier_is_found(width, declared, at):
    edges = at - width / 2, at + width / 2
    barrier = tc.FunctionPotential(
        lambda x: ((x > edges[0]) & (x < edges[1])) / width, breakpoints=edges if declared else ()
    )
    basis = tc.HarmonicOscillator(12)
    t, weights = np.polynomial.legendre.leggauss(8)
    values = basis.orbitals(at + width / 2 * t, 1.0)
    np.testing.assert_allclose(
        basis.potential(barrier, 1.0), (values.T * weights / 2) @ values, atol=1e-6
    )


def test_oscillators_with_a_centre_and_a_frequency_for_each_mass():
    basis = tc.HarmonicOscillator(8, 2.0, centre=0.4, by_mass=[(2.5, 0.7, -0.3)])
    assert testing.check_basis(basis) is None
    wells = [
        tc.FunctionPotential(f)
        for f in (lambda x: 2 * (x - 0.4) ** 2, lambda x: 1.25 * 0.49 * (x + 0.3) ** 2)
    ]
    gas = tc.Gas([tc.Fermions(2), tc.Bosons(1, 2.5)], 0, wells)
    assert tc.solve(tc.Bare(gas, basis)).energy == pytest.approx(4.35, abs=1e-12)
    assert repr(tc.HarmonicOscillator(8)) == "HarmonicOscillator(modes=8, omega=1.0)"

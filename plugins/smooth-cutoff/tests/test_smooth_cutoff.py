"""The smooth cutoff, against its closed form in real space and exact energies."""

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc, gamma
from tcfock_smooth_cutoff import SmoothCutoff

import tcfock as tc
from tcfock.testing import check_correlation_factor

PAIR = tc.Pair(cusp=-1.5, reduced_mass=0.5, size=2.0, k_max=10.0)


@attrs.frozen
class RealSpace(tc.CorrelationFactor):
    """The Fourier transform in closed form, and on a ring the sum of its images."""

    k_c: float

    def slope(self, r, pair):
        return pair.cusp * erfc(self.k_c * r / 2)

    def ring_slope(self, r, length, pair):
        return sum(
            self.slope(n * length + r, pair) - self.slope((n + 1) * length - r, pair)
            for n in range(40)
        )


@pytest.mark.parametrize("factor", [SmoothCutoff(), SmoothCutoff(4.0)])
def test_conforms(factor):
    assert check_correlation_factor(factor) is None


def test_is_registered():
    assert tc.registry.correlation_factors.create("smooth", k_c=2.0) == SmoothCutoff(2.0)


@pytest.mark.parametrize("k_c", [0.3, 3.0, 60.0])
def test_slopes_are_the_closed_forms(k_c):
    r, factor, exact = np.linspace(0, 1, 300), SmoothCutoff(k_c), RealSpace(k_c)
    np.testing.assert_allclose(factor.slope(9 * r, PAIR), exact.slope(9 * r, PAIR), atol=1e-12)
    np.testing.assert_allclose(
        factor.ring_slope(r, 2.0, PAIR), exact.ring_slope(r, 2.0, PAIR), atol=1e-12
    )


@pytest.mark.parametrize(
    ("basis", "trap"), [(tc.PlaneWave(9), None), (tc.HarmonicOscillator(8), tc.HarmonicTrap())]
)
def test_energies_are_those_of_the_closed_form(basis, trap):
    gas = tc.Gas([tc.Fermions(2), tc.Fermions(1, mass=2.0)], 3.0, trap)
    found, exact = (
        tc.solve(tc.Transcorrelated(gas, basis, kind(5.0))).energy
        for kind in (SmoothCutoff, RealSpace)
    )
    assert found == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("g", [-5.0, 10.0])
def test_converges_to_the_bethe_energy(g):
    gas = tc.Gas([tc.Fermions(2), tc.Fermions(1)], g)
    best = tc.converge(tc.Transcorrelated(gas, tc.PlaneWave(9), SmoothCutoff()), rtol=1e-7)
    assert best.converged
    assert abs(best.energy - tc.bethe_energy(gas)) <= best.error


def test_converges_to_the_energy_of_a_trapped_pair():
    g = 2.0
    exact = 0.5 + brentq(lambda e: 8**0.5 * gamma(0.75 - e / 2) / gamma(0.25 - e / 2) + g, 0.6, 1.4)
    gas = tc.Gas(tc.Bosons(2), g, tc.HarmonicTrap())
    best = tc.converge(tc.Transcorrelated(gas, tc.HarmonicOscillator(8), SmoothCutoff()), rtol=1e-5)
    assert best.converged
    assert abs(best.energy - exact) <= best.error


@pytest.mark.parametrize("k_c", [0.0, -1.0, np.nan, np.inf])
def test_bad_input_is_refused(k_c):
    with pytest.raises(tc.InputError, match="k_c"):
        SmoothCutoff(k_c)

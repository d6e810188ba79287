"""The box basis, against another code and the exact solution for two particles."""

import numpy as np
import pytest
from scipy.optimize import fsolve
from tcfock_box import Box

import tcfock as tc
from tcfock.testing import check_basis


def gaudin(g, length):
    """Return the ground-state energy of two unit masses between walls, by the Bethe ansatz."""

    def equations(k):
        phases = np.arctan(g / (k - k[::-1])) + np.arctan(g / k.sum())
        return k * length - np.pi - phases

    k = fsolve(equations, np.pi / length * np.array([0.9, 1.6]), xtol=1e-12)
    return k @ k / 2


@pytest.mark.parametrize("modes", [1, 6, 9])
def test_conforms(modes):
    assert check_basis(Box(modes, 2.5)) is None


def test_is_registered():
    assert tc.registry.bases.create("box", 5, length=2.0) == Box(5, 2.0)


def test_free_fermions_fill_the_levels():
    result = tc.solve(tc.Bare(tc.Gas(tc.Fermions(3, mass=2.0), 0.0), Box(6, 3.0)))
    assert result.energy == pytest.approx((1 + 4 + 9) * (np.pi / 3) ** 2 / 4, rel=1e-13)
    assert result.states[0].sector == tc.Parity(-1)


def test_reproduces_the_example_data_of_fermifci():
    gas = tc.Gas([tc.Fermions(1, mass=6.66667), tc.Fermions(3)], g=1.0)
    assert tc.solve(tc.Bare(gas, Box(14, 7.0))).energy == pytest.approx(1.7906699963445, abs=1e-10)


@pytest.mark.parametrize(("kind", "order"), [(tc.Bare, 1), (tc.Transcorrelated, 3)])
def test_error_falls_with_the_expected_power(kind, order):
    gas = tc.Gas(tc.Bosons(2), 3.0)
    coarse, fine = (tc.solve(kind(gas, Box(m, 2.0))).energy - gaudin(3.0, 2.0) for m in (30, 60))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("g", [1.0, 10.0])
def test_converges_to_the_exact_energy(g):
    best = tc.converge(tc.Transcorrelated(tc.Gas(tc.Bosons(2), g), Box(6, 2.0)), rtol=1e-7)
    assert best.converged
    assert abs(best.energy - gaudin(g, 2.0)) <= best.error


@pytest.mark.parametrize("arguments", [(0, 1.0), (2.5, 1.0), (4, 0.0), (4, np.nan), (4, np.inf)])
def test_bad_input_is_refused(arguments):
    with pytest.raises(tc.InputError):
        Box(*arguments)

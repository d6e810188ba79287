"""The potentials, against Mathieu's equation and a grid."""

import numpy as np
import pytest
from scipy.special import mathieu_a, mathieu_b
from tcfock_wells import DoubleWell, OpticalLattice

import tcfock as tc
from tcfock.testing import check_potential


def levels(potential, basis, count, mass=1.0):
    gas = tc.Gas(tc.Fermions(1, mass), 0.0, potential)
    return tc.solve(tc.Bare(gas, basis), states=count).energies


def grid_levels(function, count, mass=1.0):
    """Return one particle's levels on a grid of sinc functions."""
    x, step = np.linspace(-8, 8, 321, retstep=True)
    n = np.subtract.outer(np.arange(len(x)), np.arange(len(x)))
    kinetic = np.where(n == 0, np.pi**2 / 3, 2 * (-1.0) ** n / np.maximum(n * n, 1))
    return np.linalg.eigvalsh(kinetic / (2 * mass * step**2) + np.diag(function(x)))[:count]


@pytest.mark.parametrize("potential", [DoubleWell(bias=0.3), OpticalLattice(phase=1.0, omega=2.0)])
def test_conforms(potential):
    assert check_potential(potential) is None


def test_is_registered():
    assert tc.registry.potentials.create("double-well", 3.0) == DoubleWell(3.0)
    assert tc.registry.potentials.create("optical-lattice", 3.0) == OpticalLattice(3.0)


def test_double_well_has_its_barrier_and_bias():
    values = DoubleWell(5.0, 3.0, bias=0.4)(np.array([-1.5, 0.0, 1.5]), 1.0)
    np.testing.assert_allclose(values, [-0.2, 5.0, 0.2])


def test_double_well_levels():
    exact = grid_levels(lambda x: 4 * (x * x - 1) ** 2 + 0.15 * x, 4)
    found = levels(DoubleWell(4.0, 2.0, bias=0.3), tc.HarmonicOscillator(60, 6.0), 4)
    np.testing.assert_allclose(found, exact, rtol=1e-9)


def test_only_an_unbiased_double_well_has_parity():
    def solve(bias):
        gas = tc.Gas(tc.Bosons(2), 1.0, DoubleWell(bias=bias))
        return tc.solve(tc.Bare(gas, tc.HarmonicOscillator(10)), sector=tc.Parity(1))

    assert solve(0.0).states[0].sector == tc.Parity(1)
    with pytest.raises(tc.UnsupportedError, match="not conserved"):
        solve(0.1)


@pytest.mark.parametrize("phase", [0.0, 0.7])
def test_band_edges_are_mathieu_values(phase):
    depth, spacing = 12.0, 1.5
    recoil = (np.pi / spacing) ** 2 / 2
    q = depth / (4 * recoil)
    exact = recoil * np.array([mathieu_a(0, q), mathieu_b(1, q), mathieu_a(1, q)]) + depth / 2
    found = levels(OpticalLattice(depth, spacing, phase=phase), tc.PlaneWave(41, 2 * spacing), 3)
    np.testing.assert_allclose(found, exact, rtol=1e-10)


def test_lattice_in_a_trap():
    exact = grid_levels(lambda x: 3 * np.sin(np.pi * x / 2) ** 2 + 2.25 * x * x, 3, mass=2.0)
    found = levels(OpticalLattice(3.0, 2.0, omega=1.5), tc.HarmonicOscillator(70, 3.0), 3, 2.0)
    np.testing.assert_allclose(found, exact, rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (DoubleWell, {"barrier": -1.0}),
        (DoubleWell, {"separation": 0.0}),
        (DoubleWell, {"bias": np.nan}),
        (OpticalLattice, {"depth": np.inf}),
        (OpticalLattice, {"spacing": 0.0}),
        (OpticalLattice, {"omega": -1.0}),
    ],
)
def test_bad_input_is_refused(kind, options):
    with pytest.raises(tc.InputError):
        kind(**options)

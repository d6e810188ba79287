"""Laboratory units, against SI formulas and the exact two-body problem in three dimensions."""

import doctest
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import constants

import tcfock as tc
from tcfock import units
from tcfock.units import DimensionalityWarning, LabUnits

BOHR = constants.value("Bohr radius")
LITHIUM = LabUnits(mass_u=6.015, transverse_hz=14_000, axial_hz=1_400)
RING = LabUnits(mass_u=86.909, transverse_hz=50_000, circumference_m=10e-6)


def test_weak_coupling_is_the_3d_one_over_the_transverse_area():
    mass, a = 86.909 * constants.atomic_mass, 1e-5
    area = 2 * math.pi * constants.hbar / (mass * 2 * math.pi * 50_000)
    g = 4 * math.pi * constants.hbar**2 * a * BOHR / mass / area
    # To first order two bosons on a ring gain g/L.
    energy = tc.bethe_energy(tc.Gas([tc.Bosons(2)], g=RING.coupling(a)))
    assert RING.hertz(energy) == pytest.approx(g / 10e-6 / constants.h, rel=1e-6)


def test_lengths_and_energies():
    mass = 6.015 * constants.atomic_mass
    assert LITHIUM.length_m == pytest.approx(
        math.sqrt(constants.hbar / (mass * 2 * math.pi * 1400)), rel=1e-8, abs=0
    )
    np.testing.assert_allclose(LITHIUM.hertz([0.5, 2]), [700, 2800])
    one_quantum = constants.h / (2 * 86.909 * constants.atomic_mass * 10e-6**2)
    assert RING.hertz(2 * np.pi**2) == pytest.approx(one_quantum, rel=1e-8)
    assert pickle.loads(pickle.dumps(RING)) == RING


def scattering_length_in_a_cigar(energy, aspect):
    """Return a in units of √(ħ/μω), for the relative energy above the zero point in units of ħω.

    It is the exact condition for two atoms in an axially symmetric trap: the regular part of the
    oscillator's Green function, written as an integral over its heat kernel, is −√π/a.
    """

    def integrand(s):
        t = s * s
        kernel = aspect * mpmath.exp(energy * t / 2) / -mpmath.expm1(-aspect * t)
        return 2 * s * (kernel / mpmath.sqrt(-mpmath.expm1(-t)) - t**-1.5)

    with mpmath.workdps(30):
        edges = [0, 0.01, 0.1, 1, 10, mpmath.inf]
        return float(
            -mpmath.sqrt(mpmath.pi) / mpmath.quad(integrand, edges, method="gauss-legendre")
        )


def test_olshanii_gives_the_energy_of_two_atoms_in_three_dimensions():
    aspect, binding = 400, 2.0
    lab = LabUnits(mass_u=6.015, transverse_hz=100 * aspect, axial_hz=100)
    a = scattering_length_in_a_cigar(-binding, aspect) * math.sqrt(2) * lab.length_m / BOHR
    # The coupling at which two atoms in a 1D trap have that energy.
    exact = -2 * math.sqrt(2) * math.gamma(binding / 2 + 0.5) / math.gamma(binding / 2)
    # The resonance changes g by over 5% here, and the formula's own error is of order 1/aspect.
    assert -a / lab.resonance_bohr > 0.05
    assert lab.coupling(a) == pytest.approx(exact, rel=0.1 / aspect)


def test_the_resonance():
    width = math.sqrt(constants.hbar / (6.015 * constants.atomic_mass * 2 * math.pi * 14_000))
    resonance = LITHIUM.resonance_bohr
    assert width / (resonance * BOHR) == pytest.approx(1.0326, abs=5e-5)
    assert LITHIUM.coupling(resonance) == math.inf
    assert LITHIUM.coupling(0.999 * resonance) > 1e3 > -1e3 > LITHIUM.coupling(1.001 * resonance)
    assert LITHIUM.coupling(0) == 0
    # At unitarity the 1D scattering length, −2/g, is −ζ(1/2) a⊥/2.
    a_1d = -float(mpmath.zeta(0.5)) * width / math.sqrt(2) / LITHIUM.length_m
    for a in (math.inf, -math.inf):
        assert LITHIUM.coupling(a) == pytest.approx(-2 / a_1d, rel=1e-8)


@pytest.mark.parametrize("shape", [{"axial_hz": 500}, {"circumference_m": 2e-6}])
def test_a_loose_waveguide_warns(shape):
    with pytest.warns(DimensionalityWarning, match="not one-dimensional") as seen:
        LabUnits(mass_u=6, transverse_hz=1000, **shape)
    assert seen[0].filename == __file__


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axial_hz": None}, "either"),
        ({"circumference_m": 1e-5}, "either"),
        ({"mass_u": 1e-26}, "kilograms"),
        ({"transverse_hz": -1}, "transverse_hz"),
        ({"axial_hz": "1 kHz"}, "axial_hz"),
    ],
)
def test_bad_traps_are_refused(changes, message):
    with pytest.raises(tc.InputError, match=message):
        LabUnits(**{"mass_u": 6, "transverse_hz": 1e4, "axial_hz": 1e2, **changes})


def test_bad_numbers_are_refused():
    with pytest.raises(tc.InputError, match="NaN"):
        LITHIUM.coupling(math.nan)
    with pytest.raises(tc.InputError, match="real numbers"):
        LITHIUM.hertz(None)


def test_the_example_in_the_docstring():
    outcome = doctest.testmod(units)
    assert outcome.attempted and not outcome.failed

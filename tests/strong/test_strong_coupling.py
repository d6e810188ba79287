"""The spin chain, against quadrature of the free fermions' wave function and against `TMatrix`."""

import math

import numpy as np
import pytest

import tcfock as tc
from tcfock import Bosons, Fermions
from tests.helpers.reference import bosons, fermions

TRAP = tc.HarmonicTrap()
TILTED = tc.FunctionPotential(lambda x: x**2 / 2 + 0.2 * x**3 + 0.1 * x**4)


def test_the_coefficients_and_slopes_in_a_trap():
    three, four = (tc.strong_coupling(fermions(2, n, g=100, potential=TRAP)) for n in (1, 2))
    assert (three.energy, four.energy, four.gap) == pytest.approx((4.5, 8, 1), rel=1e-10)
    assert three.exchange == pytest.approx([1.34643019] * 2, abs=1e-8)
    assert four.exchange == pytest.approx([1.78764571, 2.34650806, 1.78764571], abs=1e-8)
    assert four.slopes == pytest.approx([9.06812, 7.08403, 3.57529, 2.77547, 1.18428, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("mass", "omega", "centre"), [(2.5, 3, 0), (1, 1e6, 0), (3, 1e-5, 0), (1, 1, 60)]
)
def test_a_pair_has_the_slope_of_buschs_equation_at_any_scale(mass, omega, centre):
    potential = tc.FunctionPotential(lambda x: mass * omega**2 * (x - centre) ** 2 / 2)
    chain = tc.strong_coupling(tc.Gas([Bosons(2, mass)], math.inf, potential))
    assert chain.energy == pytest.approx(2 * omega, rel=1e-9)
    assert chain.slopes == pytest.approx([math.sqrt(8 * omega**3 / (math.pi * mass))], rel=1e-8)


def test_twenty_particles_between_walls_have_gaudins_slope():
    chain = tc.strong_coupling(bosons(20, 50), walls=(1, 4))
    energy = sum((math.pi * n / 3) ** 2 / 2 for n in range(1, 21))
    assert chain.energy == pytest.approx(energy, rel=1e-10)
    # Gaudin's equations give k_n = π n/(L + 2(N − 1)/g).
    assert chain.exchange == pytest.approx([2 * energy / 3] * 19, rel=1e-7)
    assert chain.slopes == pytest.approx([4 * 19 * energy / 3], rel=1e-7)


def test_a_large_chain_has_coefficients_but_refuses_its_levels():
    chain = tc.strong_coupling(fermions(10, 10, g=100, potential=TRAP))
    assert chain.energy == pytest.approx(200) and chain.exchange == pytest.approx(
        chain.exchange[::-1]
    )
    # In the middle the gas is nearly uniform, with α = π² n³/3 at the density n = √(2N)/π.
    assert chain.exchange[9] == pytest.approx(40**1.5 / (3 * math.pi), rel=0.01)
    with pytest.raises(tc.TooLargeError, match="184,756"):
        _ = chain.slopes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "ratios", "potential"),
    [
        ([Fermions(2), Fermions(1)], 1, TILTED),
        ([Bosons(2), Fermions(1)], [[1, 3], [3, 1]], TRAP),
        ([Bosons(1), Fermions(1), Fermions(1)], [[1, 1, 2], [1, 1, 4], [2, 4, 1]], TRAP),
    ],
)
def test_the_slopes_are_those_of_the_t_matrix(species, ratios, potential):
    chain = tc.strong_coupling(tc.Gas(species, 500 * np.array(ratios), potential))

    def energies(g):
        H = tc.TMatrix(
            tc.Gas(species, g * np.array(ratios), potential), tc.HarmonicOscillator(24, 2)
        )
        return tc.solve(H, states=len(chain.slopes)).energies

    # A parabola in 1/g through three couplings, too weak for the basis to reorder the levels.
    g = np.array([40, 60, 100])
    _, slopes, limits = np.polyfit(-1 / g, [energies(one) for one in g], 2)
    assert chain.g == 500 and limits == pytest.approx(chain.energy, rel=2e-3)
    assert slopes == pytest.approx(chain.slopes, abs=0.02 * chain.slopes[0])


@pytest.mark.parametrize(
    ("gas", "options", "error", "text"),
    [
        (bosons(3, 9), {}, tc.UnsupportedError, "bethe_energy"),
        (bosons(3, 9), {"walls": (1, 0)}, tc.InputError, "ascending"),
        (bosons(3, 9), {"walls": 1.0}, tc.InputError, "ascending"),
        (bosons(999, 9, TRAP), {}, tc.TooLargeError, "999"),
        (tc.Gas([Bosons(1), Bosons(1, 2)], 9, TRAP), {}, tc.UnsupportedError, "one mass"),
        (tc.Gas([Bosons(1)] * 2, 9, [TRAP, TILTED]), {}, tc.UnsupportedError, "one potential"),
        (tc.Gas([Bosons(2)] * 2, np.eye(2), TRAP), {}, tc.UnsupportedError, "coupling is 0"),
        (
            bosons(4, 9, tc.FunctionPotential(lambda x: -np.exp(-x * x))),
            {},
            tc.UnsupportedError,
            "bind",
        ),
        (TRAP, {}, tc.InputError, "gas"),
    ],
)
def test_what_has_no_chain_is_refused(gas, options, error, text):
    with pytest.raises(error, match=text):
        tc.strong_coupling(gas, **options)


def test_a_shallow_well_holds_as_many_as_it_has_levels():
    well = tc.FunctionPotential(lambda x: -3 / np.cosh(np.clip(x, -300, 300)) ** 2)
    assert tc.strong_coupling(bosons(2, 9, well)).energy == pytest.approx(-2.5)  # Pöschl and Teller
    assert tc.strong_coupling(bosons(1, 9, well)).slopes.tolist() == [0]

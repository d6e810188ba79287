"""The energies of `TMatrix`, and the Green's function behind them."""

import math
import pickle

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gamma

import tcfock as tc
from tcfock.bases.oscillator import hermite_functions
from tcfock.exact.free_pair import GroundLevel, beyond_waves, pair_green
from tcfock.exact.sampled_potential import SampledPotential
from tests.helpers.reference import bosons, fermions
from tests.helpers.user_classes import GAUDIN, Extended, Splines, function

TRAP = tc.HarmonicTrap()
MOVING = tc.Momentum(1)


def busch(g):
    """Return the ground state's energy of two trapped particles."""

    def mismatch(e):
        return g * math.exp(math.lgamma(0.25 - e / 2) - math.lgamma(0.75 - e / 2)) + 8**0.5

    return brentq(mismatch, -g * g, 0.4999) + 0.5


def limit(sizes, energies):
    """Fit terms in M⁻³, M⁻⁴, …, as many as the sizes allow."""
    x = sizes[-1] / np.array(sizes, float)
    return np.linalg.solve(x[:, None] ** np.r_[0, 3 : len(x) + 2], energies)[0]


def energies(gas, bases, sector=None):
    H = tc.TMatrix(gas, bases[0])
    return np.array([tc.solve(H.with_basis(basis), sector=sector).energy for basis in bases])


def test_the_green_function_of_a_trap_is_buschs():
    one = GroundLevel.of(SampledPotential.of(TRAP, 1.0, (-5, 5), False, 3), False)

    def centre_of_mass(x):
        return 2**0.25 * hermite_functions(2**0.5 * x, 20)

    ends = np.array([-9.0, 9.0])
    found = pair_green([one, one], 1.0, centre_of_mass, ends, 10, confined=False, periodic=False)
    j = np.arange(20)
    expected = np.diag(gamma(0.5 + j / 2) / gamma(1 + j / 2) / 8**0.5)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("masses", [(1.0, 1.0), (1.0, 7.0), (40.0, 0.5)])
def test_the_green_function_of_a_ring_is_the_sum_over_waves(masses):
    total, p, most = np.arange(-3, 5)[:, None], np.arange(-20_000, 20_001), 20_000.5
    terms = 1 / (2 * np.pi**2 * (p**2 / masses[0] + (total - p) ** 2 / masses[1]) + 3)
    tail = 1 / (np.pi**2 * (1 / masses[0] + 1 / masses[1]) * most)
    pair = [
        GroundLevel.of(SampledPotential.of(None, mass, (0, 1), True, 3), True) for mass in masses
    ]

    def waves(x):
        return np.exp(2j * np.pi * total * x).T

    found = pair_green(pair, 3.0, waves, np.array([0.0, 1.0]), 30, confined=True, periodic=True)
    np.testing.assert_allclose(found, np.diag(terms.sum(axis=1) + tail), rtol=0, atol=1e-10)
    held = (p >= -1) & (p <= 2) & (total - p >= -1) & (total - p <= 2)
    expected = (terms * ~held).sum(axis=1)[1:] + tail
    np.testing.assert_allclose(beyond_waves(np.arange(-1, 3), 1, masses, -3), expected, 1e-9)


@pytest.mark.parametrize(
    "gas",
    [bosons(3, math.inf), bosons(3, -4), fermions(2, 1, g=100), fermions(2, 1, g=-10)],
    ids=["Girardeau", "trimer", "repulsive", "attractive"],
)
def test_a_ring_tends_to_bethes_energy_as_the_third_power(gas):
    sizes, exact = (
        [41, 49, 61, 81],
        tc.bethe_energy(gas, sector=MOVING),
    )
    found = energies(gas, [tc.PlaneWave(M) for M in sizes], MOVING)
    assert np.log((found[0] - exact) / (found[-1] - exact)) / np.log(81 / 41) == pytest.approx(
        3, abs=0.25
    )
    assert limit(sizes, found) == pytest.approx(exact, rel=1e-7)


# The finite couplings are from an independent code: finite elements in the relative plane.
@pytest.mark.parametrize(
    "gas, exact",
    [(fermions(2, 1, g=100, potential=TRAP), 4.4598162214), (bosons(3, math.inf, TRAP), 4.5)],
)
def test_three_trapped_particles(gas, exact):
    sizes = [20, 24, 28, 32]
    found = energies(gas, [tc.HarmonicOscillator(M, M / 13) for M in sizes])
    assert found[-1] == pytest.approx(exact, rel=3e-4)
    assert limit(sizes, found) == pytest.approx(exact, rel=1e-5)


def double_well(x):
    return (x * x - 2) ** 2 / 2 + 0.3 * x


def lattice(x):
    return 30 * np.cos(2 * np.pi * x) + 9 * np.sin(4 * np.pi * x)


# From the same independent code, with elements of order 8 in the plane of the two positions.
PAIRS = {
    "quartic": (
        (1, 1),
        20,
        [lambda x: x**4] * 2,
        lambda M: tc.HarmonicOscillator(M, M / 4),
        2.880475268,
    ),
    "own orbitals": (
        (1, 3),
        10,
        [double_well, lambda x: (x - 0.5) ** 2],
        lambda M: tc.HarmonicOscillator(M, M / 8, by_mass=[(3, M / 14, 0.5)]),
        1.349856616,
    ),
    "dimer": (
        (1, 1),
        -4,
        [double_well] * 2,
        lambda M: tc.HarmonicOscillator(M, M / 8),
        -3.253944387,
    ),
    "lattice": ((1, 4), 25, [lattice, None], tc.PlaneWave, -12.410641775),
    "splines": ((2, 1), 50, [lambda x: 40 * x] * 2, Splines, 51.489420486),
    "shallow": (
        (1, 1),
        3,
        [lambda x: -4 * np.exp(-x * x)] * 2,
        lambda M: tc.HarmonicOscillator(M, M / 20),
        -4.508834381,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PAIRS)
def test_a_pair_in_any_potential(name):
    masses, g, potentials, basis, exact = PAIRS[name]
    potentials = [f and tc.FunctionPotential(f) for f in potentials]
    gas, bases = (
        tc.Gas([tc.Fermions(1, m) for m in masses], g, potentials),
        [*map(basis, (30, 36, 42))],
    )
    found = energies(gas, bases)
    assert (found > exact).all()  # for a pair E₀ is too low, which can only raise it
    extrapolated = limit([one.resolution() for one in bases], found)
    assert abs(extrapolated - exact) < 0.03 * (found[-1] - exact)
    assert extrapolated == pytest.approx(exact, rel=1e-5)


def test_walls_give_gaudins_energy():
    bases = [Splines(M) for M in (13, 17, 21)]
    found = limit([one.resolution() for one in bases], energies(bosons(2, 5), bases))
    assert found == pytest.approx(GAUDIN, rel=1e-6)


@pytest.mark.parametrize("modes", [1, 2, 5, 12])
@pytest.mark.parametrize("g", [-6.0, -20.0])
def test_a_basis_too_small_for_the_dimer_does_not_give_the_upper_branch(g, modes):
    trapped = tc.solve(tc.TMatrix(bosons(2, g, TRAP), tc.HarmonicOscillator(modes))).energy
    assert busch(g) < trapped < 0.25 * busch(g)
    gas = bosons(2, 5 * g)
    exact = tc.bethe_energy(gas)
    assert exact < tc.solve(tc.TMatrix(gas, tc.PlaneWave(modes))).energy < 0.5 * exact


def test_clusters_that_bind_too_deeply_in_a_small_basis_are_warned_of():
    H = tc.TMatrix(fermions(2, 1, g=-20, potential=TRAP), tc.HarmonicOscillator(10))
    with pytest.warns(tc.TcfockWarning, match="does not resolve the bound pairs"):
        tc.solve(H)


@pytest.mark.parametrize("apart", [5.0, 8.0, 14.0])
def test_particles_that_never_meet_are_free(apart):
    wells = [tc.FunctionPotential(lambda x, at=at: (x - at) ** 2 / 2) for at in (apart, -apart)]
    gas = tc.Gas([tc.Fermions(1), tc.Fermions(1, 4.0)], math.inf, wells)
    basis = tc.HarmonicOscillator(6, centre=apart, by_mass=[(4.0, 0.5, -apart)])
    state = tc.solve(tc.TMatrix(gas, basis))
    assert state.energy == pytest.approx(0.75, rel=1e-12)
    assert tc.density(state, apart) == pytest.approx(np.pi**-0.5)


def test_a_shift_of_the_potential_only_shifts_the_energy():
    moved = tc.FunctionPotential(lambda x: (x - 3) ** 2 / 2 - 1000)
    here = tc.solve(tc.TMatrix(bosons(3, 9, TRAP), tc.HarmonicOscillator(10, 1.3)))
    there = tc.solve(tc.TMatrix(bosons(3, 9, moved), tc.HarmonicOscillator(10, 1.3, centre=3)))
    assert there.energy + 3000 == pytest.approx(here.energy, abs=1e-8)


def test_with_basis_gives_what_a_new_hamiltonian_does():
    gas = bosons(2, -2, tc.FunctionPotential(double_well))
    H, other = tc.TMatrix(gas, tc.HarmonicOscillator(6)), tc.HarmonicOscillator(14, 2, centre=-0.2)
    tc.solve(H)
    assert tc.solve(H.with_basis(other)).energy == pytest.approx(
        tc.solve(tc.TMatrix(gas, other)).energy, 1e-7
    )
    ring = tc.TMatrix(gas, tc.PlaneWave(9, 4.0))
    tc.solve(ring)
    longer = tc.PlaneWave(9, 6.0)
    assert tc.solve(ring.with_basis(longer)).energy == tc.solve(tc.TMatrix(gas, longer)).energy


@pytest.mark.slow
def test_it_stands_beside_other_interactions():
    # A spring between the two changes the relative motion's frequency to 2; at g = ∞ it is 3ω/2.
    def more(basis):
        tilt = tc.OneBody(0, function(basis, lambda x: 0.5 * x))
        return [tc.PairPotential(0, 0, lambda r: 0.75 * r * r), tilt]

    kind = attrs.make_class("Hard", {}, (Extended,), class_body={"allows_infinite_g": True})
    sizes, gas = [24, 30, 36], bosons(2, math.inf, TRAP)
    found = [
        tc.solve(kind(gas, tc.HarmonicOscillator(M, M / 10), more, tc.TMatrix)).energy
        for M in sizes
    ]
    assert limit(sizes, found) == pytest.approx(0.5 + 3 - 0.25, rel=2e-5)


def test_what_it_cannot_do_is_refused():
    gas, basis = bosons(2, 1.0), tc.HarmonicOscillator(6)
    with pytest.raises(tc.UnsupportedError, match="with a correlation factor"):
        tc.solve(Extended(gas, tc.PlaneWave(5), lambda b: tc.TMatrix(gas, b).interactions()))
    with pytest.raises(tc.UnsupportedError, match="nothing confines"):
        tc.solve(tc.TMatrix(gas, basis))
    with pytest.raises(tc.UnsupportedError, match="true trap"):
        tc.solve(
            Extended(gas, basis, lambda b: [tc.OneBody(0, function(b, np.square))], tc.TMatrix)
        )
    leaky = bosons(2, 1.0, tc.FunctionPotential(lambda x: x * x / 2 - x**4 / 40))
    with pytest.raises(tc.UnsupportedError, match="falls away"):
        tc.solve(tc.TMatrix(leaky, tc.HarmonicOscillator(30)))
    with pytest.raises(tc.TooLargeError):
        tc.solve(tc.TMatrix(bosons(2, 1.0, TRAP), tc.HarmonicOscillator(300)), max_memory=1e8)


def test_it_saves_and_loads(tmp_path):
    result = tc.solve(tc.TMatrix(bosons(3, math.inf, TRAP), tc.HarmonicOscillator(8)))
    tc.save(tmp_path / "t.h5", result)
    for copy in (tc.load(tmp_path / "t.h5"), pickle.loads(pickle.dumps(result))):
        assert copy.hamiltonian == result.hamiltonian
        assert tc.solve(copy.hamiltonian).energy == pytest.approx(result.energy, rel=1e-12)
        assert tc.density(copy, 0.3) == pytest.approx(tc.density(result, 0.3), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "gas, rtol, exact",
    [(bosons(3, 20, TRAP), 1e-6, 4.2400888676), (bosons(4, math.inf, TRAP), 1e-4, 8.0)],
)
def test_converge_reaches_the_continuum(gas, rtol, exact):
    best = tc.converge(tc.TMatrix(gas, tc.HarmonicOscillator(8)), rtol)
    assert abs(best.energy - exact) < best.error < rtol * exact

"""`solve` with `Dmrg` gives what diagonalisation does on the same grid."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tcfock as tc
from tcfock import Bosons, Fermions, Gas, Grid

TRAP, TIGHT = tc.HarmonicTrap(), tc.Dmrg(1e-13)
X = np.linspace(-2, 2.1, 9)
CASES = {
    "a mixture": (Gas([Fermions(2), Bosons(2)], 1, TRAP), Grid(7, 6), None, 3),
    "spin levels": (Gas([Fermions(2)] * 2, 20, TRAP), Grid(10, 7), None, 6),
    "triplets": (Gas([Fermions(2)] * 2, 3, TRAP), Grid(9, 7), tc.Spin(1), 2),
    "an odd singlet": (Gas([Bosons(2)] * 2, 3, TRAP), Grid(8, 7), tc.Spin(0) & tc.Parity(-1), 1),
    "exchange": (Gas([Bosons(2)] * 2, [[1, 3], [3, 1]], TRAP), Grid(8, 7), tc.Exchange(-1), 2),
    "a soliton": (Gas(Bosons(4), -1, TRAP + tc.Delta(1, 0.3)), Grid(9, 5), None, 1),
    "masses": (Gas([Fermions(3), Fermions(1, 3)], 4), Grid(9, 4, walls=True), tc.Parity(1), 2),
    "four colours": (Gas([Fermions(1)] * 4, 2, TRAP), Grid(6, 5), None, 1),
    "four species": (Gas([Fermions(1, 1 + n / 3) for n in range(4)], 2, TRAP), Grid(6, 5), None, 2),
}


def both(gas, grid, sector=None, states=1):
    H = tc.Bare(gas, grid)
    return (tc.solve(H, states=states, sector=sector, method=one) for one in (TIGHT, None))


@pytest.mark.parametrize("name", CASES)
def test_every_observable_is_that_of_diagonalisation(name):
    swept, exact = both(*CASES[name])
    assert swept.energies == pytest.approx(exact.energies, abs=1e-10)
    positions = np.random.default_rng(0).uniform(-1, 1, (5, 4))
    questions = [
        lambda s: tc.density(s, X),
        lambda s: tc.density_matrix(s, X, 0.9 * X[::-1]),
        lambda s: tc.pair_correlation(s, X, 0.2),
        lambda s: tc.three_body_correlation(s, X),
        lambda s: tc.momentum_distribution(s, 3 * X),
        lambda s: tc.natural_occupations(s)[:3],
        lambda s: tc.expectation(s, np.square),
        lambda s: abs(tc.wave_function(s, positions)),
        lambda s: abs(tc.overlap(s, exact.states[-1])),
        lambda s: abs(tc.matrix_element(s, np.exp, swept.states[0])),
        tc.contact,
        *[tc.entanglement_entropy] * (len(CASES[name][0].species) > 1),
    ]
    for n, ask in enumerate(questions):
        assert ask(swept.states[-1]) == pytest.approx(ask(exact.states[-1]), abs=5e-6), n


def test_spins_are_labelled_and_measured():
    swept, _ = both(*CASES["spin levels"])
    spins = [0, 1, 1, 0, 1, 2]  # the order of the spin chain's levels
    assert [tc.total_spin(state) for state in swept.states] == spins
    assert [state.total_spin(0, 1) for state in swept.states] == spins


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.booleans(), st.integers(1, 2), st.floats(0.5, 3)), min_size=1, max_size=2
    ),
    st.floats(-4, 40),
    st.floats(-1, 1),
    st.integers(3, 8),
)
def test_random_gases_have_the_exact_levels(kinds, g, tilt, sites):
    species = [(Fermions if fermions else Bosons)(n, mass) for fermions, n, mass in kinds]
    gas = Gas(species, g, tc.FunctionPotential(lambda x: x * x + tilt * x))
    swept, exact = both(gas, Grid(sites, 5), states=3)
    assert swept.energies == pytest.approx(exact.energies, abs=1e-8)


def test_hard_cores_have_the_energy_of_fermions():
    grid = Grid(21, 9)
    free = tc.solve(tc.Bare(Gas(Fermions(4), 0, TRAP), grid)).energy
    for species in [Bosons(4)], [Fermions(2), Bosons(2)]:
        found = tc.solve(tc.Bare(Gas(species, math.inf, TRAP), grid), method=TIGHT)
        assert found.energy == pytest.approx(free, abs=1e-9)
    with pytest.warns(tc.ObservableWarning, match="may be degenerate"):
        tc.density(found, X)


def test_hard_cores_of_unequal_mass_find_their_best_order():
    species, grid = [Fermions(2, 3), Fermions(2)], Grid(12, 6)
    found = tc.solve(tc.Bare(Gas(species, math.inf, TRAP), grid), method=TIGHT)
    exact = tc.solve(tc.Bare(Gas(species, 1e7, TRAP), grid), tc.Dense(), sector=tc.Parity(1))
    assert found.energy == pytest.approx(exact.energy, abs=1e-5)


def test_particles_are_moved_between_wells_that_they_cannot_tunnel_between():
    V = tc.FunctionPotential(lambda x: 1e7 * (abs(x) < 0.7) + 1.6 * (x > 0))
    swept, exact = both(Gas(Bosons(4), 1.5, V), Grid(14, 7.5, walls=True))
    assert swept.energy == pytest.approx(exact.energy, abs=1e-7)


def test_separated_species_keep_their_symmetries():
    gas = Gas([Bosons(5)] * 2, [[0.3, 30], [30, 0.3]], TRAP)
    state = tc.solve(tc.Bare(gas, Grid(25, 9)), method=tc.Dmrg(1e-8))
    n = tc.density(state, X)
    assert n == pytest.approx(tc.density(state, -X), abs=2e-3)
    assert n == pytest.approx(tc.density(state, X, species=1), abs=2e-3)


def test_the_residual_covers_the_truncation():
    H = tc.Bare(Gas([Fermions(3)] * 2, 5, TRAP), Grid(13, 8))
    exact = tc.solve(H).energy
    for weight in 1e-5, 1e-6, 1e-7, 3e-9:
        found = tc.solve(H, method=tc.Dmrg(weight))
        assert abs(found.energy - exact) < found.residuals[0] < 2e3 * weight


def test_results_do_not_depend_on_the_threads():
    H, found = tc.Bare(Gas([Fermions(3)] * 2, 5, TRAP), Grid(31, 9)), []
    for count in 1, 2, 3:
        with tc.threads(count):
            found.append(tc.solve(H, method=tc.Dmrg()).states[0].elements.tolist())
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    "gas, basis, options, error, text",
    [
        (Gas(Bosons(5), math.inf, TRAP), Grid(4, 5), {}, tc.InputError, "do not fit onto 4"),
        (Gas(Bosons(1), 0, TRAP), Grid(3, 5), {"states": 4}, tc.InputError, "has only 3"),
        (Gas(Bosons(3), 1), tc.PlaneWave(5), {}, tc.UnsupportedError, "ring. Use Diagonalization"),
        (Gas(Bosons(3), 1, TRAP), tc.HarmonicOscillator(5), {}, tc.UnsupportedError, "on a Grid"),
        (Gas([Bosons(1)] * 5, 1, TRAP), Grid(5, 5), {}, tc.UnsupportedError, "at most 4 species"),
        (Gas(Bosons(3), 1, TRAP), Grid(5, 5), {"near": 3.0}, tc.UnsupportedError, "`near`"),
        (Gas(Bosons(3), 1, TRAP), Grid(9, 5), {"states": 40}, tc.UnsupportedError, "lowest 24"),
        (
            Gas(Bosons(3), 1, TRAP),
            Grid(5, 5, centre=1),
            {"sector": tc.Parity(1)},
            tc.UnsupportedError,
            "not conserved",
        ),
        (
            Gas([Fermions(2), Fermions(1, 2)], 1, TRAP),
            Grid(5, 5),
            {"sector": tc.Spin(0.5)},
            tc.UnsupportedError,
            "mass",
        ),
    ],
)
def test_what_it_cannot_do_is_refused(gas, basis, options, error, text):
    with pytest.raises(error, match=text):
        tc.solve(tc.Bare(gas, basis), method=tc.Dmrg(), **options)


@pytest.mark.parametrize("weight", [0, -1e-9, 2, math.nan, "small"])
def test_the_weight_must_be_a_small_probability(weight):
    with pytest.raises(tc.InputError, match="discarded"):
        tc.Dmrg(weight)

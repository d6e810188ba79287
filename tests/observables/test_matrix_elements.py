"""Overlaps and matrix elements, against closed forms and against integrals of wave functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf

import tcfock as tc
from benchmarks import busch

TRAP = tc.HarmonicTrap()


def pair(g):
    return tc.Gas([tc.Bosons(2)], g, TRAP)


def shifted(distance):
    return tc.FunctionPotential(lambda x: (x - distance) ** 2 / 2)


@pytest.fixture(scope="module")
def free():
    return tc.solve(tc.Bare(pair(0), tc.HarmonicOscillator(40)))


def test_the_reference_is_that_of_the_published_table():
    assert_allclose([busch.levels(g, 1)[1][0] ** 2 for g in (2, 10)], [0.9388176, 0.7567085], 2e-7)
    assert_allclose(abs(busch.echo(2, [1, 2, 3])), [0.92364, 0.90973, 0.96820], atol=1e-5)


@pytest.mark.parametrize("kind", [tc.Renormalized, tc.TMatrix, tc.Transcorrelated])
def test_the_residue_of_a_pair(free, kind):
    state = tc.solve(kind(pair(10), tc.HarmonicOscillator(40)))
    assert abs(tc.overlap(free, state)) ** 2 == pytest.approx(0.7567085, abs=1e-3)
    assert tc.overlap(state, state) == pytest.approx(1, abs=1e-12)


def test_one_state_from_two_hamiltonians_and_bases():
    a = tc.solve(tc.TMatrix(pair(4), tc.HarmonicOscillator(20, 1.5)))
    b = tc.solve(tc.Transcorrelated(pair(4), tc.HarmonicOscillator(17, 2.0, centre=0.1)))
    assert abs(tc.overlap(a, b)) == pytest.approx(1, abs=1e-3)
    assert tc.overlap(a, b) == pytest.approx(np.conj(tc.overlap(b, a)), abs=1e-12)


def _ring(species, g, modes, potential=None, sector=None):
    H = tc.Bare(tc.Gas(species, g, potential), tc.PlaneWave(modes))
    return tc.solve(H, states=2, sector=sector).states[1]


@pytest.mark.parametrize("kind", [tc.Fermions, pytest.param(tc.Bosons, marks=pytest.mark.slow)])
def test_any_two_states_against_the_integral_of_their_wave_functions(kind):
    species = [kind(2), tc.Fermions(1, mass=2.0)]
    even = tc.FunctionPotential(lambda x: 20 * np.cos(2 * np.pi * x))
    uneven = tc.FunctionPotential(lambda x: 20 * np.sin(2 * np.pi * x) + 9 * np.cos(4 * np.pi * x))
    states = [
        _ring(species, 9, 5, sector=tc.Momentum(1)),
        _ring(species, -4, 6, sector=tc.Momentum(1)),
        _ring(species, 20, 7, sector=tc.Momentum(0)),
        _ring(species, 5, 5, even, tc.Parity(1)),
        _ring(species, 8, 5, even, tc.Parity(-1)),
        _ring(species, 5, 4, uneven),
    ]
    x = np.arange(9) / 9 - 0.5  # exact for these waves
    points = np.stack(np.meshgrid(x, x, x), axis=-1).reshape(-1, 3)
    waves = [tc.wave_function(one, points) / 27 for one in states]

    def f(x):
        return np.exp(2j * np.pi * x) + 0.5 * np.cos(2 * np.pi * x + 1) + 0.3

    for n, (a, left) in enumerate(zip(states, waves, strict=True)):
        for m, (b, right) in enumerate(zip(states, waves, strict=True)):
            s = (n + m) % 2
            total = f(points[:, 2]) if s else f(points[:, :2]).sum(axis=1)
            assert tc.overlap(a, b) == pytest.approx(np.vdot(left, right), abs=1e-11)
            element = tc.matrix_element(a, f, b, species=s)
            assert element == pytest.approx(np.vdot(left, total * right), abs=1e-11)


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_a_change_of_orbitals_keeps_the_sign_of_fermions(count):
    gas, point = tc.Gas([tc.Fermions(count)], 0, TRAP), np.linspace(-1, 1, count)
    a, b = (tc.solve(tc.Bare(gas, tc.HarmonicOscillator(9, omega))) for omega in (1.0, 1.02))
    ratio = tc.wave_function(a, point) / tc.wave_function(b, point)
    assert tc.overlap(a, b) == pytest.approx(ratio, abs=1e-3)


def test_a_displaced_trap_in_other_orbitals():
    species, distance = [tc.Bosons(3)], 0.7
    a = tc.solve(tc.Bare(tc.Gas(species, 0, TRAP), tc.HarmonicOscillator(4)))
    basis = tc.HarmonicOscillator(3, centre=distance)
    b = tc.solve(tc.Bare(tc.Gas(species, 0, shifted(distance)), basis))
    value = tc.overlap(a, b)
    assert abs(value) == pytest.approx(np.exp(-3 * distance**2 / 4), rel=1e-10)
    assert tc.matrix_element(a, lambda x: x, b) == pytest.approx(1.5 * distance * value, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated])
def test_the_dipole_reaches_kohns_mode_alone(kind):
    H = kind(pair(3), tc.HarmonicOscillator(24, 1.5))
    ground, kohn, *others = tc.solve(H, states=4).states
    assert abs(tc.matrix_element(kohn, lambda x: x, ground)) == pytest.approx(1, abs=1e-3)
    assert_allclose([tc.matrix_element(one, lambda x: x, ground) for one in others], 0, atol=1e-9)
    assert_allclose([tc.overlap(one, ground) for one in [kohn, *others]], 0, atol=1e-3)
    # The virial theorem: 2 ⟨V⟩ = E − g dE/dg / 2.
    energies = [1 + busch.levels(g, 1)[0][0] for g in (2.999, 3, 3.001)]
    exact = energies[1] - 1.5 * (energies[2] - energies[0]) / 0.002
    assert tc.expectation(ground, np.square) == pytest.approx(exact, rel=1e-3)


def test_functions_with_steps_complex_values_or_no_arrays(free):
    assert tc.expectation(free, lambda x: x > 0.3) == pytest.approx(1 - erf(0.3), abs=1e-12)
    assert tc.expectation(free, lambda x: 1.0 if x > 0.3 else 0) == pytest.approx(1 - erf(0.3))
    assert tc.expectation(free, lambda x: np.exp(2j * x)) == pytest.approx(2 / np.e, abs=1e-12)
    assert type(tc.expectation(free, lambda x: 1)) is float
    assert type(tc.expectation(free, lambda x: 1j)) is complex


def test_an_empty_species_has_nothing():
    state = tc.solve(tc.Bare(tc.Gas([tc.Bosons(2), tc.Fermions(0)], 1), tc.PlaneWave(5)))
    assert tc.expectation(state, np.cos, species=1) == 0


@pytest.mark.slow
def test_through_converge(free):
    observe = {
        "Z": lambda s: abs(tc.overlap(free, s)) ** 2,
        "x2": lambda s: tc.expectation(s, np.square),
    }
    best = tc.converge(pair(2), rtol=1e-5, observe=observe)
    assert abs(best.values["Z"] - 0.9388176) <= best.errors["Z"] < 1e-3
    energies = [1 + busch.levels(g, 1)[0][0] for g in (1.999, 2, 2.001)]
    exact = energies[1] - (energies[2] - energies[0]) / 0.002
    assert abs(best.values["x2"] - exact) <= best.errors["x2"] < 1e-2
    assert abs(tc.overlap(best, free)) ** 2 == pytest.approx(0.9388176, abs=1e-3)


def test_a_state_in_doubt_warns_on_either_side():
    gas = tc.Gas([tc.Fermions(2), tc.Fermions(1)], np.inf, TRAP)
    crowded = tc.solve(tc.Renormalized(gas, tc.HarmonicOscillator(8)))
    other = tc.solve(tc.Bare(tc.Gas(gas.species, 0, TRAP), tc.HarmonicOscillator(8)))
    for a, b in [(crowded, other), (other, crowded)]:
        with pytest.warns(tc.ObservableWarning, match="`overlap` may be far off") as caught:
            tc.overlap(a, b)
        assert caught[0].filename == __file__
    with pytest.warns(tc.ObservableWarning, match="`evolve` may start from the wrong state"):
        tc.evolve(crowded, crowded.hamiltonian, [1.0])


def test_bad_input(free):
    def ring(species, length=1.0):
        return tc.solve(tc.Bare(tc.Gas(species, 1), tc.PlaneWave(5, length)))

    for call, cause in [
        (lambda: tc.overlap(free, ring([tc.Bosons(3)])), "different particles"),
        (lambda: tc.matrix_element(free, np.cos, ring([tc.Fermions(2)])), "different particles"),
        (lambda: tc.overlap(ring([tc.Bosons(2)]), ring([tc.Bosons(2)], 2.0)), "lengths"),
        (lambda: tc.overlap(free, free.states[0].vector), "state must be"),
        (lambda: tc.expectation(free, 2.0), "function of position"),
        (lambda: tc.expectation(free, lambda x: x[:3]), "one number for each"),
        (lambda: tc.expectation(free, lambda x: np.where(x > 1, np.nan, x)), "finite"),
        (lambda: tc.expectation(free, np.cos, species=1), "only species 0"),
    ]:
        with pytest.raises(tc.InputError, match=cause):
            call()


def test_too_large_a_change_of_orbitals_is_refused(free, monkeypatch):
    other = tc.solve(tc.Bare(pair(0), tc.HarmonicOscillator(40, 2.0)))
    monkeypatch.setenv("TCFOCK_MAX_MEMORY", "10KB")
    with pytest.raises(tc.TooLargeError, match="1,600 amplitudes"):
        tc.overlap(free, other)

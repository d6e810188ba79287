"""Huge gases and long lists of values work in little memory, or are refused."""

import itertools
import tracemalloc

import numpy as np
import pytest

import tcfock as tc
from tests.helpers.sweeps import pair

ENDLESS = np.broadcast_to(0.1, 10**12)


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setenv("TCFOCK_MAX_MEMORY", "100MB")


@pytest.fixture(scope="module")
def atom():
    gas = tc.Gas(tc.Bosons(1), 0, tc.HarmonicTrap())
    return tc.solve(tc.Bare(gas, tc.HarmonicOscillator(30)), states=25)


@pytest.mark.parametrize(
    "values",
    [
        {"g": range(10**12)},
        {"g": range(10**30)},
        {"g": ENDLESS},
        {"g": itertools.count()},
        {"g": range(10**4), "modes": range(10**4)},
        ({"g": g} for g in itertools.count()),
    ],
)
def test_a_sweep_whose_table_does_not_fit(values):
    with pytest.raises(tc.TooLargeError, match=r"table of a sweep.*100\.0 MB.*fewer values"):
        tc.sweep(pair, values)


@pytest.mark.parametrize(
    "ask",
    [
        lambda atom: tc.thermal_energy(atom, ENDLESS),
        lambda atom: tc.thermal_entropy(atom, range(10**12)),
        lambda atom: tc.thermal_average(atom, lambda state: np.ones(10**4), ENDLESS[: 10**4]),
        lambda atom: tc.density(atom, ENDLESS),
        lambda atom: tc.structure_factor(atom, 1, ENDLESS[: 10**7], width=0.1),
        lambda atom: tc.structure_factor(atom, 1, np.arange(10**6), width=0.1),
        lambda atom: tc.structure_factor(atom, ENDLESS[: 10**5], ENDLESS[: 10**5], width=0.1),
    ],
)
def test_an_answer_that_does_not_fit(atom, ask):
    with pytest.raises(tc.TooLargeError, match=r"values of .*100\.0 MB.*fewer at a time"):
        ask(atom)


@pytest.mark.parametrize("potential", [None, tc.HarmonicTrap()])
@pytest.mark.parametrize(
    ("species", "options", "limit"),
    [
        ([tc.Bosons(10**6)], {}, "4,095 particles"),
        ([tc.Bosons(10**12)], {"state": 3}, "4,095 particles"),
        ([tc.Fermions(10**4)] * 2, {}, "4,095 particles"),
        ([tc.Fermions(1)] * 100, {}, "32 species"),
        ([tc.Fermions(1)] * 10**4, {"state": 1}, "1,000 species"),
        ([tc.Bosons(2)], {"state": 10**6}, r"at most 1,000.*`near`"),
    ],
)
def test_a_gas_beyond_the_limits(species, potential, options, limit):
    with pytest.raises(tc.TooLargeError, match=limit):
        tc.converge(tc.Gas(species, 1, potential), **options)


@pytest.mark.parametrize(
    ("count", "modes", "options", "limit"),
    [
        (10**6, 3, {}, "of dimension .* would take"),
        (10**4, 3, {"space": tc.Selected()}, "4,095 particles"),
        (2, 10**9 + 1, {}, "32,767 modes"),
        (5, 61, {"states": 1000, "sector": tc.Momentum(0)}, "ask for fewer states"),
        (5, 61, {"states": 10**6, "space": tc.Selected()}, "Ask for fewer states"),
    ],
)
def test_a_solve_beyond_the_limits(count, modes, options, limit):
    with pytest.raises(tc.TooLargeError, match=limit):
        tc.solve(tc.Bare(tc.Gas(tc.Bosons(count), 1), tc.PlaneWave(modes)), **options)


@pytest.mark.parametrize(
    "call", [tc.bethe_energy, lambda gas: tc.Renormalized(gas, tc.PlaneWave(3))]
)
def test_the_pairs_of_countless_species_are_not_listed(call):
    with pytest.raises(tc.TooLargeError, match="1,000 species"):
        call(tc.Gas([tc.Fermions(1)] * 10**4, 1))


def test_a_trapped_fermi_sea_whose_integrals_do_not_fit():
    with pytest.raises(tc.TooLargeError, match=r"integrals of 2,000 modes.*fewer particles"):
        tc.converge(tc.Gas([tc.Fermions(2000)] * 2, 1, tc.HarmonicTrap()))


def test_two_deep_fermi_seas_on_a_ring():
    with pytest.raises(tc.TooLargeError, match="100,000 pairs"):
        tc.converge(tc.Gas([tc.Fermions(500)] * 2, 1))


def test_a_momentum_beyond_any_basis():
    with pytest.raises(tc.TooLargeError, match="smaller momentum"):
        tc.converge(tc.Gas(tc.Bosons(2), 1), sector=tc.Momentum(10**9))


def test_a_state_beyond_the_smallest_basis_of_a_trap():
    best = tc.converge(tc.Gas(tc.Bosons(1), 0, tc.HarmonicTrap()), state=25)
    assert best.energy == pytest.approx(25.5, rel=1e-6)


def test_many_temperatures_need_no_table_of_all_weights(atom):
    T = np.linspace(0.1, 0.8, 400_000).reshape(2, -1)
    tracemalloc.start()
    try:
        energy = tc.thermal_energy(atom, T)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(energy, 0.5 / np.tanh(0.5 / T), 1e-9)
    assert peak < len(atom.states) * T.nbytes / 2


def test_many_frequencies(atom):
    """A kick k excites the oscillator's level n with Poisson's weight, whose mean is k²/2."""
    omega = np.linspace(0.5, 1.5, 200_000)
    line = np.exp(-((omega - 1) ** 2) / 0.005) / np.sqrt(0.005 * np.pi)
    found = tc.structure_factor(atom, 1, omega, width=0.05)
    np.testing.assert_allclose(found, 0.5 * np.exp(-0.5) * line, atol=1e-7)

"""Long lists of points, frequencies and temperatures work in little memory, or are refused."""

import itertools
import tracemalloc

import numpy as np
import pytest

import tcfock as tc
from tests.helpers.sweeps import pair

ENDLESS = np.broadcast_to(0.1, 10**12)


@pytest.fixture(autouse=True)
def limit(monkeypatch):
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

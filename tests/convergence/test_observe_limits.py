"""The limits of time and memory hold within `observe`, and what was finished is kept."""

import math
import time

import numpy as np
import pytest

import tcfock as tc
from tcfock.runtime import deadline
from tests.helpers.reference import bosons

GAS, X = bosons(3, 4), np.linspace(-0.4, 0.4, 3)
SLOPE = np.diff([tc.bethe_energy(bosons(3, g)) for g in (3.9999, 4.0001)])[0] / 2e-4


@pytest.fixture
def wait(monkeypatch):
    """Return a function that moves the clock on."""
    now, waited = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: now() + sum(waited))
    return waited.append


def keeps_the_rest(result):
    energy = abs(result.energy - tc.bethe_energy(GAS)) <= result.error
    return energy and abs(result.values["slope"] - SLOPE) <= result.errors["slope"] < 0.1


@pytest.mark.parametrize("space", [None, pytest.param(tc.Selected(), marks=pytest.mark.slow)])
def test_a_slow_function_costs_neither_the_energy_nor_the_others(wait, space):
    seconds = []

    def slow(state):
        while True:
            seconds.append(wait(100))
            tc.pair_correlation(state, X, 0)

    observe = {"slow": slow, "slope": tc.energy_slope}
    with pytest.warns(tc.ObservableWarning, match="'slow'.*is NaN: the time ran out"):
        result = tc.converge(GAS, 1e-4, max_seconds=1e4, observe=observe, space=space)
    assert result.converged and keeps_the_rest(result) and len(seconds) <= 102
    assert math.isnan(result.values["slow"]) and result.errors["slow"] == math.inf


@pytest.mark.slow
def test_selected_states_are_observed_before_the_energy_has_used_all_the_time(wait):
    class Slow(tc.Eigensolver):
        def eigenpairs(self, problem):
            wait(400)
            return tc.Dense().eigenpairs(problem)

    def slope(state):
        wait(50)
        return tc.energy_slope(state)

    options = {"observe": {"slope": slope}, "space": tc.Selected(), "solver": Slow()}
    with pytest.warns(tc.TcfockWarning, match="time ran out"):
        result = tc.converge(GAS, 1e-12, max_seconds=1e4, **options)
    assert not result.converged and keeps_the_rest(result)


def test_the_time_limit_holds_for_a_converge_within_observe(wait):
    bases = []

    def inner(state):
        bases.append(wait(3e3) or state.basis.modes)
        return 0.0

    def outer(state):
        return tc.converge(bosons(2, 1), 1e-12, observe={"inner": inner}).energy

    with pytest.warns(tc.TcfockWarning):
        result = tc.converge(GAS, 1e-4, max_seconds=5e3, observe={"outer": outer})
    assert result.errors["outer"] == math.inf and len(bases) <= 2


@pytest.mark.parametrize("kind", [tc.Bare, tc.TMatrix, tc.Transcorrelated])
@pytest.mark.parametrize(
    "function",
    [
        lambda state: tc.pair_correlation(state, X, 0),
        lambda state: tc.momentum_distribution(state, 0),
        lambda state: tc.expectation(state, np.square),
        lambda state: tc.structure_factor(state, 2 * np.pi, 0, width=9),
    ],
)
def test_observables_look_at_the_clock(kind, function):
    state = tc.solve(kind(GAS, tc.PlaneWave(7)))
    with deadline.until(-math.inf), pytest.raises(deadline.OutOfTime):
        function(state)


@pytest.mark.slow
def test_a_function_that_outgrows_the_memory_has_the_limit_of_the_smaller_bases():
    def greedy(state):
        if state.basis.modes > 15:
            raise MemoryError("Unable to allocate 9 TiB")
        return tc.energy_slope(state)

    with pytest.warns(tc.ObservableWarning, match="'slope'.*earlier states.*9 TiB"):
        result = tc.converge(GAS, 1e-8, observe={"slope": greedy, "contact": tc.contact})
    assert result.converged and result.table[-1].modes > 17 and keeps_the_rest(result)
    assert result.errors["contact"] / (2 * 4**2) < result.errors["slope"]


@pytest.mark.slow
def test_twenty_bosons_keep_their_energy_when_an_observable_exceeds_max_memory():
    gas, observe = bosons(20, 10), {"g2": lambda state: tc.pair_correlation(state, X, 0)}
    with pytest.warns(tc.ObservableWarning, match="'g2'.*memory ran out.*max_memory.*larger rtol"):
        result = tc.converge(gas, 1e-4, max_memory=1.5e8, observe=observe)
    assert result.converged and abs(result.energy - tc.bethe_energy(gas)) <= result.error


def test_a_function_that_fails_leaves_the_others():
    observe = {"bad": lambda state: 1 / (state.basis.modes - 17), "slope": tc.energy_slope}
    with pytest.raises(tc.ObservableError, match=r"'bad'.*ZeroDivisionError") as caught:
        tc.converge(GAS, 1e-9, observe=observe)
    assert list(caught.value.result.values) == ["slope"] and keeps_the_rest(caught.value.result)


@pytest.mark.parametrize("error", [KeyError, MemoryError])
@pytest.mark.parametrize("in_a_basis", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_sweep_keeps_the_energy_and_the_other_functions(error, in_a_basis):
    def bad(state):
        raise error("the cause")

    def make(g):
        return tc.Transcorrelated(bosons(3, g), tc.PlaneWave(15)) if in_a_basis else bosons(3, g)

    with pytest.warns(tc.SweepWarning):
        (row,) = tc.sweep(make, {"g": [4]}, observe={"bad": bad, "slope": tc.energy_slope})
    assert row["energy"] == pytest.approx(tc.bethe_energy(GAS), rel=1e-4)
    assert row["slope"] == pytest.approx(SLOPE, rel=1e-3) and math.isnan(row["bad"])
    assert all(part in row["failure"] + row["warnings"] for part in ("'bad'", "the cause"))

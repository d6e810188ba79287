"""A function whose variables change after it was given: in a loop, in a ramp, or after a solve."""

# ruff: noqa: B023

import functools
import math
import pickle
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType, SimpleNamespace

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.strong import strong_coupling
from tests.helpers.user_classes import WithPairs

V, HO, TRAP = tc.FunctionPotential, tc.HarmonicOscillator, tc.HarmonicTrap()
X = np.linspace(-3, 3, 13)
SCALE = 1.0


def scaled(x):
    return SCALE * x**2


def atom(potential, modes=14):
    return tc.Bare(tc.Gas(tc.Bosons(1), 0, potential), HO(modes))


def position(state):
    return tc.expectation(state, lambda x: x)


@attrs.define
class Well:
    depths: list

    def __call__(self, x):
        return self.depths[0] * x**2


def test_a_potential_keeps_the_values_that_it_was_made_with():
    w, args, array, space = 1.0, defaultdict(float, w=1.0), np.ones(2), SimpleNamespace(w=1.0)
    script, module, Settings = {"w": 1.0}, ModuleType("settings"), type("Settings", (), {"w": 1.0})
    module.w, calls, well = 1.0, [], Well([1.0])
    exec("def inner(x): return w * x**2\ndef outer(x): return inner(x)", script)
    functions = [
        lambda x: w * x**2,
        lambda x: np.where(abs(x - 0.5) < 1e-6, w, 1) * x**2,
        lambda x: calls.append(x) or args["w"] * x**2,
        lambda x, array=array: array[1] * x**2,
        lambda x: space.w * x**2,
        lambda x: module.w * x**2,
        lambda x: Settings.w * x**2,
        np.vectorize(lambda x: w * x**2),
        functools.partial(lambda x, args: args["w"] * x**2, args=args),
        well,
        well.__call__,
        script["outer"],
    ]
    potentials = [V(f) for f in functions]
    w = args["w"] = array[1] = space.w = well.depths[0] = script["w"] = module.w = Settings.w = 3.0
    for f, potential in zip(functions, potentials, strict=True):
        np.testing.assert_array_equal(potential(X, 1.0), X**2)
        assert f(0.5) == V(f)(X, 1.0)[7] == 0.75
        assert V(f) == V(f) != potential


def test_a_change_that_cannot_be_undone_is_refused(monkeypatch, tmp_path):
    (path := tmp_path / "height").write_text("1")
    thin = V(lambda x: x**2 / 2 + float(path.read_text()) * (abs(x - 0.5) < 1e-3))
    solved, sent = tc.solve(atom(thin)), pickle.loads(pickle.dumps(V(scaled)))
    path.write_text("2")
    monkeypatch.setattr(sys.modules[__name__], "SCALE", 2.0)
    for H in solved.hamiltonian, atom(sent):
        with pytest.raises(tc.InputError, match="no longer gives"):
            tc.solve(H)


def test_a_variable_may_change_while_the_function_is_running():
    args, interruptions = {"w": 1.0}, iter([1.0, 2.0])  # as another thread would make them

    def f(x):
        args["w"] = next(interruptions, args["w"])
        return args["w"] * x**2

    np.testing.assert_array_equal(V(f)(X, 1.0), X**2)


def test_two_species_may_take_one_function_with_different_variables():
    well, potentials = Well([0.5]), []
    for well.depths[0] in 0.5, 2.0:
        potentials.append(V(well))
    with pytest.warns(tc.TcfockWarning, match="earlier value"):
        result = tc.solve(tc.Bare(tc.Gas([tc.Bosons(1)] * 2, 0, potentials), HO(20)))
    assert result.energy == pytest.approx(1.5, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Renormalized, tc.Transcorrelated])
def test_a_solved_state_keeps_its_potential(kind):
    def solved(potential):
        return tc.solve(kind(tc.Gas(tc.Bosons(2), 2, potential), HO(20)))

    first, _ = [solved(V(lambda x: w * w * x * x / 2)) for w in (1, 3)]
    expected = tc.contact(solved(V(lambda x: x * x / 2)))
    assert tc.contact(first) == pytest.approx(expected, rel=1e-12)
    assert kind is not tc.TMatrix or expected == pytest.approx(1.120278, abs=1e-6)
    assert tc.solve(first.hamiltonian).energy == pytest.approx(first.energy, rel=1e-12)
    (later,) = tc.evolve(first, first.hamiltonian, [1.0])
    assert abs(tc.overlap(first, later)) == pytest.approx(1, abs=1e-7)


@attrs.frozen
class Factor(tc.CorrelationFactor):
    shape: object

    def slope(self, r, pair):
        return pair.cusp * self.shape(r)


@pytest.mark.slow
def test_a_solved_state_keeps_a_function_that_is_a_field_of_its_factor():
    def solved(shape):
        return tc.solve(tc.Transcorrelated(tc.Gas(tc.Bosons(2), 2, TRAP), HO(10), Factor(shape)))

    first, _ = [solved(lambda r: np.exp(-kappa * r)) for kappa in (1, 3)]
    expected = tc.density(solved(lambda r: np.exp(-r)), X)
    np.testing.assert_allclose(tc.density(first, X), expected, atol=1e-12)


def test_the_hamiltonians_of_a_loop_may_be_solved_afterwards():
    *earlier, last = [atom(V(lambda x: x**2 / 2 + c)) for c in (0, 1, 2)]
    for c, H in enumerate(earlier):
        with pytest.warns(tc.TcfockWarning, match="earlier value"):
            result = tc.solve(H)
        assert result.energy == pytest.approx(c + 0.5) and "earlier value" in result.warnings[0]
    assert tc.solve(last).energy == pytest.approx(2.5)


@pytest.mark.slow
def test_a_pair_potential_keeps_its_values():
    gas = tc.Gas(tc.Bosons(2), 0, TRAP)
    springs = [tc.PairPotential(0, 0, lambda r: w * r * r / 10) for w in (1, 3)]
    with pytest.warns(tc.TcfockWarning, match="earlier value"):
        result = tc.solve(WithPairs(gas, HO(10), springs[0]))
    # The spring makes the relative frequency √(1 + 4/10).
    assert result.energy == pytest.approx((1 + math.sqrt(1.4)) / 2, abs=1e-8)


@pytest.mark.slow
def test_a_hamiltonian_that_is_used_again_takes_the_new_value():
    well = Well([0.5])
    H = tc.TMatrix(tc.Gas([tc.Fermions(1)] * 2, math.inf, V(well)), HO(16))
    first = tc.solve(H)
    well.depths[0] = 0.72
    calculations = [
        lambda: tc.solve(H).energy,
        lambda: tc.converge(H.gas, 1e-4).energy,
        lambda: strong_coupling(H.gas).energy,
    ]
    for energy in calculations:
        with pytest.warns(tc.TcfockWarning, match="present value"):
            assert energy() == pytest.approx(2.4, rel=2e-3)
    assert tc.solve(first.hamiltonian).energy == pytest.approx(first.energy, rel=1e-12)


def test_no_warning_where_there_is_no_doubt():
    args = {"w": 0.5, "runs": 0}
    unaffected, early = V(lambda x: args["w"] * x**2), V(lambda x: x**2 / 2 + args["c"])
    args["runs"] += 1

    def f(x):
        return x**2 / 2 + args["c"]

    for args["c"] in 1, 2:
        assert tc.solve(atom(unaffected)).energy == pytest.approx(0.5)
        for potential in early, V(f):
            assert tc.solve(atom(potential)).energy == pytest.approx(0.5 + args["c"])


@pytest.mark.parametrize("inside", [True, False])
def test_a_sweep_may_assign_the_variables(inside):
    well = Well([0.5])
    shared = atom(V(well), 20)

    def make(w):
        well.depths[0] = w * w / 2
        return atom(V(well), 20) if inside else shared

    with ThreadPoolExecutor(2) as pool:
        table = tc.sweep(make, {"w": [1.0, 1.1, 1.2, 1.3]}, executor=pool)
    np.testing.assert_allclose(table.energies.ravel(), [0.5, 0.55, 0.6, 0.65], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("inside", [True, False])
def test_a_ramp_may_assign_the_variables(inside):
    args = {"x0": 0.0}

    def f(x):
        return (x - args["x0"]) ** 2 / 2

    shared = atom(V(f))

    def H(t):
        args["x0"] = t / 4
        return atom(V(f)) if inside else shared

    states = list(tc.evolve(tc.solve(H(0)), H, [2.0, 4.0]))
    for t, state in zip((2, 4), states, strict=True):
        assert position(state) == pytest.approx((t - math.sin(t)) / 4, abs=1e-6)
        assert state.gas.potential(np.array([t / 4]), 1.0) == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_a_ramp_may_choose_among_the_potentials_of_a_loop():
    traps, calls = [V(lambda x: (x - x0) ** 2 / 2) for x0 in (0.0, 0.5)], []

    def H(t):
        calls.append(t)
        return atom(traps[t > 1])

    with pytest.warns(tc.TcfockWarning, match="earlier value"):
        (state,) = tc.evolve(tc.solve(atom(TRAP)), H, [2.0])
    assert position(state) == pytest.approx((1 - math.cos(1)) / 2, abs=1e-6)

"""Ramps: against an ODE solver on dense matrices, and the laws of the harmonic trap."""

from contextlib import nullcontext
from itertools import pairwise

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import tcfock as tc
from tcfock.dynamics import ramp
from tcfock.dynamics.segments import Segment

SECTOR = tc.Momentum(1)
within_the_basis = pytest.mark.filterwarnings("ignore:.*edge of the basis")
"""Marks a test whose expected values belong to the same few orbitals, and not to the continuum."""


def on_ring(kind, g, modes=5):
    return kind(tc.Gas([tc.Fermions(2), tc.Fermions(1)], g), tc.PlaneWave(modes))


def integrated(rate, start, edges):
    """Solve dy/dt = rate(t, y) from edge to edge, and return y at each but the first."""
    values = [start]
    for span in pairwise(edges):
        found = solve_ivp(rate, span, values[-1], "DOP853", rtol=1e-12, atol=1e-12)
        values.append(found.y[:, -1])
    return np.array(values[1:])


SCHEDULES = {
    "periodic": (lambda t: 5 + 4 * np.sin(60 * t), []),
    "kink": (lambda t: 1 + 90 * min(t, 0.0731), [0.0731]),
    "step": (lambda t: 1 if t < 0.1 else 9, []),
    "pulse": (lambda t: 300 if 0.1411 < t < 0.1417 else 1, [0.1411, 0.1417]),
}


@pytest.mark.parametrize(
    "name",
    ["kink", *(pytest.param(n, marks=pytest.mark.slow) for n in SCHEDULES if n != "kink")],
)
def test_a_coupling_of_any_shape_against_dense_matrices(name):
    g, breaks = SCHEDULES[name]
    initial = tc.solve(on_ring(tc.Bare, 1), sector=SECTOR).states[0]
    free, unit = (on_ring(tc.Bare, g).operator(SECTOR).to_dense() for g in (0, 1))
    times, edges = [0.1, 0.2], np.union1d([0, 0.1, 0.2], breaks)
    exact = integrated(
        lambda t, y: -1j * (free + g(t) * (unit - free)) @ y, initial.vector + 0j, edges
    )
    fast = pytest.warns(tc.ConvergenceWarning, match="edge of the basis")
    with fast if name != "kink" else nullcontext():
        states = list(tc.evolve(initial, lambda t: on_ring(tc.Bare, g(t)), times))
    for state, vector in zip(states, exact[np.isin(edges[1:], times)], strict=True):
        assert np.linalg.norm(state.vector - vector) < 1e-9
        H = on_ring(tc.Bare, g(state.time))
        assert state.hamiltonian == H
        assert state.energy == pytest.approx(np.vdot(vector, H.operator(SECTOR) @ vector).real)


@pytest.mark.slow
@within_the_basis
def test_a_ramp_of_t_matrix_is_unitary_and_obeys_the_sweep_theorem():
    def H(t):
        return on_ring(tc.TMatrix, 1 + 100 * t)

    first, second = tc.solve(H(0), states=2, sector=SECTOR).states
    times = 0.1 + 1e-5 * np.array([-1, 0, 1])
    before, state, after = tc.evolve(first, H, times)
    assert abs(tc.overlap(after, list(tc.evolve(second, H, times))[-1])) < 1e-9
    power = (after.energy - before.energy) / 2e-5
    assert power == pytest.approx(100 * tc.energy_slope(state), rel=1e-5)


def test_a_moving_trap_breaks_parity_and_drags_the_centre_of_mass():
    def H(t):
        potential = tc.FunctionPotential(lambda x: (x - 0.2 * (t + 1)) ** 2 / 2)
        return tc.Bare(tc.Gas([tc.Fermions(2)], 0, potential), tc.HarmonicOscillator(14))

    initial, t = tc.solve(H(-1)), np.array([0, 1, 2.5])
    assert initial.states[0].sector is not None
    places = [tc.expectation(one, lambda x: x) for one in tc.evolve(initial, H, t - 1, start=-1)]
    assert_allclose(places, 0.4 * (t - np.sin(t)), atol=1e-7)


@pytest.mark.slow
@within_the_basis
def test_a_term_of_ones_own_may_change():
    @attrs.frozen
    class Shaken(tc.Hamiltonian):
        gas: tc.Gas
        basis: tc.Basis
        strength: float
        hermitian = True

        def interactions(self):
            return [tc.OneBody(0, self.strength * hop)]

    hop, k = 1j * (np.eye(5, k=1) - np.eye(5, k=-1)), 2 * np.pi * np.arange(-2, 3)
    gas, basis = tc.Gas([tc.Bosons(1)], 0), tc.PlaneWave(5)
    initial = tc.solve(tc.Bare(gas, basis), sector=SECTOR)
    (state,) = tc.evolve(initial, lambda t: Shaken(gas, basis, 400 * max(t - 0.1, 0)), [0.2])
    exact = integrated(
        lambda t, y: -1j * (np.diag(k**2 / 2) + 400 * max(t - 0.1, 0) * hop) @ y,
        np.eye(5)[3] + 0j,
        [0, 0.1, 0.2],
    )
    assert_allclose(tc.momentum_distribution(state, k), abs(exact[-1]) ** 2, atol=1e-9)


@pytest.mark.slow
def test_transcorrelated_follows_its_changing_factor():
    """A pair at rest on a ring is one particle with a δ, which many waves and a running g solve."""
    k = 2 * np.pi * np.arange(25)
    source, tail = np.where(k > 0, np.sqrt(2), 1), 1 / (2 * np.pi**2 * 24.5)

    def rate(t, y):
        return -1j * (k**2 * y + 200 * t / (1 + 200 * t * tail) * source * (source @ y))

    def H(t):
        return tc.Transcorrelated(tc.Gas([tc.Bosons(2)], 200 * t), tc.PlaneWave(15))

    initial = tc.solve(H(0))
    (state,), (exact,) = (
        tc.evolve(initial, H, [0.05]),
        integrated(rate, np.eye(25)[0] + 0j, [0, 0.05]),
    )
    assert tc.overlap(initial, state) == pytest.approx(exact[0], abs=1e-4)
    assert tc.energy_slope(state) == pytest.approx(
        abs(source @ exact / (1 + 10 * tail)) ** 2, rel=1e-3
    )


@pytest.mark.slow
def test_hard_core_bosons_scale_in_a_trap_that_tightens():
    def H(t):
        gas = tc.Gas([tc.Bosons(2)], np.inf, tc.HarmonicTrap(1 + t / 2))
        return tc.TMatrix(gas, tc.HarmonicOscillator(20, 2.0))

    (state,) = tc.evolve(tc.solve(H(0)), H, [1.0])
    ((b, _),) = integrated(
        lambda t, y: [y[1], y[0] ** -3 - (1 + t / 2) ** 2 * y[0]], [1, 0], [0, 1]
    )
    assert tc.expectation(state, np.square) == pytest.approx(2 * b**2, rel=3e-3)


@pytest.mark.slow
def test_bad_ramps(monkeypatch):
    initial = tc.solve(on_ring(tc.Bare, 1), sector=SECTOR)
    with pytest.raises(tc.InputError, match="keep its species and its basis"):
        next(tc.evolve(initial, lambda t: on_ring(tc.Bare, 1, 5 + 2 * (t > 0.5)), [1]))
    rng = np.random.default_rng(0)
    with pytest.raises(tc.InputError, match="function of t alone"):
        next(tc.evolve(initial, lambda t: on_ring(tc.Bare, rng.random()), [1]))
    monkeypatch.setattr("tcfock.dynamics.pieces._MOST_FAILURES", 2)
    with pytest.raises(tc.ConvergenceError, match="not smooth"):
        next(tc.evolve(initial, lambda t: on_ring(tc.Bare, np.sin(1e15 * t)), [1]))


KNOTS = np.linspace(0, 0.2, 21)
TABLE = 2 + np.sin(30 * KNOTS)
DRIVES = {
    "table": lambda t: np.interp(t, KNOTS, TABLE),
    "spline": CubicSpline(KNOTS, TABLE),
    "single": lambda t: 10 + np.sin(30 * t) / 10,
}


@pytest.mark.parametrize(
    ("name", "kind", "start", "error"),
    [
        ("table", float, 0, 1e-9),
        pytest.param("spline", float, 0, 1e-9, marks=pytest.mark.slow),
        pytest.param("table", float, 1e6, 1e-8, marks=pytest.mark.slow),
        pytest.param("single", np.float32, 0, 1e-7, marks=pytest.mark.slow),
    ],
)
@within_the_basis
def test_a_rough_drive_costs_few_calls_and_operators(name, kind, start, error, monkeypatch):
    g, calls, built, build = DRIVES[name], [], [], ramp.in_orbitals
    initial = tc.solve(on_ring(tc.Bare, 1), sector=SECTOR).states[0]
    free, unit = (on_ring(tc.Bare, g).operator(SECTOR).to_dense() for g in (0, 1))
    monkeypatch.setattr(ramp, "in_orbitals", lambda *given: built.append(1) or build(*given))

    def H(t):
        calls.append(t)
        return on_ring(tc.Bare, kind(g(t - start)))

    (state,) = tc.evolve(initial, H, [start + 0.2], start=start)
    exact = integrated(
        lambda t, y: -1j * (free + g(t) * (unit - free)) @ y, initial.vector + 0j, KNOTS
    )
    assert np.linalg.norm(state.vector - exact[-1]) < error
    assert len(calls) < 2500 and len(built) < 8


@pytest.mark.slow
def test_a_thousand_points_cost_less_than_five_smooth_drives(monkeypatch):
    knots, steps, step = np.linspace(0, 0.2, 1001), [], Segment.step
    table, initial = 2 + np.sin(30 * knots), tc.solve(on_ring(tc.Bare, 1), sector=SECTOR).states[0]
    monkeypatch.setattr(Segment, "step", lambda *given: steps.append(1) or step(*given))

    def moved(g):
        calls, steps[:] = [], []
        H = lambda t: calls.append(t) or on_ring(tc.Bare, g(t))  # noqa: E731
        states = list(tc.evolve(initial, H, knots[[333, 1000]]))
        return [one.vector for one in states], np.array([len(calls), len(steps)])

    vectors, work = moved(lambda t: np.interp(t, knots, table))
    assert (work < 5 * moved(lambda t: 2 + np.sin(30 * t))[1]).all()
    free, unit = (on_ring(tc.Bare, g).operator(SECTOR).to_dense() for g in (0, 1))
    exact = integrated(
        lambda t, y: -1j * (free + np.interp(t, knots, table) * (unit - free)) @ y,
        initial.vector + 0j,
        knots,
    )
    assert np.linalg.norm(vectors - exact[[332, -1]], axis=1).max() < 1e-9


@pytest.mark.slow
def test_a_coupling_that_rises_through_all_values_to_infinity():
    def H(t):
        gas = tc.Gas([tc.Bosons(2)], t / (1 - t) if t < 1 else np.inf)
        return tc.Renormalized(gas, tc.PlaneWave(15, 3.0))

    def rate(t, y):
        running = t / (max(1 - t, 0) + t * 3 / (15 * np.pi**2))
        return -1j * (k**2 * y + running * source * (source @ y))

    k = 2 * np.pi / 3 * np.arange(8)
    source, initial = np.sqrt(np.where(k > 0, 2, 1) / 3), tc.solve(H(0))
    exact = integrated(rate, np.eye(8)[0] + 0j, [0, 1, 1.1])[-1, 0]
    assert tc.overlap(initial, *tc.evolve(initial, H, [1.1])) == pytest.approx(exact, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "depth", [lambda t: 1500 * (0.1 < t < 0.101), lambda t: 10 * np.sin(32 * np.pi**2 * t)]
)
def test_a_pulsed_or_resonant_lattice_that_the_basis_cannot_see(depth):
    def H(t):
        potential = tc.FunctionPotential(lambda x: depth(t) * np.cos(8 * np.pi * x))
        return tc.Bare(tc.Gas([tc.Bosons(1)], 0, potential), tc.PlaneWave(7))

    with pytest.warns(tc.ConvergenceWarning, match="too short for these 7"):
        list(tc.evolve(tc.solve(H(0)), H, [0.2]))


@pytest.mark.slow
def test_a_tabulated_coupling_that_enters_nonlinearly():
    def running(g):
        return 1 / (1 / g + 1 / (5 * np.pi**2))

    g = DRIVES["table"]
    initial = tc.solve(on_ring(tc.Bare, 1), sector=SECTOR).states[0]
    free, unit = (on_ring(tc.Bare, g).operator(SECTOR).to_dense() for g in (0, 1))
    (state,) = tc.evolve(initial, lambda t: on_ring(tc.Renormalized, 3 * g(t)), [0.2])
    exact = integrated(
        lambda t, y: -1j * (free + running(3 * g(t)) * (unit - free)) @ y,
        initial.vector + 0j,
        KNOTS,
    )
    assert np.linalg.norm(state.vector - exact[-1]) < 1e-9


def particle(f, modes=24):
    gas = tc.Gas([tc.Bosons(1)], 0, tc.FunctionPotential(lambda x: x**2 / 2 + f(x)))
    return tc.Bare(gas, tc.HarmonicOscillator(modes))


@pytest.mark.slow
@pytest.mark.parametrize(("height", "half"), [(5, 0.15), (1000, 0.001)])
def test_a_narrow_barrier_that_comes_and_goes(height, half):
    def H(t):
        return particle(lambda x: height * (abs(x - 0.2) < half) * (3.5 <= t < 4.5))

    initial, (x, weights) = tc.solve(H(0)), np.polynomial.legendre.leggauss(20)
    values = H(0).basis.orbitals(0.2 + half * x, 1.0)
    matrix = np.diag(np.arange(24) + 0.5) + height * half * (values.T * weights) @ values
    (state,) = tc.evolve(initial, H, [10])
    assert abs(tc.overlap(initial, state)) == pytest.approx(abs(expm(-1j * matrix)[0, 0]), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("force", "times", "kick"),
    [
        (lambda t: 100 * (5 < t < 5.01), [5, 5.01, 50], 200 * np.sin(0.005)),
        (lambda t: 400 * np.exp(-5e5 * (t - 5) ** 2), [10], 0.4 * np.sqrt(2 * np.pi / np.e**1e-6)),
    ],
)
def test_a_short_kick_makes_a_coherent_state(force, times, kick):
    initial = tc.solve(particle(lambda x: 0))
    *_, state = tc.evolve(initial, lambda t: particle(lambda x: force(t) * x), times)
    assert abs(tc.overlap(initial, state)) ** 2 == pytest.approx(np.exp(-(kick**2) / 2), abs=1e-8)


@pytest.mark.slow
def test_a_pulse_in_a_pair_potential_of_ones_own():
    class Pulsed(tc.Hamiltonian):
        gas, basis, hermitian = tc.Gas([tc.Bosons(2)], 0), tc.PlaneWave(5), True

        def __init__(self, t):
            self.height = 20 * (0.1 < t < 0.12)

        def interactions(self):
            return [tc.PairPotential(0, 0, lambda r: self.height * np.cos(2 * np.pi * r))]

    initial = tc.solve(tc.Bare(Pulsed.gas, Pulsed.basis))
    (state,) = tc.evolve(initial, lambda t: Pulsed(t), [0.3])
    matrix = np.diag(4 * np.pi**2 * np.arange(3) ** 2) + 20 * (
        np.diag([0.5**0.5, 0.5], 1) + np.diag([0.5**0.5, 0.5], -1)
    )
    assert tc.overlap(initial, state) == pytest.approx(expm(-0.02j * matrix)[0, 0], abs=1e-8)


@pytest.mark.slow
def test_a_brief_squeeze_that_outruns_the_orbitals_warns():
    def H(t):
        gas = tc.Gas([tc.Bosons(1)], 0, tc.HarmonicTrap(1 + 60 * np.sin(100 * np.pi * t) ** 2))
        return tc.Bare(gas, tc.HarmonicOscillator(16))

    with pytest.warns(tc.ConvergenceWarning, match="edge of the basis"):
        list(tc.evolve(tc.solve(H(0)), H, [0.01]))


def test_a_ramp_that_changes_before_it_is_read_is_refused():
    def H(t):
        return on_ring(tc.Bare, 1 + height * (0.1 < t < 0.11))

    initial, height = tc.solve(on_ring(tc.Bare, 1), sector=SECTOR), 1
    states = tc.evolve(initial, H, [0.2])
    height = 2
    with pytest.raises(tc.InputError, match="v=v"):
        next(states)


def test_ten_million_times_are_refused():
    initial = tc.solve(on_ring(tc.Bare, 1), sector=SECTOR)
    with pytest.raises(tc.TooLargeError, match="the limit is 5,000,000"):
        tc.evolve(initial, initial.hamiltonian, np.broadcast_to(1.0, 10**7))

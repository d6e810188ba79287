"""Ramps: against an ODE solver on dense matrices, and the laws of the harmonic trap."""

from contextlib import nullcontext
from itertools import pairwise

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import tcfock as tc

SECTOR = tc.Momentum(1)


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
    with fast if name in ("periodic", "pulse") else nullcontext():
        states = list(tc.evolve(initial, lambda t: on_ring(tc.Bare, g(t)), times))
    for state, vector in zip(states, exact[np.isin(edges[1:], times)], strict=True):
        assert np.linalg.norm(state.vector - vector) < 1e-9
        H = on_ring(tc.Bare, g(state.time))
        assert state.hamiltonian == H
        assert state.energy == pytest.approx(np.vdot(vector, H.operator(SECTOR) @ vector).real)


@pytest.mark.slow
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
    monkeypatch.setattr("tcfock.dynamics.propagator._MOST_FAILURES", 2)
    with pytest.raises(tc.ConvergenceError, match="not smooth"):
        next(tc.evolve(initial, lambda t: on_ring(tc.Bare, np.sin(1e15 * t)), [1]))

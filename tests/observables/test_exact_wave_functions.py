"""Observables against exact wave functions: two particles, three bosons, and free particles."""

import functools
import itertools
import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import eval_hermite, pbdv

import tcfock as tc
from tcfock import observables as ob
from tests.helpers.reference import DATA

RING = json.loads((DATA / "ring_exact.json").read_text())


def rule(*edges, count=40):
    t, w = np.polynomial.legendre.leggauss(count)
    edges = np.sort(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + t)).ravel(), (half * w).ravel()


def assert_same_ray(found, exact, atol):
    overlap = np.vdot(exact, found)
    assert_allclose(found, exact * overlap / abs(overlap), rtol=0, atol=atol)


def ring_pair(cusp, length):
    """Return the normalised ground state as a function of the distance."""
    if cusp > 0:
        k = brentq(lambda k: k * np.tan(k * length / 2) - cusp, 0, np.pi / length - 1e-12)
    else:
        k = 1j * brentq(lambda k: k * np.tanh(k * length / 2) + cusp, 0, 100)
    norm = np.sqrt(length * (length / 2 + np.sin(k * length) / (2 * k)).real)
    return lambda r: np.cos(k * (r % length - length / 2)).real / norm


@pytest.mark.parametrize(
    ("species", "g"),
    [
        ([tc.Bosons(2)], 3.0),
        ([tc.Fermions(1), tc.Fermions(1)], -4.0),
        ([tc.Bosons(1, mass=0.5), tc.Fermions(1, mass=3.0)], 5.0),
    ],
)
@pytest.mark.parametrize(
    ("factor", "modes", "tol"), [(tc.TwoBodyExact(), 5, 1e-9), (tc.SharpCutoff(), 81, 1e-5)]
)
def test_two_particles_on_a_ring(species, g, factor, modes, tol):
    length, gas = 1.5, tc.Gas(species, g)
    count, mu = species[0].count, gas.reduced_mass(0, len(species) - 1)
    psi = ring_pair(mu * g, length)
    H = tc.Transcorrelated(gas, tc.PlaneWave(modes, length), factor)
    state = tc.solve(H, sector=tc.Momentum(0))
    x = np.array([0.2, 0.21, 0.9, -0.7, 4.0])
    close = functools.partial(assert_allclose, rtol=tol, atol=tol)
    assert_same_ray(ob.wave_function(state, np.c_[x, 0 * x + 0.2]), psi(x - 0.2), tol)
    close(ob.density(state, x), count / length)
    close(ob.pair_correlation(state, x, 0.2), count * psi(x - 0.2) ** 2)
    close(ob.pair_correlation(state, x, 0.2, normalized=True), (length * psi(x - 0.2)) ** 2 / count)
    for r in (0.0, 0.3, 1.1):
        y, w = rule(0, r, length)
        close(ob.density_matrix(state, 0.0, r), count * w @ (psi(y) * psi(y - r)))
    # Near its own largest wave number a basis is less accurate, so each is probed far from it.
    k = 2 * np.pi / length * np.array([0, 1, -2, 7, 4 * modes])
    y, w = rule(*np.linspace(0, length, 100))
    exact = count * (np.cos(np.outer(k, y)) @ (w * psi(y))) ** 2
    assert_allclose(ob.momentum_distribution(state, k), exact, rtol=max(10 * tol, 1e-5))
    slope = length * psi(0.0) ** 2
    close(ob.energy_slope(state), slope)
    close(ob.contact(state), count * (2 * mu * g) ** 2 * slope)
    far = 2 * np.pi / length * np.array([1e3, -1e6])
    tail = ob.momentum_distribution(state, far) * length * far**4
    assert_allclose(tail, count * (2 * mu * g) ** 2 * slope, rtol=1e-4)


def trap_pair(g):
    """Return the normalised ground state of two unit masses in V = x²/2."""
    nu = brentq(lambda nu: pbdv(nu, 0.0)[1] - g / 2 * pbdv(nu, 0.0)[0], -4, 0.999, xtol=1e-14)
    r, w = rule(0, 4, 14)
    norm = np.sqrt(2 * w @ pbdv(nu, r)[0] ** 2 * np.sqrt(np.pi / 2))
    return lambda x, y: np.exp(-((x + y) ** 2) / 4) * pbdv(nu, abs(x - y))[0] / norm


@pytest.mark.parametrize("g", [-2.0, 5.0])
@pytest.mark.parametrize(
    ("factor", "basis", "tol"),
    [
        (tc.TwoBodyExact(), tc.HarmonicOscillator(4), 1e-7),
        (tc.Exponential(), tc.HarmonicOscillator(40, omega=4.0), 1e-3),
    ],
)
@pytest.mark.slow
def test_two_particles_in_a_trap(g, factor, basis, tol):
    psi, gas = trap_pair(g), tc.Gas([tc.Bosons(2)], g, tc.HarmonicTrap())
    state = tc.solve(tc.Transcorrelated(gas, basis, factor), sector=tc.Parity(1))
    x = np.array([0.3, 0.35, -1.0, 1.8])
    close = functools.partial(assert_allclose, rtol=tol, atol=tol)
    assert_same_ray(ob.wave_function(state, np.c_[x, 0 * x + 0.3]), psi(x, 0.3), tol)
    close(ob.pair_correlation(state, x, 0.3), 2 * psi(x, 0.3) ** 2)
    for one in x:
        y, w = rule(-8, one, 0.3, 8)
        close(ob.density_matrix(state, one, 0.3), 2 * w @ (psi(one, y) * psi(0.3, y)))
        if basis.modes > 4:
            assert_allclose(ob.density(state, one), 2 * w @ psi(one, y) ** 2, atol=tol)
    k = np.array([0.0, 1.0, -2.5, 10 * basis.k_max(1.0)])
    (y, w), (r, v) = rule(-7, 0, 7, count=24), rule(*np.linspace(-11, 11, 81))
    amplitudes = psi(y[:, None] + r, y[:, None]) * v @ np.exp(-1j * np.outer(r, k))
    exact = 2 * w @ abs(amplitudes) ** 2 / (2 * np.pi)
    assert_allclose(ob.momentum_distribution(state, k), exact, rtol=max(3 * tol, 1e-6))
    slope = w @ psi(y, y) ** 2
    close(ob.energy_slope(state), slope)
    tail = 2 * np.pi * 1e16 * ob.momentum_distribution(state, 1e4)
    assert_allclose(tail, 2 * g * g * slope, rtol=max(3 * tol, 1e-4))


def three_bosons(g):
    """Return Bethe's normalised ground state on a ring of length 1."""
    k = brentq(lambda k: k + 2 * np.arctan(k / g) + 2 * np.arctan(2 * k / g) - 2 * np.pi, 0, 7)

    def raw(*positions):
        x, total = np.sort(np.stack(np.broadcast_arrays(*positions), axis=-1) % 1), 0
        for p in itertools.permutations([-k, 0, k]):
            weight = math.prod(1 - 1j * g / (b - a) for a, b in itertools.combinations(p, 2))
            total = total + weight * np.exp(1j * x @ p)
        return total.real

    norm = np.sqrt(over_two(lambda y, z: raw(0, y, z) ** 2, 0.5))
    return lambda *positions: raw(*positions) / norm


def over_two(f, cut):
    """Integrate a symmetric f(y, z) that has kinks at y = z and at the cut."""
    outer = zip(*rule(0, cut, 1, count=12), strict=True)
    inner = ((y, w, *rule(0, min(cut, y), y, count=12)) for y, w in outer)
    return 2 * sum(w * v @ f(y, z) for y, w, z, v in inner)


@pytest.mark.parametrize(("g", "tol"), [(10.0, 1e-4), (100.0, 1e-3)])
def test_three_bosons_match_bethe(g, tol):
    psi = three_bosons(g)
    H = tc.Transcorrelated(tc.Gas([tc.Bosons(3)], g), tc.PlaneWave(31))
    state = tc.solve(H, sector=tc.Momentum(0))
    x = np.random.default_rng(0).random((30, 3))
    x[:5, 0] = x[:5, 1]
    assert_same_ray(ob.wave_function(state, x), psi(*x.T), 3 * tol)
    for r in (0.0, 0.05, 0.4):
        z, w = rule(0, r, 1)
        assert_allclose(ob.pair_correlation(state, 0, r), 6 * w @ psi(0, r, z) ** 2, rtol=tol)
        exact = 3 * over_two(lambda y, z, r=r: psi(0, y, z) * psi(r, y, z), r)
        assert_allclose(ob.density_matrix(state, 0, r), exact, rtol=tol)
    z, w = rule(0, 1)
    contact = 2 * g * g * 3 * w @ psi(0, 0, z) ** 2
    assert_allclose(ob.contact(state), contact, rtol=tol)
    k = 2e4 * np.pi
    assert_allclose(ob.momentum_distribution(state, k) * k**4, contact, rtol=tol)


def gas_of(row):
    kinds = {"fermions": tc.Fermions, "bosons": tc.Bosons}
    return tc.Gas([kinds[s["statistics"]](s["count"], s["mass"]) for s in row["species"]], row["g"])


@pytest.mark.parametrize(
    "row",
    [row for row in RING if "dE_dg" in row and gas_of(row).particles <= 4 and abs(row["g"]) <= 10],
    ids=lambda row: f"{[s['count'] for s in row['species']]}-{row['g']}",
)
def test_slope_matches_bethe(row):
    H = tc.Transcorrelated(gas_of(row), tc.PlaneWave(41, row["length"]))
    state = tc.solve(H, sector=tc.Momentum(row["momentum"]))
    assert ob.energy_slope(state) == pytest.approx(row["dE_dg"], rel=2e-4)


@pytest.mark.parametrize("g", [1e9, math.inf])
def test_contact_of_impenetrable_bosons(g):
    """E = π² N (N² − 1)/6 · (1 − 4N/g) on a ring of length 1."""
    state = tc.solve(tc.Renormalized(tc.Gas([tc.Bosons(3)], g), tc.PlaneWave(61)))
    exact = 4 * 3 * np.pi**2 * 3 * 8 / 6
    assert ob.contact(state) == pytest.approx(2 * exact, rel=1e-2)
    assert ob.energy_slope(state) == pytest.approx(exact / g**2, rel=1e-2, abs=0)


def test_contact_of_an_impenetrable_pair_in_a_trap():
    """Ψ = |x − y| exp(−(x² + y²)/2)/√π, so g² dE/dg = 4 ∫ exp(−2x²) dx/π."""
    gas = tc.Gas([tc.Bosons(2)], math.inf, tc.HarmonicTrap())
    state = tc.solve(tc.Renormalized(gas, tc.HarmonicOscillator(12, omega=3.0)))
    assert ob.contact(state) == pytest.approx(8 / np.sqrt(2 * np.pi), rel=1e-7)


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.Transcorrelated])
def test_free_particles_in_a_trap(kind):
    gas = tc.Gas([tc.Fermions(3), tc.Bosons(2)], 0.0, tc.HarmonicTrap())
    state = tc.solve(kind(gas, tc.HarmonicOscillator(5)))

    def orbitals(x):
        norms = np.sqrt(np.array([1, 2, 8]) * np.sqrt(np.pi))
        return eval_hermite(np.arange(3), x[:, None]) * np.exp(-(x[:, None] ** 2) / 2) / norms

    x = np.array([-1.3, 0.1, 0.4, 2.0, -0.6])
    kernel, lowest = orbitals(x) @ orbitals(x).T, orbitals(x)[:, 0]
    n = kernel.diagonal()
    close = functools.partial(assert_allclose, rtol=1e-7, atol=1e-9)
    close(ob.density(state, x), n)
    close(ob.density_matrix(state, x[:, None], x), kernel)
    close(ob.phi_density_matrix(state, x[:, None], x, species=1), 2 * np.outer(lowest, lowest))
    close(ob.momentum_distribution(state, x), n)
    close(ob.pair_correlation(state, x[:, None], x, species=(0, 0)), np.outer(n, n) - kernel**2)
    close(ob.pair_correlation(state, x[:, None], x, species=(1, 0)), 2 * np.outer(lowest**2, n))
    close(ob.pair_correlation(state, x[:, None], x, species=(1, 1), normalized=True), 0.5)
    exact = np.linalg.det(orbitals(x[:3])) / np.sqrt(6) * lowest[3] * lowest[4]
    close(abs(ob.wave_function(state, x)), abs(exact))
    y, w = rule(-7, 0, 7)
    bosons, fermions = orbitals(y)[:, 0] ** 2, (orbitals(y) ** 2).sum(axis=1)
    assert_allclose(ob.energy_slope(state, species=(0, 1)), 2 * w @ (bosons * fermions), rtol=1e-6)
    assert_allclose(ob.energy_slope(state, species=(1, 1)), w @ bosons**2, rtol=1e-6)
    assert ob.energy_slope(state, species=(0, 0)) == ob.contact(state) == 0


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.Transcorrelated])
def test_free_fermions_that_move_round_a_ring(kind):
    gas = tc.Gas([tc.Fermions(2), tc.Fermions(1)], 0.0)
    state = tc.solve(kind(gas, tc.PlaneWave(6, length=2.0)), sector=tc.Momentum(1))
    k, r = np.pi * np.array([-1, 0, 1, 2, 50]), np.array([0.0, 0.3, -0.8])
    assert_allclose(ob.momentum_distribution(state, k), [0, 1, 1, 0, 0], atol=1e-12)
    assert_allclose(ob.density_matrix(state, 0.0, r), (1 + np.exp(1j * np.pi * r)) / 2)
    assert ob.energy_slope(state) == pytest.approx(1.0, rel=1e-7)

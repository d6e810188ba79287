"""Observables: sum rules, agreement of different routes, left vectors and bad input."""

import gc
import itertools
import warnings
import weakref

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tcfock as tc
from tcfock import observables as ob
from tcfock.fock.layout import NO_SYMMETRY, Layout
from tcfock.fock.strings import Strings
from tcfock.states.product import OneBodyProduct

F, B = tc.Fermions, tc.Bosons


@attrs.frozen
class Walls(tc.Basis):
    """Sine waves between walls at 0 and 2."""

    modes: int

    def interval(self, mass):
        return 0.0, 2.0

    def k_max(self, mass):
        return np.pi / 2 * self.modes

    def orbitals(self, x, mass):
        return np.sin(np.outer(x, np.pi / 2 * np.arange(1, self.modes + 1)))

    def derivatives(self, x, mass):
        k = np.pi / 2 * np.arange(1, self.modes + 1)
        return k * np.cos(np.outer(x, k))


@attrs.frozen
class Doubled(tc.Hamiltonian):
    """Twice the coupling, with nothing declared of its structure."""

    gas: tc.Gas
    basis: tc.Basis

    def interactions(self):
        pairs = self.gas.interacting_pairs()
        return [tc.Contact(a, b, 2 * self.gas.coupling(a, b)) for a, b in pairs]


def rule(*edges, count=24):
    t, w = np.polynomial.legendre.leggauss(count)
    edges = np.sort(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + t)).ravel(), (half * w).ravel()


LATTICE = tc.FunctionPotential(lambda x: 8 * np.cos(2 * np.pi * x) + 5 * np.sin(4 * np.pi * x))
SYSTEMS = {
    "moving ring": (tc.Gas([F(2), F(1)], -4.0), tc.PlaneWave(15), tc.Momentum(1), (-0.5, 0.5)),
    "complex lattice": (tc.Gas([B(2), F(1)], 3.0, LATTICE), tc.PlaneWave(12), None, (-0.5, 0.5)),
    "walls": (tc.Gas([F(2), B(1, mass=2.0)], 2.0), Walls(14), None, (0.0, 2.0)),
    "three species in a trap": (
        tc.Gas([B(1), F(1, 1.5), B(1)], [[0, 1, -1], [1, 0, 0], [-1, 0, 0]], tc.HarmonicTrap()),
        tc.HarmonicOscillator(14, omega=2.0),
        None,
        (-6.0, 6.0),
    ),
}


@pytest.fixture(scope="module", params=SYSTEMS)
def system(request):
    gas, basis, sector, interval = SYSTEMS[request.param]
    with warnings.catch_warnings(action="ignore", category=tc.ComplexEnergyWarning):
        return tc.solve(tc.Transcorrelated(gas, basis), sector=sector).states[0], interval


def test_observables_are_integrals_of_the_wave_function(system):
    state, (start, stop) = system
    first, last = state.hamiltonian.gas.species[0], len(state.hamiltonian.gas.species) - 1
    x, y = start + (stop - start) * np.array([0.42, 0.55])
    u, weights = rule(start, x, y, stop)
    inner = [rule(start, x, y, one, stop) for one in u]
    rest = np.array([np.c_[0 * z + one, z] for one, (z, _) in zip(u, inner, strict=True)])
    weights = weights[:, None] * [w for _, w in inner]
    here, there = (ob.wave_function(state, np.insert(rest, 0, one, axis=2)) for one in (x, y))
    exact = first.count * np.sum(weights * here.conj() * there)
    assert_allclose(ob.density_matrix(state, [x, y], [y, x]), [exact, exact.conj()], rtol=1e-3)
    assert_allclose(ob.density(state, x), first.count * np.sum(weights * abs(here) ** 2), rtol=1e-3)
    for other in (x, y):
        u, w = rule(start, x, other, stop)
        values = ob.wave_function(state, np.c_[0 * u + x, u, 0 * u + other])
        found = ob.pair_correlation(state, x, other, species=(0, last))
        assert_allclose(found, first.count * w @ abs(values) ** 2, rtol=2e-3)


def test_sum_rules(system):
    state, (start, stop) = system
    gas, basis = state.hamiltonian.gas, state.hamiltonian.basis
    x, w = rule(*np.linspace(start, stop, 4))
    if basis.periodic:
        k, dk = 2 * np.pi * np.arange(-2000, 2001), np.ones(4001)
    else:
        k, dk = rule(*np.arange(-40, 41, 2), *np.geomspace(50, 1e4, 9), *-np.geomspace(50, 1e4, 9))
    for s, one in enumerate(gas.species):
        assert w @ ob.density(state, x, species=s) == pytest.approx(one.count, rel=1e-9)
        assert w @ ob.phi_density_matrix(state, x, x, species=s) == pytest.approx(one.count)
        assert w @ ob.density_matrix(state, x, x, species=s) == pytest.approx(one.count)
        for distribution in (ob.momentum_distribution, ob.phi_momentum_density):
            assert dk @ distribution(state, k, species=s) == pytest.approx(one.count)
    inner = [rule(start, one, stop, count=40) for one in x]
    pairs = ob.pair_correlation(state, x[:, None], [y for y, _ in inner])
    total = w @ (pairs * [v for _, v in inner]).sum(axis=1)
    assert total == pytest.approx(gas.species[0].count * gas.species[1].count)


def test_tail_is_the_contact(system):
    state, _ = system
    gas, basis = state.hamiltonian.gas, state.hamiltonian.basis
    contact = sum(ob.contact(state, species=(0, b)) for b in range(len(gas.species)))
    k = 2 * np.pi * (100 + np.arange(4) / 4 * (not basis.periodic))
    tail = (ob.momentum_distribution(state, [k, -k]) * k**4).mean()
    if isinstance(basis, Walls):
        # Each wall adds the curvature of the density there.
        near = [1e-5, 2 - 1e-5]
        contact += ob.density_matrix(state, near, near).sum() / 1e-10
    assert tail * (1 if basis.periodic else 2 * np.pi) == pytest.approx(contact, rel=1e-2)


def test_wave_function_has_its_symmetry_and_cusp(system):
    state, (start, stop) = system
    gas = state.hamiltonian.gas
    x, y = start + (stop - start) * np.array([0.42, 0.55])
    h, last = 1e-7, len(gas.species) - 1
    below, at, above = ob.wave_function(state, [[x + step, y, x] for step in (-h, 0, h)])
    cusp = gas.reduced_mass(0, last) * gas.coupling(0, last)
    assert (below + above - 2 * at) / (2 * h * at) == pytest.approx(cusp, rel=1e-4)
    if gas.species[0].count == 2:
        sign = -1 if gas.species[0].fermionic else 1
        assert ob.wave_function(state, [y, x, x]) == pytest.approx(sign * at)


def test_momenta_add_up_to_the_total():
    H = tc.Transcorrelated(tc.Gas([F(2), F(1)], 5.0), tc.PlaneWave(21))
    state, n = tc.solve(H, sector=tc.Momentum(1)), np.arange(-500, 501)
    total = sum(n @ ob.momentum_distribution(state, 2 * np.pi * n, species=s) for s in (0, 1))
    assert total == pytest.approx(1, rel=1e-4)


def test_six_fermions_obey_tans_energy_relation():
    """On a ring Σ k² n(k)/2 + g dE/dg is the energy."""
    H = tc.Transcorrelated(tc.Gas([F(3), F(3)], 10.0), tc.PlaneWave(15))
    state, k = tc.solve(H, sector=tc.Momentum(0)), 2 * np.pi * np.arange(-5000, 5001)
    kinetic = k**2 @ ob.momentum_distribution(state, k)
    assert kinetic + 10 * ob.energy_slope(state) == pytest.approx(tc.bethe_energy(H.gas), rel=1e-3)


@pytest.mark.parametrize("fermionic", [True, False])
def test_one_body_product_is_a_matrix_of_determinants_or_permanents(fermionic):
    layout = Layout((3,), (fermionic,), np.zeros((1, 5)), np.zeros((1, 5), int), NO_SYMMETRY)
    strings, matrix = Strings(layout, 0), np.random.default_rng(0).normal(size=(5, 5))
    listed, exact, norms = strings.listing(3), 0, 0
    for order in itertools.permutations(range(3)):
        sign = np.linalg.det(np.eye(3)[list(order)]) if fermionic else 1
        exact = exact + sign * matrix[listed[:, None], listed[None, :, order]].prod(axis=2)
        norms = norms + (listed == listed[:, order]).all(axis=1)
    found = OneBodyProduct(strings)(matrix[None], np.eye(len(listed))[None])[0]
    assert_allclose(found, exact / np.sqrt(np.outer(norms, norms)), atol=1e-12)


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.Transcorrelated, Doubled])
@pytest.mark.parametrize(
    ("basis", "potential"), [(tc.PlaneWave(7), None), (tc.HarmonicOscillator(6), tc.HarmonicTrap())]
)
@pytest.mark.slow
def test_slope_of_each_pair_is_that_of_the_energy(kind, basis, potential):
    def solved(change):
        gas = tc.Gas([B(2), F(1, mass=2.0)], np.array([[3.0, -1], [-1, 0]]) + change, potential)
        return tc.solve(kind(gas, basis), tc.Dense())

    state = solved(0)
    for pair, change in {(0, 0): [[1, 0], [0, 0]], (1, 0): [[0, 1], [1, 0]], None: 1}.items():
        step = 1e-4 * np.array(change)
        exact = (solved(step).energy - solved(-step).energy) / 2e-4
        assert ob.energy_slope(state, species=pair) == pytest.approx(exact, rel=1e-6)


def test_a_hamiltonian_that_declares_nothing_has_the_same_observables():
    basis, x = tc.PlaneWave(9), np.array([0.0, 0.3])
    plugin = tc.solve(Doubled(tc.Gas([B(3)], 1.0), basis))
    bare = tc.solve(tc.Bare(tc.Gas([B(3)], 2.0), basis))
    assert_allclose(ob.left_vector(plugin), plugin.states[0].vector, atol=1e-9)
    assert_allclose(ob.pair_correlation(plugin, x, 0), ob.pair_correlation(bare, x, 0))
    assert ob.pair_correlation(bare, 0, 0) / 2 == pytest.approx(ob.energy_slope(bare))


@pytest.mark.parametrize(
    ("gas", "basis", "sector", "states"),
    [
        (tc.Gas([F(2), F(1)], 5.0), tc.PlaneWave(9), None, 8),
        (tc.Gas([F(1), F(1), F(1)], 5.0), tc.PlaneWave(15), tc.Momentum(0), 13),
        (tc.Gas([B(3)], 1.0, LATTICE), tc.PlaneWave(8), None, 4),
        (tc.Gas([F(2), F(1)], -1.0, tc.HarmonicTrap()), tc.HarmonicOscillator(8), tc.Parity(1), 9),
    ],
)
def test_left_vectors_are_biorthonormal(gas, basis, sector, states):
    H = tc.Transcorrelated(gas, basis)
    with warnings.catch_warnings(action="ignore", category=tc.ComplexEnergyWarning):
        result = tc.solve(H, states=states, sector=sector)
    for state, left in zip(result.states, ob.left_vectors(result), strict=True):
        operator = H.operator(state.sector)
        for vector in (left, ob.left_vector(state)):
            assert_allclose(operator.rmatvec(vector), np.conj(state.eigenvalue) * vector, atol=1e-6)
            assert np.vdot(vector, state.vector) == pytest.approx(1, abs=1e-12)
        for other in result.states:
            if other is not state and other.sector == state.sector:
                assert abs(np.vdot(left, other.vector)) < 1e-12


def test_a_level_of_two_different_motions_gives_physical_mixtures():
    """A pair moves either way past a free particle; mixing the two makes a standing wave."""
    gas = tc.Gas([B(2), F(1, mass=50.0)], [[6.0, 0], [0, 0]])
    result = tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(15)), states=3, sector=tc.Momentum(0))
    first, second = result.states[1:]
    assert first.energy == pytest.approx(second.energy)
    mixed = attrs.evolve(first, vector=0.6 * first.vector + 0.8 * second.vector)
    expected = 0.6 * ob.left_vector(first) + 0.8 * ob.left_vector(second)
    assert_allclose(ob.left_vector(mixed), expected, atol=1e-7)
    y, w = rule(-0.5, 0.5)
    z, v = rule(0, 1)
    points = np.stack(np.broadcast_arrays(y[:, None], y[:, None] + z, 0.2), axis=-1)
    exact = 2 * abs(ob.wave_function(mixed, points)) ** 2 @ v
    assert w @ exact == pytest.approx(2, rel=1e-3)
    assert_allclose(ob.pair_correlation(mixed, y, 0.2), exact, atol=2e-3)


def test_complex_energies_have_left_vectors_but_no_physical_observables():
    H = tc.Transcorrelated(tc.Gas([B(4)], 100.0), tc.PlaneWave(15), tc.SharpCutoff())
    with warnings.catch_warnings(action="ignore", category=tc.TcfockWarning):
        state = tc.solve(H, tc.Dense(), sector=tc.Momentum(0)).states[0]
    assert state.eigenvalue.imag
    left = ob.left_vector(state)
    residual = H.operator(state.sector).rmatvec(left) - np.conj(state.eigenvalue) * left
    assert np.linalg.norm(residual) < 1e-8 * abs(state.eigenvalue) * np.linalg.norm(left)
    assert ob.phi_momentum_density(state, 2 * np.pi * np.arange(-7, 8)).sum() == pytest.approx(4)
    for call in (
        lambda: ob.density(state, 0),
        lambda: ob.pair_correlation(state, 0, 0),
        lambda: ob.density_matrix(state, 0, 0),
        lambda: ob.momentum_distribution(state, 0),
        lambda: ob.wave_function(state, [0, 0, 0, 0]),
        lambda: ob.contact(state),
    ):
        with pytest.raises(tc.UnsupportedError, match="complex"):
            call()


def test_the_potential_is_not_called_again_and_states_are_let_go():
    calls = []
    potential = tc.FunctionPotential(lambda x: calls.append(1) or x**4 + x)
    H = tc.Transcorrelated(tc.Gas([B(2)], 1.0, potential), tc.HarmonicOscillator(8, omega=2.0))
    state = tc.solve(H).states[0]
    calls.clear()
    assert min(ob.contact(state), ob.momentum_distribution(state, 1), ob.density(state, 0)) > 0
    assert not calls
    ob.left_vector(state)[:] = 0
    assert np.vdot(ob.left_vector(state), state.vector) == pytest.approx(1)
    alive = weakref.ref(state)
    del state
    gc.collect()
    assert alive() is None


def test_empty_species_and_shapes():
    result = tc.solve(tc.Transcorrelated(tc.Gas([F(0), B(2), F(1)], 1.0), tc.PlaneWave(5)))
    best = tc.Extrapolation(result.energy, 1.0, False, (), result.states[0])
    assert ob.density(best, 0.1) == ob.momentum_distribution(best, 0) == 0
    assert ob.density_matrix(best, 0, 0.1) == ob.pair_correlation(best, 0, 0, species=(2, 2)) == 0
    assert ob.pair_correlation(best, 0, 0) == ob.pair_correlation(result, 0, 0, species=(1, 2)) > 0
    for shape in [(), (0,), (2, 3)]:
        x = np.zeros(shape)
        for function in (ob.density, ob.momentum_distribution, ob.phi_momentum_density):
            assert function(best, x, species=1).shape == shape
        for function in (ob.density_matrix, ob.phi_density_matrix):
            assert function(best, x, 0.1, species=1).shape == shape
        assert ob.pair_correlation(best, x, 0.1, normalized=True).shape == shape
        assert ob.wave_function(best, np.zeros((*shape, 3))).shape == shape


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: ob.density(s.hamiltonian, 0), "what solve or converge returns"),
        (lambda s: ob.density(s, 0, species=1), "only species 0 to 0"),
        (lambda s: ob.density(s, 0, species=-1), "at least 0"),
        (lambda s: ob.density(s, [0, np.nan]), "finite real"),
        (lambda s: ob.density(s, 1j), "finite real"),
        (lambda s: ob.density(s, [[0], [0, 1]]), "finite real"),
        (lambda s: ob.contact(s, species=0), "pair of indices"),
        (lambda s: ob.density_matrix(s, [0, 1], [0, 1, 2]), "do not broadcast"),
        (lambda s: ob.momentum_distribution(s, 1.0), "no momentum of this ring"),
        (lambda s: ob.phi_momentum_density(s, [0, 1.0]), "no momentum of this ring"),
        (lambda s: ob.wave_function(s, [0, 0, 0]), "must hold the 2 particles"),
        (lambda s: ob.left_vectors(s.states[0]), "must be a Result"),
    ],
)
def test_bad_input_is_named(call, words):
    result = tc.solve(tc.Transcorrelated(tc.Gas([B(2)], 1.0), tc.PlaneWave(5)))
    with pytest.raises(tc.InputError, match=words):
        call(result)


def test_what_does_not_fit_is_refused(monkeypatch):
    H = tc.Transcorrelated(tc.Gas([F(2), F(2)], 1.0), tc.PlaneWave(15))
    result = tc.solve(H, sector=tc.Momentum(0))
    monkeypatch.setenv("TCFOCK_MAX_MEMORY", "50KB")
    with pytest.raises(tc.TooLargeError, match="memory"):
        ob.momentum_distribution(result, 0)

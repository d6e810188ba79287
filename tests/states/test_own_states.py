"""States from outside that have only the required members: what is derived, and what is refused."""

import dataclasses
import gc
import weakref
from collections.abc import Callable

import attrs
import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose

import tcfock as tc
from tcfock import plot
from tcfock.states.evidence import Evidence
from tests.helpers.reference import bosons
from tests.helpers.solved import WEIGHTS, R, busch, busch_schmidt

TRAP = tc.HarmonicTrap()


def gauss(*edges, count=48):
    """Return a rule with one panel between each two edges, along a new last axis."""
    t, w = leggauss(count)
    edges = np.stack(np.broadcast_arrays(*edges), axis=-1)[..., None]
    half, shape = np.diff(edges, axis=-2) / 2, (*edges.shape[:-2], -1)
    return (edges[..., :-1, :] + half * (1 + t)).reshape(shape), (half * w).reshape(shape)


@attrs.frozen
class Box(tc.Basis):
    modes: int

    def interval(self, mass):
        return 0.0, 1.0

    def k_max(self, mass):
        return np.pi * self.modes

    def orbitals(self, x, mass):
        return np.sqrt(2) * np.sin(np.pi * np.outer(x, np.arange(1, self.modes + 1)))

    def derivatives(self, x, mass):
        k = np.pi * np.arange(1, self.modes + 1)
        return np.sqrt(2) * k * np.cos(np.outer(x, k))


@attrs.frozen
class HardCorePair(tc.ManyBodyState):
    """Two impenetrable bosons, whose Ψ is given in closed form."""

    hamiltonian: tc.Hamiltonian
    energy: float
    psi: Callable
    symmetry: tc.Sector | None = None

    def density_matrix(self, x, y, species):
        start, stop = self.basis.interval(1.0)
        if self.basis.periodic:
            x, y = (start + (one - start) % (stop - start) for one in (x, y))
        z, weights = gauss(start, np.minimum(x, y), np.maximum(x, y), stop)
        return 2 * (weights * self.psi(x[:, None], z) * self.psi(y[:, None], z)).sum(axis=1)

    def pair_density(self, x, y, a, b):
        return 2 * self.psi(x, y) ** 2


def on_a_ring(x, y):
    return np.sqrt(2) * abs(np.sin(np.pi * (x - y)))


def in_a_trap(x, y):
    return abs(x - y) * np.exp(-(x**2 + y**2) / 2) / np.sqrt(np.pi)


def between_walls(x, y):
    s = [[np.sin(n * np.pi * one.clip(0, 1)) for one in (x, y)] for n in (1, 2)]
    return np.sqrt(2) * abs(s[0][0] * s[1][1] - s[0][1] * s[1][0])


def hard_cores(basis, potential=None):
    return tc.TMatrix(bosons(2, np.inf, potential), basis)


RING = HardCorePair(hard_cores(tc.PlaneWave(9)), np.pi**2, on_a_ring)
UNIFORM = attrs.evolve(RING, symmetry=tc.Momentum(0))
LINE = HardCorePair(hard_cores(tc.HarmonicOscillator(24, 1.5), TRAP), 2.0, in_a_trap)
WALLS = HardCorePair(hard_cores(Box(16)), 2.5 * np.pi**2, between_walls)


@dataclasses.dataclass(slots=True)
class Condensate(tc.ManyBodyState):
    """All bosons in one Gaussian, which moves with the wave number `k`. It has no hash."""

    hamiltonian: tc.Hamiltonian
    energy: float = 0.0
    k: float = 0.0
    time: float | None = None
    evidence: Evidence | None = None

    def orbital(self, x):
        return np.pi**-0.25 * np.exp(1j * self.k * x - x**2 / 2)

    def density_matrix(self, x, y, species):
        return self.gas.particles * self.orbital(x).conj() * self.orbital(y)

    def pair_density(self, x, y, a, b):
        pairs = self.gas.particles * (self.gas.particles - 1)
        return pairs * abs(self.orbital(x) * self.orbital(y)) ** 2


FEW = tc.Bare(tc.Gas([tc.Bosons(3), tc.Bosons(0)], 0.5, TRAP), tc.HarmonicOscillator(14))


@pytest.mark.parametrize("state", [RING, UNIFORM])
def test_the_momenta_of_a_ring_follow_from_the_density_matrix(state):
    n = np.array([0, 1, -1, 2, 30, 10**5])
    exact = 16 / (np.pi * (1 - 4.0 * n**2)) ** 2
    assert_allclose(tc.momentum_distribution(state, 2 * np.pi * n), exact, rtol=1e-4, atol=0)
    assert_allclose(tc.momentum_distribution(state, 2 * np.pi * n), exact, rtol=0, atol=1e-11)
    assert_allclose(tc.natural_occupations(state, count=4), exact[:4], atol=1e-9)
    assert_allclose(abs(tc.natural_orbitals(state, [0.1, 7.3], count=1)), 1, atol=1e-9)


@pytest.mark.parametrize("state, ends", [(LINE, (-7.0, 7.0)), (WALLS, (0.0, 1.0))])
def test_the_momenta_on_a_line_are_those_of_the_wave_function(state, ends):
    k = np.array([0, 0.7, -2.5, 9, 20])
    z, outer = gauss(*ends, count=200)
    x, inner = gauss(ends[0], z, ends[1], count=200)
    waves = (inner * state.psi(x, z[:, None]) * np.exp(-1j * k[:, None, None] * x)).sum(axis=-1)
    exact = 2 * abs(waves) ** 2 @ outer / (2 * np.pi)
    assert_allclose(tc.momentum_distribution(state, k), exact, rtol=1e-7)


def test_the_tail_and_the_natural_orbitals_of_a_trapped_pair():
    assert 1e16 * tc.momentum_distribution(LINE, 1e4) == pytest.approx((2 / np.pi) ** 1.5, rel=1e-4)
    x, weights, orbitals = busch_schmidt(np.inf)
    assert_allclose(tc.natural_occupations(LINE, count=3), 2 * weights[:3], atol=1e-5)
    assert_allclose(abs(tc.natural_orbitals(LINE, x, count=2)), abs(orbitals[:, :2]), atol=1e-3)


def test_a_moving_condensate():
    state, x = Condensate(FEW, k=0.4), np.linspace(-2, 2, 6).reshape(2, 3)
    cloud = 3 * np.exp(-(x**2)) / np.sqrt(np.pi)
    assert_allclose(tc.density(state, x), cloud)
    assert_allclose(tc.momentum_distribution(state, x + 0.4), cloud, atol=1e-10)
    assert_allclose(tc.pair_correlation(state, x, 0.3, normalized=True), 2 / 3)
    assert_allclose(tc.natural_occupations(state, count=2), [3, 0], atol=1e-9)
    ratio = tc.natural_orbitals(state, x, count=1)[..., 0] / state.orbital(x)
    assert_allclose(ratio, ratio[0, 0] / abs(ratio[0, 0]), atol=1e-7)
    assert tc.expectation(state, np.square) == pytest.approx(1.5)
    assert tc.expectation(state, lambda x: x > 0) == pytest.approx(1.5)
    assert tc.expectation(state, lambda x: np.exp(2j * x)) == pytest.approx(3 / np.e)
    assert tc.energy_slope(state) == pytest.approx(3 / np.sqrt(2 * np.pi))
    assert tc.contact(state) == pytest.approx(2 * 0.5**2 * 3 / np.sqrt(2 * np.pi))


def test_a_species_without_particles_is_never_asked_for():
    state = Condensate(FEW)
    for empty in (
        tc.density(state, 0, species=1),
        tc.density_matrix(state, 0, 0, species=1),
        tc.pair_correlation(state, 0, 0, species=(1, 0)),
        tc.momentum_distribution(state, 0, species=1),
        tc.natural_occupations(state, species=1),
        tc.expectation(state, np.cos, species=1),
        tc.energy_slope(state, species=(0, 1)),
    ):
        assert not np.any(empty)


def test_what_a_state_lacks_is_refused_with_its_class_and_a_remedy():
    state, other = Condensate(FEW), tc.solve(FEW)
    two = Condensate(tc.Bare(tc.Gas([tc.Bosons(2), tc.Bosons(1)], 1.0), tc.PlaneWave(5)))
    for call in (
        lambda: tc.overlap(state, state),
        lambda: tc.overlap(state, other),
        lambda: tc.overlap(other, state),
        lambda: tc.matrix_element(other, np.cos, state),
        lambda: tc.matrix_element(state, np.cos, other),
        lambda: tc.wave_function(state, [0, 0, 0]),
        lambda: tc.three_body_correlation(state, 0),
        lambda: tc.current(two),
        lambda: tc.total_spin(two),
        lambda: tc.entanglement_entropy(two),
        lambda: tc.occupations(state),
        lambda: tc.phi_density_matrix(state, 0, 0),
        lambda: tc.phi_momentum_density(state, 0),
        lambda: tc.left_vector(state),
        lambda: tc.left_vectors(attrs.evolve(other, states=(state,))),
        lambda: tc.structure_factor(state, 1, [1], width=1),
        lambda: tc.rf_spectrum(two, [1], g=1, width=1),
        lambda: tc.evolve(state, FEW, [1]),
        lambda: tc.solve(FEW, near=state),
    ):
        with pytest.raises(tc.UnsupportedError, match=r"Condensate.*solve\(H\)"):
            call()
    with pytest.raises(tc.UnsupportedError, match=r"HardCorePair.*momentum_distribution"):
        tc.contact(LINE)


class Comparable(Condensate):
    def overlap(self, other):
        x, weights = gauss(-7.0, 7.0, count=60)
        grid = np.stack(np.meshgrid(x, x), axis=-1)
        own = weights * self.orbital(x).conj()
        return own @ tc.wave_function(other, grid) @ own


def test_either_state_may_supply_the_overlap():
    H = tc.Bare(bosons(2, 0, TRAP), tc.HarmonicOscillator(4))
    moving, ground = Comparable(H, k=0.4), tc.solve(H)
    assert abs(tc.overlap(moving, ground)) == pytest.approx(np.exp(-(0.4**2) / 2))
    assert tc.overlap(ground, moving) == pytest.approx(tc.overlap(moving, ground).conjugate())


def test_evidence_warns_for_any_state():
    state = Condensate(FEW, evidence=Evidence(coarser=Condensate(FEW, k=0.2), gain=1.0))
    tc.density(state, 0.0)  # the two have the same density
    with pytest.warns(tc.ObservableWarning, match="still moves") as caught:
        tc.momentum_distribution(state, 0.5)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("make", [Condensate, lambda H: tc.solve(H).states[0]])
def test_cached_answers_do_not_keep_a_state_alive(make):
    state = make(FEW)
    assert tc.natural_occupations(state).sum() == pytest.approx(3, abs=1e-3)
    assert tc.momentum_distribution(state, 0) > 0 and tc.pair_correlation(state, 0, 0) > 0
    reference = weakref.ref(state)
    del state
    gc.collect()
    assert reference() is None


def test_thermal_functions_take_any_state():
    states = Condensate(FEW, 1.0), Condensate(FEW, 1.05, k=1.0), Condensate(FEW, 9.0)
    result, share = attrs.evolve(tc.solve(FEW), states=states), 1 / (1 + np.exp(0.5))
    assert tc.thermal_energy(result, 0.1) == pytest.approx(1 + 0.05 * share)
    assert tc.thermal_average(result, lambda state: state.k, 0.1) == pytest.approx(share)
    entropy = -share * np.log(share) - (1 - share) * np.log(1 - share)
    assert tc.thermal_entropy(result, 0.1) == pytest.approx(entropy)


def test_plots_take_any_state():
    def axes():
        return pytest.importorskip("matplotlib.figure").Figure().subplots()

    state = Condensate(FEW)
    for draw in (plot.density, plot.momentum):
        x, values = draw(state, ax=axes()).lines[0].get_data()
        assert_allclose(values, 3 * np.exp(-(x**2)) / np.sqrt(np.pi), atol=1e-9)
    x, values = plot.pair_correlation(UNIFORM, ax=axes()).lines[0].get_data()
    assert_allclose(values, 4 * np.sin(np.pi * x) ** 2, atol=1e-12)
    assert plot.natural_occupations(state, ax=axes()).lines[0].get_ydata()[0] == pytest.approx(3)
    assert len(plot.natural_orbitals(state, count=1, ax=axes()).lines) == 1
    moving = [Condensate(FEW, time=time) for time in (0.0, 1.0)]
    assert len(plot.density_in_time(moving, ax=axes()).collections) == 1
    result = attrs.evolve(tc.solve(FEW), states=(UNIFORM,))
    assert "momentum" in plot.spectrum(result, ax=axes()).get_xlabel()
    for refused in (
        lambda: plot.three_body_correlation(state, ax=axes()),
        lambda: plot.echo(moving, ax=axes()),
        lambda: plot.current([UNIFORM], ax=axes()),
    ):
        with pytest.raises(tc.UnsupportedError, match="class"):
            refused()


def mean_distance(state, a=0, b=0):
    """The observable that the manual defines."""
    x, y, weights = state.pair_quadrature(a, b)
    pairs = weights * tc.pair_correlation(state, x, y, species=(a, b))
    return pairs @ abs(x - y) / pairs.sum()


@pytest.mark.parametrize("space", [None, tc.Selected(1e-7)])
@pytest.mark.parametrize(
    "kind, tolerance", [(tc.Bare, 2e-2), (tc.Transcorrelated, 1e-3), (tc.TMatrix, 1e-3)]
)
def test_an_observable_of_ones_own_has_buschs_value(kind, tolerance, space):
    H = kind(bosons(2, 1.0, TRAP), tc.HarmonicOscillator(16, 1.5))
    exact = 2 * WEIGHTS @ (R * busch(1.0)[1][0] ** 2)
    found = mean_distance(tc.solve(H, space=space).states[0])
    assert found == pytest.approx(exact, rel=tolerance)


def test_the_quadrature_rules_integrate_across_the_cusp():
    assert mean_distance(LINE) == pytest.approx(np.sqrt(8 / np.pi), rel=1e-10)
    x, weights = RING.quadrature()
    assert weights @ (x**2 * tc.density(RING, x)) == pytest.approx(2 / 12, rel=1e-10)

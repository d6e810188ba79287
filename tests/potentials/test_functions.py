"""Users' own functions: those for single numbers, with gaps, noise or kinks."""

import functools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import interp1d
from scipy.linalg import eigh_tridiagonal
from scipy.special import erfcx, exprel

import tcfock as tc
from tcfock.exact.one_body import levels
from tcfock.exact.sampled_potential import SampledPotential
from tcfock.quadrature import Piecewise, probes
from tests.helpers.user_classes import WithPairs

V, HO, TRAP = tc.FunctionPotential, tc.HarmonicOscillator, tc.HarmonicTrap()
X = np.linspace(-3, 3, 13)


def energy(potential, modes=30):
    return tc.solve(tc.Bare(tc.Gas(tc.Bosons(1), 0, potential), HO(modes))).energy


def on_a_grid(f):
    """The lowest level by finite differences, extrapolated from two spacings."""
    found = []
    for x in np.linspace(-6, 6, 6001), np.linspace(-6, 6, 12001):
        t = 0.5 / (x[1] - x[0]) ** 2
        off = np.full(len(x) - 1, -t)
        found.append(eigh_tridiagonal(2 * t + f(x), off, select="i", select_range=(0, 0))[0][0])
    return (4 * found[1] - found[0]) / 3


def pair_energy(pair, modes=10):
    return tc.solve(WithPairs(tc.Gas(tc.Bosons(2), 0, TRAP), HO(modes), pair)).energy


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x: np.min([(x - 1) ** 2, (x + 1) ** 2]), (abs(X) - 1) ** 2),
        (lambda x: np.dot(x, x), X**2),
        (lambda x: x + np.linalg.norm(x), X + abs(X)),
        (lambda x: np.sum([np.cos(n * x) for n in (1, 2)]), np.cos(X) + np.cos(2 * X)),
        (lambda x: 5.0 if np.all(x == 0.5) else 0.0, 5.0 * (X == 0.5)),
        (np.vectorize(lambda x: 0.5 if x == 1 else 0), 0.5 * (X == 1)),
        (lambda x: np.array([math.cos(point) for point in x]), np.cos(X)),
        (lambda x: 2, 2 + 0 * X),
        (lambda x: Fraction(x) ** 2 / 2, X**2 / 2),
        (lambda x: Decimal(x) / 2, X / 2),
        (lambda x: (np.exp(1j * x) + np.exp(-1j * x)) / 2, np.cos(X)),
        (lambda x: np.sin(x) / x, np.sinc(X / np.pi)),
        (lambda x: math.sin(x - 1) / (x - 1), np.sinc((X - 1) / np.pi)),
        (lambda x: x * x * math.log(abs(x)), X**2 * np.log(abs(X) + (X == 0))),
    ],
)
def test_a_function_has_the_values_that_it_gives_for_single_positions(f, expected):
    values = V(f)(X, 1.0)
    assert values.dtype == float
    np.testing.assert_allclose(values, expected, atol=1e-13)


@pytest.mark.slow
def test_a_function_for_one_position_is_no_constant():
    wells = V(lambda x: np.min([(x - 1) ** 2, (x + 1) ** 2]) / 2)
    assert energy(wells) == pytest.approx(0.309465, abs=1e-6)
    state = tc.solve(tc.Bare(tc.Gas(tc.Bosons(1), 0, TRAP), HO(4)), states=3)
    assert tc.expectation(state, lambda x: np.dot(x, x)) == pytest.approx(0.5)
    element = tc.matrix_element(state, lambda x: np.dot(x, x), state.states[2])
    assert abs(element) == pytest.approx(math.sqrt(0.5))
    # A spring between the two makes the relative frequency √(1 + 4 · 0.1).
    spring = tc.PairPotential(0, 0, lambda r: 0.1 * np.dot(r, r))
    assert pair_energy(spring) == pytest.approx((1 + math.sqrt(1.4)) / 2, abs=1e-8)


@pytest.mark.slow
def test_a_barrier_that_is_written_for_one_position_is_found():
    single = V(lambda x: x**2 / 2 + 5 * np.all([x > 0.9, x < 1.0]))
    assert energy(single) == pytest.approx(energy(V(lambda x: x**2 / 2 + 5 * (x > 0.9) * (x < 1))))


def test_a_term_of_a_sum_that_is_written_for_one_position_is_no_constant():
    class Wells(tc.Potential):
        def __call__(self, x, mass):
            return np.min([(x - 1) ** 2, (x + 1) ** 2])

    np.testing.assert_allclose((TRAP + Wells())(X, 1.0), X**2 / 2 + (abs(X) - 1) ** 2)


def test_a_method_that_mixes_up_the_positions_is_refused():
    class Wells(tc.Potential):
        def __call__(self, x, mass):
            return x**2 + np.min([(x - 1) ** 2, (x + 1) ** 2])

    class Factor(tc.CorrelationFactor):
        def slope(self, r, pair):
            return pair.cusp * np.exp(-r) * (1 + np.max([r, 0 * r]) * r)

    with pytest.raises(tc.InputError, match="that position alone"):
        energy(Wells())
    with pytest.raises(tc.InputError, match="that position alone"):
        tc.solve(tc.Transcorrelated(tc.Gas(tc.Bosons(2), 1, TRAP), HO(4), Factor()))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x: x**2 - np.min(x**2), "that position alone"),
        (lambda x: (x - x.mean()) ** 2, "that position alone"),
        (lambda x: None, "one number for each"),
        (lambda x: 1 / math.fabs(x), "fails at 0.*ZeroDivisionError"),
        (lambda x: np.sqrt(x), "is nan.*needed from -11.2"),
        (lambda x: np.sin(x) / x**2, "is nan at 0"),
        (interp1d(2 * X, X**2, "cubic"), "needed from -11.2.* to 11.2"),
        (lambda x: 1 / (1 + math.exp(100 * x)), "needed from -11.2.* to 11.2.*OverflowError"),
        (lambda x: x**2 + 1e-3 * np.random.default_rng().random(np.shape(x)), "noise"),
    ],
)
def test_a_function_without_a_value_is_refused_with_the_cause(f, message):
    with pytest.raises(tc.InputError, match=message):
        energy(V(f))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "stable"),
    [
        (lambda x: (1 - np.cos(x)) / x**2, lambda x: np.sinc(x / (2 * np.pi)) ** 2 / 2),
        (lambda x: x / (np.exp(x) - 1), lambda x: 1 / exprel(x)),
    ],
)
def test_terms_may_cancel_at_a_removable_singularity(f, stable):
    assert energy(TRAP + V(f)) == pytest.approx(energy(TRAP + V(stable)), abs=1e-10)


def test_a_removable_singularity_is_accepted():
    assert energy(TRAP + V(lambda x: np.sin(x) / x)) == pytest.approx(1.416618, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "potential", "basis"),
    [
        ([tc.Bosons(2)], V(lambda x: x**2 / 2) + tc.Delta(1), HO(12)),
        ([tc.Bosons(1), tc.Bosons(1, 2)], V(lambda x: np.sin(2 * np.pi * x)), tc.PlaneWave(7)),
    ],
)
def test_a_t_matrix_has_the_same_observables_after_loading(species, potential, basis, tmp_path):
    result = tc.solve(tc.TMatrix(tc.Gas(species, 2, potential), basis))
    tc.save(tmp_path / "first.h5", result)
    tc.save(tmp_path / "again.h5", tc.load(tmp_path / "first.h5"))
    loaded = tc.load(tmp_path / "again.h5")
    for f in tc.density_matrix, tc.pair_correlation:
        np.testing.assert_allclose(f(loaded, X / 7, 0.1), f(result, X / 7, 0.1), atol=1e-12)


def dipolar(r):
    """The quasi-1D potential of Deuretzbacher et al. (2010), whose terms cancel far out."""
    u = abs(r) / 0.02
    return np.sqrt(2 * np.pi) * (1 + u * u) * erfcx(u / np.sqrt(2)) - 2 * u


@pytest.mark.parametrize("f", [dipolar, lambda r: np.float32(1 + r * r)])
def test_rounding_noise_is_not_chased(f):
    table = Piecewise.search(f, np.array([0, 7.0, 17]), "f", probes(0, 17))
    assert len(table.edges) < 100
    np.testing.assert_allclose(table(abs(X)), f(X), rtol=3e-7, atol=1e-10)


def test_the_dipolar_potential_is_accepted():
    def integrand(r):
        return 2 * dipolar(r) * np.exp(-r * r / 2) / np.sqrt(2 * np.pi)

    first_order = quad(integrand, 0, 9, points=[0.1, 1])[0]
    assert pair_energy(tc.PairPotential(0, 0, dipolar), 1) == pytest.approx(1 + first_order, 1e-8)


def tabulated(points, width=1.0):
    x = np.linspace(-12, 12, points)
    return functools.partial(np.interp, xp=x, fp=x**2 / 2 + np.exp(-((x / width) ** 2)) / width)


@pytest.mark.slow
@pytest.mark.parametrize(("points", "width"), [(61, 1.0), (241, 1.0), (1201, 0.1)])
def test_a_table_needs_no_cell_for_each_of_its_points(points, width):
    f = tabulated(points, width)
    found = levels(SampledPotential.on_line(V(f), 1.0, (-8, 8), 3), 1)
    assert len(found.mesh.widths) < 40 and found.error < 1e-9
    assert found.energies[0] == pytest.approx(on_a_grid(f), abs=1e-8)


@pytest.mark.slow
def test_converge_in_a_tabulated_potential():
    best = tc.converge(tc.Gas(tc.Bosons(1), 0, V(tabulated(241))), 1e-6)
    assert best.converged and abs(best.energy - on_a_grid(tabulated(241))) < best.error


@pytest.mark.slow
@pytest.mark.parametrize(("points", "width"), [(241, 1.0), (1201, 0.1)])
def test_a_t_matrix_may_average_over_the_faint_kinks_of_a_table(points, width, monkeypatch):
    def solved():
        gas = tc.Gas(tc.Bosons(2), math.inf, V(tabulated(points, width)))
        return tc.solve(tc.TMatrix(gas, HO(12))).energy

    averaged = solved()
    monkeypatch.setattr("tcfock.exact.free_pair._RIPPLE", 1e-9)
    assert averaged == pytest.approx(solved(), abs=1e-9)

"""Hard-core bosons, against closed forms, direct quadrature and diagonalisation."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import attrs
import numpy as np
import pytest
from scipy import optimize, special
from tcfock_girardeau import Girardeau, TonksState
from tcfock_girardeau.elements import Elements

import tcfock as tc
from tcfock.testing import check_basis, check_method

TRAP = tc.HarmonicTrap()
F = tc.FunctionPotential
slow = pytest.mark.slow


def bosons(count, potential=None, mass=1.0, flux=0.0):
    return tc.Gas(tc.Bosons(count, mass), g=np.inf, potential=potential, flux=flux)


def converged(gas, rtol=1e-7, **options):
    best = tc.converge(gas, rtol, method=Girardeau(), **options)
    assert best.converged
    return best


def agrees(best, name, exact, bar=1e-4):
    """Tell whether a value is within its error bar, and that bar is small."""
    errors = best.errors[name]
    return np.all(abs(best.values[name] - exact) <= errors) and np.max(errors) < bar


def gauss(start, end, count):
    t, w = special.roots_legendre(count)
    return start + (end - start) * (t + 1) / 2, (end - start) * w / 2


def hermite_functions(x, count):
    n = np.arange(count)
    norms = np.sqrt(2.0**n * special.factorial(n) * np.sqrt(np.pi))
    return special.eval_hermite(n, x[:, None]) * np.exp(-(x[:, None] ** 2) / 2) / norms


@attrs.frozen
class Walls(tc.Basis):
    """Hard walls at 0 and π."""

    modes: int

    def interval(self, mass):
        return 0.0, np.pi

    def k_max(self, mass):
        return self.modes

    def orbitals(self, x, mass):
        return np.sqrt(2 / np.pi) * np.sin(np.outer(x, np.arange(1, self.modes + 1)))

    def derivatives(self, x, mass):
        n = np.arange(1, self.modes + 1)
        return np.sqrt(2 / np.pi) * n * np.cos(np.outer(x, n))


@slow
def test_conforms():
    assert check_method(Girardeau(), [bosons(2, flux=0.2)]) is None


@pytest.mark.parametrize("like", [Walls(1), tc.PlaneWave(1)], ids=["walls", "ring"])
def test_the_elements_conform(like):
    assert check_basis(Elements.of_degree(4, np.array([-0.5, 0.1, 0.5]), like)) is None


def test_is_registered():
    assert tc.registry.methods.create("girardeau") == Girardeau()


AIRY = -np.sum(special.ai_zeros(2)[:2]) / 2 ** (1 / 3)
EXACT = {
    "one": (bosons(1, TRAP), 0.5),
    "fifty": (bosons(50, TRAP), 50**2 / 2),
    "off centre": (bosons(5, F(lambda x: (x - 1e5) ** 2 / 2)), 12.5),
    "tiny": (bosons(5, tc.HarmonicTrap(1e12), mass=7.0), 12.5e12),
    "huge": (bosons(5, tc.HarmonicTrap(1e-12), mass=0.1), 12.5e-12),
    "far well": (bosons(4, F(lambda x: np.minimum(x**2, (x - 300) ** 2 - 2.5) / 2)), 1.25),
    "narrow well": (bosons(3, F(lambda x: np.minimum(x**2, 1e4 * (x - 300) ** 2 - 100) / 2)), 2),
    "barely bound": (bosons(2, F(lambda x: -1.01 * 2.01 / 2 / np.cosh(x) ** 2)), -0.5101),
    "Morse": (bosons(4, F(lambda x: 18 * (np.exp(-2 * x) - 2 * np.exp(-x)))), -34.5),
    "kink": (bosons(4, F(lambda x: abs(x - 0.3), breakpoints=[0.3])), AIRY),
    "undeclared kink": (bosons(4, F(lambda x: abs(x - 0.3))), AIRY),
    "δ well": (tc.TMatrix(bosons(1, tc.Delta(-2.0, 30.0)), tc.HarmonicOscillator(4)), -2),
    "walls": (tc.TMatrix(bosons(6, mass=2.0), Walls(3)), 91 / 4),
}


@pytest.mark.parametrize(("gas", "exact"), EXACT.values(), ids=EXACT)
def test_energies_in_closed_form(gas, exact):
    best = converged(gas)
    assert abs(best.energy - exact) <= best.error


@pytest.mark.parametrize("marks", [[-1, 1], pytest.param([], marks=slow)])
def test_a_square_well(marks):
    def mismatch(k, n):
        return 2 * k + 2 * np.arcsin(k / np.sqrt(40)) - n * np.pi

    exact = sum(optimize.brentq(mismatch, 0, 6, (n,), 1e-15) ** 2 / 2 - 20 for n in (1, 2, 3))
    best = converged(bosons(3, F(lambda x: -20.0 * (abs(x) < 1), breakpoints=marks)))
    assert abs(best.energy - exact) <= best.error


@pytest.mark.parametrize("flux", [0.0, 0.3])
@pytest.mark.parametrize("count", [4, 5])
def test_the_ring_has_bethes_energy_and_the_bosons_are_periodic(count, flux):
    gas = bosons(count, mass=1.5, flux=flux)
    best = converged(gas, length=2.0)
    assert abs(best.energy - tc.bethe_energy(gas, 2.0)) <= best.error
    x = np.linspace(0, 1.9, 7)
    assert tc.density_matrix(best, x + 0.6, 0.6) == pytest.approx(tc.density_matrix(best, x, 0.0))


def test_a_pair_on_a_ring():
    """Ψ = √2 |sin π(x − y)| has the occupations 16/(π (4n² − 1))²."""
    n = np.array([0, 1, -1, 2, 30, 1000, 10**5])
    exact = 16 / (np.pi * (4.0 * n**2 - 1)) ** 2
    best = converged(bosons(2))
    assert tc.momentum_distribution(best, 2 * np.pi * n) / exact == pytest.approx(1, rel=1e-4)
    assert tc.natural_occupations(best, count=3) == pytest.approx(exact[:3], rel=1e-8)
    assert abs(tc.natural_orbitals(best, [0.1, 0.3], count=3)) == pytest.approx(1, rel=1e-5)


def test_a_trapped_pair_by_direct_quadrature():
    def psi(x, y):
        return abs(x - y) * np.exp(-(x**2 + y**2) / 2) / np.sqrt(np.pi)

    def transform(f, z):
        """Return ∫ f(x) Ψ(x, z) dx, split at the cusp."""
        return sum(f(x) @ (w * psi(x, z)) for x, w in (gauss(-9, z, 150), gauss(z, 9, 150)))

    k, (z, w) = np.array([0.0, 0.7, -3.0, 12.0]), gauss(-8, 8, 120)
    waves = np.array([transform(lambda x: np.exp(1j * np.outer(k, x)), one) for one in z])
    # Ψ is a symmetric kernel, and the occupations are twice the squares of its eigenvalues.
    images = np.array([transform(lambda x: hermite_functions(x, 30).T, one) for one in z])
    occupations = 2 * np.linalg.eigvalsh(images.T * w @ images)[::-1]
    observe = {
        "n(k)": partial(tc.momentum_distribution, k=k),
        "occupations": partial(tc.natural_occupations, count=3),
        "orbitals": partial(tc.natural_orbitals, x=[-0.4, 1.0]),
        "Ψ": lambda s: abs(tc.wave_function(s, [[0.3, -1.0], [-1.0, 0.3]])),
        "contact": tc.contact,
    }
    best = converged(bosons(2, TRAP), observe=observe)
    assert agrees(best, "n(k)", w @ abs(waves) ** 2 / np.pi)
    assert best.values["occupations"] == pytest.approx(occupations[:3], abs=1e-6)
    assert best.errors["orbitals"].max() < 1e-3
    assert agrees(best, "Ψ", psi(0.3, -1.0))
    assert agrees(best, "contact", 8 / np.sqrt(2 * np.pi))


def test_the_density_matrix_where_its_usual_formula_is_singular():
    """Over half a ring, P has the eigenvalue 0. Lenard's Toeplitz determinant has no inverse."""
    count, (t, w) = 7, np.hstack([gauss(-np.pi, -np.pi / 2, 40), gauss(-np.pi / 2, 0, 40)])
    n = np.arange(count - 1)
    moments = np.cos((n[:, None] - n)[..., None] * t) @ (w * 2 * abs(np.cos(t))) / np.pi
    assert tc.density_matrix(converged(bosons(count)), -0.25, 0.25) == pytest.approx(
        np.linalg.det(moments), rel=1e-7
    )


def test_the_overlap_of_two_traps():
    """Both have the form Π |x_i − x_j| times a Gaussian."""
    wide, narrow = (converged(bosons(4, tc.HarmonicTrap(omega))) for omega in (1.0, 2.0))
    assert abs(tc.overlap(wide, narrow)) == pytest.approx((2 * np.sqrt(2) / 3) ** (4**2 / 2))


@pytest.mark.parametrize("count", [6, pytest.param(50, marks=slow)])
def test_densities_and_sum_rules_in_the_trap(count):
    reach = np.sqrt(2 * count)
    x = np.linspace(-1.1 * reach, 1.1 * reach, 41)
    k, w = np.hstack([gauss(0, 2 * reach, 300), gauss(2 * reach, 40 * reach, 100)])
    observe = {
        "n": partial(tc.density, x=x),
        "pairs": partial(tc.pair_correlation, x=x[:, None], y=x),
        "ρ": partial(tc.density_matrix, x=x[:, None], y=x),
        "n(k)": partial(tc.momentum_distribution, k=k),
        "contact": tc.contact,
    }
    best = converged(bosons(count, TRAP), observe=observe)
    fermions = hermite_functions(x, count) @ hermite_functions(x, count).T
    n = np.diag(fermions)
    assert agrees(best, "n", n)
    assert agrees(best, "pairs", np.outer(n, n) - fermions**2, bar=1e-3)
    assert np.diag(best.values["ρ"]) == pytest.approx(n, abs=1e-6)
    assert np.linalg.eigvalsh(best.values["ρ"]).min() > 0

    nk, tail, end = best.values["n(k)"], best.values["contact"] / (2 * np.pi), 40 * reach
    assert k[-1] ** 4 * nk[-1] == pytest.approx(tail, rel=3e-3)
    assert 2 * w @ nk + 2 * tail / (3 * end**3) == pytest.approx(count, rel=1e-7)
    # By the virial theorem, half of the energy is kinetic.
    assert w @ (k**2 * nk) + tail / end == pytest.approx(count**2 / 4, rel=1e-5)
    assert tc.expectation(best, lambda x: x**2 / 2) == pytest.approx(count**2 / 4)


AWKWARD = F(lambda x: 0.3 * x**4 - x**2 + 0.4 * x)


@slow
@pytest.mark.parametrize(
    ("gas", "length"),
    [
        (bosons(3, AWKWARD, mass=1.3), None),
        (bosons(2, TRAP + tc.Delta(2.0, 0.4)), None),
        (bosons(2, F(lambda x: 3 * np.cos(np.pi * x + 1)), flux=0.3), 2.0),
    ],
    ids=["double well", "δ barrier", "flux"],
)
def test_agrees_with_diagonalisation(gas, length):
    observe = {
        "ρ": partial(tc.density_matrix, x=[-0.7, 0.1, 0.9], y=0.6),
        "n(k)": partial(tc.momentum_distribution, k=[-np.pi, 0.0, np.pi]),
        "occupations": partial(tc.natural_occupations, count=2),
    }
    ours = converged(gas, length=length, observe=observe)
    theirs = tc.converge(gas, 1e-3, length=length, observe=observe)
    assert abs(ours.energy - theirs.energy) <= ours.error + theirs.error
    for name in observe:
        assert np.all(abs(ours.values[name] - theirs.values[name]) <= theirs.errors[name])


@pytest.mark.parametrize("basis", [tc.HarmonicOscillator(9, 1.7), tc.PlaneWave(9, 6.0), Walls(9)])
def test_solve_keeps_to_the_basis(basis):
    potential = AWKWARD + tc.Delta(1.0, 0.5)
    H = tc.TMatrix(bosons(3, potential), basis)
    result = tc.solve(H, method=Girardeau())
    fermions = tc.solve(tc.Bare(tc.Gas(tc.Fermions(3), 0.0, potential), basis))
    assert result.hamiltonian == H
    assert result.energy == pytest.approx(fermions.energy, rel=1e-10)
    assert tc.density(result, [0.2, 1.0]) == pytest.approx(tc.density(fermions, [0.2, 1.0]))


def test_results_are_saved(tmp_path):
    gas = bosons(4, TRAP)
    small = tc.solve(tc.TMatrix(gas, tc.HarmonicOscillator(4)), method=Girardeau())
    for result in (converged(gas), small):
        tc.save(tmp_path / "gas.h5", result)
        loaded = tc.load(tmp_path / "gas.h5")
        assert loaded.energy == result.energy == pytest.approx(8)
        assert tc.momentum_distribution(loaded, 1.0) == tc.momentum_distribution(result, 1.0)
    assert isinstance(loaded.states[0], TonksState)


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=slow)])
def test_sweeps(tmp_path, workers):
    sweep = partial(
        tc.sweep,
        lambda count: bosons(count, TRAP),
        {"count": [2, 5]},
        method=Girardeau(),
        observe={"n": partial(tc.density, x=0.0)},
        path=tmp_path / "sweep.h5",
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        table = sweep(executor=pool if workers else None)
    assert table.energies.ravel() == pytest.approx([2, 12.5])
    assert np.array_equal(sweep().energies, table.energies)


@pytest.mark.parametrize("gas", [bosons(4, flux=0.5), bosons(3, F(lambda x: (x**2 - 16) ** 2))])
def test_warns_of_a_degenerate_ground_state(gas):
    with pytest.warns(tc.ConvergenceWarning, match="degenerate"):
        tc.converge(gas, method=Girardeau())


@attrs.frozen
class Extended(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis
    allows_infinite_g = True

    def interactions(self):
        return [*tc.TMatrix(self.gas, self.basis).interactions(), tc.PairPotential(0, 0, np.cos)]


@attrs.frozen
class Lattice(Walls):
    def kinetic(self, mass):
        return np.diag(1 - np.cos(np.arange(1, self.modes + 1)))


@pytest.mark.parametrize(
    ("gas", "message"),
    [
        (tc.Gas(tc.Bosons(3), g=50.0), "use Diagonalization"),
        (tc.Gas(tc.Fermions(3), g=np.inf), "use Diagonalization"),
        (tc.Gas([tc.Bosons(2), tc.Bosons(1)], g=np.inf), "use Diagonalization"),
        (Extended(bosons(2), Walls(4)), "would ignore"),
        (tc.TMatrix(bosons(2), Lattice(4)), "kinetic energy"),
        (bosons(3, F(lambda x: x**2 - 1e-4 * x**4)), "does not bind 3"),
        (bosons(3, F(lambda x: -2 / np.cosh(x) ** 2)), "does not bind 3"),
    ],
)
def test_refuses(gas, message):
    with pytest.raises(tc.UnsupportedError, match=message):
        tc.converge(gas, method=Girardeau())


def test_solve_refuses():
    H = tc.TMatrix(bosons(5), tc.PlaneWave(3))
    with pytest.raises(tc.UnsupportedError, match="has only 3"):
        tc.solve(H, method=Girardeau())
    with pytest.raises(tc.UnsupportedError, match="excited states"):
        tc.solve(H, states=2, method=Girardeau())

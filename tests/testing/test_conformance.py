"""Each conformance check passes tcfock's own classes and fails on broken ones."""

import subprocess
import sys
from collections.abc import Callable

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock import testing
from tests.helpers.user_classes import Ring

FOUR = [tc.Fermions(2), tc.Fermions(2)]
TRAP = tc.HarmonicTrap()


def broken(parent, **members):
    """Return a subclass of a whole example, with these members replaced."""
    return type(f"Broken{parent.__name__}", (parent,), members)


class Parabola(tc.Potential):
    frequency = 1.0

    def __call__(self, x, mass):
        return mass * x**2 / 2


class Gaussian(tc.CorrelationFactor):
    def slope(self, r, pair):
        return pair.cusp * np.exp(-(r**2))


@attrs.frozen
class Tensor(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis
    build: Callable[[int], np.ndarray]
    hermitian: bool = False
    symmetric: bool = False

    def interactions(self):
        return [tc.PairTensor(0, 1, self.build(self.basis.modes))]


class Lapack(tc.Eigensolver):
    def pick(self, values, vectors, count):
        return values[:count], vectors[:, :count]

    def eigenpairs(self, problem):
        if not problem.operator.hermitian:
            raise tc.UnsupportedError("Use Dense.")
        values, vectors = np.linalg.eigh(problem.operator.to_dense())
        return tc.Eigenpairs(*self.pick(values, vectors, problem.count))


def refuse(*args):
    raise tc.UnsupportedError("Use another.")


@pytest.mark.parametrize("kind", [tc.PlaneWave, tc.HarmonicOscillator, Ring])
@pytest.mark.parametrize("modes", [1, 6, 9])
def test_whole_bases_pass(kind, modes):
    assert testing.check_basis(kind(modes)) is None


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"orbitals": lambda s, x, m: 1.001 * Ring.orbitals(s, x, m)}, "not orthonormal"),
        ({"orbitals": lambda s, x, m: Ring.orbitals(s, x, m).T}, "shape"),
        ({"derivatives": lambda s, x, m: -Ring.derivatives(s, x, m)}, "not return the deriv"),
        ({"interval": lambda s, m: (1.0, -1.0)}, "ascending"),
        ({"periodic": False}, "vanish at the ends"),
        ({"k_max": lambda s, m: 0.5}, "k_max is 0.5"),
        ({"momenta": np.arange(5)}, "momenta is declared"),
        ({"kinetic": lambda s, m: Ring.kinetic(s, 1.0)}, "kinetic disagrees"),
        ({"potential": lambda s, v, m: 2 * Ring.potential(s, v, m)}, "potential disagrees"),
        ({"quadrature": lambda s, k, m: Ring.quadrature(s, 1, m)}, "quadrature disagrees"),
        ({"contact_quadrature": lambda s, a, b: (np.zeros(1), np.ones(1))}, "four orbitals"),
        ({"convolve": lambda s, h, x, m: Ring.convolve(s, h, -x, m)}, "convolve disagrees"),
        ({"resolution": lambda s: 1.0}, "higher resolution"),
    ],
)
def test_broken_bases_fail(members, fault):
    with pytest.raises(testing.ConformanceError, match=fault):
        testing.check_basis(broken(Ring, **members)())


@pytest.mark.parametrize("potential", [TRAP, tc.FunctionPotential(np.sign), Parabola()])
def test_whole_potentials_pass(potential):
    assert testing.check_potential(potential) is None


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda s, x, mass: x**2 / 2, "frequency is declared"),
        (lambda s, x, mass: 1.0, "one real number for each point"),
        (lambda s, x, mass: 1j * x, "one real number for each point"),
        (lambda s, x, mass: np.where(x > 3, np.inf, 0), "finite"),
        (lambda s, x, mass: x - x.mean(), "depends on the other points"),
        (lambda s, x, mass: np.square(x, out=x), "overwrites"),
    ],
)
def test_broken_potentials_fail(function, fault):
    with pytest.raises(testing.ConformanceError, match=fault):
        testing.check_potential(broken(Parabola, __call__=function)())


@pytest.mark.parametrize(
    "factor",
    [
        tc.AutoFactor(),
        tc.Exponential(),
        tc.TwoBodyExact(),
        tc.SharpCutoff(),
        tc.SharpCutoff(beta=0.5),
        Gaussian(),
    ],
)
def test_whole_factors_pass(factor):
    assert testing.check_correlation_factor(factor) is None


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"slope": lambda s, r, pair: 2 * pair.cusp * np.exp(-r)}, "misses the cusp"),
        ({"slope": lambda s, r, pair: abs(pair.cusp) * np.exp(-r)}, "misses the cusp"),
        ({"slope": lambda s, r, pair: pair.cusp * (r == 0)}, "misses the cusp"),
        ({"slope": lambda s, r, pair: np.where(r > 0, r, np.nan)}, "finite"),
        ({"slope": lambda s, r, pair: pair.cusp * np.exp(-pair.k_max * r)}, "sliding"),
        ({"ring_slope": lambda s, r, length, pair: s.slope(r, pair)}, "halfway"),
        ({"slope": refuse}, "refuses every pair"),
    ],
)
def test_broken_factors_fail(members, fault):
    with pytest.raises(testing.ConformanceError, match=fault):
        testing.check_correlation_factor(broken(Gaussian, **members)())


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.Transcorrelated])
@pytest.mark.parametrize(
    ("basis", "trap"), [(tc.PlaneWave(5), None), (tc.HarmonicOscillator(5), TRAP)]
)
def test_whole_hamiltonians_pass(kind, basis, trap):
    assert testing.check_hamiltonian(kind(tc.Gas(FOUR, 2.0, trap), basis)) is None


def conserving(weight):
    """Return a builder of tensors that conserve momentum, with these elements."""

    def build(modes):
        a, b, p, q = np.indices((modes,) * 4) - modes // 2
        return (a + b == p + q) * weight(a, b, p, q) * 1.0

    return build


ONE_WAY = conserving(lambda a, b, p, q: a * a > p * p)
ONE_SPECIES = conserving(lambda a, b, p, q: a * a * p * p)
ONE_DIRECTION = conserving(lambda a, b, p, q: p + q)


@pytest.mark.parametrize(
    ("build", "claim", "fault"),
    [
        (ONE_WAY, "hermitian", "not the adjoint"),
        (ONE_SPECIES, "symmetric", "symmetric is declared.*Exchange"),
        (ONE_DIRECTION, "symmetric", "symmetric is declared.*Parity"),
    ],
)
def test_a_hamiltonian_fails_only_with_its_false_claim(build, claim, fault):
    gas = tc.Gas([tc.Fermions(1)] * 2, 1.0)
    testing.check_hamiltonian(Tensor(gas, tc.PlaneWave(5), build))
    with pytest.raises(testing.ConformanceError, match=fault):
        testing.check_hamiltonian(Tensor(gas, tc.PlaneWave(5), build, **{claim: True}))


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"interactions": lambda s: [tc.PairTensor(0, 1, np.ones((4,) * 4))]}, "needs the shape"),
        ({"with_basis": lambda s, basis: s}, "with_basis"),
        ({"error_order": 0}, "error_order"),
    ],
)
def test_broken_hamiltonians_fail(members, fault):
    with pytest.raises(testing.ConformanceError, match=fault):
        testing.check_hamiltonian(
            broken(Tensor, **members)(tc.Gas(FOUR, 1.0), tc.PlaneWave(5), ONE_WAY)
        )


def test_a_large_gas_is_refused():
    with pytest.raises(tc.InputError, match="fewer particles or modes"):
        testing.check_hamiltonian(tc.Bare(tc.Gas(FOUR, 1.0), tc.PlaneWave(21)))


@pytest.mark.parametrize(
    "kind", [tc.Arpack, tc.Auto, tc.Davidson, tc.Dense, tc.PowerMethod, tc.Primme, Lapack]
)
@pytest.mark.slow
def test_whole_solvers_pass(kind):
    assert testing.check_solver(kind()) is None


def distinct_levels(self, values, vectors, count):
    kept = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-6)[:count]
    return values[kept], vectors[:, kept]


JITTER = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"pick": lambda s, e, v, n: (e[:n], v[:, :n] + 1e-6)}, "a residual is"),
        ({"pick": lambda s, e, v, n: (e[-n:], v[:, -n:])}, "misses one of the lowest"),
        ({"pick": lambda s, e, v, n: (e[[0] * n], v[:, [0] * n])}, "one state twice"),
        ({"pick": lambda s, e, v, n: (e[:n], v[:n])}, "as columns"),
        ({"pick": lambda s, e, v, n: (e[:n] + 1e-11 * JITTER.random(), v[:, :n])}, "runs differ"),
        ({"pick": distinct_levels}, "degenerate states, it misses"),
        ({"eigenpairs": refuse}, "refuses every problem"),
    ],
)
def test_broken_solvers_fail(members, fault):
    with pytest.raises(testing.ConformanceError, match=fault):
        testing.check_solver(broken(Lapack, **members)())


@pytest.mark.parametrize("name", [name for name in testing.__all__ if name.startswith("check")])
def test_each_check_refuses_another_family(name):
    with pytest.raises(testing.ConformanceError, match="no instance of"):
        getattr(testing, name)(tc.Momentum(0))


def test_the_checks_need_no_test_runner():
    script = "import sys, tcfock.testing; print('pytest' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"

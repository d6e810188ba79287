"""Classes that users write work as they are, or are refused; they never give another's answer."""

from dataclasses import dataclass

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock import testing
from tests.helpers.reference import bosons

PAIR, RING = bosons(2, 5.0), tc.PlaneWave(9)


@dataclass
class Scaled(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis
    scale = 1.0

    def interactions(self):
        return [tc.Contact(0, 0, self.scale * self.gas.coupling(0, 0))]


def test_state_outside_the_fields_is_never_dropped(tmp_path):
    H = Scaled(PAIR, RING)
    assert tc.converge(H, 1e-4).energy == pytest.approx(tc.bethe_energy(PAIR), rel=1e-4)
    H.scale = 0.2
    with pytest.raises(tc.UnsupportedError, match="annotated field"):
        tc.converge(H, 1e-4)
    tc.save(tmp_path / "scaled.h5", tc.solve(H))
    with pytest.raises(tc.PluginError, match="could not be saved"):
        tc.solve(tc.load(tmp_path / "scaled.h5").hamiltonian)


def test_a_dataclass_checks_its_input():
    with pytest.raises(tc.InputError, match="gas must be a Gas"):
        Scaled(RING, PAIR)


@attrs.frozen
class Borrowed(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis

    def interactions(self):
        return tc.Transcorrelated(self.gas, self.basis).interactions()


def test_borrowed_interactions_bring_their_factor():
    own, built_in = (tc.solve(kind(PAIR, RING)) for kind in (Borrowed, tc.Transcorrelated))
    assert tc.pair_correlation(own, 0, 0) == pytest.approx(tc.pair_correlation(built_in, 0, 0))


@attrs.frozen
class Twisted(tc.Basis):
    modes: int
    periodic: bool

    def interval(self, mass):
        return -0.5, 0.5

    def k_max(self, mass):
        return np.pi * self.modes

    def orbitals(self, x, mass):
        return tc.PlaneWave(self.modes).orbitals(x, mass) * np.exp(0.7j * x)[:, None]

    def derivatives(self, x, mass):
        return 1j * (0.7 + 2 * np.pi * tc.PlaneWave(self.modes).momenta) * self.orbitals(x, mass)


@pytest.mark.parametrize("periodic", [True, False])
def test_other_boundary_conditions_are_refused(periodic):
    with pytest.raises(tc.InputError, match="neither vanish"):
        tc.solve(tc.Transcorrelated(PAIR, Twisted(5, periodic)))


@attrs.frozen
class Polynomial(tc.Potential):
    coefficients: np.ndarray
    frequency: float | None = None

    def __call__(self, x, m):
        return np.polyval(self.coefficients, x)


def test_a_potential_may_hold_an_array():
    traps = [Polynomial(np.array([0.5, 0, 0])) for _ in range(2)]
    testing.check_potential(traps[0])
    gas = tc.Gas([tc.Fermions(1), tc.Fermions(1)], np.inf, traps)
    result = tc.solve(tc.Renormalized(gas, tc.HarmonicOscillator(8)), sector=tc.Exchange(1))
    assert result.energy == pytest.approx(2, abs=1e-7)


def test_a_false_frequency_is_refused():
    gas = bosons(2, 2.0, Polynomial(np.array([0.2, 0, 0.5, 0, 0]), frequency=1.0))
    with pytest.raises(tc.InputError, match="frequency"):
        tc.solve(tc.Renormalized(gas, tc.HarmonicOscillator(8)))


class Raw(tc.Eigensolver):
    def eigenpairs(self, problem):
        return np.linalg.eig(problem.operator.to_dense())


class NearestZero(tc.Eigensolver):
    def eigenpairs(self, problem):
        values, vectors = np.linalg.eig(problem.operator.to_dense())
        order = np.argsort(abs(values))[: problem.count]
        return tc.Eigenpairs(values[order], vectors[:, order])


def test_faulty_solvers_are_told_so():
    with pytest.raises(tc.InputError, match=r"Eigenpairs\(values, vectors\)"):
        tc.solve(tc.Bare(PAIR, RING), Raw())
    with pytest.raises(testing.ConformanceError, match="misses one of the lowest"):
        testing.check_solver(NearestZero())

"""`converge` in potentials that its first basis knows nothing of.

Values with no closed form beside them are from the finite elements of `data/README.md`.
"""

import math
import time

import attrs
import numpy as np
import pytest

import tcfock as tc
from benchmarks.study.systems import busch_levels
from tcfock.exact.sampled_potential import SampledPotential
from tests.helpers.reference import bosons, fermions
from tests.helpers.user_classes import Extended, function

V, TC, HO, TRAP = tc.FunctionPotential, tc.Transcorrelated, tc.HarmonicOscillator, tc.HarmonicTrap()


def lattice(depth):
    return V(lambda x: depth * np.sin(np.pi * x) ** 2)


def assert_reaches(result, exact, trust=0.0):
    assert result.converged and abs(result.energy - exact) <= result.error + trust


@pytest.mark.slow
def test_a_lattice_finer_than_any_early_basis():
    with pytest.warns(tc.ConvergenceWarning):
        result = tc.converge(TC(bosons(2, 1, lattice(10)), tc.PlaneWave(9, 100)), max_modes=60)
    assert abs(result.energy - 8.7676) <= result.error


def test_the_ladder_starts_where_the_lattice_is_resolved():
    result = tc.converge(TC(bosons(2, 1, lattice(10)), tc.PlaneWave(9, 20)), 1e-3)
    assert_reaches(result, 8.783, 0.004)
    assert result.table[1].modes > 40


@pytest.mark.slow
def test_a_well_that_the_free_ground_state_leaves_empty():
    dimple = V(lambda x: x * x / 2 - 24 * np.exp(-((x - 6) ** 2) / 0.18))
    assert_reaches(tc.converge(TC(bosons(2, 10, dimple), HO(10)), 1e-4), 1.509610, 5e-7)


def test_attraction_pulls_a_species_out_of_its_trap():
    gas = tc.Gas(
        [tc.Fermions(1), tc.Fermions(1, 6.67)], -5, [V(lambda x: 4.5 * (x - 2) ** 2), TRAP]
    )
    assert_reaches(tc.converge(TC(gas, HO(10)), 1e-3), -2.49130835)


@pytest.mark.parametrize("kind", [TC, tc.Renormalized])
@pytest.mark.parametrize("centre", [0.4, 50])
def test_the_orbitals_go_to_the_trap_and_find_its_mirror(kind, centre):
    H = kind(bosons(2, 2, V(lambda x: (x - centre) ** 2 / 2)), HO(10))
    result = tc.converge(H, 1e-4, tc.Parity(-1))
    assert_reaches(result, busch_levels(2, 0.5, True)[1])
    assert result.hamiltonian.basis.centre == pytest.approx(centre)


def test_a_ring_has_its_mirror_wherever_it_is():
    centred, shifted = (
        tc.solve(
            TC(
                fermions(2, 1, g=2, potential=V(lambda x, a=a: 30 * np.cos(4 * np.pi * (x - a)))),
                tc.PlaneWave(9),
            ),
            sector=tc.Parity(-1),
        )
        for a in (0, 0.07)
    )
    assert shifted.energy == pytest.approx(centred.energy, rel=1e-10)
    x = np.linspace(0, 1, 7)
    np.testing.assert_allclose(tc.density(shifted, x + 0.07), tc.density(centred, x), rtol=1e-7)


def test_the_reach_widens_where_the_state_presses_against_it():
    def pull(basis):
        return [tc.OneBody(0, function(basis, lambda x: -3 * x))]

    result = tc.converge(Extended(bosons(2, 1, TRAP), HO(10), pull), 1e-4)
    assert_reaches(result, busch_levels(1, 0.5, True)[0] - 9)


@attrs.frozen
class Short(tc.Basis):
    modes: int
    confines = False

    def interval(self, mass):
        return -2.5, 2.5

    def k_max(self, mass):
        return np.pi * self.modes / 5

    def orbitals(self, x, mass):
        return np.sqrt(0.4) * np.sin(np.outer(x + 2.5, np.arange(1, self.modes + 1)) * np.pi / 5)

    def derivatives(self, x, mass):
        k = np.arange(1, self.modes + 1) * np.pi / 5
        return np.sqrt(0.4) * k * np.cos(np.outer(x + 2.5, k))


@pytest.mark.parametrize("kind", [TC, tc.Renormalized])
def test_a_basis_that_is_too_short(kind):
    with pytest.warns(tc.ConvergenceWarning, match="presses against the edge"):
        result = tc.converge(kind(bosons(2, 2, TRAP), Short(10)), 1e-5)
    assert abs(result.energy - busch_levels(2, 0.5, True)[0]) <= result.error < 0.2


def test_a_well_that_cannot_hold_the_gas():
    H = TC(bosons(2, 10, V(lambda x: -1 / np.cosh(x) ** 2)), HO(10))
    with pytest.warns(tc.ConvergenceWarning):
        assert not tc.converge(H, 1e-3, max_modes=40).converged


def test_a_metastable_state_is_called_so():
    H = TC(bosons(2, 0, V(lambda x: x * x / 2 + 0.02 * x**3)), HO(10))
    with pytest.warns(tc.ConvergenceWarning, match="metastable"):
        result = tc.converge(H, 1e-4)
    assert result.energy == pytest.approx(1 - 2 * 11 / 8 * 0.02**2, abs=1e-4)  # second order


def test_the_pairs_own_error_is_in_the_bar():
    result = tc.converge(tc.Renormalized(bosons(2, 30, V(lambda x: x**4)), HO(10)))
    assert_reaches(result, 2.93865647, 5e-9)
    assert 0 < result.hamiltonian.coupling_error < 1e-7


def test_a_thin_barrier_in_one_basis():
    barrier = V(lambda x: x * x / 2 + 200 * (abs(x - 0.2) < 0.0025))
    assert tc.solve(TC(bosons(1, 0, barrier), HO(12))).energy == pytest.approx(0.89914, abs=5e-6)


def test_a_bound_pair_in_a_lattice_is_no_collapse():
    assert_reaches(
        tc.converge(TC(bosons(2, -1, lattice(25)), tc.PlaneWave(15, 6)), 1e-4), 17.225519
    )


def test_an_allocation_that_fails_leaves_the_best_so_far():
    class Small(tc.Eigensolver):
        def eigenpairs(self, problem):
            if problem.operator.dimension > 40:
                raise MemoryError
            return tc.Dense().eigenpairs(problem)

    with pytest.warns(tc.ConvergenceWarning, match="memory ran out"):
        result = tc.converge(TC(bosons(3, 1), tc.PlaneWave(7)), 1e-12, solver=Small())
    assert abs(result.energy - tc.bethe_energy(bosons(3, 1))) <= result.error < math.inf


def test_the_time_limit_is_looked_at_while_tables_are_built(monkeypatch):
    """The clock passes the limit as the second basis begins, which must make no product."""
    now, solves = time.monotonic, []

    class Counted(tc.Eigensolver):
        def eigenpairs(self, problem):
            solves.append(problem.operator.dimension)
            return tc.Dense().eigenpairs(problem)

    @attrs.frozen
    class Late(Extended):
        def interactions(self):
            if self.basis.modes > 5:
                monkeypatch.setattr(time, "monotonic", lambda: now() + 1e4)
            return super().interactions()

    H = Late(bosons(3, 1, TRAP), HO(5), lambda basis: [])
    with pytest.warns(tc.ConvergenceWarning, match="time ran out"):
        result = tc.converge(H, max_seconds=1e3, solver=Counted())
    assert len(result.table) == len(solves) == 1


@pytest.mark.parametrize("length", [1e-6, 1e5])
def test_any_unit_of_length(length):
    gas = bosons(2, 2 / length, V(lambda x: (x / length - 3) ** 2 / (2 * length**2)))
    result = tc.converge(gas, 1e-5)
    assert_reaches(result, busch_levels(2, 0.5, True)[0] / length**2)


def test_renormalized_fits_orbitals_that_are_far_too_narrow():
    result = tc.converge(
        tc.Renormalized(bosons(2, 0.02, tc.HarmonicTrap(1e-4)), HO(10)), 1e-4, max_modes=40
    )
    assert_reaches(result, 1e-4 * busch_levels(2, 0.5, True)[0])


def test_a_shallow_well_beside_a_steep_wall():
    morse = V(lambda x: 2 * np.exp(-2 * x) - 4 * np.exp(-x))
    assert_reaches(tc.converge(bosons(2, 0, morse), 1e-5), -2.25)


@pytest.mark.parametrize("rtol", [1e-3, 1e-5])
def test_a_cutoff_beyond_the_first_bases_is_no_plateau(rtol):
    """The odd state does not interact, and has the energy of two free levels."""
    H = TC(
        fermions(1, 1, g=3.27, potential=lattice(4.17)),
        tc.PlaneWave(9, 2),
        tc.SharpCutoff(10 * np.pi),
    )
    assert_reaches(tc.converge(H, rtol, tc.Exchange(-1) & tc.Parity(1)), 7.92590861, 2e-8)


@pytest.mark.parametrize(
    "f",
    [
        np.cos,
        lambda x: np.cos(2 * np.pi * x),
        lambda x: 500 * np.sin(x) ** 2,
        lambda x: np.cos(x) + np.cos(1.618 * x),
    ],
)
def test_a_lattice_without_a_length_or_a_trap_is_refused(f):
    gas = tc.Gas(tc.Bosons(2), 1.0, tc.FunctionPotential(f))
    for call in (tc.converge, lambda gas: tc.solve(tc.TMatrix(gas, tc.HarmonicOscillator(8)))):
        with pytest.raises(tc.InputError, match=r"wells without end.*length="):
            call(gas)


def test_renormalized_takes_the_rings_coupling_in_such_a_lattice():
    gas = tc.Gas(tc.Bosons(2), 1.0, tc.FunctionPotential(lambda x: np.cos(2 * np.pi * x)))
    H = tc.Renormalized(gas, tc.HarmonicOscillator(8))
    assert H.running_coupling(0, 0) == pytest.approx(1 / (1 + 1 / (np.pi * np.sqrt(15))))


def test_a_lattice_that_ends_at_walls_is_not_endless():
    walled = tc.FunctionPotential(lambda x: np.where(abs(x) < 55, 4 * np.cos(6 * x), 5))
    assert not SampledPotential.on_line(walled, 1.0, (-8, 8), 5).is_lattice

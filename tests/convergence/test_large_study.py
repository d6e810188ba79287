"""The exact answers of the study's large gases, and a sample of that study."""

import pytest
from tcfock_box import Box

import tcfock as tc
from benchmarks.study import gaudin, hard_cores, large

slow = pytest.mark.slow
TRAP, WIDE = tc.HarmonicTrap(), (-9.0, 9.0)


@pytest.mark.parametrize("count, g, energy", [(10, 5, 285.729627987), (30, 150, 25590.3575491)])
def test_gaudins_bosons(count, g, energy):
    assert gaudin.bosons(range(1, count + 1), g) == pytest.approx(energy, rel=1e-11)


@pytest.mark.parametrize("up, down", [(3, 3), (5, 2)])
def test_gaudins_fermions_are_one_smooth_curve_through_the_free_gas(up, down):
    free = gaudin.fermions(up, 0, 0) + gaudin.fermions(down, 0, 0)
    below, above = (gaudin.fermions(up, down, g) for g in (-0.05, 0.05))
    assert (above - below) / 0.1 == pytest.approx(up * down + down / 2, rel=1e-4)
    assert (above + below) / 2 == pytest.approx(free, rel=1e-5)


@slow
@pytest.mark.parametrize("up, down, g", [(2, 1, -8), (2, 1, 5), (2, 2, -4)])
def test_gaudins_fermions_agree_with_diagonalisation(up, down, g):
    best = tc.converge(tc.TMatrix(tc.Gas([tc.Fermions(up), tc.Fermions(down)], g), Box(8)), 1e-4)
    assert abs(best.energy - gaudin.fermions(up, down, g)) <= best.error


def test_the_levels_beside_a_barrier():
    found = hard_cores.orbitals(TRAP + tc.Delta(2), 1, WIDE, 2)
    assert found.energies == pytest.approx([1.0838981223, 1.5], abs=1e-9)


def test_free_particles_fill_the_levels():
    levels = hard_cores.orbitals(TRAP, 3, WIDE, 6).energies
    assert hard_cores.filled(levels, 4, fermionic=True) == pytest.approx([8, 9, 10])
    assert hard_cores.filled(levels, 4, fermionic=False) == pytest.approx([2, 3, 4])


def test_the_spin_chain_of_four_trapped_fermions():
    alphas = hard_cores.exchange(hard_cores.orbitals(TRAP, 1, WIDE, 4), 1)
    assert alphas == pytest.approx([1.78764571, 2.34650806, 1.78764571], abs=1e-8)
    expected = [9.06812, 7.08403, 3.57529, 2.77547, 1.18428, 0]
    assert hard_cores.slopes([tc.Fermions(2)] * 2, alphas) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "species, omega, ends, exact",
    [
        ([tc.Fermions(2), tc.Fermions(1)], 1, WIDE, lambda: 4.4598162214),
        ([tc.Bosons(3)], 1, WIDE, lambda: 4.4464656165),
        ([tc.Fermions(4), tc.Fermions(3)], 0, (0, 8), lambda: gaudin.fermions(4, 3, 800) / 64),
        ([tc.Bosons(4), tc.Bosons(2)], 0, (0, 8), lambda: gaudin.bosons(range(1, 7), 800) / 64),
    ],
)
def test_the_chains_allowance_covers_the_second_order(species, omega, ends, exact):
    well = tc.FunctionPotential(lambda x: omega * x**2 / 2)
    found = hard_cores.orbitals(well, 1, ends, sum(one.count for one in species))
    energy, allowance = hard_cores.chain(species, 100, found)
    assert 0.1 * allowance < exact() - energy < 0.8 * allowance


@slow
@pytest.mark.filterwarnings("ignore:The basis spans")  # a wall may cut through a lattice
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 7, 8, 10, 11, 18, 20])
def test_a_sample_of_the_study(seed):
    gas, options, exact, trust, _, _ = large.draw(seed)
    best = tc.converge(gas, 1e-3, method=tc.Dmrg(), **options)
    assert abs(best.energy - exact) <= best.error + trust

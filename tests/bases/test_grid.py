"""`Grid` is the Hubbard chain, and weighs steps and δ functions between its sites."""

import math

import numpy as np
import pytest

import tcfock as tc
from tcfock.testing import check_basis

TRAP = tc.HarmonicTrap()


def lowest(potential, grid):
    return tc.solve(tc.Bare(tc.Gas(tc.Bosons(1), 0, potential), grid)).energy


def test_a_pair_is_that_of_the_hubbard_chain():
    a, masses = 0.5, (1, 2.5)
    x, unit = 0.2 + a * np.arange(-4, 5), np.eye(9)
    hops = 2 * unit - np.eye(9, k=1) - np.eye(9, k=-1)
    first, second = (hops / (2 * m * a**2) + np.diag(m * x**2 / 2) for m in masses)
    matrix = np.kron(first, unit) + np.kron(unit, second) + np.diag(3 / a * unit.ravel())
    gas = tc.Gas([tc.Fermions(1, m) for m in masses], 3, TRAP)
    found = tc.solve(tc.Bare(gas, tc.Grid(9, 5, centre=0.2)), states=4)
    assert found.energies == pytest.approx(np.linalg.eigvalsh(matrix)[:4], abs=1e-10)


def test_it_conforms():
    check_basis(tc.Grid(7, 3, centre=1, walls=True))


@pytest.mark.parametrize("declared", [False, True])
def test_a_step_errs_by_the_square_of_the_spacing_wherever_it_lies(declared):
    from scipy.optimize import brentq

    def mismatch(E):
        k, q = math.sqrt(2 * E), math.sqrt(2 * (E - 4))
        return k / math.tan(0.37 * k) + q / math.tan(0.63 * q)

    step = tc.FunctionPotential(lambda x: 4.0 * (x > 0.37), breakpoints=[0.37] * declared)
    for sites in 40, 53, 99:
        grid = tc.Grid(sites, 1, centre=0.5, walls=True)
        assert abs(lowest(step, grid) - brentq(mismatch, 5, 10)) < 6 * grid.spacing**2


def test_so_does_a_delta_barrier():
    for centre in 0, 0.013, 0.04:
        grid = tc.Grid(139, 14, centre=centre)
        assert abs(lowest(TRAP + tc.Delta(2), grid) - 1.0838981223) < 0.2 * grid.spacing**2


def test_diagonalisation_takes_it_to_the_continuum():
    H = tc.Bare(tc.Gas(tc.Bosons(2), 2, TRAP), tc.Grid(15, 12))
    best = tc.converge(H, 1e-4, method=tc.Diagonalization())
    assert abs(best.energy - 1.4874023542) < best.error < 2e-4  # Busch's equation


@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Renormalized, tc.Transcorrelated])
def test_hamiltonians_that_make_up_for_orbitals_are_refused(kind):
    with pytest.raises(tc.UnsupportedError, match="Use Bare there"):
        kind(tc.Gas(tc.Bosons(2), 2, TRAP), tc.Grid(9, 5))


@pytest.mark.parametrize("arguments", [(0, 1), (5, 0), (5, -2), (5, math.inf), (2.5, 1)])
def test_bad_sizes_are_refused(arguments):
    with pytest.raises(tc.InputError):
        tc.Grid(*arguments)

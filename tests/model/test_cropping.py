"""A potential written for 0 ≤ x < L is not cut off in silence."""

import numpy as np
import pytest
from scipy.interpolate import interp1d
from tcfock_box import Box

import tcfock as tc

L = 2.0


def bump(centre, height=50.0):
    return tc.FunctionPotential(lambda x: height * np.exp(-(((x - centre) / 0.1) ** 2)))


def lattice(period):
    return tc.FunctionPotential(lambda x: 5 * np.cos(2 * np.pi * x / period))


def trap(centre):
    return tc.FunctionPotential(lambda x: 30 * (x - centre) ** 2)


def solved(potential, basis):
    return tc.solve(tc.Bare(tc.Gas(tc.Bosons(2), 1.0, potential), basis(9, L)))


@pytest.mark.parametrize("basis", [tc.PlaneWave, Box])
@pytest.mark.parametrize(
    ("potential", "place"),
    [
        (bump(1.5), "1.5"),
        (bump(1.0), "1"),
        (bump(1.5, -3) + lattice(1), "1.5"),
        (bump(0.5) + bump(1.5), "1.5"),
        (trap(1.0), "1"),
        (trap(1.75), "1.75"),
    ],
)
def test_a_feature_beyond_the_end_is_named(potential, place, basis):
    with pytest.warns(tc.TcfockWarning, match=rf"spans -1 to 1.* x = {place}\. "):
        assert solved(potential, basis).warnings


@pytest.mark.parametrize("basis", [tc.PlaneWave, Box])
@pytest.mark.parametrize(
    "potential",
    [
        *map(bump, (0, -0.5, 0.5)),
        *map(lattice, (2, 1, 0.77, 1.9)),
        *map(trap, (0, 0.5)),
        lattice(1) + bump(0),
        lattice(0.3) + trap(0),
        tc.FunctionPotential(lambda x: 3 * x),
        tc.FunctionPotential(lambda x: 3 + 0 * x),
        tc.FunctionPotential(lambda x: np.sqrt(1 - x**2)),
        tc.FunctionPotential(interp1d([-1, 0, 1], [0, 1, 0])),
    ],
)
def test_what_is_meant_to_be_cut_off_passes(potential, basis):
    assert not solved(potential, basis).warnings


def test_a_delta_beyond_a_wall_is_lost_but_goes_round_a_ring():
    with pytest.warns(tc.TcfockWarning, match="x = 1"):
        solved(tc.Delta(3, 1.0), Box)
    assert not solved(tc.Delta(3, 1.5), tc.PlaneWave).warnings


def test_converge_says_it_once():
    with pytest.warns(tc.TcfockWarning, match="ring spans") as caught:
        tc.converge(tc.Gas(tc.Bosons(2), 1.0, bump(1.5)), 1e-3, length=L)
    assert len(caught) == 1 and caught[0].filename == __file__

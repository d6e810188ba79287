"""The finite-element solutions of one and two particles."""

import math

import numpy as np
import pytest
from scipy.special import ai_zeros

import tcfock as tc
from benchmarks.study.systems import busch_levels, recorded, records
from tcfock.exact.one_body import levels
from tcfock.exact.pair import ground_state
from tcfock.exact.sampled_potential import SampledPotential
from tests.helpers.reference import bosons


def on_line(f, mass=1.0):
    potential = f if isinstance(f, tc.Potential) else tc.FunctionPotential(f)
    return SampledPotential.on_line(potential, mass, (-8.0, 8.0), 3)


@pytest.mark.parametrize(
    "f, exact, mirror",
    [
        (lambda x: (x - 50) ** 2 / 2, [0.5, 1.5], 50),
        (lambda x: 1e-6 * x * x / 2, [5e-4, 15e-4], 0),
        (lambda x: -3 / np.cosh(x - 1) ** 2, [-2, -0.5], 1),
        (lambda x: abs(x - 0.3), [-ai_zeros(1)[k][0] / 2 ** (1 / 3) for k in (1, 0)], 0.3),
        (lambda x: math.exp(-2 * x) * 8 - 16 * math.exp(-x), [-6.125, -3.125], None),
    ],
)
def test_one_particle(f, exact, mirror):
    well = on_line(f)
    np.testing.assert_allclose(levels(well, 2).energies, exact, rtol=1e-9)
    assert well.mirror() == pytest.approx(mirror, abs=1e-12)


@pytest.mark.parametrize("g, mass", [(-20, 1.0), (-3, 0.4), (5, 6.67), (1e6, 1.0), (math.inf, 3.0)])
def test_a_trapped_pair(g, mass):
    exact = 2 if g == math.inf else busch_levels(g, mass / (1 + mass), True)[0]
    found = ground_state(*(on_line(tc.HarmonicTrap(), m) for m in (1.0, mass)), g, walls=False)
    assert abs(found.energy - exact) <= found.error < 1e-9 * max(abs(exact), 2)


@pytest.mark.parametrize(
    "seed",
    [n for n, row in records().items() if row["shapes"] and not row["length"] and not row["state"]][
        :8
    ],
)
def test_renormalized_gives_a_pair_its_exact_energy(seed):
    case = recorded(seed)
    energy = tc.solve(tc.Renormalized(case.gas, tc.HarmonicOscillator(50, 3.0))).energy
    assert energy == pytest.approx(case.exact, abs=case.trust)


def test_a_pair_between_walls():
    Box = pytest.importorskip("tcfock_box").Box
    energy = tc.solve(tc.Renormalized(bosons(2, 5), Box(8))).energy
    assert energy == pytest.approx(15.231297688017, rel=1e-10)  # Gaudin's equations


@pytest.mark.slow
def test_a_pair_that_is_not_bound_has_no_energy():
    well = on_line(lambda x: -1 / np.cosh(x) ** 2)
    assert ground_state(well, well, math.inf, walls=False).error > 1e-3

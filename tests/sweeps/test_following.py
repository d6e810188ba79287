"""Sweeps that follow states by overlap."""

import numpy as np
import pytest

import tcfock as tc
from tests.helpers.reference import bosons, fermions

TRAP = tc.HarmonicTrap()
STEPS = {"g": [0.2, 1.5, 4.0, 9.0, 20.0]}


def make(g):
    return tc.Bare(fermions(2, 2, g=g, potential=TRAP), tc.HarmonicOscillator(5))


def pair(g):
    return tc.Bare(bosons(2, g), tc.PlaneWave(9))


def test_a_level_is_followed_through_crossings():
    # Identical fermions do not feel g, so their level stays at 8 while others pass it.
    polarised = tc.solve(make(0.2), sector=tc.Spin(2))
    table = tc.sweep(make, STEPS, near=polarised)
    assert table.energies[:, 0] == pytest.approx(8)
    below = [np.sum(np.linalg.eigvalsh(make(g).operator().to_dense()) < 7.999) for g in (0.2, 20)]
    assert below[0] > below[1] + 10


def test_several_states_keep_their_columns():
    def mixture(g):
        return tc.Bare(fermions(1, 1, g=g), tc.PlaneWave(9))

    values, zero = {"g": [-3.0, -1.0, 1.0, 3.0]}, tc.Momentum(0)
    table = tc.sweep(mixture, values, states=2, sector=zero, near=38.0)
    even = [tc.solve(pair(g), states=2, sector=zero).energies[1] for g in values["g"]]
    assert table.energies == pytest.approx(np.c_[even, [4 * np.pi**2] * 4])


def test_a_step_that_is_too_long_gets_a_warning():
    def shifted(centre):
        potential = tc.FunctionPotential(lambda x: (x - centre) ** 2 / 2)
        return tc.Bare(bosons(2, 1, potential), tc.HarmonicOscillator(14))

    with pytest.warns(tc.SweepWarning, match="another branch"):
        tc.sweep(shifted, {"centre": [0, 1.2]}, near=1.0)


def test_a_file_tells_what_was_followed_and_from_where(tmp_path):
    def run(values, **options):
        return tc.sweep(pair, {"g": values}, path=tmp_path / "sweep.jsonl", **options)

    lowest, part = run([1, 2, 3]), run([1, 2], near=41.0)
    whole, again = (run([1, 2, 3], near=41.0) for _ in range(2))
    assert whole.energies[:2] == pytest.approx(part.energies)
    assert (whole.energies > lowest.energies + 30).all()
    assert [row["seconds"] for row in again][2] == whole[2]["seconds"]
    assert again[0]["seconds"] == part[0]["seconds"]
    assert run([3], near=41.0)[0]["seconds"] != whole[2]["seconds"]
    assert run([1, 2, 3])[1]["seconds"] == lowest[1]["seconds"]


def test_a_file_recognises_a_state_of_a_space(tmp_path):
    start = tc.solve(pair(1), space=tc.EnergyCut(200))
    first, again = (
        tc.sweep(pair, {"g": [1, 2]}, near=start, path=tmp_path / "sweep.jsonl") for _ in range(2)
    )
    assert first.energies[:, 0] == pytest.approx([tc.solve(pair(g)).energy for g in (1, 2)])
    assert again[1]["seconds"] == first[1]["seconds"]


def test_near_is_checked_before_any_point():
    with pytest.raises(tc.InputError, match="near"):
        tc.sweep(make, STEPS, near=np.nan)


@pytest.mark.slow
def test_a_gas_is_followed_across_the_resonance_in_the_continuum():
    table = tc.sweep(
        lambda g: bosons(2, g, TRAP), {"g": [10, np.inf, -10, -5]}, near=1.85, rtol=4e-5
    )
    assert table.energies[1:, 0] == pytest.approx([2, 2.1637150609, 2.3193765349], abs=1e-4)

"""`converge` and `sweep` with only a gas."""

import math

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rgamma

import tcfock as tc
from benchmarks.study import observed
from benchmarks.study.systems import busch_levels
from tcfock.diagonalization import choice
from tests.helpers.reference import bosons, fermions

TRAP, slow = tc.HarmonicTrap(), pytest.mark.slow


def assert_reaches(result, exact):
    assert result.converged and abs(result.energy - exact) <= result.error


@pytest.mark.parametrize(
    "gas, rtol, exact, kind",
    [  # finite elements, the Bethe ansatz, and free fermions
        (fermions(3, 3, g=10), 1e-6, None, "Transcorrelated"),
        (bosons(3, -4), 1e-6, None, "Transcorrelated"),
        (fermions(2, 2, g=100), 1e-5, None, "TMatrix"),
        (
            bosons(2, 3e2, tc.HarmonicTrap(1e4)),
            1e-6,
            1e4 * busch_levels(3, 0.5, True)[0],
            "Transcorrelated",
        ),
        (fermions(2, 1, g=100, potential=TRAP), 1e-6, 4.4598162214, "TMatrix"),
        pytest.param(
            fermions(2, 1, g=20, potential=TRAP), 1e-6, 4.3044334191, "TMatrix", marks=slow
        ),
        pytest.param(fermions(2, 1, g=math.inf, potential=TRAP), 1e-6, 4.5, "TMatrix", marks=slow),
        pytest.param(bosons(3, 100, TRAP), 1e-6, 4.4464656165, "TMatrix", marks=slow),
        pytest.param(bosons(4, math.inf, TRAP), 1e-4, 8, "TMatrix", marks=slow),
        pytest.param(bosons(5, math.inf, TRAP), 2e-3, 12.5, "Dmrg", marks=slow),
        pytest.param(bosons(10, 30), 2e-3, None, "Transcorrelated", marks=slow),  # by selection
    ],
)
def test_a_gas_is_enough(gas, rtol, exact, kind):
    result = tc.converge(gas, rtol)
    assert_reaches(result, exact or tc.bethe_energy(gas))
    assert result.choice.startswith(f"Chose {kind} ") and result.choice in repr(result)


def test_length_puts_the_gas_on_a_ring():
    sector = tc.Momentum(20)
    assert_reaches(
        tc.converge(bosons(2, 3), sector=sector, length=2.5),
        tc.bethe_energy(bosons(2, 3), 2.5, sector),
    )
    flat = bosons(2, 3, tc.FunctionPotential(lambda x: 2.0))
    assert_reaches(tc.converge(flat, length=2.5), tc.bethe_energy(bosons(2, 3), 2.5) + 4)
    for H, length in ((tc.Bare(flat, tc.PlaneWave(5)), 2.0), (flat, -1)):
        with pytest.raises(tc.InputError, match="length"):
            tc.converge(H, length=length)


@slow
def test_a_poor_choice_is_changed(monkeypatch, tmp_path):
    monkeypatch.setattr(choice, "COST", attrs.evolve(choice.COST, strong_cusp=math.inf))
    gas = fermions(1, 1, g=300, potential=TRAP)
    result = tc.converge(gas, 1e-5, checkpoint=tmp_path / "work.h5")
    assert_reaches(result, busch_levels(300, 0.5, True)[0])
    assert "Transcorrelated came first" in result.choice and "TMatrix did better" in result.choice
    tc.save(tmp_path / "result.h5", result)
    assert tc.load(tmp_path / "result.h5").choice == result.choice


def test_a_hopeless_gas_is_refused():
    with pytest.raises(tc.TooLargeError, match="dimension"):
        tc.converge(fermions(60, 60, g=1, potential=TRAP), max_memory=1e9)


def test_a_sweep_over_gases(tmp_path):
    couplings, path = [-2, 5, math.inf], tmp_path / "sweep.jsonl"
    for length in (None, 2.0, 2.0):
        table = tc.sweep(
            lambda g: bosons(3, g), {"g": couplings}, rtol=1e-4, length=length, path=path
        )
        exact = [tc.bethe_energy(bosons(3, g), length or 1.0) for g in couplings]
        assert (abs(table.energies[:, 0] - exact) <= [row["error"] for row in table]).all()
    assert len(path.read_text().splitlines()) == 1 + 6
    np.testing.assert_allclose(
        tc.sweep(lambda g: bosons(2, g), {"g": [1]}).energies, tc.bethe_energy(bosons(2, 1)), 1e-6
    )


@slow
def test_a_sample_of_the_observables_study():
    outcomes = [observed.run(seed) for seed in range(16)]
    assert sum(one.error < math.inf for one in outcomes) >= 14
    assert max(one.ratio for one in outcomes) <= 1


@pytest.mark.slow
def test_the_upper_branch_without_its_bound_pairs():
    gas = bosons(2, -20, TRAP)
    hard = tc.converge(bosons(2, math.inf, TRAP), 1e-3)
    result = tc.converge(gas, 1e-5, near=hard)
    assert_reaches(
        result,
        1 + brentq(lambda nu: 10 * rgamma((1 - nu) / 2) - math.sqrt(2) * rgamma(-nu / 2), 1, 2),
    )
    for call in (tc.solve, tc.converge):
        with pytest.raises(tc.UnsupportedError, match="need not be the ground state"):
            call(result.hamiltonian)

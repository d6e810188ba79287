"""An observable warns where its state is in doubt, and only there."""

import numpy as np
import pytest

import tcfock as tc
from benchmarks.study.systems import busch_levels
from tcfock.runtime import notices
from tests.helpers.reference import bosons, fermions

TRAP, HO = tc.HarmonicTrap(), tc.HarmonicOscillator
WELLS = tc.FunctionPotential(lambda x: 5 * ((x - 1) ** 2 / 4 - 1) ** 2)


def test_a_bound_pair_is_shared_between_two_wells():
    result = tc.converge(tc.Transcorrelated(bosons(2, -1, WELLS), HO(10)), 1e-4)
    x = np.linspace(-6, 1, 701)
    assert np.trapezoid(tc.density(result, x), x) == pytest.approx(1, abs=1e-5)


def test_one_basis_beside_the_mirror_mixes_the_wells():
    result = tc.solve(tc.Transcorrelated(bosons(2, -1, WELLS), HO(20, 2.0)))
    with pytest.warns(tc.ObservableWarning, match="closer"):
        tc.density(result, 3.0)


def test_spin_levels_that_have_changed_places(tmp_path):
    with pytest.warns(tc.ConvergenceWarning, match="reordered"):
        result = tc.solve(tc.Renormalized(fermions(2, 2, g=200, potential=TRAP), HO(14)))
    tc.save(tmp_path / "result.h5", result)
    for one in (result, tc.load(tmp_path / "result.h5")):
        with pytest.warns(tc.ObservableWarning, match="closer"):
            tc.contact(one)


def test_an_observable_that_still_moves(tmp_path):
    result = tc.converge(tc.Transcorrelated(fermions(1, 1, g=50, potential=TRAP), HO(10)), 1e-2)
    tc.save(tmp_path / "result.h5", result)
    for one in (result, result.state, tc.load(tmp_path / "result.h5")):
        with pytest.warns(tc.ObservableWarning, match="`contact` still moves"):
            tc.contact(one)


@pytest.mark.parametrize("kind, g", [(tc.Transcorrelated, 3), (tc.Renormalized, 50)])
def test_settled_observables_are_quiet(kind, g):
    result = tc.converge(kind(fermions(1, 1, g=g, potential=TRAP), HO(10)), 1e-6)
    low, high = (busch_levels(g * step, 0.5, True)[0] for step in (0.999, 1.001))
    assert tc.contact(result) == pytest.approx(g * (high - low) / 0.002, rel=1e-3)
    assert g > 3 or tc.density(result, [0, 1]).min() > 0.1
    assert tc.pair_correlation(result, 0.3, [0.1, 1], species=(0, 0)).max() == 0


@pytest.mark.parametrize("options", [{}, {"states": 3}, {"states": 3, "near": 10.0}])
def test_reading_a_state_never_solves(options, monkeypatch, tmp_path):
    with notices.collected():
        result = tc.solve(tc.Renormalized(fermions(2, 2, g=200, potential=TRAP), HO(8)), **options)

    def forbidden(*args, **options):
        raise AssertionError("An eigenproblem was posed.")

    monkeypatch.setattr(tc.Eigenproblem, "__init__", forbidden)
    tc.save(tmp_path / "result.h5", result)
    for one in (result, tc.load(tmp_path / "result.h5")):
        with pytest.warns(tc.ObservableWarning):
            tc.density(one, 0.0), tc.contact(one), tc.thermal_entropy(one, 1e-3), repr(one)


def test_the_neighbours_are_found_by_the_users_solver_and_kept_in_the_checkpoint(tmp_path):
    calls = []

    class Counting(tc.Eigensolver):
        def eigenpairs(self, problem):
            calls.append(problem.count)
            return tc.Dense().eigenpairs(problem)

    H, counts = tc.Renormalized(fermions(2, 2, g=np.inf, potential=TRAP), HO(8)), []
    for _ in range(2):
        result = tc.solve(H, Counting(), checkpoint=tmp_path / "work.h5")
        counts.append(len(calls))
        assert result.states[0].evidence.mixed or result.states[0].evidence.rivals
    assert max(calls) > 1 and counts[0] == counts[1]

"""Warnings reach whoever asked for them, whatever other threads do with the filters."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import pytest

import tcfock as tc
from tcfock import units
from tcfock.runtime import notices


def pair(g):
    return tc.Bare(tc.Gas([tc.Bosons(2)], g=g), tc.PlaneWave(5))


def test_a_warning_points_at_the_caller():
    with pytest.warns(tc.ConvergenceWarning) as seen:
        tc.converge(pair(1), rtol=1e-12, max_modes=9)
    assert [one.filename for one in seen] == [__file__]


def test_the_innermost_block_of_the_same_thread_collects():
    first, second = tc.TcfockWarning("first"), tc.TcfockWarning("second")
    with notices.collected() as outer, ThreadPoolExecutor(1) as pool:
        with notices.collected() as inner:
            notices.warn(first)
        notices.warn(second)
        with pytest.warns(tc.TcfockWarning, match="elsewhere"):
            pool.submit(notices.warn, tc.TcfockWarning("elsewhere")).result()
    assert (inner, outer) == ([first], [second])


@pytest.mark.parametrize("action", ["ignore", "error", "once"])
def test_rows_get_their_warnings_under_any_filter(action):
    @attrs.frozen
    class Meddling(tc.Eigensolver):
        tol: float = 1e-10

        def eigenpairs(self, problem):
            warnings.simplefilter(action, tc.ConvergenceWarning)
            return tc.Dense().eigenpairs(problem)

    def make(g):
        warnings.simplefilter(action, units.DimensionalityWarning)
        units.LabUnits(mass_u=6.015, transverse_hz=1e3, axial_hz=1e3)
        return pair(g)

    options = {"solver": Meddling(), "rtol": 1e-15, "max_seconds": 0.02, "sector": tc.Momentum(0)}
    with ThreadPoolExecutor(2) as pool, pytest.warns(tc.SweepWarning, match="^3 of 3 points gave"):
        table = tc.sweep(make, {"g": [1, 2, 3]}, executor=pool, **options)
    for row in table:
        kinds = [line.partition(":")[0] for line in row["warnings"].splitlines()]
        assert kinds == ["DimensionalityWarning", "ConvergenceWarning"]


def test_a_sweep_leaves_the_filters_of_other_threads_alone():
    def host():
        warnings.filterwarnings("ignore", "added meanwhile")
        with pytest.raises(tc.TcfockWarning):
            warnings.warn("the host's", tc.TcfockWarning, stacklevel=1)

    def make(g):
        pool.submit(host).result()
        return pair(g)

    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(1) as pool:
        before = list(warnings.filters)
        tc.sweep(make, {"g": [1]})
        assert warnings.filters[0][1].pattern == "added meanwhile"
        assert warnings.filters[1:] == before


def test_no_module_warns_past_the_collector():
    sources = Path(tc.__file__).parent.rglob("*.py")
    direct = [one.name for one in sources if "warnings.warn(" in one.read_text(encoding="utf-8")]
    assert direct == ["notices.py"]

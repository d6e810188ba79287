"""Sweeps in one process: the table, the order of points, failures and warnings."""

import doctest
import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import tcfock as tc
from tcfock.sweeps import SweepWarning, running, sweep
from tcfock.sweeps._grid import Queues, points_of

TRIO = [tc.Fermions(2), tc.Fermions(1)]


def pair(g, modes=9):
    return tc.Bare(tc.Gas([tc.Bosons(2)], g=g), tc.PlaneWave(modes))


def pair_energy(g, modes=9):
    """The lowest eigenvalue of k² + g on the relative momenta."""
    k = 2 * np.pi * np.arange(-(modes // 2), modes // 2 + 1)
    return np.linalg.eigvalsh(np.diag(k**2) + g)[0]


def test_grid_goes_into_pandas_as_it_is():
    table = sweep(pair, {"g": np.array([1.0, 5.0, -2.0]), "modes": range(5, 9, 2)})
    frame = pd.DataFrame(table)
    assert list(frame.columns[:4]) == ["g", "modes", "state", "energy"]
    assert frame.g.tolist() == [1, 1, 5, 5, -2, -2]
    assert frame.modes.tolist() == [5, 7] * 3
    expected = [pair_energy(*point) for point in zip(frame.g, frame.modes, strict=True)]
    np.testing.assert_allclose(frame.energy, expected, rtol=1e-10)
    assert frame.dimension.tolist() == [3, 4] * 3
    assert frame.error.isna().all() and set(frame.failure) == set(frame.warnings) == {""}
    assert table[-1]["g"] == -2 and [row["g"] for row in table[1:3]] == [1, 5]
    with pytest.raises(TypeError, match="pandas"):
        table["energy"]


def test_single_points_several_states_and_a_sector_that_varies():
    points = ({"n": n} for n in (0, 1))
    table = sweep(lambda n: pair(0.0), points, states=2, sector=lambda n: tc.Momentum(n))
    np.testing.assert_allclose(table.energies / (2 * np.pi**2), [[0, 2], [1, 5]], atol=1e-12)
    assert [(row["state"], row["symmetry"]) for row in table[1:3]] == [
        (1, "Momentum(0)"),
        (0, "Momentum(1)"),
    ]


def test_rtol_gives_continuum_energies():
    def make(g):
        return tc.Transcorrelated(tc.Gas(TRIO, g=g), tc.PlaneWave(9))

    for row in sweep(make, {"g": [-3, 4]}, rtol=1e-6, sector=tc.Momentum(1)):
        exact = tc.bethe_energy(tc.Gas(TRIO, g=row["g"]))
        assert abs(row["energy"] - exact) <= row["error"] <= 1e-6 * abs(exact)


def test_a_point_that_does_not_converge_says_so():
    with pytest.warns(SweepWarning, match="1 of 1 points gave warnings"):
        (row,) = sweep(pair, {"g": [4]}, rtol=1e-15, max_seconds=0.05, sector=tc.Momentum(0))
    assert row["warnings"].startswith("ConvergenceWarning") and math.isfinite(row["energy"])


def test_neighbours_save_products():
    def make(g):
        return tc.Bare(tc.Gas([tc.Bosons(5)], g=g), tc.PlaneWave(19))

    values, sector = np.linspace(20, 21, 6), tc.Momentum(0)
    cold = [tc.solve(make(g), sector=sector) for g in values]
    table = sweep(make, {"g": values}, sector=sector)
    np.testing.assert_allclose(table.energies[:, 0], [one.energy for one in cold], rtol=1e-11)
    assert sum(row["products"] for row in table) < sum(one.products for one in cold)


def test_a_neighbour_does_not_hide_a_level_crossing():
    """For g > 0 the lowest state is antisymmetric, an exact eigenvector at every g."""

    def make(g):
        return tc.Bare(tc.Gas(TRIO, g=g), tc.PlaneWave(25))

    values, sector = [2.0, 0.5, -0.01, -2.0], tc.Momentum(0)
    table = sweep(make, {"g": values}, sector=sector, solver=tc.Davidson())
    dense = [np.linalg.eigvalsh(make(g).operator(sector).to_sparse().toarray())[0] for g in values]
    np.testing.assert_allclose(table.energies[:, 0], dense, rtol=1e-10)


def test_a_grid_is_walked_one_step_at_a_time():
    points, order = points_of({"a": range(3), "b": range(4), "c": range(2)}, ())
    path = np.array([list(points[k].values()) for k in order])
    assert sorted(order) == list(range(24))
    assert (abs(np.diff(path, axis=0)).sum(axis=1) == 1).all()


def test_an_idle_lane_takes_over_half_of_the_rest():
    lanes = Queues(list(range(8)), 2)
    assert [lanes.take(0) for _ in range(6)] == [0, 1, 2, 3, 6, 7]
    assert [lanes.take(1) for _ in range(3)] == [4, 5, None]


def test_failures_cost_no_other_point_and_warn_once():
    def make(g):
        if g == 3:
            return "no Hamiltonian"
        if g == 4:
            return tc.Bare(tc.Gas([tc.Bosons(2)], 1, tc.HarmonicTrap()), tc.HarmonicOscillator(5))
        return pair(1 / g)

    with pytest.warns(SweepWarning, match="3 of 5 points failed.*ZeroDivisionError") as seen:
        table = sweep(make, {"g": [1, 0, 3, 4, 2]}, sector=tc.Momentum(0))
    assert len(seen) == 1 and seen[0].filename == __file__
    kinds = [row["failure"].partition(":")[0] for row in table]
    assert kinds == ["", "ZeroDivisionError", "InputError", "UnsupportedError", ""]
    expected = [pair_energy(1), np.nan, np.nan, np.nan, pair_energy(0.5)]
    np.testing.assert_allclose(table.energies[:, 0], expected, rtol=1e-10)
    assert "3 FAILED" in repr(table) and "<td>ZeroDivisionError</td>" in table._repr_html_()


def test_warnings_go_to_their_rows_and_the_filters_are_restored():
    def make(g):
        if g == 1:
            warnings.warn("from make", tc.TcfockWarning, stacklevel=1)
        return tc.Transcorrelated(tc.Gas([tc.Bosons(4)], g=g), tc.PlaneWave(15), tc.SharpCutoff())

    with pytest.warns(SweepWarning, match="2 of 3 points gave warnings") as seen:
        before = list(warnings.filters), warnings.showwarning
        table = sweep(make, {"g": [1, 100, 2]}, sector=tc.Momentum(0))
        assert (warnings.filters, warnings.showwarning) == before
    assert len(seen) == 1
    assert table[0]["warnings"] == "TcfockWarning: from make" and table[2]["warnings"] == ""
    assert "CollapseWarning" in table[1]["warnings"]


def test_a_long_table_prints_short_and_pickles():
    table = sweep(pair, {"g": range(30), "modes": [3]}, sector=tc.Momentum(0))
    assert len(repr(table).splitlines()) < 25
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, "name its parameters"),
        (3, {}, "name its parameters"),
        ({"g": 1.0}, {}, "must be a list"),
        ({"g": []}, {}, "no points"),
        ({}, {}, "no points"),
        ([{"g": 1}, {"modes": 3}], {}, "Every point"),
        ({"energy": [1]}, {}, "column"),
        ({"coupling": [1]}, {}, "by name"),
        ({"g": [1]}, {"sector": 0}, "sector"),
        ({"g": [1]}, {"sector": tc.Momentum}, "by name"),
        ({"g": [1]}, {"solver": tc.Davidson}, "brackets"),
        ({"g": [1]}, {"states": 0}, "at least 1"),
        ({"g": [1]}, {"rtol": -1}, "positive"),
        ({"g": [1]}, {"max_seconds": 1}, "needs rtol"),
        ({"g": [1]}, {"executor": 4}, "get_executor"),
        ({"g": [1]}, {"workers": 4}, "needs an executor"),
    ],
)
def test_bad_arguments_are_refused_at_once(values, options, message):
    with pytest.raises(tc.InputError, match=message):
        sweep(pair, values, **options)


def test_the_example_in_the_docstring():
    outcome = doctest.testmod(running)
    assert outcome.attempted and not outcome.failed


def test_no_optional_library_is_imported():
    code = (
        "import sys, tcfock.sweeps, tcfock.plot, tcfock.units;"
        "print({'pandas', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_rows_are_dictionaries_whose_columns_have_their_declared_types():
    with pytest.warns(SweepWarning):
        table = sweep(lambda a: pair(1 / a), {"a": [0, 1]})
    kinds = {
        float: ("energy", "error", "residual", "seconds"),
        int: ("state", "dimension", "products"),
        str: ("symmetry", "warnings", "failure"),
    }
    for row in table:
        assert isinstance(row, tc.SweepRow) and isinstance(row, dict)
        assert row.keys() == {"a"}.union(*kinds.values())
        assert all(isinstance(row[name], kind) for kind in kinds for name in kinds[kind])

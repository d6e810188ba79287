"""Observables along a sweep."""

import functools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import tcfock as tc
from tcfock import plot
from tcfock.runtime import notices

SLOPE = {"slope": tc.energy_slope}


def gas(g):
    return tc.Gas(tc.Bosons(2), g)


def bare(g):
    return tc.Bare(gas(g), tc.PlaneWave(9))


def bare_slopes(g):
    """dE/dg of the two lowest states at rest, from k² + g on the relative momenta."""
    vectors = np.linalg.eigh(np.diag((2 * np.pi * np.arange(-4, 5)) ** 2) + g)[1]
    slopes = vectors.sum(axis=0) ** 2
    return slopes[slopes > 1e-9][:2]


def test_in_the_continuum_they_have_error_bars_that_hold():
    table = tc.sweep(gas, {"g": [1.0, 5.0]}, observe=SLOPE, rtol=1e-6)
    for row in table:
        ends = [tc.bethe_energy(gas(row["g"] + step)) for step in (1e-4, -1e-4)]
        assert abs(row["slope"] - (ends[0] - ends[1]) / 2e-4) < row["slope_error"] < 1e-4
    assert table.column("error")[:, 0].tolist() == [row["error"] for row in table]
    assert "slope_error" in repr(table) and f"{table[0]['slope']:.8g}" in repr(table)


@pytest.mark.parametrize("near", [None, 10.0])
def test_in_one_basis_each_state_has_its_own(near):
    table = tc.sweep(bare, {"g": [1, 2]}, states=2, sector=tc.Momentum(0), near=near, observe=SLOPE)
    np.testing.assert_allclose(table.column("slope"), [bare_slopes(1), bare_slopes(2)], rtol=1e-6)
    assert pd.DataFrame(table).slope_error.isna().all()
    assert (
        plot.spectrum(table, ax=Figure().add_subplot()).get_legend() is None
    )  # the columns are no parameters


def test_arrays_stack_also_beside_a_point_that_failed():
    observe = {"n": lambda state: tc.density(state, [0.0, 0.1, 0.2])}
    with pytest.warns(tc.SweepWarning, match="1 of 2 points failed"):
        table = tc.sweep(lambda a: bare(1 / a), {"a": [0, 1]}, observe=observe)
    np.testing.assert_allclose(table.column("n"), [[[np.nan] * 3], [[2.0] * 3]])
    assert "array(3,)" in repr(table)


@pytest.mark.parametrize(
    "make, options", [(bare, {}), (bare, {"near": 0.0}), (gas, {}), (gas, {"near": 0.0})]
)
def test_a_function_that_fails_leaves_the_energy(make, options):
    observe = {"inverse": lambda state: 1 / (state.hamiltonian.gas.g - 2)}
    with pytest.warns(tc.SweepWarning, match="1 of 3 points failed.*ZeroDivisionError"):
        table = tc.sweep(make, {"g": [1, 2, 3]}, observe=observe, **options)
    energy = tc.bethe_energy if make is gas else lambda H: tc.solve(H).energy
    assert table.energies[:, 0] == pytest.approx([energy(make(g)) for g in (1, 2, 3)], rel=1e-6)
    np.testing.assert_allclose(table.column("inverse")[:, 0], [-1, np.nan, 1])
    assert ["observe['inverse']" in row["failure"] for row in table] == [False, True, False]


def test_a_warning_of_a_function_reaches_its_row():
    def doubtful(state):
        notices.warn(tc.ObservableWarning("unsure"))
        return 1.0

    with pytest.warns(tc.SweepWarning, match="unsure"):
        assert "unsure" in tc.sweep(bare, {"g": [1]}, observe={"one": doubtful})[0]["warnings"]


def test_a_file_returns_them_to_the_last_bit_and_only_for_the_same_functions(tmp_path):
    def flowing(g):
        return tc.Bare(tc.Gas(tc.Bosons(2), g, flux=0.7), tc.PlaneWave(9))

    def run(**bound):
        observe = {**SLOPE, "rho": functools.partial(tc.density_matrix, **bound)}
        return tc.sweep(flowing, {"g": [1]}, observe=observe, path=tmp_path / "file")[0]

    first, again = (run(x=np.array([0.0, 0.2]), y=0.0) for _ in range(2))
    assert again["seconds"] == first["seconds"] and np.iscomplexobj(again["rho"])
    for name in "slope", "slope_error", "rho", "rho_error":
        np.testing.assert_array_equal(again[name], first[name], strict=True)
    other = run(x=np.array([0.0, -0.2]), y=0.0)
    np.testing.assert_allclose(other["rho"], first["rho"].conj(), atol=1e-9)


def test_a_file_without_them_does_not_stand_in(tmp_path):
    tc.sweep(bare, {"g": [1]}, path=tmp_path / "file")
    table = tc.sweep(bare, {"g": [1]}, path=tmp_path / "file", observe=SLOPE)
    assert table[0]["slope"] == pytest.approx(bare_slopes(1)[0])


@pytest.mark.parametrize(
    "f",
    [
        lambda s: s.energy,
        functools.wraps(tc.contact)(lambda s: 0),
        functools.partial(tc.expectation, f=np.square),
    ],
)
def test_a_file_refuses_a_function_that_it_cannot_recognise(f, tmp_path):
    with pytest.raises(tc.InputError, match=r"observe\['own'\].*leave out `path`"):
        tc.sweep(bare, {"g": [1]}, path=tmp_path / "file", observe={"own": f})
    assert not (tmp_path / "file").exists()


@pytest.mark.parametrize("observe", [{"energy": tc.contact}, {"g": tc.contact}, [tc.contact]])
def test_names_must_be_free(observe):
    with pytest.raises(tc.InputError, match=r"column|must map names"):
        tc.sweep(bare, {"g": [1]}, observe=observe)


@pytest.mark.slow
def test_they_travel_to_other_processes():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        table = tc.sweep(bare, {"g": [2]}, observe=SLOPE, executor=pool)
    assert table[0]["slope"] == pytest.approx(bare_slopes(2)[0])


def test_a_plot_says_that_it_cannot_show_an_infinite_parameter():
    table = tc.sweep(lambda g: tc.TMatrix(gas(g), tc.PlaneWave(9)), {"g": [1, np.inf]})
    with pytest.warns(tc.TcfockWarning, match="g = inf.*sweep 1/g"):
        plot.spectrum(table, ax=Figure().add_subplot())

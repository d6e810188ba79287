"""The file of a sweep: resuming, staleness and refusal."""

import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.sweeps import SweepWarning, _workers, sweep
from tests.helpers.platforms import needs_posix
from tests.helpers.reference import DATA
from tests.helpers.sweeps import one_atom, pair

SAMPLE = DATA / "sweep_v1.jsonl"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.jsonl"


@pytest.fixture
def solved(monkeypatch):
    """The Hamiltonians that are solved, as opposed to read from the file."""
    seen, real = [], _workers.solve_point
    monkeypatch.setattr(_workers, "solve_point", lambda t: seen.append(t.hamiltonian) or real(t))
    return seen


def test_only_new_points_are_solved(path, solved):
    first = sweep(pair, {"g": [1.0, 2.0]}, states=2, path=path)
    second = sweep(pair, {"g": [2.0, 3.0, 1.0]}, states=2, path=str(path))
    assert [H.gas.g for H in solved] == [1, 2, 3]
    assert repr(second[4:] + second[:2]) == repr(first[:])


KILLED = """
import os, signal, sys, tcfock as tc
from tcfock.sweeps import sweep
def make(g):
    if g == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return tc.Bare(tc.Gas([tc.Bosons(2)], g=g), tc.PlaneWave(7))
sweep(make, {"g": [1, 2, 3, 4]}, path=sys.argv[1])
"""


@needs_posix
def test_a_killed_sweep_goes_on(path, solved):
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    table = sweep(pair, {"g": [1, 2, 3, 4]}, path=path)
    assert [H.gas.g for H in solved] == [3, 4]
    np.testing.assert_allclose(table.energies, sweep(pair, {"g": [1, 2, 3, 4]}).energies, 1e-12)


@pytest.mark.parametrize("lost", [2, 100])
def test_a_line_cut_short_is_solved_again(path, solved, lost):
    sweep(pair, {"g": [1, 2]}, path=path)
    path.write_bytes(path.read_bytes()[:-lost])
    for _ in range(2):
        sweep(pair, {"g": [1, 2]}, path=path)
    assert [H.gas.g for H in solved] == [1, 2, 2]
    _, first, _, again = path.read_text().splitlines()
    assert [json.loads(line)["parameters"] for line in (first, again)] == [{"g": 1}, {"g": 2}]


def test_failures_are_tried_again_and_warnings_are_kept(path, solved):
    def make(g):
        return tc.Transcorrelated(tc.Gas([tc.Bosons(4)], g=g), tc.PlaneWave(7), tc.SharpCutoff())

    with pytest.MonkeyPatch.context() as patch, pytest.warns(SweepWarning, match="TooLargeError"):
        patch.setenv("TCFOCK_MAX_MEMORY", "10")
        sweep(make, {"g": [100]}, sector=tc.Momentum(0), path=path)
    for _ in range(2):
        with pytest.warns(SweepWarning, match="^1 of 1 points gave warnings.*CollapseWarning"):
            sweep(make, {"g": [100]}, sector=tc.Momentum(0), path=path)
    assert len(solved) == 2


def test_a_changed_problem_is_solved_anew(path, solved):
    changes = [
        (pair, {}),
        (lambda g: pair(2 * g), {}),
        (lambda g: pair(g, 9), {}),
        (lambda g: tc.Renormalized(pair(g).gas, tc.PlaneWave(7)), {}),
        (pair, {"sector": tc.Momentum(1)}),
        (pair, {"states": 2}),
        (pair, {"solver": tc.Dense()}),
        (pair, {"rtol": 1e-2}),
    ]
    for make, options in changes * 2:
        sweep(make, {"g": [1]}, path=path, **options)
    assert len(solved) == len(changes)


def test_a_function_is_known_by_its_values(path, solved):
    for shift in (0.0, 1e-8, 0.0):

        def make(omega, shift=shift):
            return one_atom(lambda x: 0.5 * omega**2 * x**2 + shift)

        table = sweep(make, {"omega": [1.0, 1.2]}, path=path)
        np.testing.assert_allclose(table.energies[:, 0], np.add([0.5, 0.6], shift), 1e-11)
    assert len(solved) == 4


@attrs.frozen
class Decaying(tc.CorrelationFactor):
    shape: Callable

    def slope(self, r, pair):
        return pair.cusp * self.shape(r)


def test_a_factor_is_known_by_its_values(path, solved):
    for rate in (1, 2, 1):
        factor = Decaying(lambda r, rate=rate: np.exp(-rate * r))
        H = tc.Transcorrelated(pair(1).gas, tc.PlaneWave(7), factor)
        sweep(lambda n, H=H: H, {"n": [0]}, sector=tc.Momentum(0), path=path)
    assert len(solved) == 2


@attrs.frozen
class Scaled(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis
    scale: Callable

    def interactions(self):
        return pair(self.scale()).interactions()


def test_a_hamiltonian_that_holds_a_function_is_never_recalled(path, solved):
    H = Scaled(pair(1).gas, tc.PlaneWave(7), lambda: 1)
    for _ in range(2):
        sweep(lambda n: H, {"n": [0]}, path=path)
    assert len(solved) == 2


def sample_problem(omega):
    potential = tc.FunctionPotential(lambda x: 0.5 * omega**2 * x**2)
    gas = tc.Gas([tc.Fermions(2)], 0, potential)
    return tc.Bare(gas, tc.HarmonicOscillator(30))


def test_a_version_1_file_still_resumes(path, solved):
    shutil.copy(SAMPLE, path)
    table = sweep(sample_problem, {"omega": [1.0, 1.25]}, states=2, path=path)
    assert solved == [] and path.read_bytes() == SAMPLE.read_bytes()
    np.testing.assert_allclose(table.energies, [[2, 3], [2.5, 3.75]], 1e-10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"g,energy\n1,2\n", "not the file of a sweep"),
        (b"\x89HDF\r\n\x1a\n\xff\x00", "not the file of a sweep"),
        (b"notes without a line end", "not the file of a sweep"),
        (b'{"format": "other", "version": 1}\n', "not the file of a sweep"),
        (b"[1]\n", "not the file of a sweep"),
        (b'{"format": "tcfock-sweep", "version": 2}\n{"cut', "upgrade tcfock"),
        (b'{"format": "tcfock-sweep", "version": 1}\n{}\n{"cut', "Line 2 .* is damaged"),
    ],
)
def test_other_files_are_refused_and_left_alone(path, solved, content, message):
    path.write_bytes(content)
    with pytest.raises(tc.FileFormatError, match=message):
        sweep(pair, {"g": [1]}, path=path)
    assert path.read_bytes() == content and solved == []


def test_a_missing_folder_is_refused_before_any_work(path, solved):
    with pytest.raises(tc.InputError, match="does not exist"):
        sweep(pair, {"g": [1]}, path=path / "inside")
    assert solved == []


def test_a_full_disk_does_not_cost_the_table(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    sweep(pair, {"g": [1]}, path=path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(SweepWarning, match="No space left"):
        table = sweep(pair, {"g": [1, 2, 3]}, path=path)
    assert np.isfinite(table.energies).all()

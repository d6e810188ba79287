"""The library works inside a program that has its own streams, error state and threads."""

import io
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import tcfock as tc
from tcfock.runtime import parallel, pool, progress
from tcfock.runtime.floats import lenient_floats


def make(g):
    well = tc.FunctionPotential(lambda x: x**2 / 2 + np.exp(-300 * x**2))
    return tc.Transcorrelated(tc.Gas([tc.Bosons(2)], g, well), tc.HarmonicOscillator(8))


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


def broken():
    def write(text):
        raise BrokenPipeError

    return SimpleNamespace(write=write, flush=lambda: None, isatty=lambda: True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("show", [None, True])
@pytest.mark.parametrize(
    "stream", [lambda: None, lambda: SimpleNamespace(write=len), object, closed, broken]
)
def test_any_stderr_will_do(stream, show, monkeypatch):
    expected = tc.solve(make(1)).energy
    with monkeypatch.context() as patch:
        patch.setattr(progress, "DELAY", 0)
        patch.setattr(sys, "stderr", stream())
        energy = tc.solve(make(1), progress=show).energy
        table = tc.sweep(make, {"g": [1]}, progress=show)
    assert energy == table[0]["energy"] == expected


def test_a_host_that_raises_on_floating_point_errors(tmp_path):
    def everything(folder):
        folder.mkdir()
        result = tc.solve(make(1))
        tc.save(folder / "result.h5", result)
        with ThreadPoolExecutor(2, initializer=np.seterr, initargs=[np.geterr()["under"]]) as two:
            table = tc.sweep(make, {"g": [1, 2]}, executor=two, path=folder / "sweep.jsonl")
        operator = make(1).operator()
        return [
            tc.load(folder / "result.h5").energy,
            tc.converge(make(1), rtol=1e-2).energy,
            *table.energies[:, 0],
            *operator @ np.full(operator.dimension, 1e-308),
            len((folder / "sweep.jsonl").read_text().splitlines()),
        ]

    expected = everything(tmp_path / "default")
    with np.errstate(all="raise"):
        assert everything(tmp_path / "strict") == expected
        assert set(np.geterr().values()) == {"raise"}


def test_errors_that_the_host_ignores_stay_ignored_on_every_thread():
    with np.errstate(all="raise", over="ignore"), lenient_floats():
        seen = parallel.in_parallel(lambda index: np.geterr(), 2)
    assert seen == [{"divide": "warn", "over": "ignore", "under": "ignore", "invalid": "warn"}] * 2


@pytest.mark.slow
@pytest.mark.parametrize("first", ["", "import tcfock"])
def test_a_thread_that_outlives_the_main_one(first, tmp_path):
    script = f"""
import threading
{first}
def late():
    threading.main_thread().join()
    import tcfock as tc
    H = tc.Transcorrelated(tc.Gas([tc.Fermions(3), tc.Fermions(3)], 10), tc.PlaneWave(21))
    with tc.threads(2):
        tc.save("late.h5", tc.solve(H, sector=tc.Momentum(0), progress=True))
        table = tc.sweep(lambda n: H, dict(n=[0]), sector=tc.Momentum(0))
    print(tc.load("late.h5").energy, table[0]["energy"])
threading.Thread(target=late).start()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=250
    )
    energies = [float(word) for word in done.stdout.split()]
    assert energies == pytest.approx([148.87] * 2, abs=0.03), done.stderr


def test_work_is_done_in_turn_when_no_thread_can_be_had(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(pool, "_idle", lambda pid: [])
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert parallel.in_parallel(lambda index: index**2, 4) == [0, 1, 4, 9]


def test_threads_run_together_are_used_again_and_pass_on_errors():
    together = threading.Barrier(3)
    assert sorted(parallel.in_parallel(lambda index: together.wait(60), 3)) == [0, 1, 2]
    before = set(threading.enumerate())
    for _ in range(50):
        with pytest.raises(ZeroDivisionError):
            parallel.in_parallel(lambda index: 1 / (index - 2), 3)
    assert set(threading.enumerate()) <= before

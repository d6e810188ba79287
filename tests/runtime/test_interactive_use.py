"""What a user at a terminal sees, and what the library leaves alone."""

import logging
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import tcfock as tc
from tcfock.runtime import parallel, progress
from tests.helpers.platforms import needs_posix
from tests.helpers.reference import bosons, fermions

H = tc.Transcorrelated(fermions(2, 2, g=5), tc.PlaneWave(13))


def python(script, **options):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, **options
    ).stdout


def test_results_print_as_short_tables():
    result = tc.solve(H, states=3)
    lines = repr(result).splitlines()
    assert len(lines) == 6 and max(map(len, lines)) < 90
    assert f"{result.energies[2]:.12g}" in lines[-1] and "Momentum" in lines[-1]
    assert result._repr_html_().count("<tr>") == 4
    assert len(repr(tc.solve(tc.Bare(bosons(2, 1), tc.PlaneWave(11)), states=60)).splitlines()) < 25
    limit = tc.converge(H, 1e-4)
    assert "converged" in repr(limit) and limit._repr_html_().count("<tr>") == len(limit.table) + 1


@needs_posix
def test_bars_show_at_a_terminal_and_only_there(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    tc.solve(H)
    assert capsys.readouterr() == ("", "")
    reader, writer = os.openpty()
    with open(writer, "w") as terminal, open(reader, "rb", buffering=0) as screen:
        import termios

        termios.tcsetwinsize(writer, (24, 100))
        monkeypatch.setattr(sys, "stderr", terminal)
        tc.solve(H, progress=False)
        tc.converge(H, 1e-2)
        text = screen.read(4096).decode()
    assert "converge" in text and "products" in text and "solve" not in text


def test_the_rest_goes_to_logging(caplog):
    caplog.set_level(logging.INFO, "tcfock")
    tc.solve(H)
    assert "Momentum(0)" in caplog.text and "passed over" in caplog.text


@needs_posix
def test_ctrl_c_stops_a_solve_and_leaves_the_library_usable():
    script = """
import logging, signal, sys, tcfock as tc
signal.signal(signal.SIGINT, signal.default_int_handler)
logging.basicConfig(level=logging.DEBUG, handlers=[logging.NullHandler()])
logging.getLogger("tcfock").addHandler(logging.StreamHandler(sys.stdout))
gas = tc.Gas([tc.Fermions(3), tc.Fermions(3)], 10)
large, small = (tc.Transcorrelated(gas, tc.PlaneWave(modes)) for modes in (25, 15))
try:
    tc.solve(large, tc.PowerMethod(tol=1e-14), sector=tc.Momentum(1))
except KeyboardInterrupt:
    print("stopped", tc.solve(small, sector=tc.Momentum(0)).energy)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        last = process.communicate(timeout=120)[0].splitlines()[-1].split()
    assert last[0] == "stopped" and float(last[1]) == pytest.approx(148.9, abs=0.2)


def test_importing_changes_no_global_state():
    script = """
import logging, os, signal, sys, threading, warnings
import numpy as np, numba, scipy.sparse.linalg
from threadpoolctl import threadpool_info

def state():
    return repr([dict(os.environ), np.geterr(), np.get_printoptions(), np.random.get_state()[1][:4],
        warnings.filters, logging.root.handlers, logging.root.level, sys.excepthook,
        threading.active_count(), signal.getsignal(signal.SIGINT), threadpool_info(),
        numba.config.THREADING_LAYER, sys.path])

before = state()
import tcfock
assert state() == before
print(sorted({"h5py", "matplotlib", "mpi4py", "pandas", "primme", "tqdm"} & set(sys.modules)))
"""
    assert python(script).strip() == "[]"


def test_a_solve_restores_blas_and_draws_no_global_random_number():
    before, seed = threadpool_info(), np.random.get_state()[1].copy()  # noqa: NPY002
    workers = [threading.Thread(target=tc.solve, args=[H]) for _ in range(3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert threadpool_info() == before
    assert np.array_equal(np.random.get_state()[1], seed)  # noqa: NPY002


def test_threads_follow_the_environment_and_the_affinity(monkeypatch):
    for name in parallel._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(parallel, "_quota", lambda: None)
    monkeypatch.setattr(parallel, "cores", lambda: frozenset(range(8)))
    assert (parallel.thread_count(), parallel.thread_count(sharers=4)) == (8, 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert H.operator(tc.Momentum(0)).ranks.threads == 3
    monkeypatch.setenv("TCFOCK_NUM_THREADS", "64")
    assert parallel.thread_count() == 8
    with tc.threads(5):
        assert parallel.thread_count() == 5


def threaded_energy():
    with tc.threads(2):
        return tc.solve(
            tc.Bare(fermions(3, 3, g=5), tc.PlaneWave(21)), sector=tc.Momentum(1)
        ).energy


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@needs_posix
def test_a_forked_child_has_its_own_threads():
    expected = threaded_energy()
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(threaded_energy).result(timeout=120) == expected


@needs_posix
def test_an_install_with_nowhere_to_cache_works(tmp_path):
    """Files stand where the cache folders would go, which stops even the superuser."""
    package = shutil.copytree(
        Path(tc.__file__).parent, tmp_path / "tcfock", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "fock" / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    script = """
import tcfock as tc
print(tc.__file__, tc.solve(tc.Bare(tc.Gas(tc.Fermions(3), 1), tc.PlaneWave(5))).energy)
"""
    place, energy = python(
        script, cwd=tmp_path, env={**environment, "HOME": str(tmp_path / "home")}
    ).split()
    assert Path(place).parent == package and float(energy) == pytest.approx(4 * np.pi**2)
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_result_says_where_the_gas_is_and_if_g_does_nothing():
    def title(gas, basis):
        return repr(tc.solve(tc.Bare(gas, basis))).splitlines()[0]

    trapped = tc.Gas([tc.Bosons(2), tc.Fermions(1, 2.5)], 1, tc.HarmonicTrap())
    system = "Bare: 2 bosons + 1 fermion of mass 2.5 in HarmonicTrap(omega=1.0)"
    assert title(trapped, tc.HarmonicOscillator(4)) == f"{system}, g = 1.0"
    assert title(trapped, tc.PlaneWave(5, 3)) == f"{system} on a ring of length 3, g = 1.0"
    assert title(tc.Gas(tc.Fermions(2, 1), 5), tc.PlaneWave(5)).endswith("(no pair feels it)")

"""BLAS has one thread inside the library and its own number outside. Dask does not take ours."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import tcfock as tc
from tcfock.runtime import blas, parallel
from tests.helpers.platforms import needs_linux


def counts():
    return {one["num_threads"] for one in ThreadpoolController().select(user_api="blas").info()}


def overlapping(read):
    """Return what `read` gives on two threads, of which the first to come is the first to leave."""
    blocks = [parallel.serial_blas(), parallel.serial_blas()]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(blocks[0].__enter__).result()
        second.submit(blocks[1].__enter__).result()
        seen = [first.submit(read).result()]
        first.submit(blocks[0].__exit__, None, None, None).result()
        seen.append(second.submit(read).result())
        second.submit(blocks[1].__exit__, None, None, None).result()
        return [*seen, first.submit(read).result(), second.submit(read).result(), read()]


def test_the_last_thread_to_leave_restores_blas():
    with threadpool_limits(3, "blas"):
        assert overlapping(counts) == [{1}, {1}, {3}, {3}, {3}]


def test_blas_is_restored_after_a_threaded_sweep():
    def make(modes):
        return tc.Bare(tc.Gas([tc.Fermions(2), tc.Fermions(2)], 1), tc.PlaneWave(modes))

    before = counts()
    with ThreadPoolExecutor(3) as pool:
        tc.sweep(make, {"modes": [5, 13, 15]}, executor=pool, sector=tc.Momentum(0))
        assert counts() == before


class PerThread(threading.local):
    count = 4


@pytest.mark.parametrize("per_thread", [True, False])
def test_the_scope_of_an_unknown_blas_is_found_out(monkeypatch, per_thread):
    state = PerThread() if per_thread else type("Shared", (), {"count": 4})()
    swap = blas._swapper(lambda: state.count, lambda count: setattr(state, "count", count))
    library = blas._Library(f"unknown-{per_thread}", swap, None)
    monkeypatch.setattr(blas, "_libraries", lambda modules: [library])
    assert overlapping(lambda: state.count) == [1, 1, 4, 4, 4]
    with parallel.serial_blas():
        assert parallel.in_parallel(lambda index: state.count, 3) == [1, 1, 1]
    assert state.count == 4


STAND_INS = {
    "libmkl_rt.so": """
static __thread int local;
int MKL_Set_Num_Threads_Local(int n) { int old = local; local = n; return old; }
void MKL_Set_Num_Threads(int n) {}
int MKL_Get_Max_Threads(void) { return local ? local : 4; }
void MKL_Get_Version_String(char *text, int size) {}
int MKL_Set_Threading_Layer(int layer) { return 0; }
int count(void) { return MKL_Get_Max_Threads(); }
""",
    "libopenblas_openmp.so": """
static __thread int local = 4;
int openblas_get_parallel(void) { return 2; }
int openblas_get_num_threads(void) { return 4; }
int omp_get_max_threads(void) { return local; }
void omp_set_num_threads(int n) { local = n; }
int count(void) { return local; }
""",
}


@needs_linux
@pytest.mark.slow
@pytest.mark.parametrize("name", STAND_INS)
def test_a_blas_with_a_number_for_each_thread_is_held_in_all(name, tmp_path):
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / name]
    subprocess.run(command, input=STAND_INS[name], text=True, check=True)
    script = f"""
import ctypes
from tcfock.runtime import parallel
with parallel.serial_blas():
    count = ctypes.CDLL({str(tmp_path / name)!r}).count
    import wave  # libraries are looked for again after any import
    print(parallel.in_parallel(lambda index: count(), 3))
print(count())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[1, 1, 1]\n4\n"


DASK = """
import json, sys
from distributed import Client, LocalCluster

def counted():
    from tcfock.runtime import parallel
    parallel.cores, parallel._quota = lambda: frozenset(range(8)), lambda: None
    return parallel.thread_count()

def spy(x):
    from tcfock.runtime import memory, parallel
    raise ValueError(json.dumps([parallel.thread_count(), memory.limit()]))

if __name__ == "__main__":
    if sys.argv[1] == "early":
        import tcfock
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    size = {"n_workers": 1, "threads_per_worker": 2, "memory_limit": 1e9}
    with LocalCluster(**size, **local, **http) as cluster, Client(cluster) as client:
        import tcfock as tc
        inside = counted()
        client.run(counted)
        H = tc.Bare(tc.Gas(tc.Bosons(1), 0, tc.FunctionPotential(spy)), tc.HarmonicOscillator(4))
        table = tc.sweep(lambda n: H, {"n": range(2)}, executor=client.get_executor())
    print(json.dumps([inside, counted(), table[0]["failure"]]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("imported", "variables", "here", "there"),
    [
        ("early", {}, 8, 4),
        ("late", {}, 8, 4),
        ("early", {"OMP_NUM_THREADS": "1"}, 1, 1),
        ("late", {"OMP_NUM_THREADS": "1"}, 1, 1),
        ("late", {"MKL_NUM_THREADS": "3"}, 3, 3),
    ],
)
def test_in_and_after_a_dask_client(imported, variables, here, there, tmp_path):
    (tmp_path / "job.py").write_text(DASK)
    clean = {name: value for name, value in os.environ.items() if name not in parallel._VARIABLES}
    command = [sys.executable, tmp_path / "job.py", imported]
    output = subprocess.check_output(command, env=clean | variables, timeout=200)
    inside, after, failure = json.loads(output)
    threads, limit = json.loads(failure[failure.index("[") : failure.index("]") + 1])
    assert (inside, after, threads) == (here, here, there)
    assert 1e8 < limit < 0.9e9 / 2

"""Every limit on memory is seen before it is met, and one that is met is explained."""

import math
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import attrs
import psutil
import pytest

import tcfock as tc
from tcfock.runtime import cgroup, dask, memory
from tcfock.sweeps._workers import worker_count
from tests.helpers.platforms import needs_linux
from tests.helpers.sweeps import Immediate, one_atom, watched_atom

MIB = 2**20
LARGE = tc.Bare(tc.Gas([tc.Fermions(4), tc.Fermions(3)], 1), tc.PlaneWave(35))
SLURM = ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE", "JOB_CPUS_PER_NODE", "CPUS_PER_TASK")


@pytest.fixture
def usage(monkeypatch, tmp_path):
    """A machine of 10 GB with no other limit, and a process that holds 100 MB of it."""
    usage = SimpleNamespace(rss=10**8, vms=0, data=0)
    for name in ("TCFOCK_MAX_MEMORY", *(f"SLURM_{name}" for name in SLURM)):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: usage)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**10))
    monkeypatch.setattr(cgroup, "MOUNT", tmp_path)
    monkeypatch.setattr(cgroup, "MEMBERSHIP", tmp_path / "membership")
    return usage


@pytest.mark.parametrize(
    ("variables", "cap"),
    [
        ({"MEM_PER_NODE": "500"}, 500 * MIB),
        ({"MEM_PER_NODE": "2G"}, 2048 * MIB),
        ({"MEM_PER_NODE": "0"}, 1e10),
        ({"MEM_PER_NODE": "all"}, 1e10),
        ({"MEM_PER_NODE": "999999"}, 1e10),
        ({"MEM_PER_CPU": "200", "CPUS_ON_NODE": "6", "CPUS_PER_TASK": "3"}, 1200 * MIB),
        ({"MEM_PER_CPU": "200", "JOB_CPUS_PER_NODE": "4(x2),3"}, 800 * MIB),
        ({"MEM_PER_CPU": "200", "CPUS_PER_TASK": "3"}, 600 * MIB),
    ],
)
def test_slurm(usage, monkeypatch, variables, cap):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.limit() == pytest.approx(0.9 * cap - 1e8)
    assert memory.limit(sharers=2) == pytest.approx(0.45 * cap - 1e8)


def test_a_refusal_names_the_limit(usage, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    with pytest.raises(tc.TooLargeError, match=r"limit is 371\.9 MB \(from SLURM_MEM_PER_NODE\)"):
        tc.solve(LARGE, sector=tc.Momentum(0))


def test_memory_high(usage, tmp_path):
    (tmp_path / "membership").write_text("0::/user/session\n")
    (tmp_path / "user" / "session").mkdir(parents=True)
    (tmp_path / "user" / "session" / "memory.max").write_text("4000000000\n")
    (tmp_path / "user" / "session" / "memory.high").write_text("max\n")
    (tmp_path / "user" / "memory.high").write_text("1000000000\n")
    assert memory.limit() == pytest.approx(8e8)


@needs_linux
@pytest.mark.parametrize(("kind", "field", "flag"), [("AS", "vms", "v"), ("DATA", "data", "d")])
@pytest.mark.slow
def test_ulimit(kind, field, flag):
    script = f"""
import psutil, resource, tcfock as tc
from tcfock.runtime import memory
gas = tc.Gas([tc.Fermions(4), tc.Fermions(3)], 1)
tc.solve(tc.Bare(gas, tc.PlaneWave(7)), sector=tc.Momentum(0))
cap = psutil.Process().memory_info().{field} + 400_000_000
resource.setrlimit(resource.RLIMIT_{kind}, (cap, cap))
print(memory.limit())
try:
    tc.solve(tc.Bare(gas, tc.PlaneWave(35)), sector=tc.Momentum(0))
except tc.TooLargeError as error:
    print(error)
"""
    limit, message = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert float(limit) == pytest.approx(3.6e8, rel=0.02)
    assert "would take" in message and f"from ulimit -{flag}" in message


@pytest.mark.parametrize(
    "count, modes, space, remedy, advised",
    [
        (8, 25, None, "fewer modes", True),
        (30, 61, None, "fewer modes", True),
        (8, 25, tc.Selected(1e-6), "higher threshold", False),
        (1, 10**5, None, "fewer modes", False),
    ],
)
def test_selection_is_advised_only_for_a_whole_sector(count, modes, space, remedy, advised):
    trap = tc.HarmonicTrap() if count == 1 else None
    basis = tc.HarmonicOscillator(modes) if trap else tc.PlaneWave(modes)
    with pytest.raises(tc.TooLargeError, match=remedy) as caught:
        tc.solve(tc.Bare(tc.Gas(tc.Bosons(count), 9, trap), basis), space=space, max_memory=2e6)
    assert ("Selected" in str(caught.value)) == advised


@pytest.mark.parametrize("options", [{"near": 100.0}, {"sector": tc.Momentum(0) & tc.Spin(0)}])
def test_selection_is_not_advised_where_it_is_refused(options):
    with pytest.raises(tc.TooLargeError, match="fewer modes") as caught:
        tc.solve(tc.Bare(tc.Gas([tc.Fermions(9)] * 2, 9), tc.PlaneWave(61)), **options)
    assert "Selected" not in str(caught.value)


@pytest.mark.parametrize("count, space", [(4, None), (8, tc.Selected())])
def test_converge_does_not_blame_the_modes_that_it_chose(count, space):
    gas = tc.Gas(tc.Bosons(count), 9)
    with pytest.warns(tc.ConvergenceWarning, match="memory ran out.*larger rtol") as caught:
        tc.converge(gas, 1e-12, space=space, max_memory=1e6)
    with pytest.raises(tc.TooLargeError, match="fewer particles") as refused:
        tc.converge(gas, space=space, max_memory=10)
    assert not re.search("fewer modes|Selected", f"{caught[0].message} {refused.value}")


def test_an_observable_of_selected_states_advises_nothing_larger_or_unphysical():
    H = tc.Bare(tc.Gas(tc.Bosons(30), 0.1), tc.PlaneWave(61))
    state = tc.solve(H, sector=tc.Momentum(0), space=tc.Selected(1e-2)).states[0]
    with pytest.raises(tc.TooLargeError, match="smaller basis") as caught:
        tc.structure_factor(state, 2 * math.pi, [1.0], width=1)
    assert not re.search("phi_|keeps all states|fewer modes", str(caught.value))


def test_an_allocation_that_fails_is_explained():
    @attrs.frozen
    class Greedy(tc.Eigensolver):
        tol: float = 1e-10

        def eigenpairs(self, problem):
            raise MemoryError("Unable to allocate 3 GiB")

    with pytest.raises(tc.TooLargeError, match=r"allocate 3 GiB.*fewer modes") as caught:
        tc.solve(one_atom(lambda x: x**2), Greedy())
    assert type(caught.value.__cause__) is MemoryError


def test_processes_share_the_machine(usage):
    seen = set()
    H = watched_atom(lambda: seen.add(memory.limit()))
    tc.sweep(lambda n: H, {"n": range(4)}, executor=Immediate(), workers=4)
    assert seen == {9e9 / 4 - 1e8} and memory.limit() == 9e9 - 1e8


def test_threads_share_what_the_process_had_left(usage):
    seen, together = set(), threading.Barrier(2)

    @attrs.frozen
    class Spy(tc.Eigensolver):
        tol: float = 1e-10

        def eigenpairs(self, problem):
            together.wait(60)
            usage.rss = 3 * 10**9
            seen.add(memory.limit())
            return tc.Dense().eigenpairs(problem)

    with ThreadPoolExecutor(2) as pool:
        options = {"solver": Spy(), "sector": tc.Parity(+1), "executor": pool}
        tc.sweep(lambda n: one_atom(lambda x: x**2), {"n": range(2)}, **options)
    assert seen == {(9e9 - 1e8) / 2}


def test_a_point_beyond_its_share_says_so(usage):
    options = {"sector": tc.Momentum(0), "executor": Immediate(), "workers": 20}
    with pytest.warns(tc.SweepWarning, match="TooLargeError.*20 points.*fewer workers"):
        tc.sweep(lambda n: LARGE, {"n": range(20)}, **options)


def test_only_the_points_on_one_host_of_a_cluster_share_it():
    executor = Immediate()
    threads = {f"tcp://node{host}:{port}": 1 for host in range(3) for port in (1, 2)}
    executor._client = SimpleNamespace(nthreads=lambda: threads)
    tc.sweep(lambda n: one_atom(lambda x: x**2), {"n": range(6)}, executor=executor)
    assert worker_count(executor) == 6 and [task.sharers for task in executor.tasks] == [2] * 6


@pytest.mark.parametrize("up", [0, 4])
def test_each_batch_job_of_a_cluster_keeps_its_own_cap(usage, monkeypatch, up):
    """Jobs of 1000 MiB with one worker each, of which `up` have started, all on one host."""
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    monkeypatch.setattr(dask, "worker", lambda: dask.Worker(1000 * MIB, 1))
    executor, seen = Immediate(), set()
    executor._client = SimpleNamespace(nthreads=lambda: {f"tcp://node:{n}": 1 for n in range(up)})
    H = watched_atom(lambda: seen.add(memory.limit()))
    tc.sweep(lambda n: H, {"n": range(12)}, executor=executor, workers=12)
    assert list(seen) == [pytest.approx(900 * MIB - 1e8)]


def test_workers_that_come_later_get_points():
    executor = Immediate()
    executor._client = SimpleNamespace(
        nthreads=lambda: {f"tcp://node:{n}": 1 for n in range(3 if executor.tasks else 1)}
    )
    table = tc.sweep(lambda n: one_atom(lambda x: x**2 + n), {"n": range(6)}, executor=executor)
    assert table.energies[:, 0] == pytest.approx([0.5**0.5 + n for n in range(6)])
    assert [task.sharers for task in executor.tasks] == [1] + [3] * 5
    assert sum(task.guess is None for task in executor.tasks) == 3

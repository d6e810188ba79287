"""Sweeps on thread pools, process pools and Dask, and the pickling that they rest on."""

import functools
import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import tcfock as tc
from tcfock.runtime import parallel
from tcfock.sweeps import SweepWarning, sweep
from tcfock.sweeps._workers import worker_count
from tests.helpers.platforms import needs_posix
from tests.helpers.sweeps import Immediate, one_atom, watched_atom


def well(x, omega):
    return 0.5 * omega**2 * x**2


def fatal(x):
    assert multiprocessing.parent_process() is not None
    os._exit(1)


def trapped(omega):
    """Its energy is ω/2; None stands for a point that kills its process."""
    return one_atom(fatal if omega is None else functools.partial(well, omega=omega))


def bosons(g):
    return tc.Transcorrelated(tc.Gas([tc.Bosons(4)], g=g), tc.PlaneWave(15), tc.SharpCutoff())


def check_energies_and_warnings(executor):
    values, sector = [1, 2, 100, 3, 90, 4], tc.Momentum(0)
    with pytest.warns(SweepWarning, match="^2 of 6 points gave warnings") as seen:
        table = sweep(bosons, {"g": values}, sector=sector, executor=executor)
    assert sum(issubclass(one.category, tc.TcfockWarning) for one in seen) == 1
    for g, row in zip(values, table, strict=True):
        assert ("CollapseWarning" in row["warnings"]) == (g > 50)
        if g < 50:
            assert row["energy"] == pytest.approx(tc.solve(bosons(g), sector=sector).energy, 1e-9)


def check_a_death_costs_one_point(executor):
    with pytest.warns(SweepWarning, match="^1 of 6 points failed.*worker died"):
        table = sweep(trapped, {"omega": [1.0, None, 1.2, 1.4, 0.8, 0.9]}, executor=executor)
    np.testing.assert_allclose(table.energies[:, 0], [0.5, np.nan, 0.6, 0.7, 0.4, 0.45], 1e-10)


def test_thread_pool():
    with ThreadPoolExecutor(3) as pool:
        check_energies_and_warnings(pool)
        assert pool.submit(abs, -1).result() == 1


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", [pytest.param("fork", marks=needs_posix), "spawn"])
@pytest.mark.slow
def test_process_pool_after_a_threaded_solve(method):
    big = tc.Bare(tc.Gas([tc.Fermions(3), tc.Fermions(3)], g=1), tc.PlaneWave(23))
    options = {"sector": tc.Momentum(0) & tc.Parity(+1) & tc.Exchange(+1)}
    with tc.threads(2):
        here = tc.solve(big, **options).energy
    assert any(thread.name.startswith("tcfock") for thread in threading.enumerate())
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        with tc.threads(2):
            there = sweep(lambda n: big, {"n": [0]}, executor=pool, **options)
        assert there.energies.item() == pytest.approx(here, rel=1e-11)
        check_energies_and_warnings(pool)


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@needs_posix
def test_process_pool_with_a_lambda_and_then_a_death():
    def make(omega):
        return one_atom(lambda x: x**2) if omega == 2 else trapped(omega)

    tc.solve(trapped(1.0))
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        with pytest.warns(SweepWarning, match="^1 of 3 points failed.*functools.partial"):
            table = sweep(make, {"omega": [1.0, 2, 1.2]}, executor=pool)
        np.testing.assert_allclose(table.energies[:, 0], [0.5, np.nan, 0.6], 1e-10)
        check_a_death_costs_one_point(pool)
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_dask_cluster():
    from dask import config
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, threads_per_worker=1, **local, **http) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor()
        assert worker_count(executor) == 2
        check_energies_and_warnings(executor)

        def make(omega):
            lock = threading.Lock() if omega == 2 else None
            return one_atom(lambda x: well(x, omega) + bool(lock))

        with pytest.warns(SweepWarning, match="^1 of 2 points failed.*must pickle"):
            table = sweep(make, {"omega": [2, 1.2]}, executor=executor)
        np.testing.assert_allclose(table.energies[:, 0], [np.nan, 0.6], 1e-10)

        with pytest.warns(SweepWarning, match="^1 of 3 points failed.*worker died"):
            table = sweep(trapped, {"omega": [1.0, None, 1.2]}, executor=executor, workers=1)
        np.testing.assert_allclose(table.energies[:, 0], [0.5, np.nan, 0.6], 1e-10)


def test_each_worker_starts_from_its_own_neighbour():
    executor = Immediate()
    sweep(bosons, {"g": [1, 2, 3, 4, 5, 6]}, sector=tc.Momentum(0), executor=executor, workers=2)
    starts = {t.hamiltonian.gas.g: t.guess and t.guess.hamiltonian.gas.g for t in executor.tasks}
    assert starts == {1: None, 2: 1, 3: 2, 4: None, 5: 4, 6: 5}


def test_large_vectors_stay_where_they_are(monkeypatch):
    monkeypatch.setattr("tcfock.sweeps._point._WORTH_SENDING", 100)
    executor = Immediate()
    sweep(bosons, {"g": [1, 2]}, sector=tc.Momentum(0), executor=executor, workers=1)
    assert [task.guess for task in executor.tasks] == [None, None]


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.setattr(parallel, "cores", lambda: frozenset(range(8)))
    monkeypatch.setattr(parallel, "_quota", lambda: None)
    for name in parallel._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    seen = set()

    def spy():
        seen.add(parallel.thread_count())

    with ThreadPoolExecutor(4) as pool:
        sweep(lambda n: watched_atom(spy), {"n": range(4)}, executor=pool)
        assert seen == {2}
        with tc.threads(3):
            sweep(lambda n: watched_atom(spy), {"n": range(4)}, executor=pool)
    assert seen == {2, 3}


def test_ctrl_c_cancels_what_is_pending():
    gate, solved = threading.Event(), []

    def make(n):
        if n == 2:
            raise KeyboardInterrupt
        return watched_atom(lambda: solved.append(n))

    with ThreadPoolExecutor(1) as pool:
        pool.submit(gate.wait)
        try:
            with pytest.raises(KeyboardInterrupt):
                sweep(make, {"n": range(3)}, executor=pool, workers=3)
        finally:
            gate.set()
    assert solved == []


def copied(value):
    return pickle.loads(pickle.dumps(value))


def test_every_record_pickles():
    gas = tc.Gas([tc.Fermions(2), tc.Bosons(2, 3.0)], [[0, 1], [1, 2]], [tc.HarmonicTrap(2), None])
    ring = tc.PlaneWave(7, 2.0)
    factors = tc.AutoFactor(), tc.SharpCutoff(beta=0.5), tc.Exponential(2.0), tc.TwoBodyExact()
    records = [
        tc.FunctionPotential(np.cos),
        tc.Bare(gas, tc.HarmonicOscillator(5)),
        tc.Renormalized(tc.Gas([tc.Bosons(2)], 1), ring),
        *(tc.Transcorrelated(gas, ring, factor) for factor in factors),
        tc.Momentum(0) & tc.Parity(-1) & tc.Exchange(1),
        *(
            kind()
            for kind in (tc.Auto, tc.Arpack, tc.Davidson, tc.Dense, tc.PowerMethod, tc.Primme)
        ),
    ]
    assert copied(records) == records


def test_operators_and_results_pickle():
    H, sector = bosons(1), tc.Momentum(0)
    result = copied(tc.solve(H, states=2, sector=sector))
    operator = H.operator(sector)
    operator.matvec(result.states[0].vector)
    for state in result.states:
        product = copied(operator).matvec(state.vector)
        np.testing.assert_allclose(product, state.energy * state.vector, atol=1e-7)
    limit = tc.converge(H, rtol=1e-3, sector=sector)
    assert copied(limit).table == limit.table and repr(copied(limit)) == repr(limit)


def test_errors_pickle():
    exported = [getattr(tc, name) for name in tc.__all__]
    kinds = [one for one in exported if isinstance(one, type) and issubclass(one, Exception)]
    assert tc.TooLargeError in kinds
    for kind in kinds:
        error = copied(kind("why"))
        assert type(error) is kind and str(error) == "why"
    with pytest.raises(tc.ConvergenceError) as caught:
        tc.solve(bosons(5), tc.PowerMethod(max_iterations=2), sector=tc.Momentum(0))
    error = copied(caught.value)
    assert str(error) == str(caught.value) and error.result.energy == caught.value.result.energy

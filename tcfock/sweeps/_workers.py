"""Run points on an executor, one at a time for each worker, and survive the death of a process."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent import futures
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Self, final

import attrs

from tcfock.runtime import dask
from tcfock.runtime.parallel import cores
from tcfock.sweeps._point import Outcome, PointTask, failed, solve_point

_UNPICKLABLE = (
    "To reach a worker a point must pickle: define its functions and classes at the top level "
    "of a module, and use functools.partial in place of a lambda."
)
_DIED = (
    "Its worker died. It may have run out of memory, or have been unable to import the point's "
    'functions; a script that starts processes needs `if __name__ == "__main__":`.'
)


def _dask_slots(executor: Executor | None) -> Counter[str] | None:
    """Return how many tasks each host of a Dask cluster runs at once; None for other executors."""
    threads = getattr(getattr(executor, "_client", None), "nthreads", None)
    if threads is None:
        return None
    slots: Counter[str] = Counter()
    for address, count in threads().items():  # tcp://host:port, or inproc://host/pid/number
        slots[address.rpartition("://")[2].partition("/")[0].rsplit(":", 1)[0]] += count
    return slots


def worker_count(executor: Executor | None) -> int:
    """Return how many points an executor runs at once, for which there is no public attribute."""
    if executor is None:
        return 1
    count = getattr(executor, "_max_workers", None)
    if count is None and (slots := _dask_slots(executor)):
        count = slots.total()
    return count if isinstance(count, int) and count > 0 else len(cores())


def _broke_a_process_pool(error: BaseException) -> bool:
    # Not imported here, which would fail once the main thread has ended.
    module = sys.modules.get("concurrent.futures.process")
    return module is not None and isinstance(error, module.BrokenProcessPool)


def _lost(error: BaseException) -> Outcome:
    if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
        return failed(error, _DIED)
    about_pickling = any(
        word in repr(error).lower() for word in ("pickl", "serializ", "local object")
    )
    return failed(error, _UNPICKLABLE if about_pickling else "")


@final
class Workers:
    """A context manager that runs points, and cancels those that are pending when it is left.

    A process pool that loses one process fails all its points and accepts no more. From then on
    each worker gets a pool of its own, so that a death can be traced to the point that caused it.

    Attributes:
        count: How many points may run at once. Unless the caller has chosen it, it grows with a
            Dask cluster, whose workers may wait in a batch queue when the sweep begins.
    """

    def __init__(self, executor: Executor | None, count: int | None) -> None:
        self._executor, self._grows = executor, count is None
        self.count = count or worker_count(executor)
        self._imposed = dask.imposed()
        self._slots = _dask_slots(executor)
        if self._slots is not None:  # its workers have these set, wherever they were started
            self._imposed |= dask.THREAD_VARIABLES - os.environ.keys()
        self._broken = False
        self._spares: dict[int, Executor] = {}
        self._running: dict[Future[Outcome], tuple[int, PointTask]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        for future in self._running:
            future.cancel()
        for spare in self._spares.values():
            spare.shutdown(wait=kind is None, cancel_futures=True)

    def _spare(self, worker: int) -> Executor:
        if worker not in self._spares:
            self._spares[worker] = futures.ProcessPoolExecutor(
                1,
                getattr(self._executor, "_mp_context", None),
                getattr(self._executor, "_initializer", None),
                getattr(self._executor, "_initargs", ()),
            )
        return self._spares[worker]

    def start(self, worker: int, task: PointTask) -> None:
        """Give a worker a point. Without an executor, the point is solved before this returns."""
        future: Future[Outcome] = Future()
        if self._executor is None:
            future.set_result(solve_point(task))
        else:
            try:
                executor = self._spare(worker) if self._broken else self._executor
                remote = not isinstance(executor, futures.ThreadPoolExecutor)
                sent = attrs.evolve(task, remote=remote, imposed=self._imposed)
                if self._slots is not None:
                    sharers = min(task.sharers, max(self._slots.values(), default=task.sharers))
                    sent = attrs.evolve(sent, sharers=sharers, early=not self._slots)
                future = executor.submit(solve_point, sent)
            except Exception as error:
                future.set_exception(error)
        self._running[future] = worker, task

    def _recount(self) -> None:
        with suppress(Exception):  # if the cluster has gone, its points report that
            self._slots = _dask_slots(self._executor)
        if self._grows and self._slots:
            self.count = max(self.count, self._slots.total())

    def finished(self) -> Iterator[tuple[int, Outcome]]:
        """Yield the worker and the outcome of each point as it ends, until none is running."""
        while self._running:
            # With a timeout, Ctrl-C gets through on every system, and cancellations are noticed.
            futures.wait(self._running, timeout=0.5, return_when=futures.FIRST_COMPLETED)
            for future in [future for future in self._running if future.done()]:
                worker, task = self._running.pop(future)
                self._recount()
                cancelled = futures.CancelledError("The executor cancelled it.")
                error = cancelled if future.cancelled() else future.exception()
                if error is None or isinstance(error, KeyboardInterrupt):
                    yield worker, future.result()
                elif not _broke_a_process_pool(error):
                    yield worker, _lost(error)
                elif worker in self._spares:
                    self._spares.pop(worker).shutdown()
                    yield worker, _lost(error)
                else:
                    self._broken = True
                    self.start(worker, attrs.evolve(task, guess=None))

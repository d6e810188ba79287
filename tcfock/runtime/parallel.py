"""The library's threads.

The compiled kernels release the GIL and run on a plain thread pool. Unlike an OpenMP runtime,
that is safe under `fork` and under solves from several threads at once.
"""

import functools
import os
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

from tcfock.runtime import blas, cgroup, dask, deadline, pool
from tcfock.runtime.context import setting
from tcfock.runtime.floats import lenient_floats

_T = TypeVar("_T")
_VARIABLES = (
    "TCFOCK_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)
_chosen: ContextVar[int | None] = ContextVar("threads", default=None)
_quota = functools.cache(cgroup.cores)


def cores() -> frozenset[int]:
    """Return the cores that this process may run on."""
    if sys.platform == "linux":
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def thread_count(sharers: int = 1, imposed: Collection[str] = ()) -> int:
    """Return how many threads to use, if `sharers` processes run on this one's cores.

    Environment variables that Dask has set to 1 are ignored. A worker inherits them and cannot tell
    who set them, so it is given their names as `imposed`.
    """
    if (count := chosen()) is not None:
        return count
    available = len(cores())
    available = max(1, min(available, _quota() or available) // sharers)
    by_dask = dask.imposed()
    for name in _VARIABLES:
        value = os.environ.get(name, "").split(",")[0].strip()
        if name in by_dask or (name in imposed and value == "1"):
            continue
        if value.isdecimal() and int(value):
            return min(int(value), available)
    return available


def chosen() -> int | None:
    """Return the number of threads that the caller has set, if any."""
    return _chosen.get()


def using(count: int) -> AbstractContextManager[None]:
    """Set the number of threads within a `with` block."""
    return setting(_chosen, count)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run a block with BLAS on one thread, and with `lenient_floats`.

    Idle BLAS threads would otherwise spin on the cores that the library's own threads need.
    """
    with blas.one_thread(), lenient_floats():
        yield


def in_parallel(work: Callable[[int], _T], count: int) -> list[_T]:
    """Run `work(0)` … `work(count − 1)` at the same time, the first on this thread.

    They must not wait for each other, since they run in turn if no thread can be started.
    """
    deadline.check()
    if count == 1:
        return [work(0)]

    def held(index: int) -> _T:
        with blas.one_thread():
            return work(index)

    futures: list[Future[_T]] = []
    with blas.one_thread():
        try:
            for index in range(1, count):
                # The context carries NumPy's error state and the collector of warnings.
                futures.append(pool.submit(functools.partial(copy_context().run, held, index)))
            return [work(0), *(future.result() for future in futures)]
        except BaseException:
            wait(futures)
            raise


def share(size: int, index: int, count: int) -> slice:
    """Return the `index`-th of `count` equal slices of `range(size)`."""
    return slice(size * index // count, size * (index + 1) // count)


def in_slices(work: Callable[[slice], _T], size: int, count: int, least: int = 40_000) -> list[_T]:
    """Run `work` on slices of `range(size)`: up to `count` of them, each `least` long or more."""
    count = max(1, min(count, size // least))
    return in_parallel(lambda index: work(share(size, index, count)), count)

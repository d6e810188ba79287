"""The limits that Dask has put on this process, found without importing Dask.

A local cluster writes `OMP_NUM_THREADS=1` and the like into the environment of its workers and of
the program that starts it, wherever they are not set, and leaves them there.
"""

import os
import sys
from collections.abc import Mapping
from typing import NamedTuple

import psutil

THREAD_VARIABLES = frozenset({"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"})


class Worker(NamedTuple):
    """A Dask worker's memory limit in bytes, if any, and how many tasks it runs at once."""

    memory: int | None
    threads: int


def worker() -> Worker | None:
    """Return the worker whose task this thread is running, if any."""
    try:
        found = sys.modules["distributed"].get_worker()
        return Worker(found.memory_manager.memory_limit or None, found.state.nthreads)
    except (KeyError, AttributeError, ValueError):
        return None


def _written() -> Mapping[str, object]:
    """Return the variables that Dask sets, if the environment shows that it has set them."""
    if "distributed.nanny" not in sys.modules:
        return {}
    wanted = sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ", {})
    written = {name: value for name, value in wanted.items() if value is not None}
    return written if all(name in os.environ for name in ("PYTHONHASHSEED", *written)) else {}


_own_at_import = None if _written() else {name for name in THREAD_VARIABLES if name in os.environ}


def imposed() -> frozenset[str]:
    """Return the thread variables that Dask has added since this process started."""
    written = _written()
    names = {n for n in THREAD_VARIABLES & written.keys() if os.environ[n] == str(written[n])}
    if not names or _own_at_import is not None:
        return frozenset(names - (_own_at_import or set()))
    try:
        return frozenset(names - psutil.Process().environ().keys())  # as it was at the start
    except psutil.Error:
        return frozenset()

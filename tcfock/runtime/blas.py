"""Limit every loaded BLAS library to one thread, and restore its own number afterwards.

Some libraries keep one thread count for the whole process. The first thread to enter lowers it, and
the last to leave restores it. MKL and OpenMP builds keep a count for each calling thread.

threadpoolctl finds the libraries, but OpenBLAS and MKL are set directly, because the effect of its
setters differs between its releases: the later ones act only on the thread that called them first.
"""

import functools
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from threadpoolctl import LibController, ThreadpoolController


class _Library(NamedTuple):
    """A BLAS library. `swap` sets its number of threads, and returns the previous setting."""

    path: str
    swap: Callable[[int], int]
    per_thread: bool | None
    """Whether each calling thread has its own count; None if that must be found by trial."""


def _swapper(read: Callable[[], int], write: Callable[[int], object]) -> Callable[[int], int]:
    def swap(count: int) -> int:
        before = read()
        if before != count:
            write(count)
        return before

    return swap


def _library(found: LibController) -> _Library:
    path, code = found.filepath, found.dynlib
    if found.internal_api == "mkl" and hasattr(code, "MKL_Set_Num_Threads_Local"):
        return _Library(path, code.MKL_Set_Num_Threads_Local, True)
    if found.internal_api == "openblas":
        if found.info()["threading_layer"] == "openmp" and hasattr(code, "omp_set_num_threads"):
            return _Library(
                path, _swapper(code.omp_get_max_threads, code.omp_set_num_threads), None
            )
        for name in (name for name in found.check_symbols if hasattr(code, name)):
            read, write = getattr(code, name), getattr(code, name.replace("_get_", "_set_"))
            return _Library(path, _swapper(read, write), False)
    return _Library(path, _swapper(lambda: found.num_threads or 1, found.set_num_threads), None)


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> list[_Library]:
    """Find the loaded BLAS libraries. The count of `modules` renews the cache after an import."""
    return list(map(_library, ThreadpoolController().select(user_api="blas").lib_controllers))


def _is_per_thread(library: _Library) -> bool:
    """Return whether setting the count on another thread leaves this thread's count alone."""
    before = library.swap(1)
    other = threading.Thread(target=library.swap, args=[2])
    try:
        other.start()
    except RuntimeError:  # no other thread can be started, so the answer does not matter
        library.swap(before)
        return True
    other.join()
    return library.swap(before) == 1


class _Thread(threading.local):
    def __init__(self) -> None:
        self.undo: ExitStack | None = None
        self.held: set[str] = set()


class _BlasUsers:
    """The bookkeeping that the threads of one process share. A forked child starts its own."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.thread = _Thread()
        self.per_thread: dict[str, bool] = {}
        self.users: Counter[str] = Counter()
        self.before: dict[str, int] = {}

    def hold(self, library: _Library, undo: ExitStack) -> None:
        path = library.path
        with self.lock:
            if path not in self.per_thread:
                known = library.per_thread
                self.per_thread[path] = _is_per_thread(library) if known is None else known
            if self.per_thread[path]:
                undo.callback(library.swap, library.swap(1))
                return
            if not self.users[path]:
                self.before[path] = library.swap(1)
            self.users[path] += 1
            undo.callback(self._release, library)

    def _release(self, library: _Library) -> None:
        with self.lock:
            self.users[library.path] -= 1
            if not self.users[library.path]:
                library.swap(self.before[library.path])


@functools.cache
def _users(pid: int) -> _BlasUsers:
    return _BlasUsers()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS calls from this thread to one thread, until the outermost such block ends."""
    process = _users(os.getpid())
    thread = process.thread
    outermost = thread.undo is None
    undo = thread.undo = ExitStack() if thread.undo is None else thread.undo
    try:
        for library in _libraries(len(sys.modules)):
            if library.path not in thread.held:
                process.hold(library, undo)
                thread.held.add(library.path)
        yield
    finally:
        if outermost:
            thread.undo, thread.held = None, set()
            undo.close()

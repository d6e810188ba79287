"""Collecting the warnings of one thread, which `warnings.catch_warnings` alone cannot do."""

import functools
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TextIO

from tcfock.errors import TcfockWarning

_caught: ContextVar[list[str] | None] = ContextVar("caught", default=None)


class _Router:
    """The one change to the warning filters that the threads of a process share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.undo = ExitStack()

    def install(self) -> None:
        self.undo.enter_context(warnings.catch_warnings(action="always", category=TcfockWarning))
        usual = warnings.showwarning

        def show(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            caught = _caught.get()
            if caught is None:
                usual(message, category, filename, lineno, file, line)
            elif (text := f"{category.__name__}: {message}") not in caught:
                caught.append(text)

        warnings.showwarning = show


@functools.cache
def _router(pid: int) -> _Router:
    return _Router()


@contextmanager
def routed() -> Iterator[None]:
    """Keep the routing in place, so that threads which come and go leave the filters alone."""
    router = _router(os.getpid())
    with router.lock:
        if not router.users:
            router.install()
        router.users += 1
    try:
        yield
    finally:
        with router.lock:
            router.users -= 1
            if not router.users:
                router.undo.close()


@contextmanager
def captured() -> Iterator[list[str]]:
    """Collect this thread's warnings as text, instead of showing or raising the library's."""
    caught: list[str] = []
    token = _caught.set(caught)
    try:
        with routed():
            yield caught
    finally:
        _caught.reset(token)

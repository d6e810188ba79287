"""Collect the warnings that are given while one point of a sweep is solved.

The library's own warnings arrive through `notices`, whatever the filters are. A user's function or
a plugin calls `warnings.warn`, so a filter and a hook redirect those, on the point's thread only.
"""

import functools
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TextIO, cast

from tcfock.errors import TcfockWarning
from tcfock.runtime import notices


class _OnlyInPoints(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return notices.collecting() and issubclass(category, TcfockWarning)


class _PointWarning(Warning, metaclass=_OnlyInPoints):
    """A category that matches every `TcfockWarning`, but only on a thread that solves a point."""


class _Router:
    """The filter and the hook, which the threads of a process share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.undo = ExitStack()

    def install(self) -> None:
        """Install both by hand, since `catch_warnings` would undo other threads' changes too."""
        warnings.simplefilter("always", _PointWarning)
        filters, usual = cast("list[object]", warnings.filters), warnings.showwarning

        def show(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            if notices.collecting():
                notices.warn(message if isinstance(message, Warning) else category(message))
            else:
                usual(message, category, filename, lineno, file, line)

        def remove() -> None:
            with suppress(ValueError):  # someone has reset the filters
                filters.remove(("always", None, _PointWarning, None, 0))
            if warnings.showwarning is show:
                warnings.showwarning = usual

        warnings.showwarning = show
        self.undo.callback(remove)


@functools.cache
def _router(pid: int) -> _Router:
    return _Router()


@contextmanager
def routed() -> Iterator[None]:
    """Keep the filter and the hook installed until the last such block in the process ends."""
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
    """Yield a list that is filled with the texts of this thread's warnings when the block ends."""
    texts: list[str] = []
    with notices.collected() as caught, routed():
        try:
            yield texts
        finally:
            texts.extend(dict.fromkeys(f"{type(one).__name__}: {one}" for one in caught))

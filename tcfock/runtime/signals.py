"""Delay Ctrl-C while a C library calls back into Python, where an exception would corrupt it."""

import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType

_ACTION_BYTES = 512
"""More than any system's `struct sigaction` takes."""


def _set_handler(number: int, handler: Callable[[int, FrameType | None], object]) -> None:
    """Change the function that Python calls for a signal, and keep what the system does with it.

    `signal.signal` alone would remove a handler installed from C, as by `faulthandler.register`.
    """
    with ExitStack() as undo:
        if os.name == "posix":
            sigaction = ctypes.CDLL(None).sigaction
            action = ctypes.create_string_buffer(_ACTION_BYTES)
            if sigaction(number, None, action) == 0:
                undo.callback(sigaction, number, action, None)
        signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[Callable[[], None]]:
    """Run Python's signal handlers only when the given function is called, and at the end."""
    pending: list[Callable[[], object]] = []

    def note(handler: Callable[..., object], number: int, frame: FrameType | None) -> None:
        pending.append(partial(handler, number, frame))

    def deliver() -> None:
        while pending:
            pending.pop(0)()

    with ExitStack() as undo:
        undo.callback(deliver)
        if threading.current_thread() is threading.main_thread():  # handlers run on no other
            for number in signal.valid_signals():
                if callable(handler := signal.getsignal(number)):
                    undo.callback(_set_handler, number, handler)
                    _set_handler(number, partial(note, handler))
        yield deliver

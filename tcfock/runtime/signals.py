"""Delay Ctrl-C while a C library calls back into Python, where an exception would corrupt it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType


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
                    undo.callback(signal.signal, number, handler)
                    signal.signal(number, partial(note, handler))
        yield deliver

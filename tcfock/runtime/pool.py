"""A thread pool that keeps working as long as any thread of the program is alive.

`ThreadPoolExecutor` takes no more work once the main thread has ended.
"""

import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeAlias, TypeVar

_T = TypeVar("_T")
_Inbox: TypeAlias = SimpleQueue[Callable[[], None]]


@functools.cache
def _idle(pid: int) -> list[_Inbox]:
    """Return the inboxes of the threads that wait for work; a forked child has none."""
    return []


def _serve(inbox: _Inbox) -> None:
    while True:
        inbox.get()()


def _free_thread(idle: list[_Inbox]) -> _Inbox | None:
    try:
        return idle.pop()
    except IndexError:
        inbox: _Inbox = SimpleQueue()
    try:
        threading.Thread(target=_serve, args=[inbox], name="tcfock", daemon=True).start()
    except RuntimeError:  # a limit on threads or memory, or a Python that is shutting down
        return None
    return inbox


def submit(work: Callable[[], _T]) -> Future[_T]:
    """Start `work` on a thread of its own. If none can be started, run it on this one."""
    future: Future[_T] = Future()
    idle = _idle(os.getpid())
    inbox = _free_thread(idle)
    if inbox is None:
        future.set_result(work())
        return future

    def job() -> None:
        try:
            finish = functools.partial(future.set_result, work())
        except BaseException as error:
            finish = functools.partial(future.set_exception, error)
        idle.append(inbox)  # first, so that the caller's next piece of work finds this thread
        finish()

    inbox.put(job)
    return future

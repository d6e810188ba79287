"""Find the memory limit, and refuse work that would exceed it."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import SupportsFloat

from tcfock.errors import InputError, TooLargeError
from tcfock.runtime import remedies
from tcfock.runtime.context import setting
from tcfock.runtime.quotas import quotas
from tcfock.support import checks

_VARIABLE = "TCFOCK_MAX_MEMORY"
_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_override: ContextVar[float | None] = ContextVar("max_memory", default=None)


def _parse(text: str) -> float:
    number = text.strip().upper().removesuffix("B")
    unit = number[-1:] if number[-1:] in _UNITS else ""
    try:
        size = float(number.removesuffix(unit)) * _UNITS[unit]
    except ValueError:
        size = 0
    if not size > 0:
        raise InputError(f"{_VARIABLE} is {text!r}; write a size such as 8GB, 500MB or 8e9.")
    return size


_sharing: ContextVar[tuple[int, int]] = ContextVar("sharing", default=(1, 1))
"""How many points of a sweep run at once on this machine, and how many in this process."""


class _RunningPoints:
    """How many points are running in this process, and the memory it used before the first."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.points = 0
        self.used_before: dict[str, int] = {}


@functools.cache
def _running(pid: int) -> _RunningPoints:
    return _RunningPoints()


@contextmanager
def shared(points: int, threads: int) -> Iterator[None]:
    """Divide the memory among `points` on this machine, of which `threads` run in this process."""
    process = _running(os.getpid())
    with process.lock:
        if threads > 1 and not process.points:
            process.used_before = {quota.source: quota.used for quota in quotas(1)}
        process.points += 1
    try:
        with setting(_sharing, (points, threads)):
            yield
    finally:
        with process.lock:
            process.points -= 1


def _tightest(sharers: int) -> tuple[float, str]:
    """Return the limit, and what sets it."""
    chosen = _override.get()
    if chosen is not None:
        return chosen, "max_memory"
    if os.environ.get(_VARIABLE):
        return _parse(os.environ[_VARIABLE]), _VARIABLE
    points, threads = _sharing.get()
    used_before = _running(os.getpid()).used_before if threads > 1 else {}
    # The memory that other threads now use counts against their shares, and not against this one.
    room, source = min(
        (min(cap - used, (cap - used_before.get(source, used)) / threads), source)
        for cap, used, source in quotas(sharers * points / threads)
    )
    if points > 1:
        source += f", with {points} points running at once; fewer workers get more each"
    return max(0.0, room), source


def limit(sharers: int = 1) -> float:
    """Return the bytes that this process may yet take, if `sharers` processes share the machine."""
    return _tightest(sharers)[0]


def limited(max_memory: SupportsFloat | None) -> AbstractContextManager[None]:
    """Set the limit, in bytes, within a `with` block; None leaves it as it is."""
    chosen = _override.get() if max_memory is None else checks.real(max_memory, "max_memory")
    if chosen is not None and chosen <= 0:
        raise InputError(f"max_memory is a number of bytes and must be positive, not {chosen}.")
    return setting(_override, chosen)


def in_words(size: float) -> str:
    """Write a number of bytes with its unit."""
    amount = Decimal(size)
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if amount < 1000:
            return f"{amount:.1f} {unit}"
        amount /= 1000
    return f"{amount * 10**9:.2e} GB"


def require(size: float, what: str, sharers: int = 1, remedy: str = "") -> None:
    """Raise `TooLargeError` if `size` bytes exceed the limit. `what` is the message's subject.

    The default remedy is that for work which grows with the basis.
    """
    # Asking the system for its limit takes longer than the smallest solves do.
    if size < 1e7 and _override.get() is None and _VARIABLE not in os.environ:
        return
    allowed, source = _tightest(sharers)
    if size > allowed:
        raise TooLargeError(
            f"{what} would take {in_words(size)} of memory, and the limit is {in_words(allowed)} "
            f"(from {source}). {remedy or remedies.current().basis}; or raise the limit. "
            f"max_memory= or the variable {_VARIABLE} overrides it."
        )


@contextmanager
def explained() -> Iterator[None]:
    """Turn an allocation that fails in spite of the estimates into a `TooLargeError`."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError as error:
        raise TooLargeError(
            f"The system refused more memory ({str(error) or 'no size was given'}). "
            f"{remedies.current().basis}; or raise the limit of the job or of ulimit."
        ) from error


def require_early(size: float, what: str, remedy: str = "") -> None:
    """Check a part of a solve now if it is large. Small parts are left to the full estimate."""
    if size > 2e9:
        require(size, what, remedy=remedy)

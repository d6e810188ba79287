"""The memory limit, and the refusal of what exceeds it."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import NamedTuple, SupportsFloat

from tcfock.errors import InputError, TooLargeError
from tcfock.runtime.quotas import quotas
from tcfock.support import checks

_VARIABLE = "TCFOCK_MAX_MEMORY"
_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_REMEDY = (
    "Use fewer modes (converge extrapolates from small bases), a sector, fewer states through "
    "space=Selected(threshold), or more MPI nodes"
)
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


class _Sharing(NamedTuple):
    """How many points of a sweep run at once on this machine, and how many in this process."""

    points: int = 1
    threads: int = 1


_ALONE = _Sharing()
_sharing: ContextVar[_Sharing] = ContextVar("sharing", default=_ALONE)


class _Process:
    """How many points are running in this process, and what it held before the first of them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.points = 0
        self.at_rest: dict[str, int] = {}


@functools.cache
def _process(pid: int) -> _Process:
    return _Process()


@contextmanager
def shared(points: int, threads: int) -> Iterator[None]:
    """Take a share of the memory: so many `points` run on this machine, `threads` of them here."""
    process = _process(os.getpid())
    with process.lock:
        if threads > 1 and not process.points:
            process.at_rest = {quota.source: quota.used for quota in quotas(1)}
        process.points += 1
    token = _sharing.set(_Sharing(points, threads))
    try:
        yield
    finally:
        _sharing.reset(token)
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
    at_rest = _process(os.getpid()).at_rest if threads > 1 else {}
    # What the other threads hold now lies within their shares, so it is not taken off this one.
    room, source = min(
        (min(cap - used, (cap - at_rest.get(source, used)) / threads), source)
        for cap, used, source in quotas(sharers * points / threads)
    )
    if points > 1:
        source += f", with {points} points running at once; fewer workers get more each"
    return max(0.0, room), source


def limit(sharers: int = 1) -> float:
    """Return the bytes that this process may yet take, if `sharers` processes share the machine."""
    return _tightest(sharers)[0]


@contextmanager
def limited(max_memory: SupportsFloat | None) -> Iterator[None]:
    """Set the limit, in bytes, for the length of a call; None leaves it as it is."""
    chosen = _override.get() if max_memory is None else checks.real(max_memory, "max_memory")
    if chosen is not None and chosen <= 0:
        raise InputError(f"max_memory is a number of bytes and must be positive, not {chosen}.")
    token = _override.set(chosen)
    try:
        yield
    finally:
        _override.reset(token)


def in_words(size: float) -> str:
    """Write a number of bytes with its unit."""
    amount = Decimal(size)
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if amount < 1000:
            return f"{amount:.1f} {unit}"
        amount /= 1000
    return f"{amount * 10**9:.2e} GB"


def require(size: float, what: str, sharers: int = 1) -> None:
    """Refuse `what` if its `size` in bytes is beyond the limit."""
    # Asking the system for its limit takes longer than the smallest solves do.
    if size < 1e7 and _override.get() is None and _VARIABLE not in os.environ:
        return
    allowed, source = _tightest(sharers)
    if size > allowed:
        raise TooLargeError(
            f"{what} would take {in_words(size)} of memory, and the limit is {in_words(allowed)} "
            f"(from {source}). {_REMEDY}; or raise the limit. max_memory= or the variable "
            f"{_VARIABLE} overrides it."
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
            f"The system refused more memory ({str(error) or 'no size was given'}). {_REMEDY}; or "
            "raise the limit of the job or of ulimit."
        ) from error


def require_early(size: float, what: str) -> None:
    """Refuse a large part of a solve at once. A small one waits for the whole estimate."""
    if size > 2e9:
        require(size, what)

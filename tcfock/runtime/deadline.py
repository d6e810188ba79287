"""The time limit of a call, which long computations check from time to time."""

import math
import time
from contextlib import AbstractContextManager
from contextvars import ContextVar

from tcfock.runtime.context import setting

_end: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The time limit has passed."""


def check() -> None:
    """Raise `OutOfTime` if the limit has passed."""
    if time.monotonic() > _end.get():
        raise OutOfTime


def until(moment: float) -> AbstractContextManager[None]:
    """Set the limit, on the clock of `time.monotonic`, within a `with` block.

    An earlier limit of an enclosing block still holds.
    """
    return setting(_end, min(moment, _end.get()))

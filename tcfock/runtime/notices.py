"""How the library's warnings reach the user.

The filters of `warnings` belong to the whole process, and `catch_warnings` in one thread changes
them for all. So code that needs the warnings of a call collects them here, without filters.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tcfock.runtime.context import setting

_collector: ContextVar[list[Warning] | None] = ContextVar("warnings", default=None)


def warn(warning: Warning, stacklevel: int = 1) -> None:
    """Give a warning to the innermost `collected` block, or else to `warnings.warn`."""
    collector = _collector.get()
    if collector is None:
        warnings.warn(warning, stacklevel=stacklevel + 1)
    else:
        collector.append(warning)


def collecting() -> bool:
    """Return whether this thread is inside a `collected` block."""
    return _collector.get() is not None


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """Keep this thread's warnings in a list, so that none is shown, raised or filtered out."""
    collector: list[Warning] = []
    with setting(_collector, collector):
        yield collector

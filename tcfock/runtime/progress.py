"""Progress bars for work that turns out to be long."""

from __future__ import annotations

import sys
import time
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from importlib.util import find_spec
from typing import TYPE_CHECKING, NoReturn, Self, TextIO, cast, final

from tcfock.runtime.context import setting

if TYPE_CHECKING:
    from tqdm import tqdm

DELAY = 2.0
"""Seconds of work before a bar appears."""
_shown: ContextVar[bool] = ContextVar("progress", default=False)


def _interactive() -> bool:
    """Return whether the program runs at a terminal or in a notebook."""
    try:
        return "ipykernel" in sys.modules or bool(sys.stderr.isatty())
    except Exception:  # sys.stderr may be None or closed, or may have only `write`
        return False


class _SafeStream:
    """A stream that swallows its errors, after one of which tqdm would never release its lock."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(Exception):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(Exception):
            self._stream.flush()


def _new_bar(title: str, unit: str, total: int | None, done: int) -> tqdm[NoReturn]:
    if "ipykernel" in sys.modules and find_spec("ipywidgets"):  # without it, tqdm.auto warns
        from tqdm import auto

        return auto.tqdm(desc=title, total=total, unit=unit, initial=done, leave=False)
    from tqdm import tqdm

    screen = cast("TextIO", _SafeStream(sys.stderr))
    return tqdm(
        desc=title,
        total=total,
        unit=unit,
        initial=done,
        leave=False,
        file=screen,
        dynamic_ncols=True,
    )


@final
class Progress:
    """A tqdm bar, as a context manager. By default, one nested in another is not shown.

    Args:
        title: What is being done.
        unit: What `advance` counts.
        total: How many of those there will be, if that is known.
        show: True or False to force it; None shows it at a terminal or in a notebook.
    """

    def __init__(
        self, title: str, unit: str, total: int | None = None, show: bool | None = None
    ) -> None:
        self._title, self._unit, self._total = title, unit, total
        self._show = _interactive() and not _shown.get() if show is None else show
        self._due = time.monotonic() + (0 if show else DELAY)
        self._count, self._note = 0, ""
        self._bar: tqdm[NoReturn] | None = None
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        self._undo.enter_context(setting(_shown, True))
        return self

    def __exit__(self, *error: object) -> None:
        self._undo.close()

    def note(self, text: str) -> None:
        """Set the text beside the bar."""
        self._note = text

    def advance(self) -> None:
        """Count one step."""
        self._count += 1
        if self._bar is None and self._show and time.monotonic() >= self._due:
            self._bar = _new_bar(self._title, self._unit, self._total, self._count - 1)
            self._undo.callback(self._bar.close)
        if self._bar is not None:
            self._bar.set_postfix_str(self._note, refresh=False)
            self._bar.update()

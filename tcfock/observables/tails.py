"""A record, for `converge`, of the observables that depend on the amplitude of a cloud's tails.

Where the orbitals end, a tail is cut off. Most observables lose its weight, as the energy does. A
Fourier transform loses its amplitude, which is the square root of that, and far larger.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_uses: ContextVar[list[str] | None] = ContextVar("tails", default=None)


def used_by(observable: str) -> None:
    """Note that this observable was computed."""
    if (uses := _uses.get()) is not None:
        uses.append(observable)


@contextmanager
def watched() -> Iterator[list[str]]:
    """Collect the names of such observables, as this thread computes them."""
    uses: list[str] = []
    token = _uses.set(uses)
    try:
        yield uses
    finally:
        _uses.reset(token)

"""What a function in `observe` needs of the basis, beyond what the state itself needs.

`converge` fits its bases to the energy. A probe, such as a fast wave or a distant detector, may
need more, and bases that cannot see it all give the same wrong value. So an observable that warns
of its basis also notes here what would help. Outside `observe` these notes do nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import final

import attrs

from tcfock.runtime.context import setting


@final
@attrs.define
class Needs:
    """The notes of one call of a function.

    Attributes:
        finer: By what factor the largest wave number must grow at least; 0 if it suffices.
        wider: Whether the orbitals must reach further on the open line.
        error: A relative error that finer bases of the same reach may not reveal.
        blind: Whether more basis was asked for with no `error`, so that nothing bounds the value.
        tails: Whether the value depends on the amplitude of the cloud's tails, as a Fourier
            transform does. That is the square root of their weight, and so far larger.
        subject: The `id` of the state that the function was given.
    """

    finer: float = 0.0
    wider: bool = False
    error: float = 0.0
    blind: bool = False
    tails: bool = False
    subject: int = 0

    @property
    def unmet(self) -> bool:
        """Whether the probe needs more basis."""
        return bool(self.finer or self.wider)


_noted: ContextVar[Needs | None] = ContextVar("needs", default=None)


def note(
    *, finer: float = 0.0, wider: bool = False, error: float = 0.0, tails: bool = False
) -> None:
    """Add to the `Needs` of the function that is being observed, if there is one."""
    if (needs := _noted.get()) is not None:
        needs.finer, needs.error = max(needs.finer, finer), max(needs.error, error)
        needs.wider, needs.tails = needs.wider or wider, needs.tails or tails
        needs.blind |= bool((finer or wider) and not error)


def watching() -> bool:
    """Return whether this thread is inside a `watched` block."""
    return _noted.get() is not None


def is_observed(state: object) -> bool:
    """Return whether this is the state that the function was given, and not one that it holds."""
    return (needs := _noted.get()) is not None and needs.subject == id(state)


@contextmanager
def watched(state: object = None) -> Iterator[Needs]:
    """Collect this thread's notes, about a function of this state."""
    with setting(_noted, needs := Needs(subject=id(state))):
        yield needs

"""What a user can do about work that is too large. That depends on which call was made."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import NamedTuple

from tcfock.runtime.context import setting


class Remedies(NamedTuple):
    """A sentence without its full stop, for each thing that can be too large.

    Attributes:
        basis: For what grows with the orbitals.
        sector: For a solve's vectors over all states of a sector.
        space: For what grows with the kept states.
        selection: A clause that follows `sector`, if the call could select states instead.
    """

    basis: str
    sector: str
    space: str
    selection: str = ""


_SMALLER_BASIS = "Use a smaller basis (for a state from `converge`, set max_modes)"
FOR_A_STATE = Remedies(
    _SMALLER_BASIS,
    _SMALLER_BASIS,
    "Keep fewer states (with a higher threshold, or in `converge` a larger rtol)",
)
"""For an observable, and for any work outside `solve` and `converge`."""

_FEWER_PARTICLES = "No smaller basis can hold this problem, so use fewer particles"
FOR_A_GAS = Remedies(_FEWER_PARTICLES, _FEWER_PARTICLES, _FEWER_PARTICLES)
"""For the first step of `converge`, if it has chosen the basis."""

_SELECT = "; or solve with fewer states, through space=Selected(threshold)"
_current = ContextVar("remedies", default=FOR_A_STATE)


def for_a_hamiltonian(may_select: bool) -> Remedies:
    """Return the remedies for a solve in the user's own basis."""
    fewer = "Use fewer modes (converge extrapolates from small bases)"
    return Remedies(
        fewer,
        f"{fewer}, a sector with more symmetries, or more MPI nodes",
        "Keep fewer states (with a higher threshold or a lower cut), or use more MPI nodes",
        _SELECT * may_select,
    )


def for_refining(may_select: bool) -> Remedies:
    """Return the remedies for the larger bases and spaces that `converge` has chosen."""
    shared = "Accept a larger rtol, or use more MPI nodes"
    return Remedies("Accept a larger rtol", shared, shared, _SELECT * may_select)


def current() -> Remedies:
    """Return the remedies for the call that is running."""
    return _current.get()


def offering(remedies: Remedies) -> AbstractContextManager[None]:
    """Offer these remedies within a `with` block."""
    return setting(_current, remedies)

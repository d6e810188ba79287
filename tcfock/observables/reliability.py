"""The warnings that an observable gives if its state's evidence makes its value unreliable."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numpy as np

from tcfock.errors import ObservableWarning, PluginError, TooLargeError, UnsupportedError
from tcfock.observables.arguments import given_state
from tcfock.runtime import notices
from tcfock.runtime.parallel import serial_blas
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import frame_of

_F = TypeVar("_F", bound=Callable[..., object])
_NOTICEABLE = 0.01
"""The fraction of an observable's largest value by which it may be off without a warning."""
_ZERO = 1e-6
"""Below this fraction of its natural unit a value counts as zero, and has no relative error."""
_CLOSE = "another level lies closer to this one than their errors"


def _remedy(state: ManyBodyState) -> str:
    """Say how close levels can be told apart."""
    if state.evidence and state.evidence.unmixed:
        return "Use `converge`, which takes the order of the spin levels from the spin chain."
    if np.isinf(state.gas.g).any():
        return (
            "Give a `sector` that tells them apart, or a finite g and a larger basis: at g = inf "
            "they may be degenerate."
        )
    return "Give a `sector` that tells them apart, or a larger basis or smaller rtol."


@contextmanager
def observing() -> Iterator[None]:
    """Set up an observable's work, and show its warnings at the line that called the observable."""
    with serial_blas(), notices.collected() as raised:
        yield
    for warning in raised:
        notices.warn(warning, stacklevel=4)


def _problem(
    state: ManyBodyState, measure: Callable[[ManyBodyState], Any], least: Callable[[], float]
) -> str | None:
    evidence = state.evidence
    if evidence is None:
        return None
    rivals = evidence.rivals or ((evidence.unmixed,) if evidence.unmixed else ())
    if not (evidence.mixed or rivals or evidence.coarser):
        return None
    if evidence.mixed:
        mixed = "so the two may have mixed or changed places"
        return f"may be far off: {_CLOSE}, {mixed}. {_remedy(state)}"
    own = np.abs(measure(state))
    size = max(np.nanmax(own, initial=0), 1e-300)
    with suppress(PluginError):  # it was loaded without the potential that sets its scales
        size = max(size, least())

    def distance(other: ManyBodyState) -> float:
        try:
            return float(np.nanmax(abs(np.abs(measure(other)) - own), initial=0) / size)
        except UnsupportedError:
            return np.inf
        except TooLargeError:  # the other's orbitals are too costly to compare, which says nothing
            return 0.0

    for rival in rivals:
        if (apart := distance(rival)) > _NOTICEABLE:
            differs = f"its value differs by {min(apart, 1):.0%}{' or more' * (apart > 1)}"
            return f"may be far off: {_CLOSE}, and {differs} ({rival.symmetry}). {_remedy(state)}"
    if evidence.coarser and (left := evidence.gain * distance(evidence.coarser)) > _NOTICEABLE:
        return (
            f"still moves from basis to basis, and may be off by {left:.0%} of its largest value, "
            "whatever the energy's error. Extrapolate it with `observe=`, or lower rtol; at "
            "strong repulsion use TMatrix."
        )
    return None


def warn_if_unreliable(
    name: str,
    state: ManyBodyState,
    measure: Callable[[ManyBodyState], object],
    least: Callable[[], float],
) -> None:
    """Warn if a function of a state differs much on the other states in its evidence.

    A difference counts relative to the largest value, or to `least()` if that is larger.
    """
    with notices.collected():  # what the function says of other states is of no concern
        problem = _problem(state, measure, least)
    if problem:
        notices.warn(ObservableWarning(f"`{name}` {problem}"))


def warn_of_rivals(name: str, state: ManyBodyState) -> None:
    """Warn if a state may be another level than the one that was asked for."""
    if state.evidence and (state.evidence.mixed or state.evidence.rivals):
        message = f"`{name}` may start from the wrong state: {_CLOSE}. {_remedy(state)}"
        notices.warn(ObservableWarning(message), stacklevel=3)


def negligible(state: ManyBodyState, power: float) -> float:
    """Return the size below which a quantity in length to this power counts as zero."""
    length = (max(one.mass for one in state.gas.species) * frame_of(state).layout.spacing) ** -0.5
    return float(_ZERO * length**power)


def observable(length_power: float | Callable[[ManyBodyState], float]) -> Callable[[_F], _F]:
    """Return a decorator that makes an observable warn where it is unreliable.

    The unit of the observable is length to this power, as in `@observable(-1)` for a density.
    """

    def decorate(function: _F) -> _F:
        @functools.wraps(function)
        def checked(state: Any, *args: object, **options: object) -> object:
            def measure(other: ManyBodyState) -> object:
                return value if other is own else function(other, *args, **options)

            with observing():
                value, own = function(state, *args, **options), given_state(state)
                power = length_power(own) if callable(length_power) else length_power
                warn_if_unreliable(function.__name__, own, measure, lambda: negligible(own, power))
            return value[()] if isinstance(value, np.ndarray) and not value.ndim else value

        return cast(_F, checked)

    return decorate

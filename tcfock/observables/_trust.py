"""Warning of an observable that the evidence about its state does not bear out."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from tcfock.errors import ObservableWarning, TooLargeError, UnsupportedError
from tcfock.observables._arguments import given_state
from tcfock.results import State
from tcfock.runtime import notices
from tcfock.runtime.floats import lenient_floats

_F = TypeVar("_F", bound=Callable[..., object])
_NOTICEABLE = 0.01
"""The part of an observable's largest value by which it may be off without a warning."""
_ZERO = 1e-6
"""Below this part of its natural unit a value is zero, and has no relative error."""
_CLOSE = "another level lies closer to this one than their errors"
_REMEDY = "Give a `sector` that tells them apart, or a larger basis or smaller rtol."


def _doubt(state: State, measure: Callable[[State], Any], least: float) -> str | None:
    assert state.evidence is not None
    evidence = state.evidence
    if evidence.mixed:
        return f"may be far off: {_CLOSE}, so the two may have mixed or changed places. {_REMEDY}"
    own = np.abs(measure(state))
    size = max(np.nanmax(own, initial=0), least)

    def distance(other: Any) -> float:
        try:
            return float(np.nanmax(abs(np.abs(measure(other)) - own), initial=0) / size)
        except UnsupportedError:
            return np.inf
        except TooLargeError:  # the other's orbitals are too costly to compare, which says nothing
            return 0.0

    for rival in evidence.rivals:
        if (apart := distance(rival)) > _NOTICEABLE:
            differs = f"differs by {apart:.0%} ({rival.symmetry})"
            return f"may be far off: {_CLOSE}, and {differs}. {_REMEDY}"
    if evidence.coarser and (left := evidence.gain * distance(evidence.coarser)) > _NOTICEABLE:
        return (
            f"still moves from basis to basis, and may be off by {left:.0%} of its largest value, "
            "whatever the energy's error. Extrapolate it with `observe=`, or lower rtol; at "
            "strong repulsion use TMatrix."
        )
    return None


def warn_of_doubt(name: str, state: State, measure: Callable[[State], object], unit: float) -> None:
    """Warn if a function of a state, whose values reach `unit`, is in doubt."""
    if state.evidence and (doubt := _doubt(state, measure, unit)):
        notices.warn(ObservableWarning(f"`{name}` {doubt}"), stacklevel=4)


def warn_of_rivals(name: str, state: State) -> None:
    """Warn if a state may be another level than the one that was asked for."""
    if state.evidence and ((evidence := state.evidence).mixed or evidence.rivals):
        message = f"`{name}` may start from the wrong state: {_CLOSE}. {_REMEDY}"
        notices.warn(ObservableWarning(message), stacklevel=3)


def zero(state: State, power: float) -> float:
    """Return the size below which a quantity in length to this power counts as zero."""
    length = (max(one.mass for one in state.frame.gas.species) * state.frame.layout.spacing) ** -0.5
    return float(_ZERO * length**power)


def doubted(power: Callable[[State], float]) -> Callable[[_F], _F]:
    """Make an observable warn where it is in doubt. Its unit is length to the given power."""

    def decorate(observable: _F) -> _F:
        @functools.wraps(observable)
        def checked(state: Any, *args: object, **options: object) -> object:
            def measure(other: State) -> object:
                with notices.collected():  # what it says of other states is of no concern
                    return value if other is own else observable(other, *args, **options)

            with lenient_floats():
                value, own = observable(state, *args, **options), given_state(state)
                doubt = own.evidence and _doubt(own, measure, zero(own, power(own)))
            if doubt:
                notices.warn(ObservableWarning(f"`{observable.__name__}` {doubt}"), stacklevel=2)
            return value

        return cast(_F, checked)

    return decorate

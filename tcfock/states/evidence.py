"""What tells an observable whether its state can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import final

import attrs

from tcfock.errors import UnsupportedError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.states.base import ManyBodyState


@final
@attrs.frozen(eq=False)
class Evidence:
    """What the solve that found a state knows about its reliability. Observables warn from it.

    Attributes:
        mixed: Whether a level of the same symmetry lies closer than their errors.
        rivals: Such levels of other symmetries.
        coarser: The same state in a smaller basis.
        gain: The remaining error of a quantity, over its change since that basis.
        fast_pairs: Whether a quench of g has produced pairs that are too fast for any basis.
        lowest: False if it was not asked for as the lowest state, so that others may lie below.
        level: An estimate of the continuum's energy at its place in the order, if levels are close.
        unmixed: The state of the same basis that the spin chain puts at that place.
    """

    mixed: bool = False
    rivals: tuple[ManyBodyState, ...] = ()
    coarser: ManyBodyState | None = None
    gain: float = 0.0
    fast_pairs: bool = False
    lowest: bool = True
    level: float | None = None
    unmixed: ManyBodyState | None = None

    @staticmethod
    def of(
        state: ManyBodyState, rivals: Sequence[ManyBodyState], coarser: ManyBodyState | None = None
    ) -> Evidence:
        """Return the evidence, given the levels that lie closer to a state than their errors."""
        others = tuple(one for one in rivals if one.symmetry != state.symmetry)
        gain = Evidence.gain_between(coarser.hamiltonian, state.hamiltonian) if coarser else 0.0
        return Evidence(len(others) < len(rivals), others, coarser, gain)

    @staticmethod
    def gain_between(smaller: Hamiltonian, larger: Hamiltonian) -> float:
        """Return `gain`, for a law no steeper than K⁻², as few quantities follow the energy's."""
        order = 1.0
        with suppress(UnsupportedError):
            order = min(larger.error_order or 1, 2)
        return float(1 / ((larger.basis.resolution() / smaller.basis.resolution()) ** order - 1))

    def __call__(self) -> Evidence:
        """Return itself, for programs that call `state.evidence()`."""
        return self

"""The errors that no sequence of energies shows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tcfock._types import FloatArray
from tcfock.convergence.ladder import Ladder
from tcfock.convergence.plateau import hidden_binding, hidden_error, onsets
from tcfock.convergence.series import Limit
from tcfock.results import State

_MAGNIFIED = 4.0
"""An observable's relative error from an unresolved feature, over the energy's in units of the
level spacing."""


class Doubt(NamedTuple):
    """The relative errors of observables: of any, and of those that use the `tails`."""

    any: float = math.inf
    tails: float = 0.0


class Unseen(NamedTuple):
    """Those at the orbitals' edge, as foreseen and as measured, and all others.

    `hidden` is the part of the state's correction in 1/g that a coarse basis may hide.
    """

    foreseen: float = 0.0
    measured: float = 0.0
    rest: float = 0.0
    hidden: float = 0.0

    @property
    def total(self) -> float:
        """What they add to the energy's error."""
        return max(self.foreseen, self.measured) + self.rest

    def of_state(self, state: State, decay: float) -> Doubt:
        """Return what they stand for in the state, whose density falls by exp(−`decay`)."""
        wall, spacing = max(self.foreseen, self.measured), state.frame.layout.spacing
        # An observable is the energy's slope in some field, and that field moves `decay` too.
        magnified = max(_MAGNIFIED, decay) * wall + _MAGNIFIED * self.rest
        amplitude = math.sqrt(wall / (spacing * state.frame.gas.particles))
        return Doubt(magnified / spacing + _MAGNIFIED * self.hidden, _MAGNIFIED * amplitude)


def unseen(
    ladder: Ladder,
    state: State,
    limit: Limit,
    estimates: Sequence[float],
    level_errors: Sequence[Mapping[int, FloatArray]],
    known: dict[tuple[int, int], float],
) -> Unseen:
    """Return them for a limit, given each basis's estimate and one-body errors.

    `known` keeps the factor's `onsets` from call to call.
    """
    H, frame, rest, hidden = state.hamiltonian, state.frame, 0.0, 0.0
    if limit.error < math.inf:
        rest = ladder.one_body_error(state, limit.value, level_errors, limit.weights)
        rest += ladder.swing_error(estimates) + hidden_binding(state)
        # A coupling's part of the energy is concave in it, or at most its square.
        rest += 2 * H.coupling_error * abs(limit.value - frame.free_energy())
        if (factor := H.correlation_factor) is not None:
            known.update(known or onsets(frame, factor))
            plateau, hidden = hidden_error(state, limit.value, known)
            rest += plateau
    return Unseen(*ladder.wall_errors(state, limit.value), rest, hidden)

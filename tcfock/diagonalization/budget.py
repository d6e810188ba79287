"""Errors that the sequence of energies does not reveal, such as the tails cut off by the basis."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import final

import attrs

from tcfock._types import FloatArray
from tcfock.diagonalization.bases import BasisSequence
from tcfock.diagonalization.plateau import hidden_binding, hidden_phase, onsets, unresolved_cusp
from tcfock.extrapolation.series import Limit
from tcfock.extrapolation.trend import Margin
from tcfock.extrapolation.tuning import BASES
from tcfock.results import State

OTHER_PHASES, TUNNELLING = "other phases", "tunnelling"


@final
@attrs.frozen
class ErrorBudget:
    """Those errors, for one estimate of the energy.

    Attributes:
        predicted_tails: The error from the cut-off tails, by the WKB approximation.
        measured_tails: The same, by the state's own density.
        others: All other errors, by name.
        cusp_share: The share of the 1/g correction that a coarse basis may hide.
        onsets: What `plateau.onsets` gave for the correlation factor, to be used again.
    """

    predicted_tails: float = 0.0
    measured_tails: float = 0.0
    others: Mapping[str, float] = attrs.Factory(dict)
    cusp_share: float = 0.0
    onsets: Mapping[tuple[int, int], float] = attrs.Factory(dict)

    @property
    def tails(self) -> float:
        """The larger of the two estimates for the tails."""
        return max(self.predicted_tails, self.measured_tails)

    @property
    def errors(self) -> dict[str, float]:
        """All the errors, by name."""
        return {"tails": self.tails, **self.others}

    @property
    def of_basis(self) -> float:
        """The sum of the `others` that a larger basis lowers, if the states are selected."""
        return sum(e for name, e in self.others.items() if name not in (OTHER_PHASES, TUNNELLING))

    def margin(self, state: State, decay: float) -> Margin:
        """Return what they mean for observables, if the state's density falls by exp(−`decay`)."""
        spacing, factor = state.frame.layout.spacing, BASES.magnified
        # An observable is the energy's slope in some field, and that field moves `decay` too.
        magnified = max(factor, decay) * self.tails + factor * sum(self.others.values())
        amplitude = math.sqrt(self.tails / (spacing * state.gas.particles))
        return Margin(magnified / spacing + factor * self.cusp_share, factor * amplitude)

    def following(
        self,
        bases: BasisSequence,
        state: State,
        limit: Limit,
        estimates: Sequence[float],
        level_errors: Sequence[Mapping[int, FloatArray]],
    ) -> ErrorBudget:
        """Return the budget of the next limit, given each basis's estimate and one-body errors."""
        H, frame, energy = state.hamiltonian, state.frame, limit.value
        others, share, known = {}, 0.0, self.onsets
        if limit.error < math.inf:
            others = {
                "one-body levels": bases.one_body_error(state, energy, level_errors, limit.weights),
                "barrier oscillation": bases.oscillation_error(estimates),
                "hidden binding": hidden_binding(state),
                # A coupling's part of the energy is concave in it, or at most its square.
                "coupling": 2 * H.coupling_error * abs(energy - frame.free_energy()),
            }
            landscape, excited = bases.landscape, bases.excited
            if landscape and (lower := hidden_phase(landscape, state, energy, excited)):
                others[OTHER_PHASES] = lower
            if (factor := H.correlation_factor) is not None:
                known = known or onsets(frame, factor)
                others["unresolved cusp"], share = unresolved_cusp(state, energy, known)
        return ErrorBudget(*bases.tail_errors(state, energy), others, share, known)

"""Checks that the motion within the basis is still that of the real gas."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import numpy as np

from tcfock._types import Array
from tcfock.dynamics.operators import edge_operator
from tcfock.errors import ComplexEnergyWarning, ConvergenceWarning, UnsupportedError
from tcfock.operator import Operator
from tcfock.runtime import notices
from tcfock.runtime.ranks import Ranks
from tcfock.states.diagonalised import State
from tcfock.states.parts import within_basis

_NOTICEABLE, _FATAL = 0.01, 0.1
"""If the logarithm of the norm of Ψ drifts further than these, it warns, and refuses."""
_EDGE = 0.1
"""The fraction of particles that may move to the edge of the basis is this over its modes."""
_RADIANS, _MOST_CHECKS = 10.0, 30
"""The edge is checked whenever the fastest orbital has turned by this angle, but at most this many
times in one step."""


@final
class NormMonitor:
    """Follows the norm of Ψ, which the true motion keeps and a non-Hermitian matrix need not."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._warned = ranks, False
        self._drift = self._origin = 0.0

    def _logarithm(self, state: State) -> float:
        return self._ranks.agree(lambda: within_basis(state)[1])

    def begin(self, state: State) -> None:
        """Record the state from which a segment starts. The drift before it still counts."""
        self._origin = self._logarithm(state) - self._drift

    def check(self, state: State, size: float) -> None:
        """Check a later state, whose vector had this `size` before it was normalised."""
        self._drift = self._logarithm(state) + math.log(size) - self._origin
        H = state.hamiltonian
        message = (
            f"By t = {state.time:.6g} the norm of the state has changed by a factor of "
            f"{math.exp(self._drift):.3g}, which no physical motion does: in {H.basis.modes} modes "
            f"this {type(H).__name__} has complex eigenvalues, or is too far from Hermitian. Use "
            "TMatrix, which is unitary in any basis."
        )
        if not abs(self._drift) <= _FATAL:
            raise UnsupportedError(message)
        if abs(self._drift) > _NOTICEABLE and not self._warned:
            self._warned = True
            notices.warn(ComplexEnergyWarning(message))


@final
class EdgeMonitor:
    """Warns once if a cloud on the open line spreads beyond the region that its orbitals cover."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._warned = ranks, False
        self._operator: Operator | None = None
        self._first: float | None = None
        self._modes, self._last_check, self._interval = 0, 0.0, 0.0

    def begin(self, state: State, time: float) -> None:
        """Record the state from which a segment starts."""
        frame = state.frame
        if not (frame.basis.confines or self._warned):
            self._operator, self._modes = edge_operator(state, self._ranks), frame.basis.modes
            self._interval = _RADIANS / max(
                np.ptp(frame.energies, axis=1).max(), frame.layout.spacing
            )
            self._check(time, state.vector)

    def follow(self, vector_at: Callable[[float], Array], start: float, until: float) -> None:
        """Check within the step that began at `start`, in which a cloud may bounce off the edge."""
        if self._operator is not None:
            count = min(int((until - self._last_check) / self._interval), _MOST_CHECKS)
            for time in np.linspace(max(start, self._last_check), until, count + 1)[1:].tolist():
                self._check(time, vector_at(time))

    def _check(self, time: float, amplitudes: Array) -> None:
        ranks, self._last_check = self._ranks, time
        if self._operator is None:
            return
        vector = amplitudes[ranks.slice_of(len(amplitudes))]
        weight = ranks.inner(vector[None], self._operator.matvec(vector))[0].real
        share = ranks.collect(float(weight) / ranks.norm(vector) ** 2)[0]
        self._first = share if self._first is None else self._first
        if share - self._first > _EDGE / self._modes:
            self._operator, self._warned = None, True
            message = (
                f"By t = {time:.6g} the gas has reached the edge of the basis, where {share:.1%} "
                f"of it is in the last of {self._modes} orbitals, and later states may be far off. "
                "Use more modes, or orbitals that reach further."
            )
            notices.warn(ConvergenceWarning(message))

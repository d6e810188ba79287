"""Propagation through time, which is cut into segments where H is smooth, and these into steps."""

from __future__ import annotations

from contextlib import suppress
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.dynamics.monitors import EdgeMonitor, NormMonitor, ResolutionMonitor
from tcfock.dynamics.projection import projected, whole_vector, with_energy, with_symmetry
from tcfock.dynamics.ramp import Ramp
from tcfock.dynamics.schedule import Schedule
from tcfock.dynamics.segments import VECTORS, Segment
from tcfock.errors import TooLargeError, UnsupportedError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.linalg.exponential import STEP_VECTORS, TimeStep
from tcfock.model.model import Model
from tcfock.runtime import deadline
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Ranks
from tcfock.states.diagonalised import State
from tcfock.states.evidence import Evidence

_MOST_PRODUCTS = 1e9


def _at_rest(vector: Array) -> TimeStep:
    return TimeStep(0.0, lambda time: vector)


@final
class Propagator:
    """Moves a state through a span of time, as far as `state_at` asks.

    Args:
        state: The initial state, of any Hamiltonian.
        H: The Hamiltonian, constant or not.
        span: The first and the last time.
        tol: The error that the vector may have at the end.
        ranks: The MPI ranks that share the vector.
        bar: Counts the products.
    """

    def __init__(
        self,
        state: State,
        H: Hamiltonian | Schedule,
        span: tuple[float, float],
        tol: float,
        ranks: Ranks,
        bar: Progress,
    ) -> None:
        self._H, self._tol, self._ranks, self._bar = H, tol, ranks, bar
        start, self._end = span
        self._duration = self._end - start
        self._norm, self._edge = NormMonitor(ranks), EdgeMonitor(ranks)
        model = Model(H if isinstance(H, Hamiltonian) else H.first, ranks=ranks, stationary=False)
        self._fast_pairs = model.gas.g != state.frame.gas.g or bool(
            state.time is not None and state.evidence and state.evidence.fast_pairs
        )
        model.require_states(None, 0)
        with suppress(UnsupportedError):  # If H keeps the symmetry, the size is already known.
            if state.sector is not None and model.symmetries.dimension(state.symmetry):
                model.require_memory(state.symmetry, VECTORS)
        state = with_symmetry(projected(state, [model], start), state, model)
        operator = model.operator(state.symmetry, VECTORS)
        # A ramp begins with a segment of no length, which holds the state at the start.
        stop = self._end if isinstance(H, Hamiltonian) else start
        state, weights = with_energy(state, operator), np.ones((1, 1))
        segment = Segment(start, stop, (start, stop), [operator], weights, operator.hermitian)
        self._begin(state, [segment])
        self._ramp = Ramp(H, tol, ranks) if isinstance(H, Schedule) else None
        resonance = H.resonance if isinstance(H, Schedule) else np.zeros_like
        self._resolution = ResolutionMonitor(ranks, resonance)

    def _begin(self, state: State, segments: list[Segment]) -> None:
        """Go on with segments that share their operators, from a state in the space of those."""
        self._origin, (segment, *self._waiting) = state, segments
        self._segment, self._time, self._checked = segment, segment.start, 1.0
        self._step = _at_rest(segment.operators[0].restrict(state.vector))
        self._reached = segment.start
        for operator in segment.operators:
            operator.on_product = self._bar.advance
        self._edge.begin(state, segment.start)
        if not segment.hermitian:
            self._norm.begin(state)

    def _vector(self, time: float) -> Array:
        part = self._step.after(time - self._time)
        return np.array(whole_vector(self._segment.operators[0], part))

    def _state(self, time: float) -> State:
        """Return the state at a time within this step, in the orbitals of the segment."""
        segment, vector = self._segment, self._vector(time)
        state = attrs.evolve(self._origin, vector=vector, time=time)
        if isinstance(self._H, Schedule) and segment.stop > segment.start:
            H = self._H(np.clip(time, *segment.inner))
            state = attrs.evolve(state, hamiltonian=H, frame=attrs.evolve(state.frame, gas=H.gas))
        if not segment.hermitian:
            self._checked = self._ranks.agree(lambda: float(np.linalg.norm(vector)))
            state = attrs.evolve(state, vector=double(vector / self._checked))
            self._norm.check(state, self._checked)
        return state

    def _next_segment(self, ramp: Ramp) -> None:
        if self._waiting:
            self._segment = self._waiting.pop(0)
            return
        state = self._state(self._reached)
        self._step = _at_rest(state.vector)
        self._begin(*ramp.advance(state, self._reached))

    def _next_step(self) -> None:
        segment, ranks, time = self._segment, self._ranks, self._reached
        vector = self._step.after(time - self._time)
        self._time, self._step = time, _at_rest(vector)  # This frees the last step's vectors.
        if not segment.hermitian and any(ranks.collect(ranks.norm(vector) > 2 * self._checked)):
            self._state(time)  # The vector has grown, so its norm is checked.
        self._bar.note(f"t = {time:.4g} of {self._end:.4g}")
        self._step = segment.step(time, vector, self._tol, self._duration)
        left, length = segment.stop - time, self._step.length
        products = STEP_VECTORS * left / length
        if not products < _MOST_PRODUCTS:
            raise TooLargeError(
                f"To reach t = {segment.stop:g} would take about {products:.0e} products, in steps "
                f"of {length:.1e}. Use earlier times or fewer modes; times are in units of "
                "ħ/energy."
            )
        self._reached = min(time + length, segment.stop) if length < left else segment.stop
        middle = (time + self._reached) / 2
        H = self._H(middle) if isinstance(self._H, Schedule) else self._H
        self._resolution.step(
            lambda: attrs.evolve(self._origin, vector=self._vector(middle)), H.gas, time
        )

    def state_at(self, time: float) -> State:
        """Return the state at a time, which must not be earlier than that of the last call."""
        if self._ramp:
            self._ramp.verify(time)
        while self._reached < time:
            # A strong pulse moves the gas faster than the orbitals' energies suggest.
            hurried = self._time < self._reached < self._segment.stop
            self._edge.follow(self._vector, self._time, self._reached, int(hurried))
            if self._ramp and self._reached >= self._segment.stop:
                self._next_segment(self._ramp)
            deadline.check()
            self._next_step()
        self._edge.follow(self._vector, self._time, time, int(time == self._end))
        self._resolution.check(time)
        state = self._state(time)
        if isinstance(self._H, Schedule):
            model = Model(self._H(time), ranks=self._ranks, stationary=False)
            state = projected(state, [model], time)
            state = with_energy(state, model.operator(state.sector))
            self._fast_pairs |= any(self._ranks.collect(self._H.changes_g))
        return (
            attrs.evolve(state, evidence=Evidence(fast_pairs=True)) if self._fast_pairs else state
        )

"""The course of one evolution: from stretch to stretch, and in each from step to step."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.dynamics.entering import entered, measured, whole, with_symmetry
from tcfock.dynamics.guards import EdgeGuard, NormGuard
from tcfock.dynamics.schedule import Schedule
from tcfock.dynamics.stretches import VECTORS, Stretch, allowed_rate, sampled
from tcfock.errors import ConvergenceError, TooLargeError, UnsupportedError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.linalg.exponential import STEP_VECTORS, TimeStep
from tcfock.model.model import Model
from tcfock.results import State
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Ranks
from tcfock.states.evidence import Evidence

_MOST_PRODUCTS = 1e9
_MOST_FAILURES = 100
"""Stretches in a row that may be too rough or negligibly short. A step in H takes fewer."""


def _staying(vector: Array) -> TimeStep:
    return TimeStep(0.0, lambda time: vector)


@final
class Course:
    """Moves a state from `start` towards `end`.

    Args:
        state: The initial state, of any Hamiltonian.
        H: What it moves under.
        span: The start and the end.
        tol: The error of the vector at the end.
        ranks: Those that share the vector.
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
        self._duration = self._width = self._end - start
        self._norm, self._edge, self._troubles = NormGuard(ranks), EdgeGuard(ranks), 0
        model = Model(H if isinstance(H, Hamiltonian) else H.first, ranks=ranks)
        self._fast_pairs = model.gas.g != state.frame.gas.g or bool(
            state.time is not None and state.evidence and state.evidence().fast_pairs
        )
        model.require_states(None, 0)
        with suppress(UnsupportedError):  # if the symmetry is kept, the size is known beforehand
            if state.sector is not None and model.symmetries.dimension(state.symmetry):
                model.require_memory(state.symmetry, VECTORS)
        state = with_symmetry(entered(state, [model], start), state, model)
        operator = model.operator(state.symmetry, VECTORS)
        # A ramp begins with a stretch of no length, which holds the state at the start.
        stop = self._end if isinstance(H, Hamiltonian) else start
        state, weights = measured(state, operator), np.ones((1, 1))
        self._begin(Stretch(start, stop, state, [operator], weights, operator.hermitian))

    def _begin(self, stretch: Stretch) -> None:
        state = stretch.state
        self._stretch, self._time, self._checked = stretch, stretch.start, 1.0
        self._step = _staying(stretch.operators[0].restrict(state.vector))
        self._reached = stretch.start
        for operator in stretch.operators:
            operator.on_product = self._bar.advance
        self._edge.begin(state, stretch.start)
        if not stretch.hermitian:
            self._norm.begin(state)

    def _vector(self, time: float) -> Array:
        return np.array(whole(self._stretch.operators[0], self._step.after(time - self._time)))

    def _state(self, time: float) -> State:
        """Return the state at a time within this step, in the orbitals of the stretch."""
        stretch, vector = self._stretch, self._vector(time)
        state = attrs.evolve(stretch.state, vector=vector, time=time)
        if isinstance(self._H, Schedule) and time > stretch.start:
            H = self._H(np.clip(time, *self._H.times(stretch.start, stretch.stop)[[0, -1]]))
            state = attrs.evolve(state, hamiltonian=H, frame=attrs.evolve(state.frame, gas=H.gas))
        if not stretch.hermitian:
            self._checked = self._ranks.agree(lambda: float(np.linalg.norm(vector)))
            state = attrs.evolve(state, vector=double(vector / self._checked))
            self._norm.check(state, self._checked)
        return state

    def _next_stretch(self, schedule: Schedule) -> None:
        start, state = self._reached, self._state(self._reached)
        self._step = _staying(state.vector)
        while self._troubles < _MOST_FAILURES:
            stop = self._ranks.agree(partial(schedule.reach, start, self._width))
            rate = allowed_rate(self._tol, stop - start, self._duration)
            stretch = sampled(schedule, state, start, stop, rate, self._ranks)
            short = stop - start < 1e-6 * self._duration
            self._troubles = self._troubles + 1 if short or stretch is None else 0
            if stretch is not None:
                self._width = min(2 * self._width, self._duration)
                self._begin(stretch)
                return
            self._width = (stop - start) / 2
        raise ConvergenceError(
            f"H(t) is not smooth near t = {start:.9g}, even over very short times. Smooth its "
            "noise away, or raise tol."
        )

    def _next_step(self) -> None:
        stretch, ranks, time = self._stretch, self._ranks, self._reached
        vector = self._step.after(time - self._time)
        self._time, self._step = time, _staying(vector)  # which frees the last step's vectors
        if not stretch.hermitian and any(ranks.collect(ranks.norm(vector) > 2 * self._checked)):
            self._state(time)
        self._bar.note(f"t = {time:.4g} of {self._end:.4g}")
        self._step = stretch.step(time, vector, self._tol, self._duration)
        left, length = stretch.stop - time, self._step.length
        products = STEP_VECTORS * left / length
        if not products < _MOST_PRODUCTS:
            raise TooLargeError(
                f"To reach t = {stretch.stop:g} would take about {products:.0e} products, in steps "
                f"of {length:.1e}. Use earlier times or fewer modes; times are in units of "
                "ħ/energy."
            )
        self._reached = min(time + length, stretch.stop) if length < left else stretch.stop

    def state_at(self, time: float) -> State:
        """Return the state at a time, which is no earlier than the last."""
        while self._reached < time:
            self._edge.follow(self._vector, self._time, self._reached)
            if isinstance(self._H, Schedule) and self._reached >= self._stretch.stop:
                self._next_stretch(self._H)
            self._next_step()
        self._edge.follow(self._vector, self._time, time)
        state = self._state(time)
        if isinstance(self._H, Schedule):
            model = Model(self._H(time), ranks=self._ranks)
            state = entered(state, [model], time)
            state = measured(state, model.operator(state.sector))
            self._fast_pairs |= any(self._ranks.collect(self._H.changes_g))
        return (
            attrs.evolve(state, evidence=Evidence(fast_pairs=True)) if self._fast_pairs else state
        )

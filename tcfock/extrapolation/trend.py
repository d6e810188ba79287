"""How a sequence of states approaches the continuum: the energy's limit, and any observable's."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.extrapolation import remainder, series, spacing
from tcfock.states.base import ManyBodyState

Measure = Callable[[ManyBodyState], Array]


class Margin(NamedTuple):
    """The relative errors of observables that their own sequence does not reveal.

    Attributes:
        common: That of every observable, in parts of its largest value.
        tails: A further one for those that depend on the amplitude of the cloud's tails.
    """

    common: float = math.inf
    tails: float = 0.0


@attrs.frozen(eq=False, kw_only=True)
class Trend(ABC):
    """The continuum's energy as estimated so far, and the states that lead to it.

    Attributes:
        energy: The estimate.
        errors: The parts of its error, by name.
        states: The wanted level in the last few solves, the finest last.
        order: The energy's error falls as K^-order in the resolution K.
        spacing: A typical distance between one-body levels.
        steps: How many approximations belong to this sequence, since it was last started anew.
        rivals: The states of other levels that may turn out to be the wanted one.
        margin: What is added to the errors of observables.
        goal: An observable with a larger relative error is worth a further step.
    """

    observed_at_once: ClassVar[bool]
    """Whether observables are worth computing for each state as it comes, and not at the end."""

    energy: float
    errors: Mapping[str, float]
    states: Sequence[ManyBodyState]
    order: float
    spacing: float
    steps: int
    rivals: Sequence[ManyBodyState] = ()
    margin: Margin = attrs.Factory(Margin)
    goal: float = math.inf

    @property
    def needed(self) -> Sequence[ManyBodyState]:
        """The states that `limit` measures."""
        return self.states

    @abstractmethod
    def limit(self, measure: Measure) -> tuple[Array, FloatArray]:
        """Return the limit of a function that gives a flat array for each state, and its errors."""


def _resolutions(states: Sequence[ManyBodyState]) -> FloatArray:
    return np.array([state.basis.resolution() for state in states], float)


@final
@attrs.frozen(eq=False, kw_only=True)
class BasisTrend(Trend):
    """States in growing bases, through which a power series is fitted."""

    observed_at_once: ClassVar[bool] = True

    def limit(self, measure: Measure) -> tuple[Array, FloatArray]:
        rows = np.array([measure(state) for state in self.states])
        noise = np.array([state.residual / self.spacing + 1e-13 for state in self.states])
        size = np.nanmax(np.abs(rows[-1]), initial=0)
        return series.limits(_resolutions(self.states), rows, noise * size, self.order)


@final
@attrs.frozen(eq=False, kw_only=True)
class SpaceTrend(Trend):
    """States in growing spaces of one basis. Observables get errors, but are not extrapolated.

    Attributes:
        smaller: One of those states, after the same in two smaller bases.
    """

    observed_at_once: ClassVar[bool] = False
    smaller: Sequence[ManyBodyState] = ()

    @property
    def needed(self) -> Sequence[ManyBodyState]:
        return *self.states, *self.smaller

    def limit(self, measure: Measure) -> tuple[Array, FloatArray]:
        rows = np.array([measure(state) for state in self.states])
        if not self.smaller:
            return rows[-1], np.full(rows.shape[1], math.inf)
        bases = np.array([measure(state) for state in self.smaller])
        errors = remainder.of_observables(rows, _resolutions(self.smaller), bases, self.order)
        return rows[-1], series.with_floor(rows[-1], errors)


@final
@attrs.frozen(eq=False, kw_only=True)
class GridTrend(Trend):
    """Matrix-product states on ever finer grids.

    Attributes:
        earlier: Each state as it was at a larger discarded weight.
        drifts: By how many times its change since then an observable may yet change.
        even: Whether only even powers of the spacing are expected.
    """

    observed_at_once: ClassVar[bool] = True
    earlier: Sequence[ManyBodyState]
    drifts: Sequence[float]
    even: bool

    @property
    def needed(self) -> Sequence[ManyBodyState]:
        return *self.states, *self.earlier

    def limit(self, measure: Measure) -> tuple[Array, FloatArray]:
        last = slice(len(self.earlier) - len(self.states), None)  # a probe may leave the first out
        rows, before = (np.array([*map(measure, own)]) for own in (self.states, self.earlier[last]))
        noise = np.array(self.drifts[last])[:, None] * abs(rows - before)
        return spacing.limits(1 / _resolutions(self.states), rows, noise, self.even)

"""One energy level, followed through ever finer solves."""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.extrapolation import series
from tcfock.extrapolation.tuning import SERIES
from tcfock.states.base import ManyBodyState

_S = TypeVar("_S", bound=ManyBodyState)


class Sample(NamedTuple):
    """A level's energy in one solve, the solver's `noise` in it, and its `gap` to the wanted."""

    resolution: float
    energy: float
    noise: float
    gap: float


@final
@attrs.frozen(eq=False)
class Level(Generic[_S]):
    """The history of one level. `Level()` is that of a level which has not been seen yet.

    Attributes:
        states: Its last states, as many as the fit of an observable can use.
        samples: All its energies.
    """

    states: tuple[_S, ...] = ()
    samples: tuple[Sample, ...] = ()

    @property
    def state(self) -> _S:
        """The finest state."""
        return self.states[-1]

    @property
    def energies(self) -> FloatArray:
        """The energies, the finest last."""
        return np.array([one.energy for one in self.samples])

    def continued(self, state: _S, noise: float = 0.0, gap: float = 0.0) -> Level[_S]:
        """Return the history with one more state, whose energy is known to within `noise`."""
        noise += 4e-16 * abs(state.energy)
        sample = Sample(state.basis.resolution(), state.energy, noise, gap)
        earlier = self.states[-SERIES.most_terms - 1 :] if self.samples else ()
        return Level((*earlier, state), (*self.samples, sample))

    def revised(self, state: _S) -> Level[_S]:
        """Return the history with this state in the place of the last."""
        return Level(self.states[:-1], self.samples[:-1]).continued(state)

    def restarted(self) -> Level[_S]:
        """Return an empty history, which keeps the last state for the next solve to start from."""
        return Level(self.states[-1:])

    def limit(self, order: float) -> series.Limit:
        """Extrapolate the energies in the resolution K, with the leading power K^-order."""
        K, energies, noise, _ = np.array(self.samples).T
        return series.limit(K, energies, noise, order)

"""What the ways to the continuum have in common: a goal, a table, and the limits."""

from __future__ import annotations

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import attrs

from tcfock.convergence.ladder import Ladder
from tcfock.convergence.observing import Observed, Observer
from tcfock.convergence.series import Limit
from tcfock.errors import TooLargeError
from tcfock.results import Extrapolation, State, Step
from tcfock.runtime import deadline
from tcfock.runtime.deadline import OutOfTime
from tcfock.search import collapse
from tcfock.search.search import Search

_log = logging.getLogger("tcfock")
MOST_WIDENINGS = 4
"""How often the orbitals' reach may be enlarged."""
AT_THE_EDGE = (
    "the gas presses against the edge of the orbitals. Use a basis that reaches further or "
    "defines `with_reach`, unless the potential does not bind the gas"
)


class Goal(NamedTuple):
    """What to reach, and within which limits; `end` is on the clock of `time.monotonic`."""

    rtol: float
    atol: float
    end: float
    max_modes: float


class Halt(Exception):
    """A course ends short of the tolerance; if `final`, so would that of another Hamiltonian."""

    def __init__(self, reason: str, final: bool = False) -> None:
        super().__init__(reason)
        self.final = final


@attrs.define(eq=False)
class Course(ABC):
    """Solves of one Hamiltonian that lead to the continuum.

    Attributes:
        table: A row for each estimate so far.
        state: The wanted state of the last.
        trouble: What is wrong with that, if anything.
        troubles: How many solves were unphysical or failed.
    """

    search: Search
    ladder: Ladder
    goal: Goal
    observer: Observer
    table: list[Step] = attrs.field(factory=list, init=False)
    state: State | None = attrs.field(default=None, init=False)
    trouble: str = attrs.field(default="", init=False)
    troubles: int = attrs.field(default=0, init=False)

    @property
    def name(self) -> str:
        """What it is called in a result's `choice`."""
        return type(self.search.model.hamiltonian).__name__

    @property
    def error(self) -> float:
        """That of the last estimate."""
        return self.table[-1].error if self.table else math.inf

    @property
    def converged(self) -> bool:
        """Whether the last estimate meets the tolerance."""
        return bool(self.table and self.error <= self.tolerance())

    def tolerance(self) -> float:
        """Return the error that is good enough. An energy of zero has no relative error."""
        assert self.state is not None
        relative = self.goal.rtol * abs(self.table[-1].estimate)
        return max(relative, self.goal.atol, 1e-12 * self.state.frame.layout.spacing)

    def advance(self) -> None:
        """Go one step further. The first is always finished.

        Raises:
            Halt: If there is none, or none that would help.
        """
        if not self.table:
            self.ladder.plan = self.search.model.ranks.agree(self.ladder.opening)
            self._begin()
            self.search.monitor.on_product = self._check_time
            return
        with self._limits():
            self._check_time()
            self._go_on()

    @contextmanager
    def _limits(self) -> Iterator[None]:
        ranks = self.search.model.ranks
        try:
            # Ranks must not each look at their own clock.
            with deadline.until(self.goal.end if ranks.size == 1 else math.inf):
                yield
        except OutOfTime:
            raise Halt("the time ran out; raise max_seconds", final=True) from None
        except MemoryError as error:
            if ranks.size > 1 and not isinstance(error, TooLargeError):
                raise  # the others do not know of it
            raise Halt(f"the memory ran out. {error}".rstrip(". "), final=True) from None

    def late(self, ahead: float = 0.0) -> bool:
        """Tell whether the time will be up after so many more seconds, on any rank."""
        late, ranks = time.monotonic() + ahead > self.goal.end, self.search.model.ranks
        return self.goal.end < math.inf and any(ranks.collect(late))

    def _check_time(self, ahead: float = 0.0) -> None:
        if self.late(ahead):
            raise OutOfTime

    def _require_modes(self, modes: int) -> None:
        if modes > self.goal.max_modes:
            reason = f"the next basis would exceed max_modes = {self.goal.max_modes}; raise that"
            raise Halt(reason, final=True)

    def _fit_ladder(self, shortfall: float = 1.0) -> None:
        """Plan the bases for the last estimate; `shortfall` is that of `Ladder.replan`."""
        ladder, energy, largest = self.ladder, self.table[-1].estimate, self.goal.max_modes
        ladder.plan = self.search.model.ranks.agree(
            lambda: ladder.replan(energy, self.tolerance(), largest, shortfall)
        )

    def _unphysical(self, state: State, lower: list[State]) -> str:
        """Say what is wrong with a state, or with those up to it; nothing if all is well."""
        if reason := collapse.suspicion(lower, self.search.model):
            return reason
        return f"The energy {state.eigenvalue:.9g} is complex." * collapse.is_complex(state)

    def _record(self, state: State, limit: Limit, trouble: str, began: float) -> None:
        """Add a row to the table."""
        self.state, self.trouble, basis = state, trouble, state.hamiltonian.basis
        size, seconds = len(state.vector), time.monotonic() - began
        self.table.append(Step(basis.modes, size, state.energy, *limit[:2], seconds, basis))
        _log.info("%r: energy %.12g, limit %.12g +- %.1e", basis, state.energy, *limit[:2])

    def result(self, observed: bool = True) -> Extrapolation:
        """Return the last estimate. An earlier, smaller bar is not kept: this one knows more."""
        assert self.state is not None
        last, state = self.table[-1], self.state
        found = (
            self._observed() if observed and not collapse.is_complex(state) else Observed({}, {})
        )
        return Extrapolation(
            float(last.estimate),
            float(last.error),
            self.converged,
            tuple(self.table),
            state,
            values=found.values,
            errors=found.errors,
        )

    @abstractmethod
    def _begin(self) -> None:
        """Make the first row of the table."""

    @abstractmethod
    def _go_on(self) -> None:
        """Work towards the next."""

    @abstractmethod
    def _observed(self) -> Observed:
        """Return the limits of the user's functions."""

    @abstractmethod
    def forecast(self, target: float, energy: float) -> float:
        """Estimate the work to reach a `target` error in about this `energy`; for inf, any bar.

        Its unit is one state of six fermions on a ring, in a Hermitian solve: about 0.2 µs.
        """

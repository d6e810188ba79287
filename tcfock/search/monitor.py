"""What goes on beside a solve: counting, the progress bar, checkpoints and the time limit."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from typing import final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.errors import ConvergenceError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.operator import Operator
from tcfock.results import Result, State
from tcfock.runtime.progress import Progress
from tcfock.search.checking import CheckedPairs, require_precision
from tcfock.sectors import Sector
from tcfock.storage.checkpoint import Checkpoint, Saved

_log = logging.getLogger("tcfock")
_ERRATIC = 30
"""If a residual rises this often, the matrix is far from normal. Usually it rises a few times."""
_CHEAP = 2500
"""Up to this dimension a solve is finished even if its residual keeps rising."""


@final
@attrs.define
class Monitor:
    """Follows all the solves of one call.

    Attributes:
        on_product: Called after each product.
        products: How many there have been.
        attempt: Tells the checkpoint's entries from those of an earlier Hamiltonian of this call.
        guard: Checks each sector's lowest state for a collapse, while the Hamiltonian has a
            fallback. A solve that stalls is then ended early.
        stalled: Whether the last solve's residual did not settle.
    """

    progress: Progress | None = None
    checkpoint: Checkpoint | None = None
    on_product: Callable[[], None] | None = None
    products: int = 0
    attempt: int = 0
    guard: Callable[[State], None] | None = None
    stalled: bool = False

    def _count(self) -> None:
        self.products += 1
        if self.progress is not None:
            self.progress.advance()
        if self.on_product is not None:
            self.on_product()

    def key(
        self, model: Model[Hamiltonian], sector: Sector | None, count: int, purpose: str
    ) -> str:
        """Return the name of a solve in the checkpoint."""
        attempt = f" #{self.attempt}" * bool(self.attempt)
        return f"{model.basis!r} {sector} {count}{purpose}{attempt}"

    def watch(
        self,
        model: Model[Hamiltonian],
        sector: Sector | None,
        count: int,
        operator: Operator,
        purpose: str = "",
    ) -> SolveMonitor:
        """Begin to follow one solve; its `purpose` tells it from one for the lowest states."""
        require_precision(operator, 1e90 * operator.scale)  # beyond this a solver would overflow
        operator.on_product, self.stalled = self._count, False
        key = self.key(model, sector, count, purpose)
        return SolveMonitor(
            self, operator, key, f"M = {model.basis.modes}, {sector or 'all states'}"
        )


@final
@attrs.define
class SolveMonitor:
    """Follows one solve; if `impatient`, it ends one whose residual does not settle."""

    monitor: Monitor
    operator: Operator
    key: str
    title: str
    impatient: bool = False
    _last: float = math.inf
    _rises: int = 0

    def saved(self) -> Saved | None:
        """Return what the checkpoint holds of it."""
        checkpoint = self.monitor.checkpoint
        return None if checkpoint is None else checkpoint.recall(self.key, self.operator)

    def report(self, residual: float, vectors: Callable[[], Array]) -> None:
        """Take a solver's report of one iteration."""
        operator, progress, checkpoint = (
            self.operator,
            self.monitor.progress,
            self.monitor.checkpoint,
        )
        if progress is not None:
            progress.note(f"{self.title}, residual {residual:.0e}")
        _log.debug("%s: residual %.2e after %d products", self.title, residual, operator.products)
        if checkpoint is not None and checkpoint.due():
            rows = [operator.ranks.gather(vector, operator.dimension) for vector in vectors().T]
            checkpoint.keep(self.key, operator, np.array(rows))

        self._rises += residual > max(self._last, 1e-6 * operator.scale)
        self._last, self.monitor.stalled = residual, self._rises > _ERRATIC
        impatient = self.impatient or self.monitor.guard is not None
        if impatient and self.monitor.stalled and operator.dimension > _CHEAP:
            raise ConvergenceError(f"The residual in {self.title} does not settle.")

    def show(self, state: State) -> None:
        """Show the sector's lowest state to the guard."""
        if self.monitor.guard is not None:
            self.monitor.guard(state)

    def passed_over(self, lowest: float, ceiling: float) -> None:
        """Log that the sector has no state below the ceiling."""
        _log.info("%s starts near %.6g, above %.6g: passed over", self.title, lowest, ceiling)

    def finish(self, answer: CheckedPairs, states: Sequence[State], where: object) -> None:
        """Put the answer into the checkpoint, or raise an error if it has not converged."""
        if not answer.converged:
            best = Result(tuple(states), answer.solver, self.monitor.products, ("not converged",))
            raise ConvergenceError(answer.complaint(str(where or "the whole space")), best)
        pairs = answer.pairs
        energy, products = pairs.values[0].real, self.operator.products
        _log.info("%s: energy %.12g after %d products", self.title, energy, products)
        if self.monitor.checkpoint is not None:
            self.monitor.checkpoint.keep(self.key, self.operator, pairs.vectors.T, pairs.values)

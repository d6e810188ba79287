"""What goes on beside a solve: counting, the progress bar, checkpoints and the time limit."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.errors import ConvergenceError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.operator import Operator
from tcfock.results import State
from tcfock.runtime.progress import Progress
from tcfock.sectors import Sector
from tcfock.solvers.base import Eigenpairs
from tcfock.storage.checkpoint import Checkpoint, Saved

_log = logging.getLogger("tcfock")
_ERRATIC = 30
"""Rises of a residual that show a matrix to be far from normal; a sound one has a handful."""
_CHEAP = 2500
"""Up to this dimension a solve is worth finishing all the same."""


@final
@attrs.define
class Monitor:
    """Follows all the solves of one call.

    Attributes:
        on_product: Called after each product.
        products: How many there have been.
        attempt: Tells the checkpoint's entries from those of an earlier Hamiltonian of this call.
        guard: Is shown each sector's lowest state. While there is one, a stalled solve is ended.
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
    ) -> Watch:
        """Begin to follow one solve; its `purpose` tells it from one for the lowest states."""
        operator.on_product, self.stalled = self._count, False
        key = self.key(model, sector, count, purpose)
        return Watch(self, operator, key, f"M = {model.basis.modes}, {sector or 'all states'}")


@final
@attrs.define
class Watch:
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
        """Note that the sector lies too high."""
        _log.info("%s starts near %.6g, above %.6g: passed over", self.title, lowest, ceiling)

    def finished(self, pairs: Eigenpairs) -> None:
        """Note the checked answer, whose vectors are whole."""
        energy, products = pairs.values[0].real, self.operator.products
        _log.info("%s: energy %.12g after %d products", self.title, energy, products)
        if self.monitor.checkpoint is not None:
            self.monitor.checkpoint.keep(self.key, self.operator, pairs.vectors.T, pairs.values)

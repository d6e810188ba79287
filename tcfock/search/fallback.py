"""Going on with a Hamiltonian's fallback, where it collapses."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import TypeVar

from tcfock.errors import ConvergenceError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.results import State
from tcfock.search import collapse
from tcfock.search.search import Search

_T = TypeVar("_T")
_log = logging.getLogger("tcfock")


class _Collapsed(Exception):
    """The lowest state so far is unphysical."""


def _guard(model: Model[Hamiltonian]) -> Callable[[State], None]:
    lowest = math.inf

    def look_at(state: State) -> None:
        nonlocal lowest
        if state.energy < lowest and (
            collapse.is_complex(state) or collapse.diagnosis([state], model)
        ):
            raise _Collapsed
        lowest = min(lowest, state.energy)

    return look_at


def with_fallback(search: Search, attempt: Callable[[], _T]) -> _T:
    """Repeat an `attempt` until its lowest state is physical, or there is no fallback left.

    Spurious states keep a solver from settling long before they are the lowest, so a solver's
    failure counts too, unless it ran out of iterations while it was still converging.
    """
    while (following := search.model.hamiltonian.fallback()) is not None:
        model, monitor = search.model, search.monitor
        monitor.guard = _guard(model)
        try:
            return attempt()
        except _Collapsed:
            pass
        except ConvergenceError:
            if not monitor.stalled:
                raise
        finally:
            monitor.guard = None
        _log.info("%r collapses; going on with %r", model.hamiltonian, following)
        search.model, search.neighbours = model.of(following), ()
        monitor.attempt += 1
    return attempt()

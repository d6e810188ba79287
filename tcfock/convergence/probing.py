"""Further bases, for functions in `observe` whose probes need more than the energy did."""

from __future__ import annotations

import math

from tcfock.convergence.refinement import Refinement
from tcfock.errors import InputError, ObservableError, UnsupportedError
from tcfock.extrapolation.tuning import PROBES
from tcfock.problem import Halt

_TOO_LARGE = "that takes far larger bases. To try them, give max_modes"
_TOO_NARROW = "the orbitals cannot be made to reach far enough"
_SELECTED = "selected states keep the basis that the energy needs. Start from a larger one"


def _affordable(best: Refinement, factor: float, most_work: float) -> bool:
    """Return whether a basis that is finer by this factor is within the limits."""
    step, problem = best.table[-1], best.problem
    if problem.max_modes < math.inf:
        return factor * step.modes <= problem.max_modes
    growth = (problem.gas.particles + 1 - step.basis.periodic) * math.log(factor)
    room = math.log(most_work / (step.dimension * step.modes))
    return factor * step.modes <= PROBES.most_modes and growth <= room


def _refine(best: Refinement) -> str:
    """Go on until every probe is resolved, or return why not."""
    step = best.table[-1]
    most_work = max(PROBES.most_work, PROBES.beyond_energy * step.dimension * step.modes)
    control, can_widen = best.problem.control, True
    reason = _TOO_LARGE if best.problem.max_modes == math.inf else "that exceeds max_modes"
    while True:
        lacking = [
            needs
            for needs in best.observer.lacking()
            if not needs.unmet
            or (
                _affordable(best, max(needs.finer, 1), most_work) and (can_widen or not needs.wider)
            )
        ]
        if not lacking and (best.converged or not _affordable(best, 1, most_work)):
            return reason
        # Wider orbitals are coarser at first, and are judged only once the energy has converged.
        widen = best.converged and best.hamiltonian.rescales and any(one.wider for one in lacking)
        control.wider = PROBES.widening * widen
        if lacking and not best.trouble:
            best.persist()
        best.advance()
        if widen and best.trend.steps > 1:
            can_widen, reason = False, _TOO_NARROW


def resolve_probes(best: Refinement) -> str:
    """Take a converged refinement on while a function needs it, and return why it then ended.

    If the further bases leave the energy short of the tolerance, the earlier ones stand for it.
    """
    if not best.observer.lacking():
        return ""
    if not best.trend.observed_at_once:
        return _SELECTED
    best.observer.settle()
    last, table = best.last, list(best.table)
    try:
        return _refine(best)
    except ObservableError:
        raise
    except (Halt, InputError, UnsupportedError) as stop:
        return str(stop).rstrip(".")
    finally:
        if not best.converged:
            best.last, best.table, best.trouble = last, table, ""

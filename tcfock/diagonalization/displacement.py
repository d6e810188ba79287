"""Correlation factors that displace a large cloud too far for selected states to find it."""

from __future__ import annotations

import logging
import math

import attrs

from tcfock.errors import ConvergenceWarning
from tcfock.extrapolation.tuning import SELECTION
from tcfock.factors.auto import AutoFactor
from tcfock.factors.density import DensityFactor
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.transcorrelated import Transcorrelated
from tcfock.hartree.cloud import Cloud
from tcfock.model.symmetries import Symmetries
from tcfock.problem import Problem
from tcfock.runtime import notices

_log = logging.getLogger("tcfock")


def displaces(problem: Problem, H: Hamiltonian, limit: float) -> bool:
    """Return whether the factor of H magnifies a selection's error by more than `limit`."""
    landscape, factor = problem.landscape, H.correlation_factor
    if landscape is None or factor is None:
        return False

    def decide() -> bool:
        symmetries = Symmetries.of_gas(H.gas, H.basis)
        if symmetries.ring is not None:
            return False
        return Cloud(landscape.favoured, symmetries.spatial, factor).log_condition() > math.log(
            limit
        )

    return problem.ranks.agree(decide)


def fit_for_selection(problem: Problem, H: Hamiltonian) -> Hamiltonian:
    """Shorten a factor that adapts to the gas, if it displaces the cloud; warn of any other."""
    if not isinstance(H, Transcorrelated) or not displaces(problem, H, SELECTION.condition[1]):
        return H
    factor = AutoFactor() if isinstance(H.factor, DensityFactor) else H.factor
    while (shorter := factor.shortened(H.gas.particles)) is not None:
        factor, H = shorter, attrs.evolve(H, factor=shorter)
        if not displaces(problem, H, SELECTION.condition[0]):
            break
    if displaces(problem, H, SELECTION.condition[1]):
        message = (
            f"The energy of selected states may be far off: {H.factor!r} moves the cloud so far "
            "that the states which matter have tiny amplitudes. Use TMatrix, or a shorter factor."
        )
        notices.warn(ConvergenceWarning(message))
    _log.info("the factor displaces the cloud; going on with %r", H.factor)
    return H

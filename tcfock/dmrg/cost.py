"""Forecasts of the work that `Dmrg` needs, fitted to the gases of its benchmark."""

from __future__ import annotations

import math

import numpy as np

from tcfock.dmrg.state import MatrixProductState
from tcfock.dmrg.window import Window
from tcfock.extrapolation.tuning import GRID_COST, GRIDS
from tcfock.problem import Approximation, Problem
from tcfock.runtime import memory
from tcfock.states.cache import cached

_FIRST_BAR = 4
"""The grids that the first error bar takes."""


@cached
def _first_grid(problem: Problem) -> float:
    """Return the work on the first grid, which grows with the entanglement."""
    gas, window = problem.gas, Window(problem)
    if problem.max_modes < np.ptp(window.span) / window.first_spacing * GRIDS.growth ** (
        _FIRST_BAR - 1
    ):
        return math.inf
    shares = np.array([one.count for one in gas.species if one.count]) / gas.particles
    work = GRID_COST.first * gas.particles**1.5 * GRID_COST.mixing ** -(shares @ np.log2(shares))
    return float(work * (1 + 2 * problem.state))


def forecast(
    problem: Problem, last: Approximation[MatrixProductState] | None, error: float, energy: float
) -> float:
    """Do as `Method.forecast`."""
    if last is not None and last.error < math.inf:
        grids = max(math.log(last.error / error, GRID_COST.gain) if error < last.error else 1, 1)
    else:
        wanted = min(error / abs(energy or 1), GRID_COST.first_bar)
        grids = _FIRST_BAR - (last.trend.steps if last and last.trend else 0)
        grids = max(grids, 1) + math.log(GRID_COST.first_bar / wanted, GRID_COST.gain)
    work = last.work * GRID_COST.growth if last and last.work else _first_grid(problem)
    return float(work * (GRID_COST.growth**grids - 1) / (GRID_COST.growth - 1))


def require_memory(problem: Problem) -> None:
    """Refuse a gas that is so entangled that its first grids cannot fit."""
    counts = [one.count for one in problem.gas.species if one.count]
    bond = math.prod(GRID_COST.bond * count**0.75 for count in counts)
    size, what = GRID_COST.memory * bond**2 * sum(counts), f"Bonds of about {bond:,.0f} states"
    memory.require(size, what, remedy="Use fewer particles or species")

"""The lowest states on a given grid, for `solve`."""

from __future__ import annotations

import math
from functools import partial
from typing import cast

import attrs
import numpy as np

from tcfock.bases.grid import Grid
from tcfock.dmrg.relaxation import Aim, Relaxed
from tcfock.dmrg.search import Search
from tcfock.dmrg.state import MatrixProductState
from tcfock.errors import ConvergenceWarning
from tcfock.extrapolation.tuning import SWEEPS
from tcfock.hartree.landscape import are_alike
from tcfock.mps.lattice import Lattice
from tcfock.problem import Problem
from tcfock.runtime import notices


def _with_rivals(own: MatrixProductState, states: list[MatrixProductState]) -> MatrixProductState:
    close = (one for one in states if abs(one.energy - own.energy) <= one.residual + own.residual)
    return attrs.evolve(own, rivals=tuple(one for one in close if one is not own))


def lowest_states(problem: Problem, count: int, weight: float) -> tuple[MatrixProductState, ...]:
    """Return the lowest states on the Hamiltonian's own grid. Only the first rank works."""
    grid, gas, ranks = cast(Grid, problem.hamiltonian.basis), problem.gas, problem.ranks
    if not gas.attracts and are_alike(gas):  # such a gas has one phase, and any start will do
        problem = attrs.evolve(problem, landscape=None)
    search = Search(problem, count, grid, Lattice.of(gas, grid).fermi_phase() / grid.spacing)

    def relaxed(branches: list[Relaxed], aim: Aim) -> list[Relaxed]:
        return ranks.agree(lambda: [search.refined(one, grid, grid, aim) for one in branches])

    branches = search.kept("starts", lambda: ranks.agree(lambda: search.first(grid)))
    first, weight = branches[0].rungs[-1].weight, max(weight, SWEEPS.least)
    # With a checkpoint, each weight on the way is saved.
    steps = math.ceil(math.log(max(first / weight, 2), SWEEPS.step)) if search.saves else 1
    for least in np.geomspace(first, weight, steps + 1)[1:].tolist():
        branches = search.kept(f"weight {least:.1e}", partial(relaxed, branches, Aim(least)))
    levels = [level for branch in search.distinct(branches) for level in search.levels(branch)]
    levels = sorted(levels, key=lambda level: level.energy)[: count + 1]
    stall = max(float(one.mean(one.relaxed.errors[2])) for one in levels[:count])
    if stall > search.stalled(grid, weight):
        message = (
            f"The sweeps have stalled, and the energy may be {stall:.0e} too high, as `residual` "
            "says. At strong repulsion the order of the species relaxes slowly. Use a coarser "
            "grid, or `converge`, which carries the state from coarser ones."
        )
        notices.warn(ConvergenceWarning(message))
    states = [search.state(one._replace(place=n), grid) for n, one in enumerate(levels)]
    return tuple(_with_rivals(one, states) for one in states[:count])

"""Two states on one grid, for their overlap.

Interpolating a matrix-product state would blur its cusps. An eigenstate is known by its gas and its
place in the spectrum, so the one on the other grid is found anew.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from tcfock.bases.grid import Grid
from tcfock.dmrg.one_grid import lowest_states
from tcfock.dmrg.state import MatrixProductState
from tcfock.hamiltonians.bare import Bare
from tcfock.problem import Problem
from tcfock.runtime import needs
from tcfock.sectors import Sector
from tcfock.states.base import ManyBodyState
from tcfock.states.cache import cached
from tcfock.states.diagonalised import State


def _place(state: ManyBodyState) -> tuple[Sector | None, int] | None:
    """Return a state's sector and its place there, if those are known."""
    if isinstance(state, MatrixProductState):
        return state.asked
    plain = state.time is None and state.hamiltonian.just_the_gas and not state.basis.periodic
    if isinstance(state, State) and plain and not state.gas.interacting_pairs():
        frame = state.frame.free
        return (
            (None, 0)
            if abs(state.energy - frame.free_energy()) < 1e-9 * frame.layout.spacing
            else None
        )
    return None


@cached
def _found_anew(state: ManyBodyState, grid: Grid, weight: float) -> MatrixProductState:
    sector, index = _place(state) or (None, 0)
    return lowest_states(Problem(Bare(state.gas, grid), sector=sector), index + 1, weight)[index]


def _widened(state: MatrixProductState, cells: int) -> MatrixProductState:
    """Return a state with so many empty sites added at each end."""
    old = state.grid
    grid = Grid(old.modes + 2 * cells, old.length + 2 * cells * old.spacing, centre=old.centre)
    rows, values = state.product().padded(cells, cells).packed(len(state.gas.species))
    return attrs.evolve(state, hamiltonian=Bare(state.gas, grid), matrices=rows, elements=values)


def on_one_grid(
    first: MatrixProductState, second: ManyBodyState
) -> tuple[MatrixProductState, MatrixProductState] | None:
    """Return both on the grid of the one that is being observed, or else on the finer; or None."""
    if isinstance(second, MatrixProductState):
        if first.grid == second.grid:
            return first, second
        finer = second.grid.spacing < first.grid.spacing and not needs.is_observed(first)
        if finer or needs.is_observed(second):
            pair = _on_the_grid_of(second, first)
            return None if pair is None else (pair[1], pair[0])
    return None if second.basis == first.grid else _on_the_grid_of(first, second)


def _on_the_grid_of(
    own: MatrixProductState, other: ManyBodyState
) -> tuple[MatrixProductState, MatrixProductState] | None:
    grid, ends = own.grid, np.array([other.basis.interval(one.mass) for one in other.gas.species])
    beyond = (ends - grid.interval(1.0)) * [-1, 1] / grid.spacing
    if _place(other) is None or other.basis.confines != grid.walls:
        return None
    if grid.walls and abs(beyond).max() > 1e-9:
        return None
    own = own if beyond.max() < 1e-9 else _widened(own, math.ceil(beyond.max()))
    return own, _found_anew(other, own.grid, own.discarded)

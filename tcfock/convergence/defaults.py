"""The methods that `converge` chooses among, and what stands in for a diagonalised state.

A program that names no method may go on to use the result's vector, or its orbitals. If `Dmrg` was
chosen, its grids remember the call, so that it can be made again with `Diagonalization`.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import cast, final

import attrs

from tcfock.bases.grid import Grid
from tcfock.bases.origin import Origin
from tcfock.dmrg.state import MatrixProductState
from tcfock.errors import TcfockWarning
from tcfock.extrapolation.tuning import COST
from tcfock.gas import Gas
from tcfock.hamiltonians.bare import Bare
from tcfock.methods.base import Method
from tcfock.methods.diagonalization import Diagonalization
from tcfock.methods.dmrg import Dmrg
from tcfock.problem import Problem
from tcfock.results import Extrapolation, State
from tcfock.runtime import notices
from tcfock.sectors import Sector
from tcfock.states.base import ManyBodyState


def default_methods(problem: Problem) -> list[Method[ManyBodyState]]:
    """List the built-in methods that may take a problem for which none was named."""
    gas, basis = problem.gas, problem.hamiltonian.basis
    if problem.gas_only:
        suits = gas.particles >= COST.selected_from and bool(gas.interacting_pairs())
    else:
        suits = isinstance(basis, Grid) and basis.origin is None
    given = problem.space, problem.solver, problem.near
    if suits and not basis.periodic and all(one is None for one in given):
        return [Diagonalization(), Dmrg()]
    return [Diagonalization()]


def entry_of_diagonalization(problem: Problem) -> float:
    """Estimate its work for a trapped gas, from how much of the correlation it must find."""
    if not problem.gas_only or problem.landscape is None:
        return COST.hopeless * problem.gas_only
    cloud = problem.landscape.favoured
    tolerance = max(problem.rtol * abs(cloud.energy), problem.atol, 1e-12 * cloud.scale)
    needed = cloud.correlation / (COST.easy_correlation * tolerance)
    return float(min(COST.selection_entry * needed**COST.selection_exponent, COST.hopeless))


@final
@attrs.frozen(eq=False, slots=False)
class Call(Origin):
    """The arguments of a call of `converge`."""

    gas: Gas
    rtol: float
    atol: float
    sector: Sector | None
    index: int
    walls: tuple[float, float] | None
    seconds: float
    modes: float

    @cached_property
    def _diagonalised(self) -> State:
        from tcfock.convergence.driver import converge

        return converge(
            self.gas,
            self.rtol,
            self.sector,
            self.seconds if self.seconds < math.inf else None,
            method=Diagonalization(),
            walls=self.walls,
            state=self.index,
            atol=self.atol,
            max_modes=int(self.modes) if self.modes < math.inf else None,
        ).state

    def state(self, need: str) -> State:
        message = (
            f"{need} needs a diagonalised state, but converge has chosen Dmrg. So the gas is "
            "diagonalised now, which may take far longer and be less accurate. Give "
            "method=Diagonalization() to converge to do that at once, or method=Dmrg() to stay on "
            "the grid."
        )
        notices.warn(TcfockWarning(message), stacklevel=3)
        return self._diagonalised


def remembering(result: Extrapolation[ManyBodyState], call: Call) -> Extrapolation[ManyBodyState]:
    """Return a result whose grids know of the call, if it has any."""
    if not isinstance(state := result.state, MatrixProductState):
        return result

    def linked(one: MatrixProductState) -> MatrixProductState:
        H = Bare(one.gas, attrs.evolve(one.grid, origin=call))
        return attrs.evolve(one, hamiltonian=H, coarser=one.coarser and linked(one.coarser))

    table = [
        step._replace(basis=attrs.evolve(cast(Grid, step.basis), origin=call))
        for step in result.table
    ]
    return attrs.evolve(result, table=tuple(table), state=linked(state))

"""The density-matrix renormalisation group, on a grid."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import ClassVar, SupportsFloat, final

import attrs

from tcfock.bases.grid import Grid
from tcfock.dmrg import cost
from tcfock.dmrg.grids import Grids
from tcfock.dmrg.one_grid import lowest_states
from tcfock.dmrg.state import MatrixProductState
from tcfock.dmrg.window import Window
from tcfock.errors import InputError, UnsupportedError
from tcfock.hamiltonians.bare import Bare
from tcfock.methods.base import Method
from tcfock.orbitals.eigenstates import own_kinetic
from tcfock.problem import Approximation, Plan, Problem
from tcfock.results import Result
from tcfock.support import checks

_MOST_SPECIES = 4


def _discarded(value: SupportsFloat) -> float:
    if (weight := checks.positive(value, "The discarded weight")) >= 0.1:
        raise InputError(f"discarded is a small probability, such as 1e-9; got {weight}.")
    return weight


@final
@attrs.frozen
class Dmrg(Method[MatrixProductState]):
    """Matrix-product states on a `Grid`, for large gases on the line or between walls.

    It takes up to four species, and finds up to about 20 of the lowest states. `solve` needs `Bare`
    on a `Grid`. `converge` chooses its own grids.

    Attributes:
        discarded: The weight that `solve` may drop at each bond. `converge` sets its own.
    """

    discarded: float = attrs.field(default=1e-9, converter=_discarded)

    options: ClassVar[Collection[str]] = ("sector", "state", "hamiltonian")

    def check(self, problem: Problem) -> None:
        H, present = problem.hamiltonian, [one for one in problem.gas.species if one.count]
        basis, reason = H.basis, ""
        if basis.periodic:
            reason = "needs a potential or `walls`, and cannot solve a ring"
        elif not H.just_the_gas:
            reason = f"solves the gas alone, and would ignore what {type(H).__name__} adds to it"
        elif len(present) > _MOST_SPECIES:
            reason = f"takes at most {_MOST_SPECIES} species, not {len(present)}"
        elif basis.confines and len({basis.interval(one.mass) for one in present}) > 1:
            reason = "needs the same walls for all species"
        elif not isinstance(basis, Grid) and any(
            own_kinetic(basis, s.mass) is not None for s in present
        ):
            reason = f"would ignore the kinetic energy of {type(basis).__name__}"
        if reason:
            raise UnsupportedError(f"Dmrg {reason}. Use Diagonalization.")

    def plans(self, problem: Problem) -> list[Plan]:
        problem.ranks.each_passes(lambda: cost.require_memory(problem))
        problem.ranks.each_passes(lambda: Window(problem))
        return [Plan([problem], "No other method forecast less work" * problem.gas_only)]

    def approximations(self, problem: Problem) -> Iterator[Approximation[MatrixProductState]]:
        return Grids(problem)

    def forecast(
        self,
        problem: Problem,
        last: Approximation[MatrixProductState] | None,
        error: float,
        energy: float,
    ) -> float:
        return problem.ranks.agree(lambda: cost.forecast(problem, last, error, energy))

    def solve(self, problem: Problem, count: int) -> Result[MatrixProductState]:
        H = problem.hamiltonian
        if not isinstance(H, Bare) or not isinstance(H.basis, Grid):
            raise UnsupportedError(
                "Dmrg solves Bare on a Grid, as in Bare(gas, Grid(95, 14.0)). For other "
                "Hamiltonians and bases, use Diagonalization, or `converge`."
            )
        if H.basis.modes < 2:
            raise InputError("Dmrg needs a grid of at least two sites. Use more.")
        return Result(lowest_states(problem, count, self.discarded))

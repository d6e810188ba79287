"""Diagonalisation in a basis of orbitals, among all many-body states or among selected ones."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import ClassVar, final

import attrs
import numpy as np

from tcfock.diagonalization import choice, one_basis
from tcfock.diagonalization.basis_extrapolation import BasisExtrapolation
from tcfock.diagonalization.selected_ci import SelectedCI
from tcfock.errors import UnsupportedError
from tcfock.hamiltonians.base import in_orbitals
from tcfock.methods.base import OPTIONS, Method
from tcfock.model.sizes import refuse_beyond_limits, refuse_deep_seas
from tcfock.problem import Approximation, Plan, Problem
from tcfock.results import Result, State


def _route(problem: Problem) -> type[BasisExtrapolation | SelectedCI]:
    return BasisExtrapolation if problem.space is None else SelectedCI


def _in_orbitals(problem: Problem) -> Problem:
    return attrs.evolve(problem, hamiltonian=in_orbitals(problem.hamiltonian))


@final
@attrs.frozen
class Diagonalization(Method[State]):
    """The default method: the Hamiltonian's matrix in a basis of orbitals is diagonalised.

    It keeps all many-body states, or those of the call's `space`, and uses the call's `solver`.
    Given only a gas, it chooses the Hamiltonian, and turns to selected states where that pays.

    It takes at most 32,767 modes, and if it is given a gas or a space, at most 32 species and 4,095
    particles. A gas may have 100,000 pairs of interacting fermions. Memory usually sets far lower
    limits.
    """

    options: ClassVar[Collection[str]] = OPTIONS

    def check(self, problem: Problem) -> None:
        H = problem.hamiltonian
        refuse_beyond_limits(H.gas, H.basis.modes, problem.gas_only or problem.space is not None)
        if problem.gas_only:
            problem.ranks.each_passes(lambda: refuse_deep_seas(H.gas, H.basis.periodic))
        if not H.allows_infinite_g and np.isinf(H.gas.g).any():
            raise UnsupportedError(
                "Diagonalization on a Grid needs a finite g. For g = inf, give method=Dmrg()."
            )
        if problem.near is None and H.gas.attracts and not H.bound_pairs:
            raise UnsupportedError(
                f"This {type(H).__name__} leaves out the bound pairs, so its lowest state need not "
                "be the ground state. Pick a state with `near`, or keep bound_pairs=True."
            )

    def approximations(self, problem: Problem) -> Iterator[Approximation[State]]:
        return _route(problem)(problem)

    def forecast(
        self, problem: Problem, last: Approximation[State] | None, error: float, energy: float
    ) -> float:
        return _route(problem).forecast(problem, last, error, energy)

    def solve(self, problem: Problem, count: int) -> Result[State]:
        return one_basis.solve(_in_orbitals(problem), count)

    def plans(self, problem: Problem) -> Sequence[Plan]:
        return choice.plans(_in_orbitals(problem))

"""The default solver."""

import contextlib
from collections.abc import Callable
from typing import final

import attrs

from tcfock.errors import ConvergenceError
from tcfock.linalg.dense import Target
from tcfock.solvers.base import (
    DEFAULT_TOLERANCE,
    Eigenpairs,
    Eigenproblem,
    Eigensolver,
    residuals,
    tolerance_field,
)
from tcfock.solvers.davidson import Davidson
from tcfock.solvers.dense import Dense

_SMALL, _STILL_DENSE = 120, 2500
"""Up to these dimensions `Dense` is the first choice, and takes over if `Davidson` fails."""


@final
@attrs.frozen
class Auto(Eigensolver):
    """`Dense` for small sectors, else `Davidson`; `Result.solver` says which it was.

    If `Davidson` fails in a sector that `Dense` can still do, or finds a complex energy in a
    small one, `Dense` takes over.
    """

    tol: float = attrs.field(default=DEFAULT_TOLERANCE, converter=tolerance_field, kw_only=True)

    def _first(self, dimension: int, count: int) -> Eigensolver:
        if dimension <= max(_SMALL, 25 * count):
            return Dense()
        return Davidson(tol=self.tol, max_iterations=300 if dimension <= _STILL_DENSE else 2000)

    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        first = self._first(problem.operator.dimension, problem.count)
        return self._answer(problem, first, lambda solver: solver.eigenpairs(problem))

    def nearest(self, problem: Eigenproblem, target: Target) -> Eigenpairs:
        # A state inside the spectrum costs Davidson several times what the lowest does.
        first = self._first(problem.operator.dimension, 3 * problem.count + 7)
        return self._answer(problem, first, lambda solver: solver.nearest(problem, target))

    def _answer(
        self, problem: Eigenproblem, solver: Eigensolver, ask: Callable[[Eigensolver], Eigenpairs]
    ) -> Eigenpairs:
        operator = problem.operator
        if solver == Dense() or operator.dimension > _STILL_DENSE:
            return attrs.evolve(ask(solver), solver=solver)
        with contextlib.suppress(ConvergenceError):
            pairs = ask(solver)
            allowed = [operator.allowed_residual(value, self.tol) for value in pairs.values]
            met = bool((residuals(operator, pairs) <= allowed).all())
            suspect = operator.real and pairs.values.imag.any() and operator.dimension <= 5 * _SMALL
            if operator.workers.agree(lambda: met and not suspect):
                return attrs.evolve(pairs, solver=solver)
        return attrs.evolve(ask(Dense()), solver=Dense())

    def workspace(self, dimension: int, count: int) -> float:
        return self._first(dimension, count).workspace(dimension, count)

    @property
    def distributed(self) -> bool:
        return True

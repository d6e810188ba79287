"""The interface of an eigensolver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, SupportsFloat, SupportsIndex, cast, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.eigen.problem import Eigenproblem as Eigenproblem
from tcfock.eigen.relay import run_once
from tcfock.errors import InputError, UnsupportedError
from tcfock.linalg.dense import Target
from tcfock.operator import Operator
from tcfock.runtime.ranks import is_portable
from tcfock.support import checks
from tcfock.support.declared import MYPY

DEFAULT_TOLERANCE = 1e-10


def tolerance_field(value: SupportsFloat) -> float:
    """Convert the `tol` of an iterative solver."""
    tol = checks.positive(value, "tol")
    if tol >= 1:
        raise InputError(
            f"tol is a relative residual and must be below 1, such as 1e-10; got {tol}."
        )
    return tol


def iterations_field(value: SupportsIndex) -> int:
    """Convert the `max_iterations` of an iterative solver."""
    return checks.integer(value, "max_iterations", minimum=1)


@final
@attrs.frozen(eq=False)
class Eigenpairs:
    """What a solver answers, in any order and with any norm.

    Attributes:
        values: The eigenvalues, complex where they are so.
        vectors: The right eigenvectors, as columns.
        solver: The solver that did the work, if the one that was asked passed it on.
    """

    values: Array
    vectors: Array
    solver: Eigensolver | None = attrs.field(default=None, kw_only=True)


class _Properties:
    __slots__ = ()

    def nearest(self, problem: Eigenproblem, target: Target) -> Eigenpairs:
        """Return exactly `problem.count` eigenpairs for `near`; by default this is refused.

        If `target` is a float they are the nearest to it. If it is a vector, they are those whose
        normalised vectors overlap it most.
        """
        raise UnsupportedError(
            f"{type(self).__name__} finds only the lowest states, so it cannot do `near`. Use "
            "Auto, Davidson or Dense."
        )

    @property
    def tolerance(self) -> float:
        """The residual to meet; see `Operator.allowed_residual`. By default the field `tol`."""
        return float(getattr(self, "tol", DEFAULT_TOLERANCE))

    @property
    def distributed(self) -> bool:
        """Whether it works on each MPI rank's slice of the vectors, through `Operator.ranks`."""
        return False


if TYPE_CHECKING and not MYPY:

    class _Declared:
        tolerance = cast("float", ...)
        distributed = cast("bool", ...)

else:
    _Declared = _Properties


class Eigensolver(_Declared, ABC):
    """A method that finds the lowest eigenpairs of an `Operator`.

    Required: `eigenpairs`. Optional: `tolerance`, `workspace`, `distributed`, `nearest`.

    `solve` sorts and normalises the answer and checks every residual, so a solver that runs out
    of iterations returns the best it has. One that cannot do a problem raises `UnsupportedError`.
    """

    __slots__ = ()

    @abstractmethod
    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        """Return the `problem.count` eigenpairs of lowest real part, degenerate ones included."""

    def workspace(self, dimension: int, count: int) -> float:
        """Return how many vectors the solver holds at its peak, for the memory estimate."""
        return 20 + 10 * count


def residuals(operator: Operator, pairs: Eigenpairs) -> FloatArray:
    """Return |H x − E x| / |x| for each pair."""
    ranks = operator.ranks
    norms = [
        ranks.norm(operator.matvec(x) - value * x) / ranks.norm(x)
        for value, x in zip(pairs.values, pairs.vectors.T, strict=True)
    ]
    return operator.workers.agree(lambda: np.array(norms))


def run_solver(solver: Eigensolver, problem: Eigenproblem) -> Eigenpairs:
    """Return a solver's answer, which is the same on every rank, `distributed` or not."""

    def method(problem: Eigenproblem) -> Eigenpairs:
        pairs = solver.eigenpairs(problem)
        if problem.operator.relay and isinstance(pairs, Eigenpairs):
            # A solver whose class is defined inside a function cannot be sent to other ranks.
            return attrs.evolve(pairs, solver=pairs.solver if is_portable(pairs.solver) else None)
        return pairs

    return run_once(method, problem)

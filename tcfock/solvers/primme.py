"""PRIMME's preconditioned eigensolver, through the optional `primme` package."""

from typing import final

import attrs
import numpy as np

from tcfock._types import double
from tcfock.eigen.primme_session import Session, basis_size, require_primme, start_vectors
from tcfock.eigen.primme_singular import SPARE, SingularSearch
from tcfock.eigen.problem import rayleigh_ritz
from tcfock.errors import UnsupportedError
from tcfock.solvers.base import (
    DEFAULT_TOLERANCE,
    Eigenpairs,
    Eigenproblem,
    Eigensolver,
    iterations_field,
    residuals,
    tolerance_field,
)
from tcfock.solvers.davidson import Davidson
from tcfock.solvers.dense import Dense


def _require_lowest(problem: Eigenproblem, pairs: Eigenpairs) -> None:
    """Refuse a non-Hermitian answer that lacks a state, since the search finds only nearby ones."""
    others = Davidson(tol=1e-8).eigenpairs(attrs.evolve(problem, guess=None, noise=None))
    for found, other in zip(np.sort(pairs.values.real), np.sort(others.values.real), strict=False):
        if other < found - problem.operator.allowed_residual(found, 1e-5):
            raise UnsupportedError(
                f"Primme settled on the energy {found:.9g} and passed over one near {other:.6g}: "
                "this operator is too far from Hermitian for it. Use Davidson."
            )


@final
@attrs.frozen
class Primme(Eigensolver):
    """PRIMME's generalised Davidson method, with a diagonal preconditioner.

    It needs the `primme` package. PRIMME is a Hermitian solver, so a transcorrelated state is
    found as the null vector of (H − E)ᴴ(H − E), with E refined in a few rounds. That takes many
    more products than `Davidson`. Sectors too small for its subspace go to `Dense`.

    Attributes:
        tol: The residual to reach, relative to the energy.
        max_iterations: The most steps in one sector, over all states and rounds.
    """

    tol: float = attrs.field(default=DEFAULT_TOLERANCE, converter=tolerance_field, kw_only=True)
    max_iterations: int = attrs.field(default=20_000, converter=iterations_field, kw_only=True)

    def workspace(self, dimension: int, count: int) -> float:
        return min(6 * dimension, 2 * basis_size(count) + 6 * (count + SPARE))

    def _hermitian(self, problem: Eigenproblem, session: Session) -> Eigenpairs:
        operator, count, unit = problem.operator, problem.count, problem.operator.scale
        pairs = Eigenpairs(*rayleigh_ritz(operator, start_vectors(problem, count), count, self.tol))
        while not session.exhausted:
            values, vectors = session.lowest(
                lambda block: double(operator.matmat(block) / unit),
                operator.preconditioner() * unit,
                pairs.vectors,
                lambda value: 0.5 * operator.allowed_residual(value * unit, self.tol) / unit,
            )
            pairs = Eigenpairs(values * unit, vectors)
            norms = residuals(operator, pairs)
            if (norms <= [operator.allowed_residual(e, self.tol) for e in pairs.values]).all():
                break
            problem.report(float(norms.max()), pairs.vectors.copy)
        return pairs

    def eigenpairs(self, problem: Eigenproblem) -> Eigenpairs:
        require_primme()
        operator, count = problem.operator, problem.count
        if operator.dimension <= basis_size(count + SPARE) + 2 * (count + SPARE):
            return attrs.evolve(Dense().eigenpairs(problem), solver=Dense())
        session = Session(self.max_iterations)
        if operator.hermitian:
            return self._hermitian(problem, session)
        pairs = Eigenpairs(*SingularSearch(problem, session, self.tol).eigenpairs())
        if not session.exhausted:
            _require_lowest(problem, pairs)
        return pairs

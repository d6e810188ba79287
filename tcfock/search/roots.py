"""Root following: finding the eigenvectors of a larger space that continue those of the last."""

from __future__ import annotations

import logging
from functools import partial
from typing import final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.eigen.relay import run_once
from tcfock.errors import ConvergenceError
from tcfock.operator import Operator
from tcfock.search.checking import CheckedPairs, check
from tcfock.search.monitor import SolveMonitor
from tcfock.solvers.base import Eigenpairs, Eigenproblem, Eigensolver, run_solver
from tcfock.solvers.davidson import Davidson

_log = logging.getLogger("tcfock")
_NOISE = 1e-6
_LITTLE = 0.3
"""A vector with less than this weight in a span is not one of its states."""
_MOST_PASSING = 6
"""How many new states may come to lie below a wanted one in one round."""
_FOLLOWING_STEPS = 120


def _weights(vectors: Array, span: Array) -> Array:
    """Return the part of each row of `vectors` that lies in the span of some rows."""
    inside = np.linalg.norm(np.linalg.qr(span.T)[0].conj().T @ vectors.T, axis=0)
    return np.asarray((inside / np.linalg.norm(vectors, axis=1)) ** 2)


@final
@attrs.frozen(eq=False)
class RootFollowing:
    """The eigenproblem of one round.

    Attributes:
        before: The last round's vectors in this one's states, as rows.
        wanted: How many of them are the answer; the others are followed in case they cross.
    """

    operator: Operator
    watch: SolveMonitor
    solver: Eigensolver
    before: Array
    wanted: int

    def _lowest(self, count: int) -> CheckedPairs:
        operator, saved = self.operator, self.watch.saved()
        rows = (self.before if saved is None else saved.vectors)[:count]
        guess = rows.T[operator.ranks.slice_of(operator.dimension)] if len(rows) else None
        noise = None if guess is None else _NOISE
        problem = Eigenproblem(operator, count, guess=guess, noise=noise, report=self.watch.report)
        return check(operator, run_solver(self.solver, problem), count, self.solver)

    def lowest(self, count: int) -> CheckedPairs:
        """Return the lowest states; more than `count`, if others have passed a wanted one.

        A state that needs few others, such as one of high spin, can lie lower for a while.
        """
        first = answer = self._lowest(count)
        for more in range(count + 1, min(count + _MOST_PASSING, self.operator.dimension) + 2):
            if not (len(self.before) and answer.converged) or self._holds_wanted(answer):
                return answer
            if more <= self.operator.dimension:
                answer = self._lowest(more)
        return first

    def _holds_wanted(self, answer: CheckedPairs) -> bool:
        wanted, found = self.before[: self.wanted], answer.pairs.vectors.T
        return self.operator.workers.agree(lambda: bool(_weights(wanted, found).min() > _LITTLE))

    def physical(self, count: int, seeds: Array) -> CheckedPairs | None:
        """Do as `lowest`, but return None if spurious states lie below.

        Among many bosons the three-body term binds clusters that the true Hamiltonian does not.
        They keep a solver from settling, or appear from nowhere with little weight in the `seeds`,
        which mark the lowest free states.
        """
        self.watch.impatient = True
        try:
            answer = self._lowest(count)
            lowest = answer.pairs.vectors[:, 0]

            def spurious() -> bool:
                known = _weights(lowest[None], self.before)[0]
                return bool(max(known, np.linalg.norm(seeds * lowest) ** 2) < _LITTLE)

            if answer.converged and not self.operator.workers.agree(spurious):
                return answer if self._holds_wanted(answer) else self.lowest(count)
        except ConvergenceError:
            if not self.watch.monitor.stalled:
                raise
        finally:
            self.watch.impatient = False
        _log.info("%s: spurious states lie below, and are passed over", self.watch.title)
        return None

    def alike(self) -> CheckedPairs | None:
        """Return the state most like each of those before, up to the first for which that fails."""
        operator, found = self.operator, None
        follower = Davidson(tol=self.solver.tolerance, max_iterations=_FOLLOWING_STEPS)
        problem, parts = Eigenproblem(operator, report=self.watch.report), []
        for vector in self.before[:, operator.ranks.slice_of(operator.dimension)]:
            target = vector.real + vector.imag if operator.real else vector
            parts.append(run_once(partial(follower.nearest, target=target), problem))
            values, columns = [one.values for one in parts], [one.vectors for one in parts]
            pairs = Eigenpairs(np.hstack(values), np.hstack(columns))
            answer = check(operator, pairs, len(parts), follower)
            if not operator.workers.agree(partial(self._sound, answer)):
                break
            found = answer
        return found

    def _sound(self, answer: CheckedPairs) -> bool:
        rows = answer.pairs.vectors.T
        distinct = np.linalg.svd(rows, compute_uv=False)[-1] > 1e-3
        return bool(answer.converged and distinct and _weights(rows, self.before).min() > _LITTLE)

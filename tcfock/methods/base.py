"""The interface of a method."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import ClassVar, Generic

import attrs

from tcfock.errors import ConvergenceWarning, UnsupportedError
from tcfock.orbitals.eigenstates import own_kinetic
from tcfock.problem import Approximation, Plan, Problem
from tcfock.results import Result, StateT
from tcfock.runtime import notices
from tcfock.support import checks

OPTIONS = ("sector", "state", "near", "space", "solver", "hamiltonian")


class Method(ABC, Generic[StateT]):
    """A way to turn a gas into ever finer states. Its type argument is the class of those states.

    `converge` extrapolates them, adds up the errors, evaluates `observe`, and keeps to the limits
    of time and memory.

    Required: `approximations`.

    Optional: `check`, `forecast`, and `options`. That lists which of the arguments "sector",
    "state", "near", "space" and "solver" it obeys, and has "hamiltonian" if it uses the terms of
    any Hamiltonian and basis, and not only their gas. What it does not list is refused.

    Derived: `solve`, which a method overrides if it does not begin in the Hamiltonian's basis.
    """

    __slots__ = ()

    options: ClassVar[Collection[str]] = ()
    """Which of `OPTIONS` it obeys. A problem that needs another is refused."""

    def check(self, problem: Problem) -> None:
        """Raise `UnsupportedError`, naming what to use, if it cannot take this problem."""

    @abstractmethod
    def approximations(self, problem: Problem) -> Iterator[Approximation[StateT]]:
        """Yield the wanted state in ever finer bases, beginning with the Hamiltonian's if it can.

        The first error bar takes four of them. If they can come to an end, annotate this as a
        `Generator[..., None, str]` and return the reason.
        """

    def forecast(
        self, problem: Problem, last: Approximation[StateT] | None, error: float, energy: float
    ) -> float:
        """Estimate the work to reach an `error` in about this `energy`; for inf, any error bar.

        Among several methods, `converge` goes on with the cheapest. The unit is about 0.2 µs, but
        return a count and not a time, so that runs repeat. By default the first step is taken to be
        free, and the work after the `last` to grow in proportion to the resolution.
        """
        if last is None:
            return 0.0
        work = last.state.dimension if last.work is None else last.work
        gain = last.error / error if last.error < math.inf else 1
        return float(2 * work * max(gain, 1) ** (1 / last.order))

    def solve(self, problem: Problem, count: int) -> Result[StateT]:
        """Return the lowest states in one basis; by default the first approximation of each."""
        found = [next(self.approximations(attrs.evolve(problem, state=n))) for n in range(count)]
        for text in dict.fromkeys(one.trouble or one.warning for one in found):
            if text:
                notices.warn(ConvergenceWarning(text))
        return Result(tuple(one.state for one in found))

    def plans(self, problem: Problem) -> Sequence[Plan]:
        """Return the ways in which it can go about a problem; by default only one."""
        return [Plan([problem])]


def require_able(method: Method[StateT], problem: Problem, count: int = 1) -> None:
    """Refuse what is no method, or a method that cannot find so many states of this problem."""
    checks.instance(method, Method, "method", "Diagonalization(), with its brackets")
    given = {
        "sector": problem.sector,
        "state": problem.state or count - 1 or None,
        "near": problem.near,
        "space": problem.space,
        "solver": problem.solver,
    }
    for name, value in given.items():
        if value is not None and name not in method.options:
            what = "find excited states" if name == "state" else f"take `{name}`"
            raise UnsupportedError(
                f"{type(method).__name__} does not {what}. Leave that out, or use Diagonalization."
            )
    H = problem.hamiltonian
    if "hamiltonian" not in method.options and (
        not H.just_the_gas or any(own_kinetic(H.basis, s.mass) is not None for s in H.gas.species)
    ):
        raise UnsupportedError(
            f"{type(method).__name__} solves the gas alone, and would ignore what "
            f"{type(H).__name__} adds to it, or a kinetic energy of the basis's own. Give the gas, "
            "or use Diagonalization."
        )
    method.check(problem)

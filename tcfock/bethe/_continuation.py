"""Newton's method, and numerical continuation of a solution in the coupling."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from tcfock.errors import ConvergenceError
from tcfock.runtime import memory

_X = TypeVar("_X", np.float64, np.complex128)
_C = TypeVar("_C", float, complex)

# The tolerances for the residuals, which are phases in radians.
_ON_THE_WAY = 1e-7
_FINAL = 1e-9

# The limits on a step in the logarithm of the coupling.
_SHORTEST_STRIDE = 1e-6
_LONGEST_STRIDE = 1.0


def failure(cause: str) -> ConvergenceError:
    """Return the error for a solution that cannot be trusted."""
    return ConvergenceError(
        f"The Bethe equations were not solved: {cause}. "
        "Try fewer particles, or use converge() for a numerical energy."
    )


def _newton(
    equations: Callable[[NDArray[_X], _C], tuple[NDArray[_X], NDArray[_X]]],
    roots: NDArray[_X],
    coupling: _C,
    tolerance: float,
    steps: int,
) -> tuple[NDArray[_X], int] | None:
    """Iterate to one step beyond `tolerance` and count the steps; None if that fails."""
    with np.errstate(all="ignore"):
        for step in range(steps):
            residual, jacobian = equations(roots, coupling)
            size = np.abs(residual).max()
            if not math.isfinite(size):
                return None
            try:
                change = np.linalg.solve(jacobian, residual).astype(roots.dtype)
            except np.linalg.LinAlgError:
                return None
            roots = roots - change
            # Along a soft direction a small residual can hide an error, but the change shows it.
            if size < tolerance and np.abs(change).max() < 100 * tolerance:
                return roots, step
    return None


def solve(
    equations: Callable[[NDArray[_X], _C], tuple[NDArray[_X], NDArray[_X]]],
    guess: NDArray[_X],
    coupling: _C,
) -> NDArray[_X]:
    """Solve `equations`, which give a residual and its Jacobian, from a good guess.

    Raises:
        ConvergenceError: If the roots leave a residual.
    """
    what = f"The Bethe equations for {guess.size:,} roots"
    memory.require(6 * guess.nbytes * guess.size, what, remedy="Use fewer particles")
    found = _newton(equations, guess, coupling, _FINAL, steps=30)
    if found is None or not np.abs(equations(found[0], coupling)[0]).max() < _FINAL:
        raise failure(f"the residual at |m g L| = {abs(coupling):.6g} stays above {_FINAL:g}")
    return found[0]


def follow(
    equations: Callable[[NDArray[_X], _C], tuple[NDArray[_X], NDArray[_X]]],
    guess: NDArray[_X],
    start: _C,
    stops: Iterable[_C],
    leeway: float = math.inf,
) -> Iterator[NDArray[_X]]:
    """Carry a solution from the coupling `start` to each of `stops` in turn.

    Args:
        equations: The residual and its Jacobian, as a function of roots and coupling.
        guess: Roots close to the solution at `start`.
        start: The first coupling: positive, or complex with a positive real part.
        stops: Couplings of the same kind. The path between them is straight in their logarithm.
        leeway: How far Newton's method may move a root from its predicted place. Equations
            with several solutions need a limit, or a step may land on another one.

    Yields:
        The verified roots at each stop.

    Raises:
        ConvergenceError: If the solution is lost.
    """
    roots, here = solve(equations, guess, start), start
    slope = np.zeros_like(roots)
    stride = _LONGEST_STRIDE / 4
    for stop in stops:
        while here != stop:
            distance = abs(np.log(stop / here))
            there = stop if distance < 1.2 * stride else here * (stop / here) ** (stride / distance)
            step = np.log(there / here)
            predicted = roots + slope * step
            found = _newton(equations, predicted, there, _ON_THE_WAY, steps=6)
            if found is None or (miss := np.abs(found[0] - predicted).max()) > leeway:
                stride = abs(step) / 2
                if stride < _SHORTEST_STRIDE:
                    raise failure(f"the roots were lost near |m g L| = {abs(here):.6g}")
                continue
            if abs(step) > _SHORTEST_STRIDE / 4:
                slope = (found[0] - roots) / step
            if found[1] <= 3 and miss < leeway / 2:
                stride = min(1.5 * stride, _LONGEST_STRIDE)
            roots, here = found[0], there
        roots = solve(equations, roots, stop)
        yield roots

"""Showing cheaply that a sector has no state below some energy."""

import math

from tcfock._types import Array
from tcfock.eigen.lowest import iterate
from tcfock.operator import Operator
from tcfock.solvers.base import Eigenproblem

_OVERLAP = 1e-3
"""A sector is passed over once a vector's residual proves that it has less overlap than this with
any state below the ceiling. The iteration can only have raised the overlap that it started with."""


def screen(operator: Operator, ceiling: float) -> tuple[float, Array | None]:
    """Return a sector's lowest energy, roughly, and a vector unless it is surely too high."""

    def target(value: complex) -> float:
        gap = value.real - ceiling
        return math.inf if gap < 0 else max(_OVERLAP * gap, operator.allowed_residual(value, 1e-7))

    pairs, residual = iterate(Eigenproblem(operator, noise=0.3), target, 100, ceiling)
    lowest = float(pairs.values[0].real)
    return lowest, None if residual <= _OVERLAP * (lowest - ceiling) else pairs.vectors

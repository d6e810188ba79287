"""Energy levels as functions of the coupling, and the quantum numbers that label them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from tcfock._types import FloatArray
from tcfock.bethe._continuation import failure

EnergyCurve: TypeAlias = Callable[[Sequence[float]], list[float]]
"""A function that gives the energies of one state at several values of |c|, in falling order."""

QUANTUM = 4 * math.pi**2
"""The energy of a free particle with one unit of momentum."""


def sea(count: int, offset: float, total: float) -> FloatArray:
    """Return the most compact `count` distinct numbers in ℤ + `offset` that add up to `total`.

    They are consecutive but for at most one gap.
    """
    numbers = offset + np.arange(count, dtype=np.float64)
    if count:
        shift, raised = divmod(round(total - numbers.sum()), count)
        numbers += shift
        numbers[count - raised :] += 1
    return numbers


def sea_squares(count: int, total: int, raised: int) -> float:
    """Return the sum of the squares of a `sea` that has `raised` numbers above its gap."""
    gap = raised * (count - raised) * (count + 1)
    return (count**2 * (count**2 - 1) + 12 * (total**2 + gap)) / (12 * count)


def weak_coupling(particles: int) -> float:
    """Return the |c| below which roots crowd so closely that `evaluate` interpolates."""
    return 0.03 / particles


def evaluate(level: EnergyCurve, strength: float, particles: int) -> float:
    """Return the energy of `level` at |c| = `strength`.

    The roots are singular at c = 0, but the energy is analytic there and is a whole multiple of
    `QUANTUM`. So very weak couplings are interpolated between that value and couplings that are
    safe to solve at, with full relative precision in the interaction energy.

    Raises:
        ConvergenceError: If the level does not run smoothly into a level of the free gas.
    """
    edge = weak_coupling(particles)
    if strength >= edge:
        return level([strength])[0]
    nodes = np.arange(6.0, 0.0, -1.0)
    energies = np.array(level((edge * nodes).tolist()))
    limit = _interpolate(nodes, energies, 0.0)
    free = QUANTUM * round(limit / QUANTUM)
    if not abs(limit - free) < 1e-10 * (QUANTUM + free):
        raise failure("the energy does not tend to one of the free gas as g goes to 0")
    return free + strength * _interpolate(
        nodes, (energies - free) / (edge * nodes), strength / edge
    )


def _interpolate(nodes: FloatArray, values: FloatArray, x: float) -> float:
    total = 0.0
    for node, value in zip(nodes, values, strict=True):
        others = nodes[nodes != node]
        total += float(value * np.prod((x - others) / (node - others)))
    return total

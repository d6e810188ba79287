"""The limit of a quantity over ever larger spaces, and over two smaller bases."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray

STEPS = 3
"""The fewest changes from space to space that tell anything."""
_FASTEST, _UNSTEADY, _SLOWEST = 0.55, 0.6, 0.9
"""Bounds on the ratio of one change to the one before; the second holds if their signs vary. The
pairs of high momentum that a transcorrelated vector still lacks give 0.5."""
_STEADY, _ERRATIC, _BRIEF = 1.3, 2.2, 1.7
"""Safety factors, chosen on other seeds than the study in `benchmarks` reports on."""
_STEEPEST = 5.0
_OBSERVED = 0.7
"""The ratio of two changes of an observable."""


class Rest(NamedTuple):
    """What has yet to be added to the last value, and the error of that."""

    shift: float
    error: float


def _geometric(energies: FloatArray) -> Rest:
    """Return what larger spaces will add, if the changes go on falling as a geometric series.

    Without a variational principle the changes have either sign, and one may be small by chance.
    So the largest of the last few counts, scaled down by its age. Only changes of one sign and a
    steady ratio are extrapolated.
    """
    steps = np.diff(energies[-STEPS - 2 :])
    if len(steps) < STEPS:
        return Rest(0.0, math.inf)
    sizes = abs(steps) + 1e-14 * abs(energies[-1]) + 1e-300
    ratios, aligned = sizes[1:] / sizes[:-1], abs(np.sign(steps).sum()) == len(steps)
    mean = (sizes[-2:].max() / sizes[:2].max()) ** (1 / (len(steps) - 2))
    ratio = float(np.clip(mean, _FASTEST, _SLOWEST if aligned else _UNSTEADY))
    rest = float((sizes * ratio ** np.arange(len(steps), 0, -1)).max() / (1 - ratio))
    if aligned and mean > _SLOWEST and sizes[-1] > 1e-12 * abs(energies[-1]):
        return Rest(0.0, math.inf)
    if aligned and len(steps) > STEPS and ratios.max() < min(1.5 * ratios.min(), _SLOWEST):
        return Rest(float(steps[-1] * mean / (1 - mean)), _STEADY * rest)
    return Rest(0.0, _ERRATIC * rest)


def beyond_spaces(energies: FloatArray) -> Rest:
    """Do as `_geometric`, but allow for changes that are small by chance.

    At a turning point the error only seems to plunge, so it may not. And over the first few spaces
    changes of opposite sign can cancel for a while, so a short history is trusted less.
    """
    rest, before = _geometric(energies), _geometric(energies[:-1]).error
    error = max(rest.error, before / _STEEPEST if before < math.inf else 0)
    return rest._replace(error=error * _BRIEF ** max(STEPS + 3 - len(energies), 0))


def beyond_basis(K: FloatArray, energies: FloatArray, order: float) -> Rest:
    """Return what the continuum adds to the last of three energies, whose error falls as K^-order.

    Each of the smaller bases gives an estimate. They differ by the terms of higher order.
    """
    far, near = (energies[-1] - energies[:2]) / ((K[-1] / K[:2]) ** order - 1)
    return Rest(float(near), float(abs(near) / 2 + 2 * abs(near - far)))


def spread(spaces: Array, K: FloatArray, bases: Array, order: float) -> FloatArray:
    """Return the errors of observables, given as [space, quantity] and as [basis, quantity].

    They are not extrapolated, and are taken to settle more slowly than the energy does.
    """
    ages = np.arange(len(spaces) - 1, 0, -1)[:, None]
    of_space = (np.abs(np.diff(spaces, axis=0)) * _OBSERVED**ages).max(axis=0) / (1 - _OBSERVED)
    of_basis = np.abs(bases[-1] - bases[:2]) / ((K[-1] / K[:2, None]) ** min(order, 2) - 1)
    return np.asarray(1.5 * of_space + 2 * of_basis.max(axis=0))

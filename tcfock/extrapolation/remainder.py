"""What selected states still lack, judged from growing spaces and from two smaller bases."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.extrapolation.tuning import SELECTION


class Remainder(NamedTuple):
    """What has yet to be added to the last value, and the error of that."""

    shift: float
    error: float


def _geometric(energies: FloatArray) -> Remainder:
    """Return what larger spaces will add, if the changes go on falling as a geometric series.

    Without a variational principle the changes have either sign, and one may be small by chance.
    So the largest of the last few counts, scaled down by its age. Only changes of one sign and a
    steady ratio are extrapolated.
    """
    steps = np.diff(energies[-SELECTION.steps - 2 :])
    if len(steps) < SELECTION.steps:
        return Remainder(0.0, math.inf)
    sizes = abs(steps) + 1e-14 * abs(energies[-1]) + 1e-300
    ratios, aligned = sizes[1:] / sizes[:-1], abs(np.sign(steps).sum()) == len(steps)
    mean = (sizes[-2:].max() / sizes[:2].max()) ** (1 / (len(steps) - 2))
    slowest = SELECTION.slowest if aligned else SELECTION.alternating
    ratio = float(np.clip(mean, SELECTION.fastest, slowest))
    rest = float((sizes * ratio ** np.arange(len(steps), 0, -1)).max() / (1 - ratio))
    if aligned and mean > slowest and sizes[-1] > 1e-12 * abs(energies[-1]):
        return Remainder(0.0, math.inf)
    if aligned and len(steps) > SELECTION.steps and ratios.max() < min(1.5 * ratios.min(), slowest):
        return Remainder(float(steps[-1] * mean / (1 - mean)), SELECTION.steady * rest)
    return Remainder(0.0, SELECTION.erratic * rest)


def beyond_spaces(energies: FloatArray) -> Remainder:
    """Do as `_geometric`, but allow for changes that are small by chance.

    At a turning point the error only seems to plunge, so its fall is limited. Over the first few
    spaces, changes of opposite sign can cancel for a while, so a short history is trusted less.
    """
    rest, before = _geometric(energies), _geometric(energies[:-1]).error
    error = max(rest.error, before / SELECTION.steepest_fall if before < math.inf else 0)
    return rest._replace(
        error=error * SELECTION.brief ** max(SELECTION.steps + 3 - len(energies), 0)
    )


def beyond_basis(K: FloatArray, energies: FloatArray, order: float) -> Remainder:
    """Return what the continuum adds to the last of three energies, whose error falls as K^-order.

    Each of the smaller bases gives an estimate. They differ by the terms of higher order.
    """
    far, near = (energies[-1] - energies[:2]) / ((K[-1] / K[:2]) ** order - 1)
    return Remainder(float(near), float(abs(near) / 2 + 2 * abs(near - far)))


def of_observables(spaces: Array, K: FloatArray, bases: Array, order: float) -> FloatArray:
    """Return the errors of observables, given as [space, quantity] and as [basis, quantity].

    They are not extrapolated, and are taken to settle more slowly than the energy does.
    """
    ratio, ages = SELECTION.observable, np.arange(len(spaces) - 1, 0, -1)[:, None]
    of_space = (np.abs(np.diff(spaces, axis=0)) * ratio**ages).max(axis=0) / (1 - ratio)
    of_basis = np.abs(bases[-1] - bases[:2]) / ((K[-1] / K[:2, None]) ** min(order, 2) - 1)
    return np.asarray(1.5 * of_space + 2 * of_basis.max(axis=0))

"""The limit of E(K) = E + a/Kᵖ + b/Kᵖ⁺¹ + …, with an error bar."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.extrapolation.tuning import SERIES


class Limit(NamedTuple):
    """A limit and its error. The limit is the sum of the last few energies with these `weights`."""

    value: float
    error: float
    weights: FloatArray


def weights(K: FloatArray, order: float) -> FloatArray:
    """Return the combination of the energies at K that cancels the first len(K) − 1 terms."""
    x = K[-1] / K
    differences = x[:, None] - x + np.eye(len(x))
    divided = 1 / (x**order * differences.prod(axis=1))
    result: FloatArray = divided / divided.sum()
    return result


def remaining(K: FloatArray, values: FloatArray, order: float) -> float:
    """Return how far a sequence has yet to go if it follows K^-order, by its last two steps."""
    law = (K[-1] / K[-3:]) ** order
    return float(abs(np.diff(values[-3:]) / np.diff(law)).max())


def _best_fit(K: FloatArray, energies: FloatArray, noise: FloatArray, order: float) -> Limit:
    """Extrapolate by Richardson's method, with as many terms as give the least error.

    The error of a fit is the larger of two measures, times a safety factor, plus the noise that it
    magnifies. One is its distance from the fit with one more term. The other is how far it would
    still drift if its changes over the last two bases died out no faster than the raw error does.
    They do die out faster in a pure power series; but at strong coupling the series has logarithms,
    and fits of every order then agree on a value that is slightly wrong.
    """
    size, steps = len(K), energies - energies[-1]

    def fit(terms: int, end: int) -> float:
        used = slice(end - terms - 1, end)
        return float(weights(K[used], order) @ steps[used])

    best = Limit(float(energies[-1]), math.inf, np.ones(1))
    for terms in range(1, min(size - 2, SERIES.most_terms + 1)):
        fits = np.array([fit(terms, end) for end in range(size - 2, size + 1)])
        change = max(remaining(K, fits, order), 2 * abs(fit(terms + 1, size) - fits[-1]))
        mix = weights(K[-terms - 1 :], order)
        error = SERIES.safety * change + float(np.linalg.norm(mix * noise[-terms - 1 :]))
        if error < best.error:
            best = Limit(float(energies[-1] + fits[-1]), error, mix)
    return best


def limit(K: FloatArray, energies: FloatArray, noise: FloatArray, order: float) -> Limit:
    """Return the limit of the energies, each known to within its `noise`.

    Where the estimates pass a turning point they agree by chance, and the error seems to plunge.
    So the factor by which it can fall from one basis to the next is limited.
    """
    fit = _best_fit(K, energies, noise, order)
    before = _best_fit(K[:-1], energies[:-1], noise[:-1], order).error if len(K) > 4 else 0.0
    return fit._replace(error=max(fit.error, before / SERIES.steepest_fall))


def _least_squares(K: FloatArray, order: float, terms: int) -> FloatArray:
    """Do as `weights` for so many terms. It averages over any points beyond those needed."""
    if len(K) == terms + 1:
        return weights(K, order)
    powers = np.append(0, order + np.arange(terms))
    return np.asarray(np.linalg.pinv((K[-1] / K[:, None]) ** powers)[0], float)


def _best_fits(
    K: FloatArray, rows: Array, noise: FloatArray, order: float
) -> tuple[Array, FloatArray]:
    """Do as `_best_fit` for the columns of `rows` together, with more kinds of fit.

    An observable's order is not known, so every lower one is tried. And a value at one point
    oscillates from basis to basis. A fit through the points magnifies that, so fits by least
    squares are tried too, and so is the last value as it is. Their own errors are too small to
    rely on, since successive fits share most of their points. So the error bar is made to contain
    that of the best fit through the points.
    """
    size, steps = len(K), rows - rows[-1]
    found: list[tuple[int, Array, FloatArray]] = []

    def fit(first: float, terms: int, surplus: int, end: int) -> tuple[Array, float]:
        used = slice(max(end - terms - 1 - surplus, 0), end)
        mix = _least_squares(K[used], first, terms)
        return np.asarray(mix @ steps[used]), float(np.linalg.norm(mix * noise[used]))

    for first, terms in product(np.arange(order, 0, -1.0), range(size - 2 if size > 3 else 0)):
        for surplus in range(1 + SERIES.most_surplus * bool(terms)):
            fits, noises = zip(
                *(fit(first, terms, surplus, size - n) for n in (2, 1, 0)), strict=True
            )
            # Since the order is not known, the drift is taken to die out slowly.
            law = (K[-1] / K[-3:, None]) ** min(first, 2)
            drift = abs(np.diff(fits, axis=0) / np.diff(law, axis=0)).max(axis=0)
            further = abs(fit(first, terms + 1, surplus, size)[0] - fits[-1])
            errors = SERIES.safety * np.maximum(drift, 2 * further) + noises[-1]
            found.append((surplus, fits[-1], errors))
    found.sort(key=lambda one: float(np.nanmax(one[2], initial=0)))
    for surplus, shift, errors in found:
        if not surplus:
            return rows[-1] + found[0][1], errors + np.abs(found[0][1] - shift)
    return rows[-1], np.full(rows.shape[1], math.inf)


def with_floor(values: Array, errors: FloatArray) -> FloatArray:
    """Return the errors of an array, with none far smaller in proportion than the largest.

    Where an error passes through zero along the array, it does so by chance.
    """
    if size := float(np.nanmax(np.abs(values), initial=0)):
        return np.maximum(errors, np.nanmax(errors) * (np.abs(values) / size / 2 + 1e-3))
    return errors


def limits(K: FloatArray, rows: Array, noise: FloatArray, order: float) -> tuple[Array, FloatArray]:
    """Return the limits of quantities given as [basis, quantity], by one fit, and their errors."""
    values, errors = _best_fits(K, rows, noise, order)
    if len(K) > 4:
        errors = np.maximum(
            errors, _best_fits(K[:-1], rows[:-1], noise[:-1], order)[1] / SERIES.steepest_fall
        )
    return values, with_floor(values, errors) if len(K) > 3 else errors

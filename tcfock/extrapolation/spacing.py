"""The limit of the energies on ever finer grids, which are a true power series in the spacing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.extrapolation import series
from tcfock.extrapolation.tuning import GRIDS


class GridLimit(NamedTuple):
    """A limit, and the parts of its error by name."""

    value: float
    errors: dict[str, float]

    @property
    def error(self) -> float:
        """Their sum."""
        return sum(self.errors.values())


def _fits(spacings: FloatArray, rows: Array, even: bool) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the weights of each fit through the last grids, and its errors for `rows` [grid, …].

    A fit errs by less than its last term has changed it. But one term can vanish by chance, so the
    one before it, and the same term without the finest grid, count too.
    """
    size, steps, K = len(spacings), rows - rows[-1], spacings ** (-2.0 if even else -1.0)

    def weights(terms: int, end: int) -> FloatArray:
        mix = np.zeros(size)
        mix[end - terms - 1 : end] = series.weights(K[end - terms - 1 : end], 1 if even else 2)
        return mix

    def change(terms: int, end: int) -> FloatArray:
        return np.asarray(np.abs((weights(terms, end) - weights(terms - 1, end)) @ steps))

    for terms in range(2, min(size, GRIDS.most_terms + 1) if size > 3 else 0):
        changes = [change(terms, size), GRIDS.steepest_fall[even] * change(terms - 1, size)]
        if terms < size - 1:
            changes += [change(terms + 1, size), change(terms, size - 1) * (K[-terms - 2] / K[-1])]
        yield weights(terms, size), GRIDS.safety * np.max(changes, axis=0)


def limit(
    spacings: FloatArray, energies: FloatArray, noise: FloatArray, probes: FloatArray, even: bool
) -> GridLimit:
    """Extrapolate by Richardson's method, with as many terms as give the least error.

    Args:
        spacings: Those of the grids, the finest last.
        energies: The energies on them.
        noise: Their errors as [grid, kind]: from the truncation, from too few sweeps, and from
            a stall that is the same on all grids.
        probes: The errors of exactly known levels on the same grids, as [grid, level].
        even: Whether the series has only even powers, or else all from the second on.
    """
    guess = series.weights(spacings[-3:] ** -2.0, 1) @ energies[-3:]
    best = GridLimit(float(guess), {"grid": math.inf})
    for mix, error in _fits(spacings, energies, even):
        magnified = np.maximum(np.linalg.norm(mix * noise.T, axis=1), abs(mix @ noise))
        errors = {
            "grid": float(error),
            "discarded weight": float(magnified[0]),
            "stalled sweeps": float(magnified[1] + noise[-1, 2]),
            "one-body levels": GRIDS.one_body * float(abs(mix @ probes).sum()),
        }
        fit = GridLimit(float(energies[-1] + mix @ (energies - energies[-1])), errors)
        best = min(best, fit, key=lambda one: one.error)
    return best


def limits(
    spacings: FloatArray, rows: Array, noise: FloatArray, even: bool
) -> tuple[Array, FloatArray]:
    """Return the limits of quantities given as [grid, quantity], by one fit, and their errors."""
    fits = [
        (mix, GRIDS.observable * errors + np.sqrt(mix**2 @ noise**2))
        for mix, errors in _fits(spacings, rows, even)
    ]
    if not fits:
        return rows[-1], np.full(rows.shape[1], math.inf)
    mix, errors = min(fits, key=lambda fit: np.nanmax(fit[1], initial=0))
    # The errors oscillate along an array, and where they pass through zero they do so by chance.
    return rows[-1] + mix @ (rows - rows[-1]), errors.clip(
        GRIDS.floor * np.nanmax(errors, initial=0)
    )

"""Polynomials in the elements of H, with which its operator is interpolated between a few times.

However rough a drive is in time, the operator is a smooth function of the couplings and potentials,
and for `Bare` a linear one. So the number of operators to build does not depend on the roughness.
The polynomials are in Newton's form: each vanishes at the times chosen before it, and its own time
is chosen where it is largest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.dynamics.pieces import Piece

NODES = -np.cos(np.pi * (np.arange(33) + 0.5) / 33)
"""The Chebyshev nodes at which each piece is sampled."""
MOST_OPERATORS = 26
"""If a segment needs more operators than this, it is halved."""


@final
class Interpolation:
    """Chooses the polynomials and their times, for the elements on some consecutive pieces.

    Attributes:
        times: The time of each polynomial. The first is at the start.
        degrees: Their degrees, in ascending order.
        complete: Whether they span all functions of the elements, as they do if those take only a
            few values.
        values: Their values at the `NODES`, as [piece, node, polynomial].
        directions: The number of independent ways in which the elements change.
    """

    def __init__(self, pieces: Sequence[Piece]) -> None:
        head, error = pieces[0], max(one.error for one in pieces)
        places, samples = [np.array([head.first])], [head(np.array([head.start]))]
        for one in pieces:
            later = (one.stop - one.start) * (NODES + 1) / 2
            places.append((one.start + later).clip(one.first, one.last))
            samples.append(one(np.array([one.start]), later))
        times, rows = np.concatenate(places), np.vstack(samples)
        self._centre = (rows.max(axis=0) + rows.min(axis=0)) / 2
        varying = np.ptp(rows, axis=0) > 0
        axes = np.zeros((rows.shape[1], 0))
        if varying.any():
            turn = np.linalg.svd((rows - rows[0])[:, varying], full_matrices=False)[2]
            axes = np.eye(rows.shape[1])[:, varying] @ turn.T
        axes = axes[:, np.ptp(rows @ axes, axis=0) > 4 * error]
        radius = float(abs((rows - self._centre) @ axes).max(initial=error))
        self._axes, self.directions = axes / radius, axes.shape[1]
        self._recipes: list[tuple[int, int, FloatArray, float]] = []
        self.degrees, self.complete = [0], False
        chosen = self._choose((rows - self._centre) @ self._axes, error / radius)
        self.times: list[float] = times[chosen].tolist()
        self.values = self(rows[1:]).reshape(len(pieces), len(NODES), -1)

    def _choose(self, z: FloatArray, error: float) -> list[int]:
        """Find the polynomials in the coordinates z by Gaussian elimination; return their rows."""
        chosen, columns, sizes, degree = [0], [np.ones(len(z))], [1.0], 0
        while self.directions < MOST_OPERATORS / 2 and not self.complete:
            parents = [n for n, own in enumerate(self.degrees) if own == degree]
            pairs = [(parent, j) for parent in parents for j in range(self.directions)]
            rest = np.array([columns[n] * z[:, j] for n, j in pairs]).reshape(len(pairs), len(z))
            parts, degree = np.zeros((len(pairs), MOST_OPERATORS + 1)), degree + 1
            for n in range(MOST_OPERATORS + 1):
                if n == len(chosen):
                    weighted = abs(rest).max(axis=1) * [sizes[parent] for parent, _ in pairs]
                    if weighted.max(initial=0) <= 2 * degree * error:
                        break
                    best = int(weighted.argmax())
                    chosen.append(int(abs(rest[best]).argmax()))
                    pivot = float(rest[best, chosen[-1]])
                    self._recipes.append((*pairs[best], parts[best, :n].copy(), pivot))
                    self.degrees.append(degree)
                    columns.append(rest[best] / pivot)
                    sizes.append(float(weighted[best]))
                parts[:, n] = rest[:, chosen[n]]
                rest -= np.outer(parts[:, n], columns[n])
            else:
                break
            self.complete = self.degrees[-1] < degree
        return chosen

    def converged(self, misses: Sequence[float], allowed: float) -> bool | None:
        """Return whether the operators so far are enough, or None if more are to be built.

        Args:
            misses: How far each lies from the interpolation of those before it. If the polynomials
                are `complete`, the last may be that of a further time.
            allowed: The error that the interpolation may have.
        """
        if (count := len(misses)) > len(self.degrees):
            return misses[-1] <= allowed
        degree = self.degrees[count - 1]
        if degree < 2 or self.degrees[count : count + 1] != [degree + 1]:
            return None
        if max(misses[min(self.degrees.index(degree), count - 2) :]) <= allowed:
            return True
        if degree > 4 and not self.complete:  # Give up early if the misses fall too slowly.
            places = [self.degrees.index(degree - back) for back in (3, 1)]
            earlier, latest = max(misses[slice(*places)]), max(misses[places[1] :])
            rate = latest / max(earlier, latest)
            if latest * rate ** ((self.degrees[-1] - degree) / 2) > 1000 * allowed:
                return False
        return None

    def __call__(self, elements: FloatArray) -> FloatArray:
        """Return the polynomials for each row of elements, as [row, polynomial]."""
        z = (elements - self._centre) @ self._axes
        values = np.ones((len(self.degrees), len(z)))
        for n, (parent, j, parts, pivot) in enumerate(self._recipes, 1):
            values[n] = (values[parent] * z[:, j] - parts @ values[:n]) / pivot
        return values.T

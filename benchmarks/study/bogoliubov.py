"""Mixtures of bosons in harmonic traps, by Hartree's and Bogoliubov's theories on an even grid.

It shares no code with tcfock. The energy is exact to second order in the couplings, and for a
condensate to all orders in g N.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from tcfock import FloatArray

_POINTS = 151, 211


class Mixture(NamedTuple):
    """Species of mass 1, each with its count and the centre of its trap (x − centre)²/2."""

    counts: Sequence[int]
    centres: Sequence[float]
    g: Sequence[Sequence[float]]

    def felt(self) -> FloatArray:
        """Return the coupling of one particle to the whole of each species."""
        return np.asarray(np.array(self.g) * (np.array(self.counts) - np.eye(len(self.counts))))


def _hartree(gas: Mixture, x: FloatArray, start: FloatArray) -> tuple[float, FloatArray]:
    """Relax orbitals, given as [species, site], by implicit steps in imaginary time."""
    step, felt = x[1] - x[0], gas.felt() / (x[1] - x[0])
    traps = 1 / step**2 + np.subtract.outer(gas.centres, x) ** 2 / 2
    hop, orbitals = np.full(len(x), -0.5 / step**2), start.copy()
    orbitals /= np.linalg.norm(orbitals, axis=1)[:, None]
    for _ in range(20_000):
        before = orbitals.copy()
        for s, own in enumerate(orbitals):
            field = felt[s] @ orbitals**2
            shift = 1 + abs(field).max() - (traps[s] + field).min() + 1 / step**2
            own[:] = scipy.linalg.solveh_banded([hop, traps[s] + field + shift], own)
            own /= np.linalg.norm(own)
        if abs(orbitals - before).max() < 1e-9:
            break
    each = (orbitals**2 * (traps + felt @ orbitals**2 / 2)).sum(axis=1)
    each += 2 * hop[0] * (orbitals[:, 1:] * orbitals[:, :-1]).sum(axis=1)
    return float(each @ gas.counts), orbitals


def _zero_point(gas: Mixture, x: FloatArray, orbitals: FloatArray) -> float:
    """Return the energy of the quasiparticles' vacuum."""
    step, counts = x[1] - x[0], np.array(gas.counts)
    fields = gas.felt() / step @ orbitals**2 + np.subtract.outer(gas.centres, x) ** 2 / 2
    hop = np.full(len(x) - 1, -0.5 / step**2)
    levels = [scipy.linalg.eigh_tridiagonal(field + 1 / step**2, hop) for field in fields]
    gaps = np.concatenate([energies[1:] - energies[0] for energies, _ in levels])
    waves = [vectors[:, :1] * vectors[:, 1:] for _, vectors in levels]
    pairs = np.array(gas.g) / step * np.sqrt(np.outer(counts, counts) - np.diag(counts))
    K = np.block(
        [[pairs[s, t] * a.T @ b for t, b in enumerate(waves)] for s, a in enumerate(waves)]
    )
    squares = np.linalg.eigvalsh(np.diag(gaps**2) + 2 * np.sqrt(np.outer(gaps, gaps)) * K)
    return float(np.sqrt(squares.clip(0)).sum() - gaps.sum() - np.trace(K)) / 2


def energies(gas: Mixture) -> tuple[float, float]:
    """Return the lowest Hartree energy, and the correlation energy of that state."""
    radius = 4.5 + (1.5 * abs(gas.felt().clip(0)).sum(axis=1).max()) ** (1 / 3)
    ends = min(gas.centres) - radius, max(gas.centres) + radius
    x, number = np.linspace(*ends, _POINTS[0]), len(gas.counts)
    sides = np.linspace(-1, 1, number)[:, None]
    middle = np.full((number, 1), np.average(gas.centres, weights=gas.counts))
    places = [np.array(gas.centres)[:, None] + shift * sides for shift in (0, 1.5, -1.5)]
    starts = [np.exp(-((x - place) ** 2)) for place in [*places, middle]]
    starts += [
        starts[0] * np.where(np.arange(number)[:, None] == s, x * x, 1) for s in range(number)
    ]
    orbitals = min((_hartree(gas, x, start) for start in starts), key=lambda one: one[0])[1]
    steps, found = [], []
    for count in _POINTS:  # the errors are of second order in the step
        fine = np.linspace(*ends, round(count * max(1, np.ptp(ends) / 12)))
        energy, relaxed = _hartree(gas, fine, np.array([np.interp(fine, x, o) for o in orbitals]))
        steps.append((fine[1] - fine[0]) ** 2)
        found.append([energy, _zero_point(gas, fine, relaxed)])
    hartree, correlation = np.polyfit(steps, found, 1)[1]
    return float(hartree), float(correlation)

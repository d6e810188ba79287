"""Attractive spin-½ fermions, whose lowest states bind each minority particle into a pair.

Let a = −c and θ(x) = 2 atan(2x/a). A state has M real pair rapidities λ with quantum numbers J,
and unpaired particles with quantum numbers I.

The momenta k are an awkward set of unknowns: they lie exponentially close to poles at strong
coupling, and in open shells they collide at weak coupling. But they are only N of the infinitely
many solutions of the first Yang–Gaudin equation, and the others, the holes h, are all real.
Trading the k for the holes gives equations that are exact, real and regular:

    h − Σ_α θ(h − λ_α) = 2π I′        for every I′ in ℤ + M/2 that is not among the I
    λ_α + Σ_h θ(λ_α − h) = 2π J_α
    E = Σ_α (λ_α² − a²/4) + Σ_{n ∈ ℤ} [(2πn)² − 2Ma] − Σ_h h²

The sums are cut off symmetrically, at the same |h| ≈ 2π|n|, and the cutoff is sent to infinity.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.bethe._continuation import follow, solve
from tcfock.bethe._levels import QUANTUM, EnergyCurve, sea

_TAIL_NODES = 12


def fermion_levels(
    particles: int, minority: int, momentum: int, *, gapless: bool = False
) -> Iterator[EnergyCurve]:
    """Yield the levels among which the lowest with this momentum lies.

    Pairs and unpaired particles each fill a Fermi sea, and the levels differ in how the two share
    the momentum. One sea may have a gap, unless `gapless`: the overall ground state has none.
    """
    M, unpaired = minority, particles - 2 * minority
    offset = (particles - M - 1) / 2
    shares = [float(momentum)]
    if unpaired:
        # Beyond this range, the seas' relative motion costs more than any gap.
        even_share, reach = round(2 * M * momentum / particles), particles // 2 + 1
        shares = [M * offset % 1 + even_share + step for step in range(-reach, reach + 1)]
    for share in shares:
        I, J = sea(unpaired, M / 2, momentum - share), sea(M, offset, share)
        gaps = sum(int((np.diff(numbers) > 1).sum()) for numbers in (I, J))
        if gaps <= (0 if gapless else 1):
            yield functools.partial(_energies, I, J)


def _energies(I: FloatArray, J: FloatArray, strengths: Sequence[float]) -> list[float]:
    start = max(strengths[0], 5.0 * (I.size + 2 * J.size))
    guess = np.concatenate([2 * math.pi * I, math.pi * J])
    roots = solve(functools.partial(_ideal_pairs, I, J), guess, start)
    k, rapidities = roots[: I.size], roots[I.size :]
    if start == strengths[-1] and _log_deviation(rapidities, start) < -40:
        return [float(k @ k + 2 * rapidities @ rapidities) - J.size * start * start / 2]
    holes = _Holes(I, J, start)
    path = follow(holes.equations, holes.guess(rapidities, start), start, strengths)
    return list(map(holes.energy, path, strengths))


def _ideal_pairs(
    I: FloatArray, J: FloatArray, roots: FloatArray, a: float
) -> tuple[FloatArray, FloatArray]:
    """The equations for unpaired k and for λ if each pair is exactly λ ± ia/2."""
    paired = np.arange(roots.size) >= I.size
    # The inverse width of the phase shift: 2/a between a particle and a pair, 1/a between pairs.
    rate = (2.0 * np.not_equal.outer(paired, paired) + np.outer(paired, paired)) / a
    x = rate * np.subtract.outer(roots, roots)
    kernel = 2 * rate / (1 + x * x)
    mass = 1.0 + paired
    residual = mass * roots - 2 * np.arctan(x).sum(axis=1) - 2 * math.pi * np.concatenate([I, J])
    return residual, np.diag(mass - kernel.sum(axis=1)) + kernel


def _log_deviation(rapidities: FloatArray, a: float) -> float:
    """Return the logarithm of the largest deviation of a pair from λ ± ia/2, in units of a."""
    distance = np.subtract.outer(rapidities, rapidities)
    np.fill_diagonal(distance, a)
    return float(np.log(np.hypot(1, a / distance)).sum(axis=1).max()) - a / 2


@functools.lru_cache(maxsize=64)
def _tail(cutoff: int) -> tuple[FloatArray, FloatArray]:
    """Return nodes and weights that sum a power series in 1/n² over all n > `cutoff`."""
    powers = np.arange(1, _TAIL_NODES + 1)[:, None]
    x = np.sin(math.pi * (np.arange(_TAIL_NODES) + 0.5) / (2 * _TAIL_NODES)) ** 2
    n = np.arange(cutoff + 1, cutoff + 4001)
    end = n[-1] + 0.5
    remainder = (cutoff / end) ** (2 * powers) * (end / (2 * powers - 1) - powers / (12 * end))
    moments = ((cutoff / n) ** (2 * powers)).sum(axis=1) + remainder[:, 0]
    return cutoff / np.sqrt(x), np.linalg.solve(x**powers, moments).astype(np.float64)


@final
class _Holes:
    """The exact equations for a ≤ `strongest`. The unknowns are the λ and the shifts h − 2πn."""

    def __init__(self, I: FloatArray, J: FloatArray, strongest: float) -> None:
        M = self._pairs = J.size
        # The terms of the sums are analytic in 1/n beyond `reach`.
        reach = np.abs(np.concatenate([I, J])).max() + (I.size + M) / 2
        reach += strongest / (4 * math.pi) + math.sqrt(M * strongest) / math.pi
        cutoff = math.ceil(2 * reach)
        numbers = np.setdiff1d(np.arange(M / 2 - cutoff, cutoff - M / 2 + 1), I)
        side = np.where(numbers < 0, -1.0, 1.0)
        n = numbers + side * M / 2
        self._filled = np.setdiff1d(np.arange(-cutoff, cutoff + 1), n)
        self._phases = 2 * math.pi * J + math.pi * side.sum()
        nodes, weights = _tail(cutoff)
        self._lattice = 2 * math.pi * np.concatenate([n, nodes, -nodes])
        self._side = np.sign(self._lattice)
        self._weights = np.concatenate([np.ones(n.size), weights, weights])

    def _angles(self, roots: FloatArray, a: float) -> tuple[FloatArray, FloatArray]:
        """Return ±π − θ(h − λ), which is small for a distant hole, and θ′(h − λ)."""
        M = self._pairs
        x = self._lattice + roots[M:] - roots[:M, None]
        return 2 * self._side * np.arctan2(a / 2, self._side * x), a / (a * a / 4 + x * x)

    def guess(self, rapidities: FloatArray, a: float) -> FloatArray:
        """Complete the λ with their holes, by an iteration that contracts at strong coupling."""
        roots = np.concatenate([rapidities, np.zeros(self._lattice.size)])
        for _ in range(8):
            roots[self._pairs :] = -self._angles(roots, a)[0].sum(axis=0)
        return roots

    def equations(self, roots: FloatArray, a: float) -> tuple[FloatArray, FloatArray]:
        """Return the residual and its Jacobian."""
        M = self._pairs
        angles, kernel = self._angles(roots, a)
        residual = roots + np.concatenate([angles @ self._weights - self._phases, angles.sum(0)])
        jacobian = np.diag(1 + np.concatenate([kernel @ self._weights, -kernel.sum(axis=0)]))
        jacobian[:M, M:] = -kernel * self._weights
        jacobian[M:, :M] = kernel.T
        return residual, jacobian

    def energy(self, roots: FloatArray, a: float) -> float:
        """Return Σ k²."""
        M = self._pairs
        rapidities, shifts = roots[:M], roots[M:]
        pairs = rapidities @ rapidities - M * a * a / 4
        filled = QUANTUM * (self._filled @ self._filled) - 2 * M * a * self._filled.size
        holes = self._weights @ (2 * M * a + shifts * (2 * self._lattice + shifts))
        return float(pairs + filled - holes)

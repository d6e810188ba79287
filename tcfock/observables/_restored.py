"""A state with each pair's part outside the basis restored, if its interactions have one.

The physical state is Φ + Σ χ over the pairs. An observable of one or two marked particles takes
in the χ of each pair that it acts on, one at a time. Products of two different χ, and the χ among
the other particles, are of the order of the energy's error.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import PluginError
from tcfock.model.terms import Terms
from tcfock.observables import _fourier
from tcfock.observables._arguments import per_state, runs
from tcfock.observables._kept import pair_groups
from tcfock.observables._marked import Group, Marked
from tcfock.orbitals.outside import Outside
from tcfock.results import State
from tcfock.runtime import deadline, memory
from tcfock.runtime.parallel import serial_blas

_WAVES = 3
"""The waves of the matrix reach so many times the pair's largest total momentum."""


@per_state
def outsides(state: State) -> Mapping[tuple[int, int], Outside]:
    """Return what lies outside the basis, for each ordered pair of species that has such a part."""
    H, frame = state.hamiltonian, state.frame
    try:
        parts = Terms.of(H.gas, H.basis, H.interactions()).parts
    except PluginError:  # loaded without a potential, which a T matrix does not ask for this early
        return {}
    found = (
        ((a, b), part.outside(frame, a, b))
        for part in parts
        for a, b in product(range(len(H.gas.species)), repeat=2)
    )
    return {pair: outside for pair, outside in found if outside is not None}


@final
class Addition:
    """What its pairs with one species add to the density matrix of another, not yet normalised.

    It is a matrix among the particle's orbitals and many plane waves, and the tail k⁻⁴ beyond.

    Attributes:
        weight: Its trace.
    """

    def __init__(
        self, groups: Iterable[Group], kind: np.dtype[np.generic], outside: Outside
    ) -> None:
        self._step, self._most = 2 * np.pi / outside.period, _WAVES * int(outside.totals[-1])
        waves = 2 * self._most + 1
        memory.require(80 * waves**2, f"A pair's part outside the basis, in {waves:,} waves,")
        self._outside, sources, inside = outside, outside.sources, outside.inside
        # Summed over the other particles: ⟨Φ(p, q)|f_j⟩, and ⟨f_i|f_j⟩.
        mixed = np.zeros(sources.shape, np.result_type(sources, kind))
        for (p, q), rows in groups:
            mixed[p, q] = rows.conj().T @ (rows @ sources[p, q])
        square = np.tensordot(sources.conj(), mixed, ((0, 1), (0, 1)))
        self._square = outside.spectrum.conj() @ square @ outside.spectrum.T
        returned = inside.conj() @ square
        half = np.tensordot(mixed + returned / 2, inside, ((1, 2), (1, 2)))
        self._k = self._step * np.arange(-self._most, self._most + 1, dtype=np.float64)
        across = self._across(mixed + returned)
        self._matrix = np.block([[half + half.conj().T, across], [across.conj().T, self._among()]])
        self._length = outside.span[1] - outside.span[0]
        self._tail = (2 / sum(1 / mass for mass in outside.masses)) ** 2 / outside.period
        self.weight = self._trace(half, across)

    def _across(self, mixed: Array) -> Array:
        """Return the block between orbitals and waves."""
        outside, totals = self._outside, self._outside.totals
        block = np.zeros((len(mixed), len(self._k)), complex)
        for other, row in zip(totals, outside.partner_spectrum.conj(), strict=True):
            deadline.check()
            places = totals - other + self._most
            factors = outside.propagator(self._k[places], self._step * other) / outside.period
            block[:, places] -= row @ mixed @ outside.spectrum.T * factors
        return block

    def _among(self) -> Array:
        """Return the block among the waves: Σ d(k, q) d(k′, q) ⟨f(k + q)|f(k′ + q)⟩ over q.

        By partial fractions it is a difference of sums with one propagator d, unless k′ = ±k.
        """
        outside, k, width = self._outside, self._k, len(self._square)
        factors = outside.propagator(k[:, None], self._step * outside.totals - k[:, None])
        # [P, shift]: the source's matrix between P and P + shift, for shifts from 1 − width on.
        padded = np.pad(self._square.astype(complex), ((0, 0), (width - 1, width - 1)))
        shifted = padded[
            np.arange(width)[:, None], np.add.outer(np.arange(width), np.arange(2 * width - 1))
        ]
        sums, block = (
            (factors @ shifted.view(float)).view(complex),
            np.zeros((len(k),) * 2, complex),
        )
        for n, row in enumerate(sums):
            start = n + 1 - width
            block[n, max(start, 0) : n + width] = row[max(-start, 0) : len(k) - start]
        gaps = np.add.outer(-(k**2), k**2) / (2 * outside.masses[0])
        block = (block - block.conj().T) / np.where(gaps, gaps, np.inf)
        for n, row in enumerate(factors**2):
            block[n, n] = row @ shifted[:, width - 1]
            if abs(shift := len(k) - 1 - 2 * n) < width:
                block[n, n + shift] = row @ shifted[:, width - 1 + shift]
        return np.asarray(block / (outside.period * (1 + outside.walls)))

    def _beyond(self, r: FloatArray) -> FloatArray:
        """Return Σ exp(ikr)/k⁴ over the waves that the matrix lacks."""
        t, n = (self._step * r) % (2 * np.pi), np.arange(1.0, self._most + 1)
        whole = np.pi**4 / 90 - (t * (2 * np.pi - t)) ** 2 / 48
        return np.asarray(2 * (whole - np.cos(np.outer(t, n)) @ n**-4) / self._step**4)

    def _trace(self, half: Array, across: Array) -> float:
        outside, modes = self._outside, len(half)
        waves = self._matrix[modes:, modes:]
        among = outside.period * (waves.trace() - outside.walls * waves[::-1].trace())
        orbitals = _fourier.orbitals(outside.frame, outside.a, self._k).conj().T
        overlaps = self._odd(orbitals * np.exp(-1j * self._k * outside.span[0]))
        tail = self._tail * self._length * self._square.trace() * self._beyond(np.zeros(1))[0]
        return float((2 * half.trace() + 2 * (across * overlaps).sum() + among + tail).real)

    def _odd(self, waves: Array) -> Array:
        """Between walls, take from each wave, along the last axis, its mirror image."""
        return np.asarray(waves - waves[:, ::-1]) if self._outside.walls else waves

    def _functions(self, x: FloatArray) -> tuple[Array, Array]:
        """Return the matrix's functions and the source's waves, as [position, function]."""
        outside = self._outside
        waves = np.exp(1j * np.outer(x - outside.span[0], self._k)) * outside.within(x)[:, None]
        own = np.hstack([outside.frame.values(outside.a, x), self._odd(waves)])
        return own, waves[:, outside.totals + self._most]

    def __call__(self, x: FloatArray, y: FloatArray) -> Array:
        """Return it at each pair of `x` and `y`."""
        values = np.empty(len(x), complex)
        for block in runs(len(x), 1):
            # A table of all pairs has few distinct positions.
            here, places = np.unique(x[block], return_inverse=True)
            order = np.argsort(places, kind="stable")
            for run in runs(len(order), len(self._matrix)):
                deadline.check()
                chosen = order[run]
                first, rows = places[chosen[0]], places[chosen] - places[chosen[0]]
                left, source = self._functions(here[first : places[chosen[-1]] + 1])
                right, other = self._functions(y[block][chosen])
                tail = np.vecdot((source @ self._square.conj())[rows], other) * self._tail
                tail *= self._beyond(x[block][chosen] - y[block][chosen])
                values[block][chosen] = tail + np.vecdot((left @ self._matrix.conj())[rows], right)
        return values

    def momenta(self, k: FloatArray) -> FloatArray:
        """Return what it adds to the momentum distribution."""
        outside, values, length = self._outside, np.empty(len(k)), self._length
        for run in runs(len(k), len(self._matrix)):
            deadline.check()
            own = k[run, None]
            factors = outside.propagator(own, self._step * outside.totals - own)
            values[run] = length * factors**2 @ self._square.diagonal().real
            near = run.start + np.flatnonzero(abs(k[run]) < self._k[-1] / 2)
            turns = (self._k - k[near, None]) * length / (2 * np.pi)
            phases = np.exp(1j * (np.pi * turns - k[near, None] * outside.span[0]))
            orbitals = _fourier.orbitals(outside.frame, outside.a, k[near])
            waves = np.hstack([orbitals, self._odd(length * np.sinc(turns) * phases)])
            values[near] = np.vecdot(waves @ self._matrix.conj(), waves).real
        return values / _fourier.measure(outside.frame)


@per_state
def addition(state: State, a: int, b: int) -> Addition:
    """Return what the pairs with species `b` add for species `a`."""
    groups = pair_groups(state, a, b) if state.kept else Marked.of(state, a, b).groups(False)
    return Addition(groups, state.vector.dtype, outsides(state)[a, b])


@final
class Restored:
    """Turns the one-body observables of Φ into those of the physical state, for one species."""

    def __init__(self, state: State, species: int) -> None:
        self._count = state.frame.gas.species[species].count
        self._additions = [addition(state, a, b) for a, b in outsides(state) if a == species]

    def __bool__(self) -> bool:
        return bool(self._additions)

    @cached_property
    def _norm(self) -> float:
        return 1 + sum(one.weight / self._count for one in self._additions)

    def matrix(self, plain: Array, x: FloatArray, y: FloatArray) -> Array:
        """Return the density matrix, given that of Φ at these positions."""
        with serial_blas():
            added = sum(one(x.ravel(), y.ravel()).reshape(x.shape) for one in self._additions)
        return np.asarray((plain + added) / self._norm)

    def momenta(self, plain: FloatArray, k: FloatArray) -> FloatArray:
        """Return the momentum distribution, given that of Φ at these wave numbers."""
        with serial_blas():
            added = sum(one.momenta(k.ravel()).reshape(k.shape) for one in self._additions)
        return np.asarray(np.maximum((plain + added) / self._norm, 0))

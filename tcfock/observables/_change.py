"""A physical state within its basis, and the same state in the orbitals of another problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray, IntArray, double
from tcfock.bases.base import pieces
from tcfock.errors import InputError
from tcfock.fock.layout import MOMENTUM, NO_SYMMETRY, PARITY
from tcfock.fock.space import FockSpace
from tcfock.gas import Gas
from tcfock.observables import _turning
from tcfock.observables._arguments import per_state, runs
from tcfock.observables._factor import dressed
from tcfock.observables._marked import Marked
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.quadrature import Piecewise, cut_at, gauss, probes, wave_edges
from tcfock.results import State
from tcfock.runtime import memory
from tcfock.sectors import Momentum, Parity, Sector
from tcfock.support.fields import same

_ROUNDING = 1e-12
"""The overlap of two orbitals that are orthogonal."""


@per_state
def within_basis(state: State) -> tuple[Array, float]:
    """Return the direction of Ψ within the basis, and the logarithm of its norm."""
    physical, logarithm = dressed(state, Marked.of(state))
    return physical.vector, logarithm


def sector_of(frame: Frame, label: int) -> Sector | None:
    """Undo `Frame.label`."""
    if frame.mask == MOMENTUM and (momenta := frame.basis.momenta) is not None:
        return Momentum(label + frame.gas.particles * int(momenta[0]))
    return Parity(1 - 2 * label) if frame.mask == PARITY else None


def require_same_particles(first: Gas, second: Gas, names: str) -> None:
    """Refuse gases that differ in their counts or statistics."""
    kinds = [[(one.count, one.fermionic) for one in gas.species] for gas in (first, second)]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"{names} have different particles: {list(first.species)} and {list(second.species)}. "
            "Give both the same counts and statistics, in the same order."
        )


@final
class Change:
    """From the orbitals `old` to `new`, which hold the same particles.

    Attributes:
        overlaps: Each species' ⟨new|old⟩.
        pairing: The place and phase of each old orbital among the new, or −1 if it is orthogonal
            to them; None unless all are one or the other, and a sector goes into a sector.
    """

    def __init__(self, old: Frame, new: Frame) -> None:
        self.old, self.new = old, new
        if old.basis.periodic and new.basis.periodic:
            first, second = (np.ptp(f.basis.interval(f.gas.species[0].mass)) for f in (old, new))
            if abs(first - second) > _ROUNDING * first:
                raise InputError(
                    f"States on rings of the lengths {first:.12g} and {second:.12g} have no "
                    "overlap. Use one length."
                )
        self.overlaps = [self._overlaps(s) for s in range(len(old.labels))]
        self._shift = 0
        self.pairing = self._pair_off()

    def _overlaps(self, species: int) -> Array:
        old, new = self.old, self.new
        if old.basis.momenta is not None and new.basis.momenta is not None:
            matrix = np.equal.outer(new.basis.momenta, old.basis.momenta) * 1.0
        elif same(old.basis, new.basis) and old.gas.species[species] == new.gas.species[species]:
            matrix = np.eye(old.basis.modes)
        else:
            return self.integrals(species)
        if new.rotations is not None:
            matrix = new.rotations[species].conj().T @ matrix
        return drop_imaginary(matrix if old.rotations is None else matrix @ old.rotations[species])

    def integrals(self, species: int, f: Callable[[FloatArray], Array] | None = None) -> Array:
        """Return ⟨new|f|old⟩, where f may have steps, kinks and narrow peaks."""
        old, new = self.old, self.new
        bases = [(frame.basis, frame.gas.species[species].mass) for frame in (new, old)]
        cuts = [pieces(basis, mass) for basis, mass in bases]
        start, stop = max(one[0] for one in cuts), min(one[-1] for one in cuts)
        if old.basis.periodic and new.basis.periodic:  # they may be cut open in different places
            start, stop = cuts[0][[0, -1]]
            cuts[1] = start + (cuts[1] - start) % (stop - start)
        matrix: Array = np.zeros((new.basis.modes, old.basis.modes))
        if start >= stop:
            return matrix
        cuts.append(wave_edges(start, stop, sum(basis.bandwidth(mass) for basis, mass in bases)))
        if f is not None:
            cuts.append(_panels(f, start, stop))
        x, weights = gauss(cut_at(start, stop, np.concatenate(cuts)))
        weighted = weights if f is None else weights * f(x)
        for run in runs(len(x), len(matrix)):
            left = new.values(species, x[run]).conj().T * weighted[run]
            matrix = double(matrix + left @ old.values(species, x[run]))
        return drop_imaginary(matrix)

    def _pair_off(self) -> tuple[IntArray, Array] | None:
        old, new, overlaps = self.old, self.new, np.array(self.overlaps)
        touched = np.abs(overlaps) > _ROUNDING
        phases, found = (overlaps * touched).sum(axis=1), np.asarray(touched.any(axis=1))
        if new.mask not in (old.mask, NO_SYMMETRY) or touched.sum(axis=1).max() > 1:
            return None
        places = np.where(found, touched.argmax(axis=1), -1)
        for s, one in enumerate(old.gas.species):
            shifts = np.unique((new.labels[s, places[s]] - old.labels[s])[found[s]] & new.mask)
            if len(shifts) > 1:
                return None
            self._shift += one.count * int(shifts.sum())
        whole = abs(abs(phases[found]) - 1).max(initial=0) < 10 * _ROUNDING
        return (places, phases) if whole else None

    @property
    def contains(self) -> bool:
        """Whether every old orbital is among the new."""
        return self.pairing is not None and bool((self.pairing[0] >= 0).all())

    def __call__(self, space: FockSpace, vector: Array) -> dict[int, Array]:
        """Project a vector on the new orbitals, and return it for each label."""
        new = self.new
        if self.pairing is None:
            _turning.require_memory(self.old, new)
            return _turning.turned(space, vector, new, self.overlaps)
        label = (space.label + self._shift) & new.mask
        if not 0 <= label < new.layout.span(new.gas.particles):
            return {}
        other = FockSpace(new.layout, label)
        memory.require(48 * other.dimension, f"A vector of dimension {other.dimension:,}")
        return {label: space.embed(vector, other, *self.pairing)} if other.dimension else {}


def _panels(f: Callable[[FloatArray], Array], start: float, stop: float) -> FloatArray:
    """Return the edges of panels on which f is smooth."""

    def mixed(x: FloatArray) -> FloatArray:
        values = f(x)
        return np.asarray(values.real + np.sqrt(0.7) * values.imag)

    edges = start + (stop - start) * np.array([0, 0.4142, 1])
    return Piecewise.search(mixed, edges, "The function f", probes(start, stop)).edges

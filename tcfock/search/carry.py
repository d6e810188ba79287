"""A state as a vector in the orbitals of another problem: another coupling, potential or basis."""

from __future__ import annotations

import math

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.bases.base import pieces
from tcfock.errors import InputError, TooLargeError
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.space import FockSpace
from tcfock.observables._factor import dressed
from tcfock.observables._marked import Marked
from tcfock.observables._turning import peak, turned
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.quadrature import cut_at, wave_rule
from tcfock.results import State
from tcfock.search.transfer import match

_LARGEST = 3e7
"""The most amplitudes that an exact change of orbitals holds at once."""
_SLIGHT, _BEARABLE = 1e-4, 0.2
"""The weight that may go astray if orbitals are only paired off: at any size, and beyond that."""


def physical(state: State, power: float = 1.0) -> Array:
    """Return the direction of exp(power · τ) on a state's vector; by default that of Ψ."""
    return dressed(state, Marked.of(state), power=power)[0].vector


def require_comparable(old: Frame, new: Frame) -> None:
    """Refuse states of other particles, or of another space."""
    if (old.layout.counts, old.layout.fermionic) != (new.layout.counts, new.layout.fermionic):
        raise InputError(
            f"`near` is a state of {list(old.gas.species)}, and has no overlap with one of "
            f"{list(new.gas.species)}. Give a state of the same particles, or an energy."
        )


def _overlaps(old: Frame, new: Frame, species: int) -> Array:
    """Return ⟨new orbital|old orbital⟩. One ring is stretched onto another."""
    frames = old, new
    masses = [frame.gas.species[species].mass for frame in frames]
    before, after = (pieces(f.basis, mass) for f, mass in zip(frames, masses, strict=True))
    widths = [f.basis.bandwidth(mass) for f, mass in zip(frames, masses, strict=True)]
    stretch = np.ptp(before) / np.ptp(after) if old.basis.periodic and new.basis.periodic else 1.0
    edges = cut_at(after[0], after[-1], np.append(after, before / stretch))
    x, weights = wave_rule(edges, stretch * widths[0] + widths[1])
    weighted = new.values(species, x).conj().T * weights * math.sqrt(stretch)
    return drop_imaginary(double(weighted @ old.values(species, stretch * x)))


def carried(state: State, vector: Array, new: Frame) -> dict[int, Array]:
    """Project a `vector` in the space of a state on other orbitals; return it for each label."""
    old, space = state.frame, state.space()
    require_comparable(old, new)
    if old is new:
        return {space.label: vector}
    if old.mask == new.mask == MOMENTUM:
        astray, (places, phases) = 0.0, match(old, new)
    else:
        overlaps, astray = [_overlaps(old, new, s) for s in range(len(old.labels))], 1.0
        if old.mask == new.mask:
            places, phases = match(old, new)
            own = np.arange(old.basis.modes)
            kept = [
                abs(one[row, own]) * (row >= 0) for one, row in zip(overlaps, places, strict=True)
            ]
            lost = FockSpace(
                attrs.evolve(old.layout, energies=1 - np.array(kept) ** 2), space.label
            )
            astray = float(np.abs(vector) ** 2 @ lost.levels())
        if astray > _SLIGHT and peak(old, new) <= _LARGEST:
            return turned(space, vector, new, overlaps)
    if astray > _BEARABLE:
        raise TooLargeError(
            f"`near` is a state in quite other orbitals, and changing them would take "
            f"{peak(old, new):,} amplitudes at once. Go there through a smaller basis, or in "
            "smaller steps of the potential."
        )
    label = new.label(state.sector)
    if not 0 <= label < new.layout.span(new.gas.particles):
        return {}
    other = FockSpace(new.layout, label)
    return {label: space.embed(vector, other, places, phases)} if other.dimension else {}


def likeness(first: State, second: State) -> float:
    """Return the squared overlap of two physical states, within the basis of the second."""
    there = carried(first, physical(first), second.frame).get(second.frame.label(second.sector))
    return 0.0 if there is None else float(abs(np.vdot(there, physical(second))) ** 2)

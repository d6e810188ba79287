"""A state as the start vector or the target of a neighbouring problem, in other orbitals."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.errors import TooLargeError
from tcfock.fock.space import FockSpace
from tcfock.fock.spin_operator import SectorOperator
from tcfock.observables.arguments import require_same_particles
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.sectors import Sector
from tcfock.states.change import OrbitalChange, nearest_orbitals
from tcfock.states.parts import embedded, times_factor

_LARGEST = 3e7
"""The most amplitudes that an exact change of orbitals may hold at once."""
_SLIGHT, _BEARABLE = 1e-4, 0.2
"""The weight that may be lost by relabelling orbitals in place of the exact change: the first at
any size, and the second if the exact change is too large."""


def carried(state: State, new: Frame) -> dict[int, Array]:
    """Project a state's Ψ on other orbitals, exactly where that matters; return it by label."""
    old = state.frame
    require_same_particles(old.gas, new.gas, "`near` and H")
    vector, space = times_factor(state), state.space()
    if old is new:
        return {space.label: vector}
    change = OrbitalChange(old, new)
    if change.pairing is not None:
        return change(space, vector)
    lost = 1.0
    if old.mask == new.mask:
        pairing, own = nearest_orbitals(old, new), np.arange(old.basis.modes)
        kept = [
            abs(one[row, own]) * (row >= 0)
            for one, row in zip(change.overlaps, pairing[0], strict=True)
        ]
        losses = FockSpace(attrs.evolve(old.layout, energies=1 - np.array(kept) ** 2), space.label)
        lost = float(np.abs(vector) ** 2 @ losses.levels())
    if lost > _SLIGHT and change.peak <= _LARGEST:
        return change.rotated(space, vector)
    if lost > _BEARABLE:
        raise TooLargeError(
            f"`near` is a state in very different orbitals, and changing them would take "
            f"{change.peak:,} amplitudes at once. Go there through a smaller basis, or in smaller "
            "steps of the potential."
        )
    return change.relabelled(space, vector, space.label, pairing)


def likeness(first: State, second: State) -> float:
    """Return the squared overlap of two physical states, within the basis of the second."""
    there = carried(first, second.frame).get(second.frame.label(second.sector))
    return 0.0 if there is None else float(abs(np.vdot(there, times_factor(second))) ** 2)


def guess_from(
    states: Sequence[State], frame: Frame, sector: Sector | None, operator: SectorOperator
) -> Array | None:
    """Return, as columns, those of `states` that carry over into the operator of this sector."""
    columns = []
    for state in states:
        old, new = ((f.layout.counts, f.layout.fermionic, f.mask) for f in (state.frame, frame))
        if state.sector != sector or old != new:
            continue
        try:
            state = embedded(state)
        except TooLargeError:
            continue
        pairing = nearest_orbitals(state.frame, frame)
        column = operator.restrict(state.space().embed(state.vector, operator.space, *pairing))
        if operator.ranks.norm(column) > 0.3:
            columns.append(column)
    return np.array(columns).T if columns else None

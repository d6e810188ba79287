"""Start vectors from the states of a neighbouring problem."""

from collections.abc import Sequence

import numpy as np

from tcfock._types import Array, IntArray
from tcfock.errors import TooLargeError
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.spin_operator import SectorOperator
from tcfock.observables._arguments import embedded
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.sectors import Sector


def match(old: Frame, new: Frame) -> tuple[IntArray, Array]:
    """Pair each old orbital with the new one of its momentum, or of its parity and rank."""
    places, phases = np.full(old.labels.shape, -1), np.ones(old.labels.shape)
    if old.mask == MOMENTUM:
        assert old.basis.momenta is not None and new.basis.momenta is not None
        moved = old.basis.momenta - new.basis.momenta[0]
        places[:] = np.where((moved >= 0) & (moved < new.basis.modes), moved, -1)
        return places, phases
    turns = []
    for s, row in enumerate(places):
        for label in range(old.mask + 1):
            before, after = (np.flatnonzero(frame.labels[s] == label) for frame in (old, new))
            row[before[: len(after)]] = after[: len(before)]
        x, weights = new.grid(s)
        overlaps = weights @ (new.values(s, x)[:, row].conj() * old.values(s, x))
        turns.append(
            np.divide(overlaps, abs(overlaps), out=np.ones_like(overlaps), where=overlaps != 0)
        )
    return places, np.array(turns)


def guess_from(
    states: Sequence[State], frame: Frame, sector: Sector | None, operator: SectorOperator
) -> Array | None:
    """Return, as columns, those of `states` that carry over into the operator of this sector."""
    columns = []
    for state in states:
        old, new = state.frame.layout, frame.layout
        if state.sector != sector or (old.counts, old.fermionic, old.mask) != (
            new.counts,
            new.fermionic,
            new.mask,
        ):
            continue
        try:
            state = embedded(state)
        except TooLargeError:
            continue
        moved = state.space().embed(state.vector, operator.space, *match(state.frame, frame))
        column = operator.restrict(moved)
        if operator.ranks.norm(column) > 0.3:
            columns.append(column)
    return np.array(columns).T if columns else None

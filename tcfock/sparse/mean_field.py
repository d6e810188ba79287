"""The mean-field energy that it costs to lift one boson out of a condensate."""

import numpy as np

from tcfock._types import FloatArray
from tcfock.fock.layout import Layout
from tcfock.fock.operator import Block
from tcfock.fock.strings import Orbitals
from tcfock.sparse.assembly import rows_of
from tcfock.sparse.elements import Tables
from tcfock.sparse.states import Listing, columns_of, in_order, keys_of, places_in


def orbital_energies(layout: Layout, tables: Tables, state: Orbitals) -> FloatArray:
    """Return the one-body energies, plus the interaction gained by moving a boson to each orbital.

    The boson comes from the fullest orbital of `state`. The rise is about g times the density,
    which can far exceed the kinetic energy of the long waves.
    """
    energies = layout.energies.copy()
    for s, columns in enumerate(columns_of(layout)):
        if layout.fermionic[s] or layout.counts[s] < 2:
            continue
        fullest, moved = np.bincount(state[columns]).argmax(), np.tile(state, (layout.modes, 1))
        moved[:, columns.start + np.argmax(state[columns] == fullest)] = np.arange(layout.modes)
        # These states differ in their labels, so only the diagonal has a meaning.
        listing = Listing.of(layout, Block(0), in_order(layout, moved))
        diagonal = np.zeros(len(moved))
        for first, matrix in rows_of(listing, tables, slice(0, len(moved)), 1):
            diagonal[first : first + matrix.shape[0]] = matrix.diagonal(first).real
        diagonal = diagonal[places_in(listing.keys, keys_of(layout, moved))]
        energies[s] += (diagonal - diagonal[fullest]).clip(0)
    return energies

"""Density matrices between vectors on listed states."""

import numpy as np
from scipy.sparse import csr_array

from tcfock._types import Array
from tcfock.errors import TooLargeError
from tcfock.operator import SparseMatrix
from tcfock.runtime import memory, remedies
from tcfock.runtime.parallel import thread_count
from tcfock.sparse import clusters
from tcfock.sparse.elements import kind_row
from tcfock.sparse.groups import AMPLITUDE, PACKED, grouped
from tcfock.sparse.states import Listing
from tcfock.sparse.table import MOST_KEYS


def density_matrix(
    listing: Listing, left: Array, right: Array, species: tuple[int, ...]
) -> SparseMatrix:
    """Return ⟨left|a†_p′ a_p|right⟩ of one species, or ⟨left|a†_p′ a†_q′ a_q a_p|right⟩ of two.

    The species ascend, and a pair of orbitals has the index p M + q.
    """
    layout, modes = listing.layout, listing.layout.modes
    if any(species.count(s) > layout.counts[s] for s in species):
        return csr_array((modes ** len(species),) * 2)
    kinds, used = kind_row(layout, species)[None], np.flatnonzero(right[listing.orbits])
    scanners = [clusters.scanner(layout, kinds) for _ in range(thread_count())]
    states, counts = listing.states[used], np.empty(len(used), np.int64)
    clusters.count_clusters(scanners[0], states, counts)
    if counts.sum() > MOST_KEYS:
        raise TooLargeError(
            f"An observable of {len(states):,} states needs {counts.sum():,} pairs, and "
            f"{MOST_KEYS:,} is the most. {remedies.current().space}."
        )
    what = f"An observable of {len(states):,} states"
    memory.require(200 * int(counts.sum()), what, remedy=remedies.current().space)
    groups = grouped(listing, scanners, used, np.empty(counts.sum(), np.int32))
    owners, (p, q, _) = clusters.unpacked(groups.entries[:, PACKED])
    shape = len(groups.start) - 1, modes ** len(species)

    def removed(vector: Array) -> SparseMatrix:
        values = groups.floats[:, AMPLITUDE] * vector[owners]
        matrix = csr_array((values, p if len(species) == 1 else p * modes + q, groups.start), shape)
        if len(set(species)) < len(species):
            sign = (-1) ** layout.fermionic[species[0]]
            matrix = matrix + csr_array((sign * values, q * modes + p, groups.start), shape)
        return csr_array(matrix)

    return csr_array(removed(left).conj().T @ removed(right))

"""Reflection at zero momentum and exchange of like species, which permute a sector's states."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.jit import kernel
from tcfock.fock.layout import Operation
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Indices
from tcfock.fock.terms import CentreTerm
from tcfock.operator import SparseMatrix
from tcfock.runtime.parallel import in_slices

States: TypeAlias = NDArray[np.uint32 | np.int64]
LARGEST = 2**32
"""Up to this many states, the table of orbits has 32-bit entries."""
_LABEL, _RANK = range(2)
"""The columns of a table of strings."""
_IDENTITY = 0
"""The first element of the group."""


def state_type(dimension: int) -> np.dtype[np.uint32 | np.int64]:
    """Return the narrowest type that numbers this many states."""
    return np.dtype(np.uint32 if dimension <= LARGEST else np.int64)


@kernel
def _find_orbits(
    members: States,
    ids: Indices,
    strings: IntArray,
    sources: IntArray,
    signs: FloatArray,
    start: IntArray,
    tail: IntArray,
    mask: int,
    total: int,
) -> None:
    """List the orbits that survive the projection, each by its lowest state.

    `strings`[mirrored, species, string] is a label and a rank. Row g of `sources` gives, for each
    species, the one whose string it gets, and last whether that is mirrored.
    """
    found, species = 0, len(ids)
    for state in range(ids.shape[1]):
        if found == len(members):
            return
        members[found, _IDENTITY] = state
        for g in range(1, len(signs)):
            image, left, mirrored = 0, total, sources[g, species]
            for s in range(species):
                source = sources[g, s]
                label = strings[mirrored, source, ids[source, state], _LABEL]
                image += start[s, left, label]
                left = (left - label) & mask
                image += strings[mirrored, source, ids[source, state], _RANK] * tail[s + 1, left]
            if image < state or (image == state and signs[g] < 0):
                break
            members[found, g] = image
        else:
            found += 1


@kernel
def _move(
    members: States, signs: FloatArray, reduced: FloatArray, full: FloatArray, expand: bool
) -> None:
    order, reals = len(signs), full.shape[1]
    plain = 1 / np.sqrt(order)
    for orbit in range(len(members)):
        fixed = 1
        for g in range(1, order):
            fixed += members[orbit, g] == members[orbit, _IDENTITY]
        # Nearly every orbit is of full size, and is spared the root and the division.
        root = 1.0 if fixed == 1 else np.sqrt(fixed)
        for part in range(reals):
            if expand:
                value = reduced[orbit, part] * plain * root
                for g in range(order):
                    full[members[orbit, g], part] = signs[g] * value
            else:
                value = 0.0
                for g in range(order):
                    value += signs[g] * full[members[orbit, g], part]
                reduced[orbit, part] = value * (plain if fixed == 1 else plain / root)


def _reals(vector: Array) -> FloatArray:
    return vector.view(np.float64).reshape(len(vector), vector.itemsize // 8)


@final
class Orbits:
    """An orthonormal basis of the states with given signs under reflection and exchange.

    Attributes:
        members: [orbit, group element]: the image of the orbit's first state.
        signs: The sign with which each image enters.
    """

    def __init__(self, space: FockSpace, dimension: int, group: Sequence[Operation]) -> None:
        layout, mirror = space.layout, group[-1].mirrored
        species, sources = len(layout.counts), [[*g.order, int(g.mirrored)] for g in group]
        strings = np.zeros((1 + mirror, species, max(map(len, space.listings)), 2), np.int64)
        ids = np.empty((species, space.dimension), np.int32)
        for s, listing in enumerate(space.listings):
            ids[s] = space.string_ids(s)
            images = listing, layout.modes - 1 - listing[:, ::-1]
            for table, image in zip(strings, images, strict=False):
                table[s, : len(listing)] = np.stack(space.strings[s].rank(image), axis=1)
        self.signs = np.array([g.sign * layout.reversal_sign**g.mirrored for g in group], float)
        self.members = np.empty((dimension, len(group)), state_type(space.dimension))
        order = space.start, space.tail, layout.mask, space.label
        _find_orbits(self.members, ids, strings, np.array(sources), self.signs, *order)

    def _run(self, orbits: slice, reduced: Array, full: Array, expand: bool, threads: int) -> None:
        members, small, large = self.members[orbits], _reals(reduced), _reals(full)
        in_slices(
            lambda part: _move(members[part], self.signs, small[part], large, expand),
            len(reduced),
            threads,
        )

    def expand(self, orbits: slice, vector: Array, full: Array, threads: int) -> None:
        """Write the amplitudes that `vector` gives the states of these orbits into `full`."""
        self._run(orbits, np.ascontiguousarray(vector), full, True, threads)

    def project(self, orbits: slice, full: Array, threads: int) -> Array:
        """Return the components of a vector along these orbits."""
        vector = np.empty(len(self.members[orbits]), full.dtype)
        self._run(orbits, vector, np.ascontiguousarray(full), False, threads)
        return vector

    def matrix(self, orbits: IntArray) -> tuple[IntArray, SparseMatrix]:
        """Return the states in these orbits, ascending, and the matrix of `expand` onto them."""
        members = self.members[orbits].astype(np.int64)
        states, rows = np.unique(members.ravel(), return_inverse=True)
        fixed = (members == members[:, [_IDENTITY]]).sum(axis=1, keepdims=True)
        values = self.signs / np.sqrt(len(self.signs) * fixed)
        columns = np.repeat(np.arange(len(orbits)), len(self.signs))
        return states, csr_array((values.ravel(), (rows, columns)), (len(states), len(orbits)))


def up_to_exchange(
    terms: Sequence[CentreTerm], group: Sequence[Operation]
) -> list[tuple[CentreTerm, int]]:
    """Return one of each set of terms that exchanges turn into each other, and the set's size."""
    keys = [(term.kind, term.centre, sorted(term.legs)) for term in terms]

    def first_image(n: int) -> int:
        kind, centre, legs = keys[n]
        if kind is None or keys.count(keys[n]) > 1:
            return n
        images = [(kind, g.order[centre], sorted(g.order[s] for s in legs)) for g in group]
        return min(keys.index(image) for image in images if keys.count(image) == 1)

    return [(terms[n], size) for n, size in Counter(map(first_image, range(len(terms)))).items()]

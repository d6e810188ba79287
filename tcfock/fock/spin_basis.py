"""An orthonormal basis of the states of one total spin.

A configuration says how many particles of two like species are in each orbital, whichever their
species, and gives the other species' strings. S² only mixes the states of one configuration, and
does so alike in all that have the same fillings. So the basis is a few small matrices, each with a
table of the places that it acts on.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple, final

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.sparse import csc_array

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.coupling import coupled
from tcfock.fock.operator import FockOperator
from tcfock.fock.space import FockSpace
from tcfock.fock.spin import Multiplet
from tcfock.fock.strings import Orbitals

_RUN = 1 << 16
"""How many states are handled at once, so that the temporary arrays stay small."""


class _Configurations(NamedTuple):
    """Configurations that have the same fillings and the same symmetry.

    Attributes:
        places: [configuration, row]: the states of the operator that they hold.
        signs: The sign with which each of those enters.
        matrix: [row, state of the spin], with orthonormal columns.
    """

    places: NDArray[np.unsignedinteger]
    signs: NDArray[np.int8]
    matrix: FloatArray


def _configurations(space: FockSpace, up: int, down: int) -> list[Orbitals]:
    """List the configurations as strings, with all particles of the two species under `up`."""
    ids = [space.string_ids(s) for s in range(len(space.listings))]
    columns, found = [np.ascontiguousarray(one.T) for one in space.listings], []
    for start in range(0, space.dimension, _RUN):
        ups, downs = (columns[s].take(ids[s][start : start + _RUN], axis=1) for s in (up, down))
        # One state of a configuration has its up spins below its down spins, singlets aside.
        if space.layout.fermionic[up]:
            shared = ups[:, None] == downs
            ups[shared.any(axis=1)], downs[shared.any(axis=0)] = -1, space.layout.modes
        found.append(start + np.flatnonzero(ups.max(axis=0) <= downs.min(axis=0)))
    states = np.concatenate(found)
    strings = [listing[one[states]] for listing, one in zip(space.listings, ids, strict=True)]
    strings[up] = np.sort(np.hstack([strings[up], strings[down]]), axis=1)
    strings[down] = strings[down][:, :0]
    return strings


def _compared(operator: FockOperator, strings: list[Orbitals], up: int) -> NDArray[np.int8]:
    """Return, for [operation, configuration], −1, 0 or 1 if the image is earlier, same or later."""
    own, last, signs = np.hstack(strings), operator.space.layout.modes - 1, []
    for order, mirrored, _ in operator.group[1:]:
        if order[up] == up:
            change = (
                np.hstack([last - strings[s][:, ::-1] if mirrored else strings[s] for s in order])
                - own
            )
            signs.append(np.sign(change[np.arange(len(own)), np.argmax(change != 0, axis=1)]))
    return np.array(signs, np.int8).reshape(len(signs), len(own))


def _kinds(
    operator: FockOperator, up: int, down: int
) -> Iterator[tuple[list[int], list[Orbitals]]]:
    """Yield each pattern of fillings with its configurations; in both, fuller orbitals lead."""
    strings = _configurations(operator.space, up, down)
    images = _compared(operator, strings, up)
    first = (images >= 0).all(axis=0)
    strings, fixed = [one[first] for one in strings], images[:, first] == 0
    both = np.ascontiguousarray(strings[up].T)
    fillings = np.array([(both == row).sum(axis=0, dtype=np.int32) for row in both]).T
    order = np.argsort(-fillings, axis=1, kind="stable")
    strings[up] = np.take_along_axis(strings[up], order, axis=1)
    keys = np.vstack([np.take_along_axis(fillings, order, axis=1).T, fixed])
    ranked = np.lexsort(keys)
    for rows in np.split(ranked, 1 + np.flatnonzero(np.diff(keys[:, ranked]).any(axis=0))):
        sizes, counts = np.unique(keys[: len(both), rows[0]], return_counts=True)
        yield np.repeat(sizes, counts // sizes)[::-1].tolist(), [one[rows] for one in strings]


def _states(
    space: FockSpace, strings: list[Orbitals], up: int, down: int, is_up: NDArray[np.bool_]
) -> tuple[IntArray, NDArray[np.int8]]:
    """Return the places and signs of [configuration, choice], for `is_up`[choice, particle]."""
    choices, ranked = len(is_up), []
    odd = np.tile((np.cumsum(~is_up, axis=1) * is_up).sum(axis=1) % 2 == 1, (len(strings[0]), 1))
    for s, one in enumerate(space.strings):
        if s in (up, down):
            own = strings[up][:, np.nonzero(is_up == (s == up))[1].reshape(choices, -1)]
            for i, j in combinations(range(one.count * one.fermionic), 2):
                odd ^= own[..., i] > own[..., j]
            ranked.append(one.rank(np.sort(own.reshape(-1, one.count), axis=1)))
        else:
            label, rank = one.rank(strings[s])
            ranked.append((label.repeat(choices), rank.repeat(choices)))
    signs = 1 - 2 * (odd & space.layout.fermionic[up]).astype(np.int8)
    return space.index(*zip(*ranked, strict=True)).reshape(odd.shape), signs.astype(np.int8)


def _within_orbits(
    places: IntArray, signs: NDArray[np.int8], matrix: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Return one row for each orbit of a configuration, and the spin states among those orbits."""
    together = (places[:, None] == places) * np.outer(signs, signs)
    rows = np.flatnonzero((signs != 0) & ~np.tril(together, -1).any(axis=1))
    folded = together[rows] @ matrix / np.sqrt(abs(together[rows]).sum(axis=1, keepdims=True))
    weights, vectors = np.linalg.eigh(folded.T @ folded)  # a projector
    return rows, folded if weights.min() > 0.5 else folded @ vectors[:, weights > 0.5]


def _groups(operator: FockOperator, multiplet: Multiplet) -> Iterator[_Configurations]:
    space, orbits, (up, down, twice) = operator.space, operator.orbits, multiplet
    counts, fermionic = space.layout.counts, space.layout.fermionic[up]
    index = np.min_scalar_type(operator.dimension)
    if orbits:
        orbit_of, sign_of = np.zeros(space.dimension, index), np.zeros(space.dimension, np.int8)
        for members, sign in zip(orbits.members.T, orbits.signs, strict=True):
            orbit_of[members], sign_of[members] = np.arange(len(members)), sign
    for fillings, strings in _kinds(operator, up, down):
        spins = [n % 2 if fermionic else n for n in fillings]
        projections, matrix = coupled(spins, counts[up] - counts[down], twice)
        if not matrix.size:
            continue
        within = np.concatenate([np.arange(n) for n in fillings])
        is_up = within < np.repeat((projections + fillings) // 2, fillings, axis=1)
        if orbits:
            (states,), (signs,) = _states(space, [one[:1] for one in strings], up, down, is_up)
            rows, matrix = operator.workers.agree(
                partial(_within_orbits, orbit_of[states], signs * sign_of[states], matrix)
            )
            is_up = is_up[rows]
        if not matrix.size:
            continue
        shape, step = (len(strings[0]), len(is_up)), max(1, _RUN // len(is_up))
        group = _Configurations(np.empty(shape, index), np.empty(shape, np.int8), matrix)
        for run in (slice(start, start + step) for start in range(0, shape[0], step)):
            states, signs = _states(space, [one[run] for one in strings], up, down, is_up)
            group.places[run] = orbit_of[states] if orbits else states
            group.signs[run] = signs * sign_of[states] if orbits else signs
        yield group


@final
class SpinBasis:
    """The states of one total spin, as combinations of the basis states of an operator."""

    def __init__(self, operator: FockOperator, multiplet: Multiplet) -> None:
        self._groups, self._outer = list(_groups(operator, multiplet)), operator.dimension
        self._edges = np.cumsum([0, *(len(g.places) * g.matrix.shape[1] for g in self._groups)])
        self.dimension = int(self._edges[-1])

    def _pieces(self, vector: Array) -> Iterator[tuple[_Configurations, Array]]:
        """Yield each group with its part of a vector, as [configuration, state of the spin]."""
        for group, piece in zip(self._groups, np.split(vector, self._edges[1:-1]), strict=True):
            yield group, piece.reshape(len(group.places), -1)

    def expand(self, vector: Array) -> Array:
        """Return the operator's vector that has these components."""
        outer = np.zeros(self._outer, vector.dtype)
        for group, piece in self._pieces(vector):
            outer[group.places] = piece @ group.matrix.T * group.signs
        return outer

    def project(self, outer: Array) -> Array:
        """Return the components of one of the operator's vectors."""
        vector = np.empty(self.dimension, outer.dtype)
        for group, piece in self._pieces(vector):
            piece[:] = outer.take(group.places) * group.signs @ group.matrix
        return vector

    def levels(self, outer: FloatArray) -> FloatArray:
        """Return the free energy of each state, given those of the operator's states."""
        return np.concatenate(
            [outer[g.places[:, 0]].repeat(g.matrix.shape[1]) for g in self._groups]
        )

    def columns(self, states: IntArray) -> tuple[IntArray, csc_array[np.float64], IntArray]:
        """Return all states of the configurations that these lie in, and `expand` for them.

        The third array lists as many of the operator's states, on which they are independent.
        """
        wide, rows, values, lengths, pivots = [], [], [], [], []
        owners = np.searchsorted(self._edges, states, "right") - 1
        for number in np.unique(owners):
            (places, signs, matrix), first = self._groups[number], self._edges[number]
            height, width = matrix.shape
            chosen = np.unique((states[owners == number] - first) // width)
            wide.append(first + (width * chosen[:, None] + np.arange(width)).ravel())
            rows.append(places[chosen].repeat(width, axis=0).ravel().astype(np.int64))
            values.append((signs[chosen, None] * matrix.T).ravel())
            lengths.append(np.full(len(chosen) * width, height))
            independent = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)[-1][:width]
            pivots.append(places[chosen][:, independent].ravel().astype(np.int64))
        starts = np.cumsum(np.concatenate([[0], *lengths]))
        entries = np.concatenate(values), np.concatenate(rows), starts
        expand = csc_array(entries, (self._outer, len(starts) - 1))
        return np.concatenate(wide), expand, np.concatenate(pivots)

"""Lists of many-body states that are closed under reflection and the exchange of species."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TypeAlias, TypeVar, final

import attrs
import numpy as np
from numpy.typing import NDArray

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import UnsupportedError
from tcfock.fock.layout import Layout
from tcfock.fock.operator import Block
from tcfock.fock.strings import Orbitals

Keys: TypeAlias = NDArray[np.uint64]
_N = TypeVar("_N", np.float64, np.int64, np.uint64)


@functools.lru_cache(maxsize=8)
def orbital_keys(species: int, modes: int, seed: int = 0) -> Keys:
    """Return a random number for [species, orbital]. A state's key is the sum over its particles.

    Among 10⁷ states, the chance that two have the same key is 3e-6. A `Listing` refuses them.
    """
    return np.random.PCG64(seed).random_raw(species * modes).reshape(species, modes)


def species_of(layout: Layout) -> IntArray:
    """Return the species of each particle."""
    return np.repeat(np.arange(len(layout.counts)), layout.counts)


def columns_of(layout: Layout) -> list[slice]:
    """Return where each species' particles are in a state."""
    ends = np.cumsum([0, *layout.counts]).tolist()
    return list(map(slice, ends, ends[1:]))


def _summed(layout: Layout, states: Orbitals, table: NDArray[_N]) -> NDArray[_N]:
    total = np.zeros(len(states), table.dtype)
    for s, column in zip(species_of(layout), states.T, strict=True):
        total += table[s].take(column)
    return total


def keys_of(layout: Layout, states: Orbitals, table: Keys | None = None) -> Keys:
    """Return the states' keys, by default from the table that fixes their order."""
    return _summed(layout, states, orbital_keys(*layout.labels.shape) if table is None else table)


def levels_of(layout: Layout, states: Orbitals, energies: FloatArray | None = None) -> FloatArray:
    """Return each state's sum of one-body energies, by default the layout's."""
    return _summed(layout, states, layout.energies if energies is None else energies)


def with_label(layout: Layout, states: Orbitals, label: int) -> Orbitals:
    """Return those of the states that have this total label."""
    return np.compress(_summed(layout, states, layout.labels) & layout.mask == label, states, 0)


def in_order(layout: Layout, states: Orbitals) -> Orbitals:
    """Sort the orbitals of each species, in place."""
    for columns in columns_of(layout):
        states[:, columns].sort(axis=1)
    return states


def places_in(keys: Keys, wanted: Keys) -> IntArray:
    """Return where each of `wanted` is among ascending `keys`, or −1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def mirrored(layout: Layout, states: Orbitals) -> tuple[Orbitals, int]:
    """Return the states with every momentum reversed, and the sign of sorting them again."""
    order = np.concatenate([np.arange(one.start, one.stop)[::-1] for one in columns_of(layout)])
    return np.asarray(layout.modes - 1 - states[:, order], np.int16), layout.reversal_sign


def _images(layout: Layout, block: Block, states: Orbitals) -> Iterator[tuple[Orbitals, int]]:
    """Yield the states' images under the sector's symmetries, each with its relative amplitude."""
    columns = columns_of(layout)
    for order, reflected, sign in layout.group(block.mirror, block.exchanges):
        image = np.hstack([states[:, columns[s]] for s in order])
        image, sorting = mirrored(layout, image) if reflected else (image, 1)
        yield image, sign * sorting


def _require_equal(first: Orbitals, second: Orbitals) -> None:
    """Raise an error unless these states, whose keys are pairwise equal, are so themselves."""
    if not np.array_equal(first, second):
        n = (first != second).any(axis=1).argmax()
        raise UnsupportedError(
            f"By a rare coincidence, the states with the orbitals {first[n].tolist()} and "
            f"{second[n].tolist()} have the same 64-bit key, so one space cannot hold both. Leave "
            "one out, or change the threshold or the basis a little."
        )


@final
@attrs.frozen(eq=False)
class Listing:
    """A list of states, combined into orbits: orthonormal sums of images under the symmetries.

    Orbits are sorted by lowest key. That is as good as random, so equal ranges take equal work.

    Attributes:
        states: All single states, by ascending key.
        orbits: The orbit of each.
        weights: The amplitude of each in its orbit, which is positive for the orbit's first state.
        first: The first state of each orbit.
    """

    layout: Layout
    block: Block
    states: Orbitals
    keys: Keys
    orbits: IntArray
    weights: FloatArray
    first: IntArray

    @staticmethod
    def of(layout: Layout, block: Block, states: Orbitals) -> Listing:
        """List the orbits of these states, except those that vanish in the sector."""
        images, signs = zip(*_images(layout, block, states), strict=True)
        keys, sign = np.array([keys_of(layout, one) for one in images]), np.array(signs)
        lasting = np.ones(len(states), bool)
        for n in np.flatnonzero(sign < 0):
            fixed = np.flatnonzero(keys[n] == keys[0])
            _require_equal(images[n][fixed], states[fixed])
            lasting[fixed] = False
        lowest, chosen = np.unique(keys.min(axis=0)[lasting], return_index=True)
        chosen = np.flatnonzero(lasting)[chosen]
        given, keys = keys[0, lasting], keys[:, chosen]
        distinct, places, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        image, orbits = np.divmod(places, max(len(chosen), 1))
        weights = sign[image] * sign[keys.argmin(axis=0)][orbits]
        weights = weights / np.sqrt(np.bincount(orbits)[orbits])
        every = np.vstack([one.take(chosen, 0) for one in images])
        members = every.take(places, 0)
        _require_equal(members.take(inverse, 0), every)
        _require_equal(members.take(places_in(distinct, given), 0), states.compress(lasting, 0))
        return Listing(
            layout, block, members, distinct, orbits, weights, places_in(distinct, lowest)
        )

    def __len__(self) -> int:
        return len(self.first)

    def levels(self) -> FloatArray:
        """Return each orbit's energy without interaction."""
        return levels_of(self.layout, self.states[self.first])

    def expand(self, vector: Array) -> Array:
        """Return the amplitudes of the single states."""
        return np.asarray(self.weights * vector[self.orbits])

    def restrict(self, states: Orbitals, amplitudes: Array) -> Array:
        """Project a vector, given by its amplitudes on any `states`, onto the orbits."""
        places = places_in(self.keys, keys_of(self.layout, states))
        vector, inside = np.zeros(len(self), amplitudes.dtype), np.flatnonzero(places >= 0)
        inside = inside[(self.states.take(places[inside], 0) == states.take(inside, 0)).all(axis=1)]
        known = places[inside]
        np.add.at(vector, self.orbits[known], self.weights[known] * amplitudes[inside])
        return vector

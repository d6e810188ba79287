"""One matrix applied to every particle of a species.

That is a change of orbitals, and also a product of one-body factors Π_j f(y_j).
"""

from __future__ import annotations

from typing import final

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Orbitals, Strings, factors
from tcfock.runtime import deadline, memory


def string_numbers(strings: Strings, listed: Orbitals) -> IntArray:
    """Return the places of these strings in the list of all strings of their length."""
    label, rank = strings.rank(listed)
    return np.asarray(strings.first(listed.shape[1])[label] + rank)


def string_places(space: FockSpace) -> tuple[IntArray, ...]:
    """Return for each species the `string_numbers` of its string in every state of a space."""
    pairs = enumerate(zip(space.strings, space.listings, strict=True))
    return tuple(string_numbers(*pair)[space.string_ids(s)] for s, pair in pairs)


def multiplicities(listed: Orbitals) -> FloatArray:
    """Return √(Π n!) over the occupations n of each string."""
    product, run = np.ones((2, len(listed)))
    for k in range(1, listed.shape[1]):  # equal orbitals are neighbours
        run = np.where(listed[:, k] == listed[:, k - 1], run + 1, 1)
        product *= run
    return np.sqrt(product)


@final
class OneBodyProduct:
    """Applies a matrix to each particle in turn, which takes `old` strings to `new` ones.

    Between two steps the amplitudes are indexed by a string of the particles that are done and
    one of those that are not, which takes far less memory than one orbital for each particle.

    Attributes:
        width: The most numbers that a step holds for one vector.
    """

    def __init__(self, old: Strings, new: Strings | None = None) -> None:
        new, count = new or old, old.count
        before, after = ([int(one.sizes(k).sum()) for k in range(count + 1)] for one in (old, new))
        modes = max(old.layout.modes, new.layout.modes)
        widths = [modes * after[k] * before[count - 1 - k] for k in range(count)]
        self.width = max(widths, default=1)
        memory.require(8 * sum(widths) + 64 * self.width, f"A product over {count} particles")
        self._steps: list[tuple[IntArray, FloatArray | None]] = []
        # [string still to do, string done]: where its amplitude lies after the last step.
        places, listed = np.arange(before[-1])[:, None], np.zeros((1, 0), np.int16)
        for done in range(count):
            child, code = old.children(count - done)
            signs = factors(count)[code.T][:, :, None, None] if old.fermionic else None
            self._steps.append((places[child.T], signs))
            listed = new.listing(done + 1)
            rest = listed[:, -1].astype(np.int64) * len(child) + np.arange(len(child))[:, None]
            places = rest * after[done] + string_numbers(new, listed[:, :-1])
        self._last, self._new, self._listed = places[0], new, listed
        self._weights = [np.ones((1, 1))] * 2
        if not old.fermionic:
            alike = old.layout.mask == new.layout.mask and np.array_equal(old.labels, new.labels)
            first = listed if alike else old.listing(count)
            self._weights = [multiplicities(one)[:, None] for one in (first, listed)]

    def __call__(self, matrices: Array, vectors: Array, acting: Array | None = None) -> Array:
        """Apply `matrices[point]` to every particle of `vectors[point, string, column]`.

        With `acting`, that matrix is applied to one particle instead, summed over the particles.
        """
        points, _, columns = vectors.shape
        vectors = np.asarray(vectors * self._weights[0])
        for n, (places, signs) in enumerate(self._steps, start=1):
            deadline.check()
            vectors = vectors.take(places, axis=1)
            if signs is not None:
                vectors *= signs
            own = acting if acting is not None and n == len(self._steps) else matrices
            vectors = np.asarray(own @ vectors.reshape(points, len(places), -1))
            vectors = vectors.reshape(points, -1, columns)
        total = vectors.take(self._last, axis=1)
        if acting is not None:  # the last particle may hold any other orbital of the string too
            new, listed, others = self._new, self._listed, vectors.shape[1] // len(acting)
            for k in range(new.count - 1):
                rest = string_numbers(new, np.delete(listed, k, axis=1))
                sign = (-1) ** (new.fermionic * (new.count - 1 - k))
                total += sign * vectors.take(listed[:, k].astype(np.int64) * others + rest, axis=1)
        return np.asarray(total / self._weights[1])

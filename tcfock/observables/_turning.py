"""The exact change of a many-body vector from one set of orbitals to another."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from tcfock._types import Array, IntArray
from tcfock.fock import counting
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Strings, factors
from tcfock.orbitals.frame import Frame
from tcfock.runtime import memory


def _creation(strings: Strings, count: int) -> csr_array[np.float64, tuple[int, int]]:
    """Return a† as [string of count − 1 and orbital, string of `count`]."""
    child, code = strings.children(count)
    entries = factors(count)[code.ravel()], child.ravel(), np.arange(child.size + 1)
    return csr_array(entries, (child.size, int(strings.sizes(count).sum())))


def _moved(amplitudes: Array, old: Strings, new: Strings, matrices: Sequence[Array]) -> Array:
    """Carry [string, anything] over, by moving one particle after another with its own matrix."""
    rest = amplitudes.shape[1]
    for moved, matrix in enumerate(matrices):
        removal, creation = _creation(old, old.count - moved), _creation(new, moved + 1)
        after, before = matrix.shape
        left = removal.shape[0] // before
        taken = np.asarray(removal @ amplitudes).reshape(left, before, -1)
        placed = (matrix @ taken).reshape(left, after, -1, rest).transpose(2, 1, 0, 3)
        added = creation.T @ placed.reshape(-1, left * rest) / (moved + 1)
        amplitudes = added.reshape(-1, left, rest).transpose(1, 0, 2).reshape(left, -1)
    # The particles arrive in the reverse order.
    sign = (-1) ** (old.fermionic * math.comb(old.count, 2))
    return np.asarray(sign * amplitudes.reshape(-1, rest))


def _places(space: FockSpace) -> tuple[IntArray, ...]:
    """Return each state's strings, numbered among all strings of their species."""
    places = []
    for s, (strings, listing) in enumerate(zip(space.strings, space.listings, strict=True)):
        label, rank = strings.rank(listing)
        places.append((strings.first(strings.count)[label] + rank)[space.string_ids(s)])
    return tuple(places)


def peak(old: Frame, new: Frame) -> int:
    """Return the most amplitudes that `turned` has in one array."""
    modes = max(old.basis.modes, new.basis.modes)
    sizes = [
        [counting.strings(n, modes, one.fermionic) for n in range(one.count + 1)]
        for one in old.gas.species
    ]
    whole = math.prod(own[-1] for own in sizes)
    steps = (
        whole // own[-1] * a * b for own in sizes for a, b in zip(own, own[-2::-1], strict=False)
    )
    return modes * max(steps)


def require_memory(old: Frame, new: Frame) -> None:
    """Refuse a change of orbitals that does not fit."""
    size = peak(old, new)
    memory.require(80 * size, f"A change to other orbitals, with {size:,} amplitudes at once,")


def turned(
    space: FockSpace,
    vector: Array,
    new: Frame,
    overlaps: Sequence[Array],
    acting: tuple[int, Array] | None = None,
) -> dict[int, Array]:
    """Project a vector on other orbitals, and return it for each label.

    Args:
        space: The states that the vector refers to.
        vector: Its amplitudes.
        new: The other orbitals.
        overlaps: Each species' ⟨new|old⟩.
        acting: A species and ⟨new|f|old⟩, to apply Σ f over its particles before the projection.
    """
    tensor = np.zeros([one.sizes(one.count).sum() for one in space.strings], vector.dtype)
    tensor[_places(space)] = vector
    strings = [Strings(new.layout, s) for s in range(len(overlaps))]
    for s, (before, after) in enumerate(zip(space.strings, strings, strict=True)):
        matrices = [overlaps[s]] * before.count
        if acting and acting[0] == s:  # the particles are alike, so one stands for them all
            matrices[0] = np.asarray(before.count * acting[1])
        moved = _moved(tensor.reshape(len(tensor), -1), before, after, matrices)
        tensor = moved.T.reshape(*tensor.shape[1:], -1)
    labels = range(new.layout.span(new.gas.particles))
    spaces = (FockSpace(new.layout, label, strings) for label in labels)
    return {one.label: tensor[_places(one)] for one in spaces if one.dimension}

"""A vector of Fock states as a function of all positions: sums of determinants or permanents."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import attrs
import numpy as np
from scipy.sparse import csr_array

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Strings
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.outside import Outside
from tcfock.runtime import memory
from tcfock.states.amplitudes import SectorAmplitudes
from tcfock.states.integration import batches
from tcfock.states.product import multiplicities, string_numbers


def _expansions(strings: Strings) -> list[tuple[IntArray, IntArray]]:
    """Tabulate Laplace's expansion: for each length, the orbitals and minors as [place, string]."""
    tables = []
    for count in range(1, strings.count + 1):
        listed = strings.listing(count)
        minors = [string_numbers(strings, np.delete(listed, k, axis=1)) for k in range(count)]
        tables.append((listed.T.astype(np.int64), np.array(minors)))
    return tables


def _determinants(
    frame: Frame, tables: Sequence[list[tuple[IntArray, IntArray]]], positions: FloatArray
) -> list[Array]:
    """Return each species' determinants or permanents, as [string, point]."""
    particles, parts = iter(positions.T), []
    for s, table in enumerate(tables):
        part: Array = np.ones((1, len(positions)))
        sign = -1 if frame.gas.species[s].fermionic else 1
        for n, (orbitals, minors) in enumerate(table):
            waves = frame.values(s, next(particles)).T
            terms = (sign ** (n - k) * waves[orbitals[k]] * part[minors[k]] for k in range(n + 1))
            part = np.asarray(sum(terms))
        parts.append(part)
    return parts


def _numbered(space: FockSpace) -> tuple[list[IntArray], FloatArray]:
    """Return each state's rows in `_determinants`, and the norm of their product."""
    ids, norms = [], np.ones(space.dimension)
    for s, (strings, listed) in enumerate(zip(space.strings, space.listings, strict=True)):
        own = space.string_ids(s)
        norms *= (multiplicities(listed) * math.sqrt(math.factorial(strings.count)))[own]
        ids.append(string_numbers(strings, listed)[own])
    return ids, norms


def channel_waves(outside: Outside, x: FloatArray, y: FloatArray) -> Array:
    """Return what each channel of a T matrix adds to a pair at x and y, as [point, channel]."""
    first, second = outside.frame.values(outside.a, x), outside.frame.values(outside.b, y)
    inside = second[:, None] @ np.tensordot(first, outside.inside, 1)
    return np.asarray(outside.outgoing(x, y) + inside[:, 0])


def outside_part(phi: SectorAmplitudes, outside: Outside, positions: FloatArray) -> Array:
    """Return the sum of what all pairs of these two species have outside the basis."""
    frame, a, b, layout = phi.frame, outside.a, outside.b, phi.frame.layout
    counts = tuple(count - (s == a) - (s == b) for s, count in enumerate(layout.counts))
    rest, sources, ids = attrs.evolve(layout, counts=counts), [], []
    strings = [Strings(rest, s) for s in range(len(counts))]
    for (p, q), rows in phi.pair_groups(a, b):
        label = phi.label - layout.labels[a, p[0]] - layout.labels[b, q[0]]
        own, norms = _numbered(FockSpace(rest, int(label & layout.mask), strings))
        sources.append(rows @ outside.sources[p, q] / norms[:, None])
        ids.append(own)
    source, numbers = np.concatenate(sources), np.concatenate(ids, axis=1)
    tables, first = [_expansions(one) for one in strings], np.cumsum([0, *layout.counts])
    values = np.zeros(len(positions), complex)
    cost = max(len(source), outside.inside[0].size, *(one.first(one.count)[-1] for one in strings))
    for i, j in product(range(layout.counts[a]), range(layout.counts[b])):
        sign = (-1) ** (i * layout.fermionic[a] + j * layout.fermionic[b])
        pair = [first[a] + i, first[b] + j]
        for batch in batches(len(positions) * (a != b or i < j), cost):
            x, y = positions[batch, pair].T
            parts = _determinants(frame, tables, np.delete(positions[batch], pair, axis=1))
            others = math.prod(part[own] for part, own in zip(parts, numbers, strict=True))
            waves = channel_waves(outside, x, y)
            values[batch] += sign * (waves * (np.transpose(others) @ source)).sum(axis=1)
    return np.asarray(values / math.sqrt(layout.counts[a] * (layout.counts[b] - (a == b))))


def inside_part(phi: SectorAmplitudes, positions: FloatArray) -> Array:
    """Return Φ, of norm 1, at [point, particle]."""
    space, frame = phi.space(), phi.frame
    sizes = [int(one.first(one.count)[-1]) for one in space.strings]
    needed = 80 * space.dimension + 40 * frame.gas.particles * sum(sizes)
    memory.require(needed, f"The wave function of {space.dimension:,} states")
    ids, norms = _numbered(space)
    vector = phi.vector / norms
    # The last species is summed by a sparse product, which leaves one row for each of the others'.
    starts = np.any([np.diff(one, prepend=-1) for one in [0 * ids[0], *ids[:-1]]], axis=0)
    rows = np.cumsum(starts) - 1
    matrix = csr_array((vector, (rows, ids[-1])), (rows[-1] + 1, sizes[-1]))
    ids = [one[starts] for one in ids[:-1]]
    tables = [_expansions(strings) for strings in space.strings]
    values = np.empty(len(positions), complex)
    for batch in batches(len(positions), max(rows[-1], frame.basis.modes, *sizes)):
        parts = _determinants(frame, tables, positions[batch])
        total = np.asarray(matrix @ parts[-1])
        for part, one in zip(parts, ids, strict=False):
            total = total * part[one]
        values[batch] = total.sum(axis=0)
    return values

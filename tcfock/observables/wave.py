"""The physical wave function at given positions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, product

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import InputError
from tcfock.fock.space import FockSpace
from tcfock.fock.strings import Strings
from tcfock.observables import _arguments
from tcfock.observables._arguments import StateLike, runs
from tcfock.observables._coherence import coherence
from tcfock.observables._factor import exponents
from tcfock.observables._marked import Marked
from tcfock.observables._product import multiplicities, string_numbers
from tcfock.observables._restored import addition, outsides
from tcfock.observables._trust import doubted
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.outside import Outside
from tcfock.results import State
from tcfock.runtime import deadline, memory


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


def _outside_part(state: State, outside: Outside, positions: FloatArray) -> Array:
    """Return the sum of what all pairs of these two species have outside the basis."""
    frame, a, b, layout = state.frame, outside.a, outside.b, state.frame.layout
    counts = tuple(count - (s == a) - (s == b) for s, count in enumerate(layout.counts))
    rest, sources, ids = attrs.evolve(layout, counts=counts), [], []
    strings = [Strings(rest, s) for s in range(len(counts))]
    for (p, q), rows in Marked.of(state, a, b).groups(compressed=False):
        label = frame.label(state.sector) - layout.labels[a, p[0]] - layout.labels[b, q[0]]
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
        for run in runs(len(positions) * (a != b or i < j), cost):
            deadline.check()
            x, y = positions[run, pair].T
            parts = _determinants(frame, tables, np.delete(positions[run], pair, axis=1))
            others = math.prod(part[own] for part, own in zip(parts, numbers, strict=True))
            inside = frame.values(b, y)[:, None] @ np.tensordot(
                frame.values(a, x), outside.inside, 1
            )
            waves = outside.outgoing(x, y) + inside[:, 0]
            values[run] += sign * (waves * (np.transpose(others) @ source)).sum(axis=1)
    return np.asarray(values / math.sqrt(layout.counts[a] * (layout.counts[b] - (a == b))))


def _phi(state: State, positions: FloatArray) -> Array:
    """Return Φ, of norm 1, at [point, particle]."""
    space, frame = state.space(), state.frame
    sizes = [int(one.first(one.count)[-1]) for one in space.strings]
    needed = 80 * space.dimension + 40 * frame.gas.particles * sum(sizes)
    memory.require(needed, f"The wave function of {space.dimension:,} states")
    ids, norms = _numbered(space)
    vector = state.vector / norms
    # The last species is summed by a sparse product, which leaves one row for each of the others'.
    starts = np.any([np.diff(one, prepend=-1) for one in [0 * ids[0], *ids[:-1]]], axis=0)
    rows = np.cumsum(starts) - 1
    matrix = csr_array((vector, (rows, ids[-1])), (rows[-1] + 1, sizes[-1]))
    ids = [one[starts] for one in ids[:-1]]
    tables = [_expansions(strings) for strings in space.strings]
    values = np.empty(len(positions), complex)
    for run in runs(len(positions), max(rows[-1], frame.basis.modes, *sizes)):
        parts = _determinants(frame, tables, positions[run])
        total = np.asarray(matrix @ parts[-1])
        for part, one in zip(parts, ids, strict=False):
            total = total * part[one]
        values[run] = total.sum(axis=0)
    return values


@doubted(lambda state: -state.frame.gas.particles / 2)
def wave_function(state: StateLike, positions: ArrayLike) -> Array:
    """Return Ψ = exp(τ) Φ, cusps included, with ∫ |Ψ|² dx₁ … dx_N = 1.

    It is symmetric or antisymmetric within each species, and its overall phase is arbitrary.
    With `TMatrix` it is Φ plus each pair's part outside the basis. With that or a correlation
    factor, and more than two particles, the norm has an error that falls as that of the energy.

    Args:
        state: A state, or a result, which stands for its lowest.
        positions: An array [..., N]: the particles of the first species, then the second's, ….

    Returns:
        The values, of shape [...]; real if all are.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = _arguments.physical_state(state)
    given, gas = _arguments.numbers(positions, "positions"), state.frame.gas
    if given.shape[-1:] != (gas.particles,):
        raise InputError(
            f"positions has the shape {given.shape}, but its last axis must hold the "
            f"{gas.particles} particles, species after species."
        )
    points, table = given.reshape(-1, gas.particles), exponents(state)
    values = _phi(state, points)
    if table:
        species = [s for s, one in enumerate(gas.species) for _ in range(one.count)]
        tau = np.full(len(points), -coherence(state, min(table)[0]).log_norm)
        for (i, a), (j, b) in combinations(enumerate(species), 2):
            if (a, b) in table:
                tau += table[a, b](points[:, i] - points[:, j])
        values = values * np.exp(tau)
    if restored := [one for (a, b), one in outsides(state).items() if a <= b]:
        values = np.asarray(values + sum(_outside_part(state, one, points) for one in restored))
        weights = (
            addition(state, one.a, one.b).weight / (1 + (one.a == one.b)) for one in restored
        )
        values = values / np.sqrt(1 + sum(weights))
    return _arguments.real_if_close(values.reshape(given.shape[:-1]))

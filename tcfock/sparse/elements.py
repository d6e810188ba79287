"""A Hamiltonian's terms as tables, and its element between two clusters.

A cluster is the one, two or three particles that a term moves; its kind is their species.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeAlias

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.fock.jit import ONE, POSITIVE, inlined
from tcfock.fock.layout import Layout
from tcfock.fock.terms import CentreTerm, OneBodyTerm, ThreeBodyTerm
from tcfock.runtime import memory

Three: TypeAlias = tuple[int, int, int]
"""A cluster's orbitals, which ascend within a species. Those that it lacks are 0."""
SIZE, SPECIES, _SIGN, _SMALL, _LARGE, _CENTRES, _FACTORS = 0, 1, 4, 5, 6, 7, 8
"""The columns of `kinds`. `SPECIES` has three; `_FACTORS` has three for each centre."""


class Tables(NamedTuple):
    """The matrix elements of all terms, in the form that the kernels read.

    Attributes:
        kinds: For each kind of cluster, its species, its exchange sign, and its rows below.
        small: One-body matrices; and for a pair on a ring, matrices of the first particle, of the
            second, and of their total momentum (the two orbitals before are the indices).
        large: Two-body tensors, as [p′, p, q′, q] in one row.
        factors: The factors of the three-body term, as [(table, after, before), point].
        bounds: For each kind, an upper bound on the size of its elements.
    """

    kinds: IntArray
    small: Array
    large: Array
    factors: Array
    bounds: FloatArray
    modes: int


@inlined
def _pair(t: Tables, kind: int, p2: int, q2: int, p: int, q: int) -> float:
    small, large, M = t.kinds[kind, _SMALL], t.kinds[kind, _LARGE], t.modes
    value = 0 * t.small[0, 0]  # a zero that is real or complex, as the terms are
    if small >= 0:
        small &= POSITIVE
        value += t.small[small, (p2 * M + p) & POSITIVE]
        value += t.small[small + 1, (q2 * M + q) & POSITIVE]
        value += t.small[small + 2, (p * M + q) & POSITIVE]
    if large >= 0:
        value += t.large[large & POSITIVE, (((p2 * M + p) * M + q2) * M + q) & POSITIVE]
    return value  # type: ignore[no-any-return]


@inlined
def _row(t: Tables, table: int, after: int, before: int) -> int:
    return ((table * t.modes + after) * t.modes + before) & POSITIVE


@inlined
def _rows(t: Tables, table: int, new: Three, before: int) -> Three:
    first, second = _row(t, table, new[0], before), _row(t, table, new[1], before)
    return first, second, _row(t, table, new[2], before)


@inlined
def _three_bosons(t: Tables, kind: int, new: Three, old: Three, points: int) -> float:
    """Sum over the centres and the orders: each of nine centres times a permanent of its legs."""
    F, centre, leg = t.factors, t.kinds[kind, _FACTORS], t.kinds[kind, _FACTORS + 1]
    a, b, c = _rows(t, leg, new, old[0]), _rows(t, leg, new, old[1]), _rows(t, leg, new, old[2])
    d, e = _rows(t, centre, new, old[0]), _rows(t, centre, new, old[1])
    f = _rows(t, centre, new, old[2])
    total = 0 * F[0, 0]
    for x in range(points):
        a0, a1, a2 = F[a[0], x], F[a[1], x], F[a[2], x]
        b0, b1, b2 = F[b[0], x], F[b[1], x], F[b[2], x]
        c0, c1, c2 = F[c[0], x], F[c[1], x], F[c[2], x]
        total += (
            F[d[0], x] * (b1 * c2 + b2 * c1)
            + F[d[1], x] * (b0 * c2 + b2 * c0)
            + F[d[2], x] * (b0 * c1 + b1 * c0)
            + F[e[0], x] * (a1 * c2 + a2 * c1)
            + F[e[1], x] * (a0 * c2 + a2 * c0)
            + F[e[2], x] * (a0 * c1 + a1 * c0)
            + F[f[0], x] * (a1 * b2 + a2 * b1)
            + F[f[1], x] * (a0 * b2 + a2 * b0)
            + F[f[2], x] * (a0 * b1 + a1 * b0)
        )
    return total  # type: ignore[no-any-return]


@inlined
def _triple(t: Tables, kind: int, new: Three, old: Three, points: int) -> float:
    kinds, F = t.kinds, t.factors
    first_two = kinds[kind, SPECIES] == kinds[kind, SPECIES + 1]
    last_two = kinds[kind, SPECIES + 1] == kinds[kind, SPECIES + 2]
    if first_two and last_two:
        return _three_bosons(t, kind, new, old, points)
    # The particle i differs from j and k, which are swapped if they are alike.
    i, j, k = (2, 0, 1) if first_two else (0, 1, 2)
    n = (new[2], new[0], new[1]) if first_two else new
    o = (old[2], old[0], old[1]) if first_two else old
    sign, total = float(kinds[kind, _SIGN]), 0 * F[0, 0]
    for centre in range(kinds[kind, _CENTRES]):
        at = _FACTORS + 3 * centre
        lone, one, other = kinds[kind, at + i], kinds[kind, at + j], kinds[kind, at + k]
        a, b, c = _row(t, lone, n[0], o[0]), _row(t, one, n[1], o[1]), _row(t, other, n[2], o[2])
        d, e = _row(t, one, n[2], o[1]), _row(t, other, n[1], o[2])
        for x in range(points):
            total += F[a, x] * (F[b, x] * F[c, x] + sign * F[d, x] * F[e, x])
    return total  # type: ignore[no-any-return]


@inlined
def element(t: Tables, kind: int, new: Three, old: Three) -> float:
    """Return ⟨new|V|old⟩, summed over the orders of the new orbitals with their signs."""
    size, sign = t.kinds[kind, SIZE], t.kinds[kind, _SIGN]
    if size == 3:
        if t.factors.shape[1] == 1:  # a ring's loops over points are then compiled away
            return _triple(t, kind, new, old, ONE)
        return _triple(t, kind, new, old, t.factors.shape[1])
    if size == 1:
        return t.small[t.kinds[kind, _SMALL], new[0] * t.modes + old[0]]  # type: ignore[no-any-return]
    value = _pair(t, kind, new[0], new[1], old[0], old[1])
    return value + sign * _pair(t, kind, new[1], new[0], old[0], old[1]) if sign else value


def _one_and_two_body(
    terms: Sequence[CentreTerm], kind: tuple[int, ...], modes: int
) -> tuple[Array | None, Array | None]:
    """Return the `small` and the `large` table of a cluster of these species."""
    small, large = list[Array](), None
    for term in terms:
        if isinstance(term, OneBodyTerm) and kind == (term.centre,):
            small.append(term.matrix[None, :modes, :modes])
        for turned, (centre, leg) in enumerate([kind, kind[::-1]] if len(kind) == 2 else []):
            if (part := term.pair_elements(centre, leg, modes)) is None:
                continue
            if term.on_ring:
                small.append(part[[1, 0, 2]] if turned else part)
            else:
                part = part.transpose(2, 3, 0, 1) if turned else part
                large = part.copy() if large is None else np.add(large, part, out=large)
    return np.sum(small, axis=0) if small else None, large


def _three_body(given: Sequence[CentreTerm], modes: int) -> dict[tuple[int, int | None], Array]:
    """Return the factors of (centre, leg), with None for the centre's own, as [p′, p, point]."""
    terms = [term for term in given if isinstance(term, ThreeBodyTerm)]
    filled = dict.fromkeys((term.centre for term in terms), 0)
    lengths = [sum(term.direct.shape[1] for term in terms if term.centre == c) for c in filled]
    factors: dict[tuple[int, int | None], Array] = {}
    for term in terms:
        parts = [2 * term.weight * term.density(modes), *term.slope[:, :, :modes, :modes]]
        points = slice(filled[term.centre], filled[term.centre] + len(parts[0]))
        for leg, part in zip((None, *term.legs), parts, strict=True):
            empty = np.zeros((modes, modes, max(lengths)), term.slope.dtype)
            factors.setdefault((term.centre, leg), empty)[..., points] = np.moveaxis(part, 0, 2)
        filled[term.centre] = points.stop
    return factors


def kind_row(layout: Layout, kind: tuple[int, ...]) -> IntArray:
    """Return the row of `kinds` for ascending species, with no tables yet."""
    row = np.zeros(_FACTORS + 9, np.int64)
    row[SIZE], row[SPECIES : SPECIES + len(kind)], row[_SMALL : _LARGE + 1] = len(kind), kind, -1
    row[_SIGN] = next(((-1) ** layout.fermionic[s] for s in kind if kind.count(s) > 1), 0)
    return row


def require_tensors(count: int, modes: int, itemsize: int = 8) -> None:
    """Raise an error if this many two-body tensors cannot be built within the memory limit."""
    needed = (2 * count + 1) * bool(count) * itemsize * modes**4
    memory.require(needed, f"The two-body integrals of {modes:,} modes")


def tabulate(layout: Layout, terms: Sequence[CentreTerm], real: bool, modes: int) -> Tables:
    """Return the tables of the first `modes` orbitals, which on a ring must be all of them."""
    dtype = np.dtype(float if real else complex)
    dense = {frozenset((t.centre, s)) for t in terms for s in t.legs if not t.on_ring}
    require_tensors(len(dense), modes, dtype.itemsize)
    factors = _three_body(terms, modes)
    names, peaks = list(factors), [np.abs(one).max(axis=(0, 1)) for one in factors.values()]
    kinds, bounds = [], []
    small: list[Array] = [np.zeros((modes, modes), dtype)]
    large: list[Array] = []
    for size in (1, 2, 3):
        for kind in combinations_with_replacement(range(len(layout.counts)), size):
            if any(kind.count(s) > layout.counts[s] for s in kind):
                continue
            row, bound = kind_row(layout, kind), 0.0
            few, many = _one_and_two_body(terms, kind, modes)
            if few is not None:
                row[_SMALL], bound = len(small), np.abs(few).max(axis=(1, 2)).sum()
                small += list(few)
            if many is not None:
                row[_LARGE], bound = len(large), bound + np.abs(many).max()
                large.append(many)
            for c in range(3 * (size == 3)):
                keys = [(kind[c], None if k == c else kind[k]) for k in range(3)]
                if all(key in factors for key in keys):
                    at, numbers = _FACTORS + 3 * row[_CENTRES], list(map(names.index, keys))
                    row[at : at + 3], row[_CENTRES] = numbers, row[_CENTRES] + 1
                    bound += np.prod([peaks[n] for n in numbers], axis=0).sum()
            if bound:
                kinds.append(row)
                bounds.append(bound * [1, 2, 6][size - len(set(kind))])

    def stacked(arrays: Sequence[Array], width: int) -> Array:
        return np.reshape(np.array(arrays, dtype), (-1, width))

    return Tables(
        np.array(kinds, np.int64).reshape(-1, _FACTORS + 9),
        stacked(small, modes**2),
        stacked(large, modes**4),
        stacked(list(factors.values()) or [np.zeros(1)], peaks[0].size if peaks else 1),
        np.array(bounds, float),
        modes,
    )

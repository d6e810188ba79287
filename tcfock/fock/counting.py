"""Dimensions of sectors, in exact integers and without listing a state."""

import functools
from collections.abc import Sequence
from math import comb, prod

import numpy as np

from tcfock.fock.layout import MOMENTUM, PARITY, Exchanges, Layout


def strings(count: int, modes: int, fermionic: bool) -> int:
    """Return the number of ways to put `count` like particles into `modes` orbitals."""
    if count == 0:
        return 1
    return comb(modes if fermionic else modes + count - 1, count)


def states(layout: Layout, counts: Sequence[int] | None = None) -> int:
    """Return the dimension of the whole space."""
    pairs = zip(counts or layout.counts, layout.fermionic, strict=True)
    return prod(strings(count, layout.modes, fermionic) for count, fermionic in pairs)


def _trace(layout: Layout, species: int, copies: int, odd: int) -> int:
    """Return the trace of a reflection with this many `odd` orbitals, over copies of one string."""
    count, fermionic, even = layout.counts[species], layout.fermionic[species], layout.modes - odd
    if copies != 1 or not odd:
        return strings(count, layout.modes, fermionic) if copies else 1
    return sum(
        (-1) ** n * strings(n, odd, fermionic) * strings(count - n, even, fermionic)
        for n in range(count + 1)
    )


def _series(factors: Sequence[tuple[int, int]], size: int) -> tuple[int, ...]:
    """Return the first coefficients of the product of (1 − x^times) / (1 − x^over)."""
    series = np.zeros(size, dtype=object)
    series[0] = 1
    for times, over in factors:
        series[times:] = series[times:] - series[: max(size - times, 0)]
        padded = np.append(series, np.zeros(-size % over, dtype=object))
        series = padded.reshape(-1, over).cumsum(axis=0).ravel()[:size]
    return tuple(series)


@functools.lru_cache(maxsize=64)
def by_momentum(bosons: int, modes: int) -> tuple[int, ...]:
    """Return how many strings of this many bosons have each label on a ring."""
    return _series([(modes - 1 + n, n) for n in range(1, bosons + 1)], bosons * (modes - 1) + 1)


def _with_momentum(layout: Layout, weights: Sequence[int], label: int) -> int:
    """Count the states of a momentum, as a coefficient in a product of Gaussian binomials."""
    factors = []
    top = 0
    for count, fermionic, weight in zip(layout.counts, layout.fermionic, weights, strict=True):
        free = layout.modes - (count if fermionic else 1)
        label -= weight * count * (count - 1) // 2 * fermionic
        top += weight * count * free
        few, many = sorted((count, free))
        factors += [(weight * (many + n), weight * n) for n in range(1, few + 1) if weight]
    size = min(label, top - label) + 1
    return _series(factors, size)[-1] if size > 0 else 0


def _with_label(layout: Layout, weights: Sequence[int], label: int) -> int:
    """Count states in which species s stands for `weights[s]` identical copies of itself."""
    if layout.mask == MOMENTUM:
        return _with_momentum(layout, weights, label)
    total = prod(_trace(layout, s, w, 0) for s, w in enumerate(weights))
    signed = prod(_trace(layout, s, w, int(layout.labels[s].sum())) for s, w in enumerate(weights))
    return (total + (-1) ** label * signed) // 2 if layout.mask == PARITY else total


@functools.lru_cache(maxsize=64)
def dimension(layout: Layout, label: int, mirror: int = 0, exchanges: Exchanges = ()) -> int:
    """Return the dimension of a sector, given as a `Block`, as the trace of its projector."""
    group, half, total = layout.group(mirror, exchanges), layout.modes // 2, 0
    for order, mirrored, sign in group:
        # A state that an exchange keeps has the same string in both species.
        weights = [1 + (source > s) - (source < s) for s, source in enumerate(order)]
        if mirrored:
            total += sign * prod(_trace(layout, s, w, half) for s, w in enumerate(weights))
        else:
            total += sign * _with_label(layout, weights, label)
    return total // len(group)

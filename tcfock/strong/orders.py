"""The levels of the spin chain, whose basis states are the orderings of the particles' species.

An ordering stands for the modulus of the identical fermions' wave function, where the particles
of each species are in ascending order. So the ground state has no negative amplitude.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from itertools import combinations
from typing import TypeAlias

import numpy as np
import scipy.linalg

from tcfock._types import FloatArray
from tcfock.errors import TooLargeError
from tcfock.gas import Species
from tcfock.runtime import memory
from tcfock.sectors import Exchange, Momentum, Parity, Sector, Spin

_MOST_ORDERS = 6000
_Places: TypeAlias = dict[tuple[int, ...], int]


def count_orders(species: Sequence[Species]) -> int:
    """Return in how many distinct orders the particles can stand."""
    counts = [one.count for one in species]
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


def _places(counts: Sequence[int]) -> _Places:
    orders: list[tuple[int, ...]] = [()]
    for _ in range(sum(counts)):
        orders = [(*one, s) for one in orders for s, n in enumerate(counts) if one.count(s) < n]
    return {order: n for n, order in enumerate(orders)}


def _mismatch(species: Sequence[Species], places: _Places, part: Sector) -> FloatArray:
    """Return the operator of one quantum number, less its value. A momentum is taken to be 0."""
    matrix = np.zeros((len(places),) * 2)
    for order, n in places.items():
        if isinstance(part, Momentum):  # the last particle goes round the ring, past its own kind
            last = species[order[-1]]
            matrix[n, n] -= (-1) ** (last.fermionic * (last.count - 1))
            matrix[n, places[(order[-1], *order[:-1])]] += 1
        elif isinstance(part, Parity):
            matrix[n, n] -= part.sign * (-1) ** sum(s.count // 2 for s in species if s.fermionic)
            matrix[n, places[order[::-1]]] += 1
        elif isinstance(part, Exchange):
            other = dict(zip(part.species, part.species[::-1], strict=True))
            matrix[n, n] -= part.sign
            matrix[n, places[tuple(other.get(s, s) for s in order)]] += 1
        elif isinstance(part, Spin):
            sites = [k for k, s in enumerate(order) if s in part.species]
            matrix[n, n] += len(sites) * (4 - len(sites)) / 4 - part.S * (part.S + 1)
            for (i, left), (j, right) in combinations(enumerate(sites), 2):
                swapped = list(order)
                swapped[left], swapped[right] = order[right], order[left]
                signed = order[left] != order[right] and species[order[left]].fermionic
                matrix[n, places[tuple(swapped)]] += (-1) ** (signed * (j - i))
    return matrix


def chain_slopes(
    species: Sequence[Species],
    exchange: FloatArray,
    ratios: FloatArray,
    sector: Sector | None = None,
) -> FloatArray:
    """Return the eigenvalues of Σ_k α_k (1 ∓ P_k,k+1) in a sector, largest first.

    Identical fermions contribute nothing, identical bosons 2 α_k, and different species have the
    plus sign. Each term is weighted with the entry of `ratios` for its two species.
    """
    size = count_orders(species)
    if size > _MOST_ORDERS:
        text = f"{size:,}" if size < 10**15 else f"{Decimal(size):.3e}"
        raise TooLargeError(
            f"The spin chain has {text} states, and all its levels are found for at most "
            f"{_MOST_ORDERS:,}. Take `exchange` to a solver for spin chains instead."
        )
    memory.require(10 * size**2, f"The spin chain of {size:,} states", remedy="Use fewer particles")
    places = _places([one.count for one in species])
    matrix = np.zeros((size, size), order="F")
    for order, n in places.items():
        for k, alpha in enumerate(exchange):
            a, b = order[k : k + 2]
            if a != b:
                matrix[n, n] += alpha * ratios[a, b]
                matrix[n, places[(*order[:k], b, a, *order[k + 2 :])]] += alpha * ratios[a, b]
            elif not species[a].fermionic:
                matrix[n, n] += 2 * alpha * ratios[a, a]
    if sector is not None:
        mismatches = (_mismatch(species, places, part) for part in sector.parts)
        sizes, vectors = np.linalg.eigh(sum(one.T @ one for one in mismatches))
        if not (inside := vectors[:, sizes < 0.5]).size:
            return np.zeros(0)
        matrix = inside.T @ matrix @ inside
    values = scipy.linalg.eigvalsh(matrix, overwrite_a=True)[::-1]
    return np.where(abs(values) > 1e-13 * abs(values).max(), values, 0.0)

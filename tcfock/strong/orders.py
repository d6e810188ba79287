"""The levels of the spin chain, whose basis states are the orderings of the particles' species."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import scipy.linalg

from tcfock._types import FloatArray
from tcfock.errors import TooLargeError
from tcfock.gas import Species
from tcfock.runtime import memory

_MOST_ORDERS = 6000


def _orders(counts: Sequence[int]) -> list[tuple[int, ...]]:
    orders: list[tuple[int, ...]] = [()]
    for _ in range(sum(counts)):
        orders = [(*one, s) for one in orders for s, n in enumerate(counts) if one.count(s) < n]
    return orders


def chain_slopes(
    species: Sequence[Species], exchange: FloatArray, ratios: FloatArray
) -> FloatArray:
    """Return the eigenvalues of Σ_k α_k (1 ∓ P_k,k+1), largest first.

    Identical fermions contribute nothing and identical bosons 2 α_k. For different species the sign
    of P is a convention. Each term is weighted with the entry of `ratios` for its two species.
    """
    counts = [one.count for one in species]
    size = math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
    if size > _MOST_ORDERS:
        text = f"{size:,}" if size < 10**15 else f"{Decimal(size):.3e}"
        raise TooLargeError(
            f"The spin chain has {text} states, and all its levels are found for at most "
            f"{_MOST_ORDERS:,}. Take `exchange` to a solver for spin chains instead."
        )
    memory.require(10 * size**2, f"The spin chain of {size:,} states", remedy="Use fewer particles")
    places = {order: n for n, order in enumerate(_orders(counts))}
    matrix = np.zeros((size, size), order="F")
    for order, n in places.items():
        for k, alpha in enumerate(exchange):
            a, b = order[k : k + 2]
            if a != b:
                matrix[n, n] += alpha * ratios[a, b]
                matrix[n, places[(*order[:k], b, a, *order[k + 2 :])]] -= alpha * ratios[a, b]
            elif not species[a].fermionic:
                matrix[n, n] += 2 * alpha * ratios[a, a]
    values = scipy.linalg.eigvalsh(matrix, overwrite_a=True)[::-1]
    return np.where(abs(values) > 1e-13 * abs(values).max(), values, 0.0)

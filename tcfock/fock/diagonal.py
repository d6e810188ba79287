"""The product with the one-body terms on a ring, where momentum makes them diagonal."""

from collections.abc import Sequence
from typing import final

import numpy as np

from tcfock._types import Array
from tcfock.fock.space import FockSpace
from tcfock.fock.terms import OneBodyTerm
from tcfock.runtime.parallel import in_slices
from tcfock.runtime.ranks import Ranks

_RUN = 1 << 13
"""How many elements are handled at a time, so that the temporary array stays in cache."""


def add_scaled(factors: Array, vector: Array, out: Array, threads: int, conjugate: bool) -> None:
    """Add `factors` times `vector` to `out`, element by element."""

    def add(part: slice) -> None:
        for start in range(part.start, part.stop, _RUN):
            run = slice(start, min(start + _RUN, part.stop))
            scale = factors[run].conj() if conjugate else factors[run]
            np.add(out[run], scale * vector[run], out=out[run])

    in_slices(add, len(out), threads)


@final
class DiagonalProduct:
    """Adds the product of diagonal terms to a vector. It needs no tables but the diagonal."""

    def __init__(self, space: FockSpace, terms: Sequence[OneBodyTerm], ranks: Ranks) -> None:
        self._mine, self._threads = ranks.slice_of(space.dimension), ranks.threads
        shifts = np.zeros(space.layout.energies.shape, terms[0].matrix.dtype)
        for term in terms:
            shifts[term.centre] += term.matrix.diagonal()
        pairs = zip(shifts, space.listings, strict=True)
        whole = space.total([shift[strings].sum(axis=1) for shift, strings in pairs])
        self._diagonal = whole[self._mine].copy() if ranks.size > 1 else whole

    def add(self, vector: Array, out: Array, adjoint: bool) -> None:
        """Add this rank's share of the product to `out`."""
        add_scaled(self._diagonal, vector[self._mine], out[self._mine], self._threads, adjoint)

"""The means of operators on one or two sites, in a state as `Chain` leaves it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias, final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.mps.matrices import MatrixProduct, number, unit
from tcfock.runtime import deadline

Local: TypeAlias = Callable[[int, int], float]
"""An operator's amplitude, from the ket's codes on this site and its right, and on it alone."""
_OPEN = 24
"""Once so many more operators are open, those that depend on the others are combined."""


@final
class Correlations:
    """Holds the density matrix of the left part at each bond. The right parts are orthonormal.

    Attributes:
        probabilities: For each site, that of each of its states, by its code.
    """

    def __init__(self, state: MatrixProduct) -> None:
        self._sites, self.probabilities = state.sites, list[dict[int, float]]()
        self._left: list[dict[int, Array]] = [{state.total: np.ones((1, 1))}]
        for site in state.sites:
            left, further, own = self._left[-1], dict[int, Array](), dict[int, float]()
            for (right, coded), A in site.items():
                if right in left:
                    part = A.conj().T @ (half := left[right] @ A)
                    further[right - coded] = further.get(right - coded, 0) + part
                    own[coded] = own.get(coded, 0.0) + np.vdot(A, half).real
            self._left.append(further)
            self.probabilities.append(own)

    def on_sites(self, *species: int) -> FloatArray:
        """Return in how many ways one particle of each of these species is on each site."""

        def ways(coded: int) -> int:
            return math.prod(number(coded, s) - species[:n].count(s) for n, s in enumerate(species))

        return np.array(
            [sum(p * ways(one) for one, p in own.items()) for own in self.probabilities]
        )

    def variance(self, bond: int, species: int) -> float:
        """Return that of a species' number of particles on one side of a bond."""
        weights = np.array([matrix.trace().real for matrix in self._left[bond].values()])
        counts = np.array([number(right, species) for right in self._left[bond]])
        return float(np.cov(counts, aweights=weights.clip(0), ddof=0))

    def occupations(self, species: int) -> FloatArray:
        """Return the mean numbers of particles as [site, species], for so many species."""
        return np.column_stack([self.on_sites(s) for s in range(species)])

    def _between(self, first: Local, last: Local, shift: int) -> Array:
        """Return ⟨first_i last_j⟩ for i < j, if `first` adds `shift` and `last` removes it."""
        count, dtype = len(self._sites), np.result_type(*self._sites[0].values())
        out, mix, least = np.zeros((count, count), dtype), np.zeros((0, 0), dtype), 0
        open_ = dict[int, Array]()  # by the ket's code, as [bra, operator, ket]
        for j, (site, left) in enumerate(zip(self._sites, self._left, strict=False)):
            deadline.check()
            rank, further, closed = mix.shape[1], dict[int, Array](), np.zeros(mix.shape[1], dtype)
            for (right, coded), A in site.items():
                begun = site.get((right, coded + shift)) if right in left else None
                carried = ended = None
                if right in open_:
                    carried = site.get((right - shift, coded))
                    ended = site.get((right - shift, coded - shift))
                    half = (open_[right].reshape(-1, len(A)) @ A).reshape(
                        len(open_[right]), rank, -1
                    )
                if ended is not None and (factor := last(right, coded)):
                    closed += factor * np.einsum("bok,bk->o", half, ended.conj())
                if (bra := carried if begun is None else begun) is None:
                    continue
                if (own := further.get(right - coded)) is None:
                    own = further[right - coded] = np.zeros(
                        (bra.shape[1], rank + 1, A.shape[1]), dtype
                    )
                if begun is not None:
                    np.add(
                        own[:, rank],
                        first(right, coded) * begun.conj().T @ left[right] @ A,
                        own[:, rank],
                    )
                if carried is not None:
                    own[:, :rank] += (carried.conj().T @ half.reshape(len(half), -1)).reshape(
                        len(own), rank, A.shape[1]
                    )
            out[:j, j], open_, mix = mix @ closed, further, np.pad(mix, (0, 1))
            mix[-1, -1] = 1
            if rank > least + _OPEN and open_:
                rows = np.hstack(
                    [one.transpose(1, 0, 2).reshape(rank + 1, -1) for one in open_.values()]
                )
                sizes, turn = np.linalg.eigh(rows @ rows.conj().T)
                turn = turn[:, sizes >= 1e-17 * sizes[-1]]
                open_ = {key: turn.conj().T @ one for key, one in open_.items()}
                mix, least = mix @ turn, turn.shape[1]
        return out

    def pairs(self, a: int, b: int) -> FloatArray:
        """Return ⟨a†_i b†_j b_j a_i⟩ as [i, j]."""

        def ordered(left: int, right: int) -> FloatArray:
            found = self._between(
                lambda _, own: number(own, left), lambda _, own: number(own, right), 0
            )
            return np.asarray(found.real)

        upper = ordered(a, b)
        return np.asarray(
            upper + (upper if a == b else ordered(b, a)).T + np.diag(self.on_sites(a, b))
        )

    def one_body(self, species: int, fermionic: bool) -> Array:
        """Return ⟨a†_i a_j⟩ as [i, j]."""
        sign = -1 if fermionic else 1

        def made(right: int, own: int) -> float:
            return float(sign ** number(right, species) * math.sqrt(number(own, species) + 1))

        def taken(right: int, own: int) -> float:
            return float(sign ** number(right, species) * math.sqrt(number(own, species)))

        upper = self._between(made, taken, unit(species))
        return np.asarray(upper + upper.conj().T + np.diag(self.on_sites(species)))

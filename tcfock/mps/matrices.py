"""Matrix-product states as plain data, and their algebra.

A *code* is a number of particles for each species, written as one integer so that codes add up as
the numbers do. A state is Σ A¹ A² … |n₁ n₂ …⟩. In those Fock states each species' particles are
created from left to right, and the species commute. So the amplitude is the wave function's own, at
ascending positions.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, final

import attrs
import numpy as np

from tcfock._types import Array, IntArray, double
from tcfock.runtime import deadline

Site: TypeAlias = dict[tuple[int, int], Array]
"""The matrices of one site, by the codes of it with all sites on its right, and of it alone."""
_BITS = 20


def code(counts: Iterable[int]) -> int:
    """Return the code of these numbers of particles."""
    return sum(int(n) << (_BITS * s) for s, n in enumerate(counts))


def unit(species: int) -> int:
    """Return the code of one particle."""
    return 1 << (_BITS * species)


def number(coded: int, species: int) -> int:
    """Return how many particles of a species a code has."""
    return (coded >> (_BITS * species)) % (1 << _BITS)


@functools.lru_cache(4096)
def numbers(coded: int, species: int) -> tuple[int, ...]:
    """Return those of all species, of which there are so many."""
    return tuple(number(coded, s) for s in range(species))


@final
@attrs.frozen(eq=False)
class MatrixProduct:
    """One state or several, which differ only in the rows of the first site's matrices."""

    sites: Sequence[Site]

    @staticmethod
    def of_fock_state(occupations: IntArray) -> MatrixProduct:
        """Return the state with these particles, as [site, species]."""
        beyond = np.cumsum(occupations[::-1], axis=0)[::-1]
        keys = zip(map(code, beyond), map(code, occupations), strict=True)
        return MatrixProduct([{key: np.ones((1, 1))} for key in keys])

    @property
    def total(self) -> int:
        """The code of the whole gas."""
        return next(iter(self.sites[0]))[0]

    @property
    def count(self) -> int:
        """How many states it holds."""
        return len(next(iter(self.sites[0].values())))

    def widths(self, bond: int) -> dict[int, int]:
        """Return how many states each code has at the bond on the left of this site."""
        if bond == len(self.sites):
            return {0: 1}
        found = {right - own: A.shape[1] for (right, own), A in self.sites[bond - 1].items()}
        return (found if bond else {}) | {key[0]: len(A) for key, A in self.sites[bond].items()}

    def combined(self, coefficients: Array) -> MatrixProduct:
        """Return the states Σ_j coefficients[i, j] |j⟩."""
        first = {key: double(coefficients @ A) for key, A in self.sites[0].items()}
        return MatrixProduct([first, *self.sites[1:]])

    def overlaps(self, other: MatrixProduct) -> Array:
        """Return ⟨i|j⟩, between its own states and those of another on the same sites."""
        beyond: dict[int, Array] = {0: np.ones((1, 1))}
        for own, its in zip(self.sites[::-1], other.sites[::-1], strict=True):
            deadline.check()
            found = dict[int, Array]()
            for (right, state), A in own.items():
                if (right, state) in its and right - state in beyond:
                    part = A.conj() @ beyond[right - state] @ its[right, state].T
                    found[right] = found.get(right, 0) + part
            beyond = found
        return beyond.get(self.total, np.zeros((self.count, other.count)))

    def amplitudes(self, occupations: IntArray) -> Array:
        """Return one state's amplitudes in Fock states, given as [Fock state, site, species]."""
        count, _, species = occupations.shape
        groups = {self.total: (np.arange(count), np.ones((count, 1)))}
        for n, site in enumerate(self.sites):
            deadline.check()
            parts = dict[int, list[tuple[IntArray, Array]]]()
            for (right, own), A in site.items():
                if right in groups:
                    (rows, vectors), wanted = groups[right], numbers(own, species)
                    if (here := (occupations[rows, n] == wanted).all(axis=1)).any():
                        parts.setdefault(right - own, []).append((rows[here], vectors[here] @ A))
            groups = {
                right: (np.concatenate([one[0] for one in each]), np.vstack([v for _, v in each]))
                for right, each in parts.items()
            }
        rows, values = groups.get(0, (np.zeros(0, int), np.zeros((0, 1))))
        out = np.zeros(count, values.dtype)
        out[rows] = values[:, 0]
        return out

    def signed(self) -> MatrixProduct:
        """Return one state with a likely amplitude made positive, which fixes its phase."""
        right, vector = self.total, double(np.ones(1))
        for site in self.sites:
            steps = [
                (double(vector @ A), right - key[1]) for key, A in site.items() if key[0] == right
            ]
            vector, right = max(steps, key=lambda step: float(np.vdot(step[0], step[0]).real))
            vector = double(vector / np.linalg.norm(vector))
        return self.combined(vector.conj()[None])

    def padded(self, left: int, right: int) -> MatrixProduct:
        """Return it with so many empty sites added at the two ends."""
        before, after = Site({(self.total, 0): np.eye(self.count)}), Site({(0, 0): np.eye(1)})
        return MatrixProduct([*[before] * left, *self.sites, *[after] * right])

    def weighted(self, factor: Callable[[int], float]) -> MatrixProduct:
        """Return it with a factor for each site, which depends on the code of its state."""
        known = functools.cache(factor)
        return MatrixProduct(
            [{key: double(known(key[1]) * A) for key, A in site.items()} for site in self.sites]
        )

    def stretched(self, copies: Sequence[int], species: int, ratio: float) -> MatrixProduct:
        """Return the wave function that is constant on so many sites in the place of each.

        The `ratio` of the new spacing to the old keeps the norm about as it is.
        """
        scaled = self.weighted(lambda own: ratio ** (sum(numbers(own, species)) / 2))
        sites = list[Site]()
        for site, count in zip(scaled.sites, copies, strict=True):
            sites.append(site)
            for _ in range(count - 1):
                sites += _halved(sites.pop(), species)
        return MatrixProduct(sites)

    def mirrored(self) -> MatrixProduct:
        """Return a single state with its sites reversed, and no sign for the order of fermions."""
        return MatrixProduct(
            [
                {(self.total - right + own, own): A.T for (right, own), A in site.items()}
                for site in self.sites[::-1]
            ]
        )

    def exchanged(self, a: int, b: int) -> MatrixProduct:
        """Return it with the names of two species swapped."""

        def swap(coded: int) -> int:
            return coded + (number(coded, b) - number(coded, a)) * (unit(a) - unit(b))

        return MatrixProduct(
            [{(swap(key[0]), swap(key[1])): A for key, A in site.items()} for site in self.sites]
        )

    def plus(self, other: MatrixProduct) -> MatrixProduct:
        """Return the sums of its states and another's."""
        return _joined(self, other, [{} for _ in self.sites], side_by_side=True)

    def applied(self, values: Array, made: int, taken: int, fermions: bool) -> MatrixProduct:
        """Return it times Σ_i values[i] a†_i b_i, for the species a `made` and b `taken`."""
        shift, links = unit(made) - unit(taken), list[Site]()
        for value, site in zip(values, self.sites, strict=True):
            links.append({})
            for (right, own), A in site.items():
                factor = number(own, taken) * number(own + shift, made) if number(own, taken) else 0
                if factor and not (fermions and number(own + shift, made) > 1):
                    passed = number(self.total - right, made) + number(self.total - right, taken)
                    sign = -1 if fermions and passed % 2 else 1
                    links[-1][right + shift, own + shift] = sign * value * factor**0.5 * A
        before = [{(key[0] + shift, key[1]): A for key, A in site.items()} for site in self.sites]
        return _joined(MatrixProduct(before), self, links, side_by_side=False)

    def packed(self, species: int) -> tuple[IntArray, Array]:
        """Return a row for each matrix, and all their elements one after another.

        A row has the site, the matrix's shape, and the numbers that its two codes stand for.
        """
        rows = [
            (n, *A.shape, *numbers(key[0], species), *numbers(key[1], species))
            for n, site in enumerate(self.sites)
            for key, A in site.items()
        ]
        values = [A.ravel() for site in self.sites for A in site.values()]
        return np.array(rows, np.int64), np.concatenate(values)

    @staticmethod
    def unpacked(rows: IntArray, values: Array) -> MatrixProduct:
        """Undo `packed`."""
        sites, start = [Site() for _ in range(rows[-1, 0] + 1)], 0
        for site, m, n, *both in rows.tolist():
            key = code(both[: len(both) // 2]), code(both[len(both) // 2 :])
            sites[site][key], start = values[start : start + m * n].reshape(m, n), start + m * n
        return MatrixProduct(sites)


@functools.lru_cache(4096)
def _ways_to_share(coded: int, species: int) -> list[tuple[int, float]]:
    """List the parts of a site's state, each with the amplitude for its being on another site."""
    whole = numbers(coded, species)
    parts = itertools.product(*(range(n + 1) for n in whole))
    return [(code(part), math.sqrt(math.prod(map(math.comb, whole, part)))) for part in parts]


def _halved(site: Site, species: int) -> tuple[Site, Site]:
    """Return two sites, on each of which a particle has the amplitude that it had on this one."""
    heights, places = dict[int, int](), dict[tuple[int, int], tuple[int, int]]()
    for (right, own), A in site.items():
        for moved, _ in _ways_to_share(own, species):
            if (key := (right - own + moved, moved)) not in places:
                places[key] = heights.get(key[0], 0), A.shape[1]
                heights[key[0]] = sum(places[key])
    first = Site()
    for (right, own), A in site.items():
        for moved, factor in _ways_to_share(own, species):
            middle, key = right - own + moved, (right, own - moved)
            if key not in first:
                first[key] = np.zeros((len(A), heights[middle]), A.dtype)
            start, width = places[middle, moved]
            first[key][:, start : start + width] = factor * A
    return first, {key: np.eye(heights[key[0]], n, -start) for key, (start, n) in places.items()}


def _joined(
    first: MatrixProduct, second: MatrixProduct, links: Sequence[Site], side_by_side: bool
) -> MatrixProduct:
    """Return the product of the matrices [[first, link], [0, second]].

    It begins in `first` and ends in `second`, or if they are `side_by_side`, may do either in both.
    """
    count, sites = len(links), list[Site]()
    widths = [(first.widths(bond), second.widths(bond)) for bond in range(count + 1)]
    widths[0], widths[count] = (widths[0][0], {}), ({}, widths[count][1])
    for n in range(count):
        sites.append(site := Site())
        parts = [(links[n], 0, 1)]
        if side_by_side or n < count - 1:
            parts.append((first.sites[n], 0, int(n == count - 1)))
        if side_by_side or n:
            parts.append((second.sites[n], int(n > 0), 1))
        for matrices, row, column in parts:
            for (right, own), A in matrices.items():
                heights = [one.get(right, 0) for one in widths[n]]
                lengths = [one.get(right - own, 0) for one in widths[n + 1]]
                padded = np.zeros((sum(heights), sum(lengths)), A.dtype)
                padded[row * heights[0] :, column * lengths[0] :][: len(A), : A.shape[1]] = A
                site[right, own] = double(site.get((right, own), 0) + padded)
    return MatrixProduct(sites)

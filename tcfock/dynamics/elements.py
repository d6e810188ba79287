"""The matrix elements that define a Hamiltonian, as one short vector that is cheap to compute.

Two Hamiltonians of one basis are equal if their vectors are, and the distance between two vectors
is a generous estimate of the energy by which they differ.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from numbers import Complex
from typing import final

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.dynamics.integrals import COUNT, Integrals
from tcfock.hamiltonians.bare import Bare
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.renormalized import Renormalized
from tcfock.hamiltonians.t_matrix import TMatrix
from tcfock.hamiltonians.transcorrelated import Transcorrelated
from tcfock.interactions.barriers import Barriers
from tcfock.interactions.base import Elementary
from tcfock.interactions.pair_potential import PairPotential
from tcfock.interactions.scattering import Scattering
from tcfock.model.terms import Terms
from tcfock.support import fields
from tcfock.support.evaluation import evaluated

_DEPTH = 8


@final
class Elements:
    """Gives the vector of any Hamiltonian that has the species and the basis of the `first`."""

    def __init__(self, first: Hamiltonian) -> None:
        self._basis, masses = first.basis, {one.mass for one in first.gas.species}
        self._integrals = {mass: Integrals(first.basis, mass) for mass in masses}
        self._distances = Integrals(first.basis, min(masses))
        self._strong = 4 * max(first.basis.bandwidth(mass) / mass for mass in masses)
        # The energy of a unit coupling, if all particles are as close as the basis allows.
        self._energy = first.gas.particles**2 * max(map(first.basis.k_max, masses)) / np.pi + 1

    def _bounded(self, g: float) -> float:
        """Return a measure of the coupling in which H is smooth up to g = ∞."""
        return self._strong * math.atan(g / self._strong)

    def _of_function(self, f: Callable[..., object], search: bool) -> FloatArray:
        """Integrate a function of the distance between two particles."""
        middle, stretch = sum(self._distances.span) / 2, 1 if self._basis.periodic else 2

        def values(x: FloatArray) -> FloatArray:
            return evaluated(f, stretch * (x - middle), "").real

        return self._distances.of(values, "", search, np.empty(0))

    def _numbers(self, item: object, search: bool, depth: int = _DEPTH) -> Iterator[Array]:
        """Yield the numbers in an object and its fields, and the integrals of its functions."""
        if isinstance(item, Scattering | Barriers):
            gas = item.gas if isinstance(item, Barriers) else item.channels.pair
            yield np.array([*map(self._bounded, np.ravel(gas.g))])
        elif isinstance(item, PairPotential):
            given = item._values  # noqa: SLF001 (f itself may read variables that have changed)
            yield np.append([item.a, item.b], self._of_function(given, search))
        elif isinstance(item, Complex | np.ndarray):
            if (array := np.asarray(item)).dtype.kind in "biufc":
                yield np.nan_to_num(array.astype(complex).ravel().view(float), posinf=0, neginf=0)
        elif isinstance(item, tuple | list | Mapping):
            for part in (item.values() if isinstance(item, Mapping) else item) if depth else ():
                yield from self._numbers(part, search, depth - 1)
        elif (parts := fields.arguments(item)) is not None:
            yield from self._numbers(parts, search, depth)
        elif callable(item):
            # A correlation factor's function may take other arguments than a distance.
            with suppress(Exception), np.errstate(all="ignore"):
                yield self._of_function(item, search)

    def __call__(self, H: Hamiltonian, search: bool = False) -> FloatArray:
        """Return the vector. With `search`, learn where its functions have thin features."""
        gas, species = H.gas, range(len(H.gas.species))
        couplings = [gas.coupling(a, b) for a in species for b in species if a <= b]
        if H.allows_infinite_g:
            couplings = [*map(self._bounded, couplings)]
        kind = zlib.crc32(type(H).__name__.encode()) / 2**32
        given = [kind, *couplings, *map(gas.flux_of, species)]
        if type(H) in (Bare, Renormalized, TMatrix):
            numbers = np.array([*given, not H.bound_pairs])
        elif isinstance(H, Transcorrelated):
            rest = [H.factor, H.three_body == "none", H.three_body == "approximate"]
            numbers = np.concatenate([given, *self._numbers(rest, search)])
        else:
            terms = list(H.interactions())
            if not all(isinstance(one, Elementary) for one in terms):  # That takes far longer.
                terms = list(Terms.of(gas, H.basis, terms).parts)
            numbers = np.concatenate([given, *self._numbers(terms, search)])
        places = np.arange(len(numbers))
        signed = np.copysign(self._energy, np.cos(places**1.5)) * numbers
        parts = [np.bincount(places % COUNT, signed, COUNT).astype(float)]
        for s, one in enumerate(gas.species):
            V = gas.potential_of(s) if one.count else None
            parts.append(one.count * self._integrals[one.mass].of_potential(V, search))
        return np.concatenate(parts)

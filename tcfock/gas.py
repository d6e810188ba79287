"""The physical system: species, couplings and potentials, independent of any basis."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import SupportsFloat, SupportsIndex, TypeAlias, final

import attrs
import numpy as np

from tcfock.errors import InputError, TooLargeError
from tcfock.potentials.base import Potential
from tcfock.support import checks, fields

_MOST_SPECIES = 1000


def _count(value: SupportsIndex) -> int:
    return checks.integer(value, "The particle count", minimum=0)


def _mass(value: SupportsFloat) -> float:
    return checks.positive(value, "The mass")


class _Kind:
    """The base of both kinds of species, so that a type checker accepts a list that mixes them."""

    __slots__ = ()


@final
@attrs.frozen
class Fermions(_Kind):
    """`count` identical fermions: one spin component."""

    count: int = attrs.field(converter=_count)
    mass: float = attrs.field(default=1.0, converter=_mass)

    @property
    def fermionic(self) -> bool:
        """Whether the particles are fermions, which is true."""
        return True


@final
@attrs.frozen
class Bosons(_Kind):
    """`count` identical bosons."""

    count: int = attrs.field(converter=_count)
    mass: float = attrs.field(default=1.0, converter=_mass)

    @property
    def fermionic(self) -> bool:
        """Whether the particles are fermions, which is false."""
        return False


Species: TypeAlias = Fermions | Bosons


def _species(value: _Kind | Iterable[_Kind]) -> tuple[Species, ...]:
    given = tuple(value) if isinstance(value, Iterable) else (value,)
    species = tuple(one for one in given if isinstance(one, Species))
    if not species or len(species) < len(given):
        raise InputError(f"species must be a list such as [Fermions(2), Bosons(1)], not {value!r}.")
    if not any(one.count for one in species):
        raise InputError("The gas has no particles; give at least one species a positive count.")
    return species


def _coupling(
    value: SupportsFloat | Iterable[Iterable[SupportsFloat]],
) -> float | tuple[tuple[float, ...], ...]:
    entries = np.array(value, dtype=object)
    if entries.ndim not in (0, 2):
        raise InputError(f"g must be a number or a square matrix over the species, not {value!r}.")
    numbers = np.array([checks.real(entry, "g") for entry in entries.flat])
    if (numbers == -math.inf).any():
        raise InputError("At g = -inf the energy has no lower bound; give a finite g.")
    if entries.ndim == 0:
        return float(numbers[0])
    return tuple(map(tuple, numbers.reshape(entries.shape).tolist()))


def _potential(
    value: Potential | Iterable[Potential | None] | None,
) -> Potential | tuple[Potential | None, ...] | None:
    if value is None or isinstance(value, Potential):
        return value
    potentials = tuple(value) if isinstance(value, Iterable) else (value,)
    for one in potentials:
        if one is not None:
            checks.instance(one, Potential, "potential", "HarmonicTrap() or FunctionPotential(f)")
    return potentials


def _flux(value: SupportsFloat | Iterable[SupportsFloat]) -> float | tuple[float, ...]:
    entries = np.array(value, dtype=object)
    if entries.ndim > 1:
        raise InputError(f"flux must be a number, or a list of one for each species: {value!r}.")
    numbers = tuple(checks.finite(entry, "The flux") for entry in entries.flat)
    return numbers if entries.ndim else numbers[0]


@final
@attrs.frozen(repr=False)
class Gas:
    """Particles in one dimension with contact interactions g δ(x_i − x_j), in units with ħ = 1.

    Attributes:
        species: The kinds of particle.
        g: One coupling for all pairs, or a symmetric matrix over the species.
            The coupling within a species of fermions has no effect.
        potential: One external potential for all species, or a list with one (or None) for each.
        flux: The flux through a ring of length L, in flux quanta: p becomes p − 2π flux/L. It is
            one number for all species, or a list with one for each.
    """

    species: tuple[Species, ...] = attrs.field(converter=_species)
    g: float | tuple[tuple[float, ...], ...] = attrs.field(converter=_coupling)
    potential: Potential | tuple[Potential | None, ...] | None = attrs.field(
        default=None, converter=_potential
    )
    flux: float | tuple[float, ...] = attrs.field(
        default=0.0, converter=_flux, kw_only=True, metadata=fields.OMIT_DEFAULT
    )

    def __repr__(self) -> str:
        return fields.text(self)

    def __attrs_post_init__(self) -> None:
        size = len(self.species)
        if isinstance(self.g, tuple):
            matrix = np.array(self.g)
            if matrix.shape != (size, size):
                raise InputError(
                    f"g has shape {matrix.shape}, but {size} species need a {size} x {size} "
                    "matrix or a single number."
                )
            if not np.allclose(matrix, matrix.T, rtol=1e-14, atol=0):
                raise InputError(f"g must be symmetric, g[a][b] == g[b][a]; got {matrix.tolist()}.")
        for name, given in ("potential", self.potential), ("flux", self.flux):
            if isinstance(given, tuple) and len(given) != size:
                raise InputError(
                    f"{size} species need one {name} or a list of {size}, "
                    f"not a list of {len(given)}."
                )

    @property
    def particles(self) -> int:
        """The total number of particles."""
        return sum(one.count for one in self.species)

    @property
    def attracts(self) -> bool:
        """Whether any two of its particles attract each other."""
        return any(self.coupling(*pair) < 0 for pair in self.interacting_pairs())

    def coupling(self, a: int, b: int) -> float:
        """Return g between the species with indices `a` and `b`."""
        return self.g[min(a, b)][max(a, b)] if isinstance(self.g, tuple) else self.g

    def reduced_mass(self, a: int, b: int) -> float:
        """Return the reduced mass μ of a particle of species `a` and one of species `b`."""
        first, second = self.species[a].mass, self.species[b].mass
        return first * second / (first + second)

    def potential_of(self, a: int) -> Potential | None:
        """Return the potential that species `a` feels."""
        return self.potential[a] if isinstance(self.potential, tuple) else self.potential

    def flux_of(self, a: int) -> float:
        """Return the flux that species `a` feels; 0 if it has no particles."""
        if not self.species[a].count:
            return 0.0
        return self.flux[a] if isinstance(self.flux, tuple) else self.flux

    def can_meet(self, a: int, b: int) -> bool:
        """Return whether a particle of species `a` and another of `b` can be at one position."""
        first, second = self.species[a], self.species[b]
        if a == b:
            return first.count > 1 and not first.fermionic
        return first.count > 0 and second.count > 0

    def interacting_pairs(self) -> tuple[tuple[int, int], ...]:
        """List the pairs of species a ≤ b that can meet and whose coupling is not zero."""
        size = len(self.species)
        if size > _MOST_SPECIES:
            raise TooLargeError(
                f"No calculation takes more than {_MOST_SPECIES:,} species, and most take far "
                f"fewer; this gas has {size:,}. Give like particles as one species."
            )
        pairs = ((a, b) for a in range(size) for b in range(a, size))
        return tuple(pair for pair in pairs if self.can_meet(*pair) and self.coupling(*pair))

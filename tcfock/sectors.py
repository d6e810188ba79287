"""Symmetry sectors: the quantum numbers by which a state is asked for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import combinations
from typing import SupportsFloat, SupportsIndex, TypeVar, final

import attrs

from tcfock.errors import InputError, UnsupportedError
from tcfock.support import checks

_S = TypeVar("_S", bound="Sector")


class Sector(ABC):
    """Quantum numbers. `&` joins them: `Momentum(0) & Parity(+1) & Exchange(-1)`.

    Exchanges can be joined if they have no species in common. A subclass gives a name to some of
    the built-in quantum numbers, which it lists in `parts`. It cannot add a new symmetry.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def parts(self) -> tuple[Sector, ...]:
        """The single quantum numbers in this sector."""

    def part(self, kind: type[_S]) -> _S | None:
        """Return the first quantum number of this kind, or None if the sector leaves it open."""
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def __and__(self, other: Sector) -> Sector:
        checks.instance(other, Sector, "Each side of &", "Momentum(0)")
        return _joined([*_built_in(self), *_built_in(other)])


class _QuantumNumber(Sector):
    __slots__ = ()

    @property
    def parts(self) -> tuple[Sector, ...]:
        return (self,)


def _momentum(value: SupportsIndex) -> int:
    return checks.integer(value, "Momentum n")


def _sign(value: SupportsIndex) -> int:
    sign = checks.integer(value, "The sign of a symmetry")
    if sign not in (1, -1):
        raise InputError(f"The sign of a symmetry must be +1 or -1, not {sign}.")
    return sign


def _spin(value: SupportsFloat) -> float:
    spin = checks.finite(value, "Spin S")
    if spin < 0 or 2 * spin % 1:
        raise InputError(f"Spin S must be one of 0, 0.5, 1, 1.5, …, not {value!r}.")
    return abs(spin)


def _two_species(value: Iterable[SupportsIndex]) -> tuple[int, int]:
    given = value if isinstance(value, Iterable) else ()
    indices = sorted(checks.integer(one, "A species index", minimum=0) for one in given)
    if len(indices) != 2 or indices[0] == indices[1]:
        raise InputError(f"`species` must be two different species, such as (0, 1), not {value!r}.")
    return indices[0], indices[1]


@final
@attrs.frozen(repr=False)
class Momentum(_QuantumNumber):
    """Total momentum 2πn/L on a ring without a potential."""

    n: int = attrs.field(converter=_momentum)

    def __repr__(self) -> str:
        return f"Momentum({self.n})"


@final
@attrs.frozen(repr=False)
class Parity(_QuantumNumber):
    """The `sign`, +1 or −1, that Ψ takes when every position is mirrored."""

    sign: int = attrs.field(converter=_sign)

    def __repr__(self) -> str:
        return f"Parity({self.sign:+d})"


@final
@attrs.frozen(repr=False)
class Exchange(_QuantumNumber):
    """The `sign` that Ψ takes when two like species swap all their positions.

    For N + N fermions of total spin S it is (−1)^S.
    """

    sign: int = attrs.field(converter=_sign)
    species: tuple[int, int] = attrs.field(default=(0, 1), converter=_two_species, kw_only=True)

    def __repr__(self) -> str:
        species = "" if self.species == (0, 1) else f", species={self.species}"
        return f"Exchange({self.sign:+d}{species})"


@final
@attrs.frozen(repr=False)
class Spin(_QuantumNumber):
    """The total spin `S` of two like species, taken as the up and down states of a spin ½.

    They may be fermions or bosons, of any counts; S runs from half their difference to half their
    sum. For N + N it fixes `Exchange`: (−1)^S for fermions, and (−1)^(N − S) for bosons.
    """

    S: float = attrs.field(converter=_spin)
    species: tuple[int, int] = attrs.field(default=(0, 1), converter=_two_species, kw_only=True)

    def __repr__(self) -> str:
        species = "" if self.species == (0, 1) else f", species={self.species}"
        return f"Spin({self.S:g}{species})"


@final
@attrs.frozen(repr=False)
class _Joint(Sector):
    _parts: tuple[Sector, ...]

    @property
    def parts(self) -> tuple[Sector, ...]:
        return self._parts

    def __repr__(self) -> str:
        return " & ".join(map(repr, self._parts))


_ORDER: tuple[type[Sector], ...] = (Momentum, Parity, Exchange, Spin)


def _built_in(sector: Sector) -> list[Sector]:
    """List the built-in quantum numbers that a sector stands for."""
    if type(sector) in _ORDER:
        return [sector]
    parts = sector.parts if isinstance(sector.parts, tuple | list) else ()
    if not parts or not all(type(part) in (*_ORDER, _Joint) for part in parts):
        raise UnsupportedError(
            f"The `parts` of {type(sector).__name__} must be a tuple of Momentum, Parity, Exchange "
            f"or Spin, not {sector.parts!r}. Those are the only symmetries that tcfock can use; "
            "for another, solve without it and tell the states apart by an observable."
        )
    return [one for part in parts for one in part.parts]


def _joined(given: Iterable[Sector]) -> Sector:
    parts = sorted(set(given), key=lambda p: (_ORDER.index(type(p)), getattr(p, "species", ())))
    for first, second in combinations(parts, 2):
        if isinstance(first, Exchange) and isinstance(second, Exchange):
            if not (shared := {*first.species} & {*second.species}):
                continue
            if len(shared) == 1:
                raise InputError(
                    f"{first} and {second} share one species, so they do not commute. Keep one of "
                    "them; only exchanges of separate pairs of species can be joined."
                )
        if type(first) is type(second):
            name = type(first).__name__
            raise InputError(f"{first} & {second} sets {name} twice; keep one of them.")
    return parts[0] if len(parts) == 1 else _Joint(tuple(parts))


def join(*sectors: Sector | None) -> Sector | None:
    """Join sectors with `&`, passing over None."""
    parts = [part for sector in sectors if sector is not None for part in _built_in(sector)]
    return _joined(parts) if parts else None


def checked(sector: Sector | None) -> Sector | None:
    """Return the argument `sector` in terms of the built-in classes, or refuse it."""
    if sector is not None:
        checks.instance(sector, Sector, "sector", "Momentum(0) or Momentum(0) & Parity(+1)")
    return join(sector)


def exchanges(sector: Sector | None) -> list[Exchange]:
    """List the exchanges in a sector."""
    return [part for part in sector.parts if isinstance(part, Exchange)] if sector else []

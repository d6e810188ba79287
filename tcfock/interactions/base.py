"""The interface of an interaction."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray, double
from tcfock.bases.base import Basis
from tcfock.errors import InputError
from tcfock.factors.base import CorrelationFactor
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.terms import (
    CentreTerm,
    Points,
)
from tcfock.gas import Gas
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.outside import Outside
from tcfock.orbitals.probe import Probe, Reading
from tcfock.support import checks
from tcfock.support.declared import released_in


@released_in("tcfock.hamiltonians.interactions")
class Interaction(ABC):
    """A part of a Hamiltonian beyond the kinetic energy and the potential.

    Required: `parts`. A class of your own is then used just as `Contact`, `OneBody`,
    `PairPotential` and `PairTensor` are, and its symmetries and bounds are derived from theirs.
    """

    __slots__ = ()

    @abstractmethod
    def parts(self, gas: Gas, basis: Basis) -> Sequence[Interaction]:
        """Return the interactions whose sum it is, for this gas in this basis."""


class Elementary(Interaction):
    """An interaction with no simpler parts, which builds terms and describes itself for checks."""

    __slots__ = ()

    in_space: ClassVar[bool] = True
    """Whether it is a function of the distances alone, and so independent of the basis."""

    def parts(self, gas: Gas, basis: Basis) -> Sequence[Interaction]:
        return [self]

    @abstractmethod
    def terms(self, frame: Frame) -> list[CentreTerm]:
        """Return it as terms for the many-body code, in the orbitals of `frame`."""

    @abstractmethod
    def reading(self, probe: Probe) -> Reading:
        """Return its amplitude between random states. Those of one class can be added."""

    def one_body(self, species: int) -> Array | None:
        """Return its one-body matrix for this species, if it has one."""
        return None

    def barrier_correction(self, species: int) -> Array | None:
        """Return the one-body matrix, if any, that corrects for this species' δ barriers."""
        return None

    def couplings(self, gas: Gas) -> dict[tuple[int, int], float]:
        """Return the strength of the contact interaction that it stands for, for species a ≤ b."""
        return {}

    def floor(self, gas: Gas, basis: Basis) -> float:
        """Return a lower bound on the energy of what `one_body` and `couplings` do not cover."""
        return 0.0

    def outside(self, frame: Frame, a: int, b: int) -> Outside | None:
        """Return the part of a pair's wave function outside the basis, if it accounts for that."""
        return None

    @property
    def correlation_factor(self) -> CorrelationFactor | None:
        """The factor that it comes from, if any."""
        return None


def check_species(gas: Gas, *indices: int) -> None:
    """Refuse an index that names no species of the gas."""
    for index in indices:
        if not 0 <= checks.integer(index, "The species of an interaction") < len(gas.species):
            raise InputError(
                f"An interaction names species {index}, but the gas has {len(gas.species)}."
            )


def pairs(gas: Gas, a: int, b: int) -> int:
    """Count the pairs of a particle of species `a` and another of `b`."""
    return gas.species[a].count * (gas.species[b].count - (a == b)) // (1 + (a == b))


def checked_array(given: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    """Return an interaction's matrix elements as an array, or refuse a wrong shape or value."""
    array = np.asarray(given)
    if array.shape != shape:
        raise InputError(
            f"A {name} in {shape[0]} modes needs the shape {shape}, not {array.shape}."
        )
    if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
        raise InputError(f"A {name} holds inf or NaN; all its elements must be finite numbers.")
    return np.asarray(array, complex if np.iscomplexobj(array) else float)


def centre_points(frame: Frame, species: int, x: FloatArray, weights: FloatArray) -> Points:
    """Return the `Points` of a term whose centre is placed on these quadrature nodes."""
    if frame.mask == MOMENTUM:
        return None
    values = frame.values(species, x)
    return double(weights[:, None] * values.conj()), values


def centre_and_leg(gas: Gas, a: int, b: int) -> tuple[int, int]:
    """Order two species as centre and leg. The product is faster if the centre's is the larger.

    A tie must not depend on the order given, or `up_to_exchange` would pair up unequal terms.
    """
    return (a, b) if (gas.species[a].count, b) >= (gas.species[b].count, a) else (b, a)

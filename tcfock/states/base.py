"""The interface of a many-body state."""

from __future__ import annotations

from abc import ABC
from typing import TYPE_CHECKING, cast

from tcfock.bases.base import Basis
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.sectors import Sector
from tcfock.support.declared import MYPY

if TYPE_CHECKING:
    from tcfock.states.evidence import Evidence


class _Properties:
    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def hamiltonian(self) -> Hamiltonian:
            """The Hamiltonian that the state belongs to."""

        @property
        def energy(self) -> float:
            """Its energy."""

    @property
    def symmetry(self) -> Sector | None:
        """All the quantum numbers that are known of it; by default none."""
        return None

    @property
    def residual(self) -> float:
        """How far the energy may lie from an eigenvalue in this basis; by default 0."""
        return 0.0

    @property
    def dimension(self) -> int:
        """How many numbers hold the state; by default 1."""
        return 1

    @property
    def time(self) -> float | None:
        """The time to which it has evolved; None, the default, for an eigenstate."""
        return None

    @property
    def evidence(self) -> Evidence | None:
        """What tells an observable whether the state can be trusted; by default nothing."""
        return None


if TYPE_CHECKING and not MYPY:

    class _Declared:
        hamiltonian = cast("Hamiltonian", ...)
        energy = residual = cast("float", ...)
        symmetry = cast("Sector | None", ...)
        dimension = cast("int", ...)
        time = cast("float | None", ...)
        evidence = cast("Evidence | None", ...)

else:
    _Declared = _Properties


class ManyBodyState(_Declared, ABC):
    """A state of a gas, however it is stored. Every observable takes one.

    Required: `hamiltonian` and `energy`, as fields or properties.

    Optional: `symmetry`, `residual`, `dimension`, `time` and `evidence`.

    Derived: `gas` and `basis`.
    """

    __slots__ = ()

    @property
    def gas(self) -> Gas:
        """The system."""
        return self.hamiltonian.gas

    @property
    def basis(self) -> Basis:
        """Its discretisation."""
        return self.hamiltonian.basis

"""The interface of a Hamiltonian."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Self, SupportsFloat, cast

import numpy as np

from tcfock.bases.base import Basis
from tcfock.bases.grid import Grid
from tcfock.errors import InputError, UnsupportedError
from tcfock.factors.base import CorrelationFactor
from tcfock.gas import Gas
from tcfock.interactions.base import Interaction
from tcfock.model.model import Model
from tcfock.model.terms import Terms
from tcfock.operator import Operator
from tcfock.orbitals.particle import check_flux
from tcfock.runtime import memory
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.rereading import current
from tcfock.sectors import Sector, checked
from tcfock.support import checks, fields
from tcfock.support.declared import MYPY


class _Properties:
    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def gas(self) -> Gas:
            """The system."""

        @property
        def basis(self) -> Basis:
            """Its discretisation."""

        def interactions(self) -> Sequence[Interaction]: ...

    @property
    def hermitian(self) -> bool:
        """Whether it is known to be Hermitian; by default False."""
        return False

    @property
    def symmetric(self) -> bool:
        """Whether it claims to keep the gas's symmetries of exchange and reflection.

        `check_hamiltonian` tests it. Solvers derive both symmetries from the interactions.
        """
        return False

    @property
    def correlation_factor(self) -> CorrelationFactor | None:
        """The factor that turns its eigenvectors Φ into physical states Ψ; None if Φ = Ψ.

        By default it is that of any interactions taken over from `Transcorrelated`.
        """
        if self.hermitian:  # a factor would make it non-Hermitian, so no interaction is computed
            return None
        return Terms.of(self.gas, self.basis, self.interactions()).factor

    @property
    def error_order(self) -> float | None:
        """The order p, if the error is a series in K⁻ᵖ, K⁻ᵖ⁻¹, … with K = `basis.resolution()`.

        The default, 1, holds for the bare interaction and is safe for any that improves on it.
        None says that there is no such series, and `converge` refuses.
        """
        return 1

    @property
    def rescales(self) -> bool:
        """Whether `converge` may keep the orbitals' extent fixed as it adds more, as by default."""
        return True

    @property
    def bound_pairs(self) -> bool:
        """Whether its spectrum includes bound pairs, as by default. If not, solve with `near`."""
        return True

    @property
    def coupling_error(self) -> float:
        """The relative error of any couplings that it computes, for the error bar of `converge`."""
        return 0.0

    @property
    def collapse_remedy(self) -> str | None:
        """The advice to give if an energy lies below the gas's lower bound; None skips the check.

        By default it is checked if there is a correlation factor.
        """
        if self.correlation_factor is None:
            return None
        return (
            "The correlation factor is too strong for this basis. Use Transcorrelated with the "
            "default factor, which adapts to many bosons (or, if this is it, more modes), or "
            "Renormalized."
        )


if TYPE_CHECKING and not MYPY:

    class _Declared:
        gas = cast("Gas", ...)
        basis = cast("Basis", ...)
        hermitian = symmetric = rescales = bound_pairs = cast("bool", ...)
        correlation_factor = cast("CorrelationFactor | None", ...)
        error_order = cast("float | None", ...)
        coupling_error = cast("float", ...)
        collapse_remedy = cast("str | None", ...)

else:
    _Declared = _Properties


class Hamiltonian(_Declared, ABC):
    """A gas in a finite basis: its kinetic energy, its potential, and `interactions`.

    Required: the fields `gas` and `basis`, and `interactions`.

    Optional: `hermitian`, `symmetric`, `correlation_factor`, `allows_infinite_g`,
    `just_the_gas`, `bound_pairs`, `collapse_remedy`, `fallback`, and for `converge`,
    `without_bound_pairs`, `error_order`, `rescales`, `coupling_error` and `with_basis`.

    Derived: `operator` and `dimension`, and every symmetry. A subclass with checks of its own
    extends `__attrs_post_init__`.
    """

    __slots__ = ()

    allows_infinite_g: ClassVar[bool] = False
    """Whether it can represent g = +∞."""
    just_the_gas: ClassVar[bool] = False
    """Whether its continuum limit is its gas with nothing added, so any method may solve it."""

    def __post_init__(self) -> None:
        self.__attrs_post_init__()

    def __attrs_post_init__(self) -> None:
        for name in ("gas", "basis"):
            if not hasattr(self, name):
                raise InputError(f"{type(self).__name__} has no `{name}`; give it that field.")
        checks.instance(self.gas, Gas, "gas", "Gas([Fermions(2), Fermions(1)], g=1.0)")
        checks.instance(self.basis, Basis, "basis", "PlaneWave(15)")
        Basis.__attrs_post_init__(self.basis)  # a plain class has not run it
        if isinstance(self.basis, Grid):
            self._meet_grid(self.basis)
        check_flux(self.gas, self.basis)
        for one in self.gas.species:
            if one.fermionic and one.count > self.basis.modes:
                raise InputError(
                    f"{one.count} identical fermions do not fit into {self.basis.modes} modes; "
                    f"use at least {one.count}."
                )
        on_sites = isinstance(self.basis, Grid)
        if not self.allows_infinite_g and not on_sites and np.isinf(self.gas.g).any():
            raise InputError(
                f"{type(self).__name__} needs a finite g; for g = inf use TMatrix or Renormalized."
            )

    def _meet_grid(self, grid: Grid) -> None:
        """Exchange a grid that `converge` chose for orbitals, and refuse one where it is wrong."""
        if (stand_in := _stand_in(self)) is not None:
            object.__setattr__(self, "basis", stand_in.basis)
        elif self.just_the_gas:
            raise UnsupportedError(
                f"{type(self).__name__} makes up for the cusps that orbitals lack, but on a Grid "
                "they are exact already. Use Bare there, or this Hamiltonian in orbitals."
            )

    @abstractmethod
    def interactions(self) -> Sequence[Interaction]:
        """List the interactions, such as `Contact`, `OneBody`, `PairPotential` or `PairTensor`."""

    def fallback(self) -> Self | None:
        """Return a Hamiltonian to solve instead, if this one has a spurious low eigenvalue."""
        return None

    def without_bound_pairs(self) -> Self:
        """Return the form that best describes states above the bound pairs; by default itself."""
        return self

    def with_basis(self, basis: Basis) -> Self:
        """Return the same Hamiltonian in another basis.

        One that needs particular orbitals may take only the size from `basis`.
        """
        return fields.replaced(self, basis=basis)

    def dimension(self, sector: Sector | None = None) -> int:
        """Count the states in a sector, or in the whole space, without building anything."""
        return Model(in_orbitals(self)).symmetries.dimension(sector)

    @lenient_floats()
    def operator(
        self, sector: Sector | None = None, *, max_memory: SupportsFloat | None = None
    ) -> Operator:
        """Return the matrix-free operator in a sector, or in the whole space.

        Raises:
            TooLargeError: If it needs more than `max_memory` bytes, by default what the machine
                has.
        """
        with memory.limited(max_memory):
            return Model(current(in_orbitals(self))[0]).operator(checked(sector))


def _stand_in(H: Hamiltonian) -> Hamiltonian | None:
    if not isinstance(H.basis, Grid) or H.basis.origin is None:
        return None
    state = H.basis.origin.state(f"{type(H).__name__} in the basis of a result")
    return cast(Hamiltonian, state.hamiltonian)


def in_orbitals(H: Hamiltonian) -> Hamiltonian:
    """Return H, or if `converge` chose its grid, what diagonalisation would have had instead."""
    return H if (stand_in := _stand_in(H)) is None else fields.replaced(stand_in, gas=H.gas)


def same_walls(first: Basis, second: Basis) -> bool:
    """Return whether two bases have the same walls or none, and so the same continuum limit."""
    walls = first.confines or second.confines
    return not walls or fields.same(second, first.resized(second.modes))

"""Stand-ins for the parts of a loaded result that cannot be rebuilt here.

They keep the saved description, so that saving again loses nothing, and raise when they are used.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn, final

import attrs

from tcfock.bases.base import Basis
from tcfock.errors import PluginError
from tcfock.factors.base import CorrelationFactor
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.potentials.base import Potential
from tcfock.sectors import Sector
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState


@attrs.frozen(eq=False, repr=False, slots=False)
class Missing:
    """The saved `record` of a part, and the `reason` why the part could not be rebuilt."""

    record: Mapping[str, object]
    reason: str

    def refuse(self, *args: object, **options: object) -> NoReturn:
        """Stand in for any method."""
        raise PluginError(
            f"This result was loaded without its {self.record['text']}: {self.reason} "
            "Its energies and vectors are intact."
        )

    def __repr__(self) -> str:
        return f"<missing {self.record['text']}>"


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class MissingPotential(Missing, Potential):
    """A potential that could not be rebuilt. Observables need only the saved orbitals."""

    _frequency: float | None
    __call__ = Missing.refuse

    @property
    def frequency(self) -> float | None:
        return self._frequency


@final
class MissingFactor(Missing, CorrelationFactor):
    """A correlation factor that could not be rebuilt."""

    slope = ring_slope = Missing.refuse


@final
class MissingSolver(Missing, Eigensolver):
    """A solver that could not be rebuilt."""

    eigenpairs = Missing.refuse


@final
class MissingSpace(Missing, Space):
    """A space that could not be rebuilt. Observables need only the saved list of states."""

    select = Missing.refuse


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class MissingBasis(Missing, Basis):
    """A basis that could not be rebuilt."""

    modes: int
    interval = k_max = orbitals = derivatives = resized = Missing.refuse

    @property
    def momenta(self) -> NoReturn:
        self.refuse()


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class MissingHamiltonian(Missing, Hamiltonian):
    """A Hamiltonian of which only the gas and the basis could be rebuilt."""

    gas: Gas
    basis: Basis
    interactions = with_basis = Missing.refuse

    def __attrs_post_init__(self) -> None:
        """Accept whatever the real class accepted."""

    @property
    def correlation_factor(self) -> NoReturn:
        self.refuse()


OF_A_STATE = "hamiltonian", "energy", "symmetry", "residual", "dimension"
"""What is saved of a plugin's state beside its fields, and is read without its class."""


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class MissingState(Missing, ManyBodyState):
    """A plugin's state whose class is not there."""

    hamiltonian: Hamiltonian
    energy: float
    symmetry: Sector | None
    residual: float
    dimension: int
    density_matrix = pair_density = Missing.refuse

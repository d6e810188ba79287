"""The plain projection of the contact interaction."""

from collections.abc import Sequence
from typing import ClassVar, final

import attrs

from tcfock.bases.base import Basis
from tcfock.bases.grid import Grid
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.base import Interaction
from tcfock.interactions.contact import Contact


@final
@attrs.frozen
class Bare(Hamiltonian):
    """The plain projection onto the basis. Its energies are upper bounds, in error by 1/k_max.

    On a `Grid` it is the Hubbard chain, which errs by a² in either direction, and takes g = ∞.
    """

    gas: Gas
    basis: Basis

    just_the_gas: ClassVar[bool] = True
    hermitian = symmetric = True

    def _meet_grid(self, grid: Grid) -> None:
        """Take any grid as it is."""

    def interactions(self) -> Sequence[Interaction]:
        return [Contact(a, b, self.gas.coupling(a, b)) for a, b in self.gas.interacting_pairs()]

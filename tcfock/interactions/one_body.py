"""A one-body operator as a part of a Hamiltonian."""

from collections.abc import Sequence
from typing import ClassVar, final

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.bases.base import Basis
from tcfock.fock.terms import (
    CentreTerm,
    OneBodyTerm,
)
from tcfock.gas import Gas
from tcfock.interactions.base import Elementary, Interaction, check_species, checked_array
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.orbitals.probe import Probe, Reading
from tcfock.support.declared import released_in


@final
@released_in("tcfock.hamiltonians.one_body")
@attrs.frozen(eq=False)
class OneBody(Elementary):
    """Any one-body operator, once for each particle of a species.

    Together with the interactions of `Transcorrelated` it is transformed too. That works for a
    function of position plus a multiple of the momentum; any other operator is refused.

    Attributes:
        species: The index of the species.
        matrix: [p′, p] = ⟨p′|A|p⟩ in the basis's orbitals. For a function of position it is
            `basis.potential(FunctionPotential(f), mass)`.
    """

    species: int
    matrix: Array

    in_space: ClassVar[bool] = False

    def parts(self, gas: Gas, basis: Basis) -> Sequence[Interaction]:
        check_species(gas, self.species)
        checked_array(self.matrix, (basis.modes,) * 2, "OneBody")
        return [self] if gas.species[self.species].count else []

    def one_body(self, species: int) -> Array | None:
        return double(np.asarray(self.matrix) * 1.0) if species == self.species else None

    def reading(self, probe: Probe) -> Reading:
        after, before = probe.vectors[self.species, :, 0]
        size = float(np.linalg.norm(self.matrix)) / len(after)
        return Reading(complex(np.vdot(after, self.matrix @ before)), size)

    def terms(self, frame: Frame) -> list[CentreTerm]:
        # The Hermitian part is in the frame's energies.
        matrix = np.asarray(self.matrix) * 1.0
        rest = (matrix - matrix.conj().T) / 2
        if np.abs(rest).max() <= 1e-13 * np.abs(matrix).max():
            return []
        labels = frame.labels[self.species]
        kept = np.subtract.outer(labels, labels) & frame.mask == 0
        return [OneBodyTerm(self.species, drop_imaginary(frame.rotate(self.species, rest) * kept))]

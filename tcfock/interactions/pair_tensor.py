"""A two-body operator that is given by its matrix elements."""

from collections.abc import Sequence
from typing import ClassVar, final

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.bases.base import Basis
from tcfock.fock.terms import (
    CentreTerm,
    PairTerm,
)
from tcfock.gas import Gas
from tcfock.interactions.base import (
    Elementary,
    Interaction,
    centre_and_leg,
    check_species,
    checked_array,
    pairs,
)
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.orbitals.probe import Probe, Reading
from tcfock.runtime import memory
from tcfock.support.declared import released_in

_DIAGONALISED = 1700
"""Up to this many pair states, the lower bound of a tensor comes from diagonalising it."""


@final
@released_in("tcfock.hamiltonians.interactions")
@attrs.frozen(eq=False)
class PairTensor(Elementary):
    """Any two-body operator, once for each pair of a particle of `a` and another of `b`.

    Together with the interactions of `Transcorrelated` it is not transformed, so it acts on Φ.

    Attributes:
        tensor: [p′, q′, p, q] = ⟨p′ q′|V|p q⟩ in the basis's orbitals, with p for the particle of
            `a` and q for that of `b`. It is not symmetrised for like particles.
    """

    a: int
    b: int
    tensor: Array

    in_space: ClassVar[bool] = False

    def parts(self, gas: Gas, basis: Basis) -> Sequence[Interaction]:
        check_species(gas, self.a, self.b)
        checked_array(self.tensor, (basis.modes,) * 4, "PairTensor")
        return [self] if pairs(gas, self.a, self.b) else []

    def reading(self, probe: Probe) -> Reading:
        first, second = probe.vectors[self.a], probe.vectors[self.b]
        states = first[:, 0, :, None] * second[:, int(self.a == self.b), None]
        if self.a == self.b:
            states += (-1) ** probe.gas.species[self.a].fermionic * states.swapaxes(1, 2)
        after, before = states.reshape(2, -1)
        matrix = np.reshape(self.tensor, (len(after), -1))
        value = np.vdot(after, matrix @ before.real + 1j * (matrix @ before.imag))
        return Reading(complex(value), float(np.linalg.norm(matrix)) / len(after))

    def floor(self, gas: Gas, basis: Basis) -> float:
        matrix = np.reshape(self.tensor, (basis.modes**2, -1))
        matrix = (matrix + matrix.conj().T) / 2
        if len(matrix) > _DIAGONALISED:  # Gershgorin's bound
            least = (2 * matrix.diagonal().real.clip(0) - np.abs(matrix).sum(axis=1)).min()
        else:
            least = np.linalg.eigvalsh(matrix)[0]
        return pairs(gas, self.a, self.b) * float(least)

    def terms(self, frame: Frame) -> list[CentreTerm]:
        modes, tensor = frame.basis.modes, np.asarray(self.tensor)
        memory.require_early(6 * tensor.nbytes, f"A pair tensor in {modes} modes")
        centre, leg = centre_and_leg(frame.gas, self.a, self.b)
        tensor = tensor.transpose((0, 2, 1, 3) if centre == self.a else (1, 3, 0, 2))
        tensor = frame.rotate(centre, frame.rotate(leg, tensor).transpose(2, 3, 0, 1))
        tensor = drop_imaginary(double(tensor.transpose(2, 3, 0, 1) / (1 + (centre == leg))))
        # What breaks the frame's symmetry is rounding, or cancels between like particles.
        steps = [np.subtract.outer(frame.labels[s], frame.labels[s]) for s in (centre, leg)]
        tensor[np.add.outer(*steps) & frame.mask != 0] = 0
        # Each pair of the centre's orbitals, after and before, serves as one point.
        after, before = np.nonzero(tensor.any(axis=(2, 3)))
        points = np.eye(modes)[after], np.eye(modes)[before]
        return [PairTerm(centre, (leg,), points, tensor[after, before][None])] if len(after) else []

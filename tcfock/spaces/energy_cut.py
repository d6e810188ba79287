"""The truncation by free energy."""

from typing import Self, SupportsFloat, final

import attrs

from tcfock._types import IntArray
from tcfock.errors import InputError
from tcfock.spaces.base import Pool, Space
from tcfock.support import checks


def _excitation(value: SupportsFloat) -> float:
    excitation = checks.finite(value, "excitation")
    if excitation < 0:
        raise InputError(
            f"excitation is an energy above the lowest free state, so 0 or more; got {excitation}."
        )
    return excitation


@final
@attrs.frozen
class EnergyCut(Space):
    """The states whose free energy is at most `excitation` above the lowest.

    In a harmonic trap's own orbitals, `Bare` then has exact excitations of the centre of mass.

    Attributes:
        excitation: The cutoff; in a trap, the number of quanta times ω. It counts from the lowest
            free state of the gas, whichever sector is solved.
    """

    excitation: float = attrs.field(converter=_excitation)

    def select(self, pool: Pool) -> IntArray:
        return pool.below(self.excitation)

    def finer(self) -> Self:
        return attrs.evolve(self, excitation=float(f"{1.6 * self.excitation:.12g}") or 1.0)

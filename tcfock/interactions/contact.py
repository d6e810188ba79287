"""The contact interaction."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from tcfock.bases.base import Basis
from tcfock.fock.terms import (
    CentreTerm,
    ContactTerm,
)
from tcfock.gas import Gas
from tcfock.interactions.base import (
    Elementary,
    Interaction,
    centre_and_leg,
    centre_points,
    check_species,
)
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.orbitals.probe import Probe, Reading
from tcfock.support import checks
from tcfock.support.declared import released_in


@final
@released_in("tcfock.hamiltonians.interactions")
@attrs.frozen
class Contact(Elementary):
    """g δ(x_i − x_j), once for each pair of a particle of species `a` and another of `b`."""

    a: int
    b: int
    g: float

    def parts(self, gas: Gas, basis: Basis) -> Sequence[Interaction]:
        check_species(gas, self.a, self.b)
        checks.finite(self.g, "The coupling of a Contact")
        return [self] if gas.can_meet(self.a, self.b) else []

    def reading(self, probe: Probe) -> Reading:
        return probe.in_space(self.a, self.b, self.g)

    def couplings(self, gas: Gas) -> dict[tuple[int, int], float]:
        return {(min(self.a, self.b), max(self.a, self.b)): self.g}

    def terms(self, frame: Frame) -> list[CentreTerm]:
        g = float(self.g) / (1 + (self.a == self.b))
        centre, leg = pair = centre_and_leg(frame.gas, self.a, self.b)
        masses = (frame.gas.species[s].mass for s in pair)
        x, weights = frame.distinct_points(*frame.basis.contact_quadrature(*masses))
        values = drop_imaginary(frame.values(leg, x))
        vectors = np.stack([g * values.conj(), values], axis=1)[None]
        points = centre_points(frame, centre, x, weights)
        return [ContactTerm(centre, (leg,), points, vectors, kind="contact")]

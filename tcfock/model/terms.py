"""All the interactions of a Hamiltonian together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.bases.base import Basis
from tcfock.errors import InputError, UnsupportedError
from tcfock.factors.base import CorrelationFactor
from tcfock.fock.terms import (
    CentreTerm,
)
from tcfock.gas import Gas
from tcfock.integrals.potential import Deltas
from tcfock.interactions.base import Elementary, Interaction
from tcfock.model.drift import drift_terms
from tcfock.orbitals.eigenstates import own_kinetic
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.probe import Probe
from tcfock.support import checks


def _elementary(given: Iterable[Interaction], gas: Gas, basis: Basis) -> Iterator[Elementary]:
    checks.instance(given, Iterable, "What interactions() or parts() returns", "a list")
    for interaction in given:
        checks.instance(interaction, Interaction, "An interaction", "Contact(0, 1, g)")
        parts = interaction.parts(gas, basis)
        if isinstance(interaction, Elementary):
            yield from (part for part in parts if isinstance(part, Elementary))
        elif isinstance(parts, Sequence) and any(part is interaction for part in parts):
            raise InputError(f"{interaction!r} lists itself in `parts`; return simpler ones.")
        else:
            yield from _elementary(parts, gas, basis)


def _total(matrices: Iterable[Array | None]) -> Array | None:
    present = [matrix for matrix in matrices if matrix is not None]
    return np.sum(present, axis=0) if present else None


def _unmoved(parts: Sequence[Elementary], before: Probe, after: Probe) -> bool:
    old, new = (np.array([part.reading(probe) for part in parts]) for probe in (before, after))
    return bool(abs((new - old)[:, 0].sum()) <= 1e-9 * old[:, 1].real.sum())


@final
@attrs.frozen(eq=False, slots=False)
class Terms:
    """The elementary interactions of a gas in a basis."""

    gas: Gas
    basis: Basis
    parts: tuple[Elementary, ...] = ()

    @staticmethod
    def of(gas: Gas, basis: Basis, interactions: Iterable[Interaction]) -> Terms:
        """Check interactions, and split them into elementary ones."""
        return Terms(gas, basis, tuple(_elementary(interactions, gas, basis)))

    @property
    def factor(self) -> CorrelationFactor | None:
        """The correlation factor that they come from, if any."""
        return next((f for part in self.parts if (f := part.correlation_factor) is not None), None)

    @cached_property
    def one_body(self) -> list[Array | None]:
        """Each species' one-body matrix, beyond its kinetic energy and potential."""
        species = range(len(self.gas.species))
        return [_total(part.one_body(s) for part in self.parts) for s in species]

    def barrier_correction(self, species: int) -> Array | None:
        """Return the correction for a species' δ barriers. It counts once, even if listed twice."""
        offers = (part.barrier_correction(species) for part in self.parts)
        return next((matrix for matrix in offers if matrix is not None), None)

    @cached_property
    def extras(self) -> list[Array | None]:
        """Each species' further one-body matrix, which the frame's orbitals diagonalise too."""
        return [_total([own, self.barrier_correction(s)]) for s, own in enumerate(self.one_body)]

    @cached_property
    def _kinetic(self) -> list[Array | None]:
        return [own_kinetic(self.basis, one.mass) for one in self.gas.species]

    @property
    def in_space(self) -> bool:
        """Whether all terms are functions of positions, and the kinetic energy is p²/2m.

        The problem is then the same in any orbitals, and on a free ring at any velocity.
        """
        plain = all(extra is None for extra in self._kinetic)
        return plain and all(part.in_space for part in self.parts)

    def couplings(self) -> dict[tuple[int, int], float]:
        """Return the total strength of the contact interaction, for species a ≤ b."""
        total: Counter[tuple[int, int]] = Counter()
        for part in self.parts:
            total.update(part.couplings(self.gas))
        return dict(total)

    @cached_property
    def probe(self) -> Probe:
        """Random states, for `keep` and `keep_together`."""
        return Probe.random(self.gas, self.basis)

    @property
    def classes(self) -> list[list[Elementary]]:
        """The parts grouped by their class, within which their amplitudes can be added."""
        return [[p for p in self.parts if type(p) is kind] for kind in set(map(type, self.parts))]

    def keep(self, moved: Probe) -> bool:
        """Return whether every part has the same amplitude in a shifted or mirrored probe."""
        return all(_unmoved([part], self.probe, moved) for part in self.parts)

    def keep_together(self, moved: Probe) -> bool:
        """Return whether their sum has, though the parts may turn into each other."""
        return all(_unmoved(group, self.probe, moved) for group in self.classes)

    def require_confinement(self) -> None:
        """Refuse a gas that nothing holds together on the open line, as it has no eigenstates."""
        gas, basis = self.gas, self.basis
        for s, one in enumerate(gas.species):
            V = gas.potential_of(s)
            trapped = V is not None and (not V.pointlike or Deltas.of(V).attraction > 0)
            held = basis.confines or trapped or self.one_body[s] is not None
            if one.count and not held:
                raise UnsupportedError(
                    f"{basis!r} brings no trap with it, and nothing confines species {s}. "
                    "Give the gas a trap, such as Gas(..., potential=HarmonicTrap())."
                )

    def build(self, frame: Frame) -> list[CentreTerm]:
        """Return the terms for the many-body code, in the orbitals of `frame`."""
        gas, basis = self.gas, self.basis

        def summed(species: int) -> bool:
            pairs = ((part, pair) for part in self.parts for pair in part.couplings(gas))
            return any(part.outside(frame, *pair) for part, pair in pairs if species in pair)

        for s, own in enumerate(self.one_body):
            if own is not None and gas.potential_of(s) is None and not basis.confines and summed(s):
                raise UnsupportedError(
                    f"TMatrix needs each particle's true trap, and {basis!r} brings none. "
                    "Give it to the gas, as in Gas(..., potential=HarmonicTrap())."
                )
        if self.factor is not None and any(map(summed, range(len(gas.species)))):
            raise UnsupportedError(
                "The interactions of TMatrix cannot be combined with a correlation factor: both "
                "make up for what the basis lacks. Use those of TMatrix or of Transcorrelated."
            )
        terms = [term for part in self.parts for term in part.terms(frame)]
        if self.factor is not None:
            operators = list(map(_total, zip(self.one_body, self._kinetic, strict=True)))
            terms += drift_terms(frame, self.factor, operators)
        return terms

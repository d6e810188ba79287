"""An interaction that is a function of the distance between two particles."""

from collections.abc import Callable, Sequence
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.errors import InputError
from tcfock.fock.terms import (
    CentreTerm,
    PairTerm,
    Points,
)
from tcfock.gas import Gas
from tcfock.integrals.orbitals import piece_edges, split_quadrature
from tcfock.interactions.base import (
    Elementary,
    Interaction,
    centre_and_leg,
    centre_points,
    check_species,
    pairs,
)
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.orbitals.probe import Probe, Reading
from tcfock.quadrature import Piecewise, Profile, probes
from tcfock.runtime import memory
from tcfock.support import declared
from tcfock.support.declared import released_in
from tcfock.support.functions import GivenFunction


def profile_integrals(
    frame: Frame, a: int, b: int, parts: Sequence[tuple[complex, Profile]]
) -> tuple[Points, Array]:
    """Return a term's points and matrices for Σ factor · h(x_a − x_b), with `a` the centre."""
    basis, (first, second) = frame.basis, (frame.gas.species[s].mass for s in (a, b))
    # Where a corner of the leg's orbitals meets one of h, the integral over the leg has one too.
    steps = np.concatenate([[0.0], *(h.table.features() for _, h in parts)])
    cuts = np.add.outer(_kinks(basis, second), np.append(steps, -steps)).ravel()
    k = 2 * (basis.bandwidth(first) + basis.bandwidth(second))
    x, weights = frame.distinct_points(*split_quadrature(basis, k, first, cuts))
    memory.require(64 * len(x) * basis.modes**2, f"The integrals of {basis.modes:,} modes")
    total = np.asarray(sum(factor * frame.convolve(b, h, x)[0] for factor, h in parts))
    return centre_points(frame, a, x, weights), drop_imaginary(total)[None]


@final
@released_in("tcfock.hamiltonians.pair_potential")
@attrs.frozen
class PairPotential(Elementary):
    """V(x − y) = f(r), once for each pair of a particle of `a` at x and another of `b` at y.

    It commutes with any correlation factor. Steps and kinks are allowed, and features as narrow as
    4e-5 of the basis's interval are found.

    Attributes:
        f: A real, finite function of r = x − y, which takes both signs and on a ring lies between
            −L/2 and L/2. Within one species it must be even.
    """

    a: int
    b: int
    f: Callable[[FloatArray], FloatArray | float] | Callable[[float], float]
    _values: GivenFunction = attrs.field(init=False, hash=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not callable(self.f):
            raise InputError(
                f"PairPotential needs a function such as lambda r: 1 / (1 + r**2), not {self.f!r}."
            )
        object.__setattr__(self, "_values", GivenFunction(self.f, "PairPotential"))

    def _reach(self, gas: Gas, basis: Basis) -> float:
        ends = [basis.interval(gas.species[s].mass) for s in (self.a, self.b)]
        return float(np.ptp(ends)) / (1 + basis.periodic)

    def _sampled(self, gas: Gas, basis: Basis) -> tuple[FloatArray, FloatArray]:
        """Return samples of the even and the odd part of f, with mere rounding set to zero."""
        r = probes(0, self._reach(gas, basis))
        right, left = self._values(r), self._values(-r)
        if not np.isfinite([right, left]).all():
            raise InputError("The function of a PairPotential must be finite; soften its core.")
        even, odd = (right + left) / 2, (right - left) / 2
        return even * (abs(even) > 1e-13 * abs(odd)), odd * (abs(odd) > 1e-13 * abs(even))

    def parts(self, gas: Gas, basis: Basis) -> Sequence[Interaction]:
        check_species(gas, self.a, self.b)
        if self.a == self.b:
            even, odd = self._sampled(gas, basis)
            if abs(odd).max() > 1e-12 * abs(even).max():
                raise InputError(
                    "A PairPotential within one species must be even, since the two particles "
                    "cannot be told apart. Its function gets r of both signs; use abs(r)."
                )
        return [self] if pairs(gas, self.a, self.b) else []

    def reading(self, probe: Probe) -> Reading:
        even, odd = self._sampled(probe.gas, probe.basis)
        weights = 1 + np.random.default_rng(0).random(len(even))
        value = probe.in_space(self.a, self.b, float(even @ weights), float(odd @ weights)).value
        return Reading(value, float(abs(even).sum() + abs(odd).sum()))

    def floor(self, gas: Gas, basis: Basis) -> float:
        even, odd = self._sampled(gas, basis)
        return pairs(gas, self.a, self.b) * float((even - abs(odd)).min())

    def terms(self, frame: Frame) -> list[CentreTerm]:
        gas, basis = frame.gas, frame.basis
        centre, leg = centre_and_leg(gas, self.a, self.b)
        reach, name = self._reach(gas, basis), "The function of a PairPotential"
        # Panels of unequal width, so that no kink at a round number hides on an edge.
        edges, parts = reach * np.array([0, 0.4142, 1]), []
        for sign, samples in zip((1, -1), self._sampled(gas, basis), strict=True):
            if sign > 0 or (samples.any() and centre != leg):

                def part(r: FloatArray, sign: int = sign) -> FloatArray:
                    return (self._values(r) + sign * self._values(-r)) / 2

                table = Piecewise.search(part, edges, name, probes(0, reach))
                factor = (1 if centre == self.a else sign) / (1 + (centre == leg))
                period = 2 * reach if basis.periodic else None
                parts.append((factor, Profile(table, sign < 0, period)))
        return [PairTerm(centre, (leg,), *profile_integrals(frame, centre, leg, parts))]


def _kinks(basis: Basis, mass: float) -> FloatArray:
    """Return where the orbitals are not smooth, including the walls at which they end."""
    edges = piece_edges(basis, mass)
    if basis.periodic:
        return edges if len(declared.breakpoints(basis, mass)) else edges[:0]
    slopes = np.abs(
        basis.derivatives(edges[[0, -1]] + np.array([1e-9, -1e-9]) * np.ptp(edges), mass)
    ).max()
    walls = slopes > 1e-6 * basis.k_max(mass) / np.sqrt(np.ptp(edges))
    return edges if walls else edges[1:-1]

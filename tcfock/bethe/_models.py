"""The solvable models. Each gives its lowest energy on a ring of length 1."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import final

import attrs

from tcfock.bethe import _attractive_bosons, _attractive_fermions, _repulsive
from tcfock.bethe._levels import QUANTUM, evaluate, sea_squares
from tcfock.bethe._two_body import relative_energy
from tcfock.errors import TooLargeError, UnsupportedError

# The most particles. At each of these limits the work takes minutes.
_MOST_REPELLING, _MOST_ATTRACTING, _MOST_FERMIONS = 5000, 300, 500
_MOST_SEARCHED, _MOST_SEARCHED_IN_CLOSED_FORM = 500, 10**6


def require_at_most(most: int, count: int, what: str) -> None:
    """Refuse a size at which the work would have no end."""
    if count > most:
        raise TooLargeError(
            f"bethe_energy takes at most {most:,} {what}, not {count:,}. Use fewer particles."
        )


@final
@attrs.frozen
class TwoParticles:
    """Two distinguishable particles; `coupling` is g L."""

    masses: tuple[float, float]
    coupling: float
    fluxes: tuple[float, float] = (0.0, 0.0)

    def _energy(self, moving: Fraction, turns: Fraction) -> float:
        """Return the energy for a kinetic momentum, and a twist of the relative motion."""
        first, second = self.masses
        reduced, twist = first / (1 + first / second), float(abs(turns - round(turns)))
        relative = relative_energy(reduced * self.coupling, 2 * math.pi * twist)
        return QUANTUM * float(moving**2) / (2 * (first + second)) + relative / (2 * reduced)

    def lowest(self, momentum: int | None) -> float:
        """Return the lowest energy with this momentum, or with any."""
        (first, second), (own, other) = map(Fraction, self.masses), map(Fraction, self.fluxes)
        rest = own + other
        if momentum is not None:
            moving = momentum - rest
            return self._energy(moving, own + moving * first / (first + second))
        best = self.lowest(round(rest))
        for step in (1, -1):
            n = round(rest) + step
            while self._energy(n - rest, Fraction(0)) < best:  # a twist only raises it
                best, n = min(best, self.lowest(n)), n + step
        return best


class EqualMasses(ABC):
    """Particles of one mass, for which a boost by N units of momentum maps states to states.

    Required: `particles`, `mass` and `_eigenvalue`. Optional: `_ground_eigenvalue`, `closed_form`.
    Derived: `lowest` and `boost`.
    """

    __slots__ = ()

    particles: int
    mass: float

    @property
    def closed_form(self) -> bool:
        """Whether the energies follow from a formula, with no equations to solve."""
        return False

    @abstractmethod
    def _eigenvalue(self, momentum: int) -> float:
        """Return the lowest Σ k² with a momentum in 0 … N/2."""

    def _ground_eigenvalue(self) -> float:
        return min(map(self._eigenvalue, range(self.particles // 2 + 1)))

    def boost(self, momentum: int) -> tuple[int, float]:
        """Return the equivalent momentum in 0 … N/2, and how much lower its energies lie."""
        N = self.particles
        reduced = min(momentum % N, -momentum % N)
        return reduced, QUANTUM * ((momentum**2 - reduced**2) // N) / (2 * self.mass)

    def lowest(self, momentum: int | None) -> float:
        """Return the lowest energy with this momentum, or with any."""
        if momentum is None:
            return self._ground_eigenvalue() / (2 * self.mass)
        reduced, kinetic = self.boost(momentum)
        return self._eigenvalue(reduced) / (2 * self.mass) + kinetic


@final
@attrs.frozen
class FreeFermions(EqualMasses):
    """One species of fermions, or a single particle."""

    particles: int
    mass: float

    closed_form = True

    def _eigenvalue(self, momentum: int) -> float:
        N = self.particles
        return QUANTUM * sea_squares(N, momentum, (momentum - N * (N - 1) // 2) % N)

    def _ground_eigenvalue(self) -> float:
        return self._eigenvalue(0 if self.particles % 2 else self.particles // 2)


@final
@attrs.frozen
class HardCoreMixture(EqualMasses):
    """Two or more species of any statistics at g = ∞.

    The particles keep their order and fill a Fermi sea. The cyclic shift of that order can take
    up any momentum, so the sea moves as a whole.
    """

    particles: int
    mass: float

    closed_form = True

    def _eigenvalue(self, momentum: int) -> float:
        return QUANTUM * sea_squares(self.particles, momentum, 0)

    def _ground_eigenvalue(self) -> float:
        return self._eigenvalue(0)


@final
@attrs.frozen
class LiebLiniger(EqualMasses):
    """Bosons with c = m g L, of which `minority` are not of the largest species.

    The nodeless ground state is the same for any mixture.
    """

    particles: int
    mass: float
    c: float
    minority: int

    @property
    def closed_form(self) -> bool:
        return self.c in (0, math.inf) or -self.c >= _attractive_bosons.ideal_from(self.particles)

    def _eigenvalue(self, momentum: int) -> float:
        N = self.particles
        if self.c == 0:
            return QUANTUM * momentum
        if self.c == math.inf and not self.minority:
            return QUANTUM * sea_squares(N, momentum, momentum)
        if self.c > 0:
            require_at_most(_MOST_REPELLING, N, "repelling bosons")
        elif not self.closed_form:
            weak = f"bosons whose attraction −m g L is below {_attractive_bosons.ideal_from(N):.3g}"
            require_at_most(_MOST_ATTRACTING, N, weak)
        if not (momentum and self.minority):
            branch = _repulsive if self.c > 0 else _attractive_bosons
            return evaluate(branch.boson_level(N, momentum), abs(self.c), N)
        if self.minority == 1 and self.c > 0:
            return evaluate(_repulsive.impurity_level(N, momentum), self.c, N)
        raise UnsupportedError(
            f"This mixture of {N} bosons or distinguishable particles is integrable, but with "
            "attraction or several impurities bethe_energy has only its ground state and the "
            f"boosts of that, whose momenta are multiples of {N}. Leave out the sector and any "
            "flux, or use converge() for a numerical energy."
        )

    def _ground_eigenvalue(self) -> float:
        return self._eigenvalue(0)


@final
@attrs.frozen
class YangGaudin(EqualMasses):
    """Two species of fermions with c = m g L, of which the smaller has `minority` particles."""

    particles: int
    mass: float
    c: float
    minority: int

    def __attrs_post_init__(self) -> None:
        require_at_most(_MOST_FERMIONS, self.particles, "interacting fermions")

    def _eigenvalue(self, momentum: int) -> float:
        branch = _repulsive if self.c > 0 else _attractive_fermions
        levels = branch.fermion_levels(self.particles, self.minority, momentum)
        return min(evaluate(level, abs(self.c), self.particles) for level in levels)

    def _ground_eigenvalue(self) -> float:
        if self.c > 0:
            return super()._ground_eigenvalue()
        N = self.particles
        return min(
            evaluate(level, -self.c, N)
            for n in range(N // 2 + 1)
            for level in _attractive_fermions.fermion_levels(N, self.minority, n, gapless=True)
        )


@final
@attrs.frozen
class WithFlux:
    """A model of equal masses with a flux, which acts only on the centre of mass.

    Attributes:
        flux: The common part of all species' fluxes, from −½ to ½.
        offset: The remaining whole numbers, summed over all particles. They only shift momenta.
    """

    model: EqualMasses
    flux: float
    offset: int

    @property
    def particles(self) -> int:
        """The number of particles."""
        return self.model.particles

    @property
    def total_mass(self) -> Fraction:
        """The mass of all particles together."""
        return self.particles * Fraction(self.model.mass)

    @property
    def rest_momentum(self) -> Fraction:
        """The momentum at which the centre of mass would stand still."""
        return self.offset + self.particles * Fraction(self.flux)

    def require_searchable(self) -> None:
        """Refuse to go through all momenta if that would take too long."""
        most = _MOST_SEARCHED_IN_CLOSED_FORM if self.model.closed_form else _MOST_SEARCHED
        require_at_most(most, self.particles, "such particles in a search through their momenta")

    def dispersion(self) -> Callable[[int], float]:
        """Return the lowest energy as a function of momentum, solving for each state only once."""
        model, flux, solved = self.model, self.flux, functools.cache(self.model.lowest)

        def energy(momentum: int) -> float:
            n = momentum - self.offset
            reduced, kinetic = model.boost(n)
            shift = QUANTUM * flux * (self.particles * flux - 2 * n) / (2 * model.mass)
            return solved(reduced) + kinetic + shift

        return energy

    def lowest(self, momentum: int | None) -> float:
        """Return the lowest energy with this momentum, or with any."""
        if momentum is not None:
            return self.dispersion()(momentum)
        if not self.flux:
            return self.model.lowest(None)
        self.require_searchable()
        # The internal energy repeats after N steps, so the N momenta nearest to rest are enough.
        first = math.ceil(self.rest_momentum - Fraction(self.particles, 2))
        return min(map(self.dispersion(), range(first, first + self.particles)))

"""The exact lowest energy of an integrable gas on a ring."""

from __future__ import annotations

import math
from typing import SupportsFloat

from tcfock.bethe._classify import models
from tcfock.bethe._models import TwoParticles, WithFlux, require_at_most
from tcfock.errors import InputError, UnsupportedError
from tcfock.gas import Gas
from tcfock.runtime.floats import lenient_floats
from tcfock.sectors import Momentum, Sector, checked
from tcfock.support import checks

_MOST_SHARES = 10**8
"""The most ways to share a momentum among groups that are tried, which takes about a minute."""


@lenient_floats()
def bethe_energy(gas: Gas, length: SupportsFloat = 1.0, sector: Sector | None = None) -> float:
    """Return the exact lowest energy of a gas on a ring, from the Bethe ansatz.

    For either sign of g it solves identical bosons (Lieb–Liniger), two species of fermions with
    any counts (Yang–Gaudin), two particles of any masses, and the ground state of several species
    of bosons or distinguishable particles. For repulsion it solves bosons with one impurity at any
    momentum, and at g = ∞ any mixture of one mass. A gas may also consist of several such groups
    that do not interact, as every free gas does. Each group may have a flux; in a group of two
    particles, each may have its own.

    The relative error is below 1e-10. Where an attraction takes the energy through zero, that is
    relative to the kinetic energy.

    It takes at most 5,000 repelling bosons, 300 attracting ones or 500 interacting fermions, and
    500 particles with a flux or a shared momentum. At those sizes it needs minutes. Free and
    hard-core gases, and N bosons with −m g L above (80 + 4 ln N)/(N − 1), have closed forms: their
    number is limited only with a flux or a shared momentum, to 10⁶ at most.

    Args:
        gas: The gas, without a potential.
        length: The circumference of the ring.
        sector: `Momentum(n)` for the lowest state with the total momentum 2πn/`length`, or None
            for the lowest state of all. In both cases the state may have any total spin.

    Returns:
        The energy, in units with ħ = 1.

    Raises:
        InputError: If an argument has no meaning, or the energy is too large for a float.
        NotIntegrableError: If there is a potential, or if particles that interact differ in mass
            or coupling.
        UnsupportedError: If the sector is not a momentum alone, or if the gas is integrable but
            not implemented: three or more species with fermions among them, Bose–Fermi mixtures,
            other mixtures of bosons at a momentum that is no multiple of the particle number or
            with a flux, and more than two particles with unequal fluxes.
        TooLargeError: If the gas exceeds these limits, or its equations do not fit into memory.
        ConvergenceError: If the solution fails its checks.

    Examples:
        >>> from tcfock.gas import Fermions, Gas
        >>> round(bethe_energy(Gas([Fermions(3), Fermions(3)], g=10)), 6)
        148.904485
    """
    checks.instance(gas, Gas, "gas", "Gas([Fermions(2), Fermions(1)], g=1)")
    size = checks.positive(length, "The length")
    momentum = _momentum(sector)
    try:
        parts = models(gas, size)
        if momentum is None or len(parts) == 1:
            energy = sum(part.lowest(momentum) for part in parts) / size / size
        else:
            energy = _share_momentum(parts, momentum) / size / size
    except OverflowError:
        energy = math.inf
    if not math.isfinite(energy):
        raise InputError(
            "The energy is too large for a float; choose units in which g, the masses, the length "
            "and the momentum are closer to 1."
        )
    return energy


def _momentum(sector: Sector | None) -> int | None:
    if sector is None:
        return None
    sector = checked(sector)
    if not isinstance(sector, Momentum):
        raise UnsupportedError(
            f"bethe_energy selects states by momentum alone, not by {sector}. Give Momentum(n) "
            "or no sector, or use converge() for a numerical energy."
        )
    return sector.n


def _share_momentum(parts: list[WithFlux | TwoParticles], momentum: int) -> float:
    """Return the lowest energy of independent groups whose momenta add up to `momentum`."""
    groups = [part for part in parts if isinstance(part, WithFlux)]
    if len(groups) < len(parts):
        raise UnsupportedError(
            "bethe_energy cannot share a momentum between a pair of unequal masses or fluxes and "
            "further particles. Leave out the sector, or use converge() for a numerical energy."
        )
    *others, heaviest = sorted(groups, key=lambda group: group.total_mass)
    velocity = (momentum - sum(one.rest_momentum for one in groups)) / sum(
        one.total_mass for one in groups
    )
    # Passing N N′ units from one group to another boosts both and changes nothing else. At the
    # minimum no such move lowers the energy, so each group is this close to the common velocity.
    reach = 2 * heaviest.particles * sum(group.particles for group in others) + 1
    for group in groups:
        group.require_searchable()
    ways = (2 * reach) ** min(len(others), 2)
    require_at_most(_MOST_SHARES, ways, "ways to share a momentum among independent groups")
    lowest = {0: 0.0}
    for group in others:
        share, energy = round(group.rest_momentum + velocity * group.total_mass), group.dispersion()
        options = {n: energy(n) for n in range(share - reach, share + reach + 1)}
        before, lowest = lowest, {}
        for taken, so_far in before.items():
            for n, added in options.items():
                lowest[taken + n] = min(lowest.get(taken + n, math.inf), so_far + added)
    energy = heaviest.dispersion()
    return min(so_far + energy(momentum - taken) for taken, so_far in lowest.items())

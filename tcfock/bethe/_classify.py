"""Split a gas into independent solvable models, or explain why that cannot be done."""

from __future__ import annotations

import math

from tcfock.bethe._models import (
    EqualMasses,
    FreeFermions,
    HardCoreMixture,
    LiebLiniger,
    TwoParticles,
    WithFlux,
    YangGaudin,
)
from tcfock.errors import NotIntegrableError, UnsupportedError
from tcfock.gas import Gas

_REMEDY = "Use converge() for a numerical energy."


def models(gas: Gas, length: float) -> list[WithFlux | TwoParticles]:
    """Return one model for each group of species that interacts with no other.

    Raises:
        NotIntegrableError: If the Bethe ansatz does not solve the gas.
        UnsupportedError: If it does, but by equations that are not implemented.
    """
    present = [a for a, one in enumerate(gas.species) if one.count]
    for a in present:
        if gas.potential_of(a) is not None:
            raise NotIntegrableError(
                f"Species {a} feels an external potential, and the Bethe ansatz needs a uniform "
                f"ring. {_REMEDY}"
            )
    group_of: dict[int, tuple[int, ...]] = {a: (a,) for a in present}
    for a, b in gas.interacting_pairs():
        joined = tuple(sorted({*group_of[a], *group_of[b]}))
        group_of.update(dict.fromkeys(joined, joined))
    groups = sorted(set(group_of.values()))
    couplings = [_common_coupling(gas, group) for group in groups]
    return [_with_flux(gas, group, g * length) for group, g in zip(groups, couplings, strict=True)]


def _same(values: list[float]) -> bool:
    return all(math.isclose(value, values[0], rel_tol=1e-14) for value in values)


def _common_coupling(gas: Gas, group: tuple[int, ...]) -> float:
    """Return the one g of an integrable group."""
    masses = [gas.species[a].mass for a in group]
    if not _same(masses) and sum(gas.species[a].count for a in group) > 2:
        raise NotIntegrableError(
            f"The interacting species {list(group)} have the masses {masses}, and for more than "
            f"two particles the Bethe ansatz needs equal ones. {_REMEDY}"
        )
    pairs = {(a, b): gas.coupling(a, b) for a in group for b in group if a <= b}
    felt = {pair: g for pair, g in pairs.items() if gas.can_meet(*pair)}
    if _same(list(felt.values())):
        return next(iter(felt.values()), 0.0)
    if _same([g for (a, b), g in felt.items() if a != b or g < math.inf]):
        raise UnsupportedError(
            "Hard-core bosons among particles with one finite coupling map to fermions and are "
            f"integrable, but bethe_energy does not implement that mixture. {_REMEDY}"
        )
    raise NotIntegrableError(
        f"The pairs of species that can meet have the couplings {felt}, and the Bethe ansatz "
        f"needs equal ones. {_REMEDY}"
    )


def _with_flux(gas: Gas, group: tuple[int, ...], coupling: float) -> WithFlux | TwoParticles:
    species, fluxes = [gas.species[a] for a in group], [gas.flux_of(a) for a in group]
    if species[0].mass * coupling == -math.inf:
        raise OverflowError("m g L is too large for a float.")
    flux = fluxes[0] - round(fluxes[0])
    whole = [round(own - flux) for own in fluxes]
    common = all(
        abs(own - n - flux) <= 1e-15 * max(map(abs, fluxes))
        for own, n in zip(fluxes, whole, strict=True)
    )
    counts = [one.count for one in species]
    if counts == [1, 1] and not (common and species[0].mass == species[1].mass):
        return TwoParticles((species[0].mass, species[1].mass), coupling, (fluxes[0], fluxes[1]))
    if not common:
        raise UnsupportedError(
            f"The interacting species {list(group)} have the fluxes {fluxes}. For more than two "
            f"particles bethe_energy needs them equal, up to whole numbers. {_REMEDY}"
        )
    offset = sum(count * n for count, n in zip(counts, whole, strict=True))
    return WithFlux(_model(gas, group, coupling), flux, offset)


def _model(gas: Gas, group: tuple[int, ...], coupling: float) -> EqualMasses:
    species = [gas.species[a] for a in group]
    N, mass = sum(one.count for one in species), species[0].mass
    c = mass * coupling
    # A species of one particle has no statistics: it counts as whichever fits.
    fermions = any(one.fermionic and one.count > 1 for one in species)
    bosons = any(not one.fermionic and one.count > 1 for one in species)
    if len(species) == 1:
        return LiebLiniger(N, mass, c, minority=0) if bosons else FreeFermions(N, mass)
    if c == math.inf:
        return HardCoreMixture(N, mass)
    if len(species) == 2 and not bosons:
        return YangGaudin(N, mass, c, minority=min(one.count for one in species))
    if not fermions:
        return LiebLiniger(N, mass, c, minority=N - max(one.count for one in species))
    kind = "Bose–Fermi mixture" if bosons else f"gas of SU({len(species)}) fermions"
    raise UnsupportedError(
        f"This {kind} is integrable, but bethe_energy does not implement its nested Bethe "
        f"equations. {_REMEDY}"
    )

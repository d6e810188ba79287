"""Whether two species have a total spin, and which values it takes.

They have one if no term tells them apart: each acts within either species as it does between them.
"""

from collections.abc import Sequence
from itertools import combinations, product

import attrs
import numpy as np

from tcfock.errors import InputError
from tcfock.gas import Gas
from tcfock.interactions.base import Elementary
from tcfock.model.terms import Terms
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.probe import Probe
from tcfock.sectors import Exchange, Sector, Spin, exchanges
from tcfock.support.fields import same

_TOLD_APART = (
    "its interactions tell the two species apart. Each must act within either species as it does "
    "between them, and alike on any other. Leave it out."
)
_FACTOR = (
    "a correlation factor does not treat all pairs alike, so Φ has no spin, though Ψ has one. Use "
    "TMatrix or Renormalized for this sector; `total_spin` tells the spin of any state."
)


def unlike(gas: Gas, a: int, b: int) -> str | None:
    """Return a message on how two species differ other than in their counts, or None."""
    first, second = gas.species[a], gas.species[b]
    others = [c for c in range(len(gas.species)) if c not in (a, b) and gas.species[c].count]
    sets = [[(a, b), *((s, s) for s in (a, b))], *([(a, c), (b, c)] for c in others)]
    couplings = [{gas.coupling(*pair) for pair in one if gas.can_meet(*pair)} for one in sets]
    differences = {
        "statistics": first.fermionic != second.fermionic,
        "mass": first.mass != second.mass,
        "potential": not same(gas.potential_of(a), gas.potential_of(b)),
        "flux": gas.can_meet(a, b) and gas.flux_of(a) != gas.flux_of(b),
        "couplings": any(len(values) > 1 for values in couplings),
    }
    if not (names := " and ".join(name for name, differs in differences.items() if differs)):
        return None
    return (
        f"species {a} and {b} differ in their {names}. A total spin needs two like species, with "
        "the same statistics, mass, potential, flux and couplings; name such a pair with "
        "`species`, or leave it out."
    )


def like_pairs(frame: Frame) -> list[tuple[int, int]]:
    """List the pairs of like species that have particles, and the same orbitals in a frame."""
    gas, rotations = frame.gas, frame.rotations
    return [
        (a, b)
        for a, b in combinations(range(len(gas.species)), 2)
        if gas.can_meet(a, b)
        and not unlike(gas, a, b)
        and (rotations is None or np.allclose(rotations[a], rotations[b], rtol=0, atol=1e-9))
    ]


def _blind(parts: Sequence[Elementary], probe: Probe, a: int, b: int) -> bool:
    """Return whether two-body interactions of one class treat the two species as one."""
    gas, size = probe.gas, sum(part.reading(probe).size for part in parts)

    def total(one: Probe) -> complex:
        return sum(part.reading(one).value for part in parts)

    def across(one: Probe) -> complex:
        return total(one) - total(one.only(a)) - total(one.only(b))

    changes = [across(probe) - across(probe.swapped(a, b))]
    fermionic, contact = gas.species[a].fermionic, all(part.couplings(gas) for part in parts)
    # Like fermions never feel a contact interaction, so it makes no difference that they lack it.
    if not (fermionic and contact):
        vectors = np.broadcast_to(probe.vectors[a], probe.vectors.shape)
        in_space = attrs.evolve(probe, vectors=0 * vectors, weights=np.ones_like(probe.weights))
        in_orbitals = attrs.evolve(probe, vectors=vectors, weights=0 * probe.weights)
        symmetrised = 0j
        for after, before in product(range(2), repeat=2):
            placed = vectors.copy()
            placed[[a, b], 0, 0] = probe.vectors[a, 0, [after, 1 - after]]
            placed[[a, b], 1, 0] = probe.vectors[a, 1, [before, 1 - before]]
            amplitude = across(attrs.evolve(in_orbitals, vectors=placed).only(a, b))
            symmetrised += (-1) ** (fermionic * (after + before)) * amplitude
        for s in (s for s in (a, b) if gas.species[s].count > 1):
            changes.append(total(in_space.only(s)) - across(in_space.only(a, b)))
            changes.append(0 if contact else total(in_orbitals.only(s)) - symmetrised)
    return max(map(abs, changes)) <= 1e-9 * size


def broken(terms: Terms, a: int, b: int) -> str | None:
    """Return why the interactions do not conserve the spin of two like species; None if they do."""
    gas = terms.gas
    if not gas.can_meet(a, b):
        return None
    touched = any({a, b} & {*pair} for pair in gas.interacting_pairs())
    if terms.factor is not None and touched and gas.species[a].count + gas.species[b].count > 2:
        return _FACTOR
    # They must be equal to the last bit, or else the two species may get different orbitals.
    first, second = (0 if one is None else one for one in (terms.one_body[a], terms.one_body[b]))
    if np.any(first != second):
        return _TOLD_APART
    species = range(len(gas.species))
    groups = (own for own in terms.classes if all(own[0].one_body(s) is None for s in species))
    return None if all(_blind(group, terms.probe, a, b) for group in groups) else _TOLD_APART


def allowed(gas: Gas, pair: tuple[int, int]) -> list[float]:
    """List the spins that the counts allow, in ascending order."""
    first, second = (gas.species[s].count for s in pair)
    return [twice / 2 for twice in range(abs(first - second), first + second + 1, 2)]


def exchange_of(gas: Gas, spin: Spin) -> Exchange:
    """Return the sign under exchange that a spin gives two species of equal counts."""
    one = gas.species[spin.species[0]]
    return Exchange((-1) ** round(spin.S + one.count * (not one.fermionic)), species=spin.species)


def compatible(pair: tuple[int, int], sector: Sector | None) -> bool:
    """Return whether the spin of a pair of species commutes with all exchanges in a sector."""
    return all(len({*pair} & {*one.species}) != 1 for one in exchanges(sector))


def contradicts(gas: Gas, spin: Spin, sector: Sector | None) -> bool:
    """Return whether a spin implies the opposite sign of one of the exchanges in a sector."""
    (first, second), implied = (gas.species[s].count for s in spin.species), exchange_of(gas, spin)
    return first == second and attrs.evolve(implied, sign=-implied.sign) in exchanges(sector)


def require_species(gas: Gas, pair: tuple[int, int]) -> None:
    """Refuse a pair that the gas does not have."""
    if max(pair) >= len(gas.species):
        raise InputError(
            f"A total spin of species {pair[0]} and {pair[1]} was asked for, but the gas has only "
            f"{len(gas.species)}. Spin needs two like species, such as [Fermions(2), Fermions(1)]."
        )


def require_allowed(gas: Gas, spin: Spin, sector: Sector) -> None:
    """Refuse a spin that the counts or an exchange rule out."""
    values = allowed(gas, spin.species)
    if spin.S not in values:
        counts = " + ".join(str(gas.species[s].count) for s in spin.species)
        listed = ", ".join(f"{S:g}" for S in values)
        raise InputError(f"{counts} particles cannot have {spin}; their spin is one of {listed}.")
    if not compatible(spin.species, sector):
        raise InputError(
            f"In {sector}, the spin and an exchange share one species, so they do not commute. "
            "Keep one of them."
        )
    if contradicts(gas, spin, sector):
        raise InputError(
            f"In {sector}, the spin contradicts the exchange: it implies {exchange_of(gas, spin)}. "
            "Leave the exchange out."
        )

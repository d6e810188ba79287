"""The states from which the mean field descends, one for each phase that the gas might have."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.oscillator import hermite_functions
from tcfock.exact.sampled_potential import CombinedPotential, SampledPotential
from tcfock.gas import Gas
from tcfock.hartree.product import Product, felt, filling
from tcfock.hartree.region import Region, Start

_MOST_WELLS, _MOST_GROUPS = 5, 6
"""How many of the deepest wells, and how many groups of species, are tried."""
_MOST_DOMAINS = 24
"""Up to this many particles, the species are also made to alternate particle by particle."""
_FAINT = 0.25
"""Species do not separate while their repulsion is below this part of the spacing of the levels."""


def _wells(potential: SampledPotential, ripple: float) -> list[float]:
    """Return the places of the δ wells, and of the deepest wells that exceed a `ripple`."""
    x, V, left = potential.x, potential.V, np.ones(len(potential.x), bool)
    strengths, places = potential.deltas
    found = [float(places[n]) for n in np.argsort(strengths)[:_MOST_WELLS] if strengths[n] < 0]
    for _ in range(_MOST_WELLS):
        if not left.any():
            break
        bottom, ends = int(np.where(left, V, np.inf).argmin()), []
        for side in (V[bottom::-1], V[bottom:]):
            highest = np.maximum.accumulate(side)
            falling = np.flatnonzero(side < highest - ripple)
            ends.append(int(side[: falling[0]].argmax()) if len(falling) else len(side) - 1)
        basin = slice(bottom - ends[0], bottom + ends[1] + 1)
        flat = x[basin][V[basin] <= V[bottom] + 1e-3 * ripple]
        middle = (flat[0] + flat[-1]) / 2
        found.append(float(middle if np.interp(middle, x, V) < V[bottom] + ripple else x[bottom]))
        left[basin] = False
    return found


def _groups(gas: Gas) -> list[tuple[int, ...]]:
    """List the sets of species that may bind: all that attract, and the strongest pairs."""
    pairs = sorted(gas.interacting_pairs(), key=lambda pair: gas.coupling(*pair))
    sets = [{*pair} for pair in pairs if gas.coupling(*pair) < 0]
    groups = [tuple(sorted(one)) for one in [set[int]().union(*sets), *sets] if one]
    return list(dict.fromkeys(groups))[:_MOST_GROUPS]


def _size(gas: Gas, spread: Product, species: int) -> float:
    """Return about the width of a species' lowest orbital."""
    kinetic = 4 * gas.species[species].mass * spread.orbitals[species].kinetic.min()
    return float((kinetic + (5 / np.ptp(spread.mesh.edges)) ** 2) ** -0.5)


def _gathered(
    region: Region, spread: Product, group: Sequence[int], width: float, least: int
) -> Iterator[Start]:
    """Yield starts with a group of species in each well, if it has at `least` so many wells."""
    gas, wells = region.gas, [region.wells[s] for s in group]
    total = CombinedPotential(tuple((well.potential, well.mass) for well in wells))
    covered = float(spread.mesh.edges[0]), float(spread.mesh.edges[-1])
    ends = max(well.ends[0] for well in wells), min(well.ends[1] for well in wells)
    ends = min(ends[0], covered[0]), max(ends[1], covered[1])
    together = SampledPotential.within(total, wells[0].mass, ends, covered)
    each = [well.potential(together.x, well.mass) for well in wells]
    mean = np.average(each, axis=0, weights=[gas.species[s].count for s in group])
    places = _wells(attrs.evolve(together, V=mean), 0.01 * spread.scale / gas.particles)
    count = max(filling(gas, s)[0] for s in group)
    inner = np.linspace(-1, 1, 3 + count // 2) * (math.sqrt(2 * count) + 1)
    for place in places if len(places) >= least else ():
        edges = place + width * np.r_[inner[0] - 6, inner, inner[-1] + 6]
        functional, orbitals, _ = region.start_at(spread, region.with_edges(spread.mesh, edges))
        distance = functional.x - place
        if region.periodic:
            length = np.ptp(covered)
            distance -= length * np.round(distance / length)
        clouds = {
            s: hermite_functions(distance / width, filling(gas, s)[0]) / math.sqrt(width)
            for s in group
        }
        yield Start(functional, {**orbitals, **clouds}, held=True)


def _orders(gas: Gas, species: Sequence[int]) -> list[list[tuple[int, float]]]:
    """List arrangements of domains from left to right, each as its species and its particles."""
    whole = [(s, float(gas.species[s].count)) for s in species]
    orders = [whole, whole[::-1]]
    for inner in whole[:_MOST_GROUPS]:
        halves = [(s, count / 2) for s, count in whole if s != inner[0]]
        orders.append([*halves, inner, *halves[::-1]])
    if len(whole) < sum(count for _, count in whole) <= _MOST_DOMAINS:
        ranks = sorted(((n + 0.5) / count, s) for s, count in whole for n in range(int(count)))
        orders.append([(s, 1.0) for _, s in ranks])
    return orders


def _separated(region: Region, spread: Product, species: Sequence[int]) -> Iterator[Start]:
    """Yield starts in which these species lie in domains, side by side or one inside another."""
    gas, (functional, orbitals, _) = region.gas, region.start_at(spread)
    x, fields = functional.x, {s: spread.field(gas, s, functional.x) for s in species}
    parts = functional.weights * sum(spread.density(s, x) for s in species)
    passed = np.cumsum(parts) - parts / 2
    for order in _orders(gas, species):
        owners, counts = np.array(order).T
        owner = owners[np.searchsorted(np.cumsum(counts)[:-1], passed)]
        height = 4 * spread.scale / gas.particles + 2 * max(one.max() for one in fields.values())
        fenced: dict[int, FloatArray] = {s: fields[s] + height * (owner != s) for s in species}
        yield Start(functional, {**orbitals, **functional.filled(fenced)})


def _may_separate(region: Region, spread: Product) -> list[int]:
    """List the species that repel another so strongly that the energy may have several minima."""
    gas, species = region.gas, list(region.wells)
    form = np.array([[felt(gas, a, b) for b in species] for a in species])
    if np.linalg.eigvalsh(form)[0] >= 0:  # the energy is then convex in the densities
        return []
    functional, found = region.start_at(spread).functional, set[int]()
    peaks = {s: spread.density(s, functional.x).max() for s in species}
    for s in species:
        push = {t: felt(gas, s, t) * peaks[t] for t in species if t != s and felt(gas, s, t) > 0}
        if sum(push.values()) > _FAINT * functional.gap(s, spread.field(gas, s, functional.x)):
            found |= {s, *push}
    return sorted(found)


def bound_starts(region: Region, spread: Product) -> Iterator[Start]:
    """Yield starts that bind attracting species. `spread` is what the free gas relaxes to."""
    gas = region.gas
    for group in _groups(gas):
        pull = max(
            -gas.reduced_mass(a, b) * felt(gas, a, b) * filling(gas, b)[1]
            for a in group
            for b in group
        )
        size = min(_size(gas, spread, s) for s in group)
        # In their only well, weakly bound particles have no state but the spread one.
        weak = pull * size < 0.5 and len({region.wells[s] for s in group}) == 1
        yield from _gathered(region, spread, group, 1 / math.hypot(1 / size, pull), 1 + weak)


def separated_starts(region: Region, spread: Product) -> Iterator[Start]:
    """Yield starts that keep repelling species apart, in domains or in wells of their own."""
    gas = region.gas
    if repelling := _may_separate(region, spread):
        yield from _separated(region, spread, repelling)
        for s in sorted(repelling, key=lambda s: gas.species[s].count)[:2]:
            yield from _gathered(region, spread, [s], _size(gas, spread, s), 2)

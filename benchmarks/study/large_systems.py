"""Seeded random gases of 5 to 40 particles in potentials, whose energy is known without DMRG."""

import json
import math
import random
from collections.abc import Callable
from typing import NamedTuple, TypedDict

import numpy as np

import tcfock as tc
from benchmarks.study import gaudin, hard_cores, make_five, wells
from benchmarks.study.shapes import between
from benchmarks.study.systems import busch_levels

_TRAPPED: list[tuple[list[tc.Species], float, float, float]] = [
    # In the trap x²/2, from a separate program for DMRG that was checked against block2 and TeNPy.
    ([tc.Fermions(3), tc.Fermions(3)], 5, 14.226321, 1e-6),
    ([tc.Fermions(5), tc.Fermions(5)], 5, 37.70539, 5e-5),
    ([tc.Fermions(5), tc.Fermions(5)], -3, 6.11886, 1e-5),
    ([tc.Bosons(10)], 5, 32.40938, 3e-5),
    ([tc.Bosons(20)], 2, 74.4932, 1e-4),
]


class Options(TypedDict, total=False):
    """Arguments of `converge`."""

    walls: tuple[float, float]
    state: int
    sector: tc.Sector


class Case(NamedTuple):
    """A gas, the options that pick its state, the exact energy, and how far that may be off."""

    gas: tc.Gas
    options: Options
    exact: float
    trust: float
    family: str = ""
    rtol: float = 0.0


def _count(rng: random.Random, most: int) -> int:
    return round(between(rng, 4.6, most + 0.4))


def _mass(rng: random.Random) -> float:
    return rng.choice([1.0, between(rng, 0.3, 6)])


def _split(rng: random.Random, count: int) -> list[int]:
    """Share the particles among two species or, if they are few, three."""
    cuts = sorted(rng.sample(range(1, count), 2 if count < 8 and rng.random() < 0.4 else 1))
    return sorted(np.diff([0, *cuts, count]).tolist(), reverse=True)


def _mixture(rng: random.Random, count: int, mass: float) -> list[tc.Species]:
    kinds: list[type[tc.Species]] = [tc.Fermions, tc.Fermions, tc.Bosons]
    return [rng.choice(kinds)(n, mass) for n in _split(rng, count)]


def _like_bosons(rng: random.Random, count: int, mass: float) -> list[tc.Species]:
    """Return species whose ground state, with one coupling, is that of identical bosons."""
    return [(tc.Fermions if n == 1 else tc.Bosons)(n, mass) for n in _split(rng, count)]


def _state(rng: random.Random) -> int:
    return rng.choice([0, 0, 0, 1, 2])


def _in_box(
    rng: random.Random, species: list[tc.Species], g: float, energy: float, options: Options
) -> Case:
    """Carry a coupling and an energy from Gaudin's units to the gas's mass and to random walls."""
    left, right = options["walls"] = wells.walls(rng)
    mass, length = species[0].mass, right - left
    exact = energy / (mass * length**2)
    return Case(tc.Gas(species, g / (mass * length)), options, exact, 1e-11 * abs(exact))


def _bosons(rng: random.Random) -> Case:
    count = _count(rng, 40)
    g, state = count * between(rng, 0.3, 50), _state(rng) * (count <= 15)
    tops = [(count - 1, count), (count - 1, count + 1), (count, count + 1), (count - 1, count + 2)]
    levels = sorted(gaudin.bosons([*range(1, count - 1), *top], g) for top in tops)
    odd = state == 1 and rng.random() < 0.5
    options = Options(sector=tc.Parity(-1)) if odd else Options(state=state)
    return _in_box(rng, [tc.Bosons(count, _mass(rng))], g, levels[state], options)


def _fermions(rng: random.Random, gamma: float) -> Case:
    """The lowest state of a higher spin has the energy of the gas with one spin turned over."""
    count, mass = _count(rng, 12), _mass(rng)
    down, turned = rng.choice([count // 2, rng.randint(1, count // 2)]), int(rng.random() < 0.25)
    options = Options(sector=tc.Spin(count / 2 - down + 1)) if turned else Options()
    energy = gaudin.fermions(count - down + turned, down - turned, gamma * count)
    species: list[tc.Species] = [tc.Fermions(count - down, mass), tc.Fermions(down, mass)]
    return _in_box(rng, species, gamma * count, energy, options)


def _distinguishable(rng: random.Random) -> Case:
    count = _count(rng, 10)
    g = count * between(rng, 0.3, 20)
    energy = gaudin.bosons(range(1, count + 1), g)
    return _in_box(rng, _like_bosons(rng, count, _mass(rng)), g, energy, Options())


def _options(well: wells.Well, state: int) -> Options:
    return Options(walls=well.ends, state=state) if well.walled else Options(state=state)


def _free_levels(well: wells.Well, groups: list[tc.Species], state: int) -> tuple[float, float]:
    """Return a level of free particles, and its change with the order of the elements."""
    found = []
    for order in (12, 14):
        total = np.zeros(1)
        for one in groups:
            levels = hard_cores.orbitals(well.potential, one.mass, well.ends, one.count + 2, order)
            own = hard_cores.filled(levels.energies, one.count, one.fermionic)
            total = np.add.outer(total, own).ravel()
        found.append(float(np.sort(total)[state]))
    return found[1], abs(found[1] - found[0]) + 1e-10 * abs(found[1])


def _hard_bosons(rng: random.Random) -> Case:
    count, mass = _count(rng, 40), _mass(rng)
    well, state = wells.draw(rng, count, mass), _state(rng) * (count <= 15)
    gas = tc.Gas([tc.Bosons(count, mass)], math.inf, well.potential)
    return Case(gas, _options(well, state), *_free_levels(well, [tc.Fermions(count, mass)], state))


def _hard_mixture(rng: random.Random) -> Case:
    """All orders of the species have one energy, so the lowest three states are degenerate."""
    count, mass = _count(rng, 10), _mass(rng)
    well, state = wells.draw(rng, count, mass), _state(rng)
    gas = tc.Gas(_mixture(rng, count, mass), math.inf, well.potential)
    return Case(gas, _options(well, state), *_free_levels(well, [tc.Fermions(count, mass)], 0))


def _free(rng: random.Random) -> Case:
    count, mass = _count(rng, 10), _mass(rng)
    species = [type(one)(one.count, mass * between(rng, 1, 3)) for one in _mixture(rng, count, 1)]
    species = species if rng.random() < 0.6 else [tc.Fermions(count := _count(rng, 30), mass)]
    well, state = wells.draw(rng, count, mass), _state(rng)
    gas = tc.Gas(species, 0.0, well.potential)
    return Case(gas, _options(well, state), *_free_levels(well, species, state))


def _chain(rng: random.Random) -> Case:
    count, state = rng.randint(5, 8), rng.choice([0, 0, 1])
    well, species = wells.single(rng, count), _mixture(rng, count, 1.0)
    g, found = between(rng, 300, 3000), hard_cores.orbitals(well.potential, 1, well.ends, count)
    gas = tc.Gas(species, g, well.potential)
    return Case(gas, _options(well, state), *hard_cores.chain(species, g, found, state))


def _groups(rng: random.Random) -> Case:
    """Bosons beside particles of another mass, which they do not feel."""
    mass, bosons = between(rng, 0.3, 4), rng.random() < 0.5
    count, others = rng.randint(3, 6), rng.randint(2, 4)
    if rng.random() < 0.35:
        g = between(rng, 0.5, 20) if rng.random() < 0.7 else -between(rng, 0.5, 3)
        species = [tc.Bosons(2, mass), (tc.Bosons if bosons else tc.Fermions)(count)]
        gas = tc.Gas(species, [[g, 0], [0, math.inf if bosons else 0]], tc.HarmonicTrap())
        return Case(gas, Options(), busch_levels(g, mass / 2, True)[0] + count**2 / 2, 1e-12)
    (left, right), g, own = wells.walls(rng), between(rng, 2, 100), between(rng, 2, 100)
    length = right - left
    first = gaudin.bosons(range(1, count + 1), g)
    if bosons:
        species, second = [tc.Bosons(others, mass)], gaudin.bosons(range(1, others + 1), own)
    else:
        species = [tc.Fermions(others - 1, mass), tc.Fermions(1, mass)]
        second = gaudin.fermions(others - 1, 1, own)
    couplings = np.pad(np.full((len(species),) * 2, own / mass), (1, 0))
    couplings[0, 0] = g
    gas = tc.Gas([tc.Bosons(count), *species], couplings / length)
    exact = (first + second / mass) / length**2
    return Case(gas, Options(walls=(left, right)), exact, 1e-11 * exact)


def _rescaled(rng: random.Random) -> Case:
    """A known gas in a trap of another frequency and centre. Kohn's level lies ω above bosons'."""
    species, g, energy, trust = rng.choice(_TRAPPED)
    mass, omega, centre = _mass(rng), between(rng, 0.3, 4), rng.choice([0, rng.uniform(-3, 3)])
    state = rng.randint(0, 1) if len(species) == 1 else 0
    species = [type(one)(one.count, mass) for one in species]
    if species == [tc.Bosons(10, mass)] and not state:
        species = _like_bosons(rng, 10, mass)
    moved = tc.FunctionPotential(lambda x: mass * omega**2 * (x - centre) ** 2 / 2)
    gas = tc.Gas(species, g * math.sqrt(omega / mass), moved if centre else tc.HarmonicTrap(omega))
    return Case(gas, Options(state=state), omega * (energy + state), omega * trust)


def _five(rng: random.Random) -> Case:
    row = rng.choice(json.loads(make_five.PATH.read_text()))
    return Case(make_five.gas_of(row), Options(), row["energy"], row["trust"])


_FAMILIES: dict[str, Callable[[random.Random], Case]] = {
    "bosons between walls": _bosons,
    "repelling fermions between walls": lambda rng: _fermions(rng, between(rng, 0.3, 30)),
    "attracting fermions between walls": lambda rng: _fermions(rng, -between(rng, 0.2, 3)),
    "distinguishable particles": _distinguishable,
    "hard-core bosons": _hard_bosons,
    "hard-core mixtures": _hard_mixture,
    "free gases": _free,
    "spin chain": _chain,
    "separate groups": _groups,
    "rescaled traps": _rescaled,
    "five particles": _five,
}
_TURNS = [*_FAMILIES, "bosons between walls", "hard-core bosons"]


def draw(seed: int) -> Case:
    """Return a system, with a tolerance that its reference can judge. The families take turns."""
    rng, family = random.Random(seed), _TURNS[seed % len(_TURNS)]
    case = _FAMILIES[family](rng)
    judged = int(math.log10(abs(case.exact) / (2 * case.trust)))
    return case._replace(family=family, rtol=10.0 ** -max(3, min(rng.randint(3, 6), judged)))

"""The error bar for separated traps, separated phases, many species, and 20 to 100 particles."""

import math
import random
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import tcfock as tc
from benchmarks.study.bogoliubov import Mixture, energies
from benchmarks.study.error_bars import Outcome

_MEMORY, _SECONDS = 3e8, 8


class Case(NamedTuple):
    """A gas, its exact energy, how far that may be off, and the tolerance to ask for."""

    gas: tc.Gas
    exact: float
    trust: float
    rtol: float


def trap_at(centre: float, mass: float = 1.0) -> tc.Potential:
    """Return the trap of frequency 1 around a point."""
    if not centre:
        return tc.HarmonicTrap()
    return tc.FunctionPotential(lambda x: mass * (x - centre) ** 2 / 2)


def pair_energy(g: float, distance: float, mu: float = 0.5) -> float:
    """Return the energy of two particles in traps of frequency 1 that lie this far apart.

    It solves 1 + g G(E) = 0, where the Green's function of their distance at contact is the
    Laplace transform of Mehler's kernel. The lowest level's pole is taken out of the integral.
    """
    weight = math.sqrt(mu / math.pi) * math.exp(-mu * distance**2)

    def mismatch(shift: float) -> float:
        def rest(root: float) -> float:
            q = math.exp(-(root**2))
            kernel = math.exp(-mu * distance**2 * (1 - q) / (1 + q))
            kernel *= math.sqrt(-mu / math.pi / math.expm1(-2 * root**2))
            return 2 * root * (kernel - weight) * math.exp(shift * root**2)

        end = math.sqrt(min(40 / (1 - shift), 30))
        return g * weight - shift * (1 + g * quad(rest, 0, end, epsabs=1e-13, limit=200)[0])

    ends = (-mu * g * g, 0.0) if g < 0 else (0.0, 0.4)
    return 1 + float(brentq(mismatch, *ends, xtol=1e-13))


def _pair(rng: random.Random) -> Case:
    """Two particles in separate traps, between which they may bind."""
    mass, distance = rng.choice([1.0, 1.0, 2.0, 6.0]), round(rng.uniform(2, 10), 2)
    g = round(-distance * rng.uniform(0.7, 1.4) if rng.random() < 0.85 else rng.uniform(0.5, 3), 2)
    species = [tc.Bosons(1), tc.Fermions(1, mass)]
    gas = tc.Gas(species, g, [trap_at(0), trap_at(distance, mass)])
    return Case(gas, pair_energy(g, distance, mass / (1 + mass)), 1e-8, 10.0 ** -rng.randint(2, 4))


def _mixture(rng: random.Random, gas: Mixture) -> Case:
    hartree, correlation = energies(gas)
    # The next order has one more vertex, whose size is that of a coupling or of a single quantum.
    share = 1.5 / min(gas.counts[0], 100) + 0.5 * float(np.abs(gas.g).max())
    own = tc.Gas([*map(tc.Bosons, gas.counts)], gas.g, [*map(trap_at, gas.centres)])
    trust = share * abs(correlation) + 2e-6 * abs(hartree)
    return Case(own, hartree + correlation, trust, 10.0 ** -rng.randint(3, 4))


def _condensate(rng: random.Random) -> Case:
    """Up to 100 bosons in a trap, from a bright soliton to the Thomas–Fermi regime."""
    count = rng.randint(20, 100)
    g = round((rng.uniform(0.5, 10) if rng.random() < 0.7 else -rng.uniform(0.5, 4)) / count, 4)
    return _mixture(rng, Mixture([count], [0.0], [[g]]))


def _impurity(rng: random.Random) -> Case:
    """An impurity that a condensate expels, or draws out of a trap of its own."""
    count, drawn = rng.randint(40, 100), rng.random() < 0.5
    bath, distance = round(rng.uniform(0, 2) / count, 4), round(rng.uniform(2, 5), 2) * drawn
    pull = -(distance**2) * rng.uniform(0.3, 1.5) if drawn else rng.uniform(4, 25)
    g = round(pull / count, 4)
    return _mixture(rng, Mixture([count, 1], [0.0, distance], [[bath, g], [g, 0.0]]))


def _separation(rng: random.Random) -> Case:
    """Two condensates that mix, lie side by side, or lie one inside the other."""
    counts = sorted(rng.randint(10, 50) for _ in range(2))
    a, b = (round(rng.uniform(0.2, 3) / sum(counts), 4) for _ in range(2))
    g, offset = round(rng.uniform(1, 14) / sum(counts), 4), rng.choice([0.0, 0.0, 0.1, 1.0])
    return _mixture(rng, Mixture(counts, [0.0, offset], [[a, g], [g, b]]))


def _species(rng: random.Random) -> Case:
    """Many species with one coupling on a ring, whose ground state is that of identical bosons."""
    counts = [rng.choice([1, 1, rng.randint(1, 3)]) for _ in range(rng.randint(5, 12))]
    species = [tc.Fermions(1) if n == 1 and s % 2 else tc.Bosons(n) for s, n in enumerate(counts)]
    count = sum(counts)
    g = round(rng.uniform(0.3, 4) if rng.random() < 0.8 else -rng.uniform(1, 6) / count, 2)
    exact = tc.bethe_energy(tc.Gas([tc.Bosons(count)], g))
    return Case(tc.Gas(species, g), exact, 1e-12 * abs(exact), 10.0 ** -rng.randint(3, 6))


def _ring(rng: random.Random) -> Case:
    """Up to 100 bosons on a ring, which may form a soliton."""
    count = rng.randint(20, 100)
    g = count * 10 ** rng.uniform(-3, -1) if rng.random() < 0.75 else -rng.uniform(2, 16) / count
    gas = tc.Gas([tc.Bosons(count)], round(g, 3))
    return Case(gas, exact := tc.bethe_energy(gas), 1e-11 * abs(exact), 10.0 ** -rng.randint(3, 5))


_KINDS: list[Callable[[random.Random], Case]] = [
    *(_pair, _impurity, _separation, _species, _condensate, _ring),
    *(_pair, _impurity),
]


def draw(seed: int) -> Case:
    """Return a system. The kinds take turns."""
    return _KINDS[seed % len(_KINDS)](random.Random(seed))


def run(seed: int) -> Outcome:
    """Converge one system, from the gas alone."""
    gas, exact, trust, rtol = draw(seed)
    with warnings.catch_warnings(action="ignore", category=tc.ConvergenceWarning):
        found = tc.converge(gas, rtol, max_seconds=_SECONDS, max_memory=_MEMORY, progress=False)
    return Outcome(seed, found.error, found.converged, abs(found.energy - exact), trust)

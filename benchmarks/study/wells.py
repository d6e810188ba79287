"""Seeded random potentials that hold a given number of hard cores."""

import math
import random
from typing import NamedTuple

import numpy as np

import tcfock as tc
from benchmarks.study.shapes import Values, between


class Well(NamedTuple):
    """A potential, and either its walls or two points beyond which no particle is found."""

    potential: tc.Potential
    ends: tuple[float, float]
    walled: bool


def walls(rng: random.Random) -> tuple[float, float]:
    """Return the positions of two walls."""
    length = rng.choice([1.0, between(rng, 0.3, 20)])
    left = rng.choice([0.0, -length / 2, round(rng.uniform(-3, 3), 2)])
    return left, left + length


def _ends(potential: tc.Potential, mass: float, count: int) -> tuple[float, float]:
    """Return where the highest level's orbital has fallen by e⁻¹⁸, by the WKB approximation."""
    x, step = np.linspace(-60, 60, 12_001, retstep=True)
    V, rise = potential(x, mass), 0.1
    while np.sqrt(2 * mass * (V.min() + rise - V).clip(0)).sum() * step < math.pi * (count + 3):
        rise *= 1.1
    decay = np.cumsum(np.sqrt(2 * mass * (V - V.min() - rise).clip(0))) * step
    inside = decay[V.min() + rise > V]
    return float(x[decay > inside[0] - 18][0]), float(x[decay < inside[-1] + 18][-1])


def single(rng: random.Random, count: int) -> Well:
    """Draw one smooth well for unit masses, of about the size of the trap x²/2."""
    quartic, tilt = between(rng, 0.02, 0.3), rng.choice([0, round(rng.uniform(-1, 1), 2)])
    V: tc.Potential = tc.FunctionPotential(lambda x: x**2 / 2 + quartic * x**4 + tilt * x)
    V = V if rng.random() < 0.6 else tc.HarmonicTrap()
    return Well(V, (-2.5, 3.0), True) if rng.random() < 0.25 else Well(V, _ends(V, 1, count), False)


def draw(rng: random.Random, count: int, mass: float) -> Well:
    """Draw a potential whose features lie within the cloud, and are as high as its Fermi energy."""
    radius = math.sqrt(2 * count / mass)
    kind = rng.choice(["quartic", "double well", "lattice", "step", "kink", "δ", "δ"])
    height, tilt = count * between(rng, 0.15, 1.5), rng.choice([0, rng.uniform(-0.3, 0.3)])
    at, other = (round(radius * rng.uniform(-0.55, 0.55), 3) for _ in range(2))
    sites, walled = rng.uniform(2, min(count, 8)), rng.random() < 0.3

    def V(x: Values) -> Values:
        y = x / radius
        trap: Values = count * (tilt * y if walled else y**2)
        if kind == "quartic":
            return height * y**4 + count * tilt * y
        if kind == "double well":
            return height * (2 * y**2 - 1) ** 2 + count * tilt * (y + 1)
        if kind == "lattice":
            return trap + height * np.square(np.sin(np.pi * sites * (x - at) / (2 * radius)))
        if kind == "kink":
            return 2 * count * abs(x - at) / radius + count * tilt * y
        return trap + np.where(x > at, height * (kind == "step"), 0.0)

    potential: tc.Potential = tc.FunctionPotential(V, breakpoints=[at] * (kind in ("step", "kink")))
    for place in [at, other][: rng.randint(1, 2) * (kind == "δ")]:
        strength = between(rng, 0.1, 3) if rng.random() < 0.8 else -between(rng, 0.1, 0.6)
        potential += tc.Delta(round(strength * radius, 3), place)
    if walled:
        return Well(potential, (-round(radius, 2), round(radius * rng.choice([1, 0.7]), 2)), True)
    return Well(potential, _ends(potential, mass, count), False)

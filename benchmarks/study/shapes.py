"""Seeded random systems in potentials that have no closed form, as plain records."""

import math
import random
from collections.abc import Callable
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Shape = dict[str, float]
"""The coefficients of the terms in `potential`."""


class Record(TypedDict):
    """A state of two or three particles. `symmetry` is that of the first two, 0 if unlike."""

    kind: str
    masses: list[float]
    symmetry: int
    g: float
    shapes: list[Shape]
    length: float | None
    momentum: int | None
    state: int


def potential(shape: Shape) -> Callable[[Values], Values]:
    """Return a polynomial, a Gaussian and a lattice, added."""
    get = shape.get

    def V(x: Values) -> Values:
        y = x - get("centre", 0)
        total = sum(get(f"x{n}", 0) * y**n for n in range(1, 5))
        total += get("peak", 0) * np.exp(-(((y - get("at", 0)) / get("width", 1)) ** 2) / 2)
        return np.asarray(total + get("depth", 0) * np.sin(np.pi * y) ** 2)

    return V


def between(rng: random.Random, low: float, high: float) -> float:
    """Draw a number of three digits, evenly in its logarithm."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def _shape(rng: random.Random, kind: str) -> Shape:
    centre = rng.choice([0.0, 0.0, round(rng.uniform(-2, 2), 2)])
    if kind == "anharmonic":
        return {"x2": rng.choice([0, 0.5]), "x4": between(rng, 0.03, 2), "centre": centre}
    if kind == "tilted":
        tilt = rng.choice([-1, 1]) * between(rng, 0.05, 1.5)
        return {"x1": tilt, "x2": round(rng.uniform(-2, 0.5), 2), "x4": between(rng, 0.2, 1)}
    if kind == "finite-depth":
        return {"peak": -between(rng, 8, 30), "width": between(rng, 0.8, 2), "centre": centre}
    if kind == "per-species":
        anharmonic = rng.choice([0, 0.1])
        return {
            "x2": between(rng, 0.25, 3),
            "x4": anharmonic,
            "centre": round(rng.uniform(-1.5, 1.5), 2),
        }
    if kind == "dimple":
        peak, at = round(rng.uniform(-6, 6), 1), rng.choice([0, round(rng.uniform(-2.5, 2.5), 2)])
        return {"x2": 0.5, "peak": peak, "at": at, "width": between(rng, 0.25, 0.8)}
    return {"depth": between(rng, 2, 25), "centre": rng.choice([0, 0, 0.3])}


def record(seed: int) -> Record:
    """Draw a system with g from −10 to 100. A quarter have three particles."""
    rng = random.Random(seed)
    kinds = ["anharmonic", "tilted", "finite-depth", "per-species", "dimple", "lattice"]
    kind = rng.choice([*kinds, "three on a ring", "three in a trap"])
    g = rng.choice([-between(rng, 0.5, 10), between(rng, 0.5, 100), between(rng, 0.5, 100)])
    mass, state = rng.choice([1.0, between(rng, 0.4, 6.7)]), rng.choice([0, 0, 0, 1, 2])
    shapes, length, momentum = [], None, None
    if kind in kinds:
        symmetry = int(kind != "per-species" and rng.random() < 0.4)
        masses = [1.0, 1.0 if symmetry else mass]
        shapes = [_shape(rng, kind)] * 2
        shapes[1] = _shape(rng, kind) if kind == "per-species" else shapes[1]
        length = float(rng.randint(2, 5)) if kind == "lattice" else None
    else:
        symmetry, masses = rng.choice([-1, -1, 1]), [mass, mass, 1.0]
        if kind == "three on a ring":
            length, momentum = 1.0, rng.randint(0, 1)
        else:
            g = max(g, -4.0)
    return Record(
        kind=kind,
        masses=masses,
        symmetry=symmetry,
        g=g,
        shapes=shapes,
        length=length,
        momentum=momentum,
        state=state,
    )

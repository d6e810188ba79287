"""Add energies to `five.json`: `python -m benchmarks.study.make_five FIRST COUNT`.

They are of five trapped particles, diagonalised with all states. Each `trust` is the error bar.
"""

import json
import random
import sys
import warnings
from pathlib import Path
from typing import TypedDict

import tcfock as tc
from benchmarks.study.shapes import Shape, between, potential

PATH = Path(__file__).with_name("five.json")
_SECONDS = 10


class Five(TypedDict):
    """A gas as a plain record. A species is its count, whether it is of fermions, and its mass."""

    species: list[tuple[int, bool, float]]
    g: float
    shape: Shape


def gas_of(row: Five) -> tc.Gas:
    """Return the gas of a record. With no shape it is in the harmonic trap."""
    species = [(tc.Fermions if odd else tc.Bosons)(n, mass) for n, odd, mass in row["species"]]
    trap = tc.FunctionPotential(potential(row["shape"])) if row["shape"] else tc.HarmonicTrap()
    return tc.Gas(species, row["g"], trap)


def _record(seed: int) -> Five:
    rng = random.Random(seed)
    mass = rng.choice([1.0, between(rng, 0.5, 3)])
    kinds = [[(5, False, 1.0)], [(4, True, 1.0), (1, True, mass)]]
    kinds += [[(3, True, 1.0), (2, True, mass)], [(4, False, 1.0), (1, True, mass)]]
    shapes: list[Shape] = [{}, {}, {"x2": 0.5, "x4": between(rng, 0.03, 0.3)}]
    shapes += [{"x2": 0.5, "peak": between(rng, 0.5, 2), "width": 0.8}]
    g = between(rng, 0.2, 1.5) if rng.random() < 0.7 else -between(rng, 0.15, 0.6)
    return Five(species=kinds[seed % len(kinds)], g=g, shape=rng.choice(shapes))


def main(first: int, count: int) -> None:
    """Solve these seeds, and write the file after each."""
    rows = {row["seed"]: row for row in json.loads(PATH.read_text())} if PATH.exists() else {}
    for seed in range(first, first + count):
        one = _record(seed)
        H = tc.TMatrix(gas_of(one), tc.HarmonicOscillator(8))
        with warnings.catch_warnings(action="ignore", category=tc.ConvergenceWarning):
            found = tc.converge(H, 1e-7, max_seconds=_SECONDS, progress=False)
        trust = float(f"{found.error:.1e}")
        rows[seed] = {"seed": seed, **one, "energy": round(found.energy, 9), "trust": trust}
        PATH.write_text("[\n" + ",\n".join(json.dumps(rows[n]) for n in sorted(rows)) + "\n]\n")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))

"""The error bar of selected diagonalisation, for 8 to 24 particles on a ring."""

import math
import random
import warnings

import tcfock as tc
from benchmarks.study.error_bars import Outcome

_MEMORY, _SECONDS = 8e7, 12
"""The size ends most runs that miss their tolerance; the time, open shells at strong coupling."""


def draw(seed: int) -> tuple[tc.Gas, tc.Sector | None, float]:
    """Return a gas, a sector and a tolerance. Its γ = g/N lies between −1 and 30."""
    rng = random.Random(seed)
    count, kind = (
        rng.randint(8, 24),
        rng.choice(["bosons", "bosons", "balanced", "impurity", "any"]),
    )
    minority = {"balanced": count // 2, "impurity": 1}.get(kind) or rng.randint(2, count // 2)
    species: list[tc.Species] = [tc.Fermions(count - minority), tc.Fermions(minority)]
    gamma = math.exp(rng.uniform(math.log(0.05), math.log(rng.choice([3, 3, 30]))))
    if rng.random() < 0.2:  # attractive bosons form a soliton from γ ≈ −10/N²
        gamma = -rng.uniform(0.05, 1) * (12 / count**2 if kind == "bosons" else 1)
    gas = tc.Gas([tc.Bosons(count)] if kind == "bosons" else species, round(gamma * count, 2))
    sector = tc.Momentum(rng.randint(0, count // 2)) if rng.random() < 0.3 else None
    rtol = 10.0 ** -rng.randint(3, 5)
    if kind == "bosons" and gamma > 0 and rng.random() < 0.5:  # one of them is a moving impurity
        gas = tc.Gas([tc.Bosons(count - 1), tc.Bosons(1)], gas.g)
        sector = tc.Momentum(rng.randint(1, count // 2))
    return gas, sector, rtol


def converged(seed: int) -> tuple[tc.Extrapolation, float]:
    """Return what `converge` finds for a system, and its exact energy."""
    gas, sector, rtol = draw(seed)
    with warnings.catch_warnings(action="ignore", category=tc.ConvergenceWarning):
        found = tc.converge(
            gas, rtol, sector, _SECONDS, space=tc.Selected(), max_memory=_MEMORY, progress=False
        )
    return found, tc.bethe_energy(gas, sector=sector)


def run(seed: int) -> Outcome:
    """Converge one system."""
    found, exact = converged(seed)
    return Outcome(
        seed, found.error, found.converged, abs(found.energy - exact), 1e-12 * abs(exact)
    )

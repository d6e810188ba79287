"""How much faster than with `Bare` each observable converges.

Run `python -m benchmarks.observables`; docs/observables.md condenses its tables. Each error is
the largest over a set of points, divided by the largest exact value among them.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import pbdv

import tcfock as tc
from tcfock import FloatArray
from tcfock import observables as ob
from tcfock.quadrature import gauss

Values = dict[str, FloatArray]


class Probe(NamedTuple):
    """Where a system is looked at: positions, momenta and configurations."""

    x: FloatArray
    k: FloatArray
    positions: FloatArray
    trapped: bool


def rule(*edges: float, count: int = 20) -> tuple[FloatArray, FloatArray]:
    """Return a Gauss rule that is split at these edges."""
    return gauss(np.sort(np.array(edges, float)), count)


def measure(state: tc.State, probe: Probe) -> Values:
    """Return each observable of a state."""
    values = {
        "density": ob.density(state, probe.x),
        "pair_correlation": ob.pair_correlation(state, probe.x, 0.0),
        "contact, energy_slope": np.array([ob.contact(state)]),
        "density_matrix": ob.density_matrix(state, probe.x, 0.0).real,
        "momentum_distribution": ob.momentum_distribution(state, probe.k),
        "k⁴ n(k)": probe.k**4 * ob.momentum_distribution(state, probe.k),
        "wave_function": np.abs(ob.wave_function(state, probe.positions)),
    }
    return {name: one for name, one in values.items() if probe.trapped or name != "density"}


def three_bosons(g: float, probe: Probe) -> Values:
    """Return the observables of Bethe's wave function on a ring of length 1."""
    q = brentq(lambda k: k + 2 * math.atan(k / g) + 2 * math.atan(2 * k / g) - 2 * math.pi, 0, 7)

    def psi(*positions: FloatArray | float) -> FloatArray:
        x = np.sort(np.stack(np.broadcast_arrays(*positions), axis=-1) % 1)
        terms = (
            math.prod(1 - 1j * g / (b - a) for a, b in itertools.combinations(p, 2))
            * np.exp(1j * x @ p)
            for p in itertools.permutations([-q, 0, q])
        )
        return np.asarray(sum(terms)).real

    def overlap(r: float) -> float:
        inner = ((y, w, *rule(0, min(r, y), y)) for y, w in zip(*rule(0, r, 1), strict=True))
        return float(2 * sum(w * v @ (psi(0, y, z) * psi(r, y, z)) for y, w, z, v in inner))

    def pair(r: float) -> float:
        z, w = rule(0, r, 1)
        return float(6 * w @ psi(0, r, z) ** 2 / norm)

    norm = overlap(0)
    series = np.polynomial.Chebyshev.interpolate(np.vectorize(overlap), 20, (0, 0.5))
    r, w = rule(*np.linspace(0, 0.5, 100))
    n = 6 / norm * np.cos(np.outer(probe.k, r)) @ (w * series(r))
    return {
        "pair_correlation": np.array([pair(r) for r in probe.x]),
        "contact, energy_slope": np.array([g * g * pair(0)]),
        "density_matrix": 3 / norm * series(probe.x),
        "momentum_distribution": n,
        "k⁴ n(k)": probe.k**4 * n,
        "wave_function": abs(psi(*probe.positions.T)) / math.sqrt(norm),
    }


def two_trapped_bosons(g: float, probe: Probe) -> Values:
    """Return the observables of Busch's wave function in V = x²/2."""
    nu = brentq(lambda nu: pbdv(nu, 0.0)[1] - g / 2 * pbdv(nu, 0.0)[0], -4, 0.999, xtol=1e-14)
    r, v = rule(*np.linspace(-11, 11, 201))
    norm = math.sqrt(v @ pbdv(nu, abs(r))[0] ** 2 * math.sqrt(math.pi / 2))

    def psi(x: FloatArray | float, y: FloatArray | float) -> FloatArray:
        return np.asarray(np.exp(-((x + y) ** 2) / 4) * pbdv(nu, np.abs(x - y))[0] / norm)

    def rho(x: float, other: float) -> float:
        y, w = rule(-8, -3, x, other, 3, 8)
        return float(2 * w @ (psi(x, y) * psi(other, y)))

    y, w = rule(-7, -2, 2, 7)
    waves = psi(y[:, None] + r, y[:, None]) * v @ np.exp(-1j * np.outer(r, probe.k))
    n = w @ abs(waves) ** 2 / math.pi
    return {
        "density": np.array([rho(x, x) for x in probe.x]),
        "pair_correlation": 2 * psi(probe.x, 0.0) ** 2,
        "contact, energy_slope": np.array([2 * g * g * w @ psi(y, y) ** 2]),
        "density_matrix": np.array([rho(x, 0.0) for x in probe.x]),
        "momentum_distribution": n,
        "k⁴ n(k)": probe.k**4 * n,
        "wave_function": abs(psi(*probe.positions.T)),
    }


def table(
    title: str,
    gas: tc.Gas,
    bases: Sequence[tc.Basis],
    sector: tc.Sector,
    probe: Probe,
    exact: Values,
) -> None:
    """Print the errors in each basis, and the power of M by which the last two fall."""
    kinds: list[Callable[[tc.Gas, tc.Basis], tc.Hamiltonian]] = [tc.Bare, tc.Transcorrelated]
    found = [
        [measure(tc.solve(kind(gas, basis), sector=sector).states[0], probe) for basis in bases]
        for kind in kinds
    ]
    sizes = [f"M = {basis.modes}" for basis in bases]
    header = ["observable", f"Bare, {sizes[-1]}", "law", *sizes, "law", "gain"]
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for name, truth in exact.items():
        bare, best = (
            [abs(one[name] - truth).max() / abs(truth).max() for one in row] for row in found
        )
        ratio = math.log(bases[-1].modes / bases[-2].modes)
        laws = [f"{math.log(row[-2] / row[-1]) / ratio:.1f}" for row in (bare, best)]
        errors = [f"{error:.0e}" for error in best]
        gain = float(f"{bare[-1] / best[-1]:.2g}")
        cells = [name, f"{bare[-1]:.0e}", laws[0], *errors, laws[1], f"{gain:,.0f}"]
        print(f"| {' | '.join(cells)} |")


def six_fermions() -> None:
    """Print the errors of 3+3 fermions in 15 modes against Bethe's contact, and the times."""
    species = [tc.Fermions(3), tc.Fermions(3)]
    above, below = (tc.bethe_energy(tc.Gas(species, g)) for g in (10.001, 9.999))
    exact, k = 100 * (above - below) / 0.002, 2e4 * np.pi
    ring = tc.Transcorrelated(tc.Gas(species, 10.0), tc.PlaneWave(15))
    trap = tc.Transcorrelated(tc.Gas(species, 1.0, tc.HarmonicTrap()), tc.HarmonicOscillator(15))
    states = [tc.solve(ring, sector=tc.Momentum(0)), tc.solve(trap, sector=tc.Parity(1))]
    print("\n3+3 fermions in 15 modes\n")
    for name, state in zip(("ring, g = 10", "trap, g = 1"), states, strict=True):
        start = time.process_time()
        ob.momentum_distribution(state, k)
        print(f"{name}: momentum_distribution takes {time.process_time() - start:.1f} s")
    tail, contact = k**4 * ob.momentum_distribution(states[0], k), ob.contact(states[0])
    print(
        f"ring: tail off by {abs(tail / exact - 1):.0e}, contact by {abs(contact / exact - 1):.0e}"
    )


def main() -> None:
    """Print the tables."""
    x = np.linspace(0, 0.5, 21)
    ring = Probe(x, np.linspace(0, 120 * np.pi, 61), np.c_[0 * x, x, 0 * x + 0.7], trapped=False)
    waves = [tc.PlaneWave(modes) for modes in (11, 21, 41)]
    for g in (10.0, 100.0):
        gas, title = tc.Gas([tc.Bosons(3)], g), f"Three bosons on a ring, g = {g:g}"
        table(title, gas, waves, tc.Momentum(0), ring, three_bosons(g, ring))
    trap = Probe(5 * x, np.linspace(0, 50, 101), np.c_[5 * x, 0 * x], trapped=True)
    orbitals = [tc.HarmonicOscillator(modes, omega=modes / 10) for modes in (10, 20, 40)]
    gas = tc.Gas([tc.Bosons(2)], -2.0, tc.HarmonicTrap())
    title = "Two bosons in a trap, g = −2, orbitals of frequency M/10"
    table(title, gas, orbitals, tc.Parity(1), trap, two_trapped_bosons(-2.0, trap))
    six_fermions()


if __name__ == "__main__":
    main()

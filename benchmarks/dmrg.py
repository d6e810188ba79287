"""Large gases in potentials: `python -m benchmarks.dmrg [target ...]`, by default all targets.

Each gas is converged in a process of its own, so that its memory can be measured.
"""

import argparse
import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil

import tcfock as tc
from benchmarks.measure import Row, best, child, peak_bytes, timed, unit, warm_up

_TRAP, _MOST_BYTES, _COUNTS = tc.HarmonicTrap(), 4e9, (5, 10, 20, 30, 40, 50)
_LATTICE = tc.FunctionPotential(lambda x: 5 * (12 * np.pi) ** 2 / 2 * np.cos(12 * np.pi * x) ** 2)
_BARRIER = tc.FunctionPotential(lambda x: x**2 / 2 + 6 * np.exp(-2 * x**2))
_POINTS = np.linspace(-12, 12, 101)
_PROFILES = {
    "density": lambda state: tc.density(state, _POINTS),
    "n(k)": lambda state: tc.momentum_distribution(state, _POINTS),
}


class Target(NamedTuple):
    """A gas, its tolerance, the units of time allowed, and any reference with its own error."""

    title: str
    gas: tc.Gas
    rtol: float
    units: float
    reference: tuple[float, float] | None = None
    walls: tuple[float, float] | None = None


def _fermions(counts: Sequence[int], g: float, potential: tc.Potential = _TRAP) -> tc.Gas:
    return tc.Gas([*map(tc.Fermions, counts)], g, potential)


def _bosons(count: int, g: float, potential: tc.Potential | None = _TRAP) -> tc.Gas:
    return tc.Gas(tc.Bosons(count), g, potential)


_IMPURITY = tc.Gas([tc.Bosons(30), tc.Bosons(1)], [[0.5, 2], [2, 0]], _TRAP)
_DROPLET = tc.Gas([tc.Bosons(5), tc.Bosons(5)], [[1, -0.8], [-0.8, 1]], _TRAP)
TARGETS = {
    # The references are Gaudin's between walls, and free fermions' at g = ∞. The others are from a
    # separate program for DMRG, which was checked against block2 and TeNPy.
    "3+3": Target("3+3, g = 5", _fermions([3, 3], 5), 1e-6, 100, (14.226321, 1e-6)),
    "5+5": Target("5+5, g = 5", _fermions([5, 5], 5), 1e-5, 150, (37.70539, 5e-5)),
    "paired": Target("5+5, g = −3", _fermions([5, 5], -3), 1e-5, 150, (6.11886, 1e-5)),
    "10+10": Target("10+10, g = 5", _fermions([10, 10], 5), 1e-4, 300, (141.152, 0.007)),
    "gap": Target("3+3, g = 50, two states", _fermions([3, 3], 50), 1e-5, 600),
    "3+3+3": Target("3+3+3, g = 3", _fermions([3, 3, 3], 3), 1e-4, 300, (24.873, 0.002)),
    "10": Target("10 bosons, g = 5", _bosons(10, 5), 1e-5, 100, (32.40938, 3e-5)),
    "20": Target("20 bosons, g = 2", _bosons(20, 2), 1e-5, 300, (74.4932, 1e-4)),
    "50": Target("50 bosons, g = 10", _bosons(50, 10), 1e-4, 300, (770.15, 0.05)),
    "tonks": Target("50 bosons, g = ∞, with profiles", _bosons(50, math.inf), 1e-4, 600, (1250, 0)),
    "impurity": Target("30+1 bosons, g = 0.5 and 2", _IMPURITY, 1e-4, 300, (75.1296, 5e-4)),
    "walls": Target(
        "30 bosons, walls, g = 150", _bosons(30, 150, None), 1e-6, 300, (25590.3575491, 0), (0, 1)
    ),
    "lattice": Target("12 bosons in 12 wells", _bosons(12, 24, _LATTICE), 1e-4, 300, walls=(0, 1)),
    "barrier": Target("5+5, g = −1, with a barrier", _fermions([5, 5], -1, _BARRIER), 1e-5, 300),
    "droplet": Target("5+5 bosons, g = 1 and −0.8", _DROPLET, 1e-4, 600),
}


def _solve(gas: tc.Gas, sites: int, length: float, weight: float) -> None:
    tc.solve(tc.Bare(gas, tc.Grid(sites, length)), method=tc.Dmrg(weight), progress=False)


def _warm_up() -> None:
    warm_up()
    tc.converge(_bosons(5, 3), 1e-2, method=tc.Dmrg(), progress=False)


def _profile_rows(gas: tc.Gas, found: tc.Extrapolation) -> Iterator[Row]:
    from tcfock_girardeau import Girardeau

    exact = tc.converge(gas, method=Girardeau(), observe=_PROFILES, progress=False)
    for name in _PROFILES:
        peak, bar = np.max(exact.values[name]), np.asarray(found.errors[name])
        true = np.abs(np.subtract(found.values[name], exact.values[name]))
        outside = np.sum(true > bar + exact.errors[name])
        detail = f"bar {bar.max() / peak:.0e}, true error {true.max() / peak:.0e}, "
        detail += f"outside the bar at {outside} of {len(_POINTS)} points"
        worst = float(max(bar.max(), true.max()) / peak)
        yield Row(f"the error of its {name}", worst, "of the peak", None, 1e-3, detail)


def _measure(name: str) -> Iterator[Row]:
    """Converge one target. If it misses its tolerance, reference or memory, its time is ∞."""
    title, gas, rtol, units, reference, walls = TARGETS[name]
    observe = _PROFILES if name == "tonks" else None
    run = partial(tc.converge, gas, rtol, walls=walls, observe=observe, progress=False)
    seconds, levels = timed(lambda: [run(state=n) for n in range(2 if name == "gap" else 1)])
    found, peak, taken = levels[0], peak_bytes(), seconds / unit()
    valid = all(one.converged for one in levels) and peak <= _MOST_BYTES
    detail = f"{seconds:.1f} s, {peak / 1e6:.0f} MB, E = {found.energy:.10g} ± {found.error:.1e}"
    if reference:
        off = found.energy - reference[0]
        valid &= abs(off) <= found.error + reference[1]
        detail += f", {off:+.1e} from the reference (± {reference[1]:g})"
    detail += f". {found.choice.partition('. ')[0]}"
    job = f"`converge(gas)`, {title}, to {rtol:g}"
    yield Row(job, taken if valid else math.inf, "units", None, units, detail)
    if name == "gap":
        gap, bar = levels[1].energy - found.energy, levels[1].error + found.error
        yield Row("the bar of its gap", 100 * bar / abs(gap), "%", None, 1, f"the gap is {gap:.6f}")
    if observe:
        yield from _profile_rows(gas, found)


def _grow(count: int) -> dict[str, float]:
    """Converge trapped bosons. Their density grows as √N, and so does g, which keeps γ fixed."""
    gas, before = _bosons(count, 10 * math.sqrt(count / 50)), psutil.Process().memory_info().rss
    seconds, found = timed(lambda: tc.converge(gas, 1e-4, method=tc.Dmrg(), progress=False))
    assert found.converged
    peak, sites = peak_bytes(), found.table[-1].modes
    return {"units": seconds / unit(), "peak": peak, "added": peak - before, "sites": sites}


def targets(names: Sequence[str] = tuple(TARGETS)) -> Iterator[Row]:
    """Converge each gas, with nothing given but the tolerance and any walls."""
    child("dmrg", "--grow=5")  # so that no target's memory is the compiler's
    for name in names:
        yield from (Row(*row) for row in child("dmrg", f"--measure={name}")["rows"])


def scaling() -> Iterator[Row]:
    """Show how time and memory grow from 5 to 50 bosons."""
    _, *runs = (child("dmrg", f"--grow={count}") for count in (5, *_COUNTS))
    for count, run in zip(_COUNTS, runs, strict=True):
        detail = f"up to {run['sites']} sites, {run['added'] / 1e6:.0f} MB added, "
        detail += f"{run['peak'] / 1e6:.0f} MB in all"
        yield Row(f"`Dmrg`, {count} trapped bosons, to 1e-4", run["units"], "units", detail=detail)
    for name, key in ("time", "units"), ("added memory", "added"):
        slope = np.polyfit(np.log(_COUNTS[2:]), np.log([run[key] for run in runs[2:]]), 1)[0]
        yield Row(f"exponent of {name} against N", float(slope), "", detail="20 to 50 bosons")


def threads() -> Iterator[Row]:
    """Compare two threads with one."""
    _warm_up()
    works: dict[str, Callable[[], object]] = {}
    for title, gas, rtol, *_ in TARGETS["5+5"], TARGETS["20"]:
        works[f"`solve`, {title}, 95 sites"] = partial(_solve, gas, 95, 14.0, 1e-10)
        works[f"`converge`, {title}"] = partial(tc.converge, gas, rtol, progress=False)
    for name, work in works.items():
        seconds = []
        for count in 1, 2:
            with tc.threads(count):
                seconds.append(best(work, 1))
        detail = "{:.2f} s against {:.2f} s".format(*seconds[::-1])
        yield Row(
            f"two threads against one, {name}", seconds[0] / seconds[1], "×", 1.6, None, detail
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="target", help=f"any of {', '.join(TARGETS)}")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    parser.add_argument("--grow", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(TARGETS):
        parser.error(f"no target is called {unknown.pop()}; choose from {', '.join(TARGETS)}")
    if options.measure or options.grow:
        _warm_up()
        answer = _grow(options.grow) if options.grow else {"rows": [*_measure(options.measure)]}
        print(json.dumps(answer))
    else:
        for row in targets(options.names or [*TARGETS]):
            print(row, flush=True)

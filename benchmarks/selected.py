"""Selected diagonalisation: whole jobs, growth with the size, and two ranks.

`python -m benchmarks.selected figure` draws the error against time for the docs.
"""

import json
import math
import shutil
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import tcfock as tc
from benchmarks.measure import ZERO, Row, child, peak_bytes, timed, unit, warm_up
from tcfock.model.model import Model
from tcfock.runtime.ranks import Ranks
from tcfock.search.search import Search
from tcfock.search.selection import Selection

_TRAP = tc.HarmonicTrap()


class _Case(NamedTuple):
    gas: tc.Gas
    rtol: float
    units: float
    sector: tc.Sector | None = None
    gigabytes: float | None = None


def _fermions(up: int, down: int, g: float, trap: tc.Potential | None = None) -> tc.Gas:
    return tc.Gas([tc.Fermions(up), tc.Fermions(down)], g, trap)


_WALLS = "hard walls, 10 bosons, g = 5"
_CASES = {
    "ring, 5+5, g = 10": _Case(_fermions(5, 5, 10), 1e-5, 150, gigabytes=8),
    "ring, 7+7, g = 14": _Case(_fermions(7, 7, 14), 1e-5, 600),
    "ring, 11+1, g = 22": _Case(_fermions(11, 1, 22), 1e-4, 300),
    "ring, 11+11, g = 22": _Case(_fermions(11, 11, 22), 1e-3, 600),
    "ring, 20 bosons, g = 20": _Case(tc.Gas(tc.Bosons(20), 20), 1e-4, 300),
    **{
        f"ring, 12 bosons, g = 5, momentum {n}": _Case(
            tc.Gas(tc.Bosons(12), 5), 1e-4, 300, tc.Momentum(n)
        )
        for n in range(7)
    },
    "ring, 19 bosons and an impurity, g = 4": _Case(
        tc.Gas([tc.Bosons(19), tc.Bosons(1)], 4), 1e-4, 300
    ),
    "trap, 5+1, g = 2.8": _Case(_fermions(5, 1, 2.8, _TRAP), 1e-4, 300),
    _WALLS: _Case(tc.Gas(tc.Bosons(10), 5), 1e-3, 300),
    "trap, 30 bosons and an impurity, g = 0.1": _Case(
        tc.Gas([tc.Bosons(30), tc.Bosons(1)], 0.1, _TRAP), 1e-3, 300
    ),
    "trap, 100 bosons, g = 0.1": _Case(tc.Gas(tc.Bosons(100), 0.1, _TRAP), 1e-3, 300),
    "trap, 50 bosons that expel an impurity": _Case(
        tc.Gas([tc.Bosons(50), tc.Bosons(1)], [[0.02, 0.5], [0.5, 0]], _TRAP), 1e-3, 300
    ),
}
_GROWING = tc.Transcorrelated(tc.Gas(tc.Bosons(20), 20), tc.PlaneWave(161), tc.DensityFactor())


def _warm_up() -> None:
    warm_up()
    tc.converge(tc.Gas(tc.Bosons(12), 1), 1e-3)
    tc.converge(_fermions(2, 1, 1, _TRAP), 1e-2)


def _exact(name: str) -> float:
    gas, sector = _CASES[name].gas, _CASES[name].sector
    if name == _WALLS:
        return 285.729627987  # from Gaudin's equations
    if not any(one.fermionic for one in gas.species):  # an impurity like the rest is one of them
        gas = tc.Gas(tc.Bosons(gas.particles), gas.coupling(0, 0), gas.potential)
    return tc.bethe_energy(gas, sector=sector) if gas.potential is None else math.nan


def _converge(name: str) -> dict[str, float]:
    gas, rtol, _, sector, _ = _CASES[name]
    job = partial(tc.converge, gas, rtol, sector)
    if name == _WALLS:
        H = tc.Transcorrelated(gas, tc.registry.bases.create("box", 6), tc.DensityFactor())
        job = partial(tc.converge, H, rtol, space=tc.Selected())
    _warm_up()
    seconds, result = timed(job)
    last, miss = result.table[-1], abs(result.energy - _exact(name))
    assert result.converged and not miss > result.error
    return {
        "seconds": seconds,
        "peak": peak_bytes(),
        "modes": last.modes,
        "states": last.dimension,
        "selected": result.state.kept is not None,
        "true": miss / abs(result.energy),
    }


def targets() -> Iterator[Row]:
    """Converge each gas in a process of its own."""
    one = unit()
    for name, case in _CASES.items():
        found = child("selected", name)
        detail = (
            f"{found['seconds']:.1f} s, {found['peak'] / 1e9:.2f} GB, M = {found['modes']}, "
            f"{found['states']:,} {'selected ' * bool(found['selected'])}states"
        ) + f", true error {found['true']:.0e}" * math.isfinite(found["true"])
        job = f"`converge`, {name}, to {case.rtol:g}"
        yield Row(job, found["seconds"] / one, "units", None, case.units, detail)
        if case.gigabytes:
            yield Row("its peak memory", found["peak"] / 1e9, "GB", None, case.gigabytes)


def _select(threshold: float, ranks: Ranks) -> dict[str, float]:
    _warm_up()
    before = psutil.Process().memory_info().rss
    search = Search(Model(_GROWING, None, ranks, whole=False), tc.Auto())
    selection = Selection(search, None, 1)
    seconds, (state,) = timed(lambda: selection.lowest(tc.Selected(threshold)))
    peak = max(ranks.collect(peak_bytes()))
    return {
        "seconds": seconds,
        "peak": peak,
        "added": peak - before,
        "elements": selection.work,
        "states": len(state.vector),
        "energy": state.energy,
    }


def scaling() -> Iterator[Row]:
    """Solve 20 bosons with about 10⁴ and 10⁵ states."""
    small, large = (child("selected", threshold) for threshold in ("4e-6", "1.6e-7"))
    growth = math.log(large["elements"] / small["elements"])
    sizes = " to ".join(
        f"{one['states']:,} states, {one['elements']:.1e} elements" for one in (small, large)
    )
    for name, key, factor, symbol in (("time", "seconds", 1, "s"), ("memory", "added", 1e6, "MB")):
        detail = f"{small[key] / factor:.3g} to {large[key] / factor:.3g} {symbol} for {sizes}"
        exponent = math.log(large[key] / small[key]) / growth
        yield Row(f"exponent of {name} against stored elements", exponent, "", None, 1, detail)


def two_ranks() -> Iterator[Row]:
    """Solve 20 bosons on one rank and on two, each with one thread."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    one, two = (child("selected", "mpi 4e-8", [mpiexec, "-n", str(ranks)]) for ranks in (1, 2))
    assert abs(one["energy"] - two["energy"]) < 1e-6 and one["states"] == two["states"]
    detail = f"{two['seconds']:.1f} s against {one['seconds']:.1f} s, {one['states']:,} states"
    yield Row("2 ranks against 1, selected", one["seconds"] / two["seconds"], "×", detail=detail)
    detail = f"{two['peak'] / 1e6:.0f} MB against {one['peak'] / 1e6:.0f} MB, whole processes"
    yield Row("memory of each rank", 100 * two["peak"] / one["peak"], "%", None, 60, detail)


def _figure() -> None:
    import matplotlib.pyplot as plt

    _warm_up()
    gas, (figure, axes) = _fermions(5, 5, 10), plt.subplots(figsize=(6, 3.8), layout="constrained")
    exact = tc.bethe_energy(gas, sector=ZERO)
    for name, space, colour in (("all states", None, "C0"), ("selected", tc.Selected(), "C1")):
        problem = gas if space else tc.Transcorrelated(gas, tc.PlaneWave(9))
        with warnings.catch_warnings(action="ignore", category=tc.ConvergenceWarning):
            table = tc.converge(problem, 2e-6, max_seconds=25, space=space).table
        seconds = np.cumsum([step.seconds for step in table])
        errors = [abs(step.estimate / exact - 1) for step in table]
        axes.loglog(seconds, errors, "o-", color=colour, label=f"{name}: true error")
        bars = [step.error / exact for step in table]
        axes.loglog(seconds, bars, "--", color=colour, label=f"{name}: error bar")
    axes.set(xlabel="seconds", ylabel="relative error", title="5+5 fermions on a ring, g = 10")
    axes.legend(loc="lower left", fontsize=8)
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "selected.png", dpi=110)


if __name__ == "__main__":
    if sys.argv[1] == "figure":
        _figure()
    elif sys.argv[1] in _CASES:
        print(json.dumps(_converge(sys.argv[1])))
    elif sys.argv[1].startswith("mpi"):
        from mpi4py import MPI

        with tc.threads(1):
            numbers = _select(float(sys.argv[1].split()[1]), Ranks(MPI.COMM_WORLD))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(numbers))
    else:
        print(json.dumps(_select(float(sys.argv[1]), Ranks())))

"""`Dmrg` beside block2, on the same grids, to the same energies and with the same threads.

Both must come within a relative accuracy of each grid's exact energy, which a far tighter run of
`Dmrg` gives. Both start from nothing on each grid, and may extrapolate to no discarded weight.

`Dmrg` is timed for a whole `solve`, with the largest power of ten as its weight that is accurate
enough. block2 is stopped at the first sweep that is, so it never pays for finding that out. It has
SU(2) symmetry for the fermions, about the lowest caps that are accurate enough for the bosons, a
first state with the cloud's shape, and its files in memory. The faster of two tuned schedules
counts. They have no noise, which does not help here.
"""

import importlib.util
import itertools
import json
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import tcfock as tc
from benchmarks.block2_chain import Task
from benchmarks.measure import Row, best, child

_SITES, _LENGTH, _ACCURACIES = (47, 71, 95), 14.0, (1e-6, 1e-8)
_GASES = {
    "5+5, g = 5": tc.Gas([tc.Fermions(5), tc.Fermions(5)], 5, tc.HarmonicTrap()),
    "20 bosons, g = 2": tc.Gas(tc.Bosons(20), 2, tc.HarmonicTrap()),
}
_RADIUS = 4.1
"""The radius of both clouds."""


def _energy(H: tc.Hamiltonian, weight: float) -> float:
    return tc.solve(H, method=tc.Dmrg(weight), progress=False).energy


def _ours(H: tc.Hamiltonian, exact: float, accuracy: float, threads: int) -> float:
    with tc.threads(threads):
        for weight in 10.0 ** -np.arange(5, 13):
            if abs(_energy(H, weight) / exact - 1) <= accuracy:
                return best(partial(_energy, H, weight), 2)
    return math.inf


def _theirs(gas: tc.Gas, sites: int, exact: float, accuracy: float, threads: int) -> float:
    a, bosons = _LENGTH / (sites + 1), len(gas.species) == 1
    x, hopping = a * np.arange(1, sites + 1) - _LENGTH / 2, 1 / (2 * a**2)
    cloud = (1 - (x / _RADIUS) ** 2).clip(0) ** (1 if bosons else 0.5) + 0.01
    caps = np.where(abs(x) < 1.1 * _RADIUS, 6 if accuracy > 2e-7 else 7, 3)
    first, times = 20 if bosons else 30, []
    for sweeps, threshold in (4, 1e-2), (5, 1e-1):
        stages = enumerate([sweeps, 2, 1, 1, 1, 1, 2, 2])
        task = Task(
            particles=gas.particles,
            hopping=hopping,
            repulsion=gas.coupling(0, 0) / a,
            onsite=(2 * hopping + x**2 / 2).tolist(),
            filling=(gas.particles * cloud / cloud.sum()).tolist(),
            caps=caps.tolist() if bosons else [],
            exact=exact,
            tolerance=accuracy * exact,
            threads=threads,
            schedule=[(n, int(first * 1.6**k), 1e-8 / 10**k, threshold / 10**k) for k, n in stages],
        )
        run = child("block2_chain", json.dumps(task))
        times += [run["seconds"]] * (abs(run["energy"] - exact) <= task.tolerance)
    assert times, f"block2 did not reach {exact} on {sites} sites, but {run['energy']}."
    return float(min(times))


def block2() -> Iterator[Row]:
    """Time both codes on three grids, for two accuracies, with one thread and with two."""
    if importlib.util.find_spec("pyblock2") is None:
        raise SystemExit("This job needs block2, which takes 1.3 GB: pip install block2")
    for name, gas in _GASES.items():
        grids = [tc.Bare(gas, tc.Grid(sites, _LENGTH)) for sites in _SITES]
        exact = [(H, _energy(H, 1e-13)) for H in grids]
        for accuracy, threads in itertools.product(_ACCURACIES, (1, 2)):
            ours = [_ours(H, E, accuracy, threads) for H, E in exact]
            theirs = [_theirs(gas, H.basis.modes, E, accuracy, threads) for H, E in exact]
            times = (" + ".join(f"{one:.2f}" for one in each) for each in (ours, theirs))
            detail = "{} s against {} s, on {}, {} and {} sites".format(*times, *_SITES)
            job = f"{name}, to {accuracy:g}, {threads} thread{'s' * (threads > 1)}, against block2"
            yield Row(job, sum(theirs) / sum(ours), "×", 5, detail=detail)

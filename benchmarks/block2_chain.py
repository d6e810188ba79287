"""block2 on a Hubbard chain, until it reaches a given energy.

This runs in a process of its own, since block2 brings its own BLAS and OpenMP. Its argument is a
`Task` in JSON, and it prints its seconds, energy and bond dimension likewise.
"""

import json
import os
import sys
import tempfile
import time
from typing import Any, NamedTuple

import numpy as np


class Task(NamedTuple):
    """A chain of spin-½ fermions in a singlet, or of bosons if there are `caps`."""

    particles: int
    hopping: float
    repulsion: float
    onsite: list[float]
    filling: list[float]
    """The rough occupation of each site, for the first state."""
    caps: list[int]
    exact: float
    tolerance: float
    threads: int
    schedule: list[tuple[int, int, float, float]]
    """Each stage's sweeps, bond dimension, least kept weight and Davidson threshold."""


def _fermions(driver: Any, task: Task) -> Any:
    sites = range(len(task.onsite))
    driver.initialize_system(n_sites=len(sites), n_elec=task.particles, spin=0)
    terms = driver.expr_builder()
    for i in sites:
        terms.add_term("(C+D)0", [i, i], 2**0.5 * task.onsite[i])
        terms.add_term("((C+(C+D)0)1+D)0", [i] * 4, task.repulsion)
    for i in sites[1:]:
        terms.add_term("(C+D)0", [i - 1, i, i, i - 1], -(2**0.5) * task.hopping)
    return terms.finalize()


def _bosons(driver: Any, task: Task) -> Any:
    driver.set_symmetry_groups("U1")
    charge, bases, operators = driver.bw.SX, [], []
    for cap, energy in zip(task.caps, task.onsite, strict=True):
        n = np.arange(cap + 1.0)
        lower, own = np.diag(np.sqrt(n[1:]), 1), energy * n + task.repulsion * n * (n - 1) / 2
        bases.append([(charge(k), 1) for k in range(cap + 1)])
        operators.append({"": np.eye(cap + 1), "C": lower.T, "D": lower, "H": np.diag(own)})
    ends = {"vacuum": charge(0), "target": charge(task.particles)}
    driver.initialize_system(n_sites=len(bases), hamil_init=False, **ends)
    driver.ghamil = driver.get_custom_hamiltonian(bases, operators, orb_dependent_ops="")
    terms = driver.expr_builder()
    for i in range(len(bases)):
        terms.add_term("H", [i], 1.0)
    for i in range(1, len(bases)):
        terms.add_term("CD", [i - 1, i, i, i - 1], -task.hopping)
    return terms.finalize(adjust_order=True, fermionic_ops="")


def run(task: Task, scratch: str) -> dict[str, float]:
    """Sweep until the energy, or its extrapolation to no discarded weight, is within tolerance."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    symmetry = SymmetryTypes.SAny if task.caps else SymmetryTypes.SU2
    driver = DMRGDriver(2 << 30, scratch, symm_type=symmetry, n_threads=task.threads)
    began = time.perf_counter()
    mpo = driver.get_mpo((_bosons if task.caps else _fermions)(driver, task))
    steps = [(n, *rest) for n, (sweeps, *rest) in enumerate(task.schedule) for _ in range(sweeps)]
    stages, bonds, cutoffs, thresholds = map(list, zip(*steps, strict=True))
    state = driver.get_random_mps("state", bonds[0], occs=task.filling)
    driver.dmrg(mpo, state, n_sweeps=-1, bond_dims=bonds, noises=[0], thrds=thresholds)
    engine, ends = driver._dmrg, {}  # noqa: SLF001 (the only way to go sweep by sweep)
    engine.me.init_environments(False)
    for sweep, stage in enumerate(stages):
        engine.cutoff = cutoffs[sweep]
        energy = engine.solve(sweep + 1, sweep % 2 == 0, 0, sweep)
        lost = engine.discarded_weights[-1]
        ends[stage], estimates = (energy, lost), [energy]
        if stage and (before := ends[stage - 1])[1] > lost:
            estimates.append(energy - lost * (before[0] - energy) / (before[1] - lost))
        energy = min(estimates, key=lambda one: abs(one - task.exact))
        if abs(energy - task.exact) <= task.tolerance:
            break
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "energy": energy, "bond": state.info.get_max_bond_dimension()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as path:
        print(json.dumps(run(Task(*json.loads(sys.argv[1])), path)))

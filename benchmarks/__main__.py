"""Measure speed and memory: `python -m benchmarks [job ...]`.

Each job runs in a process of its own, and prints ratios of things that it measures itself.
"""

import argparse
import platform
import subprocess
import sys
from collections.abc import Callable, Iterable

from benchmarks import (
    barriers,
    dmrg,
    dmrg_peer,
    gases,
    girardeau,
    memory,
    mpi,
    peers,
    product,
    quench,
    selected,
    solves,
)
from benchmarks.measure import Row, unit

JOBS: dict[str, Callable[[], Iterable[Row]]] = {
    "stored": product.against_stored,
    "release": product.against_release,
    "bosons": product.bosons,
    "t-matrix": product.t_matrix,
    "threads": product.threads,
    "hardware": product.hardware,
    "scaling": product.scaling,
    "large": solves.large,
    "converge": solves.six_fermions,
    "strong": gases.strong,
    "selected": selected.targets,
    "selected-scaling": selected.scaling,
    "selected-mpi": selected.two_ranks,
    "dmrg": dmrg.targets,
    "dmrg-threads": dmrg.threads,
    "dmrg-scaling": dmrg.scaling,
    "pair": gases.pair,
    "girardeau": girardeau.fifty,
    "barriers": barriers.barriers,
    "startup": solves.startup,
    "quspin": peers.quspin,
    "pyscf": peers.pyscf,
    "block2": dmrg_peer.block2,
    "quench": quench.against_quspin,
    "memory": memory.estimates,
    "mpi": mpi.two_ranks,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no job is called {unknown.pop()}; choose from {', '.join(JOBS)}")
    if options.here:
        for row in JOBS[options.jobs[0]]():
            print(row, flush=True)
        sys.exit()
    print(f"Python {platform.python_version()}, {platform.machine()}, unit {unit():.3f} s\n")
    print("| job | measured | target | met | detail |\n|---|---|---|---|---|", flush=True)
    command = [sys.executable, "-m", "benchmarks", "--here"]
    failed = [job for job in options.jobs or JOBS if subprocess.run([*command, job]).returncode]
    if failed:
        sys.exit(f'Failed: {", ".join(failed)}. The peers need pip install ".[benchmarks]".')

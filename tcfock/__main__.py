"""`python -m tcfock`: the ground state of 3+3 fermions on a ring, by each method."""

import argparse
import sys
import time

import tcfock as tc
from tcfock.support.table import Table


def compare(g: float, modes: int) -> Table:
    """Solve with each Hamiltonian, and set the energies beside the Bethe ansatz's."""
    gas = tc.Gas([tc.Fermions(3), tc.Fermions(3)], g)
    exact, rows = tc.bethe_energy(gas), []

    def add(name: str, size: int, energy: float, began: float) -> None:
        seconds = f"{time.perf_counter() - began:.2f}"
        rows.append((name, str(size), f"{energy:.8f}", f"{energy - exact:+.1e}", seconds))

    for kind in (tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated):
        tc.solve(kind(gas, tc.PlaneWave(min(modes, 21))))  # compiles, which is not to be timed
        began = time.perf_counter()
        add(kind.__name__, modes, tc.solve(kind(gas, tc.PlaneWave(modes))).energy, began)
    began = time.perf_counter()
    best = tc.converge(tc.Transcorrelated(gas, tc.PlaneWave(9)), rtol=1e-6, max_seconds=30)
    add(f"converge (+- {best.error:.0e})", best.table[-1].modes, best.energy, began)
    rows.append(("exact (Bethe ansatz)", "", f"{exact:.8f}", "", ""))
    title = f"Ground state of 3+3 fermions on a ring of length 1, g = {g:g}"
    return Table([title], ("method", "modes", "energy", "error", "seconds"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tcfock", description=__doc__)
    parser.add_argument("--g", type=float, default=10.0, help="the coupling (default 10)")
    parser.add_argument("--modes", type=int, default=21, help="plane waves (default 21)")
    options = parser.parse_args()
    try:
        print(compare(options.g, options.modes).text())
    except tc.TcfockError as error:
        sys.exit(str(error))

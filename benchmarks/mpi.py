"""Two MPI ranks of one thread each against one, and the cost model of the docs."""

import json
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

import tcfock as tc
from benchmarks.measure import ZERO, Row, best, child, fermions, peak_bytes, timed, warm_up
from benchmarks.memory import Estimates
from benchmarks.product import operations
from tcfock.model.model import Model
from tcfock.runtime.ranks import Ranks

CASES = {
    "4+3, M = 35": (fermions(4, 3, 35), tc.Momentum(1)),
    "3+3, M = 71, all symmetries": (fermions(3, 3, 71), ZERO & tc.Parity(1) & tc.Exchange(1)),
}


def two_ranks() -> Iterator[Row]:
    """Solve each case on one rank and on two."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    for name in CASES:
        one, two = (child("mpi", name, [mpiexec, "-n", str(ranks)]) for ranks in (1, 2))
        assert abs(one["energy"] - two["energy"]) < 1e-7
        detail = f"{two['seconds']:.1f} s against {one['seconds']:.1f} s, {one['states']:,} states"
        yield Row(
            f"2 ranks against 1, {name}", one["seconds"] / two["seconds"], "×", 1.6, detail=detail
        )
        detail = f"{two['peak'] / 1e6:.0f} MB against {one['peak'] / 1e6:.0f} MB, whole processes"
        yield Row("memory of each rank", 100 * two["peak"] / one["peak"], "%", None, 65, detail)
        detail = f"{two['estimate'] / 1e6:.0f} MB modelled"
        yield Row(
            "model over measured: memory of a rank",
            two["estimate"] / two["added"],
            "×",
            detail=detail,
        )
        modelled = one["product"] * two["operations"] / one["operations"] + two["messages"]
        detail = (
            f"{two['operations'] / 1e9:.1f} GFlop on each rank, and {two['sent'] / 1e6:.0f} MB "
            f"sent in {1e3 * two['messages']:.0f} ms; {1e3 * two['product']:.0f} ms measured"
        )
        yield Row(
            "model over measured: time of a product", modelled / two["product"], "×", detail=detail
        )


def _measure(name: str) -> None:
    from mpi4py import MPI

    comm, (H, sector) = MPI.COMM_WORLD, CASES[name]
    warm_up()
    log, before = Estimates(), psutil.Process().memory_info().rss
    comm.Barrier()
    seconds, result = timed(lambda: tc.solve(H, sector=sector, comm=comm))
    peak, ranks = max(comm.allgather(peak_bytes())), Ranks(comm)
    operator = Model(H, ranks=ranks).operator(sector)
    vector, size = operator.levels.copy(), operator.dimension
    numbers = {
        "seconds": seconds,
        "energy": result.energy,
        "states": operator.dimension,
        "peak": peak,
        "added": peak - before,
        "estimate": log.largest,
        "product": best(lambda: operator.matvec(vector), 3),
        "operations": max(comm.allgather(operations(operator))),
        "messages": best(
            lambda: ranks.sum_to_slices(ranks.gather(vector, size).__getitem__, size), 3
        ),
        "sent": 16 * (operator.dimension - len(vector)),
    }
    if comm.rank == 0:
        print(json.dumps(numbers))


if __name__ == "__main__":
    with tc.threads(1):
        _measure(sys.argv[1])

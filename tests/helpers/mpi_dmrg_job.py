"""Run by each rank: all get one result from `Dmrg`, and each solves its share of the grids."""

import sys

from mpi4py import MPI

import tcfock as tc
from tcfock.dmrg.search import Search

comm, solved, refined = MPI.COMM_WORLD, [], Search.refined
Search.refined = lambda *given: solved.append(given[3].modes) or refined(*given)
gas = tc.Gas(tc.Bosons(10), 5)
for _ in range(2):  # the second run finds all in the checkpoint
    best = tc.converge(
        gas, 1e-5, walls=(0, 1), comm=comm, checkpoint=sys.argv[1], observe={"contact": tc.contact}
    )
    assert best.converged
    assert abs(best.energy - 285.729627987) < best.error  # Gaudin's equations
    assert len(set(comm.allgather((best.energy, best.error, best.values["contact"])))) == 1
assert (
    solved[: len(best.table) // 2]
    == [step.modes for step in best.table][comm.rank :: 2][: len(best.table) // 2]
)
assert len(solved) <= (len(best.table) + 1) // 2
one = tc.solve(tc.Bare(gas, tc.Grid(21, 1, walls=True)), method=tc.Dmrg(), comm=comm)
assert len(set(comm.allgather(one.energy))) == 1

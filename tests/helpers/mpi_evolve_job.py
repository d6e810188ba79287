"""Print, for each rank, how far shared evolutions end from those of one process."""

import json

from mpi4py import MPI

import tcfock as tc

comm, pairs = MPI.COMM_WORLD, [tc.Fermions(2), tc.Fermions(2)]


def ring(kind, g):
    return kind(tc.Gas(pairs, g), tc.PlaneWave(9))


def trap(kind, t):
    potential = tc.FunctionPotential(lambda x: (x - t) ** 2 / 2)
    return kind(tc.Gas([tc.Bosons(2)], 0.5 + t, potential), tc.HarmonicOscillator(8))


even = tc.solve(ring(tc.Bare, 1), sector=tc.Momentum(0) & tc.Exchange(1), comm=comm)
cloud = tc.solve(trap(tc.Bare, 0), comm=comm)
distances = []
for n, (state, H) in enumerate(
    [
        (cloud, lambda t: trap(tc.Bare, t)),
        (even, ring(tc.TMatrix, 5)),
        (even, ring(tc.Transcorrelated, 5)),
        (even, lambda t: ring(tc.Transcorrelated, 1 + t)),
    ]
):
    times = [0.01, 0.2 if n < 3 else 0.02]
    shared, alone = (list(tc.evolve(state, H, times, comm=one))[-1] for one in (comm, None))
    distances.append(abs(tc.overlap(shared, alone) - 1))
gathered = comm.gather(distances)
if comm.rank == 0:
    print(json.dumps(gathered))

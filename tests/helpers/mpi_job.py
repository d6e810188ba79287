"""The script that `test_mpi.py` runs under mpiexec."""

import json
import sys

import attrs
import numpy as np
from mpi4py import MPI

import tcfock as tc
from tcfock.eigen import interior, shift_invert
from tcfock.fock import shape
from tests.helpers.reference import bosons, fermions

TILTED = tc.FunctionPotential(lambda x: 9 * np.cos(2 * np.pi * x) + 5 * np.sin(4 * np.pi * x))
SIX = tc.Transcorrelated(fermions(3, 3, g=10), tc.PlaneWave(11))


def energies(comm, folder):
    def solve(H, *args, **options):
        return tc.solve(H, *args, comm=comm, **options).energies.tolist()

    exact, zero = tc.Davidson(tol=1e-13), tc.Momentum(0)
    tiny = tc.Transcorrelated(bosons(3, 2), tc.PlaneWave(5))
    trapped = tc.Transcorrelated(
        fermions(2, 1, g=1, potential=tc.HarmonicTrap()), tc.HarmonicOscillator(10)
    )
    upper = tc.solve(tc.Bare(trapped.gas, tc.HarmonicOscillator(8)), near=5.2, comm=comm)
    found = {
        "whole space": solve(SIX),
        "symmetric": solve(SIX, exact, 2, zero & tc.Parity(1) & tc.Exchange(1)),
        "trap": solve(trapped, exact),
        "complex": solve(tc.Bare(fermions(2, 1, g=1, potential=TILTED), tc.PlaneWave(8)), exact),
        "arpack": solve(tc.Bare(fermions(2, 2, g=3), tc.PlaneWave(9)), tc.Arpack(), sector=zero),
        "one state": solve(tiny, exact, sector=tc.Momentum(6)) + solve(tiny, sector=tc.Momentum(6)),
        "two states": solve(tiny, exact, 2, tc.Momentum(4)),
        "spin": solve(tc.Bare(SIX.gas, tc.PlaneWave(9)), exact, 2, zero & tc.Spin(1)),
        "near": solve(trapped, exact, 2, near=6.2) + solve(trapped, near=upper),
        "checkpoint": [
            solve(SIX, exact, sector=zero, checkpoint=f"{folder}/c.h5", checkpoint_seconds=0)[0]
            for _ in range(2)
        ],
        "converge": [
            tc.converge(
                SIX.with_basis(tc.PlaneWave(7)), 1e-3, zero, 1e4, solver=exact, comm=comm
            ).energy
        ],
    }
    dense = tc.Transcorrelated(fermions(5, 3, g=4), tc.PlaneWave(21), tc.DensityFactor())
    for name, solver in {"selected": exact, "selected, on one rank": tc.Arpack(tol=1e-13)}.items():
        found[name] = solve(dense, solver, sector=zero, space=tc.Selected(1e-4))
    found["energy cut"] = solve(trapped, exact, 3, space=tc.EnergyCut(9))
    found["both limits"] = [tc.converge(bosons(12, 5), 1e-4, solver=exact, comm=comm).energy]
    interior.FACTORISED = 0
    found["GMRES"] = solve(trapped, exact, sector=tc.Parity(1), near=6.2)
    shift_invert._KEPT_BYTES = 0
    found["biconjugate"] = solve(trapped, exact, sector=tc.Parity(1), near=6.2)
    shape.GRAIN, shape.WAVE = 1, 64
    found["team"] = solve(tc.Transcorrelated(bosons(4, 7), tc.PlaneWave(21)), exact, sector=zero)
    found["clusters"] = solve(
        tc.Transcorrelated(bosons(5, 7), tc.PlaneWave(11)), exact, sector=zero
    )
    found["team in a trap"] = solve(
        attrs.evolve(trapped, gas=bosons(3, 1, tc.HarmonicTrap())), exact, sector=tc.Parity(1)
    )
    for name, H in {
        "T matrix": tc.TMatrix(fermions(3, 2, g=20), tc.PlaneWave(9)),
        "T matrix, team": tc.TMatrix(bosons(6, 50), tc.PlaneWave(9)),
        "T matrix, trap": tc.TMatrix(bosons(6, 50, tc.HarmonicTrap()), tc.HarmonicOscillator(7)),
    }.items():
        found[name] = solve(H, exact, sector=zero if H.basis.periodic else tc.Parity(1))
    return found


@attrs.frozen
class FailsOnRankOne(tc.Eigensolver):
    distributed = True

    def eigenpairs(self, problem):
        if MPI.COMM_WORLD.rank == 1:
            raise RuntimeError("this rank lost its licence")
        return tc.Davidson().eigenpairs(problem)


def shares(comm):
    """Return each rank's part of a vector and of the product's tasks."""

    class Spy(tc.Eigensolver):
        distributed = True

        def eigenpairs(self, problem):
            seen.extend([problem.operator.shape[0], len(problem.operator.parts[0].tasks)])
            return tc.Davidson().eigenpairs(problem)

    seen = []
    tc.solve(SIX, Spy(), sector=tc.Momentum(0), comm=comm)
    try:
        tc.solve(SIX, sector=tc.Momentum(99), comm=comm)
    except tc.InputError:
        return seen


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    if sys.argv[1] == "fail":
        tc.solve(SIX, FailsOnRankOne(), comm=world)
    answers = world.gather([shares(world), energies(world, sys.argv[1])])
    if world.rank == 0:
        print(json.dumps(answers))

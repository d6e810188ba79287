"""Print, for each rank, its shared spectra, those of one process, and the vectors that it held."""

import json

import numpy as np
from mpi4py import MPI

import tcfock as tc
from tcfock.linalg.krylov import decomposition
from tcfock.runtime import notices
from tcfock.spectra import resolvent
from tests.helpers.mpi_unlike_job import choose_other_signs

comm, polaron = MPI.COMM_WORLD, [tc.Fermions(3), tc.Fermions(1)]
lengths = set()


def recorded(operator, start, steps, keep):
    lengths.add((len(start), operator.dimension))
    return decomposition(operator, start, steps, keep=keep)


def spectra(state, k, omega, comm):
    width = omega[-1] / 20
    with notices.collected():
        bragg = tc.structure_factor(state, k, omega, width=width, weights=(1, -0.5), comm=comm)
        radio = tc.rf_spectrum(state, omega, g=1, width=width, shape="lorentzian", comm=comm)
    return np.vstack([bragg, radio]).tolist()


cases = [
    (tc.TMatrix(tc.Gas(polaron, 4), tc.PlaneWave(15)), [2 * np.pi, 4 * np.pi], 200),
    (tc.Transcorrelated(tc.Gas(polaron, 4, flux=0.4), tc.PlaneWave(9)), [0, 2 * np.pi], 200),
    (tc.Transcorrelated(tc.Gas(polaron, 2, tc.HarmonicTrap()), tc.HarmonicOscillator(7)), [1], 4),
    # Its sectors have fewer states than there are ranks.
    (tc.Bare(tc.Gas([tc.Fermions(1)] * 2, 4), tc.PlaneWave(3)), [2 * np.pi, 4 * np.pi], 100),
]
problems = [(tc.solve(H, comm=comm), k, np.linspace(-top / 4, top, 30)) for H, k, top in cases]
alone = [spectra(*problem, None) for problem in problems]
choose_other_signs().setattr(resolvent, "decomposition", recorded)
shared = [spectra(*problem, comm) for problem in problems]
gathered = comm.gather((shared, alone, sorted(lengths)))
if comm.rank == 0:
    print(json.dumps(gathered))

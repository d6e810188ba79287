"""The same script gives the same energies on any number of ranks."""

import json
import sys

import numpy as np
import pytest

from tests.helpers.mpi import mpiexec, needs_mpi, python

pytestmark = needs_mpi


@pytest.mark.slow
def test_one_two_and_three_ranks_agree_and_share_the_load(tmp_path_factory):
    answers = []
    for ranks in (1, 2, 3):
        job = mpiexec("-n", ranks, *python("mpi_job"), tmp_path_factory.mktemp("ranks"))
        assert job.returncode == 0, job.stderr
        answers.append(json.loads(job.stdout))
    whole, expected = answers[0][0]
    for ranks, answer in enumerate(answers, start=1):
        assert len(answer) == ranks
        assert sum(share[0] for share, _ in answer) == whole[0]
        for share, found in answer:
            assert share[0] <= whole[0] / ranks + 1
            assert ranks == 1 or share[1] < whole[1] * (1 + ranks // 3)
            for name, energies in expected.items():
                np.testing.assert_allclose(found[name], energies, rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.slow
def test_an_error_on_one_rank_ends_the_job():
    job = mpiexec("-n", 2, *python("mpi_job"), "fail")
    assert job.returncode != 0
    assert "rank 1" in job.stderr and "this rank lost its licence" in job.stderr


@pytest.mark.slow
def test_ranks_on_different_cpus_act_as_one():
    """OpenBLAS on x86 takes the type of CPU from a variable; the job also turns LAPACK's signs."""
    command = []
    for cpu in ("Haswell", "Nehalem"):
        command += ["-n", "1", "env", f"OPENBLAS_CORETYPE={cpu}", *python("mpi_unlike_job"), ":"]
    job = mpiexec(*command[:-1])
    assert job.returncode == 0, job.stderr
    assert job.stdout.split() == [
        "agreement",
        "long_vectors",
        "one_body_terms",
        "every_solver",
        "reports",
        "errors",
        "whole_solves",
        "orbitals",
        "limits",
    ]


@pytest.mark.slow
def test_a_selection_sends_nothing_large_in_one_message():
    """The limit of 2 GiB on a pickled message is scaled down to 4 kB."""
    script = """
import pickle, tcfock as tc
from mpi4py import MPI

class Limited(MPI.Intracomm):
    def allgather(self, item):
        assert len(pickle.dumps(item)) < 4000
        return super().allgather(item)

H = tc.Bare(tc.Gas(tc.Bosons(6), 3.0), tc.PlaneWave(21))
options = {"space": tc.Selected(1e-5), "sector": tc.Momentum(0)}
shared, alone = tc.solve(H, comm=Limited(MPI.COMM_WORLD), **options), tc.solve(H, **options)
assert abs(shared.energy - alone.energy) < 1e-8 and alone.states[0].dimension > 200
"""
    job = mpiexec("-n", 2, sys.executable, "-c", script)
    assert job.returncode == 0, job.stderr

"""The same script gives the same energies on any number of ranks."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
pytestmark = pytest.mark.needs("mpi4py")


def launch(ranks, argument):
    command = [
        MPIEXEC,
        "-n",
        str(ranks),
        sys.executable,
        Path(__file__).with_name("mpi_job.py"),
        argument,
    ]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=280, stdin=subprocess.DEVNULL
    )


@pytest.mark.slow
def test_one_two_and_three_ranks_agree_and_share_the_load(tmp_path_factory):
    answers = []
    for ranks in (1, 2, 3):
        job = launch(ranks, tmp_path_factory.mktemp("ranks"))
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
    job = launch(2, "fail")
    assert job.returncode != 0
    assert "rank 1" in job.stderr and "this rank lost its licence" in job.stderr


@pytest.mark.slow
def test_ranks_on_different_cpus_act_as_one():
    """OpenBLAS on x86 takes the type of CPU from a variable; the job also turns LAPACK's signs."""
    job = Path(__file__).with_name("mpi_unlike_job.py")
    command = [MPIEXEC]
    for cpu in ("Haswell", "Nehalem"):
        command += ["-n", "1", "env", f"OPENBLAS_CORETYPE={cpu}", sys.executable, job, ":"]
    job = subprocess.run(
        command[:-1], capture_output=True, text=True, timeout=280, stdin=subprocess.DEVNULL
    )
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

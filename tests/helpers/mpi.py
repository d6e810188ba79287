"""How the tests start MPI jobs."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.reference import ROOT

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
needs_mpi = pytest.mark.needs("mpi4py")


def python(job):
    """Return the command that runs one of this folder's scripts."""
    return [sys.executable, "-m", f"tests.helpers.{job}"]


def mpiexec(*arguments):
    """Run mpiexec in the project's root, and return the finished process."""
    return subprocess.run(
        [MPIEXEC, *map(str, arguments)],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=280,
        stdin=subprocess.DEVNULL,
    )

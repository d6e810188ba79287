"""Long work goes on where it was killed."""

import logging
import shutil
import signal
import subprocess
import sys

import attrs
import numpy as np
import pytest

import tcfock as tc
from tests.helpers.platforms import needs_posix
from tests.helpers.reference import DATA, bosons, fermions

GAS, SECTOR = fermions(3, 3, g=10), tc.Momentum(1)
KILLED = """
import logging, os, signal, sys, tcfock as tc

class Killer(logging.Handler):
    left = int(sys.argv[2])
    def emit(self, record):
        self.left -= record.levelno == logging.DEBUG
        if not self.left:
            os.kill(os.getpid(), signal.SIGKILL)

logging.getLogger("tcfock").setLevel(logging.DEBUG)
logging.getLogger("tcfock").addHandler(Killer())
gas = tc.Gas([tc.Fermions(3), tc.Fermions(3)], 10)
options = dict(sector=tc.Momentum(1), checkpoint=sys.argv[1], checkpoint_seconds=0)
"""


def kill_during(call, path, iteration):
    process = subprocess.run([sys.executable, "-c", KILLED + call, path, str(iteration)])
    assert process.returncode == -signal.SIGKILL


@needs_posix
@pytest.mark.slow
def test_solve_resumes_after_a_kill(tmp_path):
    path, H = tmp_path / "solve.h5", tc.Transcorrelated(GAS, tc.PlaneWave(17))
    kill_during("tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(17)), **options)", path, 14)
    fresh, resumed = tc.solve(H, sector=SECTOR), tc.solve(H, sector=SECTOR, checkpoint=path)
    assert resumed.energy == pytest.approx(fresh.energy, rel=1e-10)
    assert resumed.products <= fresh.products - 6
    again = tc.solve(H, sector=SECTOR, checkpoint=path)
    assert (again.energy, again.products) == (resumed.energy, 1)


@pytest.mark.slow
@needs_posix
def test_converge_resumes_after_a_kill(tmp_path, caplog):
    path, H = tmp_path / "converge.h5", tc.Transcorrelated(GAS, tc.PlaneWave(9))
    kill_during("tc.converge(tc.Transcorrelated(gas, tc.PlaneWave(9)), 1e-6, **options)", path, 130)
    caplog.set_level(logging.DEBUG, "tcfock")
    iterations = []
    for checkpoint in (None, path):
        caplog.clear()
        result = tc.converge(H, 1e-6, SECTOR, checkpoint=checkpoint)
        iterations.append(sum(record.levelno == logging.DEBUG for record in caplog.records))
        assert abs(result.energy - tc.bethe_energy(GAS, sector=SECTOR)) <= result.error < 2e-4
    assert iterations[1] <= iterations[0] - 110


def test_a_changed_function_is_solved_anew(tmp_path):
    def H(depth):
        well = tc.FunctionPotential(lambda x: -depth * np.cos(2 * np.pi * x))
        return tc.Bare(fermions(2, 1, g=100, potential=well), tc.PlaneWave(15))

    tc.solve(H(1), checkpoint=tmp_path / "f.h5")
    resumed = tc.solve(H(100), checkpoint=tmp_path / "f.h5")
    assert resumed.energy == pytest.approx(tc.solve(H(100), tc.Dense()).energy, rel=1e-10)


def test_an_old_eigenvector_that_is_no_longer_the_lowest_is_not_taken(tmp_path):
    """The polarised state is an eigenstate at any g, and the lowest at rest only for repulsion."""

    @attrs.frozen
    class Hidden(tc.Hamiltonian):
        gas: tc.Gas
        basis: tc.Basis

        def interactions(self):
            return [tc.Contact(0, 1, g)]

    H = Hidden(fermions(2, 1, g=1), tc.PlaneWave(11))
    for g in (10, -10):
        energy = tc.solve(H, sector=tc.Momentum(0), checkpoint=tmp_path / "h.h5").energy
        expected = tc.solve(tc.Bare(fermions(2, 1, g=g), H.basis), sector=tc.Momentum(0)).energy
        assert energy == pytest.approx(expected, abs=1e-9)


def test_other_files_are_refused_and_kept(tmp_path):
    H = tc.Bare(bosons(3, 1), tc.PlaneWave(7))
    tc.save(tmp_path / "result.h5", tc.solve(H, checkpoint=tmp_path / "other.h5"))
    (tmp_path / "thesis.tex").write_text("Chapter 1")
    for name, cause in [
        ("other.h5", "another problem"),
        ("result.h5", "holds a result"),
        ("thesis.tex", "not a tcfock"),
    ]:
        before = (tmp_path / name).read_bytes()
        with pytest.raises(tc.TcfockError, match=cause):
            tc.solve(tc.Bare(bosons(3, 2), tc.PlaneWave(7)), checkpoint=tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(tc.FileFormatError, match="holds a checkpoint"):
        tc.load(tmp_path / "other.h5")


def test_version_1_still_resumes(tmp_path):
    shutil.copy(DATA / "checkpoint_v1.h5", tmp_path / "old.h5")
    H = tc.Bare(fermions(2, 2, g=5), tc.PlaneWave(11))
    resumed = tc.solve(H, sector=SECTOR, checkpoint=tmp_path / "old.h5")
    assert resumed.products == 1
    assert resumed.energy == pytest.approx(tc.solve(H, tc.Dense(), sector=SECTOR).energy, rel=1e-10)

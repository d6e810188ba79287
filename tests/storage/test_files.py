"""Saved results open whole, and nothing else passes for one."""

import errno
import json
import os
import signal
import subprocess
import sys

import attrs
import h5py
import numpy as np
import pytest

import tcfock as tc
from tcfock.storage import container
from tests.helpers.platforms import needs_posix
from tests.helpers.reference import DATA, bosons, fermions

TRAP = tc.HarmonicTrap()
X = np.linspace(-0.4, 0.4, 5)
MIXTURE = tc.Gas(
    [tc.Bosons(2), tc.Fermions(1, 2.5)], [[2, -1], [-1, 0]], [TRAP, tc.HarmonicTrap(2)]
)
SYSTEMS = {
    "ring": (
        tc.Transcorrelated(
            fermions(2, 2, g=5), tc.PlaneWave(7, 1.5), tc.SharpCutoff(beta=0.5), "approximate"
        ),
        None,
    ),
    "symmetry": (
        tc.Bare(fermions(2, 2, g=5), tc.PlaneWave(7)),
        tc.Momentum(0) & tc.Parity(-1) & tc.Exchange(-1),
    ),
    "trap": (tc.Transcorrelated(MIXTURE, tc.HarmonicOscillator(8, 2.0)), None),
    "infinite": (tc.Renormalized(bosons(3, np.inf), tc.PlaneWave(8)), tc.Momentum(1)),
}


@pytest.fixture(scope="module")
def result():
    return tc.solve(SYSTEMS["trap"][0], states=2)


@pytest.fixture
def path(tmp_path, result):
    tc.save(tmp_path / "saved.h5", result)
    return tmp_path / "saved.h5"


def edit_description(path, change):
    with h5py.File(path, "r+") as file:
        text = change(file["description"][0].decode())
        del file["description"]
        file["description"] = np.array([text.encode()])


@pytest.mark.parametrize("name", SYSTEMS)
def test_round_trip(name, tmp_path):
    H, sector = SYSTEMS[name]
    saved = tc.solve(H, tc.Davidson(tol=1e-11), 3, sector)
    tc.save(str(tmp_path / "résultat 1.h5"), saved)
    loaded = tc.load(tmp_path / "résultat 1.h5", expect=tc.Result)
    assert (loaded.hamiltonian, loaded.solver, repr(loaded)) == (H, saved.solver, repr(saved))
    for old, new in zip(saved.states, loaded.states, strict=True):
        assert (new.eigenvalue, new.residual, new.symmetry) == (
            old.eigenvalue,
            old.residual,
            old.symmetry,
        )
        assert np.array_equal(new.vector, old.vector)
    np.testing.assert_allclose(tc.density(loaded, X), tc.density(saved, X), rtol=1e-12)


def test_round_trip_of_converge(tmp_path):
    saved = tc.converge(tc.Transcorrelated(bosons(3, 2), tc.PlaneWave(7)), 1e-5)
    tc.save(tmp_path / "limit.h5", saved)
    loaded = tc.load(tmp_path / "limit.h5")
    assert attrs.astuple(loaded, recurse=False)[:4] == attrs.astuple(saved, recurse=False)[:4]
    assert tc.contact(loaded) == pytest.approx(tc.contact(saved), rel=1e-9)
    with pytest.raises(tc.FileFormatError, match="Extrapolation"):
        tc.load(tmp_path / "limit.h5", expect=tc.Result)


@pytest.mark.parametrize("name", ["ring", "trap"])
def test_version_1_still_opens_and_its_vectors_still_fit(name):
    loaded = tc.load(DATA / f"result_{name}_v1.h5")
    assert loaded.hamiltonian.gas == SYSTEMS[name][0].gas
    fresh = tc.solve(loaded.hamiltonian, states=2)
    np.testing.assert_allclose(loaded.energies, fresh.energies, atol=1e-8)
    pairs = [tc.pair_correlation(one, X, 0.1) for one in (loaded, fresh)]
    np.testing.assert_allclose(*pairs, rtol=1e-6)


def test_version_1_of_converge_still_opens():
    loaded = tc.load(DATA / "extrapolation_v1.h5", expect=tc.Extrapolation)
    assert abs(loaded.energy - tc.bethe_energy(loaded.hamiltonian.gas)) <= loaded.error < 1e-3
    assert loaded.table[0].basis == tc.PlaneWave(7)


def test_a_bare_function_is_left_out_and_the_numbers_stay(tmp_path):
    gas = bosons(2, 1.0, tc.FunctionPotential(lambda x: x**4 + x))
    saved = tc.solve(tc.Transcorrelated(gas, tc.HarmonicOscillator(10, 3.0)))
    tc.save(tmp_path / "first.h5", saved)
    tc.save(tmp_path / "again.h5", tc.load(tmp_path / "first.h5"))
    loaded = tc.load(tmp_path / "again.h5")
    assert loaded.energy == saved.energy and "FunctionPotential" in repr(loaded)
    np.testing.assert_allclose(tc.density(loaded, X), tc.density(saved, X), rtol=1e-12)
    with pytest.raises(tc.PluginError, match="could not be saved"):
        tc.solve(loaded.hamiltonian)


@pytest.mark.parametrize(
    "name", ["harmonic-oscillator", "transcorrelated", "auto", "harmonic", "davidson"]
)
def test_a_missing_plugin_leaves_the_numbers(name, tmp_path):
    saved = tc.solve(SYSTEMS["trap"][0], tc.Davidson())
    path = tmp_path / "plugin.h5"
    tc.save(path, saved)
    edit_description(path, lambda text: text.replace(f'"name": "{name}"', '"name": "absent"'))
    loaded = tc.load(path)
    assert loaded.energy == saved.energy and f"{saved.energy:.12g}" in repr(loaded)
    assert np.array_equal(loaded.states[0].vector, saved.states[0].vector)
    with pytest.raises(tc.PluginError, match="absent"):
        tc.solve(loaded.hamiltonian, loaded.solver)
    tc.save(path, loaded)
    edit_description(path, lambda text: text.replace('"name": "absent"', f'"name": "{name}"'))
    assert tc.load(path).hamiltonian == saved.hamiltonian


@attrs.frozen
class Quartic(tc.Potential):
    strength: float

    def __call__(self, x, mass):
        return self.strength * x**4


def test_a_class_of_the_users_own_script_comes_back(tmp_path):
    H = tc.Bare(bosons(2, 1.0, Quartic(0.5)), tc.HarmonicOscillator(6))
    tc.save(tmp_path / "own.h5", tc.solve(H))
    assert tc.load(tmp_path / "own.h5").hamiltonian == H


def test_loading_imports_nothing_on_the_files_word(path, tmp_path, monkeypatch, result):
    (tmp_path / "bystander.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)

    def rename(text):
        description = json.loads(text)
        description["solver"].update({"name": None, "class": "bystander:Solver"})
        return json.dumps(description)

    edit_description(path, rename)
    assert tc.load(path).energy == result.energy and "bystander" not in sys.modules


def test_truncated_and_damaged_files_are_refused(path, result):
    content = path.read_bytes()
    for size in [0, 3, 100, *range(500, len(content), 701), len(content) - 1]:
        path.write_bytes(content[:size])
        with pytest.raises(tc.FileFormatError, match=r"truncated|empty"):
            tc.load(path)
    place = content.index(result.states[1].vector.tobytes()[:64])
    path.write_bytes(content[:place] + b"\xff" * 4 + content[place + 4 :])
    with pytest.raises(tc.FileFormatError, match="damaged"):
        tc.load(path)


def test_foreign_and_newer_files_are_refused(path, tmp_path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = container.VERSION + 1
    with pytest.raises(tc.FileFormatError, match="Upgrade"):
        tc.load(path)
    with h5py.File(path, "w") as file:
        file["energies"] = [1.0]
    (tmp_path / "notes.txt").write_text("energy 3.14")
    for foreign in (path, tmp_path / "notes.txt"):
        with pytest.raises(tc.FileFormatError, match="not a tcfock file"):
            tc.load(foreign)
    with pytest.raises(FileNotFoundError):
        tc.load(tmp_path / "nothing.h5")


def test_wrong_arguments(path, result, tmp_path):
    for arguments, cause in [
        ((result, path), "takes a result"),
        ((tmp_path, result), "folder"),
        ((tmp_path / "a" / "b.h5", result), "does not exist"),
    ]:
        with pytest.raises(tc.InputError, match=cause):
            tc.save(*arguments)


def test_a_full_disk_leaves_the_old_file(path, result, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        tc.save(path, attrs.evolve(result, products=1))
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@needs_posix
def test_a_kill_in_mid_write_leaves_the_old_file(path):
    """The kernel kills a process that writes past its limit on file size."""
    script = f"""
import resource, signal, attrs, tcfock as tc
result = attrs.evolve(tc.load({str(path)!r}), products=1)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
tc.save({str(path)!r}, result)
"""
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-B", "-c", script]).returncode == -signal.SIGXFSZ
    assert path.read_bytes() == before

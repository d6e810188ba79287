"""The registries, with plugins that are whole and broken."""

import shutil
import subprocess
import sys
import tomllib

import pytest

import tcfock as tc
from tests.helpers.reference import ROOT

FAMILIES = ("bases", "potentials", "correlation_factors", "hamiltonians", "solvers")
FLAT = """
import tcfock as tc

class Flat(tc.Potential):
    def __init__(self, height=0.0):
        self.height = height

    def __call__(self, x, mass):
        return 0 * x + self.height
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Give a function that lays out a package with one potential, as pip would."""
    modules = []

    def install(package, name, source, folder="site"):
        info = tmp_path / folder / f"{package}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[tcfock.potentials]\n{name} = {package}:Flat\n")
        (info.parent / f"{package}.py").write_text(source)
        monkeypatch.syspath_prepend(info.parent)
        modules.append(package)

    yield install
    for module in modules:
        sys.modules.pop(module, None)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_declared_entry_point_is_listed(family):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    names = getattr(tc.registry, family).names()
    assert set(project["entry-points"][f"tcfock.{family}"]) <= set(names)
    assert names == sorted(set(names))


def test_create_passes_arguments_on():
    registry, gas = tc.registry, tc.Gas(tc.Bosons(2), 1.0)
    basis = registry.bases.create("plane-wave", 5, length=2.0)
    factor = registry.correlation_factors.create("exponential", kappa=3.0)
    H = registry.hamiltonians.create("transcorrelated", gas, basis, factor)
    assert tc.Transcorrelated(gas, tc.PlaneWave(5, 2.0), tc.Exponential(3.0)) == H
    assert registry.potentials.create("harmonic", 2.0) == tc.HarmonicTrap(2.0)
    assert registry.solvers.create("primme", tol=1e-6) == tc.Primme(tol=1e-6)


def test_unknown_name_lists_the_known_ones():
    with pytest.raises(tc.PluginError, match=r"'lanczos'.*arpack, auto, davidson, dense"):
        tc.registry.solvers.create("lanczos")


def test_wrong_arguments_name_the_right_ones():
    with pytest.raises(tc.InputError, match=r"'plane-wave'.*'size'.*\(modes, length\)"):
        tc.registry.bases.create("plane-wave", 5, size=2.0)
    with pytest.raises(tc.InputError, match="at least 1"):
        tc.registry.bases.create("plane-wave", 0)


def test_a_plugin_is_imported_only_when_asked_for(install):
    install("first", "flat", FLAT)
    install("second", "level", FLAT)
    assert {"flat", "level"} <= set(tc.registry.potentials.names())
    assert "first" not in sys.modules
    assert tc.registry.potentials.create("flat", height=2.0).height == 2.0
    assert "first" in sys.modules
    assert "second" not in sys.modules


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import no_such_module", "ModuleNotFoundError: No module named 'no_such_module'"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit('no licence')", "SystemExit: no licence"),
        ("", "no attribute 'Flat'"),
        ("class Flat: pass", "subclass of tcfock.Potential"),
        ("from tcfock import Dense as Flat", "subclass of tcfock.Potential"),
        (FLAT + "Flat = Flat()", "subclass of tcfock.Potential"),
        ("import tcfock\nclass Flat(tcfock.Potential): pass", "must define __call__"),
    ],
)
def test_a_broken_plugin_shows_its_own_error_and_harms_no_other(install, source, reason):
    install("broken", "bad", source)
    install("whole", "flat", FLAT)
    assert "bad" in tc.registry.potentials.names()
    with pytest.raises(tc.PluginError, match=f"package broken.*{reason}"):
        tc.registry.potentials.create("bad")
    assert tc.registry.potentials.create("flat").height == 0
    assert tc.registry.potentials.create("harmonic") == tc.HarmonicTrap()


def test_a_name_claimed_twice_is_refused_naming_both(install):
    install("first", "flat", FLAT)
    install("second", "flat", FLAT)
    install("third", "level", FLAT)
    with pytest.raises(tc.PluginError, match=r"(?=.*package first)(?=.*package second)"):
        tc.registry.potentials.create("flat")
    assert tc.registry.potentials.names().count("flat") == 1
    assert tc.registry.potentials.create("level").height == 0


def test_a_built_in_name_survives_an_intruder(install):
    install("intruder", "harmonic", FLAT)
    with pytest.warns(tc.TcfockWarning, match="package intruder is ignored") as caught:
        assert tc.registry.potentials.create("harmonic") == tc.HarmonicTrap()
    assert caught[0].filename == __file__
    assert "intruder" not in sys.modules


def test_a_package_seen_twice_is_no_conflict(install):
    install("twin", "flat", FLAT, folder="user")
    install("twin", "flat", FLAT, folder="system")
    assert tc.registry.potentials.create("flat").height == 0


def test_a_checkout_that_is_not_installed_has_its_own_classes(tmp_path):
    shutil.copytree(ROOT / "tcfock", tmp_path / "tcfock", ignore=shutil.ignore_patterns("*.nb?"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    script = (
        "import importlib.metadata as metadata\n"
        "metadata.entry_points = lambda group: []\n"
        "import tcfock as tc\n"
        "print(tc.__file__, tc.registry.bases.names(), tc.registry.bases.create('plane-wave', 3))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert tmp_path.name in output
    assert "['grid', 'harmonic-oscillator', 'plane-wave'] PlaneWave(modes=3" in output

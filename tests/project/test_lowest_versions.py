"""CI's pins are the lower bounds of pyproject.toml."""

import runpy
from importlib.metadata import version

import pytest
from packaging.version import Version

from tests.helpers.reference import ROOT

SCRIPT = runpy.run_path(str(ROOT / ".ci" / "lowest.py"))


def test_a_lower_bound_becomes_a_pin():
    assert SCRIPT["pin"]("h5py>=3.11") == "h5py==3.11"
    assert SCRIPT["pin"]("a>=1.2,<2; os_name == 'nt'") == "a==1.2; os_name == 'nt'"
    with pytest.raises(SystemExit, match="no lowest version"):
        SCRIPT["pin"]("h5py")


def test_every_dependency_has_a_pin():
    lines = SCRIPT["pins"]((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    pins = dict(line.split("==", 1) for line in lines)
    assert {"numpy", "scipy", "h5py", "matplotlib", "primme", "mpi4py"} <= pins.keys()
    assert Version(pins["h5py"]) <= Version(version("h5py"))

"""The compiled cache never runs old or damaged code, and is never a reason to fail."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import tcfock.fock

FOCK = Path(tcfock.fock.__file__).parent
PROBE = """
from tcfock.fock.jit import kernel
from tcfock.fock.tables import COLUMNS

@kernel
def probe(x):
    return COLUMNS * x
"""
RUN = """
from tcfock.fock.probe import probe
{}
print(probe(1), probe(0.5), sum(probe.stats.cache_hits.values()))
"""


@pytest.fixture
def copy(tmp_path):
    """A copy of the package, with one more kernel that reads a constant of another file."""
    ignore = shutil.ignore_patterns("*.nb[ic]")
    shutil.copytree(FOCK.parent, tmp_path / "tcfock", ignore=ignore)
    (tmp_path / "tcfock/fock/probe.py").write_text(PROBE)
    return tmp_path


def run(folder, script=RUN.format(""), **variables):  # noqa: B008
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment.update(PYTHONPATH=str(folder), **variables)
    job = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert job.returncode == 0, job.stderr
    return job.stdout.strip()


@pytest.mark.slow
def test_a_change_in_another_file_gives_new_code_and_removes_the_old(copy):
    assert [run(copy), run(copy)] == ["96 48.0 0", "96 48.0 2"]
    old = set(copy.rglob("*.nb[ic]"))
    tables = copy / "tcfock/fock/tables.py"
    tables.write_text(tables.read_text("utf-8").replace("COLUMNS = 96", "COLUMNS = 128"), "utf-8")
    assert run(copy) == "128 64.0 0"
    new = set(copy.rglob("*.nb[ic]"))
    assert len(new) == len(old) and not new & old


@pytest.mark.slow
def test_damaged_files_are_compiled_anew(copy):
    def invert_some(content):
        middle = len(content) // 4
        return (
            content[:middle] + bytes(255 - b for b in content[middle:][:8]) + content[middle + 8 :]
        )

    run(copy)
    for pattern in ("*.nbi", "*.nbc"):
        for damage in (lambda content: b"", invert_some):
            for path in copy.rglob(pattern):
                path.write_bytes(damage(path.read_bytes()))
            assert run(copy) == "96 48.0 0"
    first, second = copy.rglob("*.nbc")
    first.write_bytes(second.read_bytes())
    assert [run(copy), run(copy)] == ["96 48.0 1", "96 48.0 2"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX resource limits")
def test_a_full_disk_or_a_lost_folder_only_loses_the_cache(copy):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert run(copy, RUN.format(full)) == "96 48.0 0"
    assert not list(copy.rglob("*.nb[ic]*"))
    lost = "import shutil; shutil.rmtree('cache'); open('cache', 'w').close()"
    assert run(copy, RUN.format(lost), NUMBA_CACHE_DIR="cache") == "96 48.0 0"


def test_without_the_compiler_the_error_names_the_variable():
    script = """
import tcfock as tc
gas = tc.Gas([tc.Bosons(2)], 1.0)
tc.bethe_energy(gas)
try:
    tc.solve(tc.Bare(gas, tc.PlaneWave(5)))
except tc.UnsupportedError as error:
    print(error)
"""
    assert "NUMBA_DISABLE_JIT" in run(FOCK.parents[1], script, NUMBA_DISABLE_JIT="1")


def test_kernels_read_nothing_from_sources_that_the_stamp_leaves_out():
    checked = 0
    for source in FOCK.glob("*.py"):
        module = importlib.import_module(f"tcfock.fock.{source.stem}")
        foreign = {
            alias.asname or alias.name
            for node in ast.walk(ast.parse(source.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom)
            and node.module.startswith("tcfock")
            and not node.module.startswith("tcfock.fock")
            for alias in node.names
        }
        for name, item in vars(module).items():
            if isinstance(item, Dispatcher) and item.py_func.__module__ == module.__name__:
                assert not foreign & set(item.py_func.__code__.co_names), name
                checked += 1
    assert checked > 20

"""The types that a project gets from the installed wheel."""

import importlib.metadata
import os
import re
import runpy
import shutil
import subprocess
import sys

import pytest

import tcfock as tc
import tcfock.testing
from tests.helpers.reference import ROOT

TYPED = ROOT / "tests" / "typed"
OFFLINE = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")


def python(*arguments, cwd, site=None, codes=(0,)):
    """Run Python with the packages in `site` ahead of all others, and return its output."""
    env = {name: value for name, value in os.environ.items() if name != "MYPYPATH"}
    if site is not None:
        env["PYTHONPATH"] = str(site)
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode in codes, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Give a folder with the installed wheel, and a project that holds the typed files."""
    source, site, project = (
        tmp_path_factory.mktemp(name) for name in ("source", "site", "project")
    )
    shutil.copytree(
        ROOT / "tcfock", source / "tcfock", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-m", "pip", "wheel", *OFFLINE, ".", cwd=source)
    (wheel,) = source.glob("*.whl")
    python("-m", "pip", "install", *OFFLINE, "--no-compile", "--target", site, wheel, cwd=project)
    assert (site / "tcfock" / "py.typed").is_file()

    for path in TYPED.glob("*.py"):
        shutil.copy(path, project)
    return site, project


@pytest.fixture(scope="module")
def errors(installed):
    """Give mypy's errors against the installed wheel: (file, line, text, code)."""
    site, project = installed
    files = [path.name for path in project.glob("*.py")]
    flags = ("--strict", "--disallow-any-expr", "--disallow-any-unimported", "--config-file=")
    output = python("-m", "mypy", *flags, *files, cwd=project, site=site, codes=(1,))
    found = re.findall(r"^(.+?):(\d+): error: (.*?)(?:  \[([a-z-]+)\])?$", output, re.MULTILINE)
    return [error for error in found if not (only_numpy_shapes(error[2]) or of_attrs(*error))]


def of_attrs(file, line, text, code):
    """Tell whether a complaint is about the `Any` in the signature of attrs's own decorator."""
    return (TYPED / file).read_text(encoding="utf-8").splitlines()[int(line) - 1] == "@attrs.frozen"


def only_numpy_shapes(text):
    """Tell whether a complaint is about no `Any` but the shape that every `NDArray` has."""
    match = re.fullmatch(r'Expression type contains "Any" \(has type "(.*)"\)', text)
    return bool(match) and "Any" not in match[1].replace("ndarray[tuple[Any, ...],", "")


@pytest.mark.slow
def test_pyright_accepts_the_plugins_and_the_downstream_file(installed):
    site, project = installed
    folders = [path.parent for path in ROOT.glob("plugins/*/tcfock_*/py.typed")]
    plugins = [shutil.copytree(folder, project / folder.name).name for folder in folders]
    arguments = "--pythonpath", sys.executable, "plugin.py", "downstream.py", *plugins
    assert "0 errors" in python("-m", "pyright", *arguments, cwd=project, site=site)


@pytest.mark.slow
def test_a_downstream_file_passes_with_no_any(errors):
    found = [":".join(error) for error in errors if error[0] != "rejected.py"]
    assert not found, "\n".join(found)


@pytest.mark.slow
def test_wrong_compositions_and_incomplete_subclasses_are_rejected(errors):
    lines = (TYPED / "rejected.py").read_text(encoding="utf-8").splitlines()
    marks = ((n, line.partition("# error: ")[2]) for n, line in enumerate(lines, start=1))
    found = {(int(line), code) for file, line, _, code in errors if file == "rejected.py"}
    assert found == {(n, code) for n, code in marks if code}


@pytest.mark.parametrize(("prefix", "module"), [("tc", tc), ("testing", tcfock.testing)])
def test_the_downstream_file_uses_every_public_name(prefix, module):
    text = "".join((TYPED / f).read_text(encoding="utf-8") for f in ("downstream.py", "plugin.py"))
    assert set(module.__all__) - set(re.findall(rf"\b{prefix}\.(\w+)", text)) == set()


def test_the_downstream_file_runs(tmp_path):
    runpy.run_path(str(TYPED / "downstream.py"))["main"](tmp_path)
    assert tc.load(tmp_path / "result.h5").energy > 0
    assert runpy.run_path(str(TYPED / "plugin.py"))["main"]() > 0


def test_what_may_be_declared_a_float_is_one():
    numbers = runpy.run_path(str(TYPED / "declared.py"))["main"]()
    assert all(isinstance(one, float) for one in numbers) and numbers[0] == pytest.approx(3)


def test_the_version_is_that_of_the_package():
    assert tc.__version__ == importlib.metadata.version("tcfock")

"""No package imports a private module or name of another."""

import ast

import pytest

from tests.helpers.reference import ROOT

SOURCES = [*ROOT.glob("tcfock/**/*.py"), *ROOT.glob("plugins/*/tcfock_*/**/*.py")]


def imported(source, package):
    """Yield the dotted name, as a list, of everything that a module of `package` imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def trespasses(source, package):
    """List the imports from tcfock of something private to a package other than `package`.

    A private module at the top, such as `tcfock._types`, belongs to the whole of tcfock.
    """
    found = []
    for name in imported(source, package):
        private = [n for n, part in enumerate(name) if part[0] == "_" and part[-2:] != "__"]
        owner = name[: min(private[-1], 2)] if private else []
        if name[0] == "tcfock" and package[: len(owner)] != owner:
            found.append(".".join(name))
    return found


def test_no_package_imports_what_is_private_to_another():
    found = {}
    for path in SOURCES:
        folders = path.relative_to(ROOT).parts[:-1]
        package = list(folders[2:] if folders[0] == "plugins" else folders)
        if names := trespasses(path.read_text(encoding="utf-8"), package):
            found[path.relative_to(ROOT).as_posix()] = names
    assert len(SOURCES) > 100 and not found


@pytest.mark.parametrize(
    "line, package, allowed",
    [
        ("from tcfock.sweeps._point import Outcome", "tcfock.sweeps", True),
        ("from tcfock.sweeps._point import Outcome", "tcfock.plot", False),
        ("from tcfock.sweeps import _point", "tcfock", False),
        ("import tcfock.sweeps._point", "tcfock.plot", False),
        ("from ..sweeps._point import Outcome", "tcfock.plot", False),
        ("from tcfock.sweeps.table import _brief", "tcfock.plot", False),
        ("from tcfock._types import Array", "tcfock.plot", True),
        ("from tcfock._types import Array", "tcfock_box", False),
        ("from tcfock import __version__", "tcfock_box", True),
    ],
)
def test_a_private_import_is_noticed(line, package, allowed):
    assert (not trespasses(line, package.split("."))) == allowed

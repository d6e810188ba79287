"""Every basis × factor × Hamiltonian × solver in the registries, plugins included."""

import inspect
import os
import tomllib
from importlib.metadata import PackageNotFoundError, distribution
from importlib.util import find_spec

import numpy as np
import pytest

import tcfock as tc
from tcfock import registry
from tests.helpers.reference import ROOT

PLUGINS = sorted(ROOT.glob("plugins/*/pyproject.toml"))
CI = bool(os.environ.get("CI"))

MODES = 9
"""With 2 + 1 fermions that is 324 states, or 162 of one parity: every solver has to iterate."""
SETTINGS = {
    # The ring has a potential, so that its sectors are as large as the others'.
    "plane-wave": ({"length": 6.0}, tc.HarmonicTrap()),
    "harmonic-oscillator": ({}, tc.HarmonicTrap()),
    "box": ({"length": 6.0}, None),
}


def project(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))["project"]


def declared(family):
    """Return the installed names of a family, less those of packages from outside this project."""
    tables = (project(path)["entry-points"] for path in [ROOT / "pyproject.toml", *PLUGINS])
    ours = {name for table in tables for name in table.get(f"tcfock.{family}", ())}
    return [name for name in getattr(registry, family).names() if name in ours]


def expected_refusal(basis, factor, hamiltonian, solver):
    if hamiltonian == "lee-suzuki" and basis != "harmonic-oscillator":
        return "LeeSuzuki needs"
    if factor == "two-body-exact" and basis == "box":
        return "TwoBodyExact needs a ring"
    if hamiltonian == "transcorrelated" and solver == "lobpcg":
        return "Hermitian problems only; use Davidson"
    if solver == "primme" and not find_spec("primme"):
        return "pip install primme"
    return None


def combinations():
    gas, basis = tc.Gas(tc.Bosons(2), 1.0, tc.HarmonicTrap()), tc.HarmonicOscillator(2)
    for name in declared("hamiltonians"):
        kind = type(registry.hamiltonians.create(name, gas, basis))
        takes_factor = "factor" in inspect.signature(kind).parameters
        for factor in declared("correlation_factors") if takes_factor else [None]:
            yield from ((basis, factor, name) for basis in declared("bases"))


def build(basis, factor, hamiltonian):
    options, potential = SETTINGS[basis]
    gas = tc.Gas([tc.Fermions(2), tc.Fermions(1)], 1.0, potential)
    extra = {} if factor is None else {"factor": registry.correlation_factors.create(factor)}
    return registry.hamiltonians.create(
        hamiltonian, gas, registry.bases.create(basis, MODES, **options), **extra
    )


@pytest.mark.parametrize("path", PLUGINS, ids=lambda path: path.parent.name)
def test_each_plugin_is_found_through_its_entry_points(path):
    try:
        distribution(project(path)["name"])
    except PackageNotFoundError:
        if not CI:
            pytest.skip(f"needs `pip install ./plugins/{path.parent.name}`")
    for group, table in project(path)["entry-points"].items():
        assert set(table) <= set(getattr(registry, group.removeprefix("tcfock.")).names())


def test_the_plugins_cover_every_family():
    groups = {group for path in PLUGINS for group in project(path)["entry-points"]}
    assert groups == set(project(ROOT / "pyproject.toml")["entry-points"])


@pytest.mark.parametrize(("basis", "factor", "hamiltonian"), list(combinations()))
@pytest.mark.slow
def test_every_solver_agrees_with_dense_or_refuses(basis, factor, hamiltonian):
    def run(solver):
        H = build(basis, factor, hamiltonian)
        return tc.solve(H, registry.solvers.create(solver), states=2, sector=tc.Parity(-1))

    dense = None if expected_refusal(basis, factor, hamiltonian, "dense") else run("dense")
    for solver in declared("solvers"):
        if reason := expected_refusal(basis, factor, hamiltonian, solver):
            with pytest.raises(tc.UnsupportedError, match=reason):
                run(solver)
            continue
        result = run(solver)
        np.testing.assert_allclose(result.eigenvalues, dense.eigenvalues, rtol=1e-9, err_msg=solver)
        assert (result.solver == tc.Dense()) == (solver == "dense"), f"{solver} did not iterate"

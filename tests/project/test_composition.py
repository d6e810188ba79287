"""Any member of a family works with any member of the others, or is refused clearly.

First every basis × factor × Hamiltonian × solver in the registries, plugins included. Then
Hamiltonian × geometry × sector × space × observable.
"""

import functools
import inspect
import itertools
import os
import tomllib
import warnings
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
    "grid": ({"length": 6.0}, tc.HarmonicTrap()),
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
    if basis == "grid" and hamiltonian != "bare":
        return "Use Bare there"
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


SPECIES = [tc.Fermions(1), tc.Fermions(1), tc.Bosons(2)]
COUPLINGS = [[0, 0.5, 0.3], [0.5, 0, 0.3], [0.3, 0.3, 0.4]]
GEOMETRIES = {
    "ring": (tc.PlaneWave(5, 2 * np.pi), None),
    "trap": (tc.HarmonicOscillator(5), tc.HarmonicTrap()),
}
SECTORS = [
    ("ring", tc.Momentum(1)),
    ("ring", tc.Momentum(0) & tc.Parity(1)),
    ("ring", tc.Momentum(0) & tc.Spin(0)),
    ("trap", tc.Parity(-1) & tc.Exchange(-1)),
    ("trap", tc.Spin(1)),
]
SPACES = [None, tc.Selected(1e-10), tc.EnergyCut(40)]
BY_LEFT_VECTOR = "density", "pair", "expectation", "current"
X = np.array([-0.9, 0.2, 1.1])


@functools.cache
def hamiltonian_in(geometry, kind, factor=1.0):
    basis, potential = GEOMETRIES[geometry]
    return kind(tc.Gas(SPECIES, factor * np.array(COUPLINGS), potential), basis)


@functools.cache
def dense_levels(geometry, kind, sector):
    return tc.solve(hamiltonian_in(geometry, kind), tc.Dense(), states=8, sector=sector).states


def observed(state, quenched):
    """Return the size of every observable, or the class of the error that refuses it."""
    omega, values = np.array([0.3, 1.0]), {}
    questions = {
        "density": lambda: tc.density(state, X, species=2),
        "pair": lambda: [tc.pair_correlation(state, X, 0.2, species=(a, 2)) for a in (0, 2)],
        "expectation": lambda: tc.expectation(state, np.cos),
        "current": lambda: 1 + tc.current(state, species=2),
        "matrix": lambda: tc.density_matrix(state, X, 0.2),
        "momenta": lambda: tc.momentum_distribution(state, [0, 1], species=2),
        "phi": lambda: [tc.phi_density_matrix(state, 0.1, 0.2), tc.phi_momentum_density(state, 1)],
        "natural": lambda: tc.natural_occupations(state, count=3),
        "three": lambda: tc.three_body_correlation(state, X),
        "wave": lambda: tc.wave_function(state, [0.1, -0.5, 0.7, 0.3]),
        "contact": lambda: [f(state, species=(2, 2)) for f in (tc.contact, tc.energy_slope)],
        "entropy": lambda: tc.entanglement_entropy(state),
        "spin": lambda: 1 + tc.total_spin(state),
        "occupations": lambda: abs(state.vector) ** 2 @ tc.occupations(state)[:, 2],
        "left": lambda: np.linalg.norm(tc.left_vector(state)),
        "element": lambda: tc.matrix_element(state, np.cos, state),
        "echo": lambda: tc.overlap(state, next(tc.evolve(state, quenched, [0.5]))),
        "bragg": lambda: tc.structure_factor(state, 1, omega, width=0.5),
        "radio": lambda: tc.rf_spectrum(state, omega, g=0.1, width=0.5),
    }
    for name, question in questions.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tc.TcfockWarning)  # of the small basis
            try:
                values[name] = np.abs(question())
            except tc.TcfockError as error:
                values[name] = type(error)
    return values


observed_once = functools.cache(observed)


def crossed():
    kinds = tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated
    quick = [(tc.Transcorrelated, SECTORS[1], SPACES[1]), (tc.Bare, SECTORS[3], SPACES[2])]
    for case in itertools.product(kinds, SECTORS, SPACES):
        kind, (geometry, sector), space = case
        marks = () if case in quick else pytest.mark.slow
        name = f"{kind.__name__}-{geometry}-{sector}-{space}"
        yield pytest.param(kind, geometry, sector, space, marks=marks, id=name)


@pytest.mark.parametrize(("kind", "geometry", "sector", "space"), list(crossed()))
def test_every_observable_agrees_with_the_dense_state_or_refuses(kind, geometry, sector, space):
    H, quenched = hamiltonian_in(geometry, kind), hamiltonian_in(geometry, kind, 0.5)
    if sector.part(tc.Spin) and space:
        with pytest.raises(tc.UnsupportedError, match=r"[Ss]pin"):
            tc.solve(H, sector=sector, space=space)
        return
    state = tc.solve(H, tc.Davidson(tol=1e-11), sector=sector, space=space).states[0]
    levels = dense_levels(geometry, kind, state.sector)
    (dense,) = (one for one in levels if abs(one.energy - state.energy) < 1e-8)
    found, expected = observed(state, quenched), observed_once(dense, quenched)
    refused = {name: value for name, value in found.items() if isinstance(value, type)}
    assert refused == ({"current": tc.UnsupportedError} if geometry == "trap" else {})
    for name in found.keys() - refused.keys():
        # A selected state's densities come from the left vector, which differs by the basis error.
        by_left = space and not H.hermitian and name in BY_LEFT_VECTOR
        allowed = (1e-2 if by_left else 1e-6) * np.max(expected[name]) + 1e-9
        np.testing.assert_allclose(found[name], expected[name], 0, allowed, err_msg=name)

"""Observables in the continuum, with their error bars."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import pbdv

import tcfock as tc
from benchmarks.study.systems import busch_levels
from tests.helpers.reference import bosons, fermions, gas_of, rows

TRAP, RING = tc.HarmonicTrap(), tc.Transcorrelated(bosons(3, 4), tc.PlaneWave(7))


def covers(result, name, exact):
    return np.all(abs(result.values[name] - exact) <= result.errors[name])


@pytest.mark.parametrize(
    "kind, rtol", [(tc.Transcorrelated, 1e-5), (tc.Renormalized, 1e-3), (tc.Bare, 1e-2)]
)
def test_the_slope_on_a_ring(kind, rtol):
    row = next(row for row in rows("ring_exact") if gas_of(row) == fermions(2, 1, g=10))
    H, sector = kind(gas_of(row), tc.PlaneWave(9)), tc.Momentum(row["momentum"])
    result = tc.converge(H, min(1e-6, rtol / 100), sector, observe={"slope": tc.energy_slope})
    low, high = (tc.bethe_energy(fermions(2, 1, g=g), sector=sector) for g in (9.999, 10.001))
    assert isinstance(result.values["slope"], float) and "slope = " in repr(result)
    assert covers(result, "slope", (high - low) / 0.002) and result.errors["slope"] < rtol


def test_the_density_of_buschs_pair(tmp_path):
    nu, x = busch_levels(4, 0.5, True)[0] - 1, np.array([[0.0, 0.7], [1.5, 2.5]])

    def weight(y, x):
        return np.exp(-((x + y) ** 2) / 2) * pbdv(nu, abs(x - y))[0] ** 2

    norm = np.sqrt(np.pi / 2) * 2 * quad(lambda r: pbdv(nu, r)[0] ** 2, 0, 12)[0]
    exact = [2 * quad(weight, -9, 9, (at,), points=[at])[0] / norm for at in x.flat]
    observe = {"n": lambda state: tc.density(state, x), "z/": lambda state: 1j * state.energy}
    result = tc.converge(
        tc.Transcorrelated(bosons(2, 4, TRAP), tc.HarmonicOscillator(10)), 5e-8, observe=observe
    )
    tc.save(tmp_path / "result.h5", result)
    for one in (result, tc.load(tmp_path / "result.h5")):
        assert covers(one, "n", np.reshape(exact, x.shape)) and one.errors["n"].max() < 1e-4
        assert covers(one, "z/", 1j * (1 + nu)) and isinstance(one.errors["z/"], float)


def test_a_contact_that_the_basis_does_not_resolve_has_a_wide_bar():
    H = tc.Transcorrelated(fermions(1, 1, g=50, potential=TRAP), tc.HarmonicOscillator(10))
    assert covers(tc.converge(H, 1e-2, observe={"contact": tc.contact}), "contact", 1.5610)


def test_too_few_bases_give_no_bar():
    with pytest.warns(tc.ConvergenceWarning):
        result = tc.converge(RING, max_modes=9, observe={"contact": tc.contact})
    assert result.errors["contact"] == math.inf and result.values["contact"] > 0


@pytest.mark.parametrize(
    "function, cause, bases",
    [
        (
            lambda state: 1 / (state.hamiltonian.basis.modes - 13),
            "13 modes, failed with ZeroDiv",
            4,
        ),
        (lambda state: state.vector, "has the shape", 2),
        (lambda state: "text", "a number or an array", 1),
    ],
)
def test_a_faulty_function_loses_no_basis(function, cause, bases):
    with pytest.raises(tc.ObservableError, match=cause) as caught:
        tc.converge(RING, 1e-9, observe={"mine": function})
    result = caught.value.result
    assert "'mine'" in str(caught.value) and len(result.table) == bases
    assert abs(result.energy - tc.bethe_energy(RING.gas)) <= min(result.error, 0.1)


@pytest.mark.parametrize("observe", [tc.contact, [tc.contact], {"contact": 1.0}, {1: tc.contact}])
def test_observe_is_a_mapping_of_functions(observe):
    with pytest.raises(tc.InputError, match="names to functions"):
        tc.converge(RING, observe=observe)


@pytest.mark.parametrize("g, rtol", [(math.inf, 1e-5), (5, 1e-6)])
@pytest.mark.slow
def test_the_momentum_distribution_feels_where_the_orbitals_end(g, rtol):
    nu = busch_levels(g, 0.5, True)[0] - 1 if g < math.inf else 1
    x, step = np.linspace(-9, 9, 1801, retstep=True)
    relative, n, k = pbdv(nu, x + 9)[0], np.arange(len(x)), np.array([0.0, 1.0])
    psi = relative[abs(n[:, None] - n)] * np.exp(-((x[:, None] + x) ** 2) / 4)
    exact = (
        (abs(psi @ np.exp(1j * np.outer(x, k))) ** 2).sum(axis=0) * step / np.pi / (psi**2).sum()
    )
    observe = {"n": lambda state: tc.momentum_distribution(state, k)}
    result = tc.converge(bosons(2, g, TRAP), rtol, observe=observe)
    assert covers(result, "n", exact) and result.errors["n"].max() < 3 * math.sqrt(rtol)

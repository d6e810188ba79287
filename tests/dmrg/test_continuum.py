"""`converge` with `Dmrg`, against exact and independent values."""

import math

import numpy as np
import pytest
from numpy.polynomial import hermite

import tcfock as tc
from benchmarks.study import gaudin, hard_cores
from tcfock import Bosons, Fermions, Gas
from tcfock.testing import check_method

TRAP, DMRG, slow = tc.HarmonicTrap(), tc.Dmrg(), pytest.mark.slow


@pytest.mark.parametrize(
    "gas, options, rtol, exact, trust",
    [
        (Gas(Bosons(10), 5), {"walls": (0, 1)}, 1e-5, 285.729627987, 0),  # Gaudin's equations
        (Gas([Fermions(2), Fermions(1)], 100, TRAP), {}, 1e-6, 4.4598162214, 0),  # finite elements
        (Gas([Fermions(2, 40 / 6), Fermions(1)], 50, TRAP), {}, 1e-4, 3.878157, 1e-6),
        (Gas(Bosons(1), 0, TRAP + tc.Delta(2)), {}, 1e-6, 1.0838981223, 0),
        (Gas(Bosons(7), math.inf, TRAP), {"state": 1}, 1e-4, 25.5, 0),
        (Gas([Fermions(3)] * 2, 4, TRAP), {"sector": tc.Spin(3)}, 1e-5, 18, 0),
        (Gas([Fermions(3)] * 2, 5, TRAP), {}, 1e-6, 14.226321, 1e-6),  # another code, on grids
        pytest.param(Gas([Fermions(5)] * 2, -3, TRAP), {}, 1e-5, 6.11886, 1e-5, marks=slow),
        pytest.param(Gas(Bosons(20), 2, TRAP), {}, 1e-5, 74.4932, 1e-4, marks=slow),
    ],
)
def test_the_bar_holds(gas, options, rtol, exact, trust):
    best = tc.converge(gas, rtol, method=DMRG, **options)
    assert best.converged
    assert abs(best.energy - exact) <= best.error + trust
    assert best.error == pytest.approx(sum(best.budget.values()))


def test_the_order_of_the_species_survives_refinement_at_strong_repulsion():
    best = tc.converge(Gas([Fermions(4), Fermions(2)], 900), 1e-5, method=DMRG, walls=(0, 1))
    assert abs(best.energy - gaudin.fermions(4, 2, 900)) < best.error


@pytest.mark.parametrize("height, tilt", [(8, 0.1), (11, 0.1), (6, 0.6)])
def test_no_particle_stays_behind_in_the_higher_of_two_wells(height, tilt):
    V = tc.FunctionPotential(lambda x: height * (x * x / 4 - 1) ** 2 - tilt * x)
    levels = hard_cores.orbitals(V, 1.5, (-4, 4), 1).energies
    best = tc.converge(Gas(Bosons(4, 1.5), 0, V), 1e-3, method=DMRG, atol=1e-3)
    assert abs(best.energy - 4 * levels[0]) < best.error


def test_observables_of_hard_cores_have_their_cusps_and_honest_bars():
    x, count = np.linspace(-3.5, 3.5, 15) + 0.03, 4
    norms = [(2**n * math.factorial(n) * np.pi**0.5) ** -0.5 for n in range(count)]
    own, fixed = (
        hermite.hermvander(y, count - 1) * norms * np.exp(-(y[:, None] ** 2) / 2)
        for y in (x, x[7:8])
    )
    n = (own**2).sum(axis=1)
    exact = {"n": n, "pair": n * n[7] - (own @ fixed[0]) ** 2, "size": count**2 / 2}
    observe = {
        "n": lambda s: tc.density(s, x),
        "pair": lambda s: tc.pair_correlation(s, x, x[7]),
        "size": lambda s: tc.expectation(s, np.square),
        "contact": tc.contact,
        "tail": lambda s: 2 * np.pi * 60**4 * tc.momentum_distribution(s, 60.0),
    }
    best = tc.converge(Gas(Bosons(count), math.inf, TRAP), 1e-4, method=DMRG, observe=observe)
    exact["contact"] = 4 * (2 * 1.78764571 + 2.34650806)  # the exchange coefficients
    for name, value in exact.items():
        assert np.all(abs(best.values[name] - value) <= best.errors[name]), name
        assert np.max(best.errors[name]) < 1e-3 * np.max(value), name
    assert best.values["tail"] == pytest.approx(exact["contact"], rel=0.03)


def test_states_on_different_grids_have_the_continuums_overlap():
    free, other = (tc.converge(Gas(Bosons(2), g, TRAP), 1e-3, method=DMRG) for g in (0, 10))
    ideal = tc.solve(tc.Bare(Gas(Bosons(2), 0, TRAP), tc.HarmonicOscillator(3)))
    observe = {
        "grid": lambda s: abs(tc.overlap(free, s)) ** 2,
        "orbitals": lambda s: abs(tc.overlap(s, ideal)) ** 2,
    }
    best = tc.converge(other.state.gas, 1e-5, method=DMRG, observe=observe)
    for name in observe:  # Busch's states
        assert abs(best.values[name] - 0.7567085) < best.errors[name] + 1e-7 < 1e-3


def test_kohns_mode_has_its_exact_energy_and_matrix_element():
    ground, mode = (tc.converge(Gas(Bosons(5), 2, TRAP), 1e-4, state=n) for n in (0, 1))
    assert abs(mode.energy - ground.energy - 1) < mode.error + ground.error
    element = tc.matrix_element(mode, lambda x: x, ground)
    assert abs(element) == pytest.approx(math.sqrt(5 / 2), rel=1e-2)


def test_a_detector_beyond_the_truncation_gets_no_bar():
    with pytest.warns(tc.ObservableWarning, match="needs more basis"):
        best = tc.converge(Gas(Bosons(5), 3, TRAP), 1e-3, observe={"n": lambda s: tc.density(s, 7)})
    assert best.errors["n"] == math.inf


@pytest.mark.parametrize("V", [lambda x: x, lambda x: -x * x, lambda x: -np.exp(-x * x)])
def test_a_potential_that_does_not_confine_is_refused(V):
    with pytest.raises(tc.InputError, match="does not confine"):
        tc.converge(Gas(Bosons(8), 5, tc.FunctionPotential(V)), 1e-3)


@pytest.mark.parametrize(
    "options, text",
    [({"walls": (1, 0)}, "ascending"), ({"walls": (0, 1), "length": 1}, "give only one")],
)
def test_bad_walls_are_refused(options, text):
    with pytest.raises(tc.InputError, match=text):
        tc.converge(Gas(Bosons(6), 1), **options)


@pytest.mark.parametrize(
    "limit, text",
    [({"max_memory": 3e7}, "memory"), ({"max_seconds": 0}, "time"), ({"max_modes": 70}, "modes")],
)
def test_a_limit_ends_it_with_what_it_has(limit, text):
    with pytest.warns(tc.ConvergenceWarning, match=text):
        best = tc.converge(Gas([Fermions(5)] * 2, 5, TRAP), method=DMRG, **limit)
    assert not best.converged
    assert best.energy == pytest.approx(37.70539, rel=0.02)


def test_a_gas_that_is_too_entangled_is_refused_at_once():
    with pytest.raises(tc.TooLargeError, match=r"Bonds of about .* GB"):
        tc.converge(Gas([Fermions(12)] * 4, 1, TRAP), method=DMRG)


@slow
def test_it_conforms():
    check_method(DMRG)

"""The canonical ensemble, and what the states of one result share."""

import gc
import weakref

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.model.terms import Terms
from tcfock.observables import omitted
from tcfock.runtime import notices
from tcfock.states import left
from tcfock.states.parts import amplitudes
from tests.helpers import solved, tensors

ONE, TRAP = tc.Fermions(1), tc.HarmonicTrap()
POLARON = [tc.Fermions(2), ONE]


def busch_sums(g, T):
    """Return the energy, the entropy and the free energy of two bosons in the trap."""
    levels = np.add.outer([solved.busch_order(g, n) for n in range(20)], np.arange(1, 40)).ravel()
    factors = np.exp(-levels / T)
    energy, free = factors @ levels / factors.sum(), -T * np.log(factors.sum())
    return energy, (energy - free) / T, free


def bosons(kind=tc.TMatrix, modes=20, **options):
    H = kind(tc.Gas([tc.Bosons(2)], 2.0, TRAP), tc.HarmonicOscillator(modes, omega=1.3))
    return tc.solve(H, **options)


@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated])
@pytest.mark.slow
def test_buschs_pair(kind):
    result, T = bosons(kind, states=30), np.array([0.3, 0.6])
    energy, entropy, _ = np.transpose([busch_sums(2, one) for one in T])
    assert tc.thermal_energy(result, T) == pytest.approx(energy, abs=2e-3)
    assert tc.thermal_entropy(result, T) == pytest.approx(entropy, abs=2e-3)
    slope = (busch_sums(2.001, 0.6)[2] - busch_sums(1.999, 0.6)[2]) / 0.002
    assert tc.thermal_average(result, tc.contact, 0.6) == pytest.approx(8 * slope, rel=5e-3)


def test_a_ring_agrees_with_a_dense_matrix():
    gas, basis = tensors.SYSTEMS["fermions on a ring"]
    result, dense = tc.solve(tc.Bare(gas, basis), states=30), tensors.diagonalised(gas, basis)
    weights = np.exp(-(dense.energies - dense.energies[0]) / 4)
    weights /= weights.sum()
    assert tc.thermal_energy(result, 4) == pytest.approx(weights @ dense.energies, rel=1e-7)
    exact = (abs(dense.states) ** 2 @ weights).reshape(25, 5).sum(axis=0)
    k = 2 * np.pi * np.arange(-2, 3)
    n = tc.thermal_average(result, lambda s: tc.momentum_distribution(s, k, species=1), [4, 4])
    assert n.shape == (2, 5) and n[0] == pytest.approx(exact, abs=1e-7)


def test_at_zero_temperature_the_lowest_level_counts_evenly():
    result = tc.solve(tc.Bare(tc.Gas([tc.Fermions(2)], 0), tc.PlaneWave(7)), states=5)
    with np.errstate(all="raise"):
        for T in 0, 1e-3:
            assert tc.thermal_energy(result, T) == pytest.approx(2 * np.pi**2)
            assert tc.thermal_entropy(result, T) == pytest.approx(np.log(2))
            assert tc.thermal_average(result, lambda state: state.sector.n, T) == pytest.approx(0)
        assert tc.thermal_energy(result, 1e-320) == pytest.approx(2 * np.pi**2)


@pytest.mark.slow
def test_a_degenerate_level_gives_its_trace_whatever_vectors_span_it():
    """Free fermions beside an interacting pair have levels of two members in one sector."""
    gas = tc.Gas([tc.Bosons(2), ONE, ONE], [[3, 0, 0], [0, 0, 0], [0, 0, 0]], TRAP)
    result = tc.solve(tc.Transcorrelated(gas, tc.HarmonicOscillator(4)), states=4)
    states = list(result.states)
    a, b = next((n, n + 1) for n in (1, 2) if states[n + 1].energy - states[n].energy < 1e-9)
    mixed = states[a].vector + states[b].vector
    states[b] = attrs.evolve(states[b], vector=mixed / np.linalg.norm(mixed))
    skewed = attrs.evolve(result, states=tuple(states))
    with notices.collected():
        first, second = (
            tc.thermal_average(skewed, lambda state, s=s: tc.density(state, 0.0, species=s), 1.0)
            for s in (1, 2)
        )
    assert first == pytest.approx(second, rel=1e-7)


def test_the_free_levels_are_those_of_the_solver():
    H = tc.Bare(tc.Gas([tc.Fermions(2, 2.0), tc.Bosons(2)], 0), tc.PlaneWave(5))
    result = tc.solve(H, states=60)
    assert omitted.free_levels(result.states[0].frame, 60) == pytest.approx(result.energies)


@pytest.mark.slow
def test_the_warning_comes_before_the_error_matters():
    result, warned = bosons(states=12), []
    for T in np.linspace(0.2, 1.5, 14):
        with notices.collected() as said:
            missed = abs(tc.thermal_entropy(result, T) - busch_sums(2, T)[1])
        warned.append(bool(said))
        assert said or missed < 2e-3
    assert not any(warned[:3]) and all(warned[-5:])
    with pytest.warns(tc.ObservableWarning, match="Solve for more states") as caught:
        tc.thermal_average(result, lambda state: state.energy, [0.1, 1.5])
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_each_way_of_lacking_states_is_warned_of():
    spin = tc.solve(tc.Bare(tc.Gas(POLARON, 1.0), tc.PlaneWave(7)), states=9, sector=tc.Spin(0.5))
    for result, T, text in [
        (bosons(states=8, sector=tc.Parity(1)), 0.1, r"one sector only.*Parity\(\+1\)"),
        (spin, 0.1, r"one sector only.*Spin\(0.5\)"),
        (bosons(states=6, near=5.0), 0.05, "below those of the result"),
        (bosons(modes=3, states=6), 1.0, "cut off by the basis"),
        (bosons(), 0.1, "Solve for more states"),
    ]:
        with pytest.warns(tc.ObservableWarning, match=text):
            tc.thermal_energy(result, T)


def shallow(x):
    return -3 * np.exp(-x * x) + (0.01 * x) ** 2 / 2


def test_warm_states_beyond_the_orbitals_are_warned_of():
    gas = tc.Gas([tc.Bosons(1)], 0, tc.FunctionPotential(shallow))
    result = tc.solve(tc.Bare(gas, tc.HarmonicOscillator(40)), states=30)
    with pytest.warns(tc.ObservableWarning, match="orbitals that reach further"):
        tc.thermal_entropy(result, 0.3)
    assert tc.thermal_entropy(result, 0.1) < 1e-5


@pytest.mark.parametrize("ring", [True, False])
def test_the_basis_is_warned_of_when_it_matters_and_not_long_before(ring):
    basis, n = tc.PlaneWave(61) if ring else tc.HarmonicOscillator(61), np.arange(-3000, 3001)
    levels = 2 * (np.pi * n) ** 2 if ring else n + 3000.0
    result = tc.solve(tc.Bare(tc.Gas(ONE, 0, None if ring else TRAP), basis), states=61)
    for T in levels[levels.argsort()[61]] * np.geomspace(0.05, 0.5, 12):
        Z = np.exp(-levels / T).sum()
        exact = np.log(Z) + levels @ np.exp(-levels / T) / (T * Z)
        with notices.collected() as said:
            missed = abs(tc.thermal_entropy(result, T) - exact)
        assert missed > 3e-4 if said else missed < 1.5e-3


@pytest.mark.slow
def test_complex_energies_are_left_out_of_averages_with_a_warning():
    result = bosons(states=30)
    states = [
        *result.states[:1],
        attrs.evolve(result.states[1], eigenvalue=2.6 + 1j),
        *result.states[2:],
    ]
    broken = attrs.evolve(result, states=tuple(states))
    assert tc.thermal_average(broken, tc.contact, 0.1) == pytest.approx(
        tc.contact(result), rel=1e-6
    )
    with pytest.warns(tc.ObservableWarning, match="complex energies"):
        tc.thermal_average(broken, tc.contact, 0.5)


@pytest.mark.slow
def test_a_thermal_energy_reaches_the_continuum():
    def energy(state):
        H = state.hamiltonian
        return tc.thermal_energy(tc.solve(H, states=min(20, H.dimension())), 0.3)

    best = tc.converge(tc.Gas([tc.Bosons(2)], 2.0, TRAP), rtol=1e-6, observe={"E": energy})
    assert abs(best.values["E"] - busch_sums(2, 0.3)[0]) < best.errors["E"] < 1e-3


def test_bad_input_is_refused():
    result = bosons(tc.Bare, 10, states=5)
    for call, text in [
        (lambda: tc.thermal_energy(result, -1), "must not be negative"),
        (lambda: tc.thermal_entropy(result, [1, np.inf]), "finite"),
        (lambda: tc.thermal_energy(result, np.nan), "finite"),
        (lambda: tc.thermal_energy(result.states[0], 1), "needs many states"),
        (lambda: tc.thermal_average(result, 0.1, tc.contact), "function of a state"),
        (lambda: tc.thermal_average(result, lambda state: None, 0.1), "must give numbers"),
        (lambda: tc.thermal_average(result, lambda s: [1] * round(s.energy), 0.1), "same shape"),
    ]:
        with pytest.raises(tc.InputError, match=text):
            call()


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated])
def test_the_contacts_of_many_states_share_their_operators(kind, monkeypatch):
    def solved_at(g):
        return tc.solve(kind(tc.Gas(POLARON, g), tc.PlaneWave(9)), states=20)

    result, builds, build = solved_at(2.0), [], Terms.build
    monkeypatch.setattr(Terms, "build", lambda *both: builds.append(1) or build(*both))
    total = sum(tc.contact(state) for state in result.states[:10])
    assert len(builds) <= 5
    above, below = (solved_at(g).energies[:10].sum() for g in (2.001, 1.999))
    assert total == pytest.approx(4 * (above - below) / 0.002, rel=1e-5)


@pytest.mark.slow
def test_left_vectors_from_the_whole_matrix_are_those_of_gmres(monkeypatch):
    H = tc.Transcorrelated(tc.Gas(POLARON, 5.0), tc.PlaneWave(11))
    found = []
    for size in 0, 1000:
        monkeypatch.setattr(left, "_SMALL", size)
        monkeypatch.setattr(left, "_STILL_DENSE", size)
        states = tc.solve(H, tc.Dense(), states=8, sector=tc.Momentum(1)).states
        found.append([tc.left_vector(state) for state in states])
    assert np.array(found[0]) == pytest.approx(np.array(found[1]), abs=1e-7)


@pytest.mark.slow
def test_what_is_shared_goes_with_the_result():
    result = bosons(tc.Transcorrelated, 8, states=4)
    tc.thermal_average(result, tc.contact, 0.1)
    state = result.states[0]
    held = weakref.ref(state.frame), weakref.ref(amplitudes(state).operator(state.hamiltonian))
    assert all(one() is not None for one in held)
    del result, state
    gc.collect()
    gc.collect()
    assert all(one() is None for one in held)

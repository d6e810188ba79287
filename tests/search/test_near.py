"""States inside the spectrum, against full diagonalisation and Busch's energies."""

import numpy as np
import pytest
from scipy.optimize import brentq

import tcfock as tc
from tcfock.eigen import interior, shift_invert
from tcfock.search.carry import likeness
from tests.helpers.reference import bosons, fermions

TRAP = tc.HarmonicTrap()
LATTICE = tc.FunctionPotential(lambda x: 9 * np.cos(2 * np.pi * x) + 5 * np.sin(4 * np.pi * x))
PROBLEMS = {
    "trap": (tc.Renormalized(fermions(2, 1, g=-3, potential=TRAP), tc.HarmonicOscillator(9)), 6.3),
    "ring": (tc.Transcorrelated(fermions(2, 2, g=6), tc.PlaneWave(7)), 170.0),
    "complex": (tc.Bare(bosons(3, 4, LATTICE), tc.PlaneWave(10)), 200.0),
    "degenerate": (tc.Bare(bosons(3, 0, TRAP), tc.HarmonicOscillator(10)), 7.5),
}


@pytest.fixture(params=["factorised", "GMRES", "biconjugate"])
def route(request, monkeypatch):
    """Send small sectors the way of large ones."""
    if request.param != "factorised":
        monkeypatch.setattr(interior, "FACTORISED", 0)
    if request.param == "biconjugate":
        monkeypatch.setattr(shift_invert, "_KEPT_BYTES", 0)


def nearest_of(H, energy, count, sector=None):
    values = np.linalg.eigvals(H.operator(sector).to_sparse().toarray())
    return np.sort(values[np.argsort(abs(values - energy))[:count]].real)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_nearest_states_of_all_sectors_are_found(name):
    H, energy = PROBLEMS[name]
    result = tc.solve(H, states=4, near=energy)
    assert result.energies == pytest.approx(nearest_of(H, energy, 4), abs=1e-8)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_the_iteration_finds_the_nearest_states(name, route):
    H, energy = PROBLEMS[name]
    sector = tc.Momentum(1) if name == "ring" else None
    result = tc.solve(H, tc.Davidson(), 3, sector, near=energy)
    assert result.energies == pytest.approx(nearest_of(H, energy, 3, sector), abs=1e-8)


@pytest.mark.parametrize("energy", [-50.0, 1e3])
def test_an_energy_beyond_the_spectrum_gives_its_end(energy):
    H = PROBLEMS["trap"][0]
    assert tc.solve(H, tc.Davidson(), near=energy).energy == pytest.approx(
        nearest_of(H, energy, 1)[0]
    )


def test_the_iteration_finds_the_states_most_like_another(route):
    H, sector = PROBLEMS["trap"][0], tc.Parity(-1)
    given = tc.solve(
        tc.Bare(fermions(2, 1, g=-2, potential=TRAP), H.basis), sector=sector, near=6.3
    )
    values, vectors = np.linalg.eigh(H.operator(sector).to_dense())
    most = np.argsort(-abs(given.states[0].vector @ vectors))
    for count in (1, 2):
        result = tc.solve(H, tc.Davidson(), count, near=given)
        assert result.energies == pytest.approx(np.sort(values[most[:count]]), abs=1e-8)


def test_within_a_degenerate_level_the_state_itself_comes_back():
    H = PROBLEMS["degenerate"][0]
    given = tc.solve(tc.Bare(bosons(3, 1e-3, TRAP), H.basis), near=7.5).states[0]
    assert abs(tc.solve(H, near=given).states[0].vector @ given.vector) == pytest.approx(
        1, abs=1e-5
    )


@pytest.mark.parametrize("gas", [bosons, lambda n, g, V: fermions(n - 1, 1, g=g, potential=V)])
def test_overlaps_across_orbitals_are_those_of_the_wave_functions(gas):
    shifted = tc.FunctionPotential(lambda x: (x - 0.4) ** 2)
    first = tc.solve(tc.Bare(gas(3, 1.0, TRAP), tc.HarmonicOscillator(6))).states[0]
    second = tc.solve(tc.Bare(gas(3, 2.0, shifted), tc.HarmonicOscillator(7, 1.5))).states[0]
    x, step = np.linspace(-5, 5, 23, retstep=True)
    grid = np.stack(np.meshgrid(x, x, x), axis=-1)
    integral = np.vdot(tc.wave_function(first, grid), tc.wave_function(second, grid)) * step**3
    assert likeness(first, second) == pytest.approx(abs(integral) ** 2, abs=1e-4)


@pytest.mark.slow
def test_a_state_is_recognised_in_another_hamiltonian_and_basis():
    gas = fermions(2, 1, g=3, potential=TRAP)
    plain = tc.Renormalized(gas, tc.HarmonicOscillator(12))
    correlated = tc.Transcorrelated(gas, tc.HarmonicOscillator(13, 1.2))
    ours, theirs = (tc.solve(H, states=6) for H in (plain, correlated))
    for n in (3, 5):
        assert tc.solve(correlated, near=ours.states[n]).energy == pytest.approx(theirs.energies[n])
        assert tc.solve(plain, near=theirs.states[n]).energy == pytest.approx(ours.energies[n])


def test_a_state_is_carried_between_a_free_ring_and_a_lattice():
    weak = tc.FunctionPotential(lambda x: np.cos(2 * np.pi * x))
    free, lattice = (tc.Bare(bosons(3, 4, V), tc.PlaneWave(7)) for V in (None, weak))
    given = tc.solve(free, states=2, sector=tc.Momentum(0)).states[1]
    there = tc.solve(lattice, near=given)
    assert there.energy == pytest.approx(given.energy, abs=0.1)
    assert tc.solve(free, near=there).energy == pytest.approx(given.energy)


def test_a_state_that_is_spread_too_thinly_gets_a_warning():
    narrow = tc.solve(tc.Bare(bosons(3, 1, tc.HarmonicTrap(9)), tc.HarmonicOscillator(4, 9)))
    H = tc.Bare(bosons(3, 1, TRAP), tc.HarmonicOscillator(20))
    with pytest.warns(tc.ConvergenceWarning, match="spread over many"):
        tc.solve(H, tc.Dense(), near=narrow, states=2)


@pytest.mark.parametrize("near", [np.nan, np.inf, -np.inf, "2", 1j, [1.0, 2.0]])
@pytest.mark.parametrize("call", [tc.solve, tc.converge])
def test_near_must_be_finite(call, near):
    with pytest.raises(tc.InputError, match="near"):
        call(PROBLEMS["trap"][0], near=near)


def test_a_state_that_cannot_be_compared_is_refused():
    H = PROBLEMS["trap"][0]
    with pytest.raises(tc.InputError, match="same particles"):
        tc.solve(H, near=tc.solve(PROBLEMS["degenerate"][0]))
    with pytest.raises(tc.InputError, match="overlaps none"):
        tc.solve(H, sector=tc.Parity(1), near=tc.solve(H, sector=tc.Parity(-1)))
    with pytest.raises(tc.InputError, match="only one of them"):
        tc.converge(H, state=1, near=3.0)


@pytest.mark.parametrize("solver", [tc.Arpack(), tc.PowerMethod(), tc.Primme()])
def test_a_solver_for_the_lowest_states_refuses(solver):
    with pytest.raises(tc.UnsupportedError, match="only the lowest states"):
        tc.solve(PROBLEMS["trap"][0], solver, near=6.3)


def test_too_few_steps_are_an_error():
    with pytest.raises(tc.ConvergenceError):
        tc.solve(PROBLEMS["trap"][0], tc.Davidson(max_iterations=2), near=6.3)


@pytest.mark.slow
def test_a_checkpoint_tells_one_target_from_another(tmp_path):
    H, path = PROBLEMS["complex"][0], tmp_path / "work.h5"
    lowest = tc.solve(H, checkpoint=path)
    for near in (200.0, 90.0, lowest):
        first, again = (tc.solve(H, near=near, checkpoint=path) for _ in range(2))
        assert first.energy == again.energy == pytest.approx(tc.solve(H, near=near).energy)
        assert again.products == 1 < first.products


@pytest.mark.parametrize(
    ("g", "near", "busch"),
    [(-5, 2.3, 2.3193765349), pytest.param(-10, 2.2, 2.1637150609, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_converge_follows_the_upper_branch_of_two_bosons(g, near, busch):
    best = tc.converge(tc.TMatrix(bosons(2, g, TRAP), tc.HarmonicOscillator(12)), 3e-5, near=near)
    assert abs(best.energy - busch) <= best.error < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated, tc.Renormalized])
def test_converge_follows_a_state_from_beyond_the_resonance(kind):
    hard = tc.solve(tc.Renormalized(bosons(2, np.inf, TRAP), tc.HarmonicOscillator(12)))
    best = tc.converge(kind(bosons(2, -5, TRAP), tc.HarmonicOscillator(12)), 4e-5, near=hard)
    assert abs(best.energy - 2.3193765349) <= best.error < 1e-4


@pytest.mark.slow
def test_converge_waits_for_a_basis_that_reaches_the_energy():
    H, zero = tc.Transcorrelated(bosons(2, 2), tc.PlaneWave(5)), tc.Momentum(0)
    best = tc.converge(H, 1e-4, zero, near=1900.0)
    # Lieb and Liniger's equation for the momenta ±k.
    k = brentq(lambda k: k - 14 * np.pi - 2 * np.arctan(1 / k), 40, 50)
    assert abs(best.energy - k**2) <= best.error < 0.2

"""Quenches: against dense matrices, Busch's pair, Kohn's mode and the scaling solution."""

import gc
import json
import signal
import warnings
import weakref

import attrs
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import tcfock as tc
from benchmarks import busch
from tcfock import plot
from tcfock.results import Kept
from tcfock.runtime.progress import Progress
from tcfock.spaces.energy_cut import EnergyCut
from tests.helpers.mpi import mpiexec, needs_mpi, python

TRAP = tc.HarmonicTrap()
MIXED = [tc.Fermions(2), tc.Fermions(1)]
PAIRS = [tc.Fermions(2), tc.Fermions(2)]


def bosons(g, potential=TRAP, count=2):
    return tc.Gas([tc.Bosons(count)], g, potential)


def shifted(distance):
    return tc.FunctionPotential(lambda x: (x - distance) ** 2 / 2)


def on_ring(kind, g, modes=9, species=MIXED, potential=None):
    return kind(tc.Gas(species, g, potential), tc.PlaneWave(modes))


@pytest.fixture(scope="module")
def free():
    return tc.solve(tc.Bare(bosons(0), tc.HarmonicOscillator(4)))


@pytest.fixture(scope="module")
def weak():
    return tc.solve(on_ring(tc.TMatrix, 1), sector=tc.Momentum(1)).states[0]


@pytest.mark.parametrize("tol", [1e-4, 1e-11])
@pytest.mark.parametrize("modes", [3, 9, pytest.param(17, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated])
def test_the_steps_keep_their_tolerance(kind, modes, tol):
    initial = tc.solve(on_ring(tc.Bare, 0.5, modes), sector=tc.Momentum(1))
    H, times = on_ring(kind, 3, modes), [0, 0, 0.001, 0.07, 0.1]
    matrix, states = (
        H.operator(tc.Momentum(1)).to_dense(),
        list(tc.evolve(initial, H, times, tol=tol)),
    )
    assert [state.time for state in states] == times
    for state in states:
        exact = expm(-1j * state.time * matrix) @ states[0].vector
        assert np.linalg.norm(state.vector - exact / np.linalg.norm(exact)) < tol


def test_t_matrix_is_unitary_and_keeps_the_energy():
    states = tc.solve(on_ring(tc.TMatrix, 1, 11, PAIRS), states=2, sector=tc.Momentum(1)).states
    H = on_ring(tc.TMatrix, np.inf, 11, PAIRS)
    matrix = H.operator(tc.Momentum(1))
    with pytest.warns(tc.ConvergenceWarning, match="edge of the basis"):
        moved = [list(tc.evolve(one, H, [0.1, 0.2])) for one in states]
    for a, b in zip(*moved, strict=True):
        assert np.linalg.norm(a.vector) == pytest.approx(1, abs=1e-9)
        assert tc.overlap(a, b) == pytest.approx(tc.overlap(*states), abs=1e-9)
        assert np.vdot(a.vector, matrix @ a.vector) == pytest.approx(a.energy, rel=1e-9)


def test_a_declared_symmetry_is_used_only_if_it_is_kept():
    sector = tc.Momentum(0) & tc.Parity(1) & tc.Exchange(1)
    initial = tc.solve(on_ring(tc.Bare, 1, 7, PAIRS), sector=sector)
    unlike = [tc.Fermions(2), tc.Fermions(2, mass=2.0)]
    for species, kept in [(PAIRS, sector), (unlike, tc.Momentum(0) & tc.Parity(1))]:
        H = on_ring(tc.Bare, 9, 7, species)
        (state,) = tc.evolve(initial, H, [0.1])
        exact = expm(-0.1j * H.operator(tc.Momentum(0)).to_dense()) @ initial.states[0].vector
        assert state.symmetry == kept
        assert_allclose(state.vector, exact, atol=1e-9)


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated])
def test_an_eigenstate_only_turns_its_phase(kind):
    result = tc.solve(on_ring(kind, 5, 13), sector=tc.Momentum(1))
    (state,) = tc.evolve(result, result.hamiltonian, [0.3])
    assert tc.overlap(result, state) == pytest.approx(np.exp(-0.3j * result.energy), abs=1e-7)
    assert state.energy == pytest.approx(result.energy, rel=1e-9)
    assert tc.contact(state) == pytest.approx(tc.contact(result), rel=3e-3)
    assert tc.total_spin(state) == tc.total_spin(result)
    assert repr(state).startswith("State(time=0.3, energy=")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.Renormalized, tc.TMatrix, tc.Transcorrelated])
def test_buschs_pair(free, kind):
    times = [1.0, 2.0, 3.0]
    states = list(tc.evolve(free, kind(bosons(2), tc.HarmonicOscillator(48)), times))
    assert_allclose([tc.overlap(free, one) for one in states], busch.echo(2, times), atol=1e-3)
    slopes = [tc.energy_slope(one) for one in states[:2]]
    assert_allclose(slopes, busch.meeting(2, times[:2]), rtol=0.03)
    assert tc.contact(states[0]) == pytest.approx(8 * slopes[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "error"),
    [(tc.Bare, 2e-2), (tc.Renormalized, 1e-2), (tc.TMatrix, 3e-3), (tc.Transcorrelated, 3e-3)],
)
def test_kohns_mode_moves_every_observable_rigidly(kind, error):
    basis, t, x = tc.HarmonicOscillator(22, 1.5), 1.0, np.linspace(-2, 2, 5)
    initial = tc.solve(kind(bosons(2), basis))
    (state,) = tc.evolve(initial, kind(bosons(2, shifted(0.5)), basis), [t])
    place, speed, y = 0.5 * (1 - np.cos(t)), 0.5 * np.sin(t), 0.4 + x[:, None]
    assert initial.states[0].sector == tc.Parity(1) and state.sector is None
    assert tc.expectation(state, lambda x: x) == pytest.approx(2 * place, abs=error)
    for measure, expected in [
        (tc.density(state, x + place), tc.density(initial, x)),
        (tc.momentum_distribution(state, 2 * x + speed), tc.momentum_distribution(initial, 2 * x)),
        (tc.pair_correlation(state, x + place, y + place), tc.pair_correlation(initial, x, y)),
        (
            tc.density_matrix(state, x + place, y + place),
            tc.density_matrix(initial, x, y) * np.exp(1j * speed * (y - x)),
        ),
    ]:
        assert_allclose(measure, expected, atol=error)
    points = np.stack(np.broadcast_arrays(x, y), axis=-1)
    boosted = tc.wave_function(initial, points) * np.exp(1j * speed * points.sum(axis=-1))
    wave = tc.wave_function(state, points + place)
    assert_allclose(wave * np.exp(-1j * np.angle(np.vdot(boosted, wave))), boosted, atol=error)
    assert tc.contact(state) == pytest.approx(tc.contact(initial), rel=3 * error)


@pytest.mark.slow
def test_hard_core_bosons_keep_their_shape():
    basis, times, x = tc.HarmonicOscillator(26, 2.0), np.array([0.5, 1.0]), np.linspace(-3, 3, 13)
    initial = tc.solve(tc.TMatrix(bosons(np.inf, count=3), basis))
    H = tc.TMatrix(bosons(np.inf, tc.HarmonicTrap(1.5), 3), basis)
    scales = np.hypot(np.cos(1.5 * times), np.sin(1.5 * times) / 1.5)
    for state, b in zip(tc.evolve(initial, H, times), scales, strict=True):
        z = x / b
        exact = (1 + 2 * z**2 + (2 * z**2 - 1) ** 2 / 2) * np.exp(-(z**2)) / np.sqrt(np.pi) / b
        assert_allclose(tc.density(state, x), exact, atol=1e-2)
        assert tc.expectation(state, np.square) == pytest.approx(4.5 * b**2, rel=1e-2)
        assert tc.contact(state) == pytest.approx(27 / np.sqrt(2 * np.pi) / b**3, rel=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "omega"),
    [(tc.TMatrix, 0.0), (tc.TMatrix, 0.05), (tc.Renormalized, None), (tc.Renormalized, 0.1)],
)
def test_hard_core_bosons_are_released_into_a_weak_trap_or_none(kind, omega, tmp_path):
    basis, flat = tc.HarmonicOscillator(30), tc.FunctionPotential(np.zeros_like)
    potential = tc.HarmonicTrap(omega) if omega else None if omega is None else flat
    initial = tc.solve(kind(bosons(np.inf), basis))
    (state,) = tc.evolve(initial, kind(bosons(np.inf, potential), basis), [1])
    if omega != 0:
        tc.save(tmp_path / "state.h5", state)
        state = tc.load(tmp_path / "state.h5", expect=tc.State)
    b = np.hypot(np.cos(omega or 0), np.sinc((omega or 0) / np.pi))
    assert tc.expectation(state, np.square) == pytest.approx(2 * b**2, rel=5e-3)
    assert tc.contact(state) == pytest.approx(tc.contact(initial) / b**3, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated])
def test_a_trap_that_is_switched_off_leaves_the_centre_of_mass_free(kind):
    def H(t):
        return kind(bosons(1, TRAP if t < 0.2 else None), tc.HarmonicOscillator(16))

    states = tc.evolve(tc.solve(H(0)), H, [0.7, 9])
    x = np.linspace(-7, 7, 141)
    pairs = tc.pair_correlation(next(states), x[:, None], x)
    assert np.average(np.add.outer(x, x) ** 2, weights=pairs) == pytest.approx(1.25, rel=1e-2)
    if kind is tc.Bare:
        with pytest.warns(tc.ConvergenceWarning, match="edge of the basis"):
            next(states)


@pytest.mark.parametrize("barrier, energy", [(0, 0.2817668347312319), (1, 0.3722710002980129)])
def test_at_rest_t_stays_matched_to_a_ground_state_beyond_the_orbitals(barrier, energy):
    """The energies are those of version 0.2.0."""
    V = tc.HarmonicTrap(0.08) + tc.Delta(barrier) if barrier else tc.HarmonicTrap(0.08)
    H = tc.TMatrix(tc.Gas(tc.Bosons(2), 2, V), tc.HarmonicOscillator(8))
    assert tc.solve(H).energy == pytest.approx(energy, rel=1e-9)


@pytest.mark.slow
def test_a_barrier_without_a_trap_has_the_right_t_matrix():
    """For a short time a weak trap, which the orbitals can hold, is as good as none."""
    basis, barrier = tc.HarmonicOscillator(30), tc.Delta(3.0)
    initial = tc.solve(tc.TMatrix(bosons(0, TRAP + barrier, 1), basis))
    free, held = (
        next(tc.evolve(initial, tc.TMatrix(bosons(0, V, 1), basis), [0.5]))
        for V in (barrier, tc.HarmonicTrap(0.2) + barrier)
    )
    assert abs(tc.overlap(free, held)) > 1 - 2e-4


def test_a_potential_breaks_the_momentum_and_its_removal_mixes_momenta():
    species, k = [tc.Bosons(1)], 2 * np.pi * np.arange(-4, 5)
    lattice = tc.FunctionPotential(lambda x: 30 * np.cos(2 * np.pi * x))
    moving = tc.solve(on_ring(tc.Bare, 0, species=species), sector=tc.Momentum(1))
    (first,) = tc.evolve(moving, on_ring(tc.Bare, 0, 9, species, lattice), [0.1])
    (second,) = tc.evolve(first, moving.hamiltonian, [0.3])
    matrix = np.diag(k**2 / 2) + 15 * (np.eye(9, k=1) + np.eye(9, k=-1))
    waves, x = np.exp(-0.1j * k**2) * expm(-0.1j * matrix)[:, 5], np.linspace(-0.5, 0.5, 7)
    assert_allclose(tc.density(second, x), abs(np.exp(1j * np.outer(x, k)) @ waves) ** 2, atol=1e-9)


@pytest.mark.slow
def test_through_converge():
    def echo(state):
        H = tc.TMatrix(bosons(2), state.hamiltonian.basis)
        return [tc.overlap(state, one) for one in tc.evolve(state, H, [1.0, 2.0])]

    H = tc.TMatrix(bosons(1e-6), tc.HarmonicOscillator(12))
    best = tc.converge(H, rtol=1e-9, observe={"echo": echo})
    assert (abs(best.values["echo"] - busch.echo(2, [1, 2])) <= best.errors["echo"]).all()
    assert best.errors["echo"].max() < 0.1


def test_growth_from_a_complex_eigenvalue_is_caught():
    gas = tc.Gas([tc.Bosons(3)], 40)
    H = tc.Transcorrelated(gas, tc.PlaneWave(7), tc.Exponential(0.5))
    assert np.linalg.eigvals(H.operator(tc.Momentum(0)).to_dense()).imag.max() > 1
    initial = tc.solve(tc.TMatrix(tc.Gas(gas.species, 30), H.basis))
    with pytest.raises(tc.UnsupportedError, match=r"norm.*complex eigenvalues.*Use TMatrix"):
        list(tc.evolve(initial, H, [1e3]))


def test_a_slow_drift_warns_before_it_is_refused():
    class Lossy(tc.Hamiltonian):
        gas, basis = tc.Gas([tc.Bosons(2)], 1), tc.PlaneWave(5)

        def interactions(self):
            return [tc.Contact(0, 0, 1.0), tc.OneBody(0, -0.01j * np.eye(5))]

    states = tc.evolve(tc.solve(tc.Bare(Lossy.gas, Lossy.basis)), Lossy(), [0.4, 1, 6])
    assert next(states).time == 0.4
    with pytest.warns(tc.ComplexEnergyWarning, match=f"factor of {np.exp(-0.02):.3g}"):
        next(states)
    with pytest.raises(tc.UnsupportedError, match=f"factor of {np.exp(-0.12):.3g}"):
        next(states)


def test_a_basis_that_is_too_small_is_noticed(free):
    with pytest.warns(tc.ConvergenceWarning, match=r"lacks 1\..% of the initial state"):
        tc.evolve(free, tc.Bare(bosons(0), tc.HarmonicOscillator(1, 1.25)), [1])
    with pytest.raises(tc.UnsupportedError, match="holds only 0%"):
        tc.evolve(free, tc.Bare(bosons(0), tc.HarmonicOscillator(4, centre=30)), [1])
    released = tc.Bare(bosons(0, tc.HarmonicTrap(0.01)), tc.HarmonicOscillator(16))
    states = tc.evolve(free, released, [1, 20])
    assert tc.expectation(next(states), np.square) == pytest.approx(2, abs=1e-3)
    with pytest.warns(tc.ConvergenceWarning, match="edge of the basis"):
        next(states)


def lattice(depth, periods, modes):
    potential = tc.FunctionPotential(lambda x: depth * np.cos(2 * np.pi * periods * x))
    return on_ring(tc.Bare, 0, modes, [tc.Bosons(1)], potential)


def test_a_lattice_that_the_basis_cannot_see_is_noticed():
    initial = tc.solve(on_ring(tc.Bare, 0, 7, [tc.Bosons(1)]))
    states = tc.evolve(initial, lattice(1500, 4, 7), [1e-5, 2e-4])
    next(states)
    with pytest.warns(tc.ConvergenceWarning, match=r"about [45]% .* too short for these 7"):
        next(states)  # Raman and Nath give 1 − J₀(0.3)² = 4.4%.
    for H in lattice(1500, 4, 81), lattice(100, 40, 7):  # resolved, or too fine to matter
        list(tc.evolve(initial, H, [1e-3]))
    with pytest.warns(tc.ConvergenceWarning) as caught:
        list(tc.evolve(initial, lattice(1500, 1, 9), [0.02]))
    assert any("edge of the basis" in str(one.message) for one in caught)


def test_a_size_that_leans_on_fast_pairs_warns(free, tmp_path):
    H, times = tc.Renormalized(bosons(2), tc.HarmonicOscillator(24)), np.array([1.5])
    (state,) = tc.evolve(free, H, times)
    tc.save(tmp_path / "state.h5", state)
    for one in (state, *tc.evolve(tc.load(tmp_path / "state.h5", expect=tc.State), H, times)):
        with pytest.warns(tc.ObservableWarning, match="fast pairs"):
            assert tc.expectation(one, np.square) < 0.97 * busch.size(2, times)[0]
    assert 0 < tc.expectation(state, lambda x: np.exp(-(x**2))) < 2


def test_states_come_one_at_a_time_and_are_not_kept(weak):
    states = tc.evolve(weak, on_ring(tc.Transcorrelated, 3), np.linspace(0.01, 100, 10**5))
    first = next(states)
    assert abs(tc.overlap(weak, first)) < 1
    gone = weakref.ref(first)
    del first
    next(states)
    gc.collect()
    assert gone() is None


def test_ctrl_c_leaves_a_state_to_go_on_from(weak, monkeypatch, capsys):
    H, times = on_ring(tc.TMatrix, 9, 19), [0.01, 0.05, 0.06]
    expected = list(tc.evolve(weak, H, times))
    states = tc.evolve(weak, H, times, progress=True)
    last = next(states)

    def interrupt(self, text):
        signal.default_int_handler(
            signal.SIGINT, None
        )  # a job in the background ignores the signal

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "note", interrupt)
        with pytest.raises(KeyboardInterrupt):
            next(states)
    assert "evolve" in capsys.readouterr().err
    assert_allclose(list(tc.evolve(last, H, times[1:]))[-1].vector, expected[-1].vector, atol=1e-8)
    (again,) = tc.evolve(last, H, [0.04], start=0)
    assert_allclose(again.vector, expected[1].vector, atol=1e-8)


def test_an_evolved_state_is_a_guess_or_a_target_but_has_no_left_vector(weak):
    H = on_ring(tc.Transcorrelated, 3)
    (state,), ground = tc.evolve(weak, H, [0.1]), tc.solve(H, sector=tc.Momentum(1))
    with warnings.catch_warnings(action="error"):
        for options in ({"near": state}, {"guess": state}):
            found = tc.solve(H, tc.Davidson(), sector=tc.Momentum(1), **options)
            assert found.energy == pytest.approx(ground.energy)
    with pytest.raises(tc.UnsupportedError, match="needs an eigenstate"):
        tc.left_vector(state)


def test_files_keep_the_time_and_have_the_lowest_version_that_fits(weak, tmp_path):
    H, path = on_ring(tc.Transcorrelated, 3), tmp_path / "state.h5"
    state, later = tc.evolve(weak, H, [0.1, 0.2])
    tc.save(path, state)
    loaded = tc.load(path, expect=tc.State)
    assert (loaded.time, loaded.energy, loaded.hamiltonian) == (0.1, state.energy, H)
    assert tc.contact(loaded) == pytest.approx(tc.contact(state), rel=1e-12)
    assert tc.overlap(later, *tc.evolve(loaded, H, [0.2])) == pytest.approx(1, abs=1e-8)
    with pytest.raises(tc.FileFormatError, match="State"):
        tc.load(path, expect=tc.Result)
    result = tc.solve(H)
    everything = weak.space().occupied(np.arange(len(weak.vector)))
    selected = attrs.evolve(weak, kept=Kept(EnergyCut(1e9), everything))
    newer = [state, *(attrs.evolve(result, states=(one,)) for one in (state, selected))]
    for saved, version in [(result, 1), *((one, 2) for one in newer)]:
        tc.save(path, saved)
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == version


def test_bad_input(weak):
    H = weak.hamiltonian
    for arguments, options, cause in [
        ((weak, H, [0, 2, 1]), {}, "out of order: 1 comes after 2"),
        ((weak, H, [0, np.inf]), {}, "finite"),
        ((weak, H, [np.nan]), {}, "finite"),
        ((weak, H, [1j]), {}, "real"),
        ((weak, H, 2.0), {}, "must be a row"),
        ((weak, H, [-1, 0]), {}, "start=-1"),
        ((weak, H, [1]), {"start": np.nan}, "start"),
        ((weak, H, [1]), {"tol": 0}, "tol"),
        ((weak, H, [1]), {"tol": 2}, "tol"),
        ((H, weak, [1]), {}, "state must be"),
        ((weak, H.gas, [1]), {}, "H must be a Hamiltonian"),
        ((weak, tc.TMatrix, [1]), {}, "H must be a Hamiltonian"),
        ((weak, lambda t: H.gas, [1]), {}, r"H\(0\) must be a Hamiltonian"),
        ((weak, on_ring(tc.Bare, 1, species=PAIRS), [1]), {}, "different particles"),
        ((weak, tc.Bare(H.gas, tc.PlaneWave(9, 2.0)), [1]), {}, "lengths"),
    ]:
        with pytest.raises(tc.InputError, match=cause):
            tc.evolve(*arguments, **options)
    assert list(tc.evolve(weak, H, [])) == []


def test_what_is_too_large_is_refused_at_once(weak):
    with pytest.raises(tc.TooLargeError, match="dimension"):
        tc.evolve(weak, weak.hamiltonian, [1], max_memory=1e4)
    many = tc.solve(on_ring(tc.Bare, 1, 3, [tc.Bosons(12)]))
    with pytest.raises(tc.TooLargeError, match="dimension"):
        tc.evolve(many, on_ring(tc.Bare, 1, 101, [tc.Bosons(12)]), [1])
    with pytest.raises(tc.TooLargeError, match=r"Momentum\(0\), of dimension [0-9,]{10}"):
        tc.evolve(many, on_ring(tc.Bare, 1, 31, [tc.Bosons(12)]), [1], max_memory=1e9)
    with pytest.raises(tc.TooLargeError, match="products"):
        next(tc.evolve(weak, on_ring(tc.Bare, 5, 21), [1e12]))


@pytest.mark.slow
def test_plots(free):
    from matplotlib.figure import Figure

    left, right = Figure().subplots(1, 2)
    H, times = tc.Bare(bosons(0, shifted(1)), tc.HarmonicOscillator(20)), np.linspace(0, 3, 4)
    mesh = plot.density_in_time(tc.evolve(free, H, times), ax=left).collections[0]
    edges = mesh.get_coordinates()[:, 0, 1].data
    x = (edges[1:] + edges[:-1])[:, None] / 2
    exact = 2 * np.exp(-((x - 1 + np.cos(times)) ** 2)) / np.sqrt(np.pi)
    assert_allclose(mesh.get_array(), exact, atol=1e-4)
    assert -3 < x.min() < -2 and 4 < x.max() < 5
    states = tc.evolve(free, H, times)
    (line,) = plot.echo(states, ax=right).lines
    assert_allclose(line.get_ydata(), np.exp(np.cos(times) - 1), atol=1e-6)
    for wrong, cause in [
        (states, "only once"),
        (free, "have a time"),
        (free.states, "have a time"),
    ]:
        with pytest.raises(tc.InputError, match=cause):
            plot.echo(wrong, ax=right)


@needs_mpi
@pytest.mark.slow
def test_two_ranks_give_what_one_does():
    job = mpiexec("-n", 2, *python("mpi_evolve_job"))
    assert job.returncode == 0, job.stderr
    distances = json.loads(job.stdout)
    assert np.shape(distances) == (2, 4) and np.max(distances) < 1e-8

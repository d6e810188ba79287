"""The dynamic structure factor and the radio-frequency spectrum."""

import json

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.linalg import krylov
from tcfock.runtime import notices
from tcfock.spectra import resolvent
from tests.helpers import solved, tensors
from tests.helpers.mpi import mpiexec, needs_mpi, python
from tests.helpers.solved import gaussians, lorentzians

ONE, TRAP, TURN = tc.Fermions(1), tc.HarmonicTrap(), 2 * np.pi
POLARON = [tc.Fermions(2), ONE]


def pair(kind, g, modes=20):
    basis = tc.HarmonicOscillator(modes, omega=1.0 if kind is tc.Renormalized else modes / 14)
    return tc.solve(kind(tc.Gas([ONE, ONE], g, TRAP), basis), sector=tc.Parity(1))


def error(values, exact):
    return abs(values - exact).max() / exact.max()


@pytest.mark.parametrize("name", tensors.SYSTEMS)
def test_both_spectra_are_those_of_a_dense_matrix(name):
    gas, basis = tensors.SYSTEMS[name]
    state, dense = (
        tc.solve(tc.Bare(gas, basis), states=2).states[1],
        tensors.diagonalised(gas, basis),
    )
    vector = tensors.counterpart(dense, state)
    k, unit = (TURN, 20) if basis.periodic else (0.8, 1)
    omega, width = unit * np.linspace(-3, 8, 111), 0.2 * unit
    wave = tensors.matrix_of(basis, lambda x: np.exp(1j * k * x))
    kicked = sum(w * tensors.on_particle(wave, n) for n, w in enumerate([1, 1, -0.5])) @ vector
    kicked -= np.vdot(vector, kicked) * vector
    lines = dense.energies - state.energy, abs(dense.states.conj().T @ kicked) ** 2
    with notices.collected():
        values = tc.structure_factor(state, k, omega, width=width, weights=(1, -0.5))
    assert error(values, gaussians(omega, *lines, width)) < 1e-8

    g = gas.coupling(0, 0)
    final = tensors.diagonalised(attrs.evolve(gas, g=[[g, -1], [-1, 0]]), basis)
    lines = final.energies - state.energy, abs(final.states.conj().T @ vector) ** 2
    values = tc.rf_spectrum(state, omega, g=-1, width=width, shape="lorentzian")
    assert error(values, lorentzians(omega, *lines, width)) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "bound"), [(tc.Renormalized, 5e-3), (tc.TMatrix, 5e-3), (tc.Transcorrelated, 6e-3)]
)
def test_the_spectra_of_buschs_pair(kind, bound):
    omega, states = np.linspace(-3, 6, 91), {g: pair(kind, g) for g in (0, 2)}
    values = tc.structure_factor(states[2], 1.5, omega, width=0.2, species=0)
    assert error(values, gaussians(omega, *solved.busch_bragg(2, 1.5, (1, 0)), 0.2)) < bound
    for before, after in (0, 2), (2, 0), (2, -2):
        values = tc.rf_spectrum(states[before], omega, g=after, width=0.2)
        assert error(values, gaussians(omega, *solved.busch_rf(before, after), 0.2)) < bound


@pytest.mark.slow
def test_injection_into_hard_cores():
    omega = np.linspace(0, 6, 61)
    values = tc.rf_spectrum(pair(tc.TMatrix, 0, 30), omega, g=np.inf, width=0.3)
    assert error(values, gaussians(omega, *solved.busch_rf(0, np.inf), 0.3)) < 5e-3


def test_hard_core_bosons_scatter_as_free_fermions():
    state = tc.solve(tc.TMatrix(tc.Gas([tc.Bosons(3)], np.inf), tc.PlaneWave(41)))
    omega = np.linspace(0, 250, 126)
    for n, values in enumerate(tc.structure_factor(state, [TURN, 2 * TURN], omega, width=8), 1):
        lines = np.array([TURN**2 * ((p + n) ** 2 - p**2) / 2 for p in (-1, 0, 1) if p + n > 1])
        assert error(values, gaussians(omega, lines, np.ones(n), 8)) < 5e-3


@pytest.mark.parametrize("kind", [tc.TMatrix, tc.Transcorrelated])
def test_the_sum_rules_of_the_structure_factor(kind):
    gas = tc.Gas([tc.Bosons(2), tc.Fermions(1, mass=2.0)], 4.0)
    state = tc.solve(kind(gas, tc.PlaneWave(21)), sector=tc.Momentum(0))
    omega, step = np.linspace(-400, 8000, 421, retstep=True)
    values = tc.structure_factor(state, TURN, omega, width=50)
    assert step * values @ omega == pytest.approx(TURN**2 * (2 / 2 + 1 / 4), rel=2e-3)
    r = (np.arange(400) + 0.5) / 400
    pairs = sum(tc.pair_correlation(state, r, 0, species=s) for s in [(0, 0), (0, 1), (1, 0)])
    assert step * values.sum() == pytest.approx(3 + np.mean(pairs * np.cos(TURN * r)), rel=1e-4)


@pytest.mark.slow
def test_the_f_sum_rule_and_kohns_mode_in_a_trap():
    state = tc.solve(tc.Transcorrelated(tc.Gas(POLARON, 1.0, TRAP), tc.HarmonicOscillator(12)))
    omega, step = np.linspace(-3, 40, 216, retstep=True)
    soft, hard = tc.structure_factor(state, [0.01, 1.0], omega, width=0.4)
    assert step * hard @ omega == pytest.approx(3 / 2, rel=5e-3)
    assert error(soft, gaussians(omega, [1.0], [3 * 0.01**2 / 2], 0.4)) < 5e-3


@pytest.mark.parametrize(("before", "after"), [(0, 5), (5, 0), (5, -3)])
@pytest.mark.parametrize("kind", [tc.Bare, tc.Transcorrelated])
def test_the_sum_rules_of_the_rf_spectrum(kind, before, after):
    omega, step = np.linspace(-2000, 16000, 181, retstep=True)

    def moments(modes):
        H = kind(tc.Gas(POLARON, before), tc.PlaneWave(modes))
        state = tc.solve(H, sector=tc.Momentum(1))
        values = tc.rf_spectrum(state, omega, g=after, width=200)
        assert step * values.sum() == pytest.approx(1, abs=1e-8)
        return step * values @ omega / ((after - before) * tc.energy_slope(state)) - 1

    if kind is tc.Bare:
        assert abs(moments(11)) < 1e-6
    else:  # the tail beyond the basis carries a part of the mean, which falls as 1/M at worst
        coarse, fine = moments(11), moments(21)
        assert abs(fine) < max(0.6 * abs(coarse), 1e-6)
        assert abs(21 * fine - 11 * coarse) / 10 < 0.01


def test_lanczos_without_stored_vectors_agrees_with_arnoldi(monkeypatch):
    state = tc.solve(
        tc.Transcorrelated(tc.Gas(POLARON, 5), tc.PlaneWave(15)), sector=tc.Momentum(1)
    )
    plain = tc.solve(tc.TMatrix(state.hamiltonian.gas, tc.PlaneWave(15)), sector=tc.Momentum(1))
    omega = np.linspace(-50, 300, 71)

    def both():
        ejected = tc.rf_spectrum(state, omega, g=0, width=2, shape="lorentzian")
        return ejected, tc.structure_factor(plain, TURN, omega, width=2)

    stored = both()
    monkeypatch.setattr(krylov, "_ORTHOGONALISED", 0)
    assert all(error(*two) < 1e-8 for two in zip(both(), stored, strict=True))
    monkeypatch.setattr(resolvent, "_MOST_LANCZOS", 5)
    with pytest.raises(tc.ConvergenceError, match="larger width"):
        both()


@pytest.mark.slow
def test_a_narrow_line_is_found_in_a_large_space():
    H = tc.TMatrix(tc.Gas([tc.Bosons(4)], 5.0), tc.PlaneWave(23))
    ground, first = (tc.solve(H, sector=tc.Momentum(n)) for n in (0, 1))
    omega = first.energy - ground.energy + np.array([-1e-3, 0, 1e-3])
    values = tc.structure_factor(ground, TURN, omega, width=1e-3)
    assert values / values[1] == pytest.approx(np.exp([-0.5, 0, -0.5]), rel=1e-5)


@pytest.mark.slow
def test_each_bath_may_have_its_own_final_coupling():
    gas = tc.Gas([ONE, ONE, ONE], 0.0, TRAP)
    state, omega = tc.solve(tc.TMatrix(gas, tc.HarmonicOscillator(12))), np.linspace(-1, 4, 26)
    values = tc.rf_spectrum(state, omega, g=[0, 2], width=0.3, species=1)
    assert error(values, gaussians(omega, *solved.busch_rf(0, 2), 0.3)) < 5e-3


@pytest.mark.slow
def test_the_continuum_lies_within_the_error_bars():
    omega = np.linspace(0, 5, 21)
    exact = {
        "bragg": gaussians(omega, *solved.busch_bragg(2, 1.5, (1, -1)), 0.2),
        "rf": gaussians(omega - 2, *solved.busch_rf(2, 0), 0.2),
    }
    observe = {
        "bragg": lambda state: tc.structure_factor(state, 1.5, omega, width=0.2, weights=(1, -1)),
        "rf": lambda state: tc.rf_spectrum(state, omega - 2, g=0, width=0.2),
    }
    best = tc.converge(tc.Gas([ONE, ONE], 2.0, TRAP), rtol=1e-6, observe=observe)
    for name, values in exact.items():
        assert abs(best.values[name] - values).max() < best.errors[name].max() < 2e-3 * values.max()


@pytest.mark.slow
def test_only_the_last_basis_of_converge_may_warn():
    def run(n):
        observe = {"S": lambda state: tc.structure_factor(state, n * TURN, 0.0, width=1e3)}
        return tc.converge(tc.Gas([tc.Bosons(2)], 5.0), rtol=1e-9, observe=observe)

    assert run(6).table[0].modes < 13
    with pytest.warns(tc.ObservableWarning, match="beyond the basis") as caught:
        run(1000)
    assert len(caught) == 1


@pytest.mark.slow
def test_the_weight_of_the_ejected_line_is_the_residue():
    omega, step = np.linspace(-1.8, 0.1, 20, retstep=True)
    observe = {"Z": lambda state: step * tc.rf_spectrum(state, omega, g=0, width=0.15).sum()}
    best = tc.converge(tc.Gas([ONE, ONE], 10.0, TRAP), rtol=1e-6, observe=observe)
    assert abs(best.values["Z"] - solved.busch_rf(10, 0)[1][0]) < best.errors["Z"] < 1e-5


def test_shapes_and_empty_spectra():
    state = tc.solve(tc.Bare(tc.Gas([*POLARON, tc.Bosons(0)], 1.0), tc.PlaneWave(7)))
    assert tc.structure_factor(state, [[TURN]] * 2, np.ones((3, 4)), width=1).shape == (2, 1, 3, 4)
    assert tc.rf_spectrum(state, 0.0, g=1.0, width=1) == pytest.approx(TURN**-0.5)
    assert tc.rf_spectrum(state, [], g=2.0, width=1).shape == (0,)
    assert tc.structure_factor(state, 0, 0.0, width=1) == 0
    assert tc.structure_factor(state, TURN, 20.0, width=9, species=2) == 0


def test_what_the_basis_cannot_hold_is_warned_of():
    for k in 5.0, 1e9:
        with pytest.warns(tc.ObservableWarning, match="lacks .* of its weight") as caught:
            tc.structure_factor(pair(tc.Bare, 1, 14), k, 1.0, width=1)
        assert caught[0].filename == __file__
    gas = tc.Gas([tc.Bosons(2), ONE], 0.0, TRAP)
    H = tc.Transcorrelated(gas, tc.HarmonicOscillator(8), tc.TwoBodyExact())
    with pytest.warns(tc.TcfockWarning) as caught:
        tc.rf_spectrum(tc.solve(H), np.linspace(0, 20, 401), g=50, width=0.05)
    assert "complex energies or negative weights" in str(caught[-1].message)
    assert caught[0].filename == __file__


def test_a_collapsed_line_is_warned_of():
    state = tc.solve(tc.Renormalized(tc.Gas([ONE, ONE], 0), tc.PlaneWave(5)))
    with pytest.warns(tc.CollapseWarning, match="false line"):
        tc.rf_spectrum(state, 0.0, g=-47, width=1)


def test_bad_input_is_refused(monkeypatch):
    ring = tc.solve(tc.Transcorrelated(tc.Gas(POLARON, 1.0), tc.PlaneWave(7)))
    for options, text in [
        ({"k": 1.0}, "no momentum of this ring"),
        ({"omega": [np.nan]}, "omega must be finite"),
        ({"width": 0}, "width must be positive"),
        ({"shape": "box"}, "gaussian"),
        ({"species": 2}, "only species 0 to 1"),
        ({"weights": [1]}, "one number for each"),
        ({"weights": [1, 1], "species": 0}, "only one of them"),
    ]:
        with pytest.raises(tc.InputError, match=text):
            tc.structure_factor(ring, **{"k": TURN, "omega": 1.0, "width": 1, **options})
    for options, text in [
        ({"species": 0}, "species of one particle"),
        ({"g": [1, 2]}, "one for each"),
        ({"g": np.nan}, "NaN"),
        ({"g": "strong"}, "real number"),
        ({"g": np.inf}, "use TMatrix"),
    ]:
        with pytest.raises(tc.InputError, match=text):
            tc.rf_spectrum(ring, 1.0, **{"g": 0, "width": 1, **options})
    upper = tc.solve(tc.TMatrix(tc.Gas(POLARON, 1.0), tc.PlaneWave(7), bound_pairs=False))
    with pytest.raises(tc.UnsupportedError, match="bound_pairs=True"):
        tc.rf_spectrum(upper, 1.0, g=-1, width=1)
    monkeypatch.setenv("TCFOCK_MAX_MEMORY", "5000")
    with pytest.raises(tc.TooLargeError, match=r"\d+"):
        tc.structure_factor(ring, TURN, 1.0, width=1)


@pytest.mark.slow
@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_share_the_vectors_and_give_what_one_does(ranks):
    job = mpiexec("-n", ranks, *python("mpi_spectra_job"))
    assert job.returncode == 0, job.stderr
    answers = json.loads(job.stdout)
    assert len(answers) == ranks
    for shared, alone, lengths in answers:
        assert shared == answers[0][0]
        for values, expected in zip(shared, alone, strict=True):
            assert error(np.array(values), np.array(expected)) < 1e-8
        assert lengths and all(own <= whole // ranks + 1 for own, whole in lengths)


def test_comm_must_be_a_communicator():
    state = pair(tc.Bare, 1, 4)
    with pytest.raises(tc.InputError, match="communicator"):
        tc.structure_factor(state, 1, 1, width=1, comm=2)
    with pytest.raises(tc.InputError, match="communicator"):
        tc.rf_spectrum(state, 1, g=0, width=1, comm=2)


def test_a_state_without_a_vector_is_refused():
    @attrs.frozen
    class Uniform(tc.ManyBodyState):
        hamiltonian: tc.Hamiltonian
        energy: float

        def density_matrix(self, x, y, species):
            return np.ones(len(x))

        def pair_density(self, x, y, a, b):
            return np.full(len(x), float(a != b))

    state = Uniform(tc.Bare(tc.Gas([ONE, ONE], 0.0), tc.PlaneWave(5)), 0.0)
    for name, arguments, options in [
        ("structure_factor", (TURN, 1.0), {"width": 1}),
        ("rf_spectrum", (1.0,), {"g": 1, "width": 1}),
        ("evolve", (state.hamiltonian, [1.0]), {}),
    ]:
        with pytest.raises(tc.UnsupportedError, match=f"`{name}` needs .* Uniform.*solve"):
            getattr(tc, name)(state, *arguments, **options)

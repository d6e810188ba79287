"""`Primme`, on the real package, against LAPACK."""

import subprocess
import sys

import numpy as np
import pytest

import tcfock as tc

needs_primme = pytest.mark.needs("primme")

THREE = [tc.Fermions(2), tc.Fermions(1)]
FOUR = [tc.Fermions(2), tc.Fermions(2)]
REST = tc.Momentum(0)
RING = tc.PlaneWave(9)
LOPSIDED = tc.FunctionPotential(
    lambda x: 20 * np.sin(2 * np.pi * x) + 9 * np.cos(4 * np.pi * x + 1)
)
WELLS = tc.FunctionPotential(lambda x: 2 * (x * x - 3) ** 2)
BOTH = pytest.mark.parametrize("kind", [tc.Bare, tc.Transcorrelated])


def assert_as_dense(H, states=1, sector=None, **options):
    result = tc.solve(H, tc.Primme(), states=states, sector=sector, **options)
    dense = tc.solve(H, tc.Dense(), states=states, sector=sector)
    assert result.solver == tc.Primme()
    np.testing.assert_allclose(result.eigenvalues, dense.eigenvalues, rtol=1e-9)
    for state in result.states:
        assert state.residual <= H.operator(state.sector).allowed_residual(state.eigenvalue, 1e-10)
    return result


@needs_primme
@BOTH
@pytest.mark.parametrize("g", [-10.0, -1.0, 0.0, 1e-6, 1.0, 10.0])
@pytest.mark.slow
def test_singlet_and_triplet_come_in_order(kind, g):
    H = kind(tc.Gas(FOUR, g), RING)
    assert_as_dense(H, 1, REST)
    assert_as_dense(H, 3, REST)


@needs_primme
@BOTH
def test_degenerate_states_are_all_found(kind):
    H = kind(tc.Gas([tc.Fermions(1)] * 3, 5.0), tc.PlaneWave(13))
    result = assert_as_dense(H, 3, tc.Momentum(1))
    assert result.energies[1] == pytest.approx(result.energies[0], rel=1e-9)
    assert abs(np.vdot(result.states[0].vector, result.states[1].vector)) < 1e-6


@needs_primme
@BOTH
def test_a_tunnelling_doublet_is_resolved(kind):
    H = kind(tc.Gas([tc.Fermions(1)] * 2, 2.0, WELLS), tc.HarmonicOscillator(16, 3.0))
    assert 0 < np.diff(assert_as_dense(H, 2).energies)[0] < 1e-4


@needs_primme
def test_complex_hermitian():
    H = tc.Bare(tc.Gas(THREE, 5.0, LOPSIDED), tc.PlaneWave(8))
    assert H.operator().dtype == complex
    assert_as_dense(H, 3)


@needs_primme
@pytest.mark.filterwarnings("ignore::tcfock.ComplexEnergyWarning")
def test_complex_and_not_hermitian():
    H = tc.Transcorrelated(tc.Gas(THREE, 5.0, LOPSIDED), tc.PlaneWave(8))
    assert assert_as_dense(H, 2).eigenvalues.imag.all()


@needs_primme
@pytest.mark.filterwarnings("ignore::tcfock.CollapseWarning")
@pytest.mark.slow
def test_a_complex_pair_of_a_real_operator_is_reported():
    H = tc.Transcorrelated(tc.Gas(tc.Bosons(4), 20.0), tc.PlaneWave(13), tc.SharpCutoff())
    with pytest.warns(tc.ComplexEnergyWarning):
        assert assert_as_dense(H, 3, REST).eigenvalues[-1].imag > 1


@needs_primme
@pytest.mark.filterwarnings("ignore::tcfock.CollapseWarning")
def test_an_ill_conditioned_higher_state_displaces_no_lower_one():
    assert_as_dense(tc.Transcorrelated(tc.Gas(tc.Bosons(4), 100.0), tc.PlaneWave(15)), 2, REST)


@needs_primme
def test_a_wide_spectrum_survives_being_squared():
    assert_as_dense(tc.Transcorrelated(tc.Gas(tc.Bosons(2), 10.0), tc.PlaneWave(301)), 1, REST)


@needs_primme
@BOTH
def test_a_guess_of_a_level_that_has_crossed_does_not_mislead(kind):
    guess = tc.solve(kind(tc.Gas(FOUR, -1.0), RING), sector=REST)
    assert_as_dense(kind(tc.Gas(FOUR, 1.0), RING), 1, REST, guess=guess)


@needs_primme
def test_one_state_is_a_sector():
    result = tc.solve(tc.Bare(tc.Gas(tc.Bosons(3), 2.0), tc.PlaneWave(1)), tc.Primme())
    assert result.energy == pytest.approx(3 * 2.0, rel=1e-14)


@needs_primme
def test_the_preconditioner_makes_the_work_independent_of_the_basis():
    gas = tc.Gas(THREE, 5.0)
    small, large = (
        tc.solve(tc.Bare(gas, tc.PlaneWave(modes)), tc.Primme(), sector=REST).products
        for modes in (15, 61)
    )
    assert large < 1.5 * small


@needs_primme
@BOTH
def test_runs_repeat_exactly(kind):
    H = kind(tc.Gas(FOUR, 3.0), RING)
    first, second = (tc.solve(H, tc.Primme(), sector=REST).states[0].vector for _ in range(2))
    assert np.array_equal(first, second)


@needs_primme
@BOTH
@pytest.mark.parametrize("states", [1, 3])
def test_running_out_of_iterations_carries_the_best_so_far(kind, states):
    H = kind(tc.Gas(FOUR, 3.0), RING)
    with pytest.raises(tc.ConvergenceError, match="max_iterations") as caught:
        tc.solve(H, tc.Primme(max_iterations=3), states=states, sector=REST)
    exact = tc.solve(H, tc.Dense(), sector=REST).energy
    assert caught.value.result.energy == pytest.approx(exact, rel=0.05)


@needs_primme
@pytest.mark.slow
def test_what_it_cannot_do_is_refused_with_the_solver_to_use():
    H = tc.Transcorrelated(tc.Gas(THREE, 60.0), tc.PlaneWave(15), tc.SharpCutoff())
    with pytest.raises(tc.UnsupportedError, match="Use Davidson"):
        tc.solve(H, tc.Primme(), sector=REST)


@needs_primme
@BOTH
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interruption_passes_through_the_c_code(kind, error):
    operator = kind(tc.Gas(FOUR, 3.0), RING).operator(REST)

    def interrupt():
        if operator.products == 12:
            raise error

    operator.on_product = interrupt
    with pytest.raises(error):
        tc.Primme().eigenpairs(tc.Eigenproblem(operator))


def test_without_the_package_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "primme", None)
    with pytest.raises(tc.UnsupportedError, match=r"pip install primme.*C compiler and LAPACK"):
        tc.solve(tc.Bare(tc.Gas(FOUR, 1.0), RING), tc.Primme())


def test_the_package_is_not_imported_with_tcfock():
    script = "import sys, tcfock; tcfock.Primme(); print('primme' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.parametrize("options", [{"tol": 0}, {"tol": 2.0}, {"max_iterations": 0}])
def test_bad_options_are_refused(options):
    with pytest.raises(tc.InputError, match=next(iter(options))):
        tc.Primme(**options)


@needs_primme
def test_a_ground_state_that_it_passes_over_is_noticed():
    H = tc.Transcorrelated(tc.Gas([tc.Fermions(2), tc.Fermions(2)], -30), tc.PlaneWave(11))
    with pytest.raises(tc.UnsupportedError, match=r"passed over.*Davidson"):
        tc.solve(H, tc.Primme(), sector=tc.Momentum(0))


@needs_primme
@BOTH
@pytest.mark.parametrize("length", [1e-70, 1e8, 1e70])
def test_any_unit_of_length_and_any_number_of_iterations(kind, length):
    matrix = (
        kind(tc.Gas([tc.Fermions(2)] * 2, 3), tc.PlaneWave(9)).operator(tc.Momentum(0)).to_sparse()
    )
    expected = np.sort(np.linalg.eigvals(matrix.toarray()).real)[:2]
    H = kind(tc.Gas([tc.Fermions(2)] * 2, 3 / length), tc.PlaneWave(9, length))
    result = tc.solve(H, tc.Primme(max_iterations=10**30), 2, tc.Momentum(0))
    np.testing.assert_allclose(result.energies * length**2, expected, rtol=1e-9)

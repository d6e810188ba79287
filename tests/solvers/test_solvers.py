"""Every solver finds what full diagonalisation finds, and `solve` trusts none of them."""

import pickle
import random

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.search import search
from tests.helpers.reference import bosons, fermions

SOLVERS = [tc.Davidson(), tc.Arpack(), tc.PowerMethod(), tc.Dense(), tc.Auto()]
every_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda one: type(one).__name__)
both_kinds = pytest.mark.parametrize("kind", [tc.Bare, tc.Transcorrelated])


def all_energies(H, sector=None):
    """The spectrum by NumPy alone, from the matrices that are built element by element."""
    sectors = [sector]
    if sector is None and H.gas.potential is None:
        reach = H.gas.particles * H.basis.modes // 2
        sectors = [s for s in map(tc.Momentum, range(-reach, reach + 1)) if H.dimension(s)]
    blocks = [np.linalg.eigvals(H.operator(s).to_sparse().toarray()) for s in sectors]
    return np.sort(np.concatenate(blocks).real)


@every_solver
@both_kinds
@pytest.mark.parametrize("g", [-5, -1e-3, 0, 1e-3, 5])
@pytest.mark.parametrize("states", [1, 5])
@pytest.mark.slow
def test_singlet_and_triplet_in_either_order(solver, kind, g, states):
    H = kind(fermions(2, 2, g=g), tc.PlaneWave(11))
    result = tc.solve(H, solver, states, tc.Momentum(0))
    np.testing.assert_allclose(result.energies, all_energies(H, tc.Momentum(0))[:states], atol=1e-7)
    vectors = np.array([state.vector for state in result.states])
    assert np.linalg.svd(vectors, compute_uv=False).min() > 0.3


@every_solver
@both_kinds
@pytest.mark.slow
def test_degenerate_levels_of_three_components(solver, kind):
    H = kind(fermions(1, 1, 1, g=4), tc.PlaneWave(15))
    result = tc.solve(H, solver, 6, tc.Momentum(1))
    expected = all_energies(H, tc.Momentum(1))[:6]
    assert np.diff(expected).min() < 1e-9
    np.testing.assert_allclose(result.energies, expected, atol=1e-7)
    vectors = np.array([state.vector for state in result.states])
    assert vectors.dtype == float
    assert np.linalg.svd(vectors, compute_uv=False).min() > 0.3


@every_solver
@both_kinds
@pytest.mark.parametrize("momentum, size", [(6, 1), (5, 1), (4, 2), (3, 3), (0, 5)])
def test_tiny_sectors_whole(solver, kind, momentum, size):
    H = kind(bosons(3, 2.0), tc.PlaneWave(5))
    result = tc.solve(H, solver, size, tc.Momentum(momentum))
    np.testing.assert_allclose(result.energies, all_energies(H, tc.Momentum(momentum)), atol=1e-8)


@every_solver
def test_complex_hermitian_matrix(solver):
    tilt = tc.FunctionPotential(lambda x: 20 * np.sin(2 * np.pi * x) + 9 * np.cos(4 * np.pi * x))
    H = tc.Bare(fermions(2, 1, g=3, potential=tilt), tc.PlaneWave(6))
    assert H.operator().dtype == complex
    np.testing.assert_allclose(tc.solve(H, solver, 3).energies, all_energies(H)[:3], atol=1e-8)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
def test_no_sector_means_the_whole_space(seed, monkeypatch):
    """With splitting and screening forced on, as they are in large problems."""
    monkeypatch.setattr(search, "_SPLIT_ABOVE", 30)
    monkeypatch.setattr(search, "_SCREEN_ABOVE", 10)
    monkeypatch.setattr("tcfock.search.walk._EXHAUSTIVE_BELOW", 0)
    rng = random.Random(seed)
    species = rng.choice(
        [
            [tc.Fermions(2), tc.Fermions(2)],
            [tc.Fermions(3), tc.Fermions(1)],
            [tc.Fermions(2), tc.Fermions(1, 30.0)],
            [tc.Bosons(2), tc.Fermions(2, 0.5)],
            [tc.Bosons(4)],
        ]
    )
    kind, g = rng.choice(
        [
            (tc.Bare, 0),
            (tc.Bare, 300),
            (tc.Bare, -15),
            (tc.Renormalized, 60),
            (tc.Transcorrelated, 2),
        ]
    )
    H, states = kind(tc.Gas(species, g), tc.PlaneWave(rng.choice([8, 9]))), rng.choice([1, 2, 7])
    result = tc.solve(H, tc.Davidson(), states)
    np.testing.assert_allclose(result.energies, all_energies(H)[:states], atol=1e-7)
    for state in result.states:
        image = H.operator(state.sector) @ state.vector
        assert np.linalg.norm(image - state.energy * state.vector) == pytest.approx(
            state.residual, abs=1e-10
        )


@every_solver
@pytest.mark.parametrize("g", [-3, 3])
def test_a_guess_of_the_wrong_symmetry_hides_nothing(solver, g):
    crossed = tc.solve(tc.Bare(fermions(2, 2, g=-g), tc.PlaneWave(11)), sector=tc.Momentum(0))
    H = tc.Bare(fermions(2, 2, g=g), tc.PlaneWave(11))
    result = tc.solve(H, solver, sector=tc.Momentum(0), guess=crossed)
    assert result.energy == pytest.approx(all_energies(H, tc.Momentum(0))[0], abs=1e-8)


@every_solver
def test_results_repeat_to_the_last_bit(solver):
    H = tc.Transcorrelated(fermions(2, 2, g=5), tc.PlaneWave(11))
    first, second = (tc.solve(H, solver, 2, tc.Momentum(0)) for _ in range(2))
    assert np.array_equal(first.energies, second.energies)
    assert np.array_equal(first.states[1].vector, second.states[1].vector)


@pytest.mark.parametrize("kind", [tc.Davidson, tc.Arpack, tc.PowerMethod])
@pytest.mark.parametrize("states", [1, 3])
def test_running_out_of_iterations_raises_with_the_best_so_far(kind, states):
    H = tc.Transcorrelated(fermions(3, 3, g=10), tc.PlaneWave(11))
    with pytest.raises(tc.ConvergenceError, match="max_iterations") as caught:
        tc.solve(H, kind(max_iterations=1), states, tc.Momentum(0))
    best = pickle.loads(pickle.dumps(caught.value)).result
    assert len(best.states) == states
    assert best.energy == pytest.approx(tc.bethe_energy(H.gas), rel=0.05)
    assert best.residuals.max() > 1e-7


@attrs.frozen
class Faulty(tc.Eigensolver):
    spoil: object

    def eigenpairs(self, problem):
        pairs = tc.Dense().eigenpairs(problem)
        return tc.Eigenpairs(*self.spoil(pairs.values, pairs.vectors))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda values, vectors: (values + 1e-4, vectors),
        lambda values, vectors: (values * np.nan, vectors),
        lambda values, vectors: (values, 0 * vectors),
        lambda values, vectors: (values, vectors.T),
        lambda values, vectors: (values[:1], vectors[:, :1]),
        lambda values, vectors: (values[[0, 0]], vectors[:, [0, 0]]),
    ],
)
def test_solve_checks_what_a_solver_returns(spoil):
    with pytest.raises(tc.ConvergenceError, match="Faulty"):
        tc.solve(tc.Bare(bosons(3, 2), tc.PlaneWave(7)), Faulty(spoil), 2, tc.Momentum(0))


@pytest.mark.parametrize("solver", SOLVERS[:4], ids=lambda one: type(one).__name__)
@pytest.mark.slow
def test_a_complex_eigenvalue_is_reported(solver):
    H = tc.Transcorrelated(bosons(4, 100), tc.PlaneWave(15), tc.SharpCutoff())
    values = np.linalg.eigvals(H.operator(tc.Momentum(0)).to_sparse().toarray())
    lowest = values[np.argmin(values.real)]
    with pytest.warns(tc.CollapseWarning), pytest.warns(tc.ComplexEnergyWarning):
        result = tc.solve(H, solver, sector=tc.Momentum(0))
    assert result.eigenvalues[0] == pytest.approx(complex(lowest.real, abs(lowest.imag)), rel=1e-8)
    assert "j" in repr(result)


@pytest.mark.parametrize(
    "species, g, modes, momentum",
    [
        (
            [tc.Bosons(2, 20), tc.Fermions(1), tc.Bosons(1)],
            [[-10, -2, 10], [-2, 0, 100], [10, 100, 0]],
            9,
            0,
        ),
        ([tc.Fermions(2, 6.6), tc.Bosons(3, 0.2), tc.Fermions(1, 0.2)], 100, 6, 2),
    ],
)
@pytest.mark.slow
def test_a_non_hermitian_iteration_does_not_drift_to_the_second_level(species, g, modes, momentum):
    H, sector = tc.Transcorrelated(tc.Gas(species, g), tc.PlaneWave(modes)), tc.Momentum(momentum)
    result = tc.solve(H, tc.Davidson(), sector=sector)
    assert result.energy == pytest.approx(all_energies(H, sector)[0], abs=1e-7)


@pytest.mark.parametrize("g", [1e16, 1e120])
def test_a_coupling_beyond_double_precision_is_refused(g):
    with pytest.raises(tc.UnsupportedError, match="rounding"):
        tc.solve(tc.Bare(fermions(2, 1, g=g), tc.PlaneWave(11)))


def test_auto_says_what_it_chose():
    gas = fermions(2, 2, g=5)
    assert tc.solve(tc.Bare(gas, tc.PlaneWave(5))).solver == tc.Dense()
    assert isinstance(tc.solve(tc.Bare(gas, tc.PlaneWave(15))).solver, tc.Davidson)


@every_solver
@both_kinds
@pytest.mark.parametrize("length", [1e-70, 1e8, 1e20, 1e70])
@pytest.mark.slow
def test_the_unit_of_length_changes_nothing(solver, kind, length):
    expected = all_energies(kind(fermions(2, 2, g=3), tc.PlaneWave(9)), tc.Momentum(0))
    H = kind(fermions(2, 2, g=3 / length), tc.PlaneWave(9, length))
    for states in (1, 2):
        result = tc.solve(H, solver, states, tc.Momentum(0))
        np.testing.assert_allclose(result.energies * length**2, expected[:states], rtol=1e-9)


@every_solver
def test_energies_whose_squares_vanish(solver):
    expected = all_energies(tc.Bare(fermions(2, 2, g=3), tc.PlaneWave(9)), tc.Momentum(0))[0]
    H = tc.Bare(fermions(2, 2, g=3e-100), tc.PlaneWave(9, 1e100))
    result = tc.solve(H, solver, sector=tc.Momentum(0))
    assert result.energy * 1e200 == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", [tc.Davidson, tc.Arpack, tc.PowerMethod])
@pytest.mark.parametrize("most", [2**31, 2**32, 10**30])
@pytest.mark.slow
def test_any_number_of_iterations_may_be_allowed(kind, most):
    H = tc.Transcorrelated(fermions(2, 2, g=3), tc.PlaneWave(9))
    result = tc.solve(H, kind(max_iterations=most), sector=tc.Momentum(0))
    assert result.energy == pytest.approx(all_energies(H, tc.Momentum(0))[0], rel=1e-9)


def test_arpack_refuses_a_krylov_space_that_it_cannot_index():
    operator = tc.Bare(fermions(2, 2, g=3), tc.PlaneWave(9)).operator(tc.Momentum(0))
    operator.dimension = 70_000_000
    with pytest.raises(tc.UnsupportedError, match="70,000,000 states"):
        tc.Arpack().eigenpairs(tc.Eigenproblem(operator))

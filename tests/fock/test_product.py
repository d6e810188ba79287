"""The fast product, against a plain construction and against itself in every mode of work."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator

import tcfock as tc
from tcfock.fock import shape
from tests.helpers import plain
from tests.helpers.reference import bosons, fermions

TRAP = tc.HarmonicTrap()
TILTED = tc.FunctionPotential(lambda x: 9 * np.cos(2 * np.pi * x) + 5 * np.sin(4 * np.pi * x))
MIXTURE = [tc.Bosons(2), tc.Fermions(2, 2.5)]


@st.composite
def mixtures(draw):
    kinds = st.sampled_from([tc.Bosons, tc.Fermions])
    counts = draw(st.lists(st.integers(0, 3), min_size=1, max_size=4))
    assume(2 <= sum(counts) <= 5)
    species = [draw(kinds)(count, draw(st.sampled_from([1.0, 0.6, 2.5]))) for count in counts]
    couplings = st.sampled_from([3.0, -7.0, 0.0, 11.0])
    g = np.triu([[draw(couplings) for _ in counts] for _ in counts])
    basis = tc.PlaneWave(draw(st.integers(3, 6)), draw(st.sampled_from([1.0, 1.7])))
    return tc.Gas(species, g + np.triu(g, 1).T), basis, draw(st.integers(-2, 3))


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(mixtures(), st.sampled_from([1, 2, None]), st.sampled_from(["full", "approximate", "none"]))
def test_product_and_adjoint_match_the_plain_construction(system, n_c, three_body):
    gas, basis, momentum = system
    expected_states = plain.states_with(gas, basis, momentum)
    assume(0 < len(expected_states) <= 70)
    factor = tc.SharpCutoff(2 * np.pi * (n_c or 1) / basis.length)
    H = tc.Transcorrelated(gas, basis, factor, three_body) if n_c else tc.Bare(gas, basis)
    operator = H.operator(tc.Momentum(momentum))
    occupied = basis.momenta[operator.space.occupied(np.arange(operator.shape[0]))]
    states = [tuple(row) for row in occupied.tolist()]
    assert sorted(states) == sorted(expected_states)
    assert H.dimension(tc.Momentum(momentum)) == len(states)
    expected = plain.matrix(gas, basis, states, n_c, three_body)
    identity, close = np.eye(len(states)), {"rtol": 0, "atol": 1e-10}
    np.testing.assert_allclose(operator.matmat(identity), expected, **close)
    np.testing.assert_allclose(operator.rmatmat(identity), expected.T, **close)
    np.testing.assert_allclose(operator.to_sparse().toarray(), expected, **close)
    np.testing.assert_allclose(operator.diagonal(), expected.diagonal(), **close)


CASES = {
    "fermions": (tc.Transcorrelated(fermions(3, 2, g=7), tc.PlaneWave(9)), tc.Momentum(1)),
    "polaron": (tc.Transcorrelated(fermions(4, 1, g=-5), tc.PlaneWave(10)), tc.Momentum(2)),
    "bosons": (tc.Transcorrelated(bosons(5, 7), tc.PlaneWave(11)), tc.Momentum(0)),
    "few bosons": (tc.Transcorrelated(bosons(4, 7), tc.PlaneWave(21)), tc.Momentum(1)),
    "many bosons": (tc.Transcorrelated(bosons(150, 0.1), tc.PlaneWave(3)), tc.Momentum(1)),
    "bare bosons": (tc.Bare(bosons(5, 7), tc.PlaneWave(11)), tc.Momentum(0) & tc.Parity(-1)),
    "mixture": (tc.Transcorrelated(tc.Gas(MIXTURE, 4), tc.PlaneWave(9)), tc.Momentum(0)),
    "symmetric": (
        tc.Transcorrelated(fermions(3, 3, g=7), tc.PlaneWave(9), three_body="approximate"),
        tc.Momentum(0) & tc.Parity(1) & tc.Exchange(-1),
    ),
    "trap": (
        tc.Transcorrelated(fermions(2, 2, g=2, potential=TRAP), tc.HarmonicOscillator(6)),
        None,
    ),
    "trapped bosons": (
        tc.Transcorrelated(bosons(4, 2, TRAP), tc.HarmonicOscillator(7, 2)),
        tc.Parity(1),
    ),
    "complex": (tc.Transcorrelated(tc.Gas(MIXTURE, 4, TILTED), tc.PlaneWave(4)), None),
    "complex fermions": (
        tc.Transcorrelated(fermions(2, 1, g=4, potential=TILTED), tc.PlaneWave(6)),
        None,
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("wave", [64, 4096, 1 << 19], ids=["team", "short waves", "tasks"])
def test_threads_give_the_stored_matrix(name, wave, monkeypatch):
    monkeypatch.setattr(shape, "GRAIN", 1)
    monkeypatch.setattr(shape, "WAVE", wave)
    H, sector = CASES[name]
    with tc.threads(3):
        operator = H.operator(sector)
    stored = operator.to_sparse()
    x = np.random.default_rng(0).normal(size=(operator.shape[0], 2)) @ [1, 1j]
    np.testing.assert_allclose(operator @ x, stored @ x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(operator.rmatvec(x), stored.conj().T @ x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(operator.diagonal(), stored.diagonal(), rtol=0, atol=1e-9)
    assert np.array_equal(operator @ x, operator @ x)


def spectrum(H, sector):
    size = H.dimension(sector)
    return np.linalg.eigvals(H.operator(sector).to_dense()) if size else np.zeros(0)


def assert_same_spectrum(first, second):
    np.testing.assert_allclose(np.sort(first.real), np.sort(second.real), rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize(
    "species",
    [
        [tc.Fermions(2), tc.Fermions(2)],
        [tc.Bosons(2), tc.Bosons(2)],
        [tc.Fermions(1), tc.Fermions(1), tc.Fermions(2, 3.0)],
        [tc.Fermions(3), tc.Fermions(3)],
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", [tc.Bare, tc.Transcorrelated])
def test_symmetry_sectors_divide_the_spectrum(species, kind):
    H = kind(tc.Gas(species, 3.0), tc.PlaneWave(7))
    signs = [(p, e) for p in (1, -1) for e in (1, -1)]
    parts = [spectrum(H, tc.Momentum(0) & tc.Parity(p) & tc.Exchange(e)) for p, e in signs]
    assert_same_spectrum(np.concatenate(parts), spectrum(H, tc.Momentum(0)))
    parts = [spectrum(H, tc.Momentum(2) & tc.Exchange(e)) for e in (1, -1)]
    assert_same_spectrum(np.concatenate(parts), spectrum(H, tc.Momentum(2)))
    H = kind(tc.Gas(species, 3.0, TRAP), tc.HarmonicOscillator(4))
    parts = [spectrum(H, tc.Parity(p) & tc.Exchange(e)) for p, e in signs]
    assert_same_spectrum(np.concatenate(parts), spectrum(H, None))


@pytest.mark.parametrize("modes", [4, 5])
@pytest.mark.parametrize("three_body", ["approximate", "full"])
def test_the_whole_space_is_the_sum_of_the_momenta(modes, three_body):
    H = tc.Transcorrelated(tc.Gas(MIXTURE, 3.0), tc.PlaneWave(modes), three_body=three_body)
    parts = [spectrum(H, tc.Momentum(n)) for n in range(-9, 10)]
    assert_same_spectrum(np.concatenate(parts), spectrum(H, None))


def test_signs_mean_what_they_say():
    """Two free particles: the even states are cos cos and sin sin, and a singlet is symmetric."""
    H = tc.Bare(fermions(1, 1, g=5.0), tc.PlaneWave(9))
    ground = tc.solve(H).energy
    for sector in (tc.Parity(1), tc.Exchange(1), tc.Momentum(0) & tc.Parity(1) & tc.Exchange(1)):
        assert tc.solve(H, sector=sector).energy == pytest.approx(ground, abs=1e-9)
    odd = tc.solve(H, sector=tc.Momentum(0) & tc.Parity(-1)).energy
    assert odd == pytest.approx(4 * np.pi**2, abs=1e-9)
    assert tc.solve(H, sector=tc.Exchange(-1)).energy == pytest.approx(2 * np.pi**2, abs=1e-9)
    # Three like fermions fill 0 and ±1, and reflection swaps two of them.
    sea = tc.Bare(fermions(3, g=0), tc.PlaneWave(7))
    for sector in (tc.Parity(-1), tc.Momentum(0) & tc.Parity(-1)):
        assert tc.solve(sea, sector=sector).energy == pytest.approx(4 * np.pi**2, abs=1e-9)


def test_operator_is_a_linear_operator_that_threads_and_processes_can_share():
    H, sector = CASES["fermions"]
    operator = H.operator(sector)
    assert isinstance(operator, LinearOperator)
    vectors = np.random.default_rng(1).normal(size=(40, operator.shape[0]))
    expected = vectors @ operator.to_sparse().T
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(operator.matvec, vectors)), expected, atol=1e-9)
    copy = pickle.loads(pickle.dumps(operator))
    np.testing.assert_allclose(copy @ vectors.T, expected.T, atol=1e-9)
    whole_numbers = np.arange(operator.shape[0])
    np.testing.assert_allclose(operator @ whole_numbers, operator @ (1.0 * whole_numbers))

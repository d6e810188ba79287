"""Natural orbitals, the entanglement between species, and the local three-body correlation."""

import attrs
import numpy as np
import pytest
from scipy.special import entr

import tcfock as tc
from tcfock.runtime import notices
from tests.helpers import solved, tensors

ONE, TRAP = tc.Fermions(1), tc.HarmonicTrap()


@pytest.mark.parametrize("name", tensors.SYSTEMS)
def test_a_complex_superposition_agrees_with_a_dense_tensor(name):
    gas, basis = tensors.SYSTEMS[name]
    H, modes = tc.Bare(gas, basis), basis.modes
    first, second = tc.solve(H, states=2, sector=tc.solve(H).states[0].sector).states
    state = attrs.evolve(first, vector=0.8 * first.vector + 0.6j * second.vector, evidence=None)
    dense, places = tensors.diagonalised(gas, basis), np.array([0.11, -0.23, 0.37])
    psi = 0
    for weight, one in (0.8, first), (0.6j, second):
        tensor = tensors.counterpart(dense, one).reshape((modes,) * 3)
        value = np.einsum("pqr,p,q,r", tensor, *tensors.orbitals(basis, places))
        psi = psi + weight * tc.wave_function(one, places) / value * tensor

    weights = np.linalg.svd(psi.reshape(-1, modes), compute_uv=False) ** 2
    for species in 0, 1, [1]:
        assert tc.entanglement_entropy(state, species=species) == pytest.approx(entr(weights).sum())
    x = np.linspace(-0.4, 0.5, 7)
    waves = tensors.orbitals(basis, x)
    vectors, sizes, _ = np.linalg.svd(psi.reshape(modes, -1), full_matrices=False)
    occupations = tc.natural_occupations(state, count=modes + 2)
    assert occupations == pytest.approx([*2 * sizes**2, 0, 0], abs=1e-9)
    found, exact = tc.natural_orbitals(state, x, count=modes), waves @ vectors
    matrix = (found.conj() * occupations[:modes]) @ found.T
    assert matrix == pytest.approx((exact.conj() * 2 * sizes**2) @ exact.T, abs=1e-8)
    with notices.collected():
        triple = tc.three_body_correlation(state, x)
    exact = 2 * abs(np.einsum("pqr,xp,xq,xr->x", psi, waves, waves, waves)) ** 2
    assert triple == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("kind", "g", "bound"),
    [(tc.Transcorrelated, 2, 1e-4), (tc.TMatrix, 2, 1e-4), (tc.TMatrix, np.inf, 1e-3)],
)
@pytest.mark.slow
def test_the_schmidt_decomposition_of_buschs_pair(kind, g, bound):
    x, weights, orbitals = solved.busch_schmidt(g)
    basis = tc.HarmonicOscillator(20, omega=1.5)
    state = tc.solve(kind(tc.Gas([tc.Bosons(2)], g, TRAP), basis))
    assert tc.natural_occupations(state) / 2 == pytest.approx(weights[:10], abs=bound)
    found = tc.natural_orbitals(state, x, count=2)
    assert abs(found.T @ orbitals[:, :2]) * (x[1] - x[0]) == pytest.approx(
        np.eye(2), abs=10 * bound
    )


def test_a_ring_has_plane_waves_also_beyond_the_basis():
    g, n = 10.0, np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 7, -7])
    gas = tc.Gas([ONE, ONE], g)
    q = np.sqrt(tc.bethe_energy(gas))  # Ψ = cos q(|x − y| − ½)
    exact = (2 * q * np.sin(q / 2) / (q**2 - (2 * np.pi * n) ** 2)) ** 2 / (
        0.5 + np.sin(q) / (2 * q)
    )
    state = tc.solve(tc.Transcorrelated(gas, tc.PlaneWave(7)))
    assert tc.natural_occupations(state, count=15) == pytest.approx(exact, rel=1e-6)
    assert tc.natural_orbitals(state, 0.1, count=15) == pytest.approx(np.exp(0.2j * np.pi * n))


def test_the_groups_of_three_species():
    gas = tc.Gas([ONE, tc.Bosons(2), ONE], [[0, 0, 4], [0, 3, 0], [4, 0, 0]])
    state = tc.solve(tc.Bare(gas, tc.PlaneWave(7)), sector=tc.Momentum(0))
    alone = tc.entanglement_entropy(tc.solve(tc.Bare(tc.Gas([ONE, ONE], 4), tc.PlaneWave(7))))
    assert alone > 0.01
    for species, exact in (0, alone), (1, 0), ((0, 2), 0), ((1, 2), alone):
        assert tc.entanglement_entropy(state, species=species) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "count", "g", "bound"),
    [(tc.Transcorrelated, 3, 10, 1e-3), (tc.Transcorrelated, 4, 5, 3e-4), (tc.TMatrix, 4, 5, 5e-3)],
)
def test_g3_is_that_of_bethes_bosons(kind, count, g, bound):
    state = tc.solve(kind(tc.Gas([tc.Bosons(count)], g), tc.PlaneWave(21)), sector=tc.Momentum(0))
    values = tc.three_body_correlation(state, [0.0, 0.3], normalized=True)
    assert values == pytest.approx(solved.bethe_g3(count, g), rel=bound)


@pytest.mark.parametrize("kind", [tc.Transcorrelated, tc.TMatrix])
@pytest.mark.slow
def test_three_particles_meet_as_their_wave_function_says(kind):
    gas = tc.Gas([tc.Bosons(2), tc.Fermions(1, mass=2.0)], [[0.5, -0.4], [-0.4, 0]], TRAP)
    state, x = tc.solve(kind(gas, tc.HarmonicOscillator(10))), np.linspace(-1, 1.5, 6)
    exact = 2 * abs(tc.wave_function(state, np.stack([x] * 3, axis=1))) ** 2
    assert tc.three_body_correlation(state, x, species=(0, 1, 0)) == pytest.approx(exact, rel=1e-8)


def test_those_that_cannot_meet_have_no_three_body_density():
    for species, g in ([tc.Fermions(2), ONE], 1), ([tc.Bosons(2)], 1), ([tc.Bosons(3)], np.inf):
        state = tc.solve(tc.TMatrix(tc.Gas(species, g), tc.PlaneWave(7)))
        assert tc.three_body_correlation(state, [0.0, 0.1]).tolist() == [0, 0]
    free = tc.solve(tc.Bare(tc.Gas([tc.Bosons(5)], 0, TRAP), tc.HarmonicOscillator(4)))
    assert tc.three_body_correlation(free, 0.7, normalized=True) == pytest.approx(5 * 4 * 3 / 5**3)


@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.TMatrix])
@pytest.mark.slow
def test_unresolved_cusps_are_warned_of(kind):
    state = tc.solve(kind(tc.Gas([tc.Bosons(3)], 50), tc.PlaneWave(21)), sector=tc.Momentum(0))
    with pytest.warns(tc.ObservableWarning, match="Use Transcorrelated"):
        value = tc.three_body_correlation(state, 0.0, normalized=True)
    assert abs(value / solved.bethe_g3(3, 50) - 1) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.Transcorrelated, tc.TMatrix])
def test_the_continuum_lies_within_the_error_bars(kind):
    x, weights, orbitals = solved.busch_schmidt(2)
    observe = {
        "entropy": tc.entanglement_entropy,
        "occupations": lambda state: tc.natural_occupations(state, count=4),
        "orbitals": lambda state: tc.natural_orbitals(state, x[275:450:25], count=2),
    }
    H = kind(tc.Gas([ONE, ONE], 2, TRAP), tc.HarmonicOscillator(8))
    best = tc.converge(H, rtol=1e-7, observe=observe)
    signed = orbitals[275:450:25, :2] * np.sign(orbitals[365, :2])
    for name, exact in zip(observe, (entr(weights).sum(), weights[:4], signed), strict=True):
        assert np.max(abs(best.values[name] - exact)) < np.max(best.errors[name]) < 1e-2
    H = kind(tc.Gas([tc.Bosons(3)], 10), tc.PlaneWave(9))
    best = tc.converge(H, rtol=1e-7, observe={"g3": lambda s: tc.three_body_correlation(s, 0.0)})
    exact = 27 * solved.bethe_g3(3, 10)
    assert abs(best.values["g3"] - exact) < best.errors["g3"] < 0.03 * exact


def test_bad_input_is_refused():
    gas = tc.Gas([tc.Bosons(2), tc.Bosons(0)], 1, TRAP)
    state = tc.solve(tc.Bare(gas, tc.HarmonicOscillator(4)))
    for call, text in [
        (lambda: tc.natural_occupations(state, count=0), "at least 1"),
        (lambda: tc.natural_orbitals(state, np.inf), "finite"),
        (lambda: tc.natural_orbitals(state, 0.0, species=1), "no particles"),
        (lambda: tc.entanglement_entropy(state), "two groups"),
        (lambda: tc.entanglement_entropy(state, species=[]), "two groups"),
        (lambda: tc.entanglement_entropy(state, species=0.5), "integer"),
        (lambda: tc.three_body_correlation(state, 0.0, species=(0, 0)), "three indices"),
        (lambda: tc.three_body_correlation(state, 0.0, species=(0, 0, 2)), "only species"),
    ]:
        with pytest.raises(tc.InputError, match=text):
            call()
    with pytest.raises(tc.UnsupportedError, match="only 4 modes"):
        tc.natural_orbitals(state, 0.0, count=5)
    assert not tc.natural_occupations(state, species=1).any()

"""One-body terms, pair potentials, and the symmetries that are derived from the terms."""

import numpy as np
import pytest
from scipy.integrate import dblquad

import tcfock as tc
from tcfock import testing
from tests.helpers.reference import bosons, fermions
from tests.helpers.user_classes import Extended, function

TRAP = tc.HarmonicTrap()
MIXTURE = [tc.Fermions(2), tc.Fermions(1, 2.0)]


def momentum(basis, mass=1.0):
    x, weights = basis.quadrature(2 * basis.bandwidth(mass), mass)
    return -1j * (basis.orbitals(x, mass).conj().T * weights) @ basis.derivatives(x, mass)


def within(result, exact):
    return result.converged and abs(result.energy - exact) <= result.error


@pytest.mark.parametrize(
    "basis, trap",
    [(tc.PlaneWave(9), None), (tc.HarmonicOscillator(9), TRAP), (tc.HarmonicOscillator(40), TRAP)],
)
def test_a_function_of_position_is_a_potential(basis, trap):
    def bump(x):
        return 3 * np.cos(2 * np.pi * x + 0.4) + np.sin(4 * np.pi * x)

    def kind(gas, basis):
        return tc.Transcorrelated(gas, basis, tc.Exponential(2.0))

    species = MIXTURE if basis.modes < 20 else [tc.Fermions(1), tc.Fermions(1)]
    total = tc.FunctionPotential(lambda x: bump(x) + (x * x / 2 if trap else 0))
    H = Extended(
        tc.Gas(species, 2.0, trap), basis, lambda b: [tc.OneBody(0, function(b, bump))], kind
    )
    expected = tc.solve(kind(tc.Gas(species, 2.0, [total, trap]), basis), states=3).eigenvalues
    np.testing.assert_allclose(tc.solve(H, states=3).eigenvalues, expected, rtol=1e-9)


@pytest.mark.slow
def test_a_drift_of_one_species_is_transformed():
    """On the line p²/2m + v p is p²/2m − m v²/2 in another gauge."""
    gas, basis = tc.Gas(MIXTURE, -1.5, TRAP), tc.HarmonicOscillator(10)
    H = Extended(gas, basis, lambda b: [tc.OneBody(1, 0.4 * momentum(b, 2.0))])
    plain, moving = (tc.converge(one, 1e-3) for one in (tc.Transcorrelated(gas, basis), H))
    assert abs(moving.energy + 0.16 - plain.energy) <= plain.error + moving.error < 3e-3


def test_a_drift_on_a_ring_twists_the_pair():
    """With the relative momentum shifted by A, cos kL + (c/k) sin kL = cos AL."""
    from scipy.optimize import brentq

    def more(basis):
        return [tc.OneBody(0, -1.3 * momentum(basis)), tc.OneBody(1, 1.3 * momentum(basis))]

    k = brentq(lambda k: np.cos(k) + 2.5 / k * np.sin(k) - np.cos(1.3), 0.1, 3)
    result = tc.converge(Extended(fermions(1, 1, g=5), tc.PlaneWave(9), more), 1e-7)
    assert within(result, k * k - 1.3**2)


@pytest.mark.parametrize("basis", [tc.PlaneWave(7), tc.HarmonicOscillator(7)], ids=repr)
def test_what_cannot_be_transformed_is_refused(basis):
    gas = tc.Gas([tc.Bosons(2), tc.Fermions(1)], [[1, 0], [0, 0]], TRAP)
    for matrix in (basis.kinetic(1.0), np.diag(np.arange(7) == 3)):
        with pytest.raises(tc.UnsupportedError, match="does not commute"):
            tc.solve(Extended(gas, basis, lambda b, A=matrix: [tc.OneBody(0, A)]))
    # A species without a partner has no factor; twice its kinetic energy is half its mass.
    H = Extended(gas, basis, lambda b: [tc.OneBody(1, b.kinetic(1.0))])
    one = basis.potential(TRAP, 1.0) + basis.kinetic(1.0) * np.array([[[2]], [[1]]])
    shift = tc.solve(H).energy - tc.solve(tc.Transcorrelated(gas, basis)).energy
    assert shift == pytest.approx(np.linalg.eigvalsh(one)[:, 0] @ [1, -1])


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("basis", [tc.PlaneWave(5), tc.HarmonicOscillator(5)], ids=repr)
def test_an_operator_need_not_be_hermitian(basis, count):
    A = np.triu(np.random.default_rng(0).normal(size=(5, 5))) + np.diag(100.0 * np.arange(5))
    H = Extended(fermions(count, g=0, potential=TRAP), basis, lambda b: [tc.OneBody(0, A)], tc.Bare)
    levels = np.sort(np.linalg.eigvals(basis.kinetic(1.0) + basis.potential(TRAP, 1.0) + A))
    found = np.sort(np.linalg.eigvals(H.operator().to_dense()))[0]
    assert found == pytest.approx(levels[:count].sum())


@pytest.mark.parametrize("species", [[tc.Bosons(3)], [tc.Fermions(3)]], ids=str)
def test_springs_between_all_particles(species):
    """Σ k r²/2 stiffens every relative mode to √(1 + N k)."""
    more = lambda b: [tc.PairPotential(0, 0, lambda r: 0.1 * r * r)]  # noqa: E731
    H = Extended(tc.Gas(species, 0, TRAP), tc.HarmonicOscillator(16, 1.15), more, tc.Bare)
    quanta = 1 + 3 * species[0].fermionic
    assert tc.solve(H).energy == pytest.approx(0.5 + quanta * np.sqrt(1.6), abs=1e-9)


def test_a_spring_beside_the_contact():
    from benchmarks.study.systems import busch_levels

    more = lambda b: [tc.PairPotential(0, 0, lambda r: 0.75 * r * r)]  # noqa: E731
    exact = 0.5 + 2 * (busch_levels(3 / np.sqrt(2), 0.5, True)[0] - 0.5)
    assert within(
        tc.converge(Extended(bosons(2, 3, TRAP), tc.HarmonicOscillator(10), more), 1e-5), exact
    )


@pytest.mark.parametrize("a, b", [(0, 1), (1, 0)])
def test_an_odd_potential_has_its_direction(a, b):
    """The force 0.3 (x_a − x_b) pulls the two traps' clouds apart."""
    gas = tc.Gas(MIXTURE, 0, TRAP)
    H = Extended(
        gas, tc.HarmonicOscillator(14), lambda _: [tc.PairPotential(a, b, lambda r: 0.3 * r)]
    )
    result, x = tc.solve(H), np.linspace(-8, 8, 321)
    assert result.states[0].sector is None
    assert result.energy == pytest.approx(2.5 - 0.09 - 0.36 / 4, abs=1e-9)
    assert tc.density(result, x, species=a) @ x * 0.05 == pytest.approx([-0.6, -0.3][a], abs=1e-6)


def test_a_step_between_walls_is_integrated_exactly():
    Box = pytest.importorskip("tcfock_box").Box
    step = tc.PairPotential(0, 1, lambda r: 2.0 if abs(r) < 0.25 else 0.0)
    H = Extended(fermions(1, 1, g=0), Box(1), lambda b: [step], tc.Bare)

    def density(y, x):
        return 4 * (np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2

    apart = 2 * dblquad(density, 0.25, 1, 0, lambda x: x - 0.25, epsabs=1e-13)[0]
    assert tc.solve(H).energy == pytest.approx(np.pi**2 + 2 * (1 - apart), abs=1e-11)


def test_a_pair_potential_on_a_ring_is_its_tensor():
    basis, n = tc.PlaneWave(5), np.indices((5,) * 4)
    tensor = (n[0] + n[1] == n[2] + n[3]) * (
        (n[0] - n[2] == 1) * (2 - 1j) + (n[0] - n[2] == -1) * (2 + 1j)
    )
    wave = tc.PairPotential(0, 1, lambda r: 4 * np.cos(2 * np.pi * r) + 2 * np.sin(2 * np.pi * r))
    first, second = (
        tc.solve(Extended(tc.Gas(MIXTURE, 1.0), basis, lambda b, V=V: [V], tc.Bare), states=6)
        for V in (wave, tc.PairTensor(0, 1, tensor))
    )
    np.testing.assert_allclose(first.energies, second.energies, rtol=1e-10)
    assert first.states[0].sector is not None


def boost_as_tensor(basis):
    P = np.kron(momentum(basis), np.eye(basis.modes)) + np.kron(
        np.eye(basis.modes), momentum(basis)
    )
    return [tc.PairTensor(0, 0, -3.3 / 2 * P.real.reshape((basis.modes,) * 4))]


@pytest.mark.parametrize("more", [boost_as_tensor, lambda b: [tc.OneBody(0, -3.3 * momentum(b))]])
def test_the_ground_state_may_lie_at_any_momentum(more):
    gas = bosons(3, 2)
    exact = tc.bethe_energy(gas, sector=tc.Momentum(3)) - 3.3 * 6 * np.pi
    result = tc.solve(Extended(gas, tc.PlaneWave(27), more))
    assert result.states[0].sector == tc.Momentum(3) and result.energy == pytest.approx(
        exact, abs=1e-3
    )
    assert within(tc.converge(Extended(gas, tc.PlaneWave(9), more), 1e-5), exact)


@pytest.mark.parametrize("basis", [tc.PlaneWave(4), tc.HarmonicOscillator(4)], ids=repr)
def test_a_tensor_that_conserves_nothing(basis):
    V = np.random.default_rng(1).normal(size=(16, 16))
    V, trap = V + V.T, None if basis.periodic else TRAP
    H = Extended(
        fermions(1, 1, g=0, potential=trap),
        basis,
        lambda b: [tc.PairTensor(0, 1, V.reshape((4,) * 4))],
    )
    h = basis.kinetic(1.0) + (basis.potential(TRAP, 1.0) if trap else 0)
    expected = np.linalg.eigvalsh(np.kron(h, np.eye(4)) + np.kron(np.eye(4), h) + V)
    np.testing.assert_allclose(tc.solve(H, states=4).energies, expected[:4], rtol=1e-9)
    for sector in (tc.Momentum(0), tc.Parity(1), tc.Exchange(1)):
        with pytest.raises(tc.UnsupportedError, match="not conserved"):
            tc.solve(H, sector=sector)


def test_exchange_is_kept_only_if_the_terms_swap():
    def soft(r):
        return 1 / (1 + r * r)

    one, both = (
        Extended(
            fermions(2, 2, g=1),
            tc.PlaneWave(5),
            lambda b, n=n: [tc.PairPotential(s, s, soft) for s in range(n)],
        )
        for n in (1, 2)
    )
    assert testing.check_hamiltonian(both) is None and both.dimension(tc.Exchange(1)) == 55
    with pytest.raises(tc.UnsupportedError, match="not conserved"):
        one.dimension(tc.Exchange(1))


def test_an_attractive_term_is_no_collapse():
    def well(basis):
        return [tc.PairPotential(0, 0, lambda r: -30 * np.cos(np.pi * r) ** 2)]

    def tensor(basis):
        return [tc.PairTensor(0, 0, -30 * np.eye(basis.modes**2).reshape((basis.modes,) * 4))]

    plain = tc.solve(tc.Transcorrelated(bosons(3, 2), tc.PlaneWave(9))).energy
    assert tc.solve(Extended(bosons(3, 2), tc.PlaneWave(9), tensor)).energy == pytest.approx(
        plain - 90
    )
    assert plain - 90 < tc.solve(Extended(bosons(3, 2), tc.PlaneWave(9), well)).energy < plain - 45


def test_an_interaction_of_ones_own():
    class Tilt(tc.Interaction):
        def parts(self, gas, basis):
            return [
                tc.OneBody(s, function(basis, lambda x: x, one.mass))
                for s, one in enumerate(gas.species)
            ]

    gas = bosons(2, 1, TRAP)
    plain = tc.converge(tc.Transcorrelated(gas, tc.HarmonicOscillator(10)), 1e-7).energy
    H = Extended(gas, tc.HarmonicOscillator(10), lambda b: [Tilt()])
    assert within(tc.converge(H, 1e-4), plain - 1)


@pytest.mark.parametrize(
    "more, cause",
    [
        (tc.OneBody(0, np.eye(3)), "needs the shape"),
        (tc.OneBody(2, np.eye(5)), "names species 2"),
        (tc.OneBody(0, np.full((5, 5), np.nan)), "finite"),
        (tc.PairPotential(0, 0, lambda r: np.exp(-r)), "must be even"),
        (tc.PairPotential(0, 0, lambda r: np.where(abs(r) < 0.1, np.inf, 0)), "finite"),
        (tc.PairPotential(0, 0, lambda r: 1j * r), "real number"),
    ],
)
def test_bad_interactions(more, cause):
    with pytest.raises(tc.InputError, match=cause):
        tc.solve(Extended(bosons(2, 1), tc.PlaneWave(5), lambda b: [more]))

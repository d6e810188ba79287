"""δ barriers and wells, and sums of potentials."""

import math

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.testing import ConformanceError, check_potential
from tests.helpers import lattice
from tests.helpers.lattice import Particle

F, TRAP, INF = tc.Fermions, tc.HarmonicTrap(), math.inf


def harmonic(x):
    return x * x / 2


def wavy(x):
    return 20 * np.cos(2 * np.pi * x + 1)


def ring(*deltas, **options):
    return Particle(deltas, **options)


def trap(*deltas, reach=8):
    return Particle(deltas, V=harmonic, reach=reach)


def potential(one):
    smooth = [] if one.V is None else [TRAP if one.V is harmonic else tc.FunctionPotential(one.V)]
    return sum([*smooth, *(tc.Delta(*delta) for delta in one.deltas)]) or None


def holds(result, exact):
    """Tell whether it converged, and the bar was true in every basis on the way."""
    return result.converged and all(abs(s.estimate - exact) <= s.error for s in result.table)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def test_the_lattice_gives_the_closed_forms():
    assert lattice.levels(ring((4, 0), flux=0.3), 3).sum() == pytest.approx(53.6078302358, rel=1e-9)
    assert lattice.levels(trap((2, 0)), 1)[0] == pytest.approx(1.0838981223, rel=1e-9)


@pytest.mark.parametrize(
    ("gas", "exact"),
    [
        (tc.Gas(tc.Bosons(3), INF, tc.Delta(4), flux=0.3), 53.6078302358),
        slow(tc.Gas(tc.Bosons(2), INF, TRAP + tc.Delta(2)), 1.0838981223 + 1.5),
    ],
)
def test_hard_core_bosons_at_a_barrier(gas, exact):
    assert holds(tc.converge(gas, 1e-4), exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("one", "species", "rtol"),
    [
        (ring((30, 0.1), (-5, 0.35), flux=2.7), F(1), 1e-5),
        (ring((1000, 0.5)), F(1), 1e-5),
        (ring((7, 0.15), (3, -0.3), flux=-0.5), F(3), 1e-5),
        (ring((-8, 0.25), flux=0.1), tc.Bosons(3), 1e-4),
        (ring((0.3, 0), flux=0.5), tc.Bosons(3), 1e-4),
        (ring((6, 0.1), flux=0.2, V=wavy), tc.Bosons(2), 1e-4),
        (trap((-4, 3.0)), F(1), 1e-4),
        (trap((4, 0.6)), tc.Bosons(2), 1e-3),
    ],
)
def test_the_bar_holds_for_free_fermions_and_hard_cores(one, species, rtol):
    gas = tc.Gas(species, 0 if species.fermionic else INF, potential(one), flux=one.flux)
    if not species.fermionic and species.count % 2 == 0 and one.reach is None:
        one = one._replace(flux=one.flux + 0.5)
    result = tc.converge(gas, rtol, length=1 if one.reach is None else None)
    assert holds(result, lattice.levels(one, species.count).sum())


@pytest.mark.slow
@pytest.mark.parametrize("kind", [tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated])
def test_every_hamiltonian_reaches_a_pair_at_a_barrier(kind):
    first, second = ring((4, 0), flux=0.3), ring((-3, 0), flux=-0.2, mass=2.0)
    gas = tc.Gas([F(1), F(1, 2.0)], 5, [potential(first), potential(second)], flux=[0.3, -0.2])
    assert holds(tc.converge(kind(gas, tc.PlaneWave(9)), 1e-3), lattice.pair(first, second, 5))


@pytest.mark.slow
def test_a_trapped_pair_at_a_well():
    one = trap((-2, 0.4), reach=4)
    result = tc.converge(tc.Gas(tc.Bosons(2), 1, potential(one)), 1e-2)
    assert holds(result, lattice.pair(one, one, 1))


@pytest.mark.slow
def test_a_well_alone_binds_on_the_line():
    H = tc.TMatrix(tc.Gas(F(1), 0, tc.Delta(-1.5, 0.3)), tc.HarmonicOscillator(10))
    assert holds(tc.converge(H, 1e-3), -(1.5**2) / 2)


@pytest.mark.slow
def test_observables_at_a_barrier_have_true_bars():
    def energy(strength=4, flux=0.3):
        return lattice.levels(ring((strength, 0), flux=flux), 3).sum()

    exact = {
        "current": (energy(flux=0.299) - energy(flux=0.301)) / 0.002 / (2 * np.pi),
        "density": (energy(4.01) - energy(3.99)) / 0.02,
    }
    observe = {"current": tc.current, "density": lambda state: tc.density(state, 0.0)}
    result = tc.converge(tc.Gas(tc.Bosons(3), INF, tc.Delta(4), flux=0.3), 1e-6, observe=observe)
    for name, value in exact.items():
        assert abs(result.values[name] - value) <= result.errors[name] < 0.02 * abs(value)


@pytest.mark.slow
def test_an_excited_level_of_one_particle():
    result = tc.converge(tc.Gas(F(1), 0, tc.Delta(4), flux=0.3), 1e-4, state=2)
    assert holds(result, lattice.levels(ring((4, 0), flux=0.3), 3)[2])


def test_a_hamiltonian_of_your_own_can_borrow_the_t_matrix_and_its_law():
    @attrs.frozen
    class Own(tc.Hamiltonian):
        gas: tc.Gas
        basis: tc.Basis
        hermitian = True

        def interactions(self):  # twice, which must count once
            return 2 * [*tc.TMatrix(attrs.evolve(self.gas, g=0), self.basis).interactions()]

    gas = tc.Gas(F(1), 0, tc.Delta(4), flux=0.3)
    coarse, fine = (tc.solve(Own(gas, tc.PlaneWave(M))).energy - 3.6969450479 for M in (9, 27))
    assert math.log(coarse / fine, 3) == pytest.approx(5, abs=0.1)


def test_bare_has_the_plain_matrix_in_any_basis():
    @attrs.frozen
    class Sampled(tc.Basis):
        """Its own `potential` knows nothing of δ functions."""

        modes: int
        periodic = True
        interval, k_max = tc.PlaneWave(5).interval, tc.PlaneWave(5).k_max
        orbitals, derivatives = tc.PlaneWave(5).orbitals, tc.PlaneWave(5).derivatives

        def potential(self, potential, mass):
            x, weights = self.quadrature(60, mass)
            values = self.orbitals(x, mass)
            return (values.conj().T * weights * potential(x, mass)) @ values

    k = 2 * np.pi * np.arange(-2, 3)
    matrix = 3 * np.exp(0.7j * (k - k[:, None]))
    assert tc.PlaneWave(5).potential(tc.Delta(3, 0.7), 1.0) == pytest.approx(matrix)
    for basis in (tc.PlaneWave(5), Sampled(5)):
        result = tc.solve(tc.Bare(tc.Gas(F(1), 0, tc.Delta(3, 0.7)), basis), states=5)
        assert result.energies == pytest.approx(np.linalg.eigvalsh(np.diag(k * k / 2) + matrix))


@pytest.mark.parametrize(
    ("V", "basis", "even"),
    [
        (tc.Delta(1e6, 0.2), tc.PlaneWave(9), True),
        (tc.Delta(3, 0.1) + tc.Delta(3, 0.45), tc.PlaneWave(9), True),
        (TRAP + tc.Delta(3, -0.7) + tc.Delta(3, 0.7), tc.HarmonicOscillator(8), True),
        (TRAP + tc.Delta(3, 0.7), tc.HarmonicOscillator(8), False),
    ],
)
def test_parity_is_kept_if_the_barriers_keep_it(V, basis, even):
    H = tc.TMatrix(tc.Gas(F(1), 0, V), basis)
    assert (tc.solve(H).states[0].sector == tc.Parity(1)) == even


def test_strong_coupling_feels_a_barrier():
    chain = tc.strong_coupling(tc.Gas([F(1), F(1)], 100, TRAP + tc.Delta(2)))
    assert chain.energy == pytest.approx(1.0838981223 + 1.5, rel=1e-9)


@pytest.mark.slow
def test_the_spin_chain_at_a_barrier_has_the_slope_of_the_energy():
    gas = tc.Gas(tc.Bosons(2), INF, TRAP + tc.Delta(2))
    result = tc.converge(gas, 1e-3, observe={"C": tc.contact})
    slope = tc.strong_coupling(gas).slopes[0]
    assert abs(result.values["C"] - 2 * slope) <= result.errors["C"] < 0.05 * slope


def test_sums():
    x, quartic = np.linspace(-1, 1, 5), tc.FunctionPotential(lambda x: x**4, breakpoints=[0.3])
    total = TRAP + quartic + tc.Delta(2, 0.5)
    assert total(x, 3.0) == pytest.approx(1.5 * x**2 + x**4)
    assert total == sum([TRAP, quartic + tc.Delta(2, 0.5)])
    assert (list(total.breakpoints), list(total.deltas)) == ([0.3], [(2, 0.5)])
    assert total.frequency is None and (tc.HarmonicTrap(3) + tc.HarmonicTrap(4)).frequency == 5
    assert (tc.Delta(1) + tc.Delta(2, 0.1)).pointlike and not total.pointlike
    for one in (total, tc.Delta(-1), TRAP + TRAP):
        check_potential(one)


def test_barriers_that_cancel_leave_the_ring_free():
    H = tc.TMatrix(tc.Gas(F(1), 0, tc.Delta(2) + tc.Delta(-2)), tc.PlaneWave(5))
    assert tc.solve(H, sector=tc.Momentum(1)).energy == pytest.approx(2 * np.pi**2)


@pytest.mark.slow
def test_sums_are_saved_even_with_a_function_among_them(tmp_path):
    for smooth in (TRAP, tc.FunctionPotential(lambda x: x**4)):
        gas = tc.Gas(tc.Bosons(2), 1, smooth + tc.Delta(2, 0.1))
        result = tc.solve(tc.Transcorrelated(gas, tc.HarmonicOscillator(6)))
        tc.save(tmp_path / "a.h5", result)
        loaded = tc.load(tmp_path / "a.h5")
        assert (loaded.hamiltonian.gas == gas) == (smooth is TRAP)
        assert list(loaded.hamiltonian.gas.potential.deltas) == [(2, 0.1)]
        assert tc.density(loaded, 0.3) == pytest.approx(tc.density(result, 0.3), rel=1e-12)


@pytest.mark.parametrize(
    ("declared", "text"),
    [
        ({"deltas": [(1.0, math.nan)]}, "finite"),
        ({"deltas": [1.0, 0.0]}, "strength, position"),
        ({"deltas": [(1.0, 0.0)], "frequency": 1.0}, "frequency"),
        ({"pointlike": True}, "pointlike"),
    ],
)
def test_check_potential_tests_what_is_declared(declared, text):
    own = type("Own", (tc.Potential,), {"__call__": lambda _, x, mass: TRAP(x, mass), **declared})
    with pytest.raises(ConformanceError, match=text):
        check_potential(own())


def test_what_is_refused():
    for bad in (lambda: tc.Delta(INF), lambda: tc.Delta(1, math.nan), lambda: TRAP + harmonic):
        with pytest.raises(tc.InputError):
            bad()
    gas = tc.Gas(F(1), 0, tc.Delta(1))
    with pytest.raises(tc.NotIntegrableError, match="potential"):
        tc.bethe_energy(gas)
    with pytest.raises(tc.UnsupportedError, match="nothing confines"):
        tc.solve(tc.Bare(gas, tc.HarmonicOscillator(4)))
    H = tc.Bare(gas, tc.PlaneWave(5))
    with pytest.raises(tc.UnsupportedError, match="not conserved"):
        tc.solve(H, sector=tc.Momentum(0))
    with pytest.warns(tc.ObservableWarning, match="lacks the tail"):
        tc.momentum_distribution(tc.solve(H), 6 * np.pi)

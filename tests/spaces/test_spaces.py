"""Spaces: the matrix among listed states, the energy cut, and selection."""

import itertools
import math

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.model.model import Model
from tcfock.runtime.ranks import Ranks
from tcfock.search.search import Search
from tcfock.search.selection import Selection
from tcfock.sparse import assembly, first_order, groups
from tcfock.sparse.pool import SectorPool
from tcfock.testing import ConformanceError, check_correlation_factor, check_space
from tests.helpers.reference import bosons, fermions

B, F, TRAP, REST = tc.Bosons, tc.Fermions, tc.HarmonicTrap(), tc.Momentum(0)
RING, ORBITALS = tc.PlaneWave(7), tc.HarmonicOscillator(5)
TILTED = tc.FunctionPotential(lambda x: 9 * np.cos(2 * np.pi * x) + 5 * np.sin(4 * np.pi * x))


@attrs.frozen
class WithMore(tc.Hamiltonian):
    """A general tensor, a pair potential, and a one-body term that is not Hermitian."""

    gas: tc.Gas
    basis: tc.Basis

    def interactions(self):
        rng, M = np.random.default_rng(1), self.basis.modes
        return [
            tc.PairTensor(1, 0, rng.normal(size=(M,) * 4)),
            tc.PairPotential(0, 0, lambda r: np.exp(-r * r)),
            tc.OneBody(1, rng.normal(size=(M, M))),
        ]


SYSTEMS = {
    "fermions": (tc.Transcorrelated(fermions(3, 2, g=5), RING), tc.Momentum(1)),
    "orbits": (
        tc.Transcorrelated(fermions(2, 2, g=5), tc.PlaneWave(11)),
        REST & tc.Parity(1) & tc.Exchange(-1),
    ),
    "bosons": (tc.Transcorrelated(bosons(6, 5), tc.PlaneWave(9)), REST & tc.Parity(-1)),
    "mixture": (
        tc.Transcorrelated(tc.Gas([B(3), F(2, 2.0), F(1)], 5.0), tc.PlaneWave(5)),
        tc.Momentum(1),
    ),
    "averaged": (tc.Transcorrelated(bosons(4, 5), RING, three_body="approximate"), REST),
    "T matrix": (
        tc.TMatrix(tc.Gas([B(3), F(2, 2.0)], 5.0, flux=[0.2, 0.1]), tc.PlaneWave(5)),
        REST,
    ),
    "T matrix, trap": (tc.TMatrix(tc.Gas([F(1), B(3)], 5.0, TRAP), ORBITALS), tc.Parity(1)),
    "trap": (tc.Transcorrelated(tc.Gas([F(2), B(3, 2.0)], 2.0, TRAP), ORBITALS), tc.Parity(1)),
    "no symmetry": (tc.Renormalized(tc.Gas([F(1), B(3)], 2.0, TRAP), ORBITALS), None),
    "any terms": (WithMore(fermions(2, 1, g=0, potential=TRAP), ORBITALS), None),
}
COMPLEX = tc.Transcorrelated(fermions(2, 1, g=3, potential=TILTED), tc.PlaneWave(6)), None
CASES = [*(pytest.param(*case, id=name) for name, case in SYSTEMS.items())]
CASES.append(pytest.param(*COMPLEX, id="complex", marks=pytest.mark.slow))


@pytest.mark.parametrize("H, sector", CASES)
def test_the_stored_matrix_is_that_of_the_product(H, sector, monkeypatch):
    monkeypatch.setattr(assembly, "BATCH", 300)
    monkeypatch.setattr(assembly, "_RUN", 200)
    monkeypatch.setattr(groups, "_RUN", 200)
    monkeypatch.setattr(first_order, "_BATCH", 200)
    monkeypatch.setattr(first_order, "_RECORDS", 5)
    model, ranks = Model(H), Ranks()
    frame, block = model.symmetries.resolve(sector)
    pool, full = SectorPool(model.sparse(frame), block, 1, ranks), model.operator(sector)
    every = pool.listed(pool.below(1e9))
    operator, singles = (
        pool.sparse.operator(every, ranks),
        full.space.occupied(np.arange(full.space.dimension)),
    )
    turn = np.array([every.restrict(singles, full.expand(unit)) for unit in np.eye(full.dimension)])
    matrix = turn.T @ full.to_dense() @ turn
    for found in (
        operator.to_dense(),
        operator.to_sparse().toarray(),
        operator.rmatmat(np.eye(len(every))).conj().T,
    ):
        np.testing.assert_allclose(found, matrix, atol=1e-10)
    np.testing.assert_allclose(operator.diagonal(), matrix.diagonal(), atol=1e-10)

    few, levels = pool.listed(pool.lowest()[:15]), every.levels()
    own = np.random.default_rng(0).normal(size=len(few)).astype(operator.dtype)
    vector = every.restrict(few.states, few.expand(own))
    gaps = levels - levels[np.argmax(abs(vector * every.weights[every.first]))]
    expected = np.where(vector, 0, -(matrix @ vector) / np.maximum(gaps, frame.layout.spacing))
    beyond, amplitudes = first_order.reached(
        few, pool.sparse.tables(), frame.energies, own, 1e-9, ranks
    )
    assert abs(expected).max() > 1e-3
    np.testing.assert_allclose(
        every.restrict(beyond.states, beyond.expand(amplitudes)), expected, atol=1e-8
    )


def test_the_energy_cut_matches_fermifci():
    """Rammelmüller, Huber and Volosniev, arXiv:2202.04603: 189 states of both parities."""
    H = tc.Bare(fermions(3, 1, g=5, potential=TRAP), tc.HarmonicOscillator(14))
    result = tc.solve(H, states=3, space=tc.EnergyCut(9))
    assert result.energies == pytest.approx(
        [7.498639127811, 7.700551301883, 7.903294279506], abs=1e-9
    )
    assert sum({state.sector: len(state.vector) for state in result.states}.values()) == 189


def test_the_energy_cut_keeps_the_ladder_of_the_centre_of_mass():
    H = tc.Bare(tc.Gas([B(30), B(1)], 0.1, TRAP), tc.HarmonicOscillator(60))
    ground = tc.solve(H, space=tc.EnergyCut(8))
    even, odd = (
        tc.solve(H, states=2, sector=tc.Parity(sign), space=tc.EnergyCut(9)) for sign in (1, -1)
    )
    assert len(even.states[0].vector) + len(odd.states[0].vector) == 284
    assert odd.energies[1] == pytest.approx(ground.energy + 1, abs=1e-10)


@pytest.mark.parametrize("momentum", [0, 3, -7])
def test_the_energy_cut_lists_what_it_says_at_any_momentum(momentum):
    H, unit = tc.Bare(tc.Gas([F(2), B(2, 2.0)], 1.0), tc.PlaneWave(9)), 2 * np.pi**2
    state = tc.solve(H, sector=tc.Momentum(momentum), space=tc.EnergyCut(14 * unit)).states[0]
    expected = {
        (*a, *b)
        for a in itertools.combinations(range(-4, 5), 2)
        for b in itertools.combinations_with_replacement(range(-4, 5), 2)
        if sum(a + b) == momentum and np.dot(a, a) + np.dot(b, b) / 2 <= 1 + 14
    }
    listed = [
        tuple(np.repeat(np.tile(range(-4, 5), 2), row.ravel())) for row in tc.occupations(state)
    ]
    assert set(listed) == expected and len(listed) == len(expected)


def test_occupations_describe_a_whole_vector_too():
    state = tc.solve(tc.Bare(bosons(4, 9), RING)).states[0]
    mean = abs(state.vector) ** 2 @ tc.occupations(state)[:, 0]
    np.testing.assert_allclose(mean, tc.momentum_distribution(state, 2 * np.pi * RING.momenta))


@pytest.mark.parametrize(
    "H, sector, states",
    [
        (tc.Transcorrelated(fermions(2, 2, g=4), tc.PlaneWave(9)), None, 5),
        (tc.Transcorrelated(fermions(3, 2, g=-4), tc.PlaneWave(8)), None, 2),
        (tc.TMatrix(bosons(5, math.inf), RING), tc.Momentum(2), 2),
        (tc.Bare(tc.Gas([B(2), F(2)], 1.5, TRAP), tc.HarmonicOscillator(6)), None, 3),
    ],
)
@pytest.mark.slow
def test_a_low_threshold_gives_the_states_of_the_whole_space(H, sector, states):
    found, whole = (
        tc.solve(H, states=states, sector=sector, space=s) for s in (tc.Selected(1e-8), None)
    )
    np.testing.assert_allclose(found.energies, whole.energies, rtol=1e-8)
    for state in found.states:
        numbers = tc.occupations(state).sum(axis=1)
        if H.basis.periodic:
            assert (numbers @ H.basis.momenta == state.sector.n).all()
        assert np.vdot(tc.left_vector(state), state.vector) == pytest.approx(1)


TWENTY = tc.Transcorrelated(bosons(20, 4), tc.PlaneWave(61), tc.DensityFactor())


def test_twenty_bosons_repeat_exactly_on_any_threads():
    results = []
    for threads in (1, 2):
        with tc.threads(threads):
            results.append(tc.solve(TWENTY, space=tc.Selected(1e-5)).states[0])
    assert results[0].energy == pytest.approx(tc.bethe_energy(TWENTY.gas), rel=1e-4)
    assert results[0].energy == results[1].energy
    assert np.array_equal(tc.occupations(results[0]), tc.occupations(results[1]))


@pytest.mark.parametrize("solver", [tc.Arpack(), tc.Dense(), tc.PowerMethod(max_iterations=10**6)])
def test_any_solver_takes_the_last_round(solver):
    H, space = TWENTY.with_basis(tc.PlaneWave(15)), tc.Selected(1e-5)
    result = tc.solve(H, solver, space=space)
    assert result.solver == solver and "Selected(threshold=1e-05)" in repr(result)
    assert result.energy == pytest.approx(tc.solve(H, space=space).energy, rel=1e-9)


@pytest.mark.parametrize("gas, least", [(bosons(20, 20), 0.98), (fermions(7, 7, g=14), 0.99)])
def test_the_density_factor_leaves_nearly_the_free_state(gas, least):
    H = tc.Transcorrelated(gas, tc.PlaneWave(41), tc.registry.correlation_factors.create("density"))
    assert abs(tc.solve(H, space=tc.Selected(1e-3)).states[0].vector).max() > least


def test_the_density_factor_of_a_pair_is_exact():
    check_correlation_factor(tc.DensityFactor())
    H = tc.Transcorrelated(bosons(2, 7), tc.PlaneWave(3), tc.DensityFactor())
    assert tc.solve(H).energy == pytest.approx(tc.bethe_energy(H.gas), rel=1e-11)


def test_fifty_bosons_keep_clear_of_the_clusters_that_the_three_body_term_binds():
    H = tc.Transcorrelated(bosons(50, 50), tc.PlaneWave(101), tc.DensityFactor())
    found = tc.solve(H, space=tc.Selected(5e-4)).energy
    assert found == pytest.approx(tc.bethe_energy(H.gas), rel=2e-2)


@pytest.mark.slow
def test_the_default_factor_gives_way_where_it_collapses():
    result = tc.solve(tc.Transcorrelated(bosons(20, 20), tc.PlaneWave(31)), space=tc.Selected(1e-3))
    assert result.hamiltonian.factor.shortening
    assert result.energy == pytest.approx(tc.bethe_energy(bosons(20, 20)), rel=5e-2)


@pytest.mark.parametrize("space", [tc.EnergyCut(3), tc.Selected(1e-2)])
def test_the_spaces_conform(space):
    check_space(space)
    assert {"energy-cut", "selected"} <= set(tc.registry.spaces.names())


@attrs.frozen
class Given(tc.Space):
    states: object

    def select(self, pool):
        return self.states


class Stuck(tc.Space):
    def select(self, pool):
        return pool.below(0.5)

    def finer(self):
        return self


def test_a_space_that_leads_nowhere_does_not_conform():
    with pytest.raises(ConformanceError, match="do not lead"):
        check_space(Stuck())


PAIR = tc.Bare(fermions(2, 1, g=1), RING)
REFUSALS = {
    "0 or more": lambda: tc.EnergyCut(-1),
    "excitation": lambda: tc.EnergyCut(math.nan),
    "threshold": lambda: tc.Selected(0),
    "norm 1": lambda: tc.Selected(threshold=2),
    "must be a Space": lambda: tc.solve(PAIR, space=tc.Selected),
    "keeps only 0": lambda: tc.solve(PAIR, sector=tc.Momentum(4), space=tc.EnergyCut(1)),
    "keeps only 2": lambda: tc.solve(PAIR, states=3, space=tc.EnergyCut(0)),
    "no total spin": lambda: tc.solve(PAIR, sector=tc.Spin(0.5), space=tc.Selected()),
    "in place of `near`": lambda: tc.solve(PAIR, near=50, space=tc.Selected()),
    "must be integers": lambda: tc.solve(PAIR, space=Given([[0.0, 1, 2]])),
    "orbitals 0 to 6": lambda: tc.solve(PAIR, space=Given([[0, 1, 7]])),
    "two like fermions": lambda: tc.solve(PAIR, space=Given([[3, 3, 3]])),
    "no `finer`": lambda: tc.converge(PAIR, space=Given([[2, 3, 3]])),
    r"About \S+ states": lambda: tc.solve(TWENTY, space=tc.EnergyCut(1e5)),
    "with about .* elements": lambda: tc.solve(TWENTY, space=tc.Selected(1e-9), max_memory=3e7),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusal(words):
    with pytest.raises(tc.TcfockError, match=words):
        REFUSALS[words]()


def test_a_result_is_saved_with_its_states(tmp_path):
    result = tc.solve(TWENTY, space=tc.Selected(1e-3))
    tc.save(tmp_path / "result.h5", result)
    loaded = tc.load(tmp_path / "result.h5")
    assert repr(loaded) == repr(result) and tc.contact(loaded) == tc.contact(result)
    assert np.array_equal(tc.occupations(loaded), tc.occupations(result))


def test_a_checkpoint_spares_the_rounds_that_are_done(tmp_path, monkeypatch):
    options = {"checkpoint": tmp_path / "rounds.h5", "space": tc.Selected(3e-5)}
    first = tc.solve(TWENTY, **options)
    with monkeypatch.context() as patch:
        patch.setattr(first_order, "reached", None)
        again = tc.solve(TWENTY, **options)
    assert again.energy == pytest.approx(first.energy, rel=1e-10)
    assert again.products < first.products / 3


def test_a_sweep_takes_a_space(tmp_path):
    def make(g):
        return attrs.evolve(TWENTY, gas=bosons(20, g), basis=tc.PlaneWave(21))

    for space in (tc.EnergyCut(50), tc.Selected(1e-3)):
        table = tc.sweep(make, {"g": [1, 2]}, space=space, path=tmp_path / "sweep.jsonl")
        assert table.energies[1, 0] == tc.solve(make(2), space=space).energy


def test_four_like_species_are_selected_with_two_exchanges():
    H = tc.Bare(tc.Gas([tc.Fermions(2)] * 4, 1.5, tc.HarmonicTrap()), tc.HarmonicOscillator(4))
    selection = Selection(Search(Model(H, whole=False), tc.Auto()), None, 1, continuum=True)
    (state,) = selection.lowest(tc.Selected(1e-9))
    assert sum(isinstance(part, tc.Exchange) for part in state.symmetry.parts) == 2
    assert state.energy == pytest.approx(np.linalg.eigvalsh(H.operator().to_dense())[0], rel=1e-10)

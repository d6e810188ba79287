"""Sectors of total spin.

A level of spin S is one that the counts with the projection S have, and those with S + 1 lack.
"""

import pickle
from math import comb

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock import Bosons, Exchange, Fermions, Momentum, Parity, Spin
from tcfock.model.model import Model
from tcfock.search.walk import sector_of_lowest
from tcfock.sectors import join

TRAP = tc.HarmonicTrap()
TILTED = tc.FunctionPotential(lambda x: x**2 / 2 + 0.2 * x**3 + 0.1 * x**4)
LATTICE = tc.FunctionPotential(lambda x: 9 * np.cos(2 * np.pi * x) + 5 * np.sin(4 * np.pi * x))
ZERO = Momentum(0)


def trapped(up, down, g=3.0, modes=8, kind=Fermions, hamiltonian=tc.Renormalized):
    return hamiltonian(tc.Gas([kind(up), kind(down)], g, TRAP), tc.HarmonicOscillator(modes))


def spectrum(H, sector):
    return np.linalg.eigvalsh(H.operator(sector).to_dense()) if H.dimension(sector) else np.zeros(0)


@pytest.mark.parametrize(
    ("kind", "counts", "others", "potential", "basis", "sector"),
    [
        (Fermions, (2, 2), [], None, tc.PlaneWave(7), ZERO & Parity(1)),
        (Fermions, (3, 3), [], None, tc.PlaneWave(7), ZERO & Parity(-1)),
        (Fermions, (1, 3), [], None, tc.PlaneWave(6), Momentum(1)),
        (Fermions, (3, 2), [], TRAP, tc.HarmonicOscillator(5), Parity(-1)),
        (Fermions, (2, 1), [Fermions(1, 2.0)], TILTED, tc.HarmonicOscillator(4), None),
        (Fermions, (2, 1), [], LATTICE, tc.PlaneWave(4), None),
        (Bosons, (3, 3), [], None, tc.PlaneWave(5), ZERO & Parity(1)),
        (Bosons, (3, 2), [], TRAP, tc.HarmonicOscillator(4), Parity(1)),
        (Bosons, (2, 1), [Fermions(2)], None, tc.PlaneWave(5), ZERO & Parity(-1)),
        (
            Fermions,
            (2, 2),
            [Bosons(1), Bosons(1)],
            None,
            tc.PlaneWave(5),
            ZERO & Parity(1) & Exchange(-1, species=(2, 3)),
        ),
    ],
)
def test_a_spin_has_the_levels_that_a_higher_projection_lacks(
    kind, counts, others, potential, basis, sector
):
    def bare(up, down):
        return tc.Bare(tc.Gas([kind(up), kind(down), *others], 2.5, potential), basis)

    H, total, higher = bare(*counts), sum(counts), np.zeros(0)
    for down in range(min(counts) + 1):
        fits = kind is Bosons or total - down <= basis.modes
        every = spectrum(bare(total - down, down), sector) if fits else np.zeros(0)
        fine = join(sector, Spin(total / 2 - down))
        own = spectrum(H, fine)
        assert H.dimension(fine) == len(own) == len(every) - len(higher)
        assert np.sort([*own, *higher]) == pytest.approx(every, abs=1e-9)
        higher = every
        if len(own):
            operator = H.operator(fine)
            matrix, some = operator.to_dense(), np.arange(len(own))[::3]
            assert operator.to_sparse().toarray() == pytest.approx(matrix, abs=1e-9)
            assert operator.diagonal() == pytest.approx(matrix.diagonal(), abs=1e-9)
            assert operator._block(some) == pytest.approx(matrix[np.ix_(some, some)], abs=1e-9)


@pytest.mark.parametrize(
    "solver",
    [
        tc.Dense(),
        tc.Davidson(),
        tc.Arpack(),
        pytest.param(tc.Primme(), marks=pytest.mark.needs("primme")),
    ],
)
def test_every_solver_finds_the_lowest_state_of_a_spin(solver):
    result = tc.solve(trapped(2, 2), solver, sector=Spin(1))
    assert result.energy == pytest.approx(tc.solve(trapped(3, 1)).energy, abs=1e-9)
    state = result.states[0]
    image = result.hamiltonian.operator(state.sector) @ state.vector
    assert image == pytest.approx(state.energy * state.vector, abs=1e-8)


@pytest.mark.parametrize("kind", [Fermions, Bosons])
@pytest.mark.parametrize("hamiltonian", [tc.Renormalized, tc.TMatrix])
def test_the_spin_of_a_state_is_measured_and_shown(kind, hamiltonian):
    H = trapped(3, 1, g=9.0, modes=6, kind=kind, hamiltonian=hamiltonian)
    levels = {S: spectrum(H, Spin(S)) for S in (1, 2)}
    result = tc.solve(H, states=4)
    for state, row in zip(result.states, repr(result).splitlines()[-4:], strict=True):
        S = tc.total_spin(state)
        assert abs(levels[S] - state.energy).min() < 1e-8
        assert f"Spin({S:g})" in row
    assert {tc.total_spin(state) for state in result.states} == {1, 2}


def test_with_a_correlation_factor_the_spin_is_that_of_the_physical_state():
    H = trapped(2, 1, g=4.0, modes=12, hamiltonian=tc.Transcorrelated)
    assert [tc.total_spin(state) for state in tc.solve(H, states=3).states] == [0.5, 0.5, 1.5]
    with pytest.raises(tc.UnsupportedError, match="TMatrix or Renormalized"):
        tc.solve(H, sector=Spin(0.5))
    pair = trapped(1, 1, hamiltonian=tc.Transcorrelated)
    assert tc.solve(pair, sector=Spin(0)).energy == pytest.approx(tc.solve(pair).energy)


def test_a_mixture_of_spins_is_not_passed_off_as_one():
    low, high = (tc.solve(trapped(2, 1), sector=Parity(-1) & Spin(S)).states[0] for S in (0.5, 1.5))
    mixed = attrs.evolve(low, vector=(low.vector + high.vector) / 2**0.5, symmetry=low.sector)
    with pytest.warns(tc.ObservableWarning, match="not sharp"):
        S = tc.total_spin(mixed)
    assert pytest.approx((0.75 + 3.75) / 2) == S * (S + 1)


class Extended(tc.Hamiltonian):
    gas = basis = None
    hermitian = True

    def __init__(self, kind, extra):
        self.gas, self.basis = tc.Gas([kind(2), kind(1)], 1.0, TRAP), tc.HarmonicOscillator(4)
        self.extra = extra

    def interactions(self):
        return [*tc.Bare(self.gas, self.basis).interactions(), *self.extra]


def soft(r):
    return 1 / (1 + r**2)


FIELD = np.diag([1.0, 0.5, 0.0, 2.0]) + 0.3
SWAPPING = np.einsum("ac,bd->abcd", FIELD, FIELD @ FIELD)
EVEN = SWAPPING + SWAPPING.transpose(1, 0, 3, 2)


@pytest.mark.parametrize("kind", [Fermions, Bosons])
@pytest.mark.parametrize(
    ("extra", "conserved"),
    [
        ([tc.OneBody(0, FIELD), tc.OneBody(1, FIELD)], True),
        ([tc.OneBody(0, FIELD)], False),
        ([tc.PairPotential(0, 0, soft), tc.PairPotential(0, 1, soft)], True),
        ([tc.PairPotential(0, 1, soft)], False),
        ([tc.PairTensor(0, 0, EVEN), tc.PairTensor(0, 1, EVEN)], True),
        ([tc.PairTensor(0, 1, EVEN)], False),
        ([tc.PairTensor(0, 0, EVEN / 2), tc.PairTensor(0, 1, SWAPPING)], False),
    ],
)
def test_conservation_is_derived_from_the_terms(kind, extra, conserved):
    H = Extended(kind, extra)
    if conserved:
        parts = np.concatenate([spectrum(H, Spin(S)) for S in (0.5, 1.5)])
        assert np.sort(parts) == pytest.approx(spectrum(H, None), abs=1e-9)
    else:
        with pytest.raises(tc.UnsupportedError, match="tell the two species apart"):
            H.dimension(Spin(0.5))


@pytest.mark.parametrize(
    ("species", "g", "sector", "error", "text"),
    [
        ([Fermions(3), Fermions(1)], 1, Spin(0), tc.InputError, "one of 1, 2"),
        ([Fermions(2), Fermions(1)], 1, Spin(1), tc.InputError, "one of 0.5, 1.5"),
        ([Fermions(2)] * 2, 1, Spin(1) & Exchange(1), tc.InputError, "contradicts"),
        ([Bosons(1)] * 2, 1, Spin(1) & Exchange(-1), tc.InputError, "contradicts"),
        ([Fermions(1)] * 3, 1, Spin(0) & Exchange(1, species=(1, 2)), tc.InputError, "share"),
        ([Bosons(2)], 1, Spin(1), tc.InputError, "two like species"),
        ([Fermions(1), Fermions(1, 2.0)], 1, Spin(0), tc.UnsupportedError, "their mass"),
        ([Fermions(1), Bosons(1)], 1, Spin(0), tc.UnsupportedError, "their statistics"),
        ([Bosons(2), Bosons(1)], [[1, 2], [2, 1]], Spin(1.5), tc.UnsupportedError, "their coupl"),
    ],
)
def test_an_impossible_spin_is_refused(species, g, sector, error, text):
    with pytest.raises(error, match=text):
        tc.solve(tc.Bare(tc.Gas(species, g), tc.PlaneWave(5)), sector=sector)


@pytest.mark.parametrize("S", [-1, 0.3, np.nan, np.inf, "1", None])
def test_a_spin_is_a_multiple_of_one_half(S):
    with pytest.raises(tc.InputError, match="Spin S"):
        Spin(S)


def test_a_huge_sector_is_counted_and_refused():
    H = trapped(6, 6, modes=40, hamiltonian=tc.Bare)
    assert H.dimension(Spin(0)) == comb(41, 6) * comb(41, 7) // 41  # Weyl's formula
    with pytest.raises(tc.TooLargeError, match="Spin"):
        tc.solve(H, sector=Spin(0))


@pytest.mark.parametrize(
    ("H", "sector"),
    [
        (trapped(2, 2, modes=6), None),
        (trapped(2, 2, modes=6), Spin(1)),
        (trapped(3, 1, modes=6), Spin(2)),
        (trapped(2, 1, modes=6, kind=Bosons), None),
        (tc.Bare(tc.Gas([Fermions(3), Fermions(1)], 9.0), tc.PlaneWave(7)), None),
    ],
)
def test_the_known_sector_holds_the_lowest_state(H, sector):
    known = sector_of_lowest(Model(H), sector)
    assert known.part(Spin) and known.part(Parity)
    assert spectrum(H, known)[0] == pytest.approx(tc.solve(H, sector=sector).energy)


@pytest.mark.parametrize("counts", [(2, 2), (2, 1, 1), (1, 1, 1, 1)])
def test_the_refinements_fill_their_sector(counts):
    H = tc.Bare(tc.Gas([Fermions(n) for n in counts], 1.0), tc.PlaneWave(7))
    parts = Model(H).symmetries.refinements(ZERO)
    assert all(part.part(Spin) for part in parts)
    assert sum(map(H.dimension, parts)) == H.dimension(ZERO)


def test_a_spin_sector_is_saved_resumed_and_pickled(tmp_path):
    H, sector = trapped(2, 2), Parity(1) & Spin(0)
    first, again = (tc.solve(H, sector=sector, checkpoint=tmp_path / "work.h5") for _ in range(2))
    assert again.products == 1 < first.products
    tc.save(tmp_path / "result.h5", first)
    assert tc.load(tmp_path / "result.h5").states[0].symmetry == sector
    operator = H.operator(sector)
    vector = np.cos(np.arange(operator.dimension))
    assert pickle.loads(pickle.dumps(operator)) @ vector == pytest.approx(operator @ vector)


def test_a_sweep_stays_in_its_spin():
    table = tc.sweep(lambda g: trapped(2, 1, g), {"g": [1, 9]}, sector=Spin(1.5))
    assert table.energies[:, 0] == pytest.approx(4.5)  # identical fermions
    assert all("Spin(1.5)" in row["symmetry"] for row in table)


def test_one_species_alone_has_the_largest_spin():
    H = trapped(3, 0, hamiltonian=tc.Bare)
    assert H.dimension(Spin(1.5)) == H.dimension()
    assert tc.total_spin(tc.solve(H, sector=Spin(1.5))) == tc.total_spin(tc.solve(H)) == 1.5


@pytest.mark.slow
def test_converge_keeps_degenerate_spins_apart():
    best = tc.converge(trapped(2, 1, g=np.inf), 1e-3)
    assert abs(best.energy - 4.5) <= best.error < 5e-3
    assert tc.total_spin(best) == 0.5 and "Spin(0.5)" in repr(best)

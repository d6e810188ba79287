"""Selected states in mean-field orbitals are the same physics as all states in the free ones."""

import numpy as np
import pytest

import tcfock as tc

B, TRAP = tc.Bosons, tc.HarmonicTrap()
LOPSIDED = TRAP + tc.Delta(0.5, 0.4)
GASES = {
    "bosons": tc.Gas(B(20), 0.6, TRAP),
    "mixture": tc.Gas([B(16), tc.Fermions(1, 2.0)], [[0.9, -0.3], [-0.3, 0]], LOPSIDED),
    "spins": tc.Gas([B(15), B(2)], 0.7, TRAP),
}


def both(kind, name):
    H = kind(GASES[name], tc.HarmonicOscillator(4))
    selected = tc.solve(H, space=tc.Selected(1e-9)).states[0]
    assert selected.frame.origin is not None
    return selected, tc.solve(H).states[0]


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (tc.Bare, "bosons"),
        *(pytest.param(tc.TMatrix, name, marks=pytest.mark.slow) for name in GASES),
        pytest.param(tc.Renormalized, "bosons", marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::tcfock.ObservableWarning")
def test_the_orbitals_change_no_result(kind, name, tmp_path):
    selected, whole = both(kind, name)
    tc.save(tmp_path / "state.h5", selected)
    x = np.array([-1.1, 0.2, 0.9])
    for state in (selected, tc.load(tmp_path / "state.h5")):
        assert state.energy == pytest.approx(whole.energy, rel=1e-10)
        assert abs(tc.overlap(state, whole)) == pytest.approx(1, abs=1e-7)
        for ask in (
            lambda s: tc.density(s, x),
            lambda s: tc.pair_correlation(s, x, 0.1, species=(0, 0)),
            lambda s: tc.momentum_distribution(s, x),
            lambda s: tc.contact(s, species=(0, 0)),
        ):
            assert ask(state) == pytest.approx(ask(whole), rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tcfock.TcfockWarning")
def test_motion_spectra_and_spin_start_from_such_a_state():
    selected, whole = both(tc.Bare, "spins")
    moved = tc.Bare(tc.Gas(whole.gas.species, 0.7, LOPSIDED), whole.basis)
    for ask in (
        tc.total_spin,
        lambda s: [tc.expectation(one, np.sin) for one in tc.evolve(s, moved, [0.3])],
        lambda s: [abs(tc.overlap(one, s)) for one in tc.evolve(s, s.hamiltonian, [0.3])],
        lambda s: tc.structure_factor(s, 1.0, [1.0, 2.0], width=0.3),
    ):
        assert ask(selected) == pytest.approx(ask(whole), rel=1e-5)


def test_a_gas_close_to_the_free_one_and_an_energy_cut_keep_the_free_orbitals():
    basis = tc.HarmonicOscillator(6)
    for gas, space in (
        (tc.Gas(B(14), 0.05, TRAP), tc.Selected(1e-2)),
        (GASES["bosons"], tc.EnergyCut(4)),
    ):
        frame = tc.solve(tc.Bare(gas, basis), space=space).states[0].frame
        assert frame.energies[0] == pytest.approx(np.arange(6) + 0.5)

"""When `converge` chooses `Dmrg`, and what a program may go on to do with the result."""

import pickle
import subprocess
import sys

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock import Bosons, Fermions, Gas
from tcfock.mps.chain import Chain
from tests.helpers.mpi import mpiexec, needs_mpi, python

TRAP = tc.HarmonicTrap()
GAS, X = Gas(Bosons(5), 1.0, TRAP), np.linspace(-2, 2, 5)


@pytest.fixture(scope="module")
def best():
    return tc.converge(GAS, 3e-4)


def test_it_is_chosen_and_says_so(best):
    assert best.choice.startswith("Chose Dmrg")
    assert isinstance(best.state, tc.MatrixProductState)


@pytest.mark.parametrize(
    "H, options",
    [
        (Gas(Bosons(4), 1.0, TRAP), {}),
        (Gas(Bosons(4), 1.0), {"walls": (0, 1)}),
        (Gas(Bosons(5), 1.0), {}),
        (Gas(Bosons(60), 0.05, TRAP), {}),
        (GAS, {"solver": tc.Davidson()}),
        (GAS, {"max_modes": 30}),
        (GAS, {"space": tc.Selected()}),
        (tc.TMatrix(GAS, tc.HarmonicOscillator(6)), {}),
    ],
)
def test_all_else_is_diagonalised(H, options):
    assert isinstance(tc.converge(H, 1e-2, **options).state, tc.State)


def test_a_gas_that_does_not_use_it_does_not_compile_it():
    code = """
import tcfock as tc
from tcfock.mps.kernels import sweep
tc.converge(tc.Gas(tc.Bosons(2), 1.0, tc.HarmonicTrap()), 1e-3)
assert not sweep.run.signatures
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_what_only_orbitals_have_is_diagonalised_on_demand(best):
    own = tc.converge(GAS, 3e-4, method=tc.Diagonalization())
    softer = attrs.evolve(GAS, g=0.5)
    questions = [
        lambda r: r.state.vector,
        lambda r: r.state.frame.energies,
        lambda r: tc.occupations(r.state),
        lambda r: tc.phi_density_matrix(r, X, 0.1),
        lambda r: tc.solve(tc.TMatrix(softer, r.state.basis)).energy,
        lambda r: tc.solve(attrs.evolve(r.hamiltonian, gas=softer)).energy,
        lambda r: abs(tc.overlap(r, own)),
        lambda r: next(iter(tc.evolve(r, attrs.evolve(r.hamiltonian, gas=softer), [0.01]))).energy,
    ]
    for ask in questions:
        with pytest.warns(tc.TcfockWarning, match="is diagonalised now"):
            value = ask(best)
        assert value == pytest.approx(ask(own))


@pytest.mark.slow
def test_its_vector_is_diagonalised_with_a_warning():
    found = tc.converge(Gas(Bosons(5), 4.0, TRAP), 1e-2, max_seconds=600, observe={"c": tc.contact})
    assert isinstance(found.state, tc.MatrixProductState)
    with pytest.warns(tc.TcfockWarning, match="is diagonalised now"):
        assert len(found.state.vector) == len(tc.occupations(found.state))


def test_a_named_method_is_not_replaced():
    state = tc.converge(GAS, 1e-2, method=tc.Dmrg()).state
    with pytest.raises(tc.UnsupportedError, match="needs a vector of Fock states"):
        tc.occupations(state)


def test_a_function_that_needs_a_vector_makes_it_diagonalise():
    found = tc.converge(GAS, 3e-4, observe={"norm": lambda s: np.linalg.norm(s.vector)})
    assert isinstance(found.state, tc.State)
    assert "observe cannot use Dmrg" in found.choice
    assert found.values["norm"] == pytest.approx(1)


def test_a_function_with_a_fault_of_its_own_ends_the_call():
    with pytest.raises(tc.ObservableError, match="ZeroDivisionError") as failure:
        tc.converge(GAS, 3e-4, observe={"bad": lambda s: 1 / 0})
    assert isinstance(failure.value.result.state, tc.MatrixProductState)


@pytest.mark.filterwarnings("ignore::tcfock.ObservableWarning")
def test_files_keep_the_state_and_the_call(best, tmp_path):
    tc.save(path := tmp_path / "best.h5", best)
    for copy in tc.load(path), pickle.loads(pickle.dumps(best)):
        assert (copy.energy, copy.error, copy.table) == (best.energy, best.error, best.table)
        assert (tc.pair_correlation(copy, X, 0.1) == tc.pair_correlation(best, X, 0.1)).all()
        assert copy.state.basis.origin.rtol == 3e-4


def test_a_state_opens_without_its_potential(tmp_path):
    gas = attrs.evolve(GAS, potential=tc.FunctionPotential(lambda x: x**4))
    found = tc.converge(gas, 1e-5)
    tc.save(path := tmp_path / "quartic.h5", found)
    for ask in lambda r: tc.density(r, X), tc.natural_occupations, lambda r: tc.expectation(r, abs):
        assert ask(tc.load(path)) == pytest.approx(ask(found))


@pytest.mark.parametrize("run", [tc.converge, tc.solve])
def test_a_checkpoint_saves_all_sweeps(run, tmp_path, monkeypatch):
    H, options = (
        tc.Bare(GAS, tc.Grid(21, 9)),
        {"method": tc.Dmrg(), "checkpoint": tmp_path / "c.h5"},
    )
    first = run(H, **options)
    monkeypatch.delattr(Chain, "sweep")
    assert run(H, **options).energy == first.energy


def test_a_sweep_takes_walls():
    from benchmarks.study import gaudin

    table = tc.sweep(lambda g: Gas(Bosons(6), g), {"g": [5, 20]}, walls=(0, 1), rtol=1e-4)
    exact = [gaudin.bosons(range(1, 7), g) for g in (5, 20)]
    assert table.energies[:, 0] == pytest.approx(exact, rel=1e-4)


def test_the_progress_bar_counts_sweeps(capsys, monkeypatch):
    monkeypatch.setattr("tcfock.runtime.progress.DELAY", 0.0)
    tc.converge(Gas([Fermions(3), Fermions(2)], 2, TRAP), 1e-3, method=tc.Dmrg(), progress=True)
    assert "converge" in capsys.readouterr().err


@needs_mpi
@pytest.mark.slow
def test_ranks_share_the_grids(tmp_path):
    done = mpiexec("-n", 2, *python("mpi_dmrg_job"), tmp_path / "work.h5")
    assert done.returncode == 0, done.stderr

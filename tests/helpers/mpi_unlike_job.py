"""What `test_mpi.py` runs on two ranks that round differently. It prints each check that passes."""

from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import attrs
import numpy as np
import pytest
import scipy.linalg
from mpi4py import MPI

import tcfock as tc
from tcfock.eigen.lowest import iterate
from tcfock.eigen.problem import rayleigh_ritz
from tcfock.fock.layout import MOMENTUM, PARITY
from tcfock.fock.operator import Block, FockOperator, ManyBody
from tcfock.fock.terms import (
    OneBodyTerm,
)
from tcfock.model.model import Model
from tcfock.runtime import memory
from tcfock.runtime import ranks as ranks_module
from tcfock.solvers.base import residuals, run_solver
from tests.helpers.one_body import make_layout, middle, random_matrix, written_out
from tests.helpers.reference import fermions

WORLD = MPI.COMM_WORLD
RANKS = tc.Ranks(WORLD)
FOUR = tc.Transcorrelated(fermions(2, 2, g=5), tc.PlaneWave(11))
ZERO = tc.Momentum(0)


def choose_other_signs():
    """Make this rank's LAPACK give answers that are as right, but not the same."""

    def turned(function, *places):
        def other(*arguments, **options):
            parts = list(function(*arguments, **options))
            return tuple(-part if k in places else part for k, part in enumerate(parts))

        return other

    patch = pytest.MonkeyPatch()
    if RANKS.rank:
        patch.setattr(np.linalg, "eig", turned(np.linalg.eig, 1))
        patch.setattr(scipy.linalg, "eigh", turned(scipy.linalg.eigh, 1))
        patch.setattr(np.linalg, "svd", turned(np.linalg.svd, 0, 2))
        patch.setattr(np.linalg, "qr", turned(np.linalg.qr, 0, 1))
    return patch


def assert_same_everywhere(item):
    first, *others = WORLD.allgather(item)
    for other in others:
        np.testing.assert_array_equal(other, first)


def whole_vectors():
    return Model(FOUR, ranks=RANKS).operator(ZERO, sliced=False)


def lowest(H, sector, count):
    return np.sort(np.linalg.eigvals(H.operator(sector).to_sparse().toarray()).real)[:count]


def agreement():
    class Local(tc.InputError):
        pass

    def fail(error):
        raise error

    assert RANKS.agree(lambda: RANKS.rank + 7) == 7
    for shape in ((0, 3), (3, 2), (700, 900)):
        expected = np.arange(np.prod(shape)).reshape(shape).T * 1j
        array = RANKS.agree(lambda expected=expected: expected + RANKS.rank)
        np.testing.assert_array_equal(array, expected)
        assert array.flags.writeable and array.flags.aligned
    for error in (tc.InputError("no way"), Local("no way")):
        with pytest.raises(tc.InputError, match="no way"):
            RANKS.agree(lambda error=error: fail(error))
    with pytest.raises(Exception, match=r"pickle|local object"):
        RANKS.agree(lambda: Local)
    operator = Model(FOUR, ranks=RANKS).operator(ZERO)
    with memory.limited(10 if RANKS.rank else 1e9), pytest.raises(tc.TooLargeError):
        operator.to_dense()


def long_vectors():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranks_module, "_MOST_ELEMENTS", 10)
        whole, mine = np.arange(101.0), RANKS.slice_of(101)
        np.testing.assert_array_equal(RANKS.gather(whole[mine], 101), whole)
        np.testing.assert_array_equal(RANKS.sum_to_slices(whole.__getitem__, 101), 2 * whole[mine])
    np.testing.assert_array_equal(RANKS.sum(np.ones((2, 3)).T), np.full((3, 2), 2))


def one_body_terms():
    for mask in (MOMENTUM, PARITY):
        layout = make_layout((2, 2), (True, False), mask)
        matrix = random_matrix(layout, 0, real=False)
        system = ManyBody(layout, [OneBodyTerm(1, matrix)], False)
        operator = FockOperator(system, Block(middle(layout)), RANKS)
        expected = written_out(operator.space, {1: matrix})
        np.testing.assert_allclose(operator.to_dense(), expected, rtol=0, atol=1e-12)


def every_solver():
    solvers = [tc.Davidson(), tc.Dense(), tc.Auto(), tc.Arpack(), tc.PowerMethod()]
    solvers += [tc.Primme()] if find_spec("primme") else []
    patch, sector = choose_other_signs(), tc.Momentum(1)
    for kind in (tc.Bare, tc.Transcorrelated):
        H = kind(fermions(1, 1, 1, g=4), tc.PlaneWave(13))  # it has degenerate levels
        expected = lowest(H, sector, 3)
        for solver in solvers:
            operator = Model(H, ranks=RANKS).operator(sector, sliced=solver.distributed)
            pairs = run_solver(solver, tc.Eigenproblem(operator, 3))
            again = rayleigh_ritz(operator, pairs.vectors, 3, 1e-10)
            for one in (pairs, again):
                assert_same_everywhere(one.values)
                np.testing.assert_allclose(np.sort(one.values.real), expected, rtol=1e-9)
                assert residuals(operator, one).max() < 1e-7
            assert_same_everywhere(operator.products)
    pairs, _ = iterate(tc.Eigenproblem(whole_vectors()), lambda value: 1e-9, 100)
    assert_same_everywhere(pairs.vectors)
    assert pairs.values == pytest.approx(lowest(FOUR, ZERO, 1), rel=1e-9)
    patch.undo()


@attrs.frozen
class Plugin(tc.Eigensolver):
    before: object

    def eigenpairs(self, problem):
        assert RANKS.rank == 0
        self.before(problem)
        return attrs.evolve(tc.Dense().eigenpairs(problem), solver=self)


def reports():
    def before(problem):
        operator, ones = problem.operator, np.ones(problem.operator.dimension)
        problem.report(0.5, lambda: operator.rmatvec(ones))
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(operator.matvec, [ones] * 6))

    operator, seen = whole_vectors(), []
    operator.on_product = lambda: assert_same_everywhere(operator.products)
    problem = tc.Eigenproblem(operator, report=lambda size, get: seen.append((size, get())))
    pairs = run_solver(Plugin(before), problem)
    assert pairs.values == pytest.approx(lowest(FOUR, ZERO, 1), rel=1e-9)
    ((size, vector),) = seen
    assert size == 0.5 and operator.products == 7 + operator.dimension
    np.testing.assert_allclose(vector, operator.to_sparse().sum(axis=0), atol=1e-9)


def errors():
    class Late(Exception):
        pass

    def late(*arguments):
        if any(RANKS.collect(RANKS.rank == 1)):
            raise Late

    def swallow(problem):
        with pytest.raises(Late):
            problem.operator.matvec(problem.start()[:, 0])

    operator = whole_vectors()
    with pytest.raises(ZeroDivisionError):
        run_solver(Plugin(lambda problem: 1 / 0), tc.Eigenproblem(operator))
    with pytest.raises(Late):
        run_solver(tc.PowerMethod(), tc.Eigenproblem(operator, report=late))
    operator.on_product = late
    for solver in (tc.Arpack(), Plugin(swallow)):
        with pytest.raises(Late):
            run_solver(solver, tc.Eigenproblem(operator))
    operator.on_product = None
    pairs = run_solver(tc.Arpack(), tc.Eigenproblem(operator))
    assert pairs.values == pytest.approx(lowest(FOUR, ZERO, 1), rel=1e-9)


def whole_solves():
    H = tc.Transcorrelated(fermions(2, 2, g=5), tc.PlaneWave(13))
    expected = tc.solve(H, tc.Dense()).energy
    for solver in (tc.Auto(), tc.Arpack()):
        energy = tc.solve(H, solver, comm=WORLD).energy
        assert_same_everywhere(energy)
        assert energy == pytest.approx(expected, rel=1e-9)


def orbitals():
    gas = fermions(2, 2, g=5, potential=tc.HarmonicTrap())
    H, quartic = (
        tc.Transcorrelated(gas, tc.HarmonicOscillator(10)),
        tc.FunctionPotential(lambda x: x**4 + x),
    )
    patch = choose_other_signs()
    if RANKS.rank:
        eigh = np.linalg.eigh
        patch.setattr(
            np.linalg, "eigh", lambda A: (eigh(A)[0], eigh(A)[1] * (-1) ** (np.arange(len(A)) // 2))
        )
    assert tc.solve(H, comm=WORLD).energy == pytest.approx(6.5318477, abs=1e-7)
    for kind in (tc.Transcorrelated, tc.Renormalized):
        H = kind(tc.Gas(tc.Bosons(3), 2, quartic), tc.HarmonicOscillator(10))
        result, alone = tc.converge(H, 1e-3, comm=WORLD), tc.converge(H, 1e-3)
        assert_same_everywhere([result.energy, result.error, *result.state.vector])
        assert result.energy == pytest.approx(alone.energy, rel=1e-6)
    patch.undo()


def limits():
    H = tc.Transcorrelated(fermions(3, 3, g=10), tc.PlaneWave(9))
    for rank in (0, 1):
        for cause, limit in (("memory", {"max_memory": 8e6}), ("time", {"max_seconds": 0})):
            with pytest.warns(tc.ConvergenceWarning, match=cause):
                result = tc.converge(H, 1e-12, comm=WORLD, **(limit if RANKS.rank == rank else {}))
            assert_same_everywhere(result.energy)


if __name__ == "__main__":
    checks = agreement, long_vectors, one_body_terms, every_solver, reports, errors, whole_solves
    checks += orbitals, limits
    for check in checks:
        with RANKS.failing_together():
            check()
        if RANKS.rank == 0:
            print(check.__name__, flush=True)

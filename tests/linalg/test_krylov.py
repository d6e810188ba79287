"""The Krylov decomposition and its exponentials, against dense matrices."""

import time
from functools import partial

import attrs
import numpy as np
import pytest
import scipy.linalg

import tcfock as tc
from tcfock.linalg import krylov
from tcfock.linalg.exponential import exponential, time_step
from tcfock.runtime import deadline, memory


@attrs.frozen
class Matrix:
    array: np.ndarray
    hermitian: bool
    ranks: tc.Ranks = attrs.Factory(tc.Ranks)

    @property
    def dimension(self):
        return len(self.array)

    def matvec(self, vector):
        return self.array @ vector


def problem(size, hermitian):
    """Return a complex matrix whose spectrum has a width of about 1, and a real vector."""
    random = np.random.default_rng(size)
    array = (random.normal(size=(size, size, 2)) @ [1, 1j]) / np.sqrt(8 * size)
    array = (array + (1 if hermitian else 0.9) * array.conj().T) / 2
    return Matrix(array, hermitian), 3 * random.normal(size=size)


CASES = [(size, hermitian) for size in (1, 7, 150) for hermitian in (True, False)]


@pytest.mark.parametrize(("hermitian", "steps"), [(True, 20), (True, 80), (False, 80)])
def test_the_decomposition_holds(hermitian, steps):
    operator, start = problem(150, hermitian)
    space = krylov.decomposition(operator, start, steps)
    assert isinstance(space, krylov.Lanczos if steps == 20 else krylov.Arnoldi)
    for _ in range(steps):
        space.step()
    V = space.combine(np.eye(steps)).T
    np.testing.assert_allclose(space.norm * V[:, 0], start, atol=1e-13)
    np.testing.assert_allclose(V.conj().T @ V, np.eye(steps), atol=1e-11)
    rest = space.remainder * np.outer(space.next, np.eye(steps)[-1])
    np.testing.assert_allclose(operator.array @ V, V @ space.matrix + rest, atol=1e-13)


@pytest.mark.parametrize("power", [0, 0.1, -3, 80])
@pytest.mark.parametrize("size", [1, 7, 150])
def test_the_exponential_is_that_of_the_dense_matrix(size, power):
    operator, start = problem(size, True)
    exact = scipy.linalg.expm(power * operator.array) @ start
    direction, logarithm = exponential(operator, start, power)
    assert logarithm == pytest.approx(np.log(np.linalg.norm(exact)), abs=1e-9)
    np.testing.assert_allclose(direction, exact / np.linalg.norm(exact), atol=1e-9)


@pytest.mark.parametrize(("size", "hermitian"), CASES)
def test_a_step_in_time_keeps_to_its_error(size, hermitian):
    operator, start = problem(size, hermitian)
    step = time_step(operator, start, 200.0, 1e-11)
    assert step.length > 5
    for t in (step.length / 3, step.length):
        exact = scipy.linalg.expm(-1j * t * operator.array) @ start
        assert np.linalg.norm(step.after(t) - exact) < 1e-11 * t * np.linalg.norm(exact)


def test_a_long_run_of_lanczos_has_eigenpairs_with_the_driver_of_older_scipy(monkeypatch):
    """Each isolated eigenvalue comes out in many copies, on which LAPACK's stemr may fail."""
    old = partial(scipy.linalg.eigh_tridiagonal, lapack_driver="stemr")
    monkeypatch.setattr(krylov, "eigh_tridiagonal", old)
    levels = np.arange(320.0) ** 2 / 320**2
    levels[-10:] *= np.arange(2, 12) ** 2
    for seed in range(4):
        start = np.random.default_rng(seed).normal(size=320)
        space = krylov.decomposition(Matrix(np.diag(levels), True), start, 600, keep=False)
        for _ in range(600):
            space.step()
        values, vectors = space.eigenpairs()
        found = space.norm**2 * vectors[0] ** 2 @ np.cos(values)
        assert found == pytest.approx(start**2 @ np.cos(levels), rel=1e-10)


def test_the_limits_of_memory_and_time_are_kept():
    operator, start = problem(150, False)
    space = krylov.decomposition(operator, start, 150)
    with memory.limited(100 * 150 * 16), pytest.raises(tc.TooLargeError, match="128 Krylov"):
        for _ in range(150):
            space.step()
    assert space.size == 64
    with deadline.until(time.monotonic() - 1), pytest.raises(deadline.OutOfTime):
        space.step()

"""What an `Operator` offers beside the product with one vector."""

import numpy as np
import pytest
import scipy

import tcfock as tc
from tests.helpers.reference import fermions


@pytest.fixture
def operator():
    return tc.Transcorrelated(fermions(2, 2, g=5), tc.PlaneWave(11)).operator(tc.Momentum(0))


def test_the_mark_is_the_one_that_released_checkpoints_hold(operator):
    released = [142753.95805735645, 10843.327350193724, 1841.280961272118]
    np.testing.assert_allclose(operator.low_block.fingerprint(), released, rtol=1e-13)


def test_the_low_block_is_that_of_the_lowest_levels(operator):
    states = np.sort(np.argsort(operator.levels, kind="stable")[:40])
    block = operator.to_dense()[np.ix_(states, states)]
    expected = np.sort(np.linalg.eigvals(block).real)[:4]
    np.testing.assert_allclose(operator.low_block.estimates(4), expected, rtol=1e-11)


BATCHED = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0"
PRODUCTS = {
    "@": (lambda A, X: A @ X, lambda M, X: M @ X),
    "matmat": (lambda A, X: A.matmat(X), lambda M, X: M @ X),
    "rmatmat": (lambda A, X: A.rmatmat(X), lambda M, X: M.T @ X),
    "transpose": (lambda A, X: A.T @ X, lambda M, X: M.T @ X),
    "from the left": (lambda A, X: X.mT @ A, lambda M, X: X.mT @ M),
    "matvec": (lambda A, X: A.matvec(X[..., 0]), lambda M, X: X[..., 0] @ M.T),
    "rmatvec": (lambda A, X: A.rmatvec(X[..., 0]), lambda M, X: X[..., 0] @ M),
}


@pytest.mark.parametrize("name", PRODUCTS)
@pytest.mark.parametrize("batch", [(2,), (1,), (2, 3)])
@pytest.mark.parametrize("phase", [1, 1 + 2j])
def test_a_batch_is_multiplied_whole_or_refused(operator, name, batch, phase):
    X = phase * np.random.default_rng(0).normal(size=(*batch, operator.dimension, 3))
    ours, plain = PRODUCTS[name]
    if BATCHED:
        expected = plain(operator.to_sparse().toarray(), X)
        np.testing.assert_allclose(ours(operator, X), expected, rtol=0, atol=1e-9, strict=True)
    else:
        with pytest.raises(ValueError):
            ours(operator, X)


def test_what_scipy_hands_on_is_multiplied_whole_or_refused(operator):
    X = np.random.default_rng(0).normal(size=(2, 3, operator.dimension))
    matrix = operator.to_sparse().toarray()
    np.testing.assert_allclose(operator._matvec(X), X @ matrix.T, rtol=0, atol=1e-9)
    np.testing.assert_allclose(operator._rmatvec(X), X @ matrix, rtol=0, atol=1e-9)
    with pytest.raises(tc.InputError, match="length"):
        operator._matvec(X[..., 1:])

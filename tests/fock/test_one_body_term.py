"""One-body terms in the many-body code, against a† a written out on lists of orbitals."""

import tracemalloc

import numpy as np
import pytest

import tcfock as tc
from tcfock.fock import shape
from tcfock.fock.layout import MOMENTUM, NO_SYMMETRY, PARITY
from tcfock.fock.operator import Block, FockOperator, ManyBody
from tcfock.fock.terms import (
    ContactTerm,
    OneBodyTerm,
)
from tests.helpers.one_body import make_layout, middle, random_matrix, written_out

MASKS = pytest.mark.parametrize("mask", [MOMENTUM, PARITY, NO_SYMMETRY])


def assert_every_route_gives(operator, expected):
    identity, close = np.eye(len(expected)), {"rtol": 0, "atol": 1e-12}
    some = np.arange(0, len(expected), 3)
    np.testing.assert_allclose(operator.matmat(identity), expected, **close)
    np.testing.assert_allclose(operator.rmatmat(identity), expected.conj().T, **close)
    np.testing.assert_allclose(operator.to_sparse().toarray(), expected, **close)
    np.testing.assert_allclose(operator.diagonal(), expected.diagonal(), **close)
    np.testing.assert_allclose(operator._block(some), expected[np.ix_(some, some)], **close)
    assert operator.size_bound >= np.linalg.norm(expected, 2) * (1 - 1e-12)


@MASKS
@pytest.mark.parametrize("real, threads", [(True, 1), (False, 1), (False, 3)])
@pytest.mark.parametrize(
    "counts, fermionic",
    [
        ((1,), (True,)),
        ((4,), (False,)),
        ((3,), (True,)),
        ((1, 1), (False, True)),
        ((2, 0, 2), (True, True, False)),
    ],
)
def test_every_route_gives_the_term(counts, fermionic, mask, real, threads, monkeypatch):
    monkeypatch.setattr(shape, "GRAIN", 1)
    layout = make_layout(counts, fermionic, mask)
    matrices = {s: random_matrix(layout, s, real) for s in range(len(counts))}
    system = ManyBody(layout, [OneBodyTerm(*pair) for pair in matrices.items()], False)
    with tc.threads(threads):
        operator = FockOperator(system, Block(middle(layout)), tc.Ranks())
    assert operator.real == real
    assert_every_route_gives(operator, written_out(operator.space, matrices))


@MASKS
@pytest.mark.parametrize("sign", [1, -1])
def test_beside_an_interaction_in_a_reduced_sector(mask, sign):
    layout, ranks = make_layout((2, 2), (True, True), mask), tc.Ranks()
    matrix = random_matrix(layout, 0, real=False)
    matrix += matrix[::-1, ::-1]
    points = None if mask == MOMENTUM else (np.ones((1, 5)), np.ones((1, 5)))
    contact = ContactTerm(0, (1,), points, np.ones((1, 1, 2, 5)))
    plain = FockOperator(ManyBody(layout, [contact], True), Block(middle(layout)), ranks)
    whole = written_out(plain.space, {0: matrix, 1: matrix})
    whole += plain.to_dense() - np.diag(plain.levels)
    system = ManyBody(layout, [OneBodyTerm(0, matrix), contact, OneBodyTerm(1, matrix)], False)
    block = Block(middle(layout), sign * (mask == MOMENTUM), ((0, 1, sign),))
    operator = FockOperator(system, block, ranks)
    basis = np.array([operator.expand(row) for row in np.eye(operator.dimension)]).T
    assert_every_route_gives(operator, basis.T @ whole @ basis)


@MASKS
def test_the_memory_estimate_covers_the_product(mask):
    layout = make_layout((3, 2), (True, False), mask, modes=25 if mask == MOMENTUM else 13)
    system = ManyBody(layout, [OneBodyTerm(0, random_matrix(layout, 0, False))], False)
    block, ranks = Block(middle(layout)), tc.Ranks()
    warm = FockOperator(system, block, ranks)
    vector = warm @ np.ones(warm.dimension)
    system.legs.clear()
    tracemalloc.start()
    FockOperator(system, block, ranks) @ vector
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < system.memory(block, 2, ranks) < 3 * peak

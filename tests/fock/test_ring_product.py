"""The faster routes of the product on a ring: the fused kernel, and clusters of three bosons."""

import numpy as np
import pytest

import tcfock as tc
from tcfock.fock import clusters, fused, shape
from tcfock.fock.clusters import ClusterProduct, ClusterShape
from tcfock.fock.local import LocalProduct
from tests.helpers.reference import bosons, fermions

ZERO = tc.Momentum(0)
THREE_KINDS = tc.Gas([tc.Bosons(2), tc.Fermions(2, 2.5), tc.Fermions(2)], 4 - 4 * np.eye(3))
IMPURITY = tc.Gas([tc.Bosons(3), tc.Fermions(1)], [[2, 5], [5, 0]])


def products(operator):
    x = np.random.default_rng(0).normal(size=operator.shape[0])
    return np.array([operator.matvec(x), operator.rmatvec(x)])


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13 * abs(expected).max())


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("gas", "modes", "three_body", "sector"),
    [
        (fermions(2, 2, g=7), 53, "full", tc.Momentum(5)),
        (fermions(2, 2, g=7), 38, "full", tc.Momentum(-3)),
        (fermions(2, 2, g=-4), 27, "approximate", ZERO),
        (fermions(3, 3, g=7), 15, "full", ZERO & tc.Parity(1) & tc.Exchange(-1)),
        (THREE_KINDS, 9, "full", tc.Momentum(1)),
    ],
    ids=["odd", "even", "two-body", "symmetric", "mixture"],
)
def test_the_fused_kernel_agrees_with_blas(gas, modes, three_body, sector, threads, monkeypatch):
    """Without AVX-512 the kernel is slow, but must be right."""
    monkeypatch.setattr(shape, "GRAIN", 1)
    found = {}
    for wide in (False, True):
        monkeypatch.setattr(fused, "has_registers", lambda wide=wide: wide)
        H = tc.Transcorrelated(gas, tc.PlaneWave(modes), three_body=three_body)
        with tc.threads(threads):
            operator = H.operator(sector)
        found[wide] = products(operator)
        assert {part.fused for part in operator.parts} == {wide}
    assert_same(found[True], found[False])
    assert bool(operator.parts[0].ring_matrices[False].folded.size) == bool(modes % 2)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("gas", "modes", "sector"),
    [
        (bosons(3, 5), 9, tc.Momentum(2)),
        (bosons(3, 5), 5, tc.Momentum(6)),
        (bosons(6, -3), 10, tc.Momentum(-4)),
        (bosons(7, 9), 15, ZERO & tc.Parity(1)),
        (bosons(6, 9), 11, ZERO & tc.Parity(-1)),
        (bosons(41, 0.3), 3, ZERO),
        (bosons(8, 1), 1, ZERO),
        (bosons(9, 4), 13, tc.Momentum(1)),
        (tc.Gas([tc.Fermions(0), tc.Bosons(5, 2.0), tc.Bosons(0)], 3), 9, tc.Momentum(1)),
    ],
    ids=["three", "one state", "even M", "even", "odd", "most", "one mode", "long runs", "absent"],
)
def test_clusters_agree_with_legs(gas, modes, sector, threads, monkeypatch):
    monkeypatch.setattr(shape, "GRAIN", 1)
    found = []
    for allowance, kind in ((0, LocalProduct), (np.inf, ClusterProduct)):
        monkeypatch.setattr(clusters, "ALLOWANCE", allowance)
        with tc.threads(threads):
            operator = tc.Transcorrelated(gas, tc.PlaneWave(modes)).operator(sector)
        found.append(products(operator))
        assert [type(part) for part in operator.parts] == [kind]
    assert_same(found[1], found[0])
    assert np.array_equal(products(operator), found[1])


@pytest.mark.parametrize(
    ("gas", "modes", "expected"),
    [
        (bosons(6, 5), 21, True),
        (bosons(5, 5), 21, True),
        (bosons(4, 5), 21, False),
        (bosons(42, 0.3), 3, False),
        (IMPURITY, 7, False),
    ],
)
def test_clusters_are_taken_only_where_they_fit(gas, modes, expected):
    parts = tc.Transcorrelated(gas, tc.PlaneWave(modes)).operator(ZERO).parts
    assert {isinstance(part, ClusterProduct) for part in parts} == {expected}


def test_threads_get_equal_shares_of_clusters_and_the_estimate_holds_their_tables():
    H = tc.Transcorrelated(bosons(6, 10), tc.PlaneWave(31))
    with tc.threads(2):
        (part,) = H.operator(ZERO).parts
    assert isinstance(part.shape, ClusterShape)
    first, second = (sum(run.entries * run.clusters for run in runs) for runs in part.shape.shares)
    assert first == pytest.approx(second, rel=0.01)
    held = sum(array.nbytes for share in part._shares for array in share)
    assert part.shape.table_bytes() == pytest.approx(held, rel=0.01)

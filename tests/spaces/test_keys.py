"""States and remainders that have the same key are never taken for each other."""

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.fock.operator import Block
from tcfock.model.model import Model
from tcfock.sparse import clusters, groups
from tcfock.sparse.states import Listing, keys_of

FIRST = [6, 6, 18, 18, 19, 27, 33, 34, 47, 53, 53, 59]
SECOND = [1, 11, 12, 20, 22, 23, 30, 44, 50, 51, 52, 57]
MOMENTUM = tc.Momentum(sum(FIRST) - 12 * 30)


@attrs.frozen
class These(tc.Space):
    states: tuple

    def select(self, pool):
        return np.array(self.states)


def solved(*lists):
    H = tc.Bare(tc.Gas(tc.Bosons(len(lists[0])), 50.0), tc.PlaneWave(61))
    return tc.solve(H, states=len(lists), sector=MOMENTUM, space=These(tuple(map(tuple, lists))))


def test_a_space_with_both_states_is_refused():
    with pytest.raises(tc.UnsupportedError, match=r"same 64-bit key.*Leave one out"):
        solved(FIRST, SECOND)


def test_one_state_has_no_amplitude_on_the_other():
    layout, states = solved(FIRST).states[0].frame.layout, np.array([FIRST, SECOND], np.int16)
    assert len(set(keys_of(layout, states))) == 1
    listing = Listing.of(layout, Block(MOMENTUM.n), states[:1])
    assert listing.restrict(states, np.array([1.0, 10.0])).tolist() == [1.0]


def test_states_whose_remainders_share_a_key_are_not_coupled():
    """They differ in all 14 particles, so each keeps the energy that it has alone."""
    lists = [*FIRST, 28, 32], [*SECOND, 29, 31]
    alone = sorted(solved(one).energy for one in lists)
    assert solved(*lists).energies == pytest.approx(alone, abs=1e-9)


def test_the_highest_index_of_a_state_does_not_wrap():
    H = tc.Bare(tc.Gas(tc.Bosons(2), 1.0), tc.PlaneWave(3))
    frame, block = (model := Model(H)).symmetries.resolve(tc.Momentum(0))
    listing = Listing.of(frame.layout, block, np.array([[1, 1]], np.int16))
    last = attrs.evolve(listing, orbits=listing.orbits + groups.MOST_PACKED - 1)
    scanner = clusters.scanner(frame.layout, model.sparse(frame).tables().kinds)
    found = groups.grouped(last, [scanner], np.array([0]), np.empty(1, np.int32))
    packed = found.entries[:, groups.PACKED] & groups.POSITIVE
    assert clusters.unpacked(packed)[0].tolist() == [2**26 - 1]

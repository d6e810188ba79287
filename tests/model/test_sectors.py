"""Sectors of several exchanges, against explicit projectors; and a user's subclass of Sector."""

import dataclasses
import functools
import itertools

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock import Bosons, Exchange, Fermions, Momentum, Parity, Spin
from tcfock.sparse import groups

SIGNS = list(itertools.product((1, -1), repeat=2))
COUPLINGS = [[1, 3, 2, 2], [3, 1, 2, 2], [2, 2, 4, 5], [2, 2, 5, 4]]
FOUR = [Fermions(1), Fermions(1), Fermions(1, 2.0), Fermions(1, 2.0)]
RING = tc.Gas(FOUR, COUPLINGS)
SYSTEMS = {
    "ring": tc.Transcorrelated(RING, tc.PlaneWave(5)),
    "trap": tc.TMatrix(tc.Gas(FOUR, COUPLINGS, tc.HarmonicTrap()), tc.HarmonicOscillator(4)),
    "pairs": tc.Bare(tc.Gas([Fermions(2)] * 2 + [Bosons(2, 2.0)] * 2, COUPLINGS), tc.PlaneWave(3)),
}


def both(first, second):
    return Exchange(first) & Exchange(second, species=(2, 3))


def projected(H, sector, signs):
    """Return the levels of the whole sector's matrix within the range of explicit projectors."""
    operator = H.operator(sector)
    rows = operator.space.occupied(np.arange(operator.shape[0]))
    places = {tuple(row): n for n, row in enumerate(rows)}
    columns = np.split(rows, np.cumsum([one.count for one in H.gas.species])[:-1], axis=1)
    projector = unit = np.eye(len(rows))
    for order, sign in zip([(1, 0, 2, 3), (0, 1, 3, 2)], signs, strict=True):
        images = [places[tuple(row)] for row in np.hstack([columns[s] for s in order])]
        projector = projector @ (unit + sign * unit[images]) / 2
    weights, vectors = np.linalg.eigh(projector)
    basis = vectors[:, weights > 0.5]
    return levels(basis.T @ operator.to_dense() @ basis)


def levels(matrix):
    return np.sort(np.linalg.eigvals(matrix).real)


def by_products(operator):
    return levels(np.array([operator @ row for row in np.eye(operator.shape[0])]))


@pytest.mark.parametrize("signs", SIGNS, ids=str)
@pytest.mark.parametrize("name", SYSTEMS)
def test_two_exchanges_give_the_projected_matrix(name, signs):
    H = SYSTEMS[name]
    coarse = Parity(1) if name == "trap" else Momentum(0)
    expected, sector = projected(H, coarse, signs), coarse & both(*signs)
    assert H.dimension(sector) == len(expected)
    assert by_products(H.operator(sector)) == pytest.approx(expected)
    assert levels(H.operator(sector).to_dense()) == pytest.approx(expected)
    for space in (None, tc.EnergyCut(1e4)):
        found = tc.solve(H, sector=sector, states=2, space=space)
        assert found.energies == pytest.approx(expected[:2])
    if name != "trap":
        halves = [sector & Parity(sign) for sign in (1, -1)]
        found = [by_products(H.operator(half)) for half in halves if H.dimension(half)]
        assert np.sort(np.concatenate(found)) == pytest.approx(expected)


@pytest.mark.parametrize("signs", SIGNS, ids=str)
def test_a_spin_goes_with_two_exchanges(signs):
    H = tc.Bare(tc.Gas([Fermions(2)] * 2 + FOUR[2:], COUPLINGS), tc.PlaneWave(5))
    sector = Momentum(0) & both(*signs)
    spins = [Spin(S) for S in range(3) if signs[0] == (-1) ** S]
    parts = [sector & spin & Parity(sign) for spin in spins for sign in (1, -1)]
    found = [by_products(H.operator(part)) for part in parts]
    assert [len(one) for one in found] == [H.dimension(part) for part in parts]
    assert np.sort(np.concatenate(found)) == pytest.approx(projected(H, Momentum(0), signs))


def test_a_state_of_two_exchanges_is_found_saved_and_observed(tmp_path):
    H, x = SYSTEMS["ring"], np.linspace(-0.5, 0.5, 7)
    found, plain = tc.solve(H, sector=both(1, 1)), tc.solve(H)
    assert found.energy == pytest.approx(plain.energy)
    tc.save(tmp_path / "result.h5", found)
    loaded = tc.load(tmp_path / "result.h5")
    assert {*both(1, 1).parts} <= {*loaded.states[0].symmetry.parts}
    correlation = functools.partial(tc.pair_correlation, x=x, y=0 * x, species=(0, 2))
    assert correlation(loaded) == pytest.approx(correlation(plain), rel=1e-6)


def test_converge_takes_two_exchanges():
    """Two pairs that are odd under exchange are two species of fermions."""
    found = tc.converge(tc.Gas([Fermions(1)] * 4, 3.0), sector=both(-1, -1), rtol=1e-4)
    assert abs(found.energy - tc.bethe_energy(tc.Gas([Fermions(2)] * 2, 3.0))) < found.error


def test_exchanges_are_joined_in_any_order_if_they_commute():
    assert both(1, -1) == Exchange(-1, species=(3, 2)) & Exchange(1)
    with pytest.raises(tc.InputError, match="do not commute"):
        both(1, 1) & Exchange(1, species=(1, 2))
    with pytest.raises(tc.InputError, match="twice"):
        both(1, 1) & Exchange(-1, species=(2, 3))
    H = tc.Bare(tc.Gas([Fermions(1)] * 5, 1.0), tc.PlaneWave(3))
    with pytest.raises(tc.InputError, match="do not commute"):
        H.dimension(both(1, 1) & Spin(0, species=(3, 4)))


@attrs.frozen
class Contacts(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis

    def interactions(self):
        return [tc.Contact(0, 1, 1.0), tc.Contact(1, 0, 5.0)]


def test_an_exchange_does_not_mistake_unequal_terms_for_images():
    gas, basis = tc.Gas([Fermions(1)] * 2, 6.0), tc.PlaneWave(5)
    found = by_products(Contacts(gas, basis).operator(Momentum(0) & Exchange(1)))
    assert found[0] == pytest.approx(tc.solve(tc.Bare(gas, basis)).energy)


@dataclasses.dataclass
class Named(tc.Sector):
    given: object = None

    @property
    def parts(self):
        return (self,) if self.given is None else self.given


PAIR = tc.Bare(tc.Gas([Fermions(1)] * 2, 2.0), tc.PlaneWave(7))
CALLS = {
    "dimension": PAIR.dimension,
    "operator": lambda sector: PAIR.operator(sector).shape,
    "solve": lambda sector: tc.solve(PAIR, sector=sector).states[0].symmetry,
    "converge": lambda sector: tc.converge(PAIR.gas, sector=sector, rtol=1e-3).energy,
    "left": lambda sector: sector & Parity(1),
    "right": lambda sector: Parity(1) & sector,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_subclass_stands_for_its_parts_or_is_refused(call):
    assert call(Named((Exchange(1), Momentum(2)))) == call(Momentum(2) & Exchange(1))
    for unknown in (Named(), Named(()), Named((0,)), Named(Momentum(0))):
        with pytest.raises(tc.UnsupportedError, match="must be a tuple of Momentum"):
            call(unknown)


def test_a_space_whose_states_cannot_be_numbered_is_refused(monkeypatch):
    assert groups.MOST_PACKED == 2**26
    monkeypatch.setattr(groups, "MOST_PACKED", 3)
    with pytest.raises(tc.TooLargeError, match="Keep fewer"):
        tc.solve(PAIR, sector=Momentum(0), space=tc.EnergyCut(1e4))

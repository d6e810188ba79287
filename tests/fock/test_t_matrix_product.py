"""The product with a T matrix, against its elements and against a plain construction."""

import numpy as np
import pytest

import tcfock as tc
from tcfock import testing
from tcfock.fock import shape
from tests.helpers.reference import bosons, fermions

TRAP = tc.HarmonicTrap()
TILTED = tc.FunctionPotential(lambda x: 9 * np.cos(2 * np.pi * x) + 5 * np.sin(4 * np.pi * x))
MIXTURE = [tc.Bosons(2), tc.Fermions(2, 2.5)]
TWINS = [tc.Bosons(2), tc.Bosons(2)]
EVEN = tc.Parity(1) & tc.Exchange(1)

CASES = {
    "fermions": (fermions(3, 2, g=7), tc.PlaneWave(9), tc.Momentum(1)),
    "polaron": (fermions(1, 4, g=-5), tc.PlaneWave(10), tc.Momentum(2)),
    "bosons": (bosons(6, np.inf), tc.PlaneWave(11), tc.Momentum(0) & tc.Parity(-1)),
    "mixture": (tc.Gas(MIXTURE, 4), tc.PlaneWave(9), tc.Momentum(0)),
    "symmetric": (tc.Gas(TWINS, 40), tc.PlaneWave(9), tc.Momentum(0) & EVEN),
    "trap": (fermions(2, 2, g=20, potential=TRAP), tc.HarmonicOscillator(6), None),
    "symmetric trap": (tc.Gas(TWINS, np.inf, TRAP), tc.HarmonicOscillator(7), EVEN),
    "trapped bosons": (bosons(6, 2, TRAP), tc.HarmonicOscillator(7, 2), tc.Parity(-1)),
    "complex": (tc.Gas(MIXTURE, 4, TILTED), tc.PlaneWave(4), None),
    "complex fermions": (fermions(2, 1, g=4, potential=TILTED), tc.PlaneWave(6), None),
}
HAMILTONIANS = {name: tc.TMatrix(gas, basis) for name, (gas, basis, _) in CASES.items()}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("threads, wave", [(3, 64), (3, 1 << 19), (1, 1 << 19)])
def test_threads_give_the_stored_matrix(name, threads, wave, monkeypatch):
    monkeypatch.setattr(shape, "GRAIN", 1)
    monkeypatch.setattr(shape, "WAVE", wave)
    with tc.threads(threads):
        operator = HAMILTONIANS[name].operator(CASES[name][2])
    stored = operator.to_sparse()
    x = np.random.default_rng(0).normal(size=(operator.shape[0], 2)) @ [1, 1j]
    np.testing.assert_allclose(operator @ x, stored @ x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(operator.rmatvec(x), stored @ x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(operator.diagonal(), stored.diagonal(), rtol=0, atol=1e-9)
    assert np.array_equal(operator @ x, operator @ x)
    assert np.linalg.norm(operator @ x) < operator.size_bound * np.linalg.norm(x)


@pytest.mark.parametrize(
    "gas, basis",
    [
        (fermions(2, 2, g=5, potential=TRAP), tc.HarmonicOscillator(5)),
        (tc.Gas(TWINS, np.inf), tc.PlaneWave(5)),
        (tc.Gas([tc.Bosons(2), tc.Fermions(1, 2.0)], -2, TRAP), tc.PlaneWave(6, 5.0)),
    ],
)
def test_it_conforms(gas, basis):
    assert testing.check_hamiltonian(tc.TMatrix(gas, basis)) is None

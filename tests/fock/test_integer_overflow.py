"""No integer wraps: sizes beyond a narrow type give the right number, or are refused."""

import ctypes
from math import comb

import numpy as np
import pytest
import scipy.linalg
import threadpoolctl

import tcfock as tc
from tcfock.fock import local, strings, symmetry
from tcfock.fock.layout import NO_SYMMETRY, Layout
from tcfock.fock.space import FockSpace
from tests.helpers.reference import bosons, fermions


@pytest.mark.slow
@pytest.mark.parametrize("count", [65_533, 65_534, 65_535, 65_536, 200_000])
def test_a_condensate_in_one_mode(count):
    result = tc.solve(tc.Bare(bosons(count, 0.01), tc.PlaneWave(1)))
    assert result.energy == pytest.approx(0.01 * comb(count, 2), rel=1e-13)


@pytest.mark.slow
def test_a_condensate_beside_an_impurity():
    gas = tc.Gas([tc.Fermions(1), tc.Bosons(70_000)], [[0, 2.0], [2.0, 0.01]])
    result = tc.solve(tc.Bare(gas, tc.PlaneWave(1)))
    assert result.energy == pytest.approx(0.01 * comb(70_000, 2) + 2 * 70_000, rel=1e-13)


@pytest.mark.slow
def test_three_body_elements_of_millions_of_bosons():
    count, g = 2_200_000, 1e-6
    H = tc.Transcorrelated(bosons(count, g), tc.PlaneWave(1), tc.SharpCutoff(2 * np.pi))
    # In one mode only the mean of −u′² is added, and that is −g²/12 for each pair.
    expected = (g - g * g / 12) * comb(count, 2)
    assert H.operator(tc.Momentum(0)).diagonal()[0] == pytest.approx(expected, rel=1e-12)


def test_a_species_with_too_many_states_is_refused_with_their_number():
    layout = Layout((5,), (True,), np.zeros((1, 200)), np.zeros((1, 200), int), NO_SYMMETRY)
    with pytest.raises(tc.TooLargeError, match=f"{comb(200, 5):,}"):
        FockSpace(layout, 0)
    with pytest.raises(tc.TooLargeError, match=f"{comb(200, 5):,}"):
        strings.Strings(layout, 0).children(5)


def test_orbits_beyond_32_bits(monkeypatch):
    assert np.iinfo(symmetry.state_type(2**32 + 1)).max >= 2**32
    H = tc.Transcorrelated(fermions(2, 2, g=3), tc.PlaneWave(7))
    sector = tc.Momentum(0) & tc.Parity(1) & tc.Exchange(-1)
    expected = H.operator(sector).to_sparse().toarray()
    monkeypatch.setattr(symmetry, "LARGEST", 10)
    operator = H.operator(sector)
    assert operator.orbits.members.itemsize == 8
    np.testing.assert_allclose(operator.to_dense(), expected, rtol=0, atol=1e-10)


def test_a_blas_with_64_bit_integers(monkeypatch):
    """NumPy's wheels bring one along."""
    paths = [one["filepath"] for one in threadpoolctl.threadpool_info()]
    libraries = [ctypes.CDLL(path) for path in paths if "openblas64" in path]
    if not libraries:
        pytest.skip("needs the OpenBLAS of NumPy's wheel")
    address = ctypes.cast(libraries[0].scipy_dgemm_64_, ctypes.c_void_p).value
    monkeypatch.setattr(local, "gemm_address", lambda real: address)
    gas = fermions(2, 1, g=3, potential=tc.HarmonicTrap())
    operator = tc.Transcorrelated(gas, tc.HarmonicOscillator(5)).operator()
    expected = operator.to_sparse().toarray()
    np.testing.assert_allclose(operator.to_dense(), expected, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_a_thousand_bosons_in_three_modes():
    """At rest they have n in each of ±k, and the matrix is tridiagonal in n."""
    count, g = 1000, 0.05
    n = np.arange(count // 2 + 1.0)
    rest = count - 2 * n
    diagonal = 4 * np.pi**2 * n + g * (comb(count, 2) + 2 * n * rest + n**2)
    beside = g * (n[:-1] + 1) * np.sqrt(rest[:-1] * (rest[:-1] - 1))
    expected = scipy.linalg.eigvalsh_tridiagonal(diagonal, beside)[0]
    result = tc.solve(tc.Bare(bosons(count, g), tc.PlaneWave(3)), sector=tc.Momentum(0))
    assert result.energy == pytest.approx(expected, rel=1e-11)

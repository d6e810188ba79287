"""The plots of spectra, of the ensemble and of a state's structure show the library's values."""

import numpy as np
import pytest

import tcfock as tc
from tcfock import plot

Figure = pytest.importorskip("matplotlib.figure").Figure
OMEGA = np.linspace(-1, 4, 26)


@pytest.fixture(scope="module")
def result():
    gas = tc.Gas([tc.Bosons(2), tc.Fermions(1)], 0.1, tc.HarmonicTrap())
    return tc.solve(tc.Bare(gas, tc.HarmonicOscillator(8)), states=12)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_spectra(result, ax):
    k = np.linspace(1, 0.2, 5)
    values = tc.structure_factor(result, k, OMEGA, width=0.3)
    assert plot.structure_factor(result, k[1], OMEGA, width=0.3, ax=ax) is ax
    plot.rf_spectrum(result, OMEGA, g=2, width=0.3, ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(values[1])
    assert ax.lines[1].get_ydata() == pytest.approx(tc.rf_spectrum(result, OMEGA, g=2, width=0.3))
    plot.structure_factor(result, k, OMEGA, width=0.3, ax=ax)
    assert np.array(ax.collections[0].get_array()) == pytest.approx(values[::-1].T)


def test_the_ensemble(result, ax):
    T = [0.1, 0.2]
    for quantity in "energy", "entropy", tc.contact:
        plot.thermal(result, T, quantity, ax=ax)
    exact = tc.thermal_energy(result, T), tc.thermal_entropy(result, T)
    exact += (tc.thermal_average(result, tc.contact, T),)
    assert np.array([line.get_ydata() for line in ax.lines]) == pytest.approx(np.array(exact))
    assert ax.get_ylabel() == "contact"


def test_structure(result, ax):
    plot.natural_orbitals(result, count=1, ax=ax)
    plot.three_body_correlation(result, ax=ax)
    plot.natural_occupations(result, count=3, species=1, ax=ax)
    (x, orbital), (y, triple), (_, occupations) = (line.get_data() for line in ax.lines)
    assert orbital == pytest.approx(tc.natural_orbitals(result, x)[:, 0])
    assert triple == pytest.approx(tc.three_body_correlation(result, y))
    assert occupations == pytest.approx(tc.natural_occupations(result, count=3, species=1))


def test_bad_input_is_refused(result, ax):
    for call, text in [
        (lambda: plot.rf_spectrum(result, 1.0, g=0, width=1, ax=ax), "row of values"),
        (lambda: plot.structure_factor(result, [], OMEGA, width=1, ax=ax), "wave number"),
        (lambda: plot.thermal(result, [0.1, 0.2], "heat", ax=ax), '"energy", "entropy"'),
        (lambda: plot.thermal(result, [0.1, 0.2], lambda s: [1, 2], ax=ax), "one real number"),
    ]:
        with pytest.raises(tc.InputError, match=text):
            call()

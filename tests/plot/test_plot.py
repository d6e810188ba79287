"""The plots draw the right numbers, in ranges that hold them."""

import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import tcfock as tc
from tcfock import plot
from tcfock.sweeps import sweep

matplotlib.use("Agg")


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


def ring(g, species=None, modes=9, length=1.0):
    return tc.Bare(tc.Gas(species or [tc.Bosons(2)], g=g), tc.PlaneWave(modes, length))


@pytest.fixture(scope="module")
def trapped():
    """Two free atoms of masses 1 and 4, whose densities are exp(−m x²) √(m/π)."""
    gas = tc.Gas([tc.Bosons(1), tc.Bosons(1, mass=4)], 0, tc.HarmonicTrap())
    return tc.solve(tc.Bare(gas, tc.HarmonicOscillator(6)))


def gaussian(x, mass):
    return np.sqrt(mass / np.pi) * np.exp(-mass * x**2)


def test_convergence(ax):
    H = ring(3)
    exact, result = tc.bethe_energy(H.gas), tc.converge(H, rtol=1e-5)
    assert plot.convergence(result, exact=exact, ax=ax) is ax
    raw, estimates, bars = ax.lines
    errors = [tc.solve(ring(3, modes=int(M))).energy - exact for M in raw.get_xdata()]
    np.testing.assert_allclose(raw.get_ydata(), errors, rtol=1e-7)
    assert estimates.get_ydata()[-1] == abs(result.energy - exact)
    assert bars.get_ydata()[-1] == result.error
    assert ax.get_xscale() == ax.get_yscale() == "log"


@pytest.mark.filterwarnings("error")
def test_convergence_without_any_error(ax):
    plot.convergence(tc.converge(ring(0)), exact=0, ax=ax)
    assert all((line.get_ydata() < 1e-9).all() for line in ax.lines)


def test_levels_by_momentum_with_degenerate_ones_side_by_side(ax):
    plot.spectrum(tc.solve(ring(0, [tc.Bosons(1), tc.Bosons(1)]), states=5), ax=ax)
    ends = np.array(sorted(ax.collections[0].get_segments(), key=lambda line: line[0, 0]))
    np.testing.assert_allclose(ends[:, :, 0].mean(axis=1), [-1.2, -0.8, 0, 0.8, 1.2], atol=1e-12)
    np.testing.assert_allclose(ends[:, 0, 1] / (2 * np.pi**2), [1, 1, 0, 1, 1], atol=1e-12)


def test_levels_by_parity(ax, trapped):
    plot.spectrum(tc.solve(trapped.hamiltonian, states=3), ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Parity(+1)", "Parity(-1)"]
    levels = sorted(line[0, 1] for line in ax.collections[0].get_segments())
    np.testing.assert_allclose(levels, [1, 2, 2])


def test_spectrum_of_a_sweep(ax):
    def make(length, mass):
        return ring(0, [tc.Bosons(1, mass)], length=length)

    table = sweep(make, {"length": [3, 1, 2], "mass": [1, 2]}, states=2)
    plot.spectrum(table, ax=ax)
    assert ax.get_xlabel() == "length" and len(ax.lines) == 4
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["mass = 1", "mass = 2"]
    np.testing.assert_allclose(ax.lines[3].get_ydata(), np.pi**2 / np.array([1, 4, 9]))
    assert plot.spectrum(table, against="mass", ax=ax).get_xlabel() == "mass"
    with pytest.raises(tc.InputError, match="one of the parameters"):
        plot.spectrum(table, against="g", ax=ax)


def test_spectrum_against_values_that_are_no_numbers(ax):
    table = sweep(
        lambda kind: kind(ring(1).gas, tc.PlaneWave(5)), {"kind": [tc.Renormalized, tc.Bare]}
    )
    assert list(plot.spectrum(table, ax=ax).lines[0].get_xdata()) == ["Renormalized", "Bare"]


@pytest.mark.parametrize(("draw", "masses"), [(plot.density, (1, 4)), (plot.momentum, (1, 1 / 4))])
def test_curves_in_a_trap_fill_their_range(ax, trapped, draw, masses):
    assert draw(trapped, ax=ax) is ax
    for line, mass in zip(ax.lines, masses, strict=True):
        x, y = line.get_data()
        np.testing.assert_allclose(y, gaussian(x, mass), atol=1e-9)
        assert np.trapezoid(y, x) > 0.999 and x[-1] * np.sqrt(min(masses)) < 3


def test_chosen_points_and_species(ax, trapped):
    (line,) = plot.density(trapped.states[0], [0, 1], species=1, ax=ax).lines
    np.testing.assert_allclose(line.get_ydata(), gaussian(np.array([0, 1]), 4))


def test_pair_map_has_the_first_species_along_x(ax, trapped):
    x = np.linspace(-1, 1, 5)
    plot.pair_correlation(trapped, x, ax=ax)
    expected = gaussian(x, 1) * gaussian(x, 4)[:, None]
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)


def test_two_free_fermions_on_a_ring(ax):
    result = tc.solve(ring(0, [tc.Fermions(2)], length=2.0), sector=tc.Momentum(1))
    plot.pair_correlation(result, normalized=True, ax=ax)
    plot.momentum(result, ax=ax)
    (r, g2), (k, n) = (line.get_data() for line in ax.lines)
    assert (r[0], r[-1]) == (-1, 1)
    np.testing.assert_allclose(g2, np.sin(np.pi * r / 2) ** 2, atol=1e-12)
    np.testing.assert_allclose([k / np.pi, n], [[-1, 0, 1, 2], [0, 1, 1, 0]], atol=1e-12)


def test_a_new_figure_is_made_by_default(trapped):
    first, second = plot.density(trapped), plot.density(trapped)
    assert first.figure is not second.figure and second is pyplot.gca()
    pyplot.close("all")


def test_wrong_arguments_are_refused(trapped):
    for call, message in [
        (lambda: plot.convergence(trapped), "converge returns"),
        (lambda: plot.spectrum([1, 2]), "solve or sweep"),
        (lambda: plot.spectrum(trapped, against="g"), "single solve"),
        (lambda: plot.density(trapped.hamiltonian), "solve or converge"),
        (lambda: plot.density(trapped, 3), "row of values"),
        (lambda: plot.momentum(trapped, species=2), "only species"),
        (lambda: plot.density(trapped, ax=Figure()), "Axes"),
    ]:
        with pytest.raises(tc.InputError, match=message):
            call()
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_error_gives_the_command(monkeypatch, trapped):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match="pip install matplotlib") as caught:
        plot.density(trapped)
    assert isinstance(caught.value, tc.TcfockError)


@pytest.mark.parametrize("draw", [plot.density, plot.momentum])
def test_labels_tell_states_apart(draw, ax):
    draw(tc.solve(ring(1)), ax=ax)
    assert ax.get_legend() is None
    ax.clear()
    draw(tc.solve(ring(1)), label="pure", ax=ax)
    draw(tc.solve(ring(2, [tc.Bosons(1), tc.Fermions(1)])), label="mixed", ax=ax)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["pure", "mixed, species 0", "mixed, species 1"]


def test_labels_tell_currents_apart(ax):
    for g in 1, 2:
        gases = [tc.Gas(tc.Bosons(2), g, flux=flux) for flux in (0.1, 0.2)]
        results = [tc.solve(tc.Bare(gas, tc.PlaneWave(5))) for gas in gases]
        plot.current(results, label=f"g = {g}", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["g = 1", "g = 2"]

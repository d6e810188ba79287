"""A quick sample of the paper's claims, through the code that draws its figures."""

import numpy as np
import pytest
from scipy.special import sici

from benchmarks.paper import claims, drawing
from benchmarks.paper.figures import jastrow_exponent
from benchmarks.paper.measure import TAIL, Curve, Lab
from benchmarks.paper.systems import BARE, RENORMALISED, THREE, TWO_ATTRACTIVE, fixed, sliding

LAB = Lab()


@pytest.mark.parametrize(
    ("method", "exponent"),
    [(BARE, -1), (RENORMALISED, -2), (fixed(2), -3), (sliding("1/3", "approximate"), -3)],
)
@pytest.mark.slow
def test_energy_exponents_of_three_fermions(method, exponent):
    assert LAB.errors(THREE, method).final_slope() == pytest.approx(exponent, abs=claims.SLACK)


@pytest.mark.slow
def test_a_fixed_cutoff_needs_the_full_three_body_term():
    none, atb, full = (
        abs(LAB.errors(THREE, fixed(2, term)).y[-1]) for term in ("none", "approximate", "full")
    )
    assert none > atb > 1000 * full


@pytest.mark.parametrize(
    ("system", "method", "exponent"),
    [(TWO_ATTRACTIVE, BARE, -4), (TWO_ATTRACTIVE, fixed(1), -8), (THREE, fixed(1), -6)],
)
def test_tails(system, method, exponent):
    slope = LAB.density(system, method).between(*TAIL).slope()
    assert slope == pytest.approx(exponent, abs=claims.SLACK)


def test_the_jastrow_factor_is_the_papers_closed_form():
    x, a, k_c = np.linspace(0, 1, 20_001), 0.2, 2 * np.pi
    closed = 2 / (a * np.pi) * (np.cos(k_c * x) / k_c + x * sici(k_c * x)[0] - np.pi / 2 * x)
    np.testing.assert_allclose(jastrow_exponent(x, a, k_c), closed, atol=1e-8)


def test_verdicts_follow_from_the_cases():
    verdicts = [claims.Claim("", "", holds).verdict for holds in ([1, 1], [1, 0], [0, 0])]
    assert verdicts == ["confirmed", "**in part**", "**not confirmed**"]
    assert np.isnan(Curve(np.array([1.0, 2.0]), np.array([1.0, -1.0])).slope())


def test_a_figure_is_drawn_and_saved(tmp_path):
    figure, (ax,) = drawing.panels(1)
    drawing.error_panel(ax, LAB, THREE, [BARE, fixed(2, "none")])
    drawing.save(figure, tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    # That error changes sign once, where its line is broken.
    assert [np.isnan(line.get_ydata()).sum() for line in ax.lines] == [0, 1]

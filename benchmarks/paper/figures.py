"""The figures. Their captions give the gases, and the paper's text the values of k_c and β."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

import tcfock as tc
from benchmarks.paper.drawing import (
    COLOURS,
    density_panel,
    draw,
    error_panel,
    finish,
    panels,
    signed,
)
from benchmarks.paper.measure import Curve, Lab
from benchmarks.paper.systems import (
    BARE,
    DEFAULT,
    RENORMALISED,
    SIX,
    SIX_REPULSIVE,
    THREE,
    THREE_BODY,
    TWO,
    TWO_ATTRACTIVE,
    Method,
    System,
    fixed,
    sliding,
)

_PLAIN = BARE, RENORMALISED


def jastrow_exponent(x: tc.FloatArray, a: float, k_c: float) -> tc.FloatArray:
    """Return u on a line, at fine steps x from 0, for the scattering length a."""
    pair = tc.Pair(cusp=-1 / a, reduced_mass=0.5, size=1.0, k_max=k_c)
    at_contact = 2 / (math.pi * a * k_c)  # the integral of ũ/2π over |k| ≥ k_c
    slope = tc.SharpCutoff(k_c=k_c).slope(x, pair)
    return np.asarray(at_contact + cumulative_trapezoid(slope, x, initial=0), float)


def _jastrow() -> Figure:
    figure, axes = panels(2)
    figure.set_figheight(3.6)
    x = np.linspace(0, 1, 2001)
    for ax, sign, title in zip(axes, (1, -1), ("attractive", "repulsive"), strict=True):
        for colour, (a, n_c) in zip(COLOURS, [(0.2, 1), (0.4, 1), (0.2, 3)], strict=False):
            factor = np.exp(jastrow_exponent(x, sign * a, 2 * math.pi * n_c))
            label = f"a = {signed(sign * a, 'g')}, k_c = {2 * n_c}π"
            ax.plot(np.r_[-x[::-1], x], np.r_[factor[::-1], factor], color=colour, label=label)
        ax.set(title=title, xlabel="x", ylabel="exp u(x)")
        ax.legend(fontsize=8, frameon=False)
    return figure


def _errors(
    lab: Lab, *contents: tuple[System, Sequence[Method]], linear_to: int | None = None
) -> Figure:
    figure, axes = panels(len(contents), 5.2 if len(contents) > 1 else 6.4)
    figure.set_figheight(4.1 + 0.085 * max(len(methods) for _, methods in contents))
    for ax, (system, methods) in zip(axes, contents, strict=True):
        error_panel(ax, lab, system, methods, linear_to=linear_to)
    return figure


def _densities(lab: Lab) -> Figure:
    figure, (left, right) = panels(2)
    density_panel(left, lab, TWO_ATTRACTIVE, [*_PLAIN, *map(fixed, (1, 5, 10, 20))])
    three = [fixed(n_c, term) for n_c in (1, 10) for term in ("approximate", "full")]
    density_panel(right, lab, THREE, [*_PLAIN, *three, sliding("1/3", "approximate")])
    return figure


def _convergence(lab: Lab) -> Figure:
    """The figure of the README."""
    system = SIX_REPULSIVE
    figure, (ax,) = panels(1, 6.4)
    for method, label, colour, marker in (
        (BARE, "Bare", "black", "s"),
        (RENORMALISED, "Renormalized", "#808080", "D"),
        (DEFAULT, "Transcorrelated", COLOURS[0], "o"),
        (Method("t-matrix"), "TMatrix", COLOURS[2], "^"),
    ):
        curve = lab.errors(system, method).between(9)
        draw(ax, curve, f"{label}, slope {signed(curve.final_slope(), '.1f')}", colour, "-", marker)
    limit = tc.converge(DEFAULT.hamiltonian(system, 9), rtol=1e-8, sector=system.sector)
    steps = [step for step in limit.table if math.isfinite(step.error)]
    modes = np.array([step.modes for step in steps], float)
    errors = abs(np.array([step.estimate for step in steps]) - tc.bethe_energy(system.gas))
    draw(
        ax, Curve(modes, errors), "Transcorrelated, extrapolated by converge", COLOURS[1], "-", "o"
    )
    bars = Curve(modes, np.array([step.error for step in steps]))
    draw(ax, bars, "the error bar that converge reports", COLOURS[1], ":", "")
    finish(ax, f"{system}, on a ring", "modes M", "error of the ground-state energy")
    ax.set_xticks([10, 15, 20, 30, 40])
    ax.legend(loc="lower left", fontsize=9, frameon=False)
    return figure


def _each_term(*betas: str) -> list[Method]:
    return [sliding(beta, term) for beta in betas for term in THREE_BODY]


def figures(lab: Lab) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with the name of its file."""
    yield "paper-jastrow", _jastrow()

    cutoffs = [*_PLAIN, *map(fixed, (1, 5, 10, 20))]
    yield "paper-two-linear", _errors(lab, *((two, cutoffs) for two in TWO), linear_to=73)
    yield "paper-two-fixed", _errors(lab, *((two, cutoffs) for two in TWO))
    betas = [*_PLAIN, *map(sliding, ("1", "3/4", "2/3", "1/2", "1/3", "1/4"))]
    yield "paper-two-sliding", _errors(lab, *((two, betas) for two in TWO))

    approximate = [*_PLAIN, *(sliding(beta, "approximate") for beta in ("1", "1/2", "1/3"))]
    yield "paper-three-linear", _errors(lab, (THREE, [*approximate, fixed(1)]), linear_to=73)
    cutoffs = [fixed(n_c, term) for n_c in (1, 2, 5) for term in THREE_BODY]
    yield "paper-three-fixed", _errors(lab, (THREE, cutoffs))
    large, small = [*_PLAIN, *_each_term("1", "1/2")], _each_term("1/3", "1/4", "1/6")
    yield "paper-three-sliding", _errors(lab, (THREE, large), (THREE, small))

    linear = [*approximate, fixed(1)]
    yield "paper-six-linear", _errors(lab, *((six, linear) for six in SIX), linear_to=41)
    betas = [*_PLAIN, sliding("1", "approximate"), *_each_term("1/2", "1/3")]
    yield "paper-six-sliding", _errors(lab, *((six, betas) for six in SIX))
    cutoffs = [fixed(n_c, term) for n_c in (1, 3) for term in THREE_BODY]
    yield "paper-six-fixed", _errors(lab, *((six, cutoffs) for six in SIX))

    yield "paper-densities", _densities(lab)
    yield "convergence", _convergence(lab)

"""How a curve looks, and how a figure is saved."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from PIL import Image

from benchmarks.paper.measure import TAIL, Curve, Lab
from benchmarks.paper.systems import Method, System

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_GREYS = {"bare": ("black", "s"), "renormalised": ("#808080", "D")}
_LINES = {"full": ("-", "o"), "approximate": ("--", "^"), "none": (":", "x")}


def signed(value: float, spec: str = ".2f") -> str:
    """Write a number with a real minus sign."""
    return "changes sign" if np.isnan(value) else format(value, spec).replace("-", "−")


def panels(count: int, width: float = 5.2) -> tuple[Figure, list[Axes]]:
    """Return a figure with axes side by side."""
    figure = Figure(figsize=(width * count, 4.4), layout="constrained")
    return figure, [figure.add_subplot(1, count, k + 1) for k in range(count)]


def _looks(methods: Sequence[Method]) -> list[tuple[str, str, str]]:
    """Give each factor a colour, and each treatment of the three-body term a line and marker."""
    factors = list(dict.fromkeys((m.n_c, m.beta) for m in methods if m.kind not in _GREYS))
    return [
        (_GREYS[m.kind][0], "-", _GREYS[m.kind][1])
        if m.kind in _GREYS
        else (COLOURS[factors.index((m.n_c, m.beta))], *_LINES[m.three_body])
        for m in methods
    ]


def draw(ax: Axes, curve: Curve, label: str, colour: str, line: str, marker: str) -> None:
    """Draw |y|, with a gap in the line wherever y changes sign."""
    gaps = np.flatnonzero(np.diff(np.sign(curve.y))) + 1
    x, y = np.insert(curve.x, gaps, np.nan), np.insert(abs(curve.y), gaps, np.nan)
    ax.plot(x, y, color=colour, ls=line, marker=marker, ms=4, mfc="none", lw=1.2, label=label)


def finish(ax: Axes, title: str, x: str, y: str, *, log_x: bool = True) -> None:
    """Label logarithmic axes, with the legend beneath them."""
    ax.set(title=title, xlabel=x, ylabel=y, yscale="log")
    if log_x:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(color="#e8e8e8")
    ax.legend(loc="upper center", bbox_to_anchor=(0.47, -0.17), ncols=2, fontsize=8, frameon=False)


def error_panel(
    ax: Axes, lab: Lab, system: System, methods: Sequence[Method], *, linear_to: int | None = None
) -> None:
    """Draw energy errors: log–log with their exponents, or against a linear M up to `linear_to`."""
    for method, look in zip(methods, _looks(methods), strict=True):
        curve, label = lab.errors(system, method), method.label(system)
        stalls = method.n_c is not None and method.three_body != "full"
        if linear_to is None and not stalls:
            label += f" ({signed(curve.final_slope())})"
        draw(ax, curve.between(0, linear_to or np.inf), label, *look)
    finish(ax, str(system), "modes M", "|E − E_Bethe|", log_x=linear_to is None)


def density_panel(ax: Axes, lab: Lab, system: System, methods: Sequence[Method]) -> None:
    """Draw momentum densities, with the exponents of the tails that begin early enough to fit."""
    for method, (colour, line, _) in zip(methods, _looks(methods), strict=True):
        curve = lab.density(system, method)
        label = method.label(system)
        if method.beta is None and 3 * (method.n_c or 0) < TAIL[0]:
            label += f" ({signed(curve.between(*TAIL).slope())})"
        draw(ax, curve, label, colour, "--" if method.kind == "renormalised" else line, "")
    ax.axvspan(*TAIL, color="#f2f2f2", zorder=0)
    finish(ax, str(system), "kL/2π", "ρ↓(k) of the eigenvector")


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a small palette, which keeps it small."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    image = Image.open(buffer).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )

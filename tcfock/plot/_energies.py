"""Plots of energies."""

from __future__ import annotations

from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from tcfock.errors import InputError, TcfockWarning
from tcfock.plot._axes import axes
from tcfock.results import Extrapolation, Result
from tcfock.runtime import notices
from tcfock.sectors import Momentum, Parity
from tcfock.states.base import ManyBodyState
from tcfock.support import checks
from tcfock.sweeps.table import SweepTable, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(
    result: Extrapolation[ManyBodyState],
    *,
    exact: SupportsFloat | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the errors of the energies and of their extrapolation against M, on log–log axes.

    Args:
        result: What `converge` returns.
        exact: The exact energy, if it is known. By default errors are taken from `result.energy`.
        ax: Where to draw; by default a new figure.
    """
    if not isinstance(result, Extrapolation):
        raise InputError(f"result must be what converge returns, not {type(result).__name__}.")
    limit = result.energy if exact is None else checks.finite(exact, "exact")
    ax = axes(ax)
    modes, energies, estimates, bars = np.array(
        [(step.modes, step.energy, step.estimate, step.error) for step in result.table]
    ).T
    name, known, colour = type(result.hamiltonian).__name__, np.isfinite(bars), None
    for values, style, label in (
        (abs(energies - limit), "o-", name),
        (np.where(known, abs(estimates - limit), np.nan), "s--", "extrapolated"),
        (np.where(known, bars, np.nan), "_:", "error bar"),
    ):
        shown = values > 0
        if shown.any():
            (line,) = ax.plot(modes[shown], values[shown], style, color=colour, label=label)
            colour = line.get_color()
    ax.set(xscale="log", yscale="log", xlabel="modes M")
    ax.set_ylabel("|E − best estimate|" if exact is None else "|E − exact|")
    ticks = np.unique(
        np.geomspace(min(modes[0], ax.dataLim.x0), max(modes[-1], ax.dataLim.x1), 6).round()
    )
    ax.set_xticks(ticks, [f"{tick:.0f}" for tick in ticks])
    ax.set_xticks([], minor=True)
    if colour is not None:  # else every error is zero, as without interaction
        ax.legend(fontsize="small")
    return ax


def _levels(result: Result[ManyBodyState], ax: Axes) -> None:
    """Draw a column of levels for each sector; degenerate ones stand side by side."""
    known = (state.symmetry for state in result.states)
    sectors = [one and (one.part(Momentum) or one.part(Parity)) for one in known]
    momenta = [sector.n for sector in sectors if isinstance(sector, Momentum)]
    names = [str(sector or "all states") for sector in sectors]
    columns = sorted(set(names))
    places = np.array(momenta or [columns.index(name) for name in names])
    energies = result.energies
    close = abs(energies - energies[:, None]) <= 1e-7 * abs(energies).max()
    same = close & (places == places[:, None])
    width = 0.8 / same.sum(axis=1)
    left = places - 0.4 + width * np.tril(same, -1).sum(axis=1)
    colour = ax.plot([], [])[0].get_color()  # the next colour of the axes' cycle
    ax.hlines(energies, left + 0.03, left + width - 0.03, colors=colour)
    if momenta:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set_xlabel("total momentum, in units of 2π/L")
    else:
        ax.set_xticks(range(len(columns)), columns)


def _branches(table: SweepTable, against: str | None, ax: Axes) -> None:
    """Draw a line for each state, and a colour for each value of the other parameters."""
    energies = table.energies
    points = table[:: energies.shape[1]]
    names = list(table.parameters)
    if against is None:
        against = max(names, key=lambda name: len({repr(point[name]) for point in points}))
    elif against not in names:
        raise InputError(f"against must be one of the parameters {names}, not {against!r}.")
    others = [name for name in names if name != against]
    groups: dict[str, list[int]] = {}
    for index, point in enumerate(points):
        groups.setdefault(repr([point[name] for name in others]), []).append(index)
    values = [point[against] for point in points]
    numeric = all(isinstance(value, int | float) for value in values)
    x = np.array(values if numeric else [short(value) for value in values])
    if numeric and not np.isfinite(x).all():
        message = (
            f"The point at {against} = {x[~np.isfinite(x)][0]} has no place on the axis, and is "
            f"left out. To show it, sweep 1/{against}."
        )
        notices.warn(TcfockWarning(message), stacklevel=3)
    for members in groups.values():
        rows = np.array(members)[np.argsort(x[members]) if numeric else slice(None)]
        label = ", ".join(f"{name} = {short(points[members[0]][name])}" for name in others)
        (line,) = ax.plot(x[rows], energies[rows, 0], ".-", label=label)
        for branch in energies[rows, 1:].T:
            ax.plot(x[rows], branch, ".-", color=line.get_color())
    ax.set_xlabel(against)
    if others:
        ax.legend()


def spectrum(
    result: Result[ManyBodyState] | SweepTable,
    *,
    against: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the levels of one solve by their sector, or those of a sweep against a parameter.

    Args:
        result: What `solve` or `sweep` returns.
        against: A sweep's parameter; by default the one with the most values.
        ax: Where to draw; by default a new figure.
    """
    if not isinstance(result, Result | SweepTable):
        raise InputError(
            f"result must be what solve or sweep returns, not {type(result).__name__}."
        )
    if isinstance(result, Result) and against is not None:
        raise InputError("against names a parameter of a sweep; leave it out for a single solve.")
    ax = axes(ax)
    if isinstance(result, Result):
        _levels(result, ax)
    else:
        _branches(result, against, ax)
    ax.set_ylabel("energy")
    return ax

"""Plots of natural orbitals and of the three-body correlation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock import observables
from tcfock.observables.arguments import StateLike, given_state
from tcfock.plot._axes import axes
from tcfock.plot._states import _DENSE, _VISIBLE, _from_zero, _positions, _species
from tcfock.runtime.floats import lenient_floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "o", "x", "s", "+"
_ROUNDING = 1e-13


@lenient_floats()
def natural_occupations(
    state: StateLike,
    *,
    count: SupportsIndex = 10,
    species: SupportsIndex | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the largest natural occupations on a logarithmic scale; zeros are left out.

    Args:
        state: A state, or a result, which stands for its lowest.
        count: How many.
        species: The index of one species; by default all are drawn.
        ax: Where to draw; by default a new figure.
    """
    state = given_state(state)
    rows = {
        s: observables.natural_occupations(state, count=count, species=s)
        for s in _species(state, species)
    }
    ax = axes(ax)
    for turn, (s, values) in enumerate(rows.items()):
        shown = np.flatnonzero(values > _ROUNDING)
        ax.plot(shown, values[shown], _MARKERS[turn % 4], label=f"species {s}")
    ax.set(xlabel="natural orbital", ylabel="occupation", yscale="log")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if len(rows) > 1:
        ax.legend()
    return ax


@lenient_floats()
def natural_orbitals(
    state: StateLike,
    x: ArrayLike | None = None,
    *,
    count: SupportsIndex = 3,
    species: SupportsIndex = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the most occupied natural orbitals; an imaginary part is dashed.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions; by default the ring, the box, or the extent of the cloud.
        count: How many.
        species: The index of the species.
        ax: Where to draw; by default a new figure.
    """
    state = given_state(state)
    grid = _positions(state, x, 301, _VISIBLE**2)
    orbitals = observables.natural_orbitals(state, grid, count=count, species=species)
    occupations = observables.natural_occupations(state, count=count, species=species)
    ax = axes(ax)
    for orbital, occupation in zip(orbitals.T, occupations, strict=True):
        (line,) = ax.plot(grid, orbital.real, label=f"n = {occupation:.3g}")
        if abs(orbital.imag).max() > _VISIBLE * abs(orbital).max():
            ax.plot(grid, orbital.imag, "--", color=line.get_color())
    ax.set(xlabel="x", ylabel="natural orbital φ(x)")
    ax.legend(fontsize="small")
    return ax


@lenient_floats()
def three_body_correlation(
    state: StateLike,
    x: ArrayLike | None = None,
    *,
    species: Sequence[SupportsIndex] | None = None,
    normalized: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the density of three particles at one point.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions; by default as for `density`.
        species: Three indices, as for `observables.three_body_correlation`.
        normalized: Whether to divide by the three densities, which gives g₃.
        ax: Where to draw; by default a new figure.
    """
    state = given_state(state)
    grid = _positions(state, x, 151, _DENSE if normalized else _VISIBLE)
    values = observables.three_body_correlation(state, grid, species=species, normalized=normalized)
    ax = axes(ax)
    ax.plot(grid, values)
    ax.set(xlabel="x", ylabel="g₃(x)" if normalized else "three-body density")
    _from_zero(ax)
    return ax

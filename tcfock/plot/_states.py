"""Plots of the observables of a state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock import observables
from tcfock._types import FloatArray
from tcfock.errors import InputError
from tcfock.observables.arguments import StateLike, given_state, numbers, one_species
from tcfock.plot._axes import axes
from tcfock.runtime.floats import lenient_floats
from tcfock.states.base import ManyBodyState
from tcfock.states.fourier import has_momentum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = 2e-3
"""A default range ends where the curve falls below this fraction of its peak."""
_DENSE = 0.05
"""The same for g₂, which is noise where it divides by a small density."""
_STYLES = "-", "--", "-.", ":"


def _species(state: ManyBodyState, species: SupportsIndex | None) -> list[int]:
    if species is not None:
        return [one_species(state, species)]
    return [index for index, one in enumerate(state.gas.species) if one.count]


def _row(values: ArrayLike, name: str) -> FloatArray:
    array = numbers(values, name)
    if array.ndim != 1 or len(array) < 2:
        raise InputError(f"{name} must be a row of values, such as numpy.linspace(0, 3, 201).")
    return array


def _visible(grid: FloatArray, curves: Sequence[FloatArray], floor: float = _VISIBLE) -> FloatArray:
    """Return the part of `grid` on which any curve shows, and one more point on each side."""
    shows = np.flatnonzero(np.any([y >= floor * y.max() for y in curves], axis=0))
    return grid[max(shows[0] - 1, 0) : shows[-1] + 2]


def _positions(
    state: ManyBodyState, x: ArrayLike | None, count: int, floor: float = _VISIBLE
) -> FloatArray:
    """Return the given positions, or the whole ring or box, or the part of a line with atoms."""
    if x is not None:
        return _row(x, "x")
    present = _species(state, None)
    ends = np.array([state.basis.interval(state.gas.species[s].mass) for s in present])
    grid = np.linspace(ends.min(), ends.max(), 1001)
    if not state.basis.confines:
        grid = _visible(grid, [observables.density(state, grid, species=s) for s in present], floor)
    return np.linspace(grid[0], grid[-1], count)


def _momenta(state: ManyBodyState, present: Sequence[int]) -> FloatArray:
    masses = [state.gas.species[s].mass for s in present]
    top = max(map(state.basis.bandwidth, masses))
    if state.basis.periodic:
        step = 2 * np.pi / np.ptp(state.basis.interval(masses[0]))
        grid = step * np.arange(-round(top / step), round(top / step) + 1, dtype=float)
    else:
        grid = np.linspace(-top, top, 401)
    grid = _visible(
        grid, [observables.momentum_distribution(state, grid, species=s) for s in present]
    )
    return grid if state.basis.periodic else np.linspace(grid[0], grid[-1], 301)


def _curves(
    ax: Axes,
    grid: FloatArray,
    present: Sequence[int],
    state: ManyBodyState,
    curve: Callable[..., FloatArray],
    label: str | None,
    marker: str = "",
) -> None:
    """Draw each species, in line styles that stay apart where two curves coincide."""
    for turn, s in enumerate(present):
        name = f"species {s}"
        if label is not None:
            name = f"{label}, {name}" if len(present) > 1 else label
        ax.plot(
            grid, curve(state, grid, species=s), ls=_STYLES[turn % 4], marker=marker, label=name
        )
    _from_zero(ax)
    if len(present) > 1 or label is not None:
        ax.legend()


def _from_zero(ax: Axes) -> None:
    """Take zero into the range, and leave it free to grow with later curves."""
    if ax.get_yscale() == "linear":
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()


@lenient_floats()
def density(
    state: StateLike,
    x: ArrayLike | None = None,
    *,
    species: SupportsIndex | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the density.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions; by default the ring, the box, or the extent of the cloud.
        species: The index of one species; by default all are drawn.
        label: The name in the legend, to tell several states on the same axes apart.
        ax: Where to draw; by default a new figure.
    """
    state = given_state(state)
    present, grid = _species(state, species), _positions(state, x, 301)
    ax = axes(ax)
    _curves(ax, grid, present, state, observables.density, label)
    ax.set(xlabel="x", ylabel="density n(x)")
    return ax


@lenient_floats()
def pair_correlation(
    state: StateLike,
    x: ArrayLike | None = None,
    *,
    species: Sequence[SupportsIndex] | None = None,
    normalized: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the pair density: against the distance if momentum is conserved, else as a colour map.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: The distances, or the positions along both sides of the map; by default as for `density`.
        species: Two indices, as for `observables.pair_correlation`.
        normalized: Whether to divide by the two densities, which gives g₂.
        ax: Where to draw; by default a new figure.
    """
    state = given_state(state)
    uniform = has_momentum(state.symmetry)
    grid = _positions(state, x, 301 if uniform else 121, _DENSE if normalized else _VISIBLE)
    values = observables.pair_correlation(
        state, grid, 0.0 if uniform else grid[:, None], species=species, normalized=normalized
    )
    name = "g₂" if normalized else "pair density"
    ax = axes(ax)
    if uniform:
        ax.plot(grid, values)
        ax.set(xlabel="x − y", ylabel=name)
        _from_zero(ax)
    else:
        mesh = ax.pcolormesh(grid, grid, values, vmin=0, shading="nearest", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=name)
        ax.set(xlabel="x", ylabel="y", aspect="equal")
    return ax


@lenient_floats()
def momentum(
    state: StateLike,
    k: ArrayLike | None = None,
    *,
    species: SupportsIndex | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the momentum distribution of the physical state.

    Args:
        state: A state, or a result, which stands for its lowest.
        k: Wave numbers, on a ring multiples of 2π/L; by default those that are visibly occupied.
        species: The index of one species; by default all are drawn.
        label: The name in the legend, to tell several states on the same axes apart.
        ax: Where to draw; by default a new figure.
    """
    state = given_state(state)
    present = _species(state, species)
    grid = _momenta(state, present) if k is None else _row(k, "k")
    marker = "o" if state.basis.periodic else ""
    ax = axes(ax)
    _curves(ax, grid, present, state, observables.momentum_distribution, label, marker)
    ax.set(xlabel="k", ylabel="momentum distribution n(k)")
    return ax

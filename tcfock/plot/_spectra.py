"""Plots against frequency and against temperature."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Literal, SupportsFloat, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock import observables, spectra
from tcfock.errors import InputError
from tcfock.observables.arguments import StateLike, numbers
from tcfock.plot._axes import axes
from tcfock.plot._states import _from_zero, _row
from tcfock.results import Result, StateT
from tcfock.runtime.floats import lenient_floats
from tcfock.spectra import LineShape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 4


@lenient_floats()
def structure_factor(
    state: StateLike,
    k: ArrayLike,
    omega: ArrayLike,
    *,
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    weights: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot S(k, ω): a curve for each of up to four k, and for more a colour map.

    The arguments are those of `tcfock.structure_factor`, and `ax` is where to draw.
    """
    waves, grid = np.atleast_1d(numbers(k, "k")), _row(omega, "omega")
    if waves.ndim != 1 or not len(waves):
        raise InputError(f"k must be a wave number or a row of them, not of shape {waves.shape}.")
    values = spectra.structure_factor(
        state, waves, grid, width=width, shape=shape, species=species, weights=weights
    )
    ax = axes(ax)
    if len(waves) > _MOST_CURVES:
        across, up = np.argsort(waves), np.argsort(grid)
        table = values[np.ix_(across, up)].T
        mesh = ax.pcolormesh(
            waves[across], grid[up], table, vmin=0, shading="nearest", rasterized=True
        )
        ax.figure.colorbar(mesh, ax=ax, label="S(k, ω)")
        ax.set(xlabel="k", ylabel="ω")
        return ax
    for wave, curve in zip(waves, values, strict=True):
        ax.plot(grid, curve, label=f"k = {wave:.4g}")
    ax.set(xlabel="ω", ylabel="S(k, ω)")
    ax.legend()
    _from_zero(ax)
    return ax


@lenient_floats()
def rf_spectrum(
    state: StateLike,
    omega: ArrayLike,
    *,
    g: SupportsFloat | Iterable[SupportsFloat],
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an impurity's radio-frequency spectrum.

    The arguments are those of `tcfock.rf_spectrum`, and `ax` is where to draw.
    """
    grid = _row(omega, "omega")
    values = spectra.rf_spectrum(state, grid, g=g, width=width, shape=shape, species=species)
    ax = axes(ax)
    ax.plot(grid, values, label=f"to g = {g}")
    ax.set(xlabel="detuning ω", ylabel="I(ω)")
    ax.legend()
    _from_zero(ax)
    return ax


@lenient_floats()
def thermal(
    result: Result[StateT],
    temperature: ArrayLike,
    quantity: Literal["energy", "entropy"] | Callable[[StateT], ArrayLike] = "energy",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot a quantity of the canonical ensemble against the temperature.

    Args:
        result: What `solve` returns for many states.
        temperature: A row of temperatures.
        quantity: "energy", "entropy", or a function that gives a number for a state.
        ax: Where to draw; by default a new figure.
    """
    grid = _row(temperature, "temperature")
    if callable(quantity):
        values = observables.thermal_average(result, quantity, grid)
        name = getattr(quantity, "__name__", "")
        name = name.replace("_", " ") if name.isidentifier() else "thermal average"
    elif quantity in ("energy", "entropy"):
        own = observables.thermal_energy if quantity == "energy" else observables.thermal_entropy
        values, name = own(result, grid), quantity
    else:
        raise InputError(
            f'quantity must be "energy", "entropy" or a function of a state, not {quantity!r}.'
        )
    if np.shape(values) != grid.shape or np.iscomplexobj(values):
        raise InputError(
            "quantity must give one real number for a state; draw arrays from thermal_average."
        )
    ax = axes(ax)
    ax.plot(grid, values)
    ax.set(xlabel="temperature T", ylabel=name)
    return ax

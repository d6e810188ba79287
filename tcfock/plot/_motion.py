"""Plots of the states that `evolve` gives. They hold only one state at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock import observables
from tcfock.errors import InputError
from tcfock.observables.arguments import StateLike, given_state, one_species
from tcfock.plot._axes import axes
from tcfock.plot._states import _row, _visible
from tcfock.runtime.floats import lenient_floats
from tcfock.states.base import ManyBodyState

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _timed(states: Iterable[ManyBodyState]) -> Iterator[tuple[float, ManyBodyState]]:
    """Yield each state with its time, and refuse fewer than two."""
    times: list[float] = []
    for state in states if isinstance(states, Iterable) else [states]:
        if not isinstance(state, ManyBodyState) or state.time is None:
            raise InputError("states must be those of evolve(state, H, times), which have a time.")
        if times and state.time < times[-1]:
            raise InputError(f"states are out of order: t = {state.time:g} follows {times[-1]:g}.")
        times.append(state.time)
        yield state.time, state
    if len(times) < 2:
        raise InputError(
            f"A plot against time needs two states or more, not {len(times)}. What evolve returns "
            "can be read only once; call it again, or keep its states in a list."
        )


@lenient_floats()
def density_in_time(
    states: Iterable[ManyBodyState],
    x: ArrayLike | None = None,
    *,
    species: SupportsIndex = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the density against time and position, as a colour map.

    Args:
        states: What `evolve` returns, or a list of its states.
        x: Positions; by default the ring, the box, or as far as the cloud ever gets.
        species: The index of the species.
        ax: Where to draw; by default a new figure.
    """
    grid, cropped = np.empty(0) if x is None else _row(x, "x"), False
    times, rows = [], []
    for time, state in _timed(states):
        if not len(grid):
            mass = state.gas.species[one_species(state, species)].mass
            grid, cropped = np.linspace(*state.basis.interval(mass), 301), not state.basis.confines
        times.append(time)
        rows.append(observables.density(state, grid, species=species))
    shown = np.isin(grid, _visible(grid, rows) if cropped else grid)
    ax = axes(ax)
    values = np.array(rows).T[shown]
    mesh = ax.pcolormesh(times, grid[shown], values, vmin=0, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="density n(x, t)")
    ax.set(xlabel="t", ylabel="x")
    return ax


@lenient_floats()
def echo(
    states: Iterable[ManyBodyState],
    initial: StateLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the echo |⟨Ψ(0)|Ψ(t)⟩| against time.

    Args:
        states: What `evolve` returns, or a list of its states.
        initial: Ψ(0); by default the first of the states.
        ax: Where to draw; by default a new figure.
    """
    first = None if initial is None else given_state(initial)
    times, values = [], []
    for time, state in _timed(states):
        first = first or state
        times.append(time)
        values.append(abs(observables.overlap(first, state)))
    ax = axes(ax)
    ax.plot(times, values)
    ax.set(xlabel="t", ylabel="echo |⟨Ψ(0)|Ψ(t)⟩|")
    return ax

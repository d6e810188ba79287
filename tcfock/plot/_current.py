"""The plot of the current against the flux."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np

from tcfock import observables
from tcfock.errors import InputError
from tcfock.observables.arguments import StateLike, given_state
from tcfock.observables.reliability import negligible, observing, warn_if_unreliable
from tcfock.plot._axes import axes
from tcfock.runtime import notices
from tcfock.states.base import ManyBodyState

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def current(
    states: Iterable[StateLike],
    *,
    species: SupportsIndex | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the current against the flux; of several fluxes, against the one that varies most.

    Args:
        states: One state or result for each flux, in any order.
        species: The index of a species; by default all count.
        label: The name in the legend, to tell several curves on the same axes apart.
        ax: Where to draw; by default a new figure.
    """
    given = [given_state(one) for one in states] if isinstance(states, Iterable) else []
    gases = [one.gas for one in given]
    if len({len(gas.species) for gas in gases}) != 1:
        raise InputError(
            "states must be a list of results for the same species, one for each flux, such as "
            "[solve(make(flux)) for flux in fluxes]."
        )
    fluxes = np.array([[gas.flux_of(s) for s in range(len(gas.species))] for gas in gases])
    varied = int(np.ptp(fluxes, axis=0).argmax())

    def measure(state: ManyBodyState) -> float:
        with notices.collected():
            return observables.current(state, species=species)

    currents = np.array([measure(one) for one in given])
    # The curve passes through zero, so an error counts against its height.
    height = max(abs(currents).max(), negligible(given[0], -2))
    with observing():
        for one in given:
            warn_if_unreliable("current", one, measure, lambda: height)
    order, ax = np.argsort(fluxes[:, varied], kind="stable"), axes(ax)
    ax.plot(fluxes[order, varied], currents[order], ".-", label=label)
    if label is not None:
        ax.legend()
    ax.set_xlabel(f"flux of species {varied}" if np.ptp(fluxes, axis=1).any() else "flux")
    ax.set_ylabel("current" if species is None else f"current of species {species}")
    return ax

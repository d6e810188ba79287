"""Noticing a potential that was written for 0 ≤ x < L, where the basis spans another interval."""

from __future__ import annotations

import numpy as np

from tcfock._types import FloatArray
from tcfock.errors import TcfockWarning
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.integrals.potential import Deltas
from tcfock.potentials.base import Potential
from tcfock.runtime import notices

_POINTS = 1025
_NOTABLE = 0.01
"""The least height of a feature, as a share of the potential's whole range."""


def _feature(potential: Potential, mass: float, start: float, stop: float) -> float | None:
    """Return where, between `stop` and L, there is a barrier, a well or the bottom of a trap.

    The flanks of a trap and the further sites of a lattice are meant to be cut off, so a feature
    counts only if it is the odd one out among its images, which lie whole lengths away.
    """
    length = stop - start
    x = np.linspace(stop, length, _POINTS)

    def at(places: FloatArray) -> FloatArray:
        return np.broadcast_to(potential(places, mass), places.shape)

    inside, own = at(np.linspace(start, stop, _POINTS)), at(x)
    far_left, left, right, far_right = (at(x + n * length) for n in (-2, -1, 1, 2))
    bottom = own.argmin()
    if own[bottom] <= inside.min() and min(far_left[bottom], far_right[bottom]) > inside.max():
        return float(x[bottom])
    height = abs(own - left)
    height[~(np.ptp([far_left, left, right, far_right], axis=0) < height / 10)] = 0
    values = np.append(inside, own)
    least = max(_NOTABLE * np.ptp(values), 1e-9 * abs(values).max())
    return float(x[height.argmax()]) if height.max() > least else None


def warn_if_cropped(H: Hamiltonian) -> tuple[str, ...]:
    """Warn if the ring or the walls leave out a feature between 0 and L, and return the text."""
    for a, species in enumerate(H.gas.species if H.basis.confines else ()):
        potential, (start, stop) = H.gas.potential_of(a), H.basis.interval(species.mass)
        if potential is None or not start < 0 < stop:
            continue
        try:
            with np.errstate(all="ignore"):
                place = _feature(potential, species.mass, start, stop)
        except Exception:  # a potential need not be defined outside its interval
            place = None
        if not H.basis.periodic:  # a ring moves each δ into its interval
            deltas = Deltas.of(potential).within((np.nextafter(stop, 0), stop - start))
            place = next(iter(deltas.places), place)
        if place is not None:
            message = (
                f"The {'ring' if H.basis.periodic else 'basis'} spans {start:g} to {stop:g}, and "
                f"leaves out what the potential has near x = {place:.3g}. If that is meant to "
                "act on the gas, write the potential for this interval."
            )
            notices.warn(TcfockWarning(message), stacklevel=3)
            return (message,)
    return ()

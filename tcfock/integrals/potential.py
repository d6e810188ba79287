"""Split a potential into its δ functions and a regular part, and tabulate that part."""

from collections.abc import Sequence
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.errors import InputError
from tcfock.potentials.base import Potential
from tcfock.quadrature import Piecewise, cut_at, probes
from tcfock.support import declared


class Deltas(NamedTuple):
    """The δ functions Σ strength δ(x − place) of a potential. None has a strength of zero."""

    strengths: FloatArray
    places: FloatArray

    @staticmethod
    def of(potential: Potential | None) -> "Deltas":
        """Return a potential's δ functions in ascending order, merging those at one place."""
        given = () if potential is None else potential.deltas
        try:
            table = np.array(given, float).reshape(len(given), 2)
        except (TypeError, ValueError):
            table = np.full((1, 2), np.nan)
        if not np.isfinite(table).all():
            raise InputError(
                f"The deltas of {potential!r} must list finite (strength, position), not {given!r}."
            )
        places, which = np.unique(table[:, 1], return_inverse=True)
        strengths = np.bincount(which, table[:, 0], len(places)).astype(float)
        return Deltas(strengths[strengths != 0], places[strengths != 0])

    @property
    def present(self) -> bool:
        """Whether there are any."""
        return bool(len(self.places))

    @property
    def attraction(self) -> float:
        """The total strength of the wells, as a positive number."""
        return float(-self.strengths.clip(max=0).sum())

    def within(self, span: tuple[float, float], periodic: bool = False) -> "Deltas":
        """Return the δ functions inside a span. On a ring, all are wrapped into it."""
        start, stop = span
        inside = (self.places > start) & (self.places < stop)
        if periodic:
            moved = start + (self.places - start) % (stop - start)
            return Deltas(self.strengths, np.where(inside, self.places, moved))
        return Deltas(self.strengths[inside], self.places[inside])


@final
@attrs.frozen(repr=False)
class Regular(Potential):
    """A potential without its δ functions."""

    whole: Potential

    def __repr__(self) -> str:
        return repr(self.whole)

    def __call__(self, x: FloatArray, mass: float) -> FloatArray:
        return self.whole(x, mass)

    @property
    def breakpoints(self) -> Sequence[float] | FloatArray:
        return self.whole.breakpoints


def regular(potential: Potential) -> Potential:
    """Return a potential without its δ functions; itself, if it has none."""
    return Regular(potential) if len(potential.deltas) else potential


def tabulate_potential(
    potential: Potential, mass: float, edges: FloatArray, extra_points: FloatArray | None = None
) -> Piecewise:
    """Tabulate a potential by refining these panels, and seek thin features at `extra_points`."""
    start, stop, name = edges[0], edges[-1], f"The potential {potential!r}"
    edges = cut_at(start, stop, np.append(edges, declared.breakpoints(potential, mass)))
    if potential.frequency is not None:
        return Piecewise.fit(lambda x: potential(x, mass), edges, name)
    x = probes(start, stop)
    if extra_points is not None:
        x = np.union1d(x, extra_points[(extra_points > start) & (extra_points < stop)])
    return Piecewise.search(lambda x: potential(x, mass), edges, name, x)

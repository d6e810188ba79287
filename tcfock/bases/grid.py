"""Evenly spaced sites, on which the gas is a Hubbard chain."""

from collections.abc import Mapping
from typing import Self, SupportsFloat, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.bases.origin import Origin
from tcfock.integrals.potential import Deltas, tabulate_potential
from tcfock.potentials.base import Potential
from tcfock.support import checks, fields

_BESIDE = 1e-7
"""A step is measured at this part of the spacing on either side of where it was found."""


def _length(value: SupportsFloat) -> float:
    return checks.positive(value, "The length of the grid")


def _centre(value: SupportsFloat) -> float:
    return checks.finite(value, "The centre of the grid")


@final
@attrs.frozen
class Grid(Basis):
    """Sites at the spacing a = length/(modes + 1), between two ends at which Ψ vanishes.

    The hopping is J = 1/(2ma²), a site's energy is 2J + V(x), and a pair on one site has g/a. The
    cusps lie on the sites, so the error of `Bare` is a series in a that begins with a². Between
    the sites the orbitals are sums of standing waves.

    Attributes:
        modes: The number of sites.
        length: The distance between the ends.
        centre: The point midway between them.
        walls: Whether the ends are hard walls, or else only a window on the open line.
        origin: For the library's own use.
    """

    modes: int = attrs.field(converter=checks.modes)
    length: float = attrs.field(converter=_length)
    centre: float = attrs.field(default=0.0, converter=_centre, kw_only=True)
    walls: bool = attrs.field(default=False, converter=bool, kw_only=True)
    origin: Origin | None = attrs.field(
        default=None, kw_only=True, eq=False, repr=False, metadata=fields.OMIT_DEFAULT
    )

    @property
    def confines(self) -> bool:
        return self.walls

    @property
    def spacing(self) -> float:
        """The distance a between two sites."""
        return self.length / (self.modes + 1)

    @property
    def sites(self) -> FloatArray:
        """Their positions."""
        return self.centre + self.spacing * (np.arange(self.modes) - (self.modes - 1) / 2)

    def interval(self, mass: float) -> tuple[float, float]:
        return self.centre - self.length / 2, self.centre + self.length / 2

    def k_max(self, mass: float) -> float:
        return np.pi / self.spacing

    def covering(self, spans: Mapping[float, tuple[float, float]]) -> Self:
        start, stop = np.min([*spans.values()]), np.max([*spans.values()])
        return attrs.evolve(self, length=stop - start, centre=(start + stop) / 2)

    def _waves(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the wave numbers, their phases at `x`, and their amplitudes in each orbital."""
        k, start = np.pi / self.length * np.arange(1.0, self.modes + 1), self.interval(1.0)[0]
        amplitudes = np.sin(np.outer(k, self.sites - start)) * 2 * self.spacing**0.5 / self.length
        return k, np.outer(x - start, k), amplitudes

    def orbitals(self, x: FloatArray, mass: float) -> Array:
        _, phases, amplitudes = self._waves(x)
        return np.asarray(np.sin(phases) @ amplitudes)

    def derivatives(self, x: FloatArray, mass: float) -> Array:
        k, phases, amplitudes = self._waves(x)
        return np.asarray(k * np.cos(phases) @ amplitudes)

    def contact_quadrature(self, first: float, second: float) -> tuple[FloatArray, FloatArray]:
        return self.sites, np.full(self.modes, self.spacing)

    def kinetic(self, mass: float) -> Array:
        neighbours = np.eye(self.modes, k=1) + np.eye(self.modes, k=-1)
        return (2 * np.eye(self.modes) - neighbours) / (2 * mass * self.spacing**2)

    def potential(self, potential: Potential, mass: float) -> Array:
        """Return V on the sites. A step is shared between its two neighbours by their distance."""
        x, a = self.sites, self.spacing
        values = np.array(potential(x, mass), float)
        if potential.frequency is not None:
            return np.diag(values)
        start, stop = self.interval(mass)
        # The panels are of unequal width, so that no step at a round number hides on an edge.
        edges = np.array([start, start + 0.4142 * self.length, stop])
        table = tabulate_potential(potential, mass, edges)
        places = np.union1d(table.features(), np.asarray(potential.breakpoints, float))
        for place in places[np.diff(places, prepend=-np.inf) > _BESIDE * a]:
            if len(near := np.flatnonzero(abs(x - place) < a)):
                left, right = potential(place + _BESIDE * a * np.array([-1, 1]), mass)
                t = (x[near] - place) / a
                beyond = 0.5 + t * (1 - abs(t) / 2)  # the part of a site's tent that lies beyond
                without = np.where(abs(t) < _BESIDE, left, values[near] - (right - left) * (t > 0))
                values[near] = without + (right - left) * beyond
        return np.asarray(np.diag(values) + self.deltas(Deltas.of(potential), mass))

    def deltas(self, deltas: Deltas, mass: float) -> Array:
        """Join each δ function to its two neighbours, as if Ψ were straight on both sides."""
        matrix, a = np.zeros((self.modes + 2,) * 2), self.spacing
        for strength, place in zip(*deltas.within(self.interval(mass)), strict=True):
            site, t = divmod((place - self.interval(mass)[0]) / a, 1)
            shares, at = np.array([1 - t, t]), slice(int(site), int(site) + 2)
            # A well that the grid does not resolve would otherwise pass through a pole.
            relaxed = strength / max(1 + 2 * mass * strength * a * t * (1 - t), 0.5)
            matrix[at, at] += relaxed / a * np.outer(shares, shares)
        return matrix[1:-1, 1:-1]

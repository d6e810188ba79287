"""The orbitals of a harmonic oscillator."""

from collections.abc import Iterable, Mapping
from typing import Self, SupportsFloat, final

import attrs
import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.errors import InputError
from tcfock.quadrature import Profile
from tcfock.support import checks, fields


def _omega(value: SupportsFloat) -> float:
    return checks.positive(value, "The orbitals' frequency omega")


def hermite_functions(z: FloatArray, count: int) -> FloatArray:
    """Return the first `count` normalised Hermite functions, as [z, n]."""
    values = np.empty((count, len(z)))
    # The Gaussian is kept apart as a logarithm, since it underflows where high orbitals do not.
    before, value, log = np.zeros(len(z)), np.full(len(z), np.pi**-0.25), -z * z / 2
    factor = np.exp(log)
    for n in range(count):
        values[n] = value * factor
        before, value = value, np.sqrt(2 / (n + 1)) * z * value - np.sqrt(n / (n + 1)) * before
        if n % 32 == 31:
            size = np.hypot(before, value)
            before, value, log = before / size, value / size, log + np.log(size)
            factor = np.exp(log)
    return values.T


def _extent(count: int) -> float:
    """Return the z beyond which the first `count` Hermite functions have densities below 1e-17."""
    return float(np.sqrt(2 * count - 1) + 5.5 / count ** (1 / 8))


def _centre(value: SupportsFloat) -> float:
    return checks.finite(value, "The orbitals' centre")


def _by_mass(value: Iterable[Iterable[SupportsFloat]]) -> tuple[tuple[float, float, float], ...]:
    try:
        return tuple((checks.positive(m, "A mass"), _omega(w), _centre(x)) for m, w, x in value)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"by_mass must list (mass, omega, centre); got {value!r}: {error}"
        ) from None


@final
@attrs.frozen(repr=False)
class HarmonicOscillator(Basis):
    """The lowest eigenfunctions of p²/2m + m ω² (x − centre)²/2, for each species' own mass.

    The basis does not include a trap, so the gas needs a potential of its own.

    Attributes:
        modes: The number of orbitals, M.
        omega: ω, which may differ from the trap's. A larger ω resolves more, in a smaller region.
        centre: Where the orbitals are centred.
        by_mass: (mass, omega, centre) for each mass whose orbitals differ from the rest.
    """

    modes: int = attrs.field(converter=checks.modes)
    omega: float = attrs.field(default=1.0, converter=_omega)
    centre: float = attrs.field(
        default=0.0, converter=_centre, kw_only=True, metadata=fields.OMIT_DEFAULT
    )
    by_mass: tuple[tuple[float, float, float], ...] = attrs.field(
        default=(), converter=_by_mass, kw_only=True, metadata=fields.OMIT_DEFAULT
    )

    def __repr__(self) -> str:
        return fields.text(self)

    @property
    def confines(self) -> bool:
        return False

    def with_reach(self, reach: Mapping[float, float]) -> Self:
        widest = max(mass * (length + abs(self.centre)) ** 2 for mass, length in reach.items())
        return attrs.evolve(self, omega=(2 * self.modes - 1) / widest, by_mass=())

    def covering(self, spans: Mapping[float, tuple[float, float]]) -> Self:
        (_, omega, centre), *others = (
            (mass, (2 * self.modes - 1) / mass / ((stop - start) / 2) ** 2, (start + stop) / 2)
            for mass, (start, stop) in sorted(spans.items())
        )
        return attrs.evolve(self, omega=omega, centre=centre, by_mass=others)

    def _scale_and_centre(self, mass: float) -> tuple[float, float]:
        """Return the inverse of the oscillator length, and the centre."""
        omega, centre = next(
            (o[1:] for o in self.by_mass if o[0] == mass), (self.omega, self.centre)
        )
        return float(np.sqrt(mass * omega)), centre

    def interval(self, mass: float) -> tuple[float, float]:
        unit, centre = self._scale_and_centre(mass)
        return centre - _extent(self.modes) / unit, centre + _extent(self.modes) / unit

    def k_max(self, mass: float) -> float:
        return float(np.sqrt(2 * self.modes - 1)) * self._scale_and_centre(mass)[0]

    def bandwidth(self, mass: float) -> float:
        return _extent(self.modes) * self._scale_and_centre(mass)[0]

    def orbitals(self, x: FloatArray, mass: float) -> Array:
        unit, centre = self._scale_and_centre(mass)
        return np.asarray(np.sqrt(unit) * hermite_functions(unit * (x - centre), self.modes))

    def derivatives(self, x: FloatArray, mass: float) -> Array:
        unit, centre = self._scale_and_centre(mass)
        values = hermite_functions(unit * (x - centre), self.modes + 1)
        ladder = np.sqrt(np.arange(1, self.modes + 1) / 2)
        slopes = -ladder * values[:, 1:]
        slopes[:, 1:] += ladder[:-1] * values[:, :-2]
        return np.asarray(unit**1.5 * slopes)

    def quadrature(self, k: float, mass: float) -> tuple[FloatArray, FloatArray]:
        step, (unit, centre) = 2 * np.pi / k, self._scale_and_centre(mass)
        half = int(_extent(self.modes) / unit / step) + 1
        return centre + step * (np.arange(-half, half) + 0.5), np.full(2 * half, step)

    def contact_quadrature(self, first: float, second: float) -> tuple[FloatArray, FloatArray]:
        count = 2 * self.modes
        roots = eigvalsh_tridiagonal(np.zeros(count), np.sqrt(np.arange(1, count) / 2))
        z = np.asarray(roots - roots[::-1], np.float64) / 2
        units, centres = np.array([self._scale_and_centre(first), self._scale_and_centre(second)]).T
        unit, centre = np.hypot(*units), np.average(centres, weights=units**2)
        return centre + z / unit, 1 / (unit * (hermite_functions(z, count) ** 2).sum(axis=1))

    def convolution_rule(
        self, h: Profile, x: FloatArray, mass: float
    ) -> tuple[FloatArray, FloatArray]:
        # The products are sums of 2M narrower Hermite functions, each its own Fourier transform.
        y, weights = self.contact_quadrature(mass, mass)
        (unit, centre), count = self._scale_and_centre(mass), len(y)
        unit, period = np.sqrt(2) * unit, 2 * h.table.edges[-1]
        k = np.arange(0, unit * (_extent(count) + 2), 2 * np.pi / period)
        waves = np.exp(1j * np.outer(x - centre, k)) * h.fourier(k) * np.where(k > 0, 2, 1) / period
        transforms = np.sqrt(2 * np.pi) * hermite_functions(k / unit, count)
        convolved = waves @ (transforms * np.array([1, -1j, -1, 1j])[np.arange(count) % 4])
        return y, convolved.real @ hermite_functions(unit * (y - centre), count).T * weights

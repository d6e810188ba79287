"""Turning lines into a spectrum, by giving each a shape and a width."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, SupportsFloat, TypeAlias, final, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, ComplexArray, FloatArray
from tcfock.errors import InputError, ObservableWarning
from tcfock.observables.arguments import numbers, require_room
from tcfock.runtime import notices
from tcfock.spectra.resolvent import Lines
from tcfock.states.integration import batches
from tcfock.support import checks

LineShape: TypeAlias = Literal["gaussian", "lorentzian"]

NOTICEABLE = 0.01
"""The fraction of a spectrum that may be wrong without a warning."""
FAINT = 1e-3
"""Below this fraction of the height of one line with all the weight, a spectrum counts as empty."""


@final
@attrs.frozen(eq=False)
class Broadening:
    """The frequencies at which a spectrum is wanted, and the shape of each line."""

    omega: FloatArray
    width: float
    gaussian: bool

    @staticmethod
    def of(omega: ArrayLike, width: SupportsFloat, shape: LineShape) -> Broadening:
        """Check a user's arguments."""
        if not isinstance(shape, str) or shape not in get_args(LineShape):
            raise InputError(f'shape must be "gaussian" or "lorentzian", not {shape!r}.')
        frequencies = numbers(omega, "omega")
        require_room(64, frequencies.size, "omega")
        return Broadening(frequencies, checks.positive(width, "width"), shape == "gaussian")

    def complex_energies(self, energy: float) -> ComplexArray:
        """Return the complex energies whose resolvent fixes the spectrum of a state of `energy`.

        A Lorentzian is the resolvent. A Gaussian is an integral of it along a line further from
        the real axis, which takes fewer steps.
        """
        height = self.width * (3 if self.gaussian else 1)
        steps = np.unique(np.round(self.omega / height))
        require_room(400, steps.size, "omega, each more than a width from the next,")
        if self.gaussian:
            steps = np.unique(np.add.outer(steps, [-1, 0, 1]))
        return np.asarray(energy + height * (steps + 1j), complex)

    def _profile(self, x: Array) -> Array:
        if self.gaussian:
            return np.asarray(np.exp(-(x**2) / 2) / (np.sqrt(2 * np.pi) * self.width))
        return np.asarray(1 / (np.pi * self.width * (1 + x**2)))

    def _broadened(self, lines: Lines, energy: float) -> tuple[FloatArray, FloatArray]:
        """Return the spectrum, and a bound on how much the imaginary parts of energies change it.

        The line shape is continued to complex energies, which keeps the sum rules. Imaginary parts
        are clipped where it would grow without bound.
        """
        omega, poles = self.omega.ravel(), (lines.energies - energy) / self.width
        values, doubt = np.zeros((2, len(omega)))
        for run in batches(len(omega), len(poles)):
            x = (omega[run, None] / self.width - poles.real).clip(-1e100, 1e100)
            if poles.imag.any():
                most = 0.7 * np.hypot(3 if self.gaussian else 1, x)
                profile = self._profile(x - 1j * poles.imag.clip(-most, most))
                doubt[run] = abs(profile - self._profile(x)) @ np.abs(lines.weights)
            else:
                profile = self._profile(x)
            values[run] = (profile @ lines.weights).real
        return values, doubt

    def spectrum(self, parts: Iterable[Lines], energy: float) -> tuple[FloatArray, float]:
        """Return the sum of all lines, and its artefacts relative to its largest value."""
        values, doubt = np.zeros((2, self.omega.size))
        total = 0.0
        for lines in parts:
            own, error = self._broadened(lines, energy)
            values, doubt, total = values + own, doubt + error, total + abs(lines.weights.sum())
        peak = max(values.max(initial=0), FAINT * total / self.width)
        wrong = max(doubt.max(initial=0), -values.min(initial=0))
        return values.reshape(self.omega.shape), float(wrong / peak) if peak else 0.0


def warn_of_artefacts(name: str, share: float) -> None:
    """Warn the user if complex energies or negative weights make up this `share` of a spectrum."""
    if share > NOTICEABLE:
        message = (
            f"`{name}` may be off by {share:.0%} of its largest value: at these frequencies the "
            "basis gives complex energies or negative weights, which no physical line has. Use "
            "more modes, a larger width, or TMatrix."
        )
        notices.warn(ObservableWarning(message))

"""From laboratory numbers to the library's units, and back."""

from __future__ import annotations

import math
from typing import SupportsFloat, final, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import FloatArray
from tcfock.errors import InputError, TcfockWarning
from tcfock.runtime import notices
from tcfock.support import checks

__all__ = ["DimensionalityWarning", "LabUnits"]

# CODATA 2022, in SI units.
_PLANCK = 6.62607015e-34
_DALTON = 1.66053906892e-27
_BOHR = 5.29177210544e-11
_OLSHANII = 1.4603545088095868
"""−ζ(1/2), which goes with a⊥ = √(ħ/μω⊥) for the reduced mass μ = m/2."""
_LEAST_ASPECT = 5
"""Below this ratio of the transverse to the axial excitation energy, there is a warning."""


class DimensionalityWarning(TcfockWarning):
    """The confinement is too weak for the gas to be one-dimensional."""


@final
@attrs.frozen(init=False)
class LabUnits:
    """Atoms of one mass in a tight waveguide, trapped along it or closed into a ring.

    In a trap the units are those of its oscillator, for `HarmonicTrap(1.0)`. On a ring the unit of
    length is the circumference, for `PlaneWave(modes, length=1.0)`. The atoms have the mass 1.

    Attributes:
        mass_u: The mass of an atom, in atomic mass units.
        transverse_hz: The frequency ω⊥/2π of the waveguide, which is round.
        axial_hz: The frequency ω/2π of the trap along it.
        circumference_m: The length of the ring in metres, in place of `axial_hz`.

    Warns:
        DimensionalityWarning: If ħω⊥ is less than five times the first axial excitation.

    Examples:
        >>> lithium = LabUnits(mass_u=6.015, transverse_hz=14_000, axial_hz=1_400)
        >>> round(lithium.coupling(-2000), 3)
        -1.469
        >>> lithium.hertz(0.5)
        700.0
    """

    mass_u: float
    transverse_hz: float
    axial_hz: float | None
    circumference_m: float | None

    def __init__(
        self,
        *,
        mass_u: SupportsFloat,
        transverse_hz: SupportsFloat,
        axial_hz: SupportsFloat | None = None,
        circumference_m: SupportsFloat | None = None,
    ) -> None:
        if (axial_hz is None) == (circumference_m is None):
            raise InputError("Give either axial_hz for a trap or circumference_m for a ring.")
        self.__attrs_init__(
            checks.positive(mass_u, "mass_u"),
            checks.positive(transverse_hz, "transverse_hz"),
            None if axial_hz is None else checks.positive(axial_hz, "axial_hz"),
            None
            if circumference_m is None
            else checks.positive(circumference_m, "circumference_m"),
        )
        if self.mass_u < 1e-10:
            raise InputError(
                f"mass_u = {self.mass_u:g} looks like kilograms; give atomic mass units, such as "
                "6.015 for lithium-6."
            )
        first = self.axial_hz or self.hertz(2 * math.pi**2)
        if self.transverse_hz < _LEAST_ASPECT * first:
            notices.warn(
                DimensionalityWarning(
                    f"The transverse frequency is only {self.transverse_hz / first:.3g} times the "
                    f"first axial excitation, {first:.4g} Hz, so the gas is not one-dimensional "
                    "and Olshanii's formula does not hold. Confine it more tightly, or check the "
                    "units."
                ),
                stacklevel=2,
            )

    @property
    def _hbar_over_mass(self) -> float:
        return _PLANCK / (2 * math.pi * self.mass_u * _DALTON)

    @property
    def length_m(self) -> float:
        """The unit of length in metres: √(ħ/mω), or the circumference."""
        if self.axial_hz is not None:
            return math.sqrt(self._hbar_over_mass / (2 * math.pi * self.axial_hz))
        assert self.circumference_m is not None
        return self.circumference_m

    @property
    def _a_perp(self) -> float:
        """√(2ħ/mω⊥), in metres."""
        return math.sqrt(self._hbar_over_mass / (math.pi * self.transverse_hz))

    @property
    def resonance_bohr(self) -> float:
        """The 3D scattering length of the confinement-induced resonance, in Bohr radii."""
        return self._a_perp / _OLSHANII / _BOHR

    def coupling(self, scattering_length_bohr: SupportsFloat) -> float:
        """Return g for a 3D scattering length a in Bohr radii, which may be infinite.

        It is Olshanii's g = 2ħω⊥a / (1 − Ca/a⊥). At `resonance_bohr` that is +∞, which
        `Renormalized` takes. Beyond, g is negative: the ground state then holds bound pairs, and
        the gas that an experiment brings across the resonance is an excited state.
        """
        a = checks.real(scattering_length_bohr, "The scattering length")
        if a == 0:
            return 0.0
        detuning = self.resonance_bohr / a - 1
        if abs(detuning) < 1e-14:  # rounding must not choose between +∞ and −∞
            return math.inf
        return 4 * self.length_m / (_OLSHANII * self._a_perp * detuning)

    def flux(self, rotation_hz: SupportsFloat) -> float:
        """Return the flux m Ω R²/ħ of a ring that rotates towards larger x at this frequency.

        Energies are then those in the rotating frame, plus m Ω² R²/2 for each atom.
        """
        if self.circumference_m is None:
            raise InputError("A flux needs a ring; give circumference_m in place of axial_hz.")
        turns = checks.finite(rotation_hz, "rotation_hz")
        return turns * self.circumference_m**2 / (2 * math.pi * self._hbar_over_mass)

    def barrier(self, height_hz: SupportsFloat, width_m: SupportsFloat) -> float:
        """Return the strength of the `Delta` for a thin barrier of area h · height · width."""
        area = checks.finite(height_hz, "height_hz") * checks.positive(width_m, "width_m")
        return area / (self.hertz(1.0) * self.length_m)

    @overload
    def hertz(self, energy: float) -> float: ...
    @overload
    def hertz(self, energy: ArrayLike) -> FloatArray: ...
    def hertz(self, energy: ArrayLike) -> float | FloatArray:
        """Return E/h in hertz, for one energy or an array. It has no transverse zero-point part."""
        values = np.asarray(energy)
        if values.dtype.kind not in "iuf":
            raise InputError(f"hertz takes real numbers, such as result.energies, not {energy!r}.")
        unit = self.axial_hz or self._hbar_over_mass / (2 * math.pi * self.length_m**2)
        return unit * values.astype(np.float64) if values.ndim else unit * float(values)

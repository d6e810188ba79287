"""Plots, each of which takes and returns a Matplotlib axes. They need the extra `plot`."""

from tcfock.plot._current import current
from tcfock.plot._energies import convergence, spectrum
from tcfock.plot._motion import density_in_time, echo
from tcfock.plot._spectra import rf_spectrum, structure_factor, thermal
from tcfock.plot._states import density, momentum, pair_correlation
from tcfock.plot._structure import natural_occupations, natural_orbitals, three_body_correlation

__all__ = [
    "convergence",
    "current",
    "density",
    "density_in_time",
    "echo",
    "momentum",
    "natural_occupations",
    "natural_orbitals",
    "pair_correlation",
    "rf_spectrum",
    "spectrum",
    "structure_factor",
    "thermal",
    "three_body_correlation",
]

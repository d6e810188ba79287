"""Spectra of an eigenstate, from products with a vector and without the excited states."""

from tcfock.spectra.broadening import LineShape
from tcfock.spectra.radio import rf_spectrum
from tcfock.spectra.structure import structure_factor

__all__ = ["LineShape", "rf_spectrum", "structure_factor"]

"""Estimates of what a thermal sum leaves out: higher levels, and states beyond the basis."""

from __future__ import annotations

import math
from typing import NamedTuple, final

import numpy as np

from tcfock._types import FloatArray
from tcfock.exact.sampled_potential import SampledPotential
from tcfock.orbitals.frame import Frame
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import frame_of

_OUTER = 0.7
"""The outer part of a basis is where it resolves less than this part of its best wave number."""


def free_levels(frame: Frame, count: int) -> FloatArray:
    """Return the lowest many-body energies without interaction, of all sectors together."""
    total = np.zeros(1)
    for one, energies in zip(frame.gas.species, frame.energies, strict=True):
        # [n]: the lowest levels of n particles in the orbitals taken so far.
        levels = [np.zeros(1), *[np.zeros(0)] * one.count]
        for energy in energies:
            for n in range(1, one.count + 1)[:: -1 if one.fermionic else 1]:
                levels[n] = np.sort(np.append(levels[n], levels[n - 1] + energy))[:count]
        sums = [energy + levels[-1][: count // n] for n, energy in enumerate(total, start=1)]
        total = np.sort(np.concatenate(sums))[:count]
    return total


class Escaped(NamedTuple):
    """What particles beyond the basis add to the entropy: too `fast` for it, or too `far` out."""

    fast: float
    far: float


@final
class PhaseSpace:
    """The classical states of one particle that a basis lacks.

    At each position the orbitals hold the wave numbers up to k = π Σ |φ(x)|², which on the open
    line falls to zero where they end. The Boltzmann factors of all others are integrated.

    Args:
        ground: The lowest state of the gas.
        species: That of the particle.
    """

    def __init__(self, ground: ManyBodyState, species: int) -> None:
        frame, gas, basis = frame_of(ground), ground.gas, ground.basis
        self._mass = mass = gas.species[species].mass
        potential, span = gas.potential_of(species), basis.interval(mass)
        # Further terms may confine the gas, and then only its resolution can be judged.
        line = not basis.confines and potential is not None and ground.hamiltonian.just_the_gas
        well = SampledPotential.of(potential, mass, span, not line, 2 * basis.modes)
        k = np.full(len(well.x), max(np.pi * basis.modes / np.ptp(span), basis.k_max(mass)))
        if line:
            x = np.linspace(*span, 8 * basis.modes)
            held = np.pi * (np.abs(frame.values(species, x)) ** 2).sum(axis=1)
            k = np.interp(well.x, x, held, 0.0, 0.0)
        energies = frame.energies[species]
        chemical = energies[frame.lowest(species)].max()
        if any(species in pair for pair in gas.interacting_pairs()):
            chemical += 2 * (ground.energy - frame.free_energy()) / gas.particles
        # No particle lies below the lowest level, however deep a narrow well is.
        self._gaps = (k**2 / (2 * mass) + well.V.clip(energies.min()) - chemical).clip(0)
        self._k, self._widths, self._outer = k, np.gradient(well.x), k < _OUTER * k.max()

    def escaped(self, T: float, within: float) -> Escaped:
        """Return their share of the entropy, given the particle's partition function `within`."""
        from scipy.special import erfcx  # importing it sets a filter of warnings

        if not T:
            return Escaped(0.0, 0.0)
        momentum, exponents = math.sqrt(2 * self._mass * T), self._gaps.clip(None, 1e3 * T) / T
        weights = self._widths * momentum / math.sqrt(4 * np.pi) * erfcx(self._k / momentum)
        weights *= np.exp(-exponents)
        parts = weights * (1.5 + exponents) / (within + weights.sum())
        return Escaped(float(parts[~self._outer].sum()), float(parts[self._outer].sum()))

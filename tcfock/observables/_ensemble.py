"""Boltzmann weights of a result's states, and what the result leaves out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.orbitals.frame import Frame
from tcfock.sectors import Sector, join
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import frame_of, has_complex_energy

NOTICEABLE = 1e-3
"""The entropy that the states left out may add without a warning."""
_FURTHER = 2000
"""How many of the states left out are estimated."""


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


@final
class Ensemble:
    """The canonical ensemble of the states of a result.

    Attributes:
        gaps: Their energies above the lowest.
        resolution: Levels that lie closer than this count as degenerate.
        unphysical: Which of them have a plainly complex energy.
    """

    def __init__(self, states: tuple[ManyBodyState, ...]) -> None:
        self.states, self._frame = states, frame_of(states[0])
        energies = np.array([state.energy for state in states])
        self.lowest = float(energies.min())
        self.gaps: FloatArray = energies - self.lowest
        rounding = 1e-12 * max(abs(energies).max(), self._frame.layout.spacing)
        self.resolution = 2 * max(state.residual for state in states) + float(rounding)
        self.unphysical = np.array([has_complex_energy(state) for state in states])

    def _exponents(self, gaps: FloatArray, T: FloatArray) -> FloatArray:
        """Return gap/T as [..., state]. At T = 0 only the lowest level counts."""
        frozen = np.where(gaps <= self.resolution, 0, 1e3) + np.zeros((*T.shape, 1))
        warm = T[..., None] > 0
        capped = gaps.clip(None, 1e3 * T[..., None])
        return np.asarray(np.divide(capped, T[..., None], out=frozen, where=warm))

    def weights(self, T: FloatArray) -> FloatArray:
        """Return the probabilities as [..., state]."""
        factors = np.exp(-self._exponents(self.gaps, T))
        return np.asarray(factors / factors.sum(axis=-1, keepdims=True))

    def _share(self, gaps: FloatArray, T: FloatArray) -> tuple[float, float]:
        """Return the weight that further levels would have, and what they add to the entropy."""
        further, own = self._exponents(gaps, T), np.exp(-self._exponents(self.gaps, T)).sum()
        factors = np.exp(-further)
        total = own + factors.sum()
        return float(factors.sum() / total), float(factors @ (1 + further) / total)

    @cached_property
    def _above(self) -> FloatArray:
        """Estimated gaps of the missing levels: from the last one on, spaced as in a free gas."""
        free = free_levels(self._frame, len(self.states) + _FURTHER)[len(self.states) :]
        return np.asarray(self.gaps.max() + free - free[:1])

    @cached_property
    def _beyond(self) -> FloatArray:
        """The energy that lifts a particle of each species out of the basis, roughly."""
        frame = self._frame
        present = (s for s, one in enumerate(frame.gas.species) if one.count)
        return np.array(
            [frame.energies[s].max() - frame.energies[s, frame.lowest(s)].max() for s in present]
        )

    @cached_property
    def _common(self) -> Sector | None:
        """The quantum numbers that all states share."""
        parts = [set(state.symmetry.parts if state.symmetry else ()) for state in self.states]
        return join(*set.intersection(*parts))

    def warnings(self, temperatures: FloatArray) -> Iterator[str]:
        """Describe each omission or fault that matters at the highest of these temperatures."""
        T, count = np.asarray(temperatures.max(initial=0)), len(self.states)
        if not len(self._above):
            pass
        elif self._common and count > 1:
            yield (
                f"covers one sector only: all {count} states have {self._common}, and those of "
                "other sectors may matter as much. Solve without a sector, and for enough states."
            )
        elif (share := self._share(self._above, T))[1] > NOTICEABLE:
            yield (
                f"leaves out states that may hold {100 * share[0]:.2g}% of the weight at T = "
                f"{T:.6g}: the last of the {count} lies only {self.gaps.max():.6g} above the "
                "lowest. Solve for more states, or lower the temperature."
            )
        elif not any(state.evidence is None or state.evidence.lowest for state in self.states):
            yield "may leave out states below those of the result. Solve without `near`."
        if self._share(self._beyond, T)[1] > NOTICEABLE:
            yield (
                f"is cut off by the basis: at T = {T:.6g} particles reach the last of its "
                f"{self._frame.basis.modes} orbitals. Use more modes, or lower the temperature."
            )
        if (weight := self.weights(temperatures) @ self.unphysical).max(initial=0) > NOTICEABLE:
            yield (
                f"has {100 * weight.max():.2g}% of its weight in complex energies, which no "
                "physical state has. Use more modes, or TMatrix."
            )

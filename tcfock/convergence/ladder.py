"""The sequence of bases, and the errors that no extrapolation along it can see."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.base import Basis
from tcfock.gas import Gas
from tcfock.hamiltonians.frame import Frame, spatial_frame
from tcfock.potentials.base import Potential

_REFERENCE_MODES, _MOST_MODES = 160, 600
_REACH_SHARE = 0.01
"""The part of the tolerance that the finite reach of the orbitals may use up."""


def _reach(potential: Potential, mass: float, energy: float, decay: float, width: float) -> float:
    """Return the distance from 0 at which the density has fallen by exp(−decay), by WKB."""
    x = np.linspace(0, 4 * width, 4001)
    reach = 0.0
    for side in (x, -x):
        with np.errstate(all="ignore"):
            barrier = np.nan_to_num(potential(side, mass) - energy, nan=-1.0, posinf=1e100)
        allowed = np.flatnonzero(barrier < 0)
        start = allowed[-1] + 1 if len(allowed) else 0
        action = 2 * x[1] * np.cumsum(np.sqrt(2 * mass * barrier[start:]))
        end = start + int(np.searchsorted(action, decay))
        reach = max(reach, x[end] if end < len(x) else math.inf)
    return reach


@final
class Ladder:
    """The bases that follow a first one.

    In a trap the orbitals' reach is held fixed, so that all growth goes into resolution and the
    error falls as on a ring. The limit is then that of the trap with walls at the reach, and
    `wall_error` bounds what they shift.
    """

    def __init__(self, gas: Gas, basis: Basis) -> None:
        self.gas, self.first = gas, basis
        self.reach: dict[float, float] = {}
        self.wall_error = 0.0
        self._reference: Frame | None = None

    def fit_reach(self, energy: float, excitation: int, tolerance: float) -> bool:
        """Choose the reach for a state of about this energy; tell whether it takes effect."""
        gas, basis = self.gas, self.first
        if basis.confines:
            return False
        most = gas.particles + excitation
        frame = spatial_frame(gas, basis.resized(max(basis.modes, 2 * most + 20)))
        spacing = (
            max(
                row[2] - row[0]
                for row, one in zip(frame.energies, gas.species, strict=True)
                if one.count
            )
            / 2
        )
        decay = float(
            np.clip(math.log(gas.particles * spacing / (_REACH_SHARE * tolerance + 1e-300)), 10, 32)
        )
        for s, one in enumerate(gas.species):
            if one.count and (potential := gas.potential_of(s)) is not None:
                # The most that one particle can carry off: all the energy above the free ground
                # state, but no more than it has when every particle excludes every other.
                levels, top = frame.energies[s], frame.lowest(s)[-1]
                carried = min(levels[top] + energy - frame.free_energy(), levels[most])
                carried = max(carried, levels[top + excitation])
                reach = _reach(
                    potential, one.mass, carried, decay, np.ptp(frame.basis.interval(one.mass))
                )
                self.reach[one.mass] = max(reach, self.reach.get(one.mass, 0))
        if math.inf in self.reach.values() or basis.with_reach(self.reach) is basis:
            self.reach = {}
            return False
        self.wall_error = gas.particles * spacing * math.exp(-decay)
        return True

    def sized(self, modes: int) -> Basis:
        """Return the basis of this size."""
        basis = self.first.resized(modes)
        return basis.with_reach(self.reach) if self.reach else basis

    def after(self, modes: int) -> int:
        """Return the next size. Steps are even, since odd and even sizes have different series.

        Wide steps keep the extrapolation well conditioned; with many particles they cost too much.
        """
        growth = min(0.16, 0.45 / self.gas.particles)
        return modes + 2 * max(1, round(growth * modes / 2))

    def one_body_error(self, modes: int, free_energies: FloatArray, weights: FloatArray) -> float:
        """Return what the same extrapolation gets wrong without interaction.

        That reveals features of a potential which the bases so far are too coarse to notice.
        """
        if self.gas.potential is None or modes > _MOST_MODES / 1.5:
            return 0.0
        if self._reference is None or self._reference.basis.modes < 1.5 * modes:
            self._reference = spatial_frame(
                self.gas, self.sized(min(max(_REFERENCE_MODES, 3 * modes), _MOST_MODES) | 1)
            )
        return abs(
            float(weights @ (free_energies[-len(weights) :] - self._reference.free_energy()))
        )


def unresolved_error(frame: Frame, energy: float) -> float:
    """Return what a correlation factor may hide while the basis is too coarse to resolve its cusp.

    For k_max below c the energy can rest on a plateau that is wrong by the correction in 1/c to the
    hard-core limit, and no change from basis to basis shows it. The form of the decay is empirical.
    """
    gas, spacing, error = frame.gas, frame.layout.spacing, 0.0
    above = abs(energy - frame.layout.floor)
    for a, b in gas.interacting_pairs():
        mu = gas.reduced_mass(a, b)
        cusp = abs(mu * gas.coupling(a, b))
        correction = above * min(1.0, math.sqrt(mu * spacing) / cusp)
        hidden = math.exp(-(min(2.2 * frame.basis.k_max(2 * mu) / cusp, 30) ** 2))
        error = max(error, correction * hidden)
    return error

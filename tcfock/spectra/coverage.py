"""Whether a basis holds the states behind a spectrum: fast ones, far ones, and bound pairs.

A state may need little basis, and its probe much more. The lines that are then missing or misplaced
are the same in many bases, so comparing those does not reveal them.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.errors import ObservableWarning
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.integrals.orbitals import sites
from tcfock.runtime import needs, notices
from tcfock.spectra.broadening import FAINT, NOTICEABLE, Broadening
from tcfock.spectra.resolvent import VISIBLE, Lines
from tcfock.states.diagonalised import State

_ROUNDING = 1e-16
"""Below this fraction of the total weight a line is rounding."""
_SAFETY = 5.0
"""An error bar gets this multiple of the estimates here, which can be a few times too low."""
_MISPLACED = 2.0
"""A line that is off by more than so many widths cannot be extrapolated at fixed frequencies."""


class Shortfall(NamedTuple):
    """A spectrum's error relative to its largest value, its cause, and the basis that would help.

    Attributes:
        finer: The factor by which the largest wave number must grow; 0 if the reach must.
    """

    share: float = 0.0
    cause: str = ""
    finer: float = 0.0

    def report(self, name: str) -> None:
        """Warn if the error is noticeable, and tell `converge` of it in any case."""
        if self.share <= NOTICEABLE:
            return needs.note(error=_SAFETY * self.share)
        needs.note(finer=self.finer, wider=not self.finer)
        size = f"off by {self.share:.0%} of its largest value" if self.share < 0.5 else "far off"
        remedy = "more modes" if self.finer else "orbitals that reach further"
        message = f"`{name}` may be {size}: {self.cause}. Use {remedy}, or a larger width."
        notices.warn(ObservableWarning(message))


@final
@attrs.frozen(eq=False)
class Coverage:
    """The lines that a probe has excited from a state, as positive weights at real frequencies."""

    state: State
    broadening: Broadening
    frequencies: FloatArray
    weights: FloatArray
    peak: float
    """The largest value of the spectrum."""

    @staticmethod
    def of(
        state: State, broadening: Broadening, parts: Sequence[Lines], values: FloatArray
    ) -> Coverage:
        """Collect the lines of a spectrum with these values."""
        frequencies = np.concatenate([[], *(one.energies.real for one in parts)]) - state.energy
        weights = np.concatenate([[], *(np.abs(one.weights) for one in parts)])
        # An error bar must hold however faint the spectrum is, but a warning need not be given.
        floor = (_ROUNDING if needs.watching() else FAINT) * weights.sum() / broadening.width
        kept, peak = weights > _ROUNDING * weights.sum(), max(values.max(initial=0), floor)
        return Coverage(state, broadening, frequencies[kept], weights[kept], peak)

    def _share(self, parts: FloatArray) -> float:
        """Return how high these parts of the lines rise, relative to the spectrum."""
        if not parts.any():
            return 0.0
        step = math.sqrt(2 * math.pi) * self.broadening.width
        bins = np.unique(np.round(self.frequencies / step), return_inverse=True)[1]
        return float(np.bincount(bins, parts * self.weights).max() / step / self.peak)

    @property
    def _lowest(self) -> float:
        visible = self.frequencies[self.weights > VISIBLE * self.weights.sum()]
        return float(visible.min(initial=math.inf))

    def too_fast(self) -> Shortfall:
        """Judge the lines beyond the basis's fastest pair by the last ones within it."""
        frame, omega = self.state.frame, self.broadening.omega
        ranges = np.repeat(np.ptp(frame.energies, axis=1), np.minimum(frame.layout.counts, 2))
        top = float(np.sort(ranges)[:2].sum())
        if not top or not (beyond := omega[omega > top]).size:
            return Shortfall()
        share = self._share(np.asarray(self.frequencies > 2 / 3 * top, float))
        cause = f"these {frame.basis.modes} modes lack the lines beyond ω = {top:.4g}"
        return Shortfall(share, cause, math.sqrt(beyond.min() / top))

    def too_far(self, species: Collection[int], part: float = 1.0) -> Shortfall:
        """Judge the lines in which a particle, with this `part` of the energy, nears the edge.

        The edge acts as a wall, one site beyond the last. By WKB it shifts a level in proportion to
        the density that is left there. That shows only if the particle is back within 1/width.
        """
        state, (omega, width, gaussian) = self.state, attrs.astuple(self.broadening, recurse=False)
        frame, gas, worst = state.frame, state.gas, 0.0
        if frame.basis.confines or not (omega.size and self.weights.size):
            return Shortfall()
        free, spacing = frame.free_energy(), frame.layout.spacing
        ground = max(state.energy + min(self._lowest, 0), free)
        gained = (state.energy + self.frequencies - ground).clip(0)
        asked = np.concatenate([[-np.inf], np.sort(omega, axis=None), [np.inf]])
        above = np.searchsorted(asked, self.frequencies)
        apart = np.minimum(asked[above] - self.frequencies, self.frequencies - asked[above - 1])
        for s in species:
            mass, potential = gas.species[s].mass, gas.potential_of(s)
            walls = np.pad(sites(frame.basis, mass), 1, "reflect", reflect_type="odd")[[0, -1]]
            x, step = np.linspace(walls[0], walls[1], 201, retstep=True)
            V = np.zeros(len(x)) if potential is None else potential(x, mass)
            # Repulsion raises the Fermi level by up to twice its energy per particle.
            fermi = frame.energies[s, frame.lowest(s)].max() + 2 * (ground - free) / gas.particles
            energies = fermi + part * gained
            ends = V - energies[:, None]
            outside = [np.cumprod(one > 0, axis=1) * one for one in (ends, ends[:, ::-1])]
            left = np.exp(-2 * step * np.sqrt(2 * mass * np.array(outside)).sum(axis=2).min(axis=0))
            back = max(np.ptp(x), 1e-50) / np.sqrt(2 * (energies - V.min()).clip(1e-100) / mass)
            damping = np.exp(-((width * back) ** 2) / 2 if gaussian else -width * back)
            wrong = (left * damping * np.maximum(left, spacing / (4 * np.pi * width))).clip(0, 1)
            worst = max(worst, self._share(wrong * (apart < 3 * width + left * np.pi / back)))
        return Shortfall(worst, "at these frequencies particles fly to the edge of the basis")

    def too_tight(self, final: Hamiltonian, pairs: Collection[tuple[int, int]]) -> Shortfall:
        """Judge the lines in which one of these pairs of the `final` gas is bound.

        The error of the binding energy is a power of the pair's wave number μ|g| over the basis's.
        """
        gas, width, finer = final.gas, self.broadening.width, 0.0
        order = 3 if final.correlation_factor else final.error_order or 1
        for a, b in pairs:
            mu, g = gas.reduced_mass(a, b), gas.coupling(a, b)
            if g < 0 and gas.can_meet(a, b) and (binding := mu * g**2 / 2) > _MISPLACED * width:
                k_max = min(final.basis.k_max(gas.species[s].mass) for s in (a, b))
                lacking = (1.4 / order * mu * g / -max(k_max, 1e-50)) ** order
                shift = binding * lacking / (1 + lacking)
                if (self.broadening.omega < self._lowest + shift + 3 * width).any():
                    factor = (lacking * (binding / (_MISPLACED * width) - 1)) ** (1 / order)
                    finer = max(finer, factor)
        cause = f"{final.basis.modes} modes misplace the lines of bound pairs by several widths"
        return Shortfall(float(finer > 1), cause, finer)

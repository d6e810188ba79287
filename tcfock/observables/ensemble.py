"""The weights of a canonical ensemble, and the warnings about what it lacks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.observables.omitted import Escaped, PhaseSpace, free_levels
from tcfock.runtime import needs
from tcfock.sectors import Sector, join
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import frame_of, has_complex_energy
from tcfock.states.evidence import Evidence
from tcfock.states.integration import batches

_NOTICEABLE = 1e-3
"""The entropy that the states left out may add without a warning."""
_UNRESOLVED = 1e-2
"""The same for the errors of close levels, which a larger basis lowers only slowly."""
_FURTHER = 2000
"""How many of the states left out are estimated."""


def entropy(weights: FloatArray) -> FloatArray:
    """Return −Σ p ln p along the last axis."""
    from scipy.special import entr  # importing it sets a filter of warnings

    return np.asarray(entr(weights).sum(axis=-1))


@final
class Ensemble:
    """The canonical ensemble of the states of a result.

    Attributes:
        states: Its members. Spin levels that the basis has mixed are replaced by the unmixed ones.
        gaps: Their energies above the lowest.
        resolution: Levels that lie closer than this count as degenerate.
        unphysical: Which of them have a plainly complex energy.
    """

    def __init__(self, states: tuple[ManyBodyState, ...]) -> None:
        evidence = [state.evidence or Evidence() for state in states]
        self.states = [one.unmixed or state for one, state in zip(evidence, states, strict=True)]
        self._frame, self._from_lowest = frame_of(states[0]), any(one.lowest for one in evidence)
        energies = np.array([state.energy for state in self.states])
        # The levels whose continuum energy is not known move by the mean of the others.
        errors = energies - np.array([one.level for one in evidence], float)
        known = ~np.isnan(errors)
        levels = energies - np.where(known, errors, errors[known].sum() / max(known.sum(), 1))
        energies = levels if evidence[0].unmixed else energies
        self.lowest = float(energies.min())
        self.gaps: FloatArray = energies - self.lowest
        # A gap that is no larger than its own correction may be none at all.
        gaps = levels - levels.min()
        self._estimated_gaps = np.where(gaps <= abs(gaps - self.gaps), 0.0, gaps)
        rounding = 1e-12 * max(abs(energies).max(), self._frame.layout.spacing)
        self.resolution = 2 * max(state.residual for state in self.states) + float(rounding)
        self.unphysical = np.array([has_complex_energy(state) for state in states])

    def _exponents(self, gaps: FloatArray, T: FloatArray) -> FloatArray:
        """Return gap/T as [..., state]. At T = 0 only the lowest level counts."""
        frozen = np.where(gaps <= self.resolution, 0, 1e3) + np.zeros((*T.shape, 1))
        warm = T[..., None] > 0
        capped = gaps.clip(None, 1e3 * T[..., None])
        return np.asarray(np.divide(capped, T[..., None], out=frozen, where=warm))

    def weights(self, T: FloatArray, gaps: FloatArray | None = None) -> FloatArray:
        """Return the probabilities as [..., state], or those that other `gaps` would give."""
        factors = np.exp(-self._exponents(self.gaps if gaps is None else gaps, T))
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
    def _beyond(self) -> list[PhaseSpace]:
        ground = self.states[int(self.gaps.argmin())]
        return [PhaseSpace(ground, s) for s, one in enumerate(ground.gas.species) if one.count]

    def _escaped(self, T: FloatArray) -> Escaped:
        each = np.exp(-self._exponents(self.gaps, T)).sum() ** (1 / self._frame.gas.particles)
        return Escaped(*np.sum([one.escaped(float(T), each) for one in self._beyond], axis=0))

    def omitted(self, temperatures: FloatArray) -> float:
        """Estimate the entropy that is missing, and that no finer basis would bring."""
        T = np.asarray(temperatures.max(initial=0))
        return self._share(self._above, T)[1] + self._escaped(T).far

    @cached_property
    def _common(self) -> Sector | None:
        """The quantum numbers that all states share."""
        parts = [set(state.symmetry.parts if state.symmetry else ()) for state in self.states]
        return join(*set.intersection(*parts))

    def _unresolved(self, T: FloatArray) -> float:
        """Return by how much the estimated errors of the levels would change the entropy."""
        if np.array_equal(self.gaps, self._estimated_gaps):
            return 0.0
        changes = (
            entropy(self.weights(T[run])) - entropy(self.weights(T[run], self._estimated_gaps))
            for run in batches(T.size, len(self.states))
        )
        return max((float(abs(one).max()) for one in changes), default=0.0)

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
        elif (share := self._share(self._above, T))[1] > _NOTICEABLE:
            yield (
                f"leaves out states that may hold {100 * share[0]:.2g}% of the weight at T = "
                f"{T:.6g}: the last of the {count} lies only {self.gaps.max():.6g} above the "
                "lowest. Solve for more states, or lower the temperature."
            )
        elif not self._from_lowest:
            yield "may leave out states below those of the result. Solve without `near`."
        if sum(escaped := self._escaped(T)) > _NOTICEABLE:
            wider = escaped.far > escaped.fast
            needs.note(finer=float(not wider), wider=wider)
            remedy = "orbitals that reach further" if wider else "more modes"
            yield (
                f"is cut off by the basis: at T = {T:.6g} particles go too "
                f"{'far' if wider else 'fast'} for its {self._frame.basis.modes} orbitals. Use "
                f"{remedy}, or lower the temperature."
            )
        if (off := self._unresolved(temperatures.ravel())) > _UNRESOLVED:
            needs.note(finer=1.0)
            yield (
                "depends on the distances between close levels, which the basis does not resolve: "
                f"the entropy may be off by {off:.2g}. Use more modes, TMatrix at strong "
                "repulsion, or a higher temperature."
            )
        flat = temperatures.ravel()
        runs = batches(flat.size, count) if self.unphysical.any() else []
        weight = np.array([(self.weights(flat[run]) @ self.unphysical).max() for run in runs])
        if weight.max(initial=0) > _NOTICEABLE:
            yield (
                f"has {100 * weight.max():.2g}% of its weight in complex energies, which no "
                "physical state has. Use more modes, or TMatrix."
            )

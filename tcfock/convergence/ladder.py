"""The sequence of bases, and the errors that no extrapolation along it can see."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, final

import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.base import Basis, pieces
from tcfock.convergence.survey import Occupant, Survey
from tcfock.exact.landscape import Span
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.barriers import feels_deltas
from tcfock.model.symmetries import Symmetries
from tcfock.model.terms import Terms
from tcfock.observables.listing import free_energies
from tcfock.observables.phi import orbital_matrix
from tcfock.quadrature import cut_at, wave_rule
from tcfock.results import State
from tcfock.runtime import deadline

_REACH_SHARE = 0.03
"""The part of the tolerance that the finite reach of the orbitals may use up."""
_LEAST_DECAY, _MOST_DECAY = 8.0, 32.0
_KINKED = 1.5
"""A kink's ripples reach the edge and beat against the tail there. That error swings with the size,
and is linear in the tail's amplitude, so the density must fall by so many times more factors."""
_SAMPLED_DECAY = 5.0
"""Where a state's tails are measured: further out, a finite basis's ripples would hide them."""
_RESOLVED = 0.1
"""A level is resolved once its error is this part of a particle's energy scale."""
_FIRST_STATES, _FIRST_MODES = 30_000, 400
"""The largest basis that a ladder starts from."""


class Plan(NamedTuple):
    """Where the orbitals lie, and the first size to use.

    Attributes:
        modes: That size.
        spans: What the orbitals of each mass must cover; empty to leave them as they are.
        decay: By how many factors of e the densities were to fall within them.
    """

    modes: int
    spans: Mapping[float, Span]
    decay: float = 0.0


def _left_at_ends(state: State, species: int, ends: Span, inner: Span, decay: float) -> float:
    """Return the part of Φ's density that would be left at the `ends`, judged by its tails.

    WKB has it fall by exp(−`decay`) there, and by exp(−`_SAMPLED_DECAY`) at the `inner` span. If it
    has fallen less there, it is taken to go on so. But it falls no slower than an exponential.
    """
    frame, one = state.frame, state.frame.gas.species[species]
    own = pieces(frame.basis, one.mass)
    edges = cut_at(own[0], own[-1], np.concatenate([own, inner, np.linspace(*ends, 9)]))
    x, weights = wave_rule(edges, 2 * frame.basis.bandwidth(one.mass))
    values = frame.values(species, x)
    density = (values.conj() @ orbital_matrix(state, species) * values).sum(axis=1).real
    parts, left = weights * density.clip(0) / one.count, 0.0
    for step, end in ((1, ends[0]), (-1, ends[1])):
        near, far = np.interp([1e-2, 1e-4], np.cumsum(parts[::step]), x[::step])
        left += 1e-4 * 1e-2 ** max(0.0, (end - far) / (far - near))
    # A tail that has fallen by exp(−S) holds less than a tenth of that in probability.
    fallen = min(1.0, 10 * parts[(x < inner[0]) | (x > inner[1])].sum())
    return float(min(fallen ** (decay / _SAMPLED_DECAY), 100 * left))


@final
class Ladder:
    """The bases that follow a Hamiltonian's first one.

    On the open line the orbitals' reach is held fixed, so that all growth goes into resolution and
    the error falls as on a ring. The limit is then that of the gas between walls at the reach.

    Args:
        hamiltonian: The first Hamiltonian.
        excitation: How many levels the state may lift a particle without interaction.
        movable: Whether its terms mean the same in orbitals with another centre or shape.
    """

    def __init__(self, hamiltonian: Hamiltonian, excitation: int, movable: bool) -> None:
        self.gas, self.first, self._hamiltonian = hamiltonian.gas, hamiltonian.basis, hamiltonian
        self._excitation, self._movable = excitation, movable
        self._survey: Survey | None = None
        self.plan = Plan(self.first.modes, {})

    @property
    def survey(self) -> Survey:
        """The exact levels."""
        if self._survey is None:
            summed = [s for s in range(len(self.gas.species)) if feels_deltas(self.gas, s)]
            if summed:
                terms = Terms.of(self.gas, self.first, self._hamiltonian.interactions())
                summed = [s for s in summed if terms.barrier_correction(s) is not None]
            self._survey = Survey(self.gas, self.first, self._excitation, summed)
        return self._survey

    @property
    def open(self) -> bool:
        """Whether only the potentials hold the gas."""
        return not self.first.confines and self.survey.complete

    def _placed(self, modes: int, spans: Mapping[float, Span]) -> Basis:
        basis = self.first.resized(modes)
        return basis.covering(spans) if self._movable else Basis.covering(basis, spans)

    def sized(self, modes: int, plan: Plan | None = None) -> Basis:
        """Return the basis of this size."""
        spans = (plan or self.plan).spans
        if not spans:
            return self.first.resized(modes)
        if self._hamiltonian.rescales:
            return self._placed(modes, spans)
        return self._placed(self.first.modes, spans).resized(modes)

    def after(self, modes: int) -> int:
        """Return the next size. Steps are even, since odd and even sizes have different series.

        Wide steps keep the extrapolation well conditioned; with many particles they cost too much.
        """
        growth = min(0.16, 0.45 / self.gas.particles)
        return modes + 2 * max(1, round(growth * modes / 2))

    def _off_centre(self) -> bool:
        """Tell whether the potential has a mirror that the first basis lacks, or lies beside it."""
        survey = self.survey
        if not (self.open and self._movable):
            return False
        for well in survey.wells.values():
            start, stop = self.first.interval(well.mass)
            centre = well.x[well.V.argmin()] if survey.mirror is None else survey.mirror
            allowed = 0.2 if survey.mirror is None else 1e-12
            if abs(centre - (start + stop) / 2) > allowed * (stop - start):
                return True
        return False

    def opening(self) -> Plan:
        """Return the plan for the first solve: the user's own basis, unless that is off centre."""
        if not self._off_centre():
            return self.plan
        spans = self.survey.spans(self.survey.occupants(0.0), 2 * _LEAST_DECAY)
        return Plan(self.first.modes, spans, 2 * _LEAST_DECAY)

    def _occupants(self, energy: float) -> list[Occupant]:
        survey = self.survey
        if not survey.complete:
            return survey.occupants(math.inf if self.gas.interacting_pairs() else 0.0)
        excess = max(energy - survey.free_energy(), 0.0)
        return survey.occupants(min(excess, survey.first_order) if not self._excitation else excess)

    def _unresolved(self, errors: Mapping[int, FloatArray], occupants: list[Occupant]) -> float:
        """Return what the levels that the state could use may cost it, if any is not resolved."""
        total = 0.0
        for (s, count), one in zip(self.survey.usable(occupants).items(), occupants, strict=False):
            worst = self.gas.species[s].count * abs(errors[s][:count]).max()
            total += worst if worst > _RESOLVED * one.unit else 0.0
        return total

    def replan(
        self, energy: float, tolerance: float, largest: float, shortfall: float = 1.0
    ) -> Plan:
        """Return the plan for a state of about this energy.

        Args:
            energy: Its energy.
            tolerance: The error to reach.
            largest: The most modes to use.
            shortfall: By what factor the present plan's decay has proved too small.
        """
        if not self.survey.wells:
            return self.plan
        occupants, plan = self._occupants(energy), self.plan
        if self.open and self._hamiltonian.rescales:
            units = sum(one.unit for one in occupants)
            decay = math.log(units / (np.pi * _REACH_SHARE * tolerance + 1e-300))
            if any(well.deltas.present for well in self.survey.wells.values()):
                decay *= _KINKED
            decay = max(
                float(np.clip(decay, _LEAST_DECAY, _MOST_DECAY)),
                (shortfall > 1) * shortfall * plan.decay,
            )
            plan = Plan(self.first.modes, self.survey.spans(occupants, decay), decay)
            if self.sized(plan.modes, plan) == self.first and not self.plan.spans:
                plan = self.plan
        elif (
            self.open
            and not plan.spans
            and self._unresolved(self.survey.level_errors(self.first), occupants)
        ):
            # Orbitals that are not rescaled as they grow can still be fitted once.
            plan = Plan(plan.modes, self.survey.spans(occupants, _LEAST_DECAY), _LEAST_DECAY)
        while True:
            basis = self._hamiltonian.with_basis(self.sized(plan.modes, plan)).basis
            if not self._unresolved(self.survey.level_errors(basis), occupants):
                return plan
            deadline.check()
            modes = self.after(plan.modes)
            size = Symmetries.of_gas(self.gas, basis.resized(modes)).dimension(None)
            if size > _FIRST_STATES or modes > min(_FIRST_MODES, largest / 2):
                return plan
            plan = plan._replace(modes=modes)

    def wall_errors(self, state: State, energy: float) -> tuple[float, float]:
        """Return what the edge of the orbitals shifts: by WKB, and by the state's own tails.

        A wall where the density has fallen by exp(−S) raises a level by about ω exp(−S)/2π.
        """
        if not self.open:
            return 0.0, 0.0
        basis, foreseen, measured = state.frame.basis, 0.0, 0.0
        fixed = self._hamiltonian.rescales and self.plan.spans
        occupants = self._occupants(energy)
        inner = self.survey.spans(occupants, _SAMPLED_DECAY)
        for one in occupants:
            decay = one.well.decay(one.energy)
            for s in set(one.species):
                mass = self.gas.species[s].mass
                ends = (
                    np.clip(self.plan.spans[mass], *basis.interval(mass))
                    if fixed
                    else basis.interval(mass)
                )
                least = float(np.interp(ends, one.well.x, decay).min())
                foreseen += one.unit / np.pi * math.exp(-least) / len(one.species)
            if len(one.species) == 1 and least > _SAMPLED_DECAY:
                left = _left_at_ends(state, s, (ends[0], ends[1]), inner[mass], least)
                measured += one.unit / np.pi * left
        return foreseen, measured

    def swing_error(self, estimates: Sequence[float]) -> float:
        """Return how far the last estimate lies from the two before, if δ functions make it swing.

        A kink's ripples beat against other kinks and the ends, so the energies follow their series
        only on average, and a few fits may agree by chance. A lone kink on a ring meets nothing.
        """
        places = {x for well in self.survey.wells.values() for x in well.deltas.places.tolist()}
        if len(places) <= self.first.periodic:
            return 0.0
        return max(abs(estimates[-1] - other) for other in estimates[-3:])

    def one_body_error(
        self,
        state: State,
        energy: float,
        history: Sequence[Mapping[int, FloatArray]],
        weights: FloatArray,
    ) -> float:
        """Return what the same extrapolation gets wrong of the levels that the state could use.

        That reveals features of a potential which the bases so far are too coarse to notice.
        """
        if not self.survey.wells:
            return 0.0
        occupants, frame = self._occupants(energy), state.frame
        if unresolved := self._unresolved(history[-1], occupants):
            return unresolved
        errors = np.zeros(frame.energies.shape)
        for s, count in self.survey.usable(occupants).items():
            rows = np.array([one[s][:count] for one in history[-len(weights) :]])
            if not np.isfinite(rows).all():
                return math.inf
            errors[s, :count] = abs(weights @ rows)
        unsure = sum(self.gas.species[s].count * one.error for s, one in self.survey.levels.items())
        return float(np.abs(state.vector) ** 2 @ free_energies(state, errors) + unsure)

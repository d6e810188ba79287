"""The sequence of growing bases, and the errors that an extrapolation along it cannot reveal."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, final

import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.base import Basis
from tcfock.diagonalization.free_gas import FreeGas, Occupant
from tcfock.exact.sampled_potential import Span
from tcfock.extrapolation.tuning import BASES
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hartree.landscape import Landscape
from tcfock.integrals.orbitals import piece_edges
from tcfock.interactions.barriers import feels_deltas
from tcfock.model.symmetries import Symmetries
from tcfock.model.terms import Terms
from tcfock.quadrature import cut_at, wave_rule
from tcfock.results import State
from tcfock.runtime import deadline
from tcfock.states.parts import amplitudes, free_energies


class Placement(NamedTuple):
    """Where the orbitals lie, and the first size to use.

    Attributes:
        modes: That size.
        spans: What the orbitals of each mass must cover; empty to leave them as they are.
        decay: By how many factors of e the densities are meant to fall within those spans.
    """

    modes: int
    spans: Mapping[float, Span]
    decay: float = 0.0


def next_size(gas: Gas, modes: int) -> int:
    """Return the size of the next basis. Steps are even, as odd and even sizes converge apart."""
    growth = min(BASES.growth, BASES.growth_of_all / gas.particles)
    return modes + 2 * max(1, round(growth * modes / 2))


def _left_at_ends(state: State, species: int, ends: Span, inner: Span, decay: float) -> float:
    """Return the part of Φ's density that would be left at the `ends`, judged by its tails.

    WKB has it fall by exp(−`decay`) there, and by a known factor at the `inner` span. If it
    has fallen less there, it is taken to go on so. But it falls no slower than an exponential.
    """
    frame, one = state.frame, state.frame.gas.species[species]
    own = piece_edges(frame.basis, one.mass)
    edges = cut_at(own[0], own[-1], np.concatenate([own, inner, np.linspace(*ends, 9)]))
    x, weights = wave_rule(edges, 2 * frame.basis.bandwidth(one.mass))
    values = frame.values(species, x)
    density = (values.conj() @ amplitudes(state).orbital_matrix(species) * values).sum(axis=1).real
    parts, left = weights * density.clip(0) / one.count, 0.0
    for step, end in ((1, ends[0]), (-1, ends[1])):
        near, far = np.interp([1e-2, 1e-4], np.cumsum(parts[::step]), x[::step])
        left += 1e-4 * 1e-2 ** max(0.0, (end - far) / (far - near))
    # A tail that has fallen by exp(−S) holds less than a tenth of that in probability.
    fallen = min(1.0, 10 * parts[(x < inner[0]) | (x > inner[1])].sum())
    return float(min(fallen ** (decay / BASES.sampled_decay), 100 * left))


@final
class BasisSequence:
    """The bases that follow a Hamiltonian's first one.

    On the open line the orbitals' reach is held fixed, so that all growth goes into resolution and
    the error falls as on a ring. The limit is then that of the gas between walls at the reach.

    Args:
        hamiltonian: The first Hamiltonian.
        excitation: By how many one-body levels a particle may be excited in the wanted state.
        movable: Whether its terms mean the same in orbitals with another centre or shape.
        landscape: The gas's mean field, if it has one.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, excitation: int, movable: bool, landscape: Landscape | None
    ) -> None:
        self.gas, self.first, self._hamiltonian = hamiltonian.gas, hamiltonian.basis, hamiltonian
        self._excitation, self._movable, self.landscape = excitation, movable, landscape
        self.placement = Placement(self.first.modes, {})

    @cached_property
    def free(self) -> FreeGas:
        """The exact one-body levels."""
        summed = [s for s in range(len(self.gas.species)) if feels_deltas(self.gas, s)]
        if summed:
            terms = Terms.of(self.gas, self.first, self._hamiltonian.interactions())
            summed = [s for s in summed if terms.barrier_correction(s) is not None]
        return FreeGas(self.gas, self.first, self._excitation, summed, self.landscape)

    @property
    def excited(self) -> bool:
        """Whether the wanted state may be another than the ground state."""
        return self._excitation > 0

    @property
    def on_the_line(self) -> bool:
        """Whether the gas is held by its potentials alone, with no ring and no walls."""
        return not self.first.confines and self.free.all_confined

    def _placed(self, modes: int, spans: Mapping[float, Span]) -> Basis:
        basis = self.first.resized(modes)
        return basis.covering(spans) if self._movable else Basis.covering(basis, spans)

    def sized(self, modes: int, placement: Placement | None = None) -> Basis:
        """Return the basis of this size."""
        spans = (placement or self.placement).spans
        if not spans:
            return self.first.resized(modes)
        if self._hamiltonian.rescales:
            return self._placed(modes, spans)
        return self._placed(self.first.modes, spans).resized(modes)

    def _off_centre(self) -> bool:
        """Return whether the orbitals must be moved to be centred on the potential."""
        free = self.free
        if not (self.on_the_line and self._movable):
            return False
        for well in free.wells.values():
            start, stop = self.first.interval(well.mass)
            centre = well.x[well.V.argmin()] if free.mirror is None else free.mirror
            allowed = 0.2 if free.mirror is None else 1e-12
            if abs(centre - (start + stop) / 2) > allowed * (stop - start):
                return True
        return False

    def initial(self) -> Placement:
        """Return the placement of the first solve: the user's own, unless that is off centre."""
        if not self._off_centre():
            return self.placement
        spans = self.free.spans(self.free.occupants(0.0), 2 * BASES.decay[0])
        return Placement(self.first.modes, spans, 2 * BASES.decay[0])

    def _occupants(self, energy: float) -> list[Occupant]:
        free = self.free
        if not free.all_confined:
            return free.occupants(math.inf if self.gas.interacting_pairs() else 0.0)
        excess = max(energy - free.free_energy(), 0.0)
        return free.occupants(min(excess, free.first_order) if not self._excitation else excess)

    def _unresolved(self, errors: Mapping[int, FloatArray], occupants: list[Occupant]) -> float:
        """Return the energy's error from one-body levels that the basis does not resolve at all."""
        total = 0.0
        for (s, count), one in zip(self.free.usable(occupants).items(), occupants, strict=False):
            worst = self.gas.species[s].count * abs(errors[s][:count]).max(initial=0)
            total += worst if worst > BASES.resolved * one.unit else 0.0
        return total

    def fitted(
        self, energy: float, tolerance: float, largest: float, shortfall: float = 1.0
    ) -> Placement:
        """Return the placement that suits a state of about this energy.

        Args:
            energy: Its energy.
            tolerance: The error to reach.
            largest: The most modes to use.
            shortfall: By what factor the present decay has proved too small.
        """
        if not self.free.wells:
            return self.placement
        occupants, placement = self._occupants(energy), self.placement
        if self.on_the_line and self._hamiltonian.rescales:
            units = sum(one.unit for one in occupants)
            decay = math.log(units / (np.pi * BASES.tail_share * tolerance + 1e-300))
            if any(well.deltas.present for well in self.free.wells.values()):
                decay *= BASES.kinked
            decay = max(
                float(np.clip(decay, *BASES.decay)),
                (shortfall > 1) * shortfall * placement.decay,
            )
            placement = Placement(self.first.modes, self.free.spans(occupants, decay), decay)
            if self.sized(placement.modes, placement) == self.first and not self.placement.spans:
                placement = self.placement
        elif (
            self.on_the_line
            and not placement.spans
            and self._unresolved(self.free.level_errors(self.first), occupants)
        ):
            # Orbitals that are not rescaled as they grow can still be fitted once.
            placement = Placement(
                placement.modes, self.free.spans(occupants, BASES.decay[0]), BASES.decay[0]
            )
        while True:
            basis = self._hamiltonian.with_basis(self.sized(placement.modes, placement)).basis
            if not self._unresolved(self.free.level_errors(basis), occupants):
                return placement
            deadline.check()
            modes = next_size(self.gas, placement.modes)
            size = Symmetries.of_gas(self.gas, basis.resized(modes)).dimension(None)
            if size > BASES.largest_first[0] or modes > min(BASES.largest_first[1], largest / 2):
                return placement
            placement = placement._replace(modes=modes)

    def tail_errors(self, state: State, energy: float) -> tuple[float, float]:
        """Return the energy's error from the cut-off tails: by WKB, and by the state's density.

        A wall where the density has fallen by exp(−S) raises a level by about ω exp(−S)/2π.
        """
        if not self.on_the_line:
            return 0.0, 0.0
        basis, foreseen, measured = state.frame.basis, 0.0, 0.0
        fixed = self._hamiltonian.rescales and self.placement.spans
        occupants = self._occupants(energy)
        inner = self.free.spans(occupants, BASES.sampled_decay)
        for one in occupants:
            decay = one.well.decay(one.energy)
            for s in set(one.species):
                mass = self.gas.species[s].mass
                ends = (
                    np.clip(self.placement.spans[mass], *basis.interval(mass))
                    if fixed
                    else basis.interval(mass)
                )
                least = float(np.interp(ends, one.well.x, decay).min())
                foreseen += one.unit / np.pi * math.exp(-least) / len(one.species)
            if len(one.species) == 1 and least > BASES.sampled_decay:
                left = _left_at_ends(state, s, (ends[0], ends[1]), inner[mass], least)
                measured += one.unit / np.pi * left
        return foreseen, measured

    def oscillation_error(self, estimates: Sequence[float]) -> float:
        """Return how far the last estimate lies from the two before, if δ barriers can cause that.

        The oscillations of a truncated kink interfere with those of other kinks and of the ends, so
        the energies follow their series only on average, and a few fits may agree by chance. A
        single δ barrier on a ring causes no such oscillation.
        """
        places = {x for well in self.free.wells.values() for x in well.deltas.places.tolist()}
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
        """Return the error that the same extrapolation makes in the exactly known one-body levels.

        That reveals features of a potential which the bases so far are too coarse to notice.
        """
        if not self.free.wells:
            return 0.0
        occupants, frame = self._occupants(energy), state.frame
        if unresolved := self._unresolved(history[-1], occupants):
            return unresolved
        errors = np.zeros(frame.energies.shape)
        for s, count in self.free.usable(occupants).items():
            rows = np.array([one[s][:count] for one in history[-len(weights) :]])
            if not np.isfinite(rows).all():
                return math.inf
            errors[s, :count] = abs(weights @ rows)
        unsure = sum(self.gas.species[s].count * one.error for s, one in self.free.levels.items())
        return float(np.abs(state.vector) ** 2 @ free_energies(state, errors) + unsure)

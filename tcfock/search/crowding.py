"""Whether levels of one basis lie closer than their errors, found when an observable asks.

Levels crowd where repulsion beyond the basis's resolution frees the particles' order, and where
wells hardly tunnel. There the next few states are found too, also in a smaller basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import final

import attrs
import numpy as np

from tcfock.errors import TcfockError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.runtime.parallel import serial_blas
from tcfock.search.search import Search
from tcfock.search.walk import narrowed
from tcfock.sectors import Sector
from tcfock.solvers.auto import Auto
from tcfock.states.evidence import Evidence

CLOSE = 0.1
"""Levels are crowded within this part of the one-body spacing."""
_BEYOND = 3


def _may_crowd(frame: Frame) -> bool:
    gas = frame.gas
    for a, b in gas.interacting_pairs():
        mu = gas.reduced_mass(a, b)
        if a != b and mu * gas.coupling(a, b) > frame.basis.k_max(2 * mu):
            return True
    for s, one in enumerate(gas.species):
        if one.count and not frame.basis.periodic:
            used = slice(len(set(frame.lowest(s))) + 2)
            energies, labels = frame.energies[s, used], frame.labels[s, used]
            gaps = np.concatenate([np.diff(energies[labels == label]) for label in (0, 1)])
            if gaps.min(initial=np.inf) < CLOSE * np.ptp(energies) / len(energies):
                return True
    return False


@final
@attrs.frozen(eq=False, slots=False)
class _Neighbourhood:
    """The states of one result and the next few, each with its energy in a smaller basis."""

    hamiltonian: Hamiltonian
    sector: Sector | None
    count: int

    @cached_property
    def _levels(self) -> tuple[list[State], list[float], float]:
        H, model = self.hamiltonian, Model(self.hamiltonian)
        smaller = H.with_basis(H.basis.resized(H.basis.modes - 2))
        count = min(self.count + _BEYOND, model.symmetries.dimension(self.sector))
        states = Search(model, Auto(tol=1e-8)).lowest(self.sector, count)
        sectors, search = (
            [state.symmetry for state in states],
            Search(Model(smaller), Auto(tol=1e-8)),
        )
        coarse = {one: iter(search.solve_in(one, sectors.count(one))[1]) for one in set(sectors)}
        before = [next(coarse[state.symmetry], state).energy for state in states]
        return states, before, Evidence.gain_between(smaller, H)

    def about(self, place: int) -> Evidence:
        """Return the rivals of the state at this place."""
        try:
            with serial_blas():
                states, before, gain = self._levels
                true = narrowed(Model(self.hamiltonian), self.sector) if not place else None
        except TcfockError:
            return Evidence(mixed=True)
        own, rivals = states[place], []
        known = set(true.parts if true else ())
        for other, old in zip(states, before, strict=True):
            gap = other.energy - own.energy
            error = 2 * gain * abs(gap - old + before[place]) + own.residual + other.residual
            # A state that lacks the ground state's known symmetry is no rival to one that has it.
            ruled_out = known and own.sector in known and other.sector not in known
            if (
                other is not own
                and not ruled_out
                and abs(gap) < min(error, CLOSE * own.frame.layout.spacing)
            ):
                rivals.append(other)
        return Evidence.of(own, rivals)


def with_evidence(states: Sequence[State], sector: Sector | None) -> list[State]:
    """Return the lowest states of a sector, able to tell an observable of their rivals."""
    if not _may_crowd(states[0].frame):
        return list(states)
    near = _Neighbourhood(states[0].hamiltonian, sector, len(states))
    return [attrs.evolve(state, evidence=partial(near.about, n)) for n, state in enumerate(states)]

"""The rough states that the search begins with.

A sweep changes a state only locally. It cannot take the gas into another phase or a particle
through a high barrier, and at strong repulsion it hardly changes the order of the species.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.grid import Grid
from tcfock.dmrg.relaxation import Aim, Relaxed, Sweeper
from tcfock.extrapolation.tuning import SWEEPS
from tcfock.hartree.landscape import Landscape
from tcfock.mps.correlations import Correlations
from tcfock.mps.matrices import MatrixProduct

_MOST_MOVES = 50


@final
@attrs.define(eq=False)
class Starts:
    """Tries the phases of the mean field, and other numbers of particles in separate wells.

    Attributes:
        found: A rough ground state for each trial so far.
    """

    sweeper: Sweeper
    grid: Grid
    found: list[Relaxed] = attrs.Factory(list)

    def _softened(self) -> list[Sweeper]:
        """List lattices on which the repulsion between species rises in steps, and last its own."""
        lattice, strongest = self.sweeper.lattice, self.sweeper.gammas.max()
        unit, found = 2 * lattice.hopping.max() * self.sweeper.phase, []
        # All strong couplings are scaled alike, since their ratios decide the order.
        finite = np.where(lattice.couplings < math.inf, lattice.couplings, 0).max()
        top = strongest * unit if strongest < math.inf else max(finite, unit) * SWEEPS.couplings[-1]
        fermions = np.diag([one.fermionic for one in self.sweeper.symmetry.gas.species])
        for gamma in SWEEPS.couplings:
            if 2 * gamma < strongest:
                own, level = lattice.couplings.clip(None, top), gamma * unit
                own = np.where(
                    own > 0, np.maximum(own * level / top, own.clip(None, level / 10)), own
                )
                softer = attrs.evolve(lattice, couplings=np.where(fermions, math.inf, own))
                found.append(attrs.evolve(self.sweeper, lattice=softer))
        return [*found, self.sweeper]

    @staticmethod
    def _through(sweepers: Sequence[Sweeper], state: MatrixProduct, targets: int) -> Relaxed:
        work = 0.0
        for old, new in itertools.pairwise([sweepers[0], *sweepers]):
            # Pairs that met as often as before would cost so much as to upset the order.
            state = new.lattice.adapted(state, old.lattice)
            found = new.relax(state, targets, new.first_weight, Aim(new.first_weight, 0, math.inf))
            state, work = found.states, work + found.work
        return attrs.evolve(found, work=work)

    def _from(self, densities: FloatArray) -> Relaxed:
        start = self.sweeper.lattice.following(densities)
        self.found.append(self._through(self._softened(), start, 1))
        return self.found[-1]

    def _phases(self, landscape: Landscape | None) -> None:
        x, lattice = self.grid.sites, self.sweeper.lattice
        phases, ceiling = (landscape.phases[1:], landscape.ceiling) if landscape else ([], 0.0)
        for phase in sorted(phases, key=lambda one: one.energy):
            if not self.found or phase.energy - phase.correlation < ceiling:
                densities = np.zeros((len(lattice.counts), len(x)))
                densities[[*phase.orbitals]] = [phase.density(s, x) for s in phase.orbitals]
                self._from(densities)
        if not self.found or self._wells(self.found[0].states, slice(None)):
            self._from(lattice.hard_core_densities())

    def _wells(self, state: MatrixProduct, species: slice) -> list[slice]:
        """List the stretches between the barriers that particles rarely cross, if there are any."""
        potentials, barriers = self.sweeper.lattice.potentials, list[tuple[int, int]]()
        for s in range(potentials.shape[1])[species]:
            steps = np.diff(potentials[:, s])
            sloping = np.flatnonzero(abs(steps) > 1e-12 * abs(potentials).max())
            pairs = itertools.pairwise(sloping.tolist())
            barriers += [
                ((up + down) // 2 + 1, s) for up, down in pairs if steps[up] > 0 > steps[down]
            ]
        if not barriers:
            return []
        variance = Correlations(state).variance
        cuts = sorted({bond for bond, s in barriers if variance(bond, s) < SWEEPS.tunnelling})
        edges = [0, *cuts, len(potentials)] if cuts else []
        return [slice(*both) for both in itertools.pairwise(edges)]

    def _move_particles(self, best: Relaxed) -> None:
        """Move one to and from the fullest well, and then between the two wells that fared best."""
        if not self._wells(best.states, slice(None)):
            return
        densities = Correlations(best.states).occupations(len(self.sweeper.lattice.counts)).T
        for s, own in enumerate(densities):
            wells = self._wells(best.states, slice(s, s + 1)) if own.any() else []

            def moved(source: slice, to: slice, s: int = s, own: FloatArray = own) -> float:
                if source == to or own[source].sum() < 0.5:
                    return best.energies[0] if source == to else math.inf
                changed, V = densities.copy(), self.sweeper.lattice.potentials[to, s]
                changed[s, source] *= 1 - 1 / own[source].sum()
                changed[s, to] += (
                    own[to] / own[to].sum() if own[to].sum() > 0.5 else np.eye(len(V))[V.argmin()]
                )
                return float(self._from(changed.clip(0)).energies[0])

            if wells:
                pivot = max(wells, key=lambda well: own[well].sum())
                source = min(wells, key=lambda well: moved(well, pivot))
                to = min(wells, key=lambda well: moved(pivot, well))
                if pivot not in (source, to):
                    moved(source, to)

    def search(self, landscape: Landscape | None) -> list[Relaxed]:
        """Return all that were found, the lowest first."""
        self._phases(landscape)
        before = math.inf
        for _ in range(_MOST_MOVES):
            best = min(self.found, key=lambda one: one.energies[0])
            if best.energies[0] > before - best.rungs[-1].cost:
                break
            before = best.energies[0]
            self._move_particles(best)
        return sorted(self.found, key=lambda one: one.energies[0])

    def with_targets(self, ground: Relaxed, targets: int) -> Relaxed:
        """Add excited states. A few more than are wanted make it unlikely that one is missed."""
        sweepers = self._softened()[-2:]
        more = self._through(sweepers[:1], ground.states, targets + SWEEPS.spare)
        found = self._through(
            sweepers, more.states.combined(np.eye(more.states.count)[:targets]), targets
        )
        return attrs.evolve(found, work=ground.work + more.work + found.work)

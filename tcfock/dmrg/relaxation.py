"""Sweeping at falling weights, until the energies on one grid are known well enough."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.dmrg.symmetry import Symmetry
from tcfock.extrapolation.tuning import GRIDS, SWEEPS
from tcfock.mps.chain import Chain
from tcfock.mps.lattice import Lattice
from tcfock.mps.matrices import MatrixProduct

_log = logging.getLogger("tcfock")


class Aim(NamedTuple):
    """When to stop.

    Attributes:
        weight: The least to go down to.
        noise: The error that is good enough, of those that differ from grid to grid.
        slow: The same for what relaxes too slowly for that, and is handed on to the next grid.
    """

    weight: float
    noise: float = 0.0
    slow: float = 0.0


class Rung(NamedTuple):
    """The outcome of the sweeps at one weight.

    Attributes:
        discarded: The weight that the last pass dropped, at all bonds together.
        cost: About how far that has raised the energies.
        drift: By how many times its change on this rung an observable may yet change.
        stalls: What the next few sweeps may gain for each energy, and what all later ones may.
    """

    weight: float
    discarded: float
    cost: float
    drift: float
    energies: FloatArray
    stalls: FloatArray


@final
@attrs.frozen(eq=False)
class Relaxed:
    """The lowest states that the sweeps have reached from one start.

    Attributes:
        earlier: The same states as they were on the rung before.
        rungs: The last two.
        work: What they have cost.
    """

    states: MatrixProduct
    earlier: MatrixProduct
    rungs: Sequence[Rung]
    work: float

    @property
    def _reach(self) -> float:
        """How far the last step is to be continued to reach no discarded weight; 0 if too far."""
        first, last = self.rungs[0].discarded, self.rungs[-1].discarded
        return last / (first - last) if first > 2 * last else 0.0

    @property
    def _shifts(self) -> FloatArray:
        """What the truncation costs, if the energies are linear in the discarded weight."""
        before, now = (np.nan_to_num(self.rungs[n].energies, posinf=0) for n in (0, -1))
        return np.asarray((before - now).clip(0) * self._reach)

    @property
    def energies(self) -> FloatArray:
        """The energies without any truncation."""
        return self.rungs[-1].energies - self._shifts

    @property
    def errors(self) -> FloatArray:
        """Their errors, in three rows: from the truncation, and the two kinds of `stalls`."""
        first, last = self.rungs[0], self.rungs[-1]
        # What the rung before had left to gain has steepened the line.
        own = SWEEPS.unsure * self._shifts + self._reach * first.stalls[1]
        return np.array([own.clip(last.cost * (SWEEPS.jitter if self._reach else 1)), *last.stalls])

    def arrays(self, species: int) -> list[Array]:
        """Return it as numbers, for a checkpoint."""
        table = np.array(
            [[self.work, *rung[:4], *rung.energies, *rung.stalls.ravel()] for rung in self.rungs]
        )
        return [table, *self.states.packed(species), *self.earlier.packed(species)]

    @staticmethod
    def of_arrays(table: Array, *packed: Array) -> Relaxed:
        """Undo `arrays`."""
        rungs = []
        for row in table.real:
            (weight, discarded, cost, drift), own = row[1:5].tolist(), row[5:].reshape(3, -1)
            rungs.append(Rung(weight, discarded, cost, drift, own[0], own[1:]))
        states = (MatrixProduct.unpacked(packed[n].astype(int), packed[n + 1]) for n in (0, 2))
        return Relaxed(next(states), next(states), rungs, float(table[0, 0].real))


@final
@attrs.frozen(eq=False)
class Sweeper:
    """Relaxes states on one lattice.

    Attributes:
        phase: The gas's largest common wave number, times the spacing.
        after_sweep: Called after each sweep.
    """

    lattice: Lattice
    symmetry: Symmetry
    phase: float
    after_sweep: Callable[[], None]
    _last: list[tuple[MatrixProduct, Chain]] = attrs.field(factory=list, init=False)
    """The latest states with their chain, which saves a pass if they are relaxed further."""

    @property
    def gammas(self) -> FloatArray:
        """The couplings m g/k between different species, and 0 within each."""
        lattice, present = self.lattice, np.array(self.lattice.counts) > 0
        between = np.outer(present, present) & ~np.eye(len(present), dtype=bool)
        return np.where(between, lattice.couplings / (2 * lattice.hopping.max() * self.phase), 0)

    @property
    def slowness(self) -> float:
        """About how many sweeps the order of the species takes to relax, if it can change."""
        gamma = self.gammas[self.gammas < math.inf].max()
        return float(gamma * sum(self.lattice.counts) ** 2 / (SWEEPS.exchange * self.phase))

    @property
    def first_weight(self) -> float:
        """The largest that is of use. Truncation upsets an order that is only weakly held."""
        return float(max(SWEEPS.first / max(self.slowness / 2, 1) ** 1.5, SWEEPS.finest_first))

    def _rung(self, chain: Chain, weight: float, aim: Aim, watched: int) -> Rung:
        """Sweep until the rest to gain is small beside the truncation's cost, or meets the aim."""
        last, gain, ratio = None, math.inf, 0.0
        for sweeps in range(1, SWEEPS.most + 1):
            earlier, before, slow = last, gain, self.slowness > 2 or ratio > 0.3
            last = chain.sweep(weight, SWEEPS.overshoot[slow])
            _log.debug("weight %g: %s", weight, last)
            self.after_sweep()
            # The two directions truncate differently, so whole sweeps are compared if possible.
            gains = last.gains
            if earlier:  # a state that the grid does not have lies at infinity
                gains = np.subtract(
                    earlier.energies, last.energies, out=gains, where=last.energies < math.inf
                )
            gain, cost = float(gains[:watched].sum()), self.cost(max(last.discarded, weight))
            if sweeps > 2 and before > SWEEPS.jitter * cost:
                ratio = min(max(gain / before, 0.0), SWEEPS.slowest)
            soon = float(np.clip(ratio / (1 - ratio), *SWEEPS.soon))
            ever = max(soon, ratio / (1 - ratio), self.slowness)
            final = SWEEPS.unsure * cost <= aim.noise
            least = max(SWEEPS.settled[final] * cost, 1e-14 * abs(last.energies[0]))
            if gain * soon <= max(aim.noise / 2, least) and gain * ever <= max(aim.slow, least):
                break
        assert last is not None
        stalls = np.outer([soon, ever - soon], abs(gains))
        drift = GRIDS.unsettled + 2 * (ever - SWEEPS.soon[0]) / sweeps
        return Rung(weight, last.discarded, self.cost(last.discarded), drift, last.energies, stalls)

    def cost(self, discarded: float) -> float:
        """Return about how far it raises the energy to drop so much weight."""
        return SWEEPS.slope * discarded * float(self.lattice.hopping.max())

    def relax(
        self,
        start: MatrixProduct,
        targets: int,
        weight: float,
        aim: Aim,
        rungs: Sequence[Rung] = (),
    ) -> Relaxed:
        """Begin at this `weight`, and lower it until the aim is met.

        Of several targets the last only guards the others, and need not be as good. `rungs` are
        those that have led to the `start`.
        """
        last, found = self._last and self._last.pop(), Relaxed(start, start, rungs, 0.0)
        goes_on = last and last[0] is start and start.count == targets
        chain = last[1] if last and goes_on else Chain(self.lattice, start, targets)
        watched, work = max(targets - 1, 1), -chain.work
        while True:
            rung = self._rung(chain, weight, aim, watched)
            states = chain.state()
            found = Relaxed(states, found.states, (*found.rungs[-1:], rung), work + chain.work)
            if targets == 1 and self.symmetry.is_broken(chain.occupations, weight):
                states = Chain.compressed(self.lattice, self.symmetry.mended(states), weight / 10)
                found, work = attrs.evolve(found, states=states), found.work
                chain = Chain(self.lattice, states)
            error = found.errors[:2, :watched].sum(axis=0).max()
            if len(found.rungs) == 1:
                error = SWEEPS.unsure * rung.cost
            if weight <= 1.01 * aim.weight or (len(found.rungs) > 1 and error <= aim.noise):
                self._last.append((states, chain))
                return found
            wanted = weight * aim.noise / (1.5 * error) if error else 0.0
            weight = lowered(weight, max(wanted, aim.weight))


def lowered(weight: float, wanted: float) -> float:
    """Return the next of even steps to the `wanted` weight, each wide enough to show the slope."""
    ratio = weight / wanted
    steps = math.ceil(math.log(max(ratio, 2), SWEEPS.step) - 1e-6)
    return weight / max(float(ratio ** (1 / steps)), SWEEPS.least_step)

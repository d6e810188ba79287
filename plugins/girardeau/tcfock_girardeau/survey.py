"""Samples of the potential, which tell where the gas can be."""

import contextlib
import itertools
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

import tcfock as tc
from tcfock_girardeau.elements import gauss
from tcfock_girardeau.fermions import deltas, potential

DECAY = 25.0  # The open line is cut where every orbital has fallen by exp(−DECAY).


class Survey(NamedTuple):
    """The potential `v` at very many ascending positions `x`, so that no well is overlooked."""

    x: tc.FloatArray = np.empty(0)
    v: tc.FloatArray = np.empty(0)

    @classmethod
    def of_line(cls, gas: tc.Gas) -> Self:
        """Sample all |x| from 1e-12 to 1e12, in steps of 1e-4 |x|."""
        xs, vs = [np.empty(0)], [np.empty(0)]
        for sign, power in itertools.product((-1, 1), range(-40, 40)):
            x = sign * 2 ** (power + np.arange(0.5, 7000) / 7000)
            # Far from the gas a formula may overflow, or a table may end.
            with contextlib.suppress(ArithmeticError, ValueError):
                v = potential(gas, x)
                xs.append(x[abs(v) < 1e100])
                vs.append(v[abs(v) < 1e100])
        order = np.argsort(np.concatenate(xs), kind="stable")
        return cls(np.concatenate(xs)[order], np.concatenate(vs)[order])

    def including(self, gas: tc.Gas, edges: tc.FloatArray) -> "Survey":
        """Add samples from the first edge to the last, and some between each two."""
        if len(edges) < 2:
            return self
        even = np.linspace(edges[0], edges[-1], 50_001)[1:-1]
        new = np.r_[even, gauss(edges, 8)[0].ravel()]
        x, order = np.unique(np.r_[self.x, new], return_index=True)
        return Survey(x, np.r_[self.v, potential(gas, new)][order])

    def fermi_energy(self, gas: tc.Gas) -> float:
        """Estimate the energy below which there is one more level than there are particles."""
        bottom, weights = self.v.min(), np.gradient(self.x) * np.sqrt(2 * gas.species[0].mass)
        heights = self.v - bottom

        def excess(log: float) -> float:
            below = heights < np.exp(log)
            phase = np.sum(weights[below] * np.sqrt(np.exp(log) - heights[below]))
            return float(np.log(phase / np.pi / (gas.particles + 1)))

        return float(bottom + np.exp(optimize.brentq(excess, -300, 300, xtol=0.01)))

    def window(self, gas: tc.Gas, basis: tc.Basis, level: float) -> tuple[float, float]:
        """Return an interval with every well below an energy, and with the tails beyond them."""
        strengths, positions = deltas(gas, basis)
        wells = np.r_[self.x[self.v <= level], positions[strengths < 0]]
        rate = np.sqrt(2 * gas.species[0].mass * (self.v - level).clip(min=0))
        decay = np.minimum(rate[1:], rate[:-1]) * np.diff(self.x)
        if len(wells):
            first, last = np.searchsorted(self.x, [wells.min(), wells.max()])
            start = first - 2 - np.searchsorted(np.cumsum(decay[: first - 1][::-1]), DECAY)
            end = last + 1 + np.searchsorted(np.cumsum(decay[last:]), DECAY)
            if start >= 0 and end < len(self.x):
                return float(self.x[start]), float(self.x[end])
        raise unbound(gas)

    def minima(self, gas: tc.Gas, edges: tc.FloatArray) -> tc.FloatArray:
        """Return the lowest value of the potential in each element."""
        own = potential(gas, gauss(edges, 8)[0]).min(axis=1)
        inside = map(
            slice, self.x.searchsorted(edges[:-1], "right"), self.x.searchsorted(edges[1:])
        )
        return np.asarray(np.minimum(own, [self.v[part].min(initial=np.inf) for part in inside]))


def unbound(gas: tc.Gas) -> tc.UnsupportedError:
    """Return the error for a gas that has no ground state on the open line."""
    return tc.UnsupportedError(
        f"The potential does not bind {gas.particles} hard-core bosons on the open line, or is not "
        "finite where their tails are. Deepen it, add a trap, put the gas on a ring with "
        "`length=`, or pass a Hamiltonian whose basis has walls."
    )

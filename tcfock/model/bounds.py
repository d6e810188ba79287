"""A lower bound on the energy in each sector, from every term of a Hamiltonian.

Repulsion only raises the energy. For attraction, a fraction λ of the kinetic energy T is split off:

    H = [H₀ − λ T] + [λ T + Σ g δ] + the rest

The first part has no interaction. The second has no potential, and binds at most as strongly as
clusters on a line do (McGuire 1964; Hall and Post 1967). A flux is part of T, and can only
weaken that binding. Any λ gives a bound, and the best is taken.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import final

import numpy as np

from tcfock._types import FloatArray
from tcfock.fock.layout import MOMENTUM, Layout
from tcfock.gas import Gas
from tcfock.interactions.base import pairs
from tcfock.model.terms import Terms
from tcfock.orbitals import particle
from tcfock.orbitals.frame import Frame

ALLOWANCE = 0.25
"""How far a physical level may lie below the bound in a small basis, in units of `Bound.scale`.
That can happen because transcorrelated energies are not variational."""


def _free_levels(layout: Layout, energies: FloatArray) -> FloatArray:
    """Return, for each total label, the lowest energy of free particles in these orbitals."""
    span = layout.span(sum(layout.counts))
    lowest = np.where(np.arange(span) == 0, 0.0, math.inf)
    for s, count in enumerate(layout.counts):
        table = np.vstack([lowest, np.full((count, span), math.inf)])
        for energy, step in zip(energies[s], layout.labels[s].tolist(), strict=True):
            if layout.fermionic[s]:
                table[1:] = np.minimum(table[1:], np.roll(table[:-1], step, axis=1) + energy)
            for n in range(0 if layout.fermionic[s] else count):
                table[n + 1] = np.minimum(table[n + 1], np.roll(table[n], step) + energy)
        lowest = table[count]
    return lowest


def _binding_on_a_line(gas: Gas, pulls: Mapping[tuple[int, int], float]) -> float:
    """Bound from above the binding energy of the gas, for these sizes of attractive couplings."""
    pull, mass = max(pulls.values()), max(gas.species[s].mass for pair in pulls for s in pair)
    present = [gas.species[s] for s in {s for pair in pulls for s in pair}]
    # By the Pauli principle, a cluster of equal masses holds one fermion of each species.
    counts = [one.count for one in present]
    sizes = [sum(count > k for count in counts) for k in range(max(counts))]
    sizes = sizes if all(one.fermionic for one in present) else [sum(counts)]
    clusters = mass * pull**2 * sum(n * (n * n - 1) for n in sizes) / 24
    # A second bound divides each particle's kinetic energy among the pairs that it is in.
    weights = [
        one.mass * sum(gas.species[p + q - a].count - (p == q) for p, q in pulls if a in (p, q))
        for a, one in enumerate(gas.species)
    ]
    pairwise = sum(
        pairs(gas, a, b) * g**2 / 2 / (1 / weights[a] + 1 / weights[b])
        for (a, b), g in pulls.items()
    )
    return min(clusters, pairwise)


@final
class Bound:
    """A lower bound on the energy of these interactions in these orbitals.

    Args:
        terms: The interactions.
        frame: The orbitals.
        couplings: The contact couplings, if they are not those of the terms.
    """

    def __init__(
        self, terms: Terms, frame: Frame, couplings: Mapping[tuple[int, int], float] | None = None
    ) -> None:
        self._terms, self._frame = terms, frame
        couplings = terms.couplings() if couplings is None else couplings
        self._pulls = {pair: -g for pair, g in couplings.items() if g < 0}

    @cached_property
    def free(self) -> FloatArray:
        """The lowest energy without interaction, for each label."""
        return _free_levels(self._frame.layout, self._frame.energies)

    @cached_property
    def _kinetic(self) -> list[FloatArray]:
        frame, gas, basis = self._frame, self._frame.gas, self._frame.basis
        species = range(len(gas.species))
        if frame.mask == MOMENTUM:
            return [particle.wave_energies(gas, basis, s) for s in species]
        return [np.asarray(frame.rotate(s, particle.kinetic(gas, basis, s))) for s in species]

    def _without(self, share: float) -> FloatArray:
        """Return the lowest energies of H₀ − share · T."""
        frame, both = self._frame, zip(self._frame.energies, self._kinetic, strict=True)
        if frame.mask == MOMENTUM:
            return _free_levels(frame.layout, np.array([row - share * T for row, T in both]))
        levels = [np.linalg.eigvalsh(np.diag(row) - share * T) for row, T in both]
        total = sum(
            row[: one.count].sum() if one.fermionic else one.count * row[0]
            for row, one in zip(levels, frame.gas.species, strict=True)
        )
        return np.full(len(self.free), total)

    @cached_property
    def lowest(self) -> FloatArray:
        """The bound for each label."""
        gas, basis = self._frame.gas, self._frame.basis
        rest = sum(min(part.floor(gas, basis), 0.0) for part in self._terms.parts)
        if not self._pulls:
            return self.free + rest
        binding = _binding_on_a_line(gas, self._pulls)
        if basis.periodic:  # two particles also meet around the ring
            length = np.ptp(basis.interval(gas.species[0].mass))
            rest -= sum(pairs(gas, *pair) * g for pair, g in self._pulls.items()) / length
        best, at = np.full(len(self.free), -math.inf), int(self.free.argmin())
        for share in 0.6 ** np.arange(20):
            bound = self._without(share) - binding / share
            # It is concave in the share.
            rising, best = bound[at] > best[at], np.maximum(best, bound)
            if not rising:
                break
        return np.asarray(best + rest)

    def scale(self, label: int) -> float:
        """Return the typical energy of a sector, which is the unit of `ALLOWANCE`."""
        layout, free = self._frame.layout, self.free[label]
        spacing = layout.spacing / (1 if layout.mask == MOMENTUM else 2)
        return float(max(free - layout.floor, free - self.lowest[label], spacing))

    def least(self, label: int) -> float:
        """Return the lowest energy that a physical state of this label may have in the basis."""
        return float(self.lowest[label]) - ALLOWANCE * self.scale(label)

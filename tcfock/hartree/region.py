"""The ring, box or line that a gas is on, and meshes that adapt to a product state there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, final

import numpy as np

from tcfock._types import FloatArray
from tcfock.bases.base import Basis
from tcfock.errors import TooLargeError
from tcfock.exact.mesh import ORDER, Mesh
from tcfock.exact.sampled_potential import SampledPotential, Span
from tcfock.gas import Gas
from tcfock.hartree.functional import Functional, Orbitals
from tcfock.hartree.product import Product, filling, rule
from tcfock.orbitals import particle
from tcfock.quadrature import Piecewise, cut_at

MOST_FERMIONS = 200
"""The work grows as the cube of a species' number of fermions, and this many take a minute."""
MOST_SPECIES = 32
_MOST_PASSES = 60
_ROOM = 100
"""A gas that is not bound with so many times its well's width around it is taken to be unbound."""
_FIRST_DECAY = 16.0
"""By so many factors of e the free gas's density falls within the first mesh."""


class Start(NamedTuple):
    """Orbitals to descend from, and whether they are `held` as in `Functional.descend`."""

    functional: Functional
    orbitals: Orbitals
    held: bool = False


class Relaxed(NamedTuple):
    """A minimum of the energy, and how far above the true minimum its energy may lie."""

    product: Product
    error: float


def _hull(spans: Sequence[Span] | FloatArray) -> Span:
    return float(np.min(spans)), float(np.max(spans))


@final
class Region:
    """The potentials of a gas. `basis` tells whether it is on a ring, between walls or on the line.

    Its meshes are refined no further once they have about so many `cells`.

    Attributes:
        wells: Each species' potential, sampled. Like species share one.
    """

    def __init__(self, gas: Gas, basis: Basis, cells: int) -> None:
        self.gas, self.confines, self.periodic = gas, basis.confines, basis.periodic
        present = [s for s, one in enumerate(gas.species) if one.count]
        self._levels = max(filling(gas, s)[0] for s in present)
        if self._levels > MOST_FERMIONS:
            raise TooLargeError(
                f"The mean field takes at most {MOST_FERMIONS} fermions of a species, not "
                f"{self._levels:,}. For more, the local density approximation is accurate."
            )
        if len(present) > MOST_SPECIES:
            raise TooLargeError(
                f"The mean field takes at most {MOST_SPECIES} species, not {len(present):,}. Give "
                "like particles as one species."
            )
        self._most_cells = cells + self._levels
        self.wells: dict[int, SampledPotential] = {}
        for s in present:
            twin = self.wells.get(particle.first_alike(gas, s))
            self.wells[s] = twin or particle.sampled_potential(gas, basis, s, self._levels + 3)
        self._tables: dict[tuple[SampledPotential, Span], Piecewise] = {}
        self._last: Functional | None = None

    def _table(self, well: SampledPotential, span: Span) -> Piecewise:
        if (well, span) not in self._tables:
            self._tables[well, span] = well.table(span)
        return self._tables[well, span]

    def functional(self, mesh: Mesh) -> Functional:
        """Return the energy of product states on a mesh."""
        if self._last is None or self._last.mesh is not mesh:
            span = _hull(mesh.edges)
            potentials = {s: (well, self._table(well, span)) for s, well in self.wells.items()}
            self._last = Functional(self.gas, potentials, mesh)
        return self._last

    def start_at(self, product: Product, mesh: Mesh | None = None, held: bool = False) -> Start:
        """Return the start with a state's orbitals, by default on its own mesh."""
        functional = self.functional(mesh or product.mesh)
        orbitals = {s: product.values(s, functional.x) for s in self.wells}
        for s, values in orbitals.items():
            # The lowest orbital has no node, and a descent would keep one as a dark soliton.
            if values.shape[1] == 1 and not self.gas.flux_of(s):
                orbitals[s] = np.abs(values)
        return Start(functional, orbitals, held)

    def _allowed(self, span: Span) -> Span:
        """Cut a span off at any wall, and at any barrier beyond which the potential falls away."""
        for well in self.wells.values():
            if self.confines or well.leaks:
                span = _hull(np.clip(span, *well.ends))
        return span

    @cached_property
    def _energies(self) -> dict[int, float]:
        """For each species, an energy a little above that of its highest free particle."""
        found = {well: well.energy_of(self._levels) for well in set(self.wells.values())}
        if not self.confines:  # no bound particle oscillates far out
            found = {well: min(energy, *well.V[[0, -1]]) for well, energy in found.items()}
        return {s: found[well] for s, well in self.wells.items()}

    def _cells(self, span: Span) -> FloatArray:
        """Return edges that suit the free gas, with one on every step and δ function."""
        wells = {self.wells[s]: energy for s, energy in self._energies.items()}
        tables = [self._table(well, span) for well in wells]
        kinks = np.concatenate([well.deltas.places for well in wells])
        edges = Mesh.first(list(wells.items()), tables, span, kinks).edges
        kept = np.linspace(0, len(edges) - 1, min(len(edges), self._most_cells))
        return np.asarray(edges[kept.round().astype(int)])

    def free(self) -> Start:
        """Return the ground state without interaction."""
        spans = [
            well.ends if self.confines else well.span(self._energies[s], _FIRST_DECAY)
            for s, well in self.wells.items()
        ]
        mesh = Mesh(self._cells(self._allowed(_hull(spans))))
        while ORDER * len(mesh.widths) < max(2 * self._levels + 2, 3 * ORDER):
            mesh = mesh.refined(mesh.widths, 0)
        functional = self.functional(mesh)
        return Start(functional, functional.filled(dict.fromkeys(self.wells, 0 * functional.x)))

    def widened(self, mesh: Mesh, span: Span) -> Mesh:
        """Return a mesh that covers a span too, as far as the gas can go."""
        start, stop = old = _hull(mesh.edges)
        if (span := self._allowed(_hull([span, old]))) == old:
            return mesh
        edges = self._cells(span)
        gap = 1e-3 * (stop - start)  # a sliver of a cell would only harm the precision
        outer = edges[(edges < start - gap) | (edges > stop + gap)]
        return Mesh(np.union1d(mesh.edges, outer)) if len(outer) else mesh

    def with_edges(self, mesh: Mesh, edges: FloatArray) -> Mesh:
        """Return a mesh with these ascending edges too, unless it has some close to them."""
        mesh = self.widened(mesh, _hull(edges))
        nearest = abs(edges[:, None] - mesh.edges).min(axis=1)
        wanted = edges[nearest > 0.25 * np.gradient(edges)]
        return Mesh(cut_at(*_hull(mesh.edges), np.append(mesh.edges, wanted)))

    def unbound(self, product: Product) -> list[int]:
        """List the species whose highest orbital lies above the potential at an end of the line."""
        wells = () if self.confines else self.wells.items()
        return [s for s, well in wells if product.top(s) >= min(well.V[[0, -1]])]

    def _spilled(self, product: Product) -> bool:
        """Return whether a species is still unbound, with ample room to spread around its well."""
        x, weights = rule(product.mesh)
        for s in self.unbound(product):
            well = self.wells[s]
            rim = min(well.V[[0, -1]])
            level = abs(np.interp(x, well.x, well.V) - rim) < 1e-3 * (rim - well.floor)
            if weights[level].sum() > _ROOM * weights[~level].sum():
                return True
        return False

    def _reach(self, product: Product, decay: float) -> Span | None:
        """Return a wider span, if the densities do not fall by exp(−`decay`) within the mesh."""
        start, stop = _hull(product.mesh.edges)
        limits, spans = (1.5 * start - 0.5 * stop, 1.5 * stop - 0.5 * start), []
        for s, well in self.wells.items():
            span = well.span(product.top(s), decay)
            cramped = limits[0] < well.ends[0] == span[0] or limits[1] > well.ends[1] == span[1]
            if cramped and not well.leaks:  # the samples end too soon
                wide = _hull([well.ends, np.add(limits, np.diff(limits) * [-4, 4])])
                new = SampledPotential.within(well.potential, well.mass, wide, well.ends)
                self.wells = {t: new if old is well else old for t, old in self.wells.items()}
            spans.append(self.wells[s].span(product.top(s), decay))
        if start <= np.min(spans) and np.max(spans) <= stop:
            return None
        ample = [well.span(product.top(s), 1.3 * decay) for s, well in self.wells.items()]
        return _hull(np.clip(ample, *limits))

    def relax(self, start: Start, precision: float) -> Relaxed:
        """Descend to a minimum, on a mesh that grows until the energy has this precision."""
        found = start.functional.product(start.orbitals)
        for _ in range(_MOST_PASSES):
            functional, before, target = start.functional, found, precision * found.scale
            found = functional.descend(start.orbitals, target, start.held)
            mesh, errors = functional.mesh, functional.errors(found)
            error = abs(before.energy - found.energy) + float(errors.sum())
            if not self.confines and not self._spilled(found):
                reach = self._reach(found, 2 - math.log(precision))
                mesh = mesh if reach is None else self.widened(mesh, reach)
            if mesh is functional.mesh:
                crowded = len(mesh.widths) > self._most_cells
                if error <= 2 * target or (crowded and error <= 2 * errors.sum()):
                    break
                if errors.sum() > target and not crowded:
                    mesh = mesh.refined(errors, target)
            start = self.start_at(found, mesh, start.held)
        return Relaxed(found, error)

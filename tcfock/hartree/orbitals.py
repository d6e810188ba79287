"""Mean-field orbitals within a basis, in which a large gas's vector has few large elements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.factors.base import CorrelationFactor
from tcfock.fock.layout import PARITY
from tcfock.hartree.cloud import Cloud
from tcfock.hartree.landscape import Landscape
from tcfock.hartree.product import Product
from tcfock.model.symmetries import Symmetries
from tcfock.orbitals.frame import Frame, drop_imaginary

_ENOUGH = 0.3
"""The free orbitals are kept if the free state has this weight in the mean field's."""
_LOST = 0.05
"""Symmetric orbitals are given up if their best product state has less than this weight in it."""
_LEVEL_SHIFT = 1e4
"""Occupied orbitals are pulled down by so many times the range of the mean field's energies."""
_GAP = 0.25
"""Empty orbitals lie at least this part of the free levels' spacing above the occupied ones."""


class _Choice(NamedTuple):
    """The state whose orbitals are used, and if it breaks a symmetry, its images' overlap."""

    product: Product
    tunnelling: float | None = None


def _mirrored(frame: Frame, x: FloatArray) -> FloatArray:
    middle = sum(frame.basis.interval(frame.gas.species[0].mass)) / 2
    return 2 * (middle if frame.mirror is None else frame.mirror) - x


def _classes(species: Sequence[int], alike: Sequence[tuple[int, int]]) -> dict[int, list[int]]:
    """List for each species all that these pairs link it to, itself included."""
    classes = {s: [s] for s in species}
    for a, b in alike:
        joined = sorted({*classes[a], *classes[b]})
        classes.update(dict.fromkeys(joined, joined))
    return classes


@final
class MeanFieldOrbitals:
    """Turns the free orbitals of any basis into those of the mean field, where that pays.

    Args:
        landscape: The gas's mean field.
        may_break: Whether the orbitals may lack the gas's mirror and exchange symmetries.
    """

    def __init__(self, landscape: Landscape, may_break: bool) -> None:
        self._landscape, self._may_break = landscape, may_break
        self._choices: dict[CorrelationFactor | None, _Choice | None] = {}
        self.tunnelling: float | None = None
        """If they lack them, the overlap of the mean field's state with its nearest image."""

    def __call__(
        self, free: Frame, symmetries: Symmetries, factor: CorrelationFactor | None
    ) -> Frame:
        """Return the orbitals for a Hamiltonian with these symmetries and this factor."""
        species = list(self._landscape.free.orbitals)
        # The choice is made once, so that all bases have orbitals of one kind.
        key = next((one for one in self._choices if one is factor or one == factor), factor)
        if key not in self._choices:
            self._choices[key] = self._choose(free, factor, _classes(species, symmetries.alike))
        if (choice := self._choices[key]) is None:
            return free
        self.tunnelling = choice.tunnelling
        # The two components of a spin share their orbitals too, whatever their counts.
        spins = [pair for pair in combinations(species, 2) if not symmetries.spin_obstacle(pair)]
        shared = [*symmetries.alike, *spins]
        if choice.tunnelling is not None:
            free, shared = free.without_symmetry(), []
        return _adapted(free, Cloud(choice.product, free, factor), _classes(species, shared))

    def _choose(
        self, free: Frame, factor: CorrelationFactor | None, classes: Mapping[int, list[int]]
    ) -> _Choice | None:
        landscape = self._landscape
        if landscape.favoured is landscape.free:  # correlations matter more than the mean field
            return None
        cloud = Cloud(landscape.favoured, free, factor)
        bare = {s: landscape.free.waves(free.gas, s, cloud.x) for s in classes}
        if cloud.overlap(bare) ** 2 > _ENOUGH:
            return None
        places = [cloud.x, _mirrored(free, cloud.x)] if free.mask == PARITY else [cloud.x]
        images = [{s: cloud.at(s, x) for s in classes} for x in places]
        weight = 1.0
        for s, own in classes.items():
            columns = np.hstack([image[t] for image in images for t in own])
            shares = np.linalg.eigvalsh((columns.conj().T * cloud.weights) @ columns)[::-1]
            shares = shares[: images[0][s].shape[1]] / (len(images) * len(own))
            weight *= float(shares.prod()) ** cloud.product.occupations[s]
        if weight > _LOST:
            return _Choice(cloud.product)
        if not self._may_break:
            return _Choice(landscape.minima[0].product)
        swaps = [{s: t, t: s} for s, own in classes.items() for t in own if s < t]
        overlaps = [
            cloud.overlap({s: image[swap.get(s, s)] for s in classes})
            for image in images
            for swap in [{}, *swaps]
        ]
        return _Choice(cloud.product, max((one for one in overlaps if one < 0.5), default=0.5))


def _adapted(free: Frame, cloud: Cloud, classes: Mapping[int, list[int]]) -> Frame:
    """Return orbitals of which the lowest span the cloud's, and the rest are its excited levels."""
    assert free.rotations is not None
    x, weights, gas = cloud.x, cloud.weights, free.gas
    fields, matrices, counts = {}, {}, {}
    for s in classes:
        values = free.values(s, x)
        rows = values.conj().T * weights
        fields[s] = np.diag(free.energies[s]) + (rows * cloud.product.field(gas, s, x)) @ values
        occupied = np.linalg.qr(rows @ cloud.at(s, x))[0]
        matrices[s], counts[s] = occupied @ occupied.conj().T, occupied.shape[1]
    energies, labels, rotations = free.energies.copy(), free.labels.copy(), list(free.rotations)
    for s, own in classes.items():
        field, matrix = (np.mean([one[t] for t in own], axis=0) for one in (fields, matrices))
        shifted = drop_imaginary(field - _LEVEL_SHIFT * np.ptp(field.diagonal().real) * matrix)
        levels, turn = np.empty(len(field)), np.zeros_like(shifted)
        for label in np.unique(free.labels[s]):  # averaging over the mirror drops all other blocks
            at = np.flatnonzero(free.labels[s] == label)
            levels[at], turn[np.ix_(at, at)] = np.linalg.eigh(shifted[np.ix_(at, at)])
        order = np.argsort(levels, kind="stable")
        means = (turn.conj() * (field @ turn)).real.sum(axis=0)[order]
        count = max(counts[t] for t in own)
        # The energies only steer the selection, since the Hamiltonian makes up the difference.
        means[count:] = means[count:].clip(means[:count].max() + _GAP * free.layout.spacing / 2)
        again = np.argsort(means, kind="stable")
        energies[s], labels[s] = means[again], free.labels[s][order[again]]
        rotations[s] = free.rotations[s] @ turn[:, order[again]]
    origin, turns = (free.energies, free.labels, free.rotations), np.array(rotations)
    return attrs.evolve(free, energies=energies, labels=labels, rotations=turns, origin=origin)

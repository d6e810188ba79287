"""A pair's T matrix as an interaction."""

import math
from typing import final

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.terms import (
    CentreTerm,
    SeparableTerm,
)
from tcfock.gas import Gas
from tcfock.interactions.base import Elementary
from tcfock.orbitals.channels import FAINT, Channels
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.orbitals.outside import Outside
from tcfock.orbitals.probe import Probe, Reading


@final
@attrs.frozen(eq=False)
class Scattering(Elementary):
    """∫∫ |x x⟩ T(x, x′) ⟨x′ x′|, once for each pair of a particle of `a` and another of `b`.

    The product takes `a` as the centre, so it should be the more numerous.
    """

    a: int
    b: int
    channels: Channels

    def couplings(self, gas: Gas) -> dict[tuple[int, int], float]:
        return {(min(self.a, self.b), max(self.a, self.b)): self.channels.g}

    def reading(self, probe: Probe) -> Reading:
        return probe.in_space(self.a, self.b, math.atan(self.channels.g))

    def outside(self, frame: Frame, a: int, b: int) -> Outside | None:
        own = {a, b} == {self.a, self.b} and self.channels.meet
        return Outside(frame, a, b, self.channels) if own else None

    def _on_a_ring(self) -> Array:
        channels, steps = self.channels, np.arange(self.channels.basis.modes)
        strengths = 1 / (1 / channels.g + channels.beyond_waves()) / np.ptp(channels.edges)
        created = strengths[np.add.outer(steps, steps)][..., None]
        return np.array([created, np.ones_like(created)])

    def _by_label(self, frame: Frame) -> Array:
        """Return the term's two factors, with only those channels that each label couples to."""
        values = (frame.values(s, self.channels.quadrature[0]) for s in (self.a, self.b))
        amplitudes, parts = drop_imaginary(self.channels.amplitudes(*values)), []
        labels = np.add.outer(frame.labels[self.a], frame.labels[self.b]) & frame.mask
        for label in np.unique(labels):
            rows = amplitudes[labels == label]
            sizes, vectors = np.linalg.eigh(rows.T @ rows.conj())
            vectors = vectors[:, sizes > FAINT / 100 * sizes[-1]]
            removed = rows @ vectors.conj()
            created = removed.conj() @ (vectors.conj().T @ self.channels.t_matrix @ vectors)
            parts.append((labels == label, np.array([created, removed])))
        rank = max(part.shape[2] for _, part in parts)
        direct = np.zeros((2, *labels.shape, rank), np.result_type(*(part for _, part in parts)))
        for chosen, part in parts:
            direct[..., : part.shape[2]][:, chosen] = part
        return direct

    def terms(self, frame: Frame) -> list[CentreTerm]:
        if not self.channels.meet:
            return []
        direct = self._on_a_ring() if frame.mask == MOMENTUM else self._by_label(frame)
        direct[0] /= 1 + (self.a == self.b)
        return [SeparableTerm(self.a, (self.b,), direct, frame.mask == MOMENTUM, kind="scattering")]

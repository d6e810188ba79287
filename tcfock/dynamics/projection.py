"""The sudden part of a quench: writing a physical state as a vector of another Hamiltonian."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import attrs
import numpy as np

from tcfock._types import Array, double
from tcfock.errors import ConvergenceWarning, UnsupportedError
from tcfock.fock.layout import MOMENTUM, NO_SYMMETRY, PARITY
from tcfock.fock.spin_operator import SectorOperator
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.orbitals.frame import Frame
from tcfock.runtime import notices
from tcfock.sectors import Exchange, Parity, join
from tcfock.states.change import OrbitalChange, sector_of
from tcfock.states.diagonalised import State
from tcfock.states.parts import times_factor, within_basis

_NOTICEABLE, _FATAL = 1e-3, 0.1
"""If the new basis lacks more than these weights of the state, it warns, and refuses."""
_ROUNDING = 1e-22
"""A weight in other sectors below this counts as zero."""
_SMALL = 3000
"""Up to this dimension a state is searched for a symmetry that it does not declare."""


def conserves(model: Model[Hamiltonian], frame: Frame) -> bool:
    """Return whether a model conserves the momentum or the parity that labels these orbitals."""
    if frame.mask == MOMENTUM:
        return model.symmetries.ring is not None
    own = model.symmetries.spatial
    mirrored = own.mask == PARITY and own.mirror == frame.mirror and not model.symmetries.has_flux
    return frame.mask == NO_SYMMETRY or mirrored


def _frames(state: State, models: Sequence[Model[Hamiltonian]]) -> Iterator[Frame]:
    """Yield the first model's orbitals with each label that all conserve, and last with none."""
    first, mask = models[0].symmetries, state.frame.mask
    small = len(state.vector) <= _SMALL
    ring = first.ring if mask == MOMENTUM or small else None
    if ring is not None and all(conserves(model, ring) for model in models):
        yield ring
    own = first.spatial
    labelled = own.mask == PARITY and (mask != NO_SYMMETRY or small)
    if labelled and all(conserves(model, own) for model in models):
        yield own
    yield own.without_symmetry()


def _in_one_sector(state: State, frame: Frame) -> tuple[int, Array, float] | None:
    """Return the label, unit vector and weight of Ψ in these orbitals; None if labels mix."""
    parts = OrbitalChange(state.frame, frame)(state.space(), within_basis(state)[0])
    weights = {label: float(np.linalg.norm(part)) ** 2 for label, part in parts.items()}
    if (total := sum(weights.values())) < 1 - _FATAL:
        raise UnsupportedError(
            f"{frame.basis!r} holds only {total:.0%} of the initial state. Give H a basis that "
            f"covers the state too, such as its own, {state.frame.basis!r}."
        )
    label = max(weights, key=weights.__getitem__)
    if sum(weight for other, weight in weights.items() if other != label) > _ROUNDING:
        return None
    return label, double(parts[label] / np.sqrt(weights[label])), total


def projected(state: State, models: Sequence[Model[Hamiltonian]], time: float) -> State:
    """Return the same Ψ as a state of the first model, in a sector that all of them conserve.

    With a correlation factor the vector is exp(−τ) Ψ. Its energy is left to `with_energy`.
    """
    H, ranks = models[0].hamiltonian, models[0].ranks
    for frame in _frames(state, models):
        if found := ranks.agree(partial(_in_one_sector, state, frame)):
            break
    assert found is not None
    label, vector, weight = found
    if 1 - weight > _NOTICEABLE:
        message = (
            f"{frame.basis!r} lacks {1 - weight:.1%} of the initial state, and the rest is "
            "normalised. Give H more modes, or the state's own basis."
        )
        notices.warn(ConvergenceWarning(message))
    sector = sector_of(frame, label)
    new = State(H, sector, 0j, 0.0, vector, sector, frame, time=time)
    vector = ranks.agree(lambda: times_factor(new, -1.0))
    return attrs.evolve(new, vector=vector.astype(complex))


def with_symmetry(state: State, before: State, model: Model[Hamiltonian]) -> State:
    """Add the reflection and the exchange that the state had `before`, if the model keeps them."""
    symmetry = state.sector
    for part in before.symmetry.parts if before.symmetry else ():
        if isinstance(part, Exchange) or (
            isinstance(part, Parity) and state.frame.mask == MOMENTUM
        ):
            with suppress(UnsupportedError):
                if model.symmetries.dimension(join(symmetry, part)):
                    symmetry = join(symmetry, part)
    return attrs.evolve(state, symmetry=symmetry)


def whole_vector(operator: SectorOperator, part: Array) -> Array:
    """Return the amplitudes of a state, given this rank's part of the operator's vector."""
    return operator.expand(operator.ranks.gather(part, operator.dimension))


def with_energy(state: State, operator: SectorOperator) -> State:
    """Return the state with its mean energy ⟨Ψ|H|Ψ⟩, and the spread about it."""
    ranks, vector = operator.ranks, state.vector
    image = whole_vector(operator, operator.matvec(operator.restrict(vector)))

    def moments() -> tuple[float, float]:
        left = times_factor(state, 2.0)
        energy = float((np.vdot(left, image) / np.vdot(left, vector)).real)
        return energy, float(np.linalg.norm(image - energy * vector))

    energy, spread = ranks.agree(moments)
    return attrs.evolve(state, eigenvalue=complex(energy), residual=spread)

"""The density and the pair density of the physical state Ψ."""

from __future__ import annotations

from typing import NamedTuple, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, FloatArray
from tcfock.fock.layout import MOMENTUM
from tcfock.observables import _arguments, _kept
from tcfock.observables._arguments import SpeciesPair, StateLike, per_state, runs
from tcfock.observables._factor import dressed, exponents, pair_sum
from tcfock.observables._marked import Group, Marked
from tcfock.observables._restored import Restored, addition, outsides
from tcfock.observables._trust import doubted
from tcfock.orbitals.outside import Outside
from tcfock.quadrature import Piecewise, Profile
from tcfock.results import State


@per_state
def orbital_matrices(state: State) -> list[Array]:
    """Return each species' ⟨a†_p a_q⟩ in exp(PτP) Φ, or between the left vector and Φ."""
    if state.kept is not None:
        species = range(len(state.frame.gas.species))
        return [_kept.orbital_matrix(state, s, bool(exponents(state))) for s in species]
    physical = dressed(state, Marked.of(state))[0]
    return [physical.orbital_matrix(species) for species in physical.origins]


@doubted(lambda state: -1)
def density(state: StateLike, x: ArrayLike, *, species: SupportsIndex = 0) -> FloatArray:
    """Return the density ⟨Ψ|ψ†(x) ψ(x)|Ψ⟩, whose integral is the species' count.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        species: The index of the species.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = _arguments.physical_state(state, listed=_arguments.LARGE)
    return _density(state, _arguments.one_species(state, species), _arguments.numbers(x, "x"))


def _density(state: State, index: int, points: FloatArray) -> FloatArray:
    frame, one = state.frame, state.frame.gas.species[index]
    if frame.mask == MOMENTUM:
        return np.full(points.shape, one.count / np.ptp(frame.basis.interval(one.mass)))
    matrix, values = orbital_matrices(state)[index], np.empty(points.size)
    for run in runs(points.size, len(matrix)):
        orbitals = frame.values(index, points.flat[run])
        values[run] = (orbitals.conj() @ matrix * orbitals).sum(axis=1).real
    plain = values.reshape(points.shape)
    if restored := Restored(state, index):
        return np.asarray(restored.matrix(plain, points, points).real.clip(0))
    return plain.clip(0)


class _Pair(NamedTuple):
    """A pair's density: `scale` times its own `factor` exp(2u) times the groups' squares."""

    groups: list[Group]
    factor: Profile | None
    scale: float
    subtracted: tuple[Group, ...] = ()


def _squared_factor(u: Profile) -> Profile:
    table, peak = u.table, u.table(u.table.edges).max()
    fit = Piecewise.fit(lambda r: np.exp(2 * (table(r) - peak)), table.edges, "The factor exp(2u)")
    return Profile(fit, False, u.period)


@per_state
def _pair(state: State, a: int, b: int) -> _Pair:
    species, u = state.frame.gas.species, exponents(state).get((a, b))
    pairs = species[a].count * (species[b].count - (a == b))
    if not pairs:
        return _Pair([], None, 0.0)
    factor = None if u is None else _squared_factor(u)
    share = 1 / (1 + addition(state, a, b).weight / pairs) if (a, b) in outsides(state) else 1.0
    if state.kept is not None and exponents(state):
        added, subtracted = zip(*_kept.dressed_pair(state, a, b, factor), strict=True)
        return _Pair(list(added), factor, 1.0, subtracted)
    if state.kept is not None:
        return _Pair(_kept.pair_groups(state, a, b), None, share)
    marked = dressed(state, Marked.of(state, a, b))[0]
    if factor is not None:
        operator = pair_sum(state.frame, marked, {(len(species), len(species) + 1): factor})
        share = 1 / float(np.vdot(marked.vector, operator.matvec(marked.vector)).real)
    return _Pair(list(marked.groups()), factor, pairs * share)


def _with_sources(group: Group, outside: Outside) -> Group:
    """Return the amplitudes of the orbitals in the restored pair, and after them the channels'."""
    (p, q), rows = group
    sources = rows @ outside.sources[p, q]
    return Group(group.orbitals, np.hstack([rows + sources @ outside.inside[p, q].T, sources]))


@doubted(lambda state: -2)
def pair_correlation(
    state: StateLike,
    x: ArrayLike,
    y: ArrayLike,
    *,
    species: SpeciesPair | None = None,
    normalized: bool = False,
) -> FloatArray:
    """Return the pair density ⟨Ψ|ψ†_a(x) ψ†_b(y) ψ_b(y) ψ_a(x)|Ψ⟩.

    Its integral is N_a N_b, or N (N − 1) within one species. With a correlation factor or
    `TMatrix` it has the cusp at x = y.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions of a particle of species a.
        y: Positions of one of species b, which broadcast with `x`.
        species: The indices (a, b). By default the first two species that have particles, or the
            only one twice.
        normalized: Whether to divide by the two densities, which gives g₂; it is NaN where one of
            them vanishes.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
    """
    state = _arguments.physical_state(state, listed=_arguments.LARGE)
    frame = state.frame
    present = [s for s, one in enumerate(frame.gas.species) if one.count]
    a, b = _arguments.two_species(state, (2 * present)[:2] if species is None else species)
    first, second = _arguments.two_positions(x, y)
    groups, factor, scale, subtracted = _pair(state, min(a, b), max(a, b))
    here, there = (first.ravel(), second.ravel())[:: 1 if a <= b else -1]
    places = np.arange(len(here))
    if frame.mask == MOMENTUM:
        here, places = np.unique(here - there, return_inverse=True)
        there = np.zeros(len(here))
    values: FloatArray = np.zeros(len(here))
    outside = outsides(state).get((min(a, b), max(a, b)))
    if outside:
        groups = [_with_sources(group, outside) for group in groups]
    cost = max((group.rows.shape[1] for group in groups), default=1)
    for run in runs(len(here), cost):
        left, right = frame.values(min(a, b), here[run]), frame.values(max(a, b), there[run])
        waves = outside.outgoing(here[run], there[run]) if outside else left[:, :0]
        for (p, q), rows in groups:
            amplitudes = left[:, p] * right[:, q] @ rows[:, : len(p)].T
            if outside:
                amplitudes = amplitudes + waves @ rows[:, len(p) :].T
            values[run] += (abs(amplitudes) ** 2).sum(axis=1)
        for (p, q), rows in subtracted:
            values[run] -= (abs(left[:, p] * right[:, q] @ rows.T) ** 2).sum(axis=1)
    values = values.clip(0)
    values *= scale if factor is None else scale * abs(factor(here - there))
    values = values[places].reshape(first.shape)
    if not normalized:
        return values
    both = _density(state, a, first) * _density(state, b, second)
    return np.asarray(np.divide(values, both, out=np.full(first.shape, np.nan), where=both > 0))

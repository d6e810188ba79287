"""Whether the positions, function or potential in a measurement are beyond what the basis can see.

The answer is then that of the basis, and the same in the next ones. These checks are made only
within `observe`, where such answers would pass for the continuum's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.errors import TcfockError
from tcfock.exact.one_body import levels
from tcfock.extrapolation.tuning import BASES
from tcfock.gas import Gas
from tcfock.integrals.orbitals import in_rim, piece_edges
from tcfock.interactions.barriers import feels_deltas
from tcfock.orbitals import particle
from tcfock.runtime import needs
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import frame_of
from tcfock.states.integration import adapted_rule

_SHARE = 0.1
"""A mean is out of sight if more than this part of it comes from the rim of the basis, or if the
orbitals hold less than this part of the function's variation."""
_BEYOND = 1.5
"""The part of a Gaussian tail beyond the reach is about this power of its part in the rim."""
_MISSED = 0.01
"""A one-body level is not resolved if it is off by this part of the level spacing."""


def note_positions(state: ManyBodyState, particles: Iterable[tuple[int, FloatArray]]) -> None:
    """Ask for a wider reach if at every point one of the particles, by species, is far out."""
    if needs.watching() and not state.basis.confines:
        far = [in_rim(state.basis, state.gas.species[s].mass, x) for s, x in particles]
        needs.note(wider=bool(far[0].size and np.any(far, axis=0).all()))


def note_function(state: ManyBodyState, f: Callable[[FloatArray], Array], species: int) -> None:
    """Ask for more basis if the mean of f comes from far out, or from waves that are too short."""
    if not needs.watching():
        return
    basis, mass, frame = state.basis, state.gas.species[species].mass, frame_of(state)
    x, weights = adapted_rule(piece_edges(basis, mass), 2 * basis.bandwidth(mass), f)
    values, orbitals = f(x), frame.values(species, x)
    if not basis.confines:
        parts = weights * np.abs(values) * state.density(x, species)
        share = float(parts[in_rim(basis, mass, x)].sum() / (parts.sum() or 1))
        if state.time is not None:  # The reach was fitted to the tails of the initial state.
            needs.note(error=share**_BEYOND)
        far = share > _SHARE
        if not values.any():
            with suppress(Exception):  # f need not be defined beyond the orbitals
                far = bool(f(x.mean() + 8 * (x - x.mean())).any())
        needs.note(wider=far)
    # In a harmonic trap, or without a potential, the density has no short waves.
    if (potential := state.gas.potential_of(species)) is not None and potential.frequency is None:
        lowest = orbitals[:, frame.lowest(species)[0]]
        density = weights * np.abs(lowest) ** 2
        varying = values - density @ values
        held = np.linalg.norm((weights * varying * lowest) @ orbitals.conj()) ** 2
        waves = abs(density @ values) < _SHARE * (density @ np.abs(values))  # and no narrow peak
        needs.note(finer=float(waves and held < _SHARE * (density @ np.abs(varying) ** 2)))


def _note_level(gas: Gas, basis: Basis, species: int) -> None:
    well = particle.sampled_potential(gas, basis, species, 3)
    exact, potential = (
        levels(well, 3, basis.periodic),
        Basis.potential(basis, well.potential, well.mass),
    )
    lowest = np.linalg.eigvalsh(particle.kinetic(gas, basis, species) + potential)[0]
    spacing = max(4 * exact.kinetic[0], np.ptp(exact.energies) / 2)
    needs.note(error=BASES.magnified * (error := float(abs(lowest - exact.energies[0]) / spacing)))
    if error > _MISSED:
        cloud = np.array(well.span(exact.energies[0], BASES.sampled_decay))
        far = not basis.confines and bool(in_rim(basis, well.mass, cloud).any())
        needs.note(finer=float(not far), wider=far)


def note_potentials(gas: Gas, basis: Basis) -> None:
    """Ask for more basis if it misses a lowest one-body level of a gas that was solved in it."""
    for s, one in enumerate(gas.species if needs.watching() else ()):
        # The energies of δ barriers differ from basis to basis, so their fit shows the error.
        if one.count and gas.potential_of(s) is not None and not feels_deltas(gas, s):
            with suppress(TcfockError):  # a potential need not have levels outside this basis
                _note_level(gas, basis, s)

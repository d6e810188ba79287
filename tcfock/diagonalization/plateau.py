"""What a basis hides while it is too coarse for the series in 1/k_max to have set in.

The energy can then rest on a plateau, and no change from basis to basis shows that it is wrong.
A correlation factor hides the cusp until its transform has become −2c/k², and heavy particles hide
the states in which they move faster than the basis allows.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from tcfock._types import FloatArray
from tcfock.extrapolation.tuning import BASES
from tcfock.factors.base import CorrelationFactor
from tcfock.fock.layout import MOMENTUM
from tcfock.hartree.landscape import Landscape
from tcfock.interactions.jastrow import slopes
from tcfock.orbitals.frame import Frame
from tcfock.results import State
from tcfock.sectors import Exchange
from tcfock.states.parts import amplitudes


def onsets(frame: Frame, factor: CorrelationFactor) -> dict[tuple[int, int], float]:
    """Return, for each pair, the wave number from which the factor has half of the cusp's tail."""
    gas, table, found = frame.gas, slopes(frame, factor), {}
    for a, b in gas.interacting_pairs():
        mu, u = gas.reduced_mass(a, b), table[a, b]
        k = frame.basis.bandwidth(2 * mu) * 1.25 ** np.arange(-8.0, 14)
        k = k if u.period is None else 2 * np.pi / u.period * np.ceil(k * u.period / (2 * np.pi))
        window = -k * u.fourier(k).imag / (2 * mu * gas.coupling(a, b))
        found[a, b] = float(k[window < 0.5].max(initial=0))
    return found


def unresolved_cusp(
    state: State, energy: float, onset: Mapping[tuple[int, int], float]
) -> tuple[float, float]:
    """Return the error from a cusp c that the basis does not resolve, as an energy and as a share.

    While k_max is below c, a share of the 1/g correction to the hard-core limit is missing. That
    lasts longer if a repelling pair has an odd part, to which the factor gives a step, or if the
    factor's `onset` lies beyond c. The Gaussian decay of the share is a fit to such errors.
    """
    frame, gas, found = state.frame, state.frame.gas, [(0.0, 0.0)]
    exchange = state.symmetry.part(Exchange) if state.symmetry else None
    above, spacing = abs(energy - frame.free.layout.floor), frame.layout.spacing
    for a, b in gas.interacting_pairs():
        mu, g = gas.reduced_mass(a, b), gas.coupling(a, b)
        cusp, k_max = abs(mu * g), min(frame.basis.k_max(gas.species[s].mass) for s in (a, b))
        even = a == b or g < 0 or (gas.particles == 2 and exchange and exchange.sign > 0)
        hidden = 0.5 * _fall(2.2 * k_max / cusp) if even else 0.3 * _fall(1.1 * k_max / cusp)
        if onset[a, b] > cusp:
            late = 0.3 * _fall(1.1 * k_max / onset[a, b]) * cusp / max(k_max, cusp)
            hidden = max(hidden, late)
        found.append((hidden * above * min(1.0, math.sqrt(spacing / mu) / abs(g)), hidden))
    return max(found)


def hidden_binding(state: State) -> float:
    """Return the binding energy of heavy particles that the basis is too coarse to show.

    A light particle that binds to one of them by ε binds to two at one place by 4ε. So each gains
    up to 3ε/2 of kinetic energy, at a wave number far beyond the cusp's. Until the basis has that,
    a weakly bound level stays among the unbound ones, and those converge as if it were not there.
    """
    frame, gas, lack = state.frame, state.frame.gas, 0.0
    for pair in gas.interacting_pairs() if gas.particles > 2 else ():
        light, heavy = sorted(gas.species[s].mass for s in pair)
        binding = gas.reduced_mass(*pair) * min(gas.coupling(*pair), 0) ** 2 / 2
        gain = 1.5 * (1 - light / heavy) * min(binding, frame.free_energy() - state.energy)
        lack = max(lack, gain - frame.basis.k_max(heavy) ** 2 / (2 * heavy))
    return lack


def hidden_phase(landscape: Landscape, state: State, energy: float, excited: bool) -> float:
    """Return how far a phase that the state has no part in may lie below it.

    Selected states never reach such a phase. All states do, once the basis resolves its binding.
    """
    frame, lack = state.frame, 0.0

    def density(species: int, x: FloatArray) -> FloatArray:
        values, matrix = frame.values(species, x), amplitudes(state).orbital_matrix(species)
        return np.asarray((values.conj() @ matrix * values).sum(axis=1).real)

    # A state of one momentum is spread evenly in any phase.
    if frame.mask == MOMENTUM or not (state.kept or frame.gas.attracts):
        return 0.0
    for phase, gain in landscape.hidden(density, energy, excited):
        k_max = min(frame.basis.k_max(frame.gas.species[s].mass) for s in phase.orbitals)
        unresolved = (BASES.bound_waves * phase.wave_number / k_max) ** (
            state.hamiltonian.error_order or 1
        )
        whole = (phase.scale + phase.correlation) * unresolved
        lack = max(lack, gain if state.kept is not None else min(gain, whole))
    return lack


def _fall(x: float) -> float:
    return math.exp(-(min(x, 30) ** 2))

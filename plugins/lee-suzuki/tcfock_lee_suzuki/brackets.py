"""From a pair's relative and centre-of-mass motion to the orbitals of its two particles."""

import numpy as np
from scipy.linalg import expm

import tcfock as tc


def _brackets(quanta: int, angle: float) -> tc.FloatArray:
    """Return the Talmi–Moshinsky brackets [p, n] = ⟨p, quanta − p|n relative, the rest central⟩.

    The relative oscillator is a₁ cos θ − a₂ sin θ, with tan² θ = m₁/m₂.
    """
    p = np.arange(quanta)
    hop = np.diag(np.sqrt((p + 1.0) * (quanta - p)), -1)
    return np.asarray(expm(angle * (hop - hop.T)))


def pair_tensor(relative: tc.FloatArray, modes: int, mass_ratio: float) -> tc.FloatArray:
    """Return ⟨p′ q′|V|p q⟩ for a matrix among the even relative orbitals, and m₁/m₂."""
    angle = float(np.arctan(np.sqrt(mass_ratio)))
    shells = [_brackets(quanta, angle) for quanta in range(2 * modes - 1)]
    tensor = np.zeros((modes**2, modes**2))
    for centre in range(len(shells)):
        states = np.zeros((modes**2, len(relative)))
        for k, shell in enumerate(shells[centre::2][: len(relative)]):
            quanta = centre + 2 * k
            p = np.arange(max(0, quanta - modes + 1), min(quanta, modes - 1) + 1)
            states[p * modes + quanta - p, k] = shell[p, 2 * k]
        used = np.flatnonzero(states.any(axis=1))
        tensor[np.ix_(used, used)] += states[used] @ relative @ states[used].T
    return tensor.reshape(modes, modes, modes, modes)

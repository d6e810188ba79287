"""One and two particles on a lattice, extrapolated to no spacing: no code of tcfock's is used.

A δ is a site's energy, and a flux the phase of each hop. Positions must be multiples of 0.05 on a
ring of length 1, and of 0.2 on the line.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh


class Particle(NamedTuple):
    deltas: tuple = ()
    flux: float = 0.0
    mass: float = 1.0
    V: object = None
    reach: float | None = None
    """Half the width of the line; None for the ring."""


def _one(particle, refinement):
    deltas, flux, mass, V, reach = particle
    h, half = (0.05 / refinement, 0.5) if reach is None else (0.2 / refinement, reach)
    x = -half + h * np.arange(round(2 * half / h))
    diagonal = 1 / (mass * h * h) + (0 * x if V is None else V(x))
    for strength, position in deltas:
        diagonal[round((position + half) / h) % len(x)] += strength / h
    hop = sparse.eye(len(x), k=1) + (reach is None) * sparse.eye(len(x), k=1 - len(x))
    hop = hop * (np.exp(-2j * np.pi * flux * h) if flux else 1) / (2 * mass * h * h)
    return sparse.diags(diagonal) - hop - hop.conj().T, h


def _lowest(matrix, count, below):
    start = np.random.default_rng(0).random(matrix.shape[0])
    return np.sort(eigsh(matrix.tocsc(), count, sigma=below, v0=start)[0].real)


def _limit(energies, refinements):
    squares = 1 / np.array(refinements, float) ** 2
    return np.polynomial.polynomial.polyfit(squares, energies, len(squares) - 1)[0]


def levels(particle, count):
    """Return the lowest energies, to about 1e-9."""
    below = -20 - particle.mass * sum(min(strength, 0) for strength, _ in particle.deltas) ** 2
    refinements = 4, 8, 12, 16
    found = [_lowest(_one(particle, n)[0], count + 2, below)[:count] for n in refinements]
    return _limit(found, refinements)


def pair(first, second, g):
    """Return the ground state of two distinguishable particles, to about 1e-6."""
    refinements, found = (1, 2, 3, 4), []
    below = levels(first, 1)[0] + levels(second, 1)[0] - 1 + 2 * min(g, 0) - min(g, 0) ** 2
    for n in refinements:
        (a, h), (b, _) = _one(first, n), _one(second, n)
        contact = sparse.diags(np.eye(a.shape[0]).ravel() * g / h)
        found.append(_lowest(sparse.kronsum(a, b) + contact, 1, below)[0])
    return _limit(found, refinements)

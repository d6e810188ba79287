"""Free fermions in any potential, and the spin chain built on them. No solver of tcfock is used."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

import tcfock as tc
from benchmarks.study.shapes import Values


class Orbitals(NamedTuple):
    """The lowest levels of one particle, as arrays [element, node, level] on spectral elements."""

    energies: Values
    values: Values
    slopes: Values
    weights: Values
    """The quadrature weights [element, node]."""
    running: Values
    """The weights [element, node, node] of the integral from an element's start to each node."""


def orbitals(
    potential: tc.Potential, mass: float, ends: tuple[float, float], count: int, order: int = 14
) -> Orbitals:
    """Solve for one particle between two walls. Each step, kink and δ lies on an element's edge."""
    marks = [*ends, *potential.breakpoints, *(at for _, at in potential.deltas)]
    marks = sorted({at for at in marks if ends[0] <= at <= ends[1]})
    size = (ends[1] - ends[0]) / (24 + count // 2)
    parts = [
        np.linspace(a, b, int((b - a) / size) + 1, False) for a, b in itertools.pairwise(marks)
    ]
    edges = np.concatenate([*parts, ends[1:]])
    top = legendre.Legendre.basis(order)
    t = np.concatenate([[-1], top.deriv().roots().real, [1]])
    shapes, half = np.linalg.inv(legendre.legvander(t, order)), np.diff(edges)[:, None] / 2
    derivative = legendre.legval(t, legendre.legder(shapes)).T / half[..., None]
    running = legendre.legval(t, legendre.legint(shapes, lbnd=-1)).T * half[..., None]
    weights, x = running[:, -1], edges[:-1, None] + half * (1 + t * (1 - 1e-12))
    node = order * np.arange(len(half))[:, None] + np.arange(order + 1)
    norm, matrix = np.bincount(node.ravel(), weights.ravel()), np.zeros((node.max() + 1,) * 2)
    kinetic = np.einsum("eqi,eq,eqj->eij", derivative, weights / (2 * mass), derivative)
    np.add.at(matrix, (node[:, :, None], node[:, None]), kinetic)
    np.add.at(matrix, (node, node), weights * potential(x.ravel(), mass).reshape(x.shape))
    for strength, at in potential.deltas:
        matrix[(order * int(np.searchsorted(edges, at)),) * 2] += strength
    energies, vectors = np.linalg.eigh((matrix / np.sqrt(np.outer(norm, norm)))[1:-1, 1:-1])
    values = (np.pad(vectors[:, :count], [(1, 1), (0, 0)]) / np.sqrt(norm)[:, None])[node]
    return Orbitals(energies[:count], values, derivative @ values, weights, running)


def filled(levels: Values, count: int, fermionic: bool) -> list[float]:
    """Return the three lowest energies of free particles, which need `count` + 2 levels."""
    moved = min(count, 2)
    if fermionic:
        rest, tops = levels[: count - moved].sum(), levels[count - moved : count + 2]
        return sorted(float(rest + sum(top)) for top in itertools.combinations(tops, moved))[:3]
    choices = itertools.combinations_with_replacement(levels[:3], moved)
    return sorted(float((count - moved) * levels[0] + sum(top)) for top in choices)[:3]


def exchange(found: Orbitals, mass: float) -> Values:
    """Return the exchange coefficients α_k of as many hard cores as there are orbitals.

    Let B(x) hold the orbitals' overlaps to the left of x. The determinant of 1 + (λ − 1) B,
    bordered by the orbitals and their slopes, has as its coefficient of λⁿ the squared slope of the
    fermions' wave function where a pair meets at x with n particles to its left.
    """
    count = len(found.energies)
    within = np.einsum("epq,eqi,eqj->epij", found.running, found.values, found.values)
    left = within + (np.cumsum(within[:, -1], 0) - within[:, -1])[:, None]
    border = np.stack([found.values, found.slopes], -1)
    matrix, sums = np.zeros((*found.weights.shape, count + 2, count + 2), complex), []
    matrix[..., :count, count:], matrix[..., count:, :count] = border, border.swapaxes(-1, -2)
    for turn in np.exp(2j * np.pi * np.arange(count - 1) / (count - 1)):
        matrix[..., :count, :count] = np.eye(count) + (turn - 1) * left
        sums.append((found.weights * np.linalg.det(matrix)).sum())
    return np.asarray(np.fft.fft(sums).real / (count - 1) / mass**2)


def slopes(species: Sequence[tc.Species], alphas: Values) -> Values:
    """Return K in E = E(∞) − K/g for every level of the chain, largest first."""
    kinds = [s for s, one in enumerate(species) for _ in range(one.count)]
    index = {order: n for n, order in enumerate(sorted(set(itertools.permutations(kinds))))}
    matrix = np.zeros((len(index), len(index)))
    for (order, n), (k, alpha) in itertools.product(index.items(), enumerate(alphas)):
        a, b = order[k : k + 2]
        if a != b or not species[a].fermionic:
            matrix[n, n] += alpha
            matrix[n, index[(*order[:k], b, a, *order[k + 2 :])]] += alpha
    return np.asarray(np.linalg.eigvalsh(matrix)[::-1], float)


def chain(
    species: Sequence[tc.Species], g: float, found: Orbitals, state: int = 0
) -> tuple[float, float]:
    """Return an energy to first order in 1/g, and an allowance for the next order.

    With the kinetic energy T and the ground state's K, that order is 0.75 (K/g)²/T between bare
    walls, and less than half of this in a harmonic trap. The allowance is (K/g)²/T. It is for a
    single well, whose levels lie far apart.
    """
    mass = species[0].mass
    shifts = slopes(species, exchange(found, mass)) / g
    kinetic = np.einsum("eq,eqi->", found.weights, found.slopes**2) / (2 * mass)
    return float(found.energies.sum() - shifts[state]), float(shifts[0] ** 2 / kinetic)

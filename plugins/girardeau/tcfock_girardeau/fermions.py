"""The free fermions onto which the bosons are mapped."""

from typing import NamedTuple, cast

import numpy as np
from scipy import linalg, sparse

import tcfock as tc
from tcfock_girardeau.elements import Elements, wrapped


class Levels(NamedTuple):
    """The filled one-body levels, followed by the first empty one if the basis has it.

    Attributes:
        energies: Their energies.
        orbitals: Their coefficients, as [element, polynomial, level].
        particles: The mean number of particles in each element.
        magnitude: The sum of the absolute values of the terms of the energy, which sets rounding.
    """

    energies: tc.FloatArray
    orbitals: tc.Array
    particles: tc.FloatArray
    magnitude: float


def potential(gas: tc.Gas, x: tc.FloatArray) -> tc.FloatArray:
    """Return the potential without its δ functions, at positions of any shape."""
    function = gas.potential_of(0)
    if function is None:
        return np.zeros(x.shape)
    with np.errstate(all="ignore"):  # Far from the gas, a part of a formula may overflow.
        return function(x.ravel(), gas.species[0].mass).reshape(x.shape)


def deltas(gas: tc.Gas, basis: tc.Basis) -> tuple[tc.FloatArray, tc.FloatArray]:
    """Return the strengths and positions of the δ functions, moved onto the ring if it is one."""
    function = gas.potential_of(0)
    strengths, x = np.array(function.deltas if function else (), float).reshape(-1, 2).T
    return strengths, wrapped(basis, x)


def binding(gas: tc.Gas, basis: tc.Basis) -> float:
    """Return the energy with which all δ wells together would bind a particle."""
    return float(gas.species[0].mass / 2 * deltas(gas, basis)[0].clip(max=0).sum() ** 2)


def lowest_levels(gas: tc.Gas, elements: Elements, functions: tc.Array) -> Levels:
    """Solve the one-body problem among functions, given as columns of coefficients."""
    mass, count, length = gas.species[0].mass, gas.particles, elements.widths.sum()
    # A fermion that goes round a ring passes all others, so an even number are antiperiodic.
    # Their orbitals are exp(i twist x) times a periodic function.
    twist = np.pi / length if elements.periodic and count % 2 == 0 else 0.0
    shift = twist - 2 * np.pi * gas.flux_of(0) / length

    x, w = elements.rule(extra=13)
    strengths, positions = deltas(gas, elements)
    field = potential(gas, x)
    slopes = elements.at(x, 1) + 1j * shift * elements.at(x) if shift else elements.at(x, 1)
    # The energy is a weighted sum of squares: of the slopes, and of the values.
    rows = sparse.csr_array(sparse.vstack([slopes, elements.at(x), elements.at(positions)]))
    weights = np.r_[w / (2 * mass), w * field, strengths]
    span, size = sparse.csr_array(functions), functions.shape[1]
    overlaps = (span.conj().T @ span).toarray()
    energy = (span.conj().T @ (rows.conj().T @ sparse.diags_array(weights) @ rows) @ span).toarray()

    # The largest eigenvalues of 1/(H − floor) stay accurate even if some elements are very thin.
    floor = field.min() - 4 * binding(gas, elements) - (np.pi * count / length) ** 2 / mass
    wanted = max(size - count - 1, 0), size - 1
    mixtures = linalg.eigh(overlaps, energy - floor * overlaps, subset_by_index=wanted)[1]
    vectors = np.asarray(functions @ mixtures[:, ::-1])
    vectors /= np.linalg.norm(vectors, axis=0)
    parts = weights[:, None] * np.abs(np.asarray(rows @ vectors)) ** 2

    nodes, to_coefficients = elements.lobatto()
    orbitals = vectors.reshape(*nodes.shape, -1)
    if twist:
        values = np.linalg.solve(to_coefficients, orbitals) * np.exp(1j * twist * nodes)[..., None]
        orbitals = to_coefficients @ values
    particles = np.sum(np.abs(orbitals[..., :count]) ** 2, axis=(1, 2))
    magnitude = abs(parts[:, :count]).sum() + 1 / (mass * length**2)
    return Levels(parts.sum(axis=0), orbitals, particles, float(magnitude))


def fermi_sea(gas: tc.Gas, levels: Levels) -> tc.Array:
    """Return orthonormal orbitals that span the filled levels; real ones if there is no flux."""
    filled = levels.orbitals[..., : gas.particles].reshape(-1, gas.particles)
    if np.iscomplexobj(filled) and not gas.flux_of(0):
        filled = np.hstack([filled.real, filled.imag])
    weights, mixtures = np.linalg.eigh(filled.conj().T @ filled)
    orbitals = filled @ (mixtures[:, -gas.particles :] / weights[-gas.particles :] ** 0.5)
    return cast(tc.Array, orbitals)

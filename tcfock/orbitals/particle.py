"""The one-body matrices of a particle of a gas: its kinetic energy, flux and potential."""

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, double
from tcfock.bases.base import Basis
from tcfock.errors import InputError
from tcfock.exact.free_pair import GroundLevel
from tcfock.exact.sampled_potential import SampledPotential
from tcfock.gas import Gas
from tcfock.integrals.potential import Deltas, regular
from tcfock.potentials.base import Potential
from tcfock.support.fields import same

_SQUEEZED = 0.1, 0.5
"""A basis begins to lack a ground state if it raises its kinetic energy by the first fraction, and
lacks it wholly at the second."""


def check_flux(gas: Gas, basis: Basis) -> None:
    """Refuse a flux that a basis cannot describe."""
    for s, one in enumerate(gas.species):
        if (flux := gas.flux_of(s)) and not basis.periodic:
            raise InputError(
                f"A flux needs a ring, and {basis!r} is on a line. Use PlaneWave, or give "
                "`converge` the ring's `length`; or else leave the flux out."
            )
        if flux and abs(vector_potential(gas, basis, s)) > (1 + 1e-12) * basis.bandwidth(one.mass):
            raise InputError(
                f"At the flux {flux:g} the slowest waves lie outside {basis!r}. Use more than "
                f"{2 * abs(flux) + 1:.0f} modes, or subtract a whole number from the flux, which "
                "changes neither energies nor currents."
            )


def on_a_ring(gas: Gas) -> bool:
    """Return whether a gas that comes without a basis is on a ring, since it has no trap."""
    felt = [gas.potential_of(s) for s, one in enumerate(gas.species) if one.count]
    return all(one is None or one.pointlike for one in felt)


def vector_potential(gas: Gas, basis: Basis, species: int) -> float:
    """Return A = 2π flux/L."""
    if not (flux := gas.flux_of(species)):
        return 0.0
    return float(2 * np.pi * flux / np.ptp(basis.interval(gas.species[species].mass)))


def wave_energies(gas: Gas, basis: Basis, species: int) -> FloatArray:
    """Return (k − A)²/2m of a basis of plane waves."""
    assert basis.momenta is not None
    mass = gas.species[species].mass
    k = 2 * np.pi * (basis.momenta - gas.flux_of(species)) / np.ptp(basis.interval(mass))
    return np.asarray(k**2 / (2 * mass))


def momentum(basis: Basis, mass: float) -> Array:
    """Return the matrix of p."""
    if basis.momenta is not None:
        return np.diag(2 * np.pi / np.ptp(basis.interval(mass)) * basis.momenta)
    x, weights = basis.quadrature(2 * basis.bandwidth(mass), mass)
    return double(-1j * (basis.orbitals(x, mass).conj().T * weights) @ basis.derivatives(x, mass))


def with_flux(matrix: Array, gas: Gas, basis: Basis, species: int) -> Array:
    """Add to a matrix what (p − A)²/2m has beyond p²/2m."""
    if not (A := vector_potential(gas, basis, species)):
        return matrix
    mass = gas.species[species].mass
    return double(matrix + (A * A / 2 * np.eye(basis.modes) - A * momentum(basis, mass)) / mass)


def kinetic(gas: Gas, basis: Basis, species: int) -> Array:
    """Return the matrix of (p − A)²/2m, whatever the basis's own `kinetic` adds."""
    return with_flux(Basis.kinetic(basis, gas.species[species].mass), gas, basis, species)


def potential_matrix(basis: Basis, potential: Potential, mass: float) -> Array:
    """Return `basis.potential`, with the δ functions even if an override knows nothing of them."""
    rest = regular(potential)
    matrix = basis.potential(rest, mass)
    return (
        matrix if rest is potential else double(matrix + basis.deltas(Deltas.of(potential), mass))
    )


def first_alike(gas: Gas, species: int) -> int:
    """Return the first species that has particles with this one's mass, potential and flux."""
    for s, other in enumerate(gas.species[:species]):
        if (
            other.count
            and (other.mass, gas.flux_of(s)) == (gas.species[species].mass, gas.flux_of(species))
            and same(gas.potential_of(s), gas.potential_of(species))
        ):
            return s
    return species


def sampled_potential(gas: Gas, basis: Basis, species: int, levels: int) -> SampledPotential:
    """Return a particle's potential on the basis's ring or line, as far as `levels` states go."""
    mass, potential = gas.species[species].mass, gas.potential_of(species)
    well = SampledPotential.of(potential, mass, basis.interval(mass), basis.confines, levels)
    if not basis.confines and well.is_lattice:
        raise InputError(
            f"The potential {potential!r} has wells without end, and holds the gas nowhere on the "
            "line. Put it on a ring of whole periods, with converge(gas, length=L) or "
            "PlaneWave(modes, length=L), or add a trap."
        )
    return attrs.evolve(well, periodic=True, flux=gas.flux_of(species)) if basis.periodic else well


def squeezing(basis: Basis, ground: GroundLevel) -> float:
    """Return the fraction by which too short a reach raises a ground state's kinetic energy."""
    mass = ground.well.mass
    start, stop = basis.interval(mass)
    if basis.confines or (start <= ground.span[0] and ground.span[1] <= stop):
        return 0.0
    T = Basis.kinetic(basis, mass)
    lowest = np.linalg.eigh(T + basis.potential(ground.well.potential, mass))[1][:, 0]
    return float(np.vdot(lowest, T @ lowest).real) / ground.kinetic - 1


def extra_depth(basis: Basis, ground: GroundLevel) -> float:
    """Return how much further below the ground state a Green's function must be taken.

    A T matrix sums the fast states outside the basis. If the trap is weak or absent, slow states
    lie outside too. They drop out at an energy where the function decays within the orbitals. The
    depth sets in smoothly, so that a ramp stays smooth.
    """
    mass, (low, high), excess = ground.well.mass, _SQUEEZED, squeezing(basis, ground)
    depth = 2 * basis.k_max(mass) / (mass * float(np.ptp(basis.interval(mass))))
    if not low < excess < high:
        return depth * (excess >= high)
    part = (excess - low) / (high - low)
    return depth * float(1 + np.tanh((part - 0.5) / (part * (1 - part)))) / 2

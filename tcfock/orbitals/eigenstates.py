"""Finding the orbitals that diagonalise the one-body Hamiltonian, with momentum or parity."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from tcfock._types import Array, FloatArray, double
from tcfock.bases.base import Basis
from tcfock.errors import InputError
from tcfock.fock.layout import MOMENTUM, NO_SYMMETRY, PARITY
from tcfock.gas import Gas
from tcfock.integrals.potential import Deltas, tabulate_potential
from tcfock.orbitals import particle
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.quadrature import gauss
from tcfock.runtime import memory


def own_kinetic(basis: Basis, mass: float) -> Array | None:
    """Return what a basis's own `kinetic` has beyond p²/2m, if anything."""
    if type(basis).kinetic is Basis.kinetic:
        return None
    plain = Basis.kinetic(basis, mass)
    extra = double(basis.kinetic(mass) - plain)
    return extra if np.abs(extra).max() > 1e-9 * np.abs(plain).max() else None


def _potential(gas: Gas, basis: Basis, species: int) -> Array | None:
    potential, one = gas.potential_of(species), gas.species[species]
    if potential is None or not one.count:
        return None
    memory.require_early(100 * basis.modes**2, f"The one-body matrices of {basis.modes:,} modes")
    if potential.frequency is not None:
        x = np.linspace(*basis.interval(one.mass), 6)
        if Deltas.of(potential).present or not np.allclose(
            potential(x, one.mass), one.mass * (potential.frequency * x) ** 2 / 2, 1e-9, 0
        ):
            raise InputError(f"{potential!r} is not m ω² x²/2; make its `frequency` None.")
    return particle.potential_matrix(basis, potential, one.mass)


def _negligible(difference: Array, matrix: Array) -> bool:
    return bool(np.abs(difference).max() <= 1e-12 * np.abs(matrix).max())


def _diagonal(gas: Gas, basis: Basis, species: int, extra: Array | None) -> FloatArray | None:
    """Return the one-body energies of the plane waves, or None if they are no eigenstates."""
    assert basis.momenta is not None
    one, potential = gas.species[species], gas.potential_of(species)
    energies, matrices = np.zeros(basis.modes), [extra]
    if type(basis).kinetic is Basis.kinetic:
        energies += particle.wave_energies(gas, basis, species)
    else:
        matrices.append(particle.with_flux(basis.kinetic(one.mass), gas, basis, species))
    if potential is not None and one.count:
        if Deltas.of(potential).present:
            return None
        # A lattice that is finer than the basis has a diagonal matrix, and still breaks momentum.
        table = tabulate_potential(potential, one.mass, np.linspace(*basis.interval(one.mass), 3))
        values = potential(gauss(table.edges, 5)[0], one.mass)
        if np.ptp(values) > 1e-14 * abs(values).max():
            return None
        if type(basis).potential is Basis.potential:
            energies += values[0]
        else:
            matrices.append(_potential(gas, basis, species))
    for matrix in matrices:
        if matrix is not None:
            if not _negligible(matrix - np.diag(matrix.diagonal()), matrix):
                return None
            energies += matrix.diagonal().real
    return energies


def momentum_frame(gas: Gas, basis: Basis, extras: Sequence[Array | None]) -> Frame | None:
    """Return the plane waves, or None if the one-body part, `extras` included, breaks momentum."""
    if basis.momenta is None:
        return None
    energies = [_diagonal(gas, basis, s, extra) for s, extra in enumerate(extras)]
    if any(row is None for row in energies):
        return None
    labels = np.tile(np.arange(basis.modes), (len(energies), 1))
    return Frame(gas, basis, np.array(energies), labels, MOMENTUM, None)


def _checked_orbitals(basis: Basis, mass: float) -> Array:
    """Return the orbitals on a grid times √weights, or refuse a basis that is not valid."""
    x, weights = basis.quadrature(2 * basis.bandwidth(mass), mass)
    values, fault = basis.orbitals(x, mass), ""
    if np.shape(values) != (len(x), basis.modes):
        fault = "does not give its orbitals as [position, orbital]"
    elif np.abs((values.conj().T * weights) @ values - np.eye(basis.modes)).max() > 1e-8:
        fault = (
            "is not orthonormal within its interval and k_max, or does not declare the "
            "`breakpoints` where its orbitals are not smooth"
        )
    else:
        ends = basis.orbitals(np.array(basis.interval(mass), float), mass)
        mismatch = np.diff(ends, axis=0) if basis.periodic else ends
        if np.abs(mismatch).max() > 1e-6 * np.abs(values).max():
            fault = "has orbitals that neither vanish at the ends nor, if `periodic`, repeat"
    if fault:
        raise InputError(f"{basis!r} {fault}. Mend it until tcfock.testing.check_basis passes.")
    return double(np.sqrt(weights)[:, None] * values)


def _to_real(basis: Basis, mass: float) -> Array:
    """Return a rotation to real orbitals, if there is one."""
    values = _checked_orbitals(basis, mass)
    if np.iscomplexobj(values):
        both = np.hstack([values.real, values.imag])
        functions, sizes, _ = np.linalg.svd(both, full_matrices=False)
        if sizes[basis.modes :].max(initial=0) < 1e-10:
            return np.asarray(values.conj().T @ functions[:, : basis.modes])
    return np.eye(basis.modes)


def _reflection(basis: Basis, mass: float, centre: float) -> Array:
    """Return the matrix of x → 2 centre − x."""
    x, weights = basis.quadrature(2 * basis.bandwidth(mass), mass)
    (start, stop), images = basis.interval(mass), 2 * centre - x
    wrapped = start + (images - start) % (stop - start)
    images = wrapped if basis.periodic else images.clip(start, stop)
    return double((basis.orbitals(x, mass).conj().T * weights) @ basis.orbitals(images, mass))


def _centres(gas: Gas, basis: Basis, parts: Sequence[Sequence[Array]]) -> Iterator[float]:
    """Yield the candidates for a centre of reflection: the basis's, then those of a lattice."""
    start, stop = basis.interval(gas.species[0].mass)
    yield (start + stop) / 2
    if basis.momenta is not None:
        for matrix in (matrix for own in parts for matrix in own[1:]):
            # About a centre of reflection, every Fourier coefficient is real.
            waves = np.abs(matrix[1:, 0])
            if waves.max(initial=0) > 1e-9 * np.abs(matrix).max():
                n = 1 + int(np.argmax(waves > waves.max() / 2))
                turns = -np.angle(matrix[n, 0]) / np.pi + np.arange(-n, n + 1)
                places = turns * (stop - start) / (2 * n)
                # Ties go the same way in every basis, so that parities can be compared.
                order = np.argsort(abs(places - (start + stop) / 2 - 1e-7 * (stop - start)))
                yield from places[order[:n]].tolist()
                return


def spatial_frame(
    gas: Gas,
    basis: Basis,
    extras: Sequence[Array | None] = (),
    allows: Callable[[Sequence[Array]], bool] = lambda mirrors: True,
) -> Frame:
    """Return the one-body eigenstates in ascending order, with their parity if it is conserved.

    Args:
        gas: The gas.
        basis: Its basis.
        extras: A further one-body operator for each species; its Hermitian part is taken in.
        allows: Whether the interactions keep a reflection, given as a matrix for each species.
    """
    memory.require_early(300 * basis.modes**2, f"The one-body matrices of {basis.modes:,} modes")
    identity, masses = np.eye(basis.modes), [one.mass for one in gas.species]
    reals = {mass: _to_real(basis, mass) for mass in set(masses)}
    parts = []
    for s, (mass, extra) in enumerate(zip_longest(masses, extras)):
        own = (
            particle.with_flux(basis.kinetic(mass), gas, basis, s),
            _potential(gas, basis, s),
            None if extra is None else double((extra + extra.conj().T) / 2),
        )
        parts.append([part for part in own if part is not None])

    def symmetric(mirror: Array, own: Sequence[Array]) -> bool:
        # Only the sum of the potentials need be even. The far larger kinetic energy is kept apart.
        groups = [np.array(group) for group in (own[:1], own[1:]) if group]
        return np.abs(mirror @ mirror - identity).max() < 1e-10 and all(
            _negligible(mirror @ group.sum(axis=0) - group.sum(axis=0) @ mirror, group)
            for group in groups
        )

    mirrors, place = [], None
    for number, centre in enumerate(_centres(gas, basis, parts)):
        tried = [_reflection(basis, mass, centre) for mass in masses]
        if all(map(symmetric, tried, parts)) and allows(tried):
            mirrors, place = tried, centre if number else None
            break
    energies, labels, rotations = [], [], []
    for s, real in enumerate(reals[mass] for mass in masses):
        matrix = drop_imaginary(real.conj().T @ np.sum(parts[s], axis=0) @ real)
        signs, vectors = np.ones(basis.modes), identity
        if mirrors:
            signs, vectors = np.linalg.eigh(drop_imaginary(real.conj().T @ mirrors[s] @ real))
        odd = signs < 0
        values, rotation = np.empty(basis.modes), vectors.astype(np.result_type(matrix, vectors))
        for chosen in (odd, ~odd):
            block = vectors[:, chosen]
            values[chosen], mixing = np.linalg.eigh(block.conj().T @ matrix @ block)
            rotation[:, chosen] = block @ mixing
        order = np.argsort(values, kind="stable")
        energies.append(values[order])
        labels.append(odd[order])
        rotations.append(real @ rotation[:, order])
    mask, numbers = PARITY if mirrors else NO_SYMMETRY, np.array(labels, np.int64)
    return Frame(gas, basis, np.array(energies), numbers, mask, np.array(rotations), place)

"""The conformance check of a basis."""

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.bases.grid import Grid
from tcfock.integrals.orbitals import orbital_products, piece_edges
from tcfock.potentials.harmonic import HarmonicTrap
from tcfock.quadrature import Piecewise, Profile, cut_at, gauss
from tcfock.runtime.floats import lenient_floats
from tcfock.testing._expect import Expect

_MASSES = (1.0, 2.5)


def _fine_edges(basis: Basis, mass: float, *others: float) -> FloatArray:
    even = np.linspace(*basis.interval(mass), 2 * basis.modes + 21)
    cuts = np.concatenate([even, *(piece_edges(basis, one) for one in (mass, *others))])
    return cut_at(even[0], even[-1], cuts)


def _fine_grid(basis: Basis, mass: float, *others: float) -> tuple[FloatArray, FloatArray]:
    """Return a quadrature that owes nothing to the basis's own, nor to its `k_max`."""
    return gauss(_fine_edges(basis, mass, *others))


def _gram(values: Array, weights: FloatArray) -> Array:
    return (values.conj().T * weights) @ values


def _check_orbitals(basis: Basis, mass: float, expect: Expect) -> None:
    start, stop = basis.interval(mass)
    expect.that(0 < stop - start < np.inf, "interval must return two finite, ascending ends")
    x, weights = _fine_grid(basis, mass)
    for name, function in (("orbitals", basis.orbitals), ("derivatives", basis.derivatives)):
        shape = function(x, mass).shape
        fault = f"{name} must return the shape [position, orbital], not {shape}"
        expect.that(shape == (len(x), basis.modes), fault)
    values, slopes = basis.orbitals(x, mass), basis.derivatives(x, mass)
    expect.close(
        _gram(values, weights),
        np.eye(basis.modes),
        "the orbitals are not orthonormal on the interval; check their norm and its ends, and "
        "declare `breakpoints` wherever they are not smooth",
    )
    edges = basis.orbitals(_fine_edges(basis, mass), mass)
    size = np.abs(values).max()
    expect.close(
        (weights[:, None] * slopes).reshape(-1, 32, basis.modes).sum(axis=1),
        np.diff(edges, axis=0),
        "derivatives does not return the derivatives of the orbitals, or `breakpoints` "
        "lacks a place where they are not smooth",
        size=size,
    )
    expect.close(
        edges[[0, -1]],
        edges[[-1, 0]] * basis.periodic,
        "the orbitals must vanish at the ends of the interval, or repeat if it is periodic",
        rtol=1e-7,
        size=size,
    )
    largest = np.sqrt(np.linalg.eigvalsh(_gram(slopes, weights))[-1])
    expect.that(
        largest <= 1.1 * basis.k_max(mass) + 2 * np.pi / (stop - start),
        f"k_max is {basis.k_max(mass):.6g}, but the orbitals hold the wave number {largest:.6g}",
    )
    if (momenta := basis.momenta) is not None:
        fault = "momenta is declared, but the orbitals are not those consecutive plane waves"
        expect.that(basis.periodic and (np.diff(momenta) == 1).all(), fault)
        waves = np.exp(2j * np.pi * np.outer(x, momenta) / (stop - start))
        expect.close(values, waves / np.sqrt(stop - start), fault)


def _check_integrals(basis: Basis, mass: float, expect: Expect) -> None:
    x, weights = _fine_grid(basis, mass)
    values, trap = basis.orbitals(x, mass), HarmonicTrap()
    fault = "{} disagrees with the orbitals; correct it, or k_max if it is not overridden"
    nodes, shares = basis.quadrature(2 * basis.bandwidth(mass), mass)
    overlaps = _gram(basis.orbitals(nodes, mass), shares)
    expect.close(overlaps, np.eye(basis.modes), fault.format("quadrature"))
    kinetic = _gram(basis.derivatives(x, mass), weights) / (2 * mass)
    given = basis.kinetic(mass)
    if basis.periodic and np.shape(given) == kinetic.shape:  # a flux makes it (p − A)²/2m
        p = -1j * (values.conj().T * weights) @ basis.derivatives(x, mass)
        centred = p - np.trace(p) / basis.modes * np.eye(basis.modes)
        A = -mass * np.vdot(centred, given - kinetic).real / (np.vdot(centred, centred).real or 1)
        kinetic = kinetic + (A * A * np.eye(basis.modes) - 2 * A * p) / (2 * mass)
    expect.close(given, kinetic, fault.format("kinetic"))
    potential = _gram(values, weights * trap(x, mass))
    expect.close(basis.potential(trap, mass), potential, fault.format("potential"))

    width = float(np.ptp(basis.interval(mass)))
    reach, period = (width / 2, width) if basis.periodic else (width, None)
    table = Piecewise.fit(lambda r: (1 - r / reach) ** 2, np.array([0, reach]), "A ramp")
    centres = x[len(x) // 3 :: len(x) // 4]
    for odd in (False, True):
        profile = Profile(table, odd, period)
        own = basis.convolve(profile, centres, mass)
        y, kernel = Basis.convolution_rule(basis, profile, centres, mass)
        at, slopes = basis.orbitals(y, mass), basis.derivatives(y, mass)
        plain = orbital_products(kernel, at), orbital_products(kernel, at, slopes) if odd else None
        y, kernel = basis.convolution_rule(profile, centres, mass)
        density = orbital_products(kernel, basis.orbitals(y, mass))
        expect.close(density, plain[0], fault.format("convolution_rule"), size=1e-3)
        for got, wanted in zip(own, plain, strict=True):
            if wanted is not None:
                given = np.zeros(0) if got is None else got
                expect.close(given, wanted, fault.format("convolve"), size=1e-3)


def _check_contact(basis: Basis, masses: tuple[float, float], expect: Expect) -> None:
    def integrals(x: FloatArray, weights: FloatArray) -> FloatArray:
        first, second = (np.abs(basis.orbitals(x, mass)) ** 2 for mass in masses)
        return np.asarray((first.T * weights) @ second)

    narrower = min(masses, key=lambda mass: np.ptp(basis.interval(mass)))
    expect.close(
        integrals(*basis.contact_quadrature(*masses)),
        integrals(*_fine_grid(basis, narrower, *masses)),
        "contact_quadrature is not exact for products of four orbitals; give it more nodes",
    )


@lenient_floats()
def check_basis(basis: Basis) -> None:
    """Check a basis of a few orbitals, for two masses.

    The orbitals must be orthonormal, meet the boundary conditions, and agree with `derivatives`,
    `k_max`, any declared `momenta` and every derived integral. `resized` must raise the resolution.

    Raises:
        ConformanceError: At the first fault.
    """
    expect = Expect(basis)
    expect.member_of(Basis)
    expect.that(hasattr(basis, "modes"), "it has no `modes`; give it the field `modes: int`")
    for mass in _MASSES:
        _check_orbitals(basis, mass, expect)
        if not isinstance(basis, Grid):  # whose integrals are sums over its sites
            _check_integrals(basis, mass, expect)
            _check_contact(basis, (_MASSES[0], mass), expect)
    larger = basis.resized(basis.modes + 4)
    expect.that(
        larger.modes == basis.modes + 4 and larger.resolution() > basis.resolution(),
        "resized must give the number of modes asked for, and more modes a higher resolution",
    )

"""`mean_field`: the product state of the lowest energy."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import SupportsFloat

from tcfock.bases.base import Basis
from tcfock.bases.oscillator import HarmonicOscillator
from tcfock.bases.plane_wave import PlaneWave
from tcfock.errors import ConvergenceWarning, InputError, UnsupportedError
from tcfock.exact.sampled_potential import leak_warning
from tcfock.gas import Gas
from tcfock.hamiltonians.bare import Bare
from tcfock.hartree.landscape import THOROUGH, Landscape
from tcfock.hartree.product import Product
from tcfock.hartree.state import ProductState
from tcfock.hartree.walls import Walls
from tcfock.orbitals.particle import check_flux, on_a_ring
from tcfock.runtime import memory, notices
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.rereading import current
from tcfock.states.base import ManyBodyState
from tcfock.support import checks

_PRECISION, _ACCEPTED = 1e-11, 1e-7
"""The relative precision of the energy that is aimed at, and the one that passes without a word."""
_MOST_MODES = 301
"""The basis of the state's Hamiltonian sets only the rule for integrals over two positions."""


def _first_basis(gas: Gas, length: SupportsFloat | None, walls: object) -> Basis:
    """Return a basis that tells whether the gas is on a ring, between walls or on the line."""
    modes = 2 * max(round(abs(gas.flux_of(s))) for s in range(len(gas.species))) + 9
    if walls is not None:
        if length is not None:
            raise InputError("`length` is for a ring and `walls` for a box; give only one of them.")
        return Walls(modes, *checks.walls(walls))
    if length is not None or on_a_ring(gas):
        return PlaneWave(modes, 1.0 if length is None else checks.positive(length, "length"))
    for s, one in enumerate(gas.species):
        if one.count and gas.potential_of(s) is None:
            raise UnsupportedError(
                f"Nothing confines species {s} on the open line. Give it a potential, or give the "
                "`length` of a ring or `walls=(left, right)`."
            )
    return HarmonicOscillator(modes)


def _fitted(basis: Basis, gas: Gas, product: Product) -> Basis:
    """Return a basis of the same kind that covers a state's orbitals, and about resolves them."""
    start, stop = product.mesh.edges[[0, -1]].tolist()
    k = max(
        math.sqrt(2 * gas.species[s].mass * own.kinetic.max())
        for s, own in product.orbitals.items()
    )
    least = max(basis.modes, *(len(own.energies) + 2 for own in product.orbitals.values()))
    basis = basis.resized(max(least, min(int(2 * k * (stop - start)), _MOST_MODES)) | 1)
    spans = {one.mass: (start, stop) for one in gas.species}
    return basis if basis.confines else basis.covering(spans)


@lenient_floats()
def mean_field(
    gas: Gas, *, length: SupportsFloat | None = None, walls: Iterable[SupportsFloat] | None = None
) -> ManyBodyState:
    """Return the lowest Hartree–Fock product state. Its `energy` is an upper bound on the gas's.

    The bosons of a species share one orbital, which solves the Gross–Pitaevskii equation with the
    coupling g (N − 1), and each species of fermions has a Slater determinant. The orbitals are
    found on adaptive finite elements, from several starts: spread out, in each well, bound
    together, and separated. The state may break a symmetry that the true ground state has. It has
    no correlations and no error bar. The observables take it as they take any other state.

    Args:
        gas: The gas, of up to 32 species, each of any number of bosons or up to 200 fermions.
        length: The length L of the ring that it is on, as for `converge`.
        walls: The positions of two hard walls, in place of a ring or the open line.

    Raises:
        UnsupportedError: If a coupling is infinite, or if the potential does not hold the gas.

    Warns:
        ConvergenceWarning: If the energy may lie above the minimum by more than 1e-7 of its scale.

    Examples:
        >>> import tcfock as tc
        >>> gas = tc.Gas([tc.Bosons(100)], g=0.1, potential=tc.HarmonicTrap())
        >>> round(mean_field(gas).energy, 2)
        193.55
    """
    checks.instance(gas, Gas, "gas", "Gas([Bosons(100)], g=0.1, potential=HarmonicTrap())")
    gas, _ = current(gas)
    if math.inf in [gas.coupling(*pair) for pair in gas.interacting_pairs()]:
        raise UnsupportedError(
            "At g = inf, particles that overlap in a product state have an infinite energy. Give a "
            "finite g, or use converge or strong_coupling."
        )
    check_flux(gas, basis := _first_basis(gas, length, walls))
    with memory.explained():
        landscape = Landscape(gas, basis, THOROUGH)
        product, error = landscape.lowest(_PRECISION)
    if unbound := landscape.region.unbound(product):
        raise UnsupportedError(
            f"In the mean field the potential does not hold species {unbound[0]}, whose chemical "
            f"potential is {product.top(unbound[0]):.6g}. Deepen it, or give `walls=(left, right)`."
        )
    if any(well.leaks for well in landscape.region.wells.values()):
        notices.warn(ConvergenceWarning(leak_warning(product.energy)), stacklevel=3)
    if not error <= _ACCEPTED * product.scale:
        message = (
            f"The mean field's energy {product.energy:.12g} is an upper bound, but may lie "
            f"{error:.1e} or more above the lowest product state's: the potential has too many "
            "features, or the minimum is very flat. Narrow the region with `walls`, or smooth it."
        )
        notices.warn(ConvergenceWarning(message), stacklevel=3)
    amplitudes = {s: own.amplitudes for s, own in product.orbitals.items()}
    H = Bare(gas, _fitted(basis, gas, product))
    return ProductState(H, product.energy, product.mesh.edges, amplitudes)

"""The contact interaction with a coupling that makes up for the finite basis."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import ClassVar, Self, final

import attrs
import numpy as np

from tcfock import two_body
from tcfock._fields import same
from tcfock.bases.base import Basis
from tcfock.errors import ConvergenceWarning, InputError, UnsupportedError
from tcfock.gas import Fermions, Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.frame import spatial_frame
from tcfock.hamiltonians.interactions import Contact, Interaction
from tcfock.hamiltonians.transcorrelated import Transcorrelated


@final
@attrs.frozen
class Renormalized(Hamiltonian):
    """The contact interaction with a running coupling g̃. Its error falls as 1/k_max².

    On a ring g̃ = g/(1 + g/g₀), with g₀ = π²M/(2μL). Elsewhere g̃ makes the ground state of each pair
    exact. It is Hermitian, is stable at any repulsion, and takes g = +∞. Towards g = −g₀ its energy
    falls without bound, and `solve` warns.
    """

    gas: Gas
    basis: Basis
    _exact: dict[tuple[int, int], float] = attrs.field(
        factory=dict, init=False, eq=False, repr=False
    )

    allows_infinite_g: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        for a, b in self.gas.interacting_pairs() if self.basis.periodic else ():
            g, g_0 = self.gas.coupling(a, b), self._g_0(a, b)
            if g <= -g_0 * (1 - 1e-14):
                raise InputError(
                    f"Renormalized needs g > -g0 = {-g_0:.6g}, but g = {g:.6g}: the basis cannot "
                    f"resolve the bound pair. Use more than {-g / g_0 * self.basis.modes:.0f} "
                    "modes, or Transcorrelated."
                )

    def _g_0(self, a: int, b: int) -> float:
        mu = self.gas.reduced_mass(a, b)
        return float(np.pi**2 * self.basis.modes / (2 * mu * np.ptp(self.basis.interval(2 * mu))))

    def running_coupling(self, a: int, b: int) -> float:
        """Return g̃ between the species with indices `a` and `b`."""
        g = self.gas.coupling(a, b)
        if not g:
            return 0.0
        if self.basis.periodic:
            return 1 / (1 / g + 1 / self._g_0(a, b))
        species = [Fermions(1, self.gas.species[s].mass) for s in (a, b)]
        pair = Gas(species, g, [self.gas.potential_of(s) for s in (a, b)])
        if (a, b) not in self._exact:
            self._exact[a, b] = _exact_energy(pair, self.basis)
        return _matching_coupling(pair, self.basis, self._exact[a, b])

    def _collapse_remedy(self) -> str:
        return "The basis barely resolves the bound pairs. Use more modes, or Transcorrelated."

    def interactions(self) -> Sequence[Interaction]:
        return [Contact(a, b, self.running_coupling(a, b)) for a, b in self.gas.interacting_pairs()]

    def with_basis(self, basis: Basis) -> Self:
        other = super().with_basis(basis)
        # The exact energies of the pairs depend on the basis only through its walls.
        if not (basis.confines or self.basis.confines) or same(
            basis, self.basis.resized(basis.modes)
        ):
            object.__setattr__(other, "_exact", self._exact)
        return other

    @property
    def hermitian(self) -> bool:
        return True

    @property
    def symmetric(self) -> bool:
        return True

    @property
    def error_order(self) -> float:
        # Orbitals of fixed reach resolve less near their edge, which one coupling cannot follow.
        return 2 if self.basis.confines else 1


def _exact_energy(pair: Gas, basis: Basis) -> float:
    """Return the continuum energy of two particles: by Busch's equation, or else by `converge`."""
    from tcfock.convergence import converge  # built on the Hamiltonians, so imported late

    g, mu = pair.coupling(0, 1), pair.reduced_mass(0, 1)
    potentials = [pair.potential_of(s) for s in range(2)]
    omega, other = (None if one is None else one.frequency for one in potentials)
    if omega is not None and omega == other and not basis.confines:
        return omega * (1 + two_body.trap_order(mu * g / math.sqrt(2 * mu * omega)))
    if g == math.inf:
        if pair.species[0] != pair.species[1] or not same(*potentials):
            raise UnsupportedError(
                "At g = inf, Renormalized needs equal masses and potentials, or one HarmonicTrap "
                "for all; use a large finite g."
            )
        pair = Gas(Fermions(2, 2 * mu), 0.0, potentials[0])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        exact = converge(Transcorrelated(pair, basis.resized(12)), rtol=1e-9, max_modes=100)
    if exact.error > 1e-4 * abs(exact.energy):
        raise UnsupportedError(
            f"Renormalized needs the exact energy of a pair, but found only {exact.energy:.6g} ± "
            f"{exact.error:.1g} in this potential; use Transcorrelated or Bare."
        )
    return exact.energy


def _matching_coupling(pair: Gas, basis: Basis, energy: float) -> float:
    """Return the coupling with which two particles have this ground-state energy in the basis.

    The contact term is g̃ CᴴC, where C samples the pair at one position. So `energy` is an
    eigenvalue where −1/g̃ is one of the Green's function C (H₀ − energy)⁻¹ Cᴴ.
    """
    frame = spatial_frame(pair, basis)
    x, weights = basis.contact_quadrature(*(one.mass for one in pair.species))
    first, second = np.sqrt(weights)[:, None] * frame.values(0, x), frame.values(1, x)
    gaps = np.add.outer(*frame.energies) - energy
    if abs(gaps[0, 0]) < 1e-9 * np.ptp(gaps[:2, :2]):
        return pair.coupling(0, 1)
    # At g = ∞ the energy is that of a free level. An odd one plays no part; an even one is a pole.
    gaps[np.add.outer(*frame.labels) % 2 != frame.labels[:, 0].sum() % 2] = np.inf
    nearest = 1e-8 * frame.layout.spacing
    gaps.flat[1:] = np.where(abs(gaps.flat[1:]) < nearest, nearest, gaps.flat[1:])
    green = sum(
        np.outer(column, column.conj()) * ((second / row) @ second.conj().T)
        for column, row in zip(first.T, gaps, strict=True)
    )
    values = np.linalg.eigvalsh(green)
    value = (
        values[-1]
        if gaps[0, 0] > 0
        else values[values < -1e-13 * abs(values).max()].max(initial=-np.inf)
    )
    if not np.isfinite(value) or (gaps[0, 0] > 0) != (pair.coupling(0, 1) < 0):
        raise UnsupportedError(
            f"No coupling of the sign of g gives a pair its exact energy {energy:.6g} in "
            f"{basis!r}; use more modes, or orbitals that fit the potential better."
        )
    return float(-1 / value)

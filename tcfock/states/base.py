"""The interface of a many-body state."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.errors import UnsupportedError
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.integrals.orbitals import piece_edges
from tcfock.orbitals.frame import Frame
from tcfock.quadrature import wave_rule
from tcfock.sectors import Sector
from tcfock.states import fourier, integration, natural
from tcfock.states.cache import cached
from tcfock.support.declared import MYPY

if TYPE_CHECKING:
    from tcfock.states.evidence import Evidence


class _Properties:
    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def hamiltonian(self) -> Hamiltonian:
            """The Hamiltonian that the state belongs to."""

        @property
        def energy(self) -> float:
            """Its energy."""

    @property
    def symmetry(self) -> Sector | None:
        """All the quantum numbers that are known of it; by default none."""
        return None

    @property
    def residual(self) -> float:
        """How far the energy may lie from an eigenvalue in this basis; by default 0."""
        return 0.0

    @property
    def dimension(self) -> int:
        """How many numbers hold the state; by default 1."""
        return 1

    @property
    def time(self) -> float | None:
        """The time to which it has evolved; None, the default, for an eigenstate."""
        return None

    @property
    def evidence(self) -> Evidence | None:
        """What tells an observable whether the state can be trusted; by default nothing."""
        return None


if TYPE_CHECKING and not MYPY:

    class _Declared:
        hamiltonian = cast("Hamiltonian", ...)
        energy = residual = cast("float", ...)
        symmetry = cast("Sector | None", ...)
        dimension = cast("int", ...)
        time = cast("float | None", ...)
        evidence = cast("Evidence | None", ...)

else:
    _Declared = _Properties


class ManyBodyState(_Declared, ABC):
    """A normalised physical state Ψ of a gas, however it is stored. Every observable takes one.

    Required: `hamiltonian` and `energy`, as fields or properties, and the two reduced densities
    `density_matrix` and `pair_density`.

    Optional: `symmetry`, `residual`, `dimension`, `time` and `evidence` have defaults. `overlap`,
    `matrix_element`, `wave_function`, `triple_density`, `current`, `total_spin` and
    `entanglement_entropy` are refused unless a subclass has them.

    Derived, to be overridden where a state has a faster or more exact way: `density`,
    `momentum_distribution`, `natural_orbitals`, `expectation`, `energy_slope` and `contact`. Their
    integrals take the interval, the breakpoints and the largest wave number from `basis`. Also
    derived: `gas`, `basis`, and for integrals of your own, `quadrature` and `pair_quadrature`.

    To measure something, call the functions of `tcfock`, such as `tcfock.density(state, x)`. They
    check their arguments, call these methods, and warn if the state is unreliable. So a method gets
    one-dimensional arrays of equal length, and indices of species that have particles, in ascending
    order. Positions may lie anywhere: outside the basis's interval Ψ vanishes, or repeats on a
    ring. A state must not change once it is made, since answers are cached.
    """

    __slots__ = ("__weakref__",)

    @property
    def gas(self) -> Gas:
        """The system."""
        return self.hamiltonian.gas

    @property
    def basis(self) -> Basis:
        """Its discretisation."""
        return self.hamiltonian.basis

    @abstractmethod
    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        """Return ⟨ψ†(x) ψ(y)⟩ at each pair of `x` and `y`. Its trace is the species' count."""

    @abstractmethod
    def pair_density(self, x: FloatArray, y: FloatArray, a: int, b: int) -> FloatArray:
        """Return ⟨ψ†_a(x) ψ†_b(y) ψ_b(y) ψ_a(x)⟩ at each pair of `x` and `y`."""

    def quadrature(self, species: int = 0) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights to integrate a species' density times a smooth function."""
        mass = self.gas.species[species].mass
        return wave_rule(piece_edges(self.basis, mass), 2 * self.basis.bandwidth(mass))

    def pair_quadrature(self, a: int = 0, b: int = 0) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return x, y and weights to integrate over the positions of two particles.

        The rule is split at x = y, where the reduced densities have their cusp. So the function
        that multiplies them may have a kink or a step there too.
        """
        return integration.pair_rule(self.quadrature(a), self.basis, self.gas.species[b].mass)

    def density(self, x: FloatArray, species: int) -> FloatArray:
        """Return ⟨ψ†(x) ψ(x)⟩."""
        return np.asarray(self.density_matrix(x, x, species).real)

    def expectation(self, f: Callable[[FloatArray], Array], species: int) -> complex:
        """Return ⟨Σ f(x_i)⟩ over one species, where f may have steps, kinks and narrow peaks."""
        mass = self.gas.species[species].mass
        k = 2 * self.basis.bandwidth(mass)
        x, weights = integration.adapted_rule(piece_edges(self.basis, mass), k, f)
        return complex(weights * f(x) @ self.density(x, species))

    @cached
    def _transform(self, species: int) -> fourier.MomentumTransform:
        mass, matrix = self.gas.species[species].mass, partial(self.density_matrix, species=species)
        rule = self.basis.quadrature(3 * self.basis.bandwidth(mass), mass)
        if fourier.has_momentum(self.symmetry):  # the integrand is the same at every point
            rule = rule[0][:1], rule[1].sum(keepdims=True)
        along = partial(fourier.along_diagonals, matrix, self.basis, mass, rule)
        return fourier.MomentumTransform(along, self.basis, mass)

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        """Return ⟨a†_k a_k⟩: occupations on a ring, and a density in k on a line."""
        return self._transform(species)(k)

    def _projected_matrix(self, species: int) -> tuple[Frame, Array]:
        """Return orthonormal orbitals, and the one-body density matrix ⟨a†_p a_q⟩ among them."""
        frame = natural.free_frame(self)
        x, y, weights = self.pair_quadrature(species, species)
        weighted = np.asarray(weights * self.density_matrix(x, y, species))
        return frame, natural.projected(frame, species, x, y, weighted)

    @cached
    def _natural(self, species: int) -> natural.NaturalOrbitals:
        return natural.NaturalOrbitals(*self._projected_matrix(species), species)

    def natural_orbitals(self, x: FloatArray, count: int, species: int) -> tuple[FloatArray, Array]:
        """Return the `count` largest natural occupations, and their orbitals as [x, orbital].

        There are fewer if the basis has fewer orbitals. If momentum is conserved, they are plane
        waves, of which there are any number. Their phases must be the same in every basis.
        """
        if fourier.has_momentum(self.symmetry):
            return natural.plane_waves(self, x, count, species)
        return self._natural(species)(x, count)

    def energy_slope(self, a: int, b: int) -> float:
        """Return dE/dg of the coupling of two species: Σ ⟨δ(x_i − x_j)⟩ over their pairs."""
        x, weights = self.basis.contact_quadrature(*(self.gas.species[s].mass for s in (a, b)))
        return float(weights @ self.pair_density(x, x, a, b)) / (1 + (a == b))

    def contact(self, a: int, b: int) -> float:
        """Return Tan's contact (2 μ g)² dE/dg, or twice that if a = b. Override it for g = ∞."""
        if (g := self.gas.coupling(a, b)) == math.inf:
            raise self._refusal("contact", "At g = inf, take the tail of `momentum_distribution`")
        return (1 + (a == b)) * (2 * self.gas.reduced_mass(a, b) * g) ** 2 * self.energy_slope(a, b)

    def _refusal(self, method: str, instead: str) -> UnsupportedError:
        return UnsupportedError(
            f"A state of the class {type(self).__name__} does not provide `{method}`. {instead}, "
            "or use a state from diagonalisation, which `solve(H)` gives."
        )

    def overlap(self, other: ManyBodyState) -> complex:
        """Return ⟨self|other⟩, or raise `UnsupportedError`; `other` is then asked in turn."""
        raise self._refusal("overlap", "Compare the two states' densities")

    def matrix_element(
        self, f: Callable[[FloatArray], Array], other: ManyBodyState, species: int
    ) -> complex:
        """Return ⟨self|Σ f(x_i)|other⟩ over one species, or refuse as `overlap` does."""
        raise self._refusal("matrix_element", "Use `expectation` within one state")

    def wave_function(self, positions: FloatArray) -> Array:
        """Return Ψ at positions [point, particle], with the particles in the order of species."""
        raise self._refusal("wave_function", "Use `pair_correlation` or `density_matrix`")

    def triple_density(self, x: FloatArray, a: int, b: int, c: int) -> FloatArray:
        """Return ⟨ψ†_a ψ†_b ψ†_c ψ_c ψ_b ψ_a⟩, all at x, for three particles that can meet."""
        raise self._refusal("triple_density", "Use `pair_correlation` for two particles")

    def current(self, species: int) -> float:
        """Return a species' current round a ring, Σ ⟨p − 2π flux/L⟩/(m L)."""
        raise self._refusal("current", "Take −(dE/d flux)/2π from two energies")

    def total_spin(self, a: int, b: int) -> float:
        """Return the total spin of two like species. It is asked only if `symmetry` lacks it."""
        raise self._refusal("total_spin", "Solve in a `Spin` sector")

    def entanglement_entropy(self, species: frozenset[int]) -> float:
        """Return the von Neumann entropy of these species, with all others traced out."""
        raise self._refusal("entanglement_entropy", "Use `natural_occupations` for one particle")

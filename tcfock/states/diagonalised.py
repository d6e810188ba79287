"""`State`, the many-body state that diagonalisation gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations
from typing import cast, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.grid import Grid
from tcfock.errors import ObservableWarning, UnsupportedError
from tcfock.fock import spin
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.space import FockSpace
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.integrals.orbitals import in_rim
from tcfock.interactions.barriers import feels_deltas
from tcfock.model import spins
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.particle import momentum, vector_potential
from tcfock.runtime import memory, needs, notices
from tcfock.sectors import Sector
from tcfock.states import vectors
from tcfock.states.base import ManyBodyState
from tcfock.states.change import OrbitalChange
from tcfock.states.evidence import Evidence
from tcfock.states.natural import free_frame
from tcfock.states.parts import wavefunction
from tcfock.states.selected import Kept
from tcfock.states.slopes import energy_slopes
from tcfock.support.declared import released_in

_TRIPLE_ERROR = 0.1
"""The estimated relative error of the three-body density that passes without a warning."""
_RIM_SHARE = 3e-3
"""The fraction of a mean that may come from the rim. At least as much again is then missing."""


def energy_text(value: complex) -> str:
    """Format an eigenvalue, with its imaginary part only if it has one."""
    return f"{value:.12g}" if value.imag else f"{value.real:.12g}"


def _warn_of_fast_pairs(
    frame: Frame, species: int, matrix: Array, f: Callable[[FloatArray], Array]
) -> None:
    """Warn if a quench of g has sent fast pairs to the rim of the basis, and ⟨f⟩ depends on them.

    Those that would go further are reflected. `converge` cannot see that, as it keeps the reach.
    """
    x, weights = frame.grid(species, 3)
    values = frame.values(species, x)
    parts = weights * np.abs(f(x)) * (values.conj() @ matrix * values).sum(axis=1).real
    if (
        parts[in_rim(frame.basis, frame.gas.species[species].mass, x)].sum()
        > _RIM_SHARE * parts.sum()
    ):
        message = (
            "`expectation` of this evolved state may be far off: the change of g has produced fast "
            "pairs that reach the rim of the basis, and the value depends on them. No basis of the "
            "same reach shows that error. Compare bases that reach further, use a bounded f, or "
            "change g slowly."
        )
        notices.warn(ObservableWarning(message))


@final
@released_in("tcfock.results")
@attrs.frozen(eq=False, repr=False)
class State(ManyBodyState):
    """A state from diagonalisation or from `evolve`, stored as a vector of Fock states.

    Attributes:
        hamiltonian: The Hamiltonian of which it is an eigenstate, or under which it is moving.
        sector: Its momentum or parity; None if neither is conserved.
        eigenvalue: The energy, with its imaginary part if it has one. After `evolve`, its mean.
        residual: |H x − E x|. After `evolve`, the spread of the energy within the basis.
        vector: The right eigenvector x of `hamiltonian.operator(sector)`, or the vector that has
            evolved under it, of norm 1. With a `Space` it has only the states that were kept.
            `occupations` lists them.
        symmetry: All the quantum numbers that are known of it, those of `sector` included.
        frame: The orbitals that `vector` refers to.
        evidence: What tells the observables to warn if the state is unreliable.
        kept: The `Space` and its states, if one was used.
        time: The time to which it has evolved; None for an eigenstate.
    """

    hamiltonian: Hamiltonian
    sector: Sector | None
    eigenvalue: complex
    residual: float
    vector: Array
    symmetry: Sector | None
    frame: Frame
    evidence: Evidence | None = attrs.field(default=None, kw_only=True)
    kept: Kept | None = attrs.field(default=None, kw_only=True)
    time: float | None = attrs.field(default=None, kw_only=True)

    @property
    def energy(self) -> float:
        """The real part of the eigenvalue."""
        return self.eigenvalue.real

    @property
    def dimension(self) -> int:
        """The length of `vector`."""
        return len(self.vector)

    def space(self) -> FockSpace:
        """Return all many-body states of its sector; `vector` refers to them unless `kept`."""
        return FockSpace(self.frame.layout, self.frame.label(self.sector))

    def __repr__(self) -> str:
        when = "" if self.time is None else f"time={self.time:.12g}, "
        return (
            f"State({when}energy={energy_text(self.eigenvalue)}, sector={self.symmetry}, "
            f"dimension={len(self.vector)})"
        )

    def _length(self, species: int) -> float:
        return float(np.ptp(self.basis.interval(self.gas.species[species].mass)))

    def density(self, x: FloatArray, species: int) -> FloatArray:
        if self.frame.mask == MOMENTUM:
            return np.full(len(x), self.gas.species[species].count / self._length(species))
        return wavefunction(self).density(x, species).clip(0)

    def density_matrix(self, x: FloatArray, y: FloatArray, species: int) -> Array:
        return wavefunction(self).density_matrix(x, y, species)

    def pair_density(self, x: FloatArray, y: FloatArray, a: int, b: int) -> FloatArray:
        if self.frame.mask != MOMENTUM:
            return wavefunction(self).pair_density(x, y, a, b)
        distances, places = np.unique(x - y, return_inverse=True)
        return wavefunction(self).pair_density(distances, np.zeros(len(distances)), a, b)[places]

    def triple_density(self, x: FloatArray, a: int, b: int, c: int) -> FloatArray:
        psi, points = wavefunction(self), np.zeros(1) if self.frame.mask == MOMENTUM else x
        values = psi.triple_density(points, (a, b, c)) + np.zeros(len(x))
        beyond = 0.0  # the part of the three cusps that lies beyond the basis
        for pair in combinations((a, b, c), 2):
            mu, g = self.gas.reduced_mass(*pair), self.gas.coupling(*pair)
            beyond += 2 * mu * abs(g) / (np.pi * max(self.basis.k_max(2 * mu), 1e-50))
        if (error := psi.triple_error(beyond)) > _TRIPLE_ERROR:
            size = f"off by some {error:.0%}" if error < 0.5 else "far off"
            message = (
                f"`three_body_correlation` may be {size}: {self.basis.modes} modes do not resolve "
                "the cusps where three particles meet. Use Transcorrelated, more modes, or "
                "`observe=`."
            )
            needs.note(finer=math.sqrt(error / _TRIPLE_ERROR))
            notices.warn(ObservableWarning(message))
        return values

    def wave_function(self, positions: FloatArray) -> Array:
        return wavefunction(self).wave_function(positions)

    def momentum_distribution(self, k: FloatArray, species: int) -> FloatArray:
        k_max = self.basis.k_max(self.gas.species[species].mass)
        lacking = feels_deltas(self.gas, species) and not isinstance(self.basis, Grid)
        if lacking and (abs(k) > (1 + 1e-9) * k_max).any():
            message = (
                f"Beyond |k| = {k_max:.4g}, `momentum_distribution` lacks the tail k⁻⁴ that a "
                "Delta makes. Use more modes, or smaller k."
            )
            needs.note(finer=float(abs(k).max() / max(k_max, 1e-50)))
            notices.warn(ObservableWarning(message))
        return wavefunction(self).momentum_distribution(k, species)

    def _projected_matrix(self, species: int) -> tuple[Frame, Array]:
        return self.frame, wavefunction(self).natural_matrix(species)

    def expectation(self, f: Callable[[FloatArray], Array], species: int) -> complex:
        matrix = wavefunction(self).orbital_matrix(species)
        if not self.basis.confines and self.evidence and self.evidence.fast_pairs:
            _warn_of_fast_pairs(self.frame, species, matrix, f)
        return complex((OrbitalChange(self.frame, self.frame).integrals(species, f) * matrix).sum())

    def current(self, species: int) -> float:
        # The tails of cusps and kinks, which the basis lacks, carry as much one way as the other.
        one = self.gas.species[species]
        p = self.frame.rotate(species, momentum(self.basis, one.mass))
        total = (p * wavefunction(self).orbital_matrix(species)).sum().real
        total -= one.count * vector_potential(self.gas, self.basis, species)
        return float(total / (one.mass * self._length(species)))

    def _has_slope(self) -> bool:
        """Return whether ⟨dH/dg⟩ is Σ ⟨δ⟩. A factor adds [H, dτ/dg], which is 0 in eigenstates."""
        return self.time is None or self.hamiltonian.correlation_factor is None

    def energy_slope(self, a: int, b: int) -> float:
        if self._has_slope():
            return energy_slopes(self, a, b)[0]
        return super().energy_slope(a, b)

    def contact(self, a: int, b: int) -> float:
        if self._has_slope():
            mu = self.gas.reduced_mass(a, b)
            return (1 + (a == b)) * 4 * mu**2 * energy_slopes(self, a, b)[1]
        return super().contact(a, b)

    def overlap(self, other: ManyBodyState) -> complex:
        if not isinstance(other, State):
            return ManyBodyState.overlap(other, self)  # a refusal that names the other class
        return vectors.overlap(wavefunction(self).in_basis()[0], wavefunction(other).in_basis()[0])

    def matrix_element(
        self, f: Callable[[FloatArray], Array], other: ManyBodyState, species: int
    ) -> complex:
        if not isinstance(other, State):
            return ManyBodyState.matrix_element(other, f, self, species)
        bra, ket = (wavefunction(one).in_basis()[0] for one in (self, other))
        return vectors.matrix_element(bra, f, ket, species)

    def entanglement_entropy(self, species: frozenset[int]) -> float:
        return vectors.entropy(wavefunction(self).in_basis()[0], species)

    def total_spin(self, a: int, b: int) -> float:
        if (a, b) not in spins.like_pairs(self.frame):
            raise UnsupportedError(
                f"The state has no total spin: a one-body term tells species {a} and {b} apart. "
                "Give both the same one."
            )
        psi, values = wavefunction(self).in_basis()[0], spins.allowed(self.gas, (a, b))
        size = len(psi.vector)
        memory.require((100 + 8 * self.gas.particles) * size, f"The spin of {size:,} states")
        mean, variance = spin.measure(psi.space(), psi.vector, a, b)
        S = min(values, key=lambda value: abs(value * (value + 1) - mean * (mean + 1)))
        spread = variance + (S * (S + 1) - mean * (mean + 1)) ** 2
        # The nearest other spin is this far off in S², which bounds the weight of them all.
        step = 2 * S if values[0] < S else 2 * S + 2
        if spread <= wavefunction(self).spin_tolerance * step**2:
            return S
        message = (
            f"`total_spin` is not sharp: S² has the spread {math.sqrt(variance):.2g}. Levels of "
            "different spin have mixed, or the interactions do not conserve it. Solve in a `Spin` "
            "sector, with TMatrix or Renormalized, or use more modes."
        )
        notices.warn(ObservableWarning(message))
        return mean


def diagonalised(state: ManyBodyState, name: str) -> State:
    """Return the `State` that stands for any state, or refuse on behalf of `name`."""
    if isinstance(state, State):
        return state
    if isinstance(state.basis, Grid) and state.basis.origin is not None:
        return cast(State, state.basis.origin.state(f"`{name}`"))
    raise UnsupportedError(
        f"`{name}` needs a vector of Fock states, which a state of the class "
        f"{type(state).__name__} does not have. Use a state from diagonalisation, which "
        "`solve(H)` gives."
    )


def frame_of(state: ManyBodyState) -> Frame:
    """Return the one-body eigenstates of any state's gas, which set its natural scales."""
    return state.frame.free if isinstance(state, State) else free_frame(state)


def has_complex_energy(state: ManyBodyState) -> bool:
    """Return whether an eigenvalue is so complex that its vector stands for no physical state.

    A slight imaginary part is a basis error like any other, and complex orbitals always give one.
    """
    if not isinstance(state, State) or not state.eigenvalue.imag:
        return False
    present = [one.count > 0 for one in state.gas.species]
    spacing = np.ptp(np.sort(state.frame.energies[present])[:, :3], axis=1).max()
    return bool(abs(state.eigenvalue.imag) > 1e-3 * spacing)

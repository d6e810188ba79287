"""Checks that the motion within the basis is still that of the real gas."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.base import Basis
from tcfock.dynamics.operators import edge_operator
from tcfock.errors import ComplexEnergyWarning, ConvergenceWarning, UnsupportedError
from tcfock.gas import Gas
from tcfock.operator import Operator
from tcfock.orbitals.frame import Frame
from tcfock.orbitals.particle import vector_potential
from tcfock.runtime import needs, notices
from tcfock.runtime.ranks import Ranks
from tcfock.states.diagonalised import State
from tcfock.states.parts import amplitudes, within_basis

_NOTICEABLE, _FATAL = 0.01, 0.1
"""If the logarithm of the norm of Ψ drifts further than these, it warns, and refuses."""
_EDGE = 0.1
"""The fraction of particles that may move to the edge of the basis is this over its modes."""
_RADIANS, _MOST_CHECKS = 10.0, 30
"""The edge is checked whenever the fastest orbital has turned by this angle, but at most this many
times in one step."""
_SCATTERED = 0.02
"""A potential may scatter this fraction of a species out of the basis without a warning."""
_FEW = 1e-4
"""If it scatters more particles than this, `converge` goes on to finer bases."""
_CELLS, _IN_A_CELL = 1024, 8
"""A potential is averaged over at least this many cells, at this many points in each."""


@final
class NormMonitor:
    """Follows the norm of Ψ, which the true motion keeps and a non-Hermitian matrix need not."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._warned = ranks, False
        self._drift = self._origin = 0.0

    def _logarithm(self, state: State) -> float:
        return self._ranks.agree(lambda: within_basis(state)[1])

    def begin(self, state: State) -> None:
        """Record the state from which a segment starts. The drift before it still counts."""
        self._origin = self._logarithm(state) - self._drift

    def check(self, state: State, size: float) -> None:
        """Check a later state, whose vector had this `size` before it was normalised."""
        self._drift = self._logarithm(state) + math.log(size) - self._origin
        H = state.hamiltonian
        message = (
            f"By t = {state.time:.6g} the norm of the state has changed by a factor of "
            f"{math.exp(self._drift):.3g}, which no physical motion does: in {H.basis.modes} modes "
            f"this {type(H).__name__} has complex eigenvalues, or is too far from Hermitian. Use "
            "TMatrix, which is unitary in any basis."
        )
        if not abs(self._drift) <= _FATAL:
            raise UnsupportedError(message)
        if abs(self._drift) > _NOTICEABLE and not self._warned:
            self._warned = True
            notices.warn(ComplexEnergyWarning(message))


def _too_far(state: State) -> bool:
    """Return whether a gas on the open line strains the orbitals' reach more than their speed."""
    frame, far, fast = state.frame, 0.0, 0.0
    for s, one in enumerate(frame.gas.species):
        if one.count and not frame.basis.confines:
            x, weights = frame.grid(s, 3)
            values, middle = frame.values(s, x), sum(frame.basis.interval(one.mass)) / 2
            size = (values.conj().T * weights * (x - middle) ** 2) @ values
            speed = frame.rotate(s, Basis.kinetic(frame.basis, one.mass))
            density = amplitudes(state).orbital_matrix(s) / one.count
            shares = [(density * A).sum().real / np.linalg.norm(A, 2) for A in (size, speed)]
            far, fast = max(far, shares[0]), max(fast, shares[1])
    return bool(far > fast)


@final
class EdgeMonitor:
    """Warns once if the gas moves into the last orbitals: the fastest, or those furthest out."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._warned = ranks, False
        self._operator: Operator | None = None
        self._first: float | None = None
        self._last_check, self._interval = 0.0, 0.0

    def begin(self, state: State, time: float) -> None:
        """Record the state from which a segment starts."""
        frame = state.frame
        if not self._warned:
            self._operator, self._state = edge_operator(state, self._ranks), state
            self._interval = _RADIANS / max(
                np.ptp(frame.energies, axis=1).max(), frame.layout.spacing
            )
            self._check(time, state.vector)

    def follow(
        self, vector_at: Callable[[float], Array], start: float, until: float, least: int
    ) -> None:
        """Check at `least` times within a step, in which a cloud may bounce off the edge."""
        if self._operator is not None:
            count = min(max(int((until - self._last_check) / self._interval), least), _MOST_CHECKS)
            for time in np.linspace(max(start, self._last_check), until, count + 1)[1:].tolist():
                self._check(time, vector_at(time))

    def _check(self, time: float, whole: Array) -> None:
        ranks, self._last_check = self._ranks, time
        if self._operator is None:
            return
        vector = whole[ranks.slice_of(len(whole))]
        weight = ranks.inner(vector[None], self._operator.matvec(vector))[0].real
        share = ranks.collect(float(weight) / ranks.norm(vector) ** 2)[0]
        self._first = share if self._first is None else self._first
        basis = self._state.basis
        if not basis.confines:  # More orbitals of the same reach would cut off the same tails.
            needs.note(error=(share - self._first) * basis.modes)
        if share - self._first > _EDGE / basis.modes:
            self._operator, self._warned = None, True
            far = ranks.agree(lambda: _too_far(attrs.evolve(self._state, vector=whole)))
            needs.note(wider=far, finer=0.0 if far else 1.0)
            message = (
                f"By t = {time:.6g} the gas has reached the edge of the basis, where {share:.1%} "
                f"of it is in the last of {basis.modes} orbitals, and later states may be far off. "
                f"Use more modes{', or orbitals that reach further' * far}."
            )
            notices.warn(ConvergenceWarning(message))


@final
class _FastWaves:
    """The amplitudes with which a potential scatters one species into waves outside the basis.

    They are of first order. Each grows with the integral of the potential over time, until the
    wave's kinetic energy stops that. A drive that can supply an energy prolongs the growth, to the
    time that `resonance` gives for it.
    """

    def __init__(
        self, frame: Frame, species: int, resonance: Callable[[FloatArray], FloatArray]
    ) -> None:
        basis, self._mass = frame.basis, frame.gas.species[species].mass
        (start, stop), cells = basis.interval(self._mass), max(_CELLS, 8 * basis.modes)
        points = (np.arange(cells * _IN_A_CELL) + 0.5) / (cells * _IN_A_CELL)
        self._x, width = start + (stop - start) * points, (stop - start) / cells
        middles = self._x.reshape(cells, -1).mean(axis=1)
        self._orbitals = math.sqrt(width) * basis.orbitals(middles, self._mass)
        k = 2 * np.pi * np.fft.fftfreq(cells, width) - vector_potential(frame.gas, basis, species)
        k = np.maximum(abs(k), basis.k_max(self._mass))
        energies, self._order = k**2 / (2 * self._mass), np.argsort(k)[::-1]
        self._factors = k[self._order] / max(basis.k_max(self._mass), 1 / (stop - start))
        self._longest = np.maximum(math.sqrt(2) / energies.clip(1e-100), resonance(energies))
        self._integral, self._largest, self._rates = np.zeros((3, cells))
        self._species, self._time = species, 0.0

    def measure(self, state: State, gas: Gas, start: float) -> None:
        """Take the rates of scattering from the time `start` on, from this state in this gas."""
        self._integral += self._rates * (start - self._time)
        self._time, s, turn = start, self._species, state.frame.rotations
        if (potential := gas.potential_of(s)) is None:
            self._rates = np.zeros_like(self._rates)
            return
        numbers, natural = np.linalg.eigh(amplitudes(state).orbital_matrix(s).T)
        natural = (natural * np.sqrt(numbers.clip(0)))[:, numbers > 1e-4 * numbers[-1]]
        V = potential(self._x, self._mass).reshape(-1, _IN_A_CELL).mean(axis=1)
        images = V[:, None] * (self._orbitals @ (natural if turn is None else turn[s] @ natural))
        images -= self._orbitals @ (self._orbitals.conj().T @ images)
        self._rates = np.linalg.norm(np.fft.fft(images, axis=0, norm="ortho"), axis=1)
        self._largest = np.maximum(self._largest, self._rates)

    def missing(self, time: float) -> tuple[float, float]:
        """Return the particles in these waves, and the factor in k_max that would hold them."""
        grown: FloatArray = self._integral + self._rates * (time - self._time)
        beyond = np.cumsum(np.minimum(grown, self._largest * self._longest)[self._order] ** 2)
        return float(beyond[-1]), float(self._factors[beyond > _FEW].max(initial=0))


@final
class ResolutionMonitor:
    """Warns once if a potential is too fine for the basis, which may not see it at all."""

    def __init__(self, ranks: Ranks, resonance: Callable[[FloatArray], FloatArray]) -> None:
        self._ranks, self._resonance, self._warned = ranks, resonance, False
        self._waves: dict[int, _FastWaves] = {}
        self._counts, self._modes = list[int](), 0

    def step(self, middle: Callable[[], State], gas: Gas, start: float) -> None:
        """Record a step that begins at `start`, given the state and the gas in its middle."""
        potentials = {s: gas.potential_of(s) for s, one in enumerate(gas.species) if one.count}
        # A harmonic trap leads out of the basis only through its edge, which is watched anyway.
        rough = [
            s
            for s, V in potentials.items()
            if s in self._waves or not (V is None or V.pointlike or V.frequency is not None)
        ]
        if not self._ranks.collect(bool(rough))[0]:
            return
        state = middle()
        self._counts, self._modes = [one.count for one in gas.species], state.basis.modes

        def measure() -> None:
            for s in rough:
                if s not in self._waves:
                    self._waves[s] = _FastWaves(state.frame, s, self._resonance)
                self._waves[s].measure(state, gas, start)

        self._ranks.agree(measure)

    def check(self, time: float) -> None:
        """Check a time within the last step."""
        found, share = {s: one.missing(time) for s, one in self._waves.items()}, 0.0
        for s, (particles, factor) in self._ranks.collect(found)[0].items():
            # A density is off by the amplitude of the missing waves, and an echo by their weight.
            own = particles / self._counts[s]
            needs.note(finer=factor, error=2 * math.sqrt(own) + particles)
            share = max(share, own)
        if share > _SCATTERED and not self._warned:
            self._warned = True
            message = (
                f"By t = {time:.6g} the potential would have scattered about {min(share, 1):.0%} "
                f"of the gas into waves that are too short for these {self._modes} orbitals, and "
                "later states may be far off. Use more modes."
            )
            notices.warn(ConvergenceWarning(message))

"""The one-body density matrix and the momentum distribution of the physical state Ψ."""

from __future__ import annotations

from typing import SupportsIndex

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from tcfock._types import Array, ComplexArray, FloatArray
from tcfock.errors import ConvergenceError, ObservableWarning
from tcfock.fock.layout import MOMENTUM
from tcfock.interactions.barriers import feels_deltas
from tcfock.observables import _arguments, _fourier, tails
from tcfock.observables._arguments import StateLike, per_state
from tcfock.observables._coherence import coherence
from tcfock.observables._factor import exponents
from tcfock.observables._restored import Restored
from tcfock.observables._trust import doubted
from tcfock.observables.phi import phi_density_matrix, phi_momentum_density
from tcfock.results import State
from tcfock.runtime import notices

_LARGEST_DEGREE = 2048
_FAINT = 1e-10
"""Below this part of its largest value n(k) is continued as its tail, lest rounding drown it."""


def _is_plain(state: State, species: int) -> bool:
    """Tell whether no correlation factor bears on the answer."""
    return not exponents(state) or not state.frame.gas.species[species].count


def _state(given: StateLike) -> State:
    """Return the state. With a correlation factor its vector must be over the whole sector."""
    state = _arguments.physical_state(given, listed=_arguments.LARGE)
    return _arguments.embedded(state) if exponents(state) else state


def _reach(state: State, species: int) -> float:
    """Return the largest distance between two positions."""
    basis = state.frame.basis
    width = np.ptp(basis.interval(state.frame.gas.species[species].mass))
    return float(width / 2 if basis.periodic else width)


@per_state
def _series(state: State, species: int) -> ComplexArray:
    """Return G(r) = ∫ ρ(X − r/2, X + r/2) dX as a Chebyshev series from 0 to `_reach`.

    It is smooth there, since its singular term |r|³ lies at the end.
    """
    from scipy.fft import dct

    matrix, half = coherence(state, species), _reach(state, species) / 2
    # Without translation symmetry each value is an integral, and the basis is less accurate anyway.
    degree, target = 16, 1e-13 if state.frame.mask == MOMENTUM else 1e-11
    values = matrix.integrated(half * (1 + np.cos(np.pi * np.arange(degree + 1) / degree)))
    while True:
        series = dct(values, type=1) / degree
        series[[0, -1]] /= 2
        error = abs(series[-4:]).max() / abs(values).max()
        if error < (target if degree < 128 else 1e-11 if degree < 512 else 1e-8):
            return np.asarray(series, complex)
        if degree == _LARGEST_DEGREE:
            raise ConvergenceError(
                f"The density matrix is too rough to transform: its series stops at {error:.0e}. "
                "Use a correlation factor whose slope is smooth."
            )
        between = half * (1 + np.cos(np.pi * (np.arange(degree) + 0.5) / degree))
        values = np.insert(values, np.arange(1, degree + 1), matrix.integrated(between))
        degree *= 2


def _transformed(state: State, species: int, k: FloatArray) -> FloatArray:
    """Return n(k), the Fourier transform of G; G(−r) is the conjugate of G(r)."""
    series, reach = _series(state, species), _reach(state, species)

    def column(r: FloatArray) -> Array:
        return np.asarray(chebyshev.chebval(2 * r / reach - 1, series))[:, None]

    waves = _fourier.transform(column, (0.0, reach), len(series) - 1, k)
    return 2 / _fourier.measure(state.frame) * waves[:, 0].real


@per_state
def _tail(state: State, species: int) -> tuple[float, FloatArray]:
    """Return where the tail starts, and the cubic p with n(k) = z⁴ p(z) for z = start/k."""
    frame = state.frame
    step = (
        2 * np.pi / _fourier.measure(frame) if frame.basis.periodic else 1 / _reach(state, species)
    )
    inside = np.ceil(frame.basis.bandwidth(frame.gas.species[species].mass) / step)
    # The series resolves every scale of the state, those of the factor included.
    widest = max(inside, np.ceil(len(_series(state, species)) / _reach(state, species) / step))
    ladder = step * widest * 2.0 ** np.arange(2, 20)
    largest = _transformed(state, species, step * np.arange(-inside, inside + 1)).max()
    far = float(ladder[np.argmax(_transformed(state, species, ladder) < _FAINT * largest)])
    z = np.array([-2.0, -1.0, 1.0, 2.0])
    return far, np.polyfit(z, _transformed(state, species, far / z) / z**4, 3).astype(float)


@doubted(lambda state: -1)
def density_matrix(
    state: StateLike, x: ArrayLike, y: ArrayLike, *, species: SupportsIndex = 0
) -> Array:
    """Return the one-body density matrix ⟨Ψ|ψ†(x) ψ(y)|Ψ⟩ of the physical state.

    It is Hermitian and positive, and its trace is the species' count. With a correlation factor
    its error falls as that of the energy, and its diagonal equals `density` within that error.
    With `TMatrix` it is positive only within its error.

    Args:
        state: A state, or a result, which stands for its lowest.
        x: Positions.
        y: Positions that broadcast with `x`.
        species: The index of the species.

    Returns:
        The values, real if all are.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
        TooLargeError: If the other particles' whole space does not fit into memory.
    """
    state = _state(state)
    index = _arguments.one_species(state, species)
    first, second = _arguments.two_positions(x, y)
    if _is_plain(state, index):
        plain = phi_density_matrix(state, first, second, species=index)
        return _arguments.real_if_close(Restored(state, index).matrix(plain, first, second))
    values: Array
    if state.frame.mask == MOMENTUM:
        length = _fourier.measure(state.frame)
        r = (second - first) / length
        r = r - np.round(r)
        values = chebyshev.chebval(4 * abs(r) - 1, _series(state, index)) / length
    else:
        r = second - first
        ordered = np.minimum(first, second) + 1j * np.maximum(first, second)
        pairs, places = np.unique(ordered.ravel(), return_inverse=True)
        values = coherence(state, index)(pairs.real, pairs.imag)[places].reshape(r.shape)
    return _arguments.real_if_close(np.where(r < 0, np.conj(values), values))


@doubted(lambda state: 0 if state.frame.basis.periodic else 1)
def momentum_distribution(
    state: StateLike, k: ArrayLike, *, species: SupportsIndex = 0
) -> FloatArray:
    """Return the momentum distribution ⟨Ψ|a†_k a_k|Ψ⟩ of the physical state.

    With a correlation factor or `TMatrix` it holds beyond the basis too, where it tends to
    C/(L k⁴) on a ring and to C/(2π k⁴) on a line; C is the sum of `contact` over the species'
    partners. Otherwise the state has no momenta but those of the basis.

    Args:
        state: A state, or a result, which stands for its lowest.
        k: Wave numbers; on a ring, multiples of 2π/L.
        species: The index of the species.

    Returns:
        On a ring occupations, whose sum is the species' count. On a line a density, whose integral
        over k is that count.

    Raises:
        UnsupportedError: If the state's energy is plainly complex.
        TooLargeError: If the other particles' whole space does not fit into memory.
    """
    state = _state(state)
    index, frame = _arguments.one_species(state, species), state.frame
    given, basis = _fourier.momenta(frame, k), frame.basis
    tails.used_by("momentum_distribution")
    k_max = basis.k_max(frame.gas.species[index].mass)
    if feels_deltas(frame.gas, index) and (abs(given) > (1 + 1e-9) * k_max).any():
        message = (
            f"Beyond |k| = {k_max:.4g}, `momentum_distribution` lacks the tail k⁻⁴ that a Delta "
            "makes. Use more modes, or smaller k."
        )
        notices.warn(ObservableWarning(message), stacklevel=3)
    if _is_plain(state, index):
        plain = phi_momentum_density(state, given, species=index)
        return restored.momenta(plain, given) if (restored := Restored(state, index)) else plain
    wanted = given.ravel()
    values = _transformed(state, index, wanted)
    # Walls add a tail of their own, which oscillates and cannot be continued.
    if basis.periodic or not basis.confines:
        far, series = _tail(state, index)
        beyond = np.flatnonzero(abs(wanted) > far)
        ratio = far / wanted[beyond]
        values[beyond] = ratio**4 * np.polyval(series, ratio)
    return np.maximum(values, 0).reshape(given.shape)

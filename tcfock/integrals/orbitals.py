"""Quadrature that respects the kinks of a basis's orbitals, and integrals of their products."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tcfock._types import Array, FloatArray
from tcfock.integrals.potential import Deltas
from tcfock.quadrature import cut_at, wave_rule
from tcfock.runtime import deadline
from tcfock.support import declared

_STRIP = 8
_RIM = 0.8
"""The rim of a basis is where |x| exceeds this fraction of the orbitals' reach."""


class _Basis(Protocol):
    """The part of `Basis` that is used here. That class is built on these functions."""

    @property
    def modes(self) -> int: ...
    @property
    def periodic(self) -> bool: ...
    def interval(self, mass: float) -> tuple[float, float]: ...
    def bandwidth(self, mass: float) -> float: ...
    def orbitals(self, x: FloatArray, mass: float) -> Array: ...
    def quadrature(self, k: float, mass: float) -> tuple[FloatArray, FloatArray]: ...


def delta_matrix(basis: _Basis, deltas: Deltas, mass: float) -> Array:
    """Return the matrix of some δ functions."""
    strengths, places = deltas.within(basis.interval(mass), basis.periodic)
    if not len(places):
        return np.zeros((basis.modes, basis.modes))
    values = basis.orbitals(places, mass)
    return np.asarray((values.conj().T * strengths) @ values)


def sites(basis: _Basis, mass: float) -> FloatArray:
    """Return the eigenvalues of x among the orbitals, which show where they can hold a particle."""
    x, weights = basis.quadrature(2 * basis.bandwidth(mass), mass)
    values = basis.orbitals(x, mass)
    return np.asarray(np.linalg.eigvalsh((values.conj().T * weights * x) @ values), float)


def in_rim(basis: _Basis, mass: float, x: FloatArray) -> NDArray[np.bool_]:
    """Return for each position whether it lies near the end of the orbitals' reach, or beyond."""
    start, stop = sites(basis, mass)[[0, -1]]
    return np.asarray(abs(2 * x - start - stop) > _RIM * (stop - start))


def _wrapped(basis: _Basis, mass: float, places: FloatArray) -> FloatArray:
    start, stop = basis.interval(mass)
    return start + (places - start) % (stop - start) if basis.periodic else places


def piece_edges(basis: _Basis, mass: float) -> FloatArray:
    """Return the edges of the pieces on which the orbitals are smooth, the two ends included."""
    return cut_at(*basis.interval(mass), _wrapped(basis, mass, declared.breakpoints(basis, mass)))


def split_quadrature(
    basis: _Basis, k: float, mass: float, cuts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return `basis.quadrature`, or one that is split at the `cuts` too if that adds any."""
    own = piece_edges(basis, mass)
    edges = cut_at(own[0], own[-1], np.append(own, _wrapped(basis, mass, cuts)))
    return basis.quadrature(k, mass) if len(edges) == len(own) else wave_rule(edges, k)


def orbital_products(kernel: FloatArray, values: Array, slopes: Array | None = None) -> Array:
    """Return Σ_y kernel[x, y] φ_p*(y) φ_q(y); with `slopes`, the same of φ_p* φ_q′ − φ_p*′ φ_q."""
    modes, values = values.shape[1], np.asarray(values, np.result_type(values, float))
    dtype = values.dtype if slopes is None else np.result_type(values, slopes)
    out = np.empty((len(kernel), modes, modes), dtype)
    # One triangle is computed, in strips that are wide enough for BLAS; the other is its adjoint.
    for start in range(0, modes, _STRIP):
        deadline.check()
        rows, rest = slice(start, start + _STRIP), slice(start, None)
        left = values[:, rows, None].conj()
        if slopes is None:
            products = left * values[:, None, rest]
        else:
            products = (
                left * slopes[:, None, rest] - slopes[:, rows, None].conj() * values[:, None, rest]
            )
        flat = np.ascontiguousarray(products).reshape(len(values), -1).view(float)
        block = (kernel @ flat).view(dtype).reshape(len(kernel), *products.shape[1:])
        out[:, rest, rows] = block.conj().swapaxes(1, 2) * (1 if slopes is None else -1)
        out[:, rows, rest] = block
    return out

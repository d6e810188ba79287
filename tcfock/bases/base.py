"""The interface of a single-particle basis, and the integrals that follow from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import InputError
from tcfock.integrals.orbitals import delta_matrix, orbital_products, piece_edges, split_quadrature
from tcfock.integrals.potential import Deltas, tabulate_potential
from tcfock.potentials.base import Potential
from tcfock.quadrature import Profile, gauss, wave_degree, wave_edges, wave_rule
from tcfock.support import checks, declared, fields
from tcfock.support.declared import MYPY


class _Properties:
    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def modes(self) -> int:
            """The number of orbitals."""

    @property
    def periodic(self) -> bool:
        """Whether the interval is a ring."""
        return False

    @property
    def momenta(self) -> IntArray | None:
        """The integers n, if the orbitals are exp(2πinx/L)/√L with consecutive, ascending n."""
        return None

    @property
    def confines(self) -> bool:
        """Whether the interval is physical, a ring or walls, as by default; or else a window."""
        return True


if TYPE_CHECKING and not MYPY:

    class _Declared:
        modes = cast("int", 1)
        periodic = confines = cast("bool", True)
        momenta = cast("IntArray | None", None)

else:
    _Declared = _Properties


class Basis(_Declared, ABC):
    """`modes` orthonormal orbitals, real or complex, which may depend on the particle's mass.

    The orbitals either vanish at the ends of their interval or are periodic; there are no other
    boundary conditions. For a twisted ring, give the gas a `flux`.

    Required: a field `modes`, and `interval`, `k_max`, `orbitals` and `derivatives`.

    Optional: `periodic`, `momenta`, `confines`, `breakpoints`, and for `converge`, `resized`,
    `with_reach`, `covering` and `resolution`.

    Derived, to be overridden where a closed form is better: `quadrature`, `contact_quadrature`,
    `kinetic`, `potential`, and `convolution_rule` or `convolve`. Mirror symmetry is detected from
    the orbitals.
    """

    __slots__ = ()

    def __post_init__(self) -> None:
        self.__attrs_post_init__()

    def __attrs_post_init__(self) -> None:
        if not hasattr(self, "modes"):
            raise InputError(
                f"The basis {type(self).__name__} has no `modes`. Give it the field `modes: int`, "
                "the number of its orbitals."
            )
        checks.modes(self.modes)

    @abstractmethod
    def interval(self, mass: float) -> tuple[float, float]:
        """Return the interval outside of which the orbitals vanish, or repeat if `periodic`."""

    @abstractmethod
    def k_max(self, mass: float) -> float:
        """Return the orbitals' largest wave number: √(2m T) for the largest kinetic energy.

        It sets the number of quadrature points, so a value that is too large costs only time.
        """

    @abstractmethod
    def orbitals(self, x: FloatArray, mass: float) -> Array:
        """Return the orbitals at positions within the interval, as [position, orbital]."""

    @abstractmethod
    def derivatives(self, x: FloatArray, mass: float) -> Array:
        """Return their first derivatives, in the same form."""

    def breakpoints(self, mass: float) -> Sequence[float] | FloatArray:
        """Return where the orbitals are not smooth, as at the knots of splines; by default nowhere.

        Every integral is split there.
        """
        return ()

    def resized(self, modes: int) -> Self:
        """Return the basis of the same family with another number of orbitals."""
        return fields.replaced(self, modes=modes)

    def with_reach(self, reach: Mapping[float, float]) -> Self:
        """Return the basis, rescaled so that the orbitals of each mass just cover ±reach[mass].

        `converge` calls this if `confines` is false. By default nothing changes.
        """
        return self

    def covering(self, spans: Mapping[float, tuple[float, float]]) -> Self:
        """Return the basis, moved and rescaled so that each mass's orbitals just cover its span.

        By default it is `with_reach`, for the end that lies further from 0.
        """
        return self.with_reach({mass: max(map(abs, span)) for mass, span in spans.items()})

    def resolution(self) -> float:
        """Return the number K such that the error of the basis is a power series in 1/K.

        It is proportional to the largest wave number, up to an offset; by default it is `k_max(1)`.
        """
        return self.k_max(1.0)

    def bandwidth(self, mass: float) -> float:
        """Return `k_max` plus the spread of wave numbers that the finite interval causes."""
        start, stop = self.interval(mass)
        return self.k_max(mass) + (2 * np.pi if self.periodic else 60) / (stop - start)

    def quadrature(self, k: float, mass: float) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights for smooth functions on the interval, with waves up to k."""
        start, stop = self.interval(mass)
        if len(edges := piece_edges(self, mass)) > 2 or (
            self.periodic and len(declared.breakpoints(self, mass))
        ):
            return wave_rule(edges, k)
        if not self.periodic:
            return gauss(np.array([start, stop]), wave_degree(k, stop - start) // 2)
        count = int(k * (stop - start) / (2 * np.pi)) + 2
        step = (stop - start) / count
        return start + step * (np.arange(count) + 0.5), np.full(count, step)

    def contact_quadrature(self, first: float, second: float) -> tuple[FloatArray, FloatArray]:
        """Return nodes and weights for products of two orbitals of each of two masses."""
        narrower = min(first, second, key=lambda mass: np.ptp(self.interval(mass)))
        k = 2 * (self.bandwidth(first) + self.bandwidth(second))
        return split_quadrature(
            self, k, narrower, np.concatenate([piece_edges(self, m)[1:-1] for m in (first, second)])
        )

    def kinetic(self, mass: float) -> Array:
        """Return the matrix of p²/2m. An override is used as it is; the gas's flux is added."""
        if self.momenta is not None:
            return np.diag(
                (2 * np.pi / np.ptp(self.interval(mass)) * self.momenta) ** 2 / (2 * mass)
            )
        x, weights = self.quadrature(2 * self.bandwidth(mass), mass)
        slopes = self.derivatives(x, mass)
        return (slopes.conj().T * weights) @ slopes / (2 * mass)

    def potential(self, potential: Potential, mass: float) -> Array:
        """Return the matrix of a potential, with its `deltas`. An override never receives any."""
        start, stop = self.interval(mass)
        table = tabulate_potential(potential, mass, np.linspace(start, stop, 129))
        waves = wave_edges(start, stop, 2 * self.bandwidth(mass))
        edges = np.unique(np.concatenate([table.edges, waves, piece_edges(self, mass)]))
        matrix = self.deltas(Deltas.of(potential), mass)
        for first in range(0, len(edges) - 1, 256):
            x, weights = gauss(edges[first : first + 257])
            values = self.orbitals(x, mass)
            matrix = matrix + (values.conj().T * (weights * potential(x, mass))) @ values
        return matrix

    def deltas(self, deltas: Deltas, mass: float) -> Array:
        """Return the matrix of a potential's δ functions."""
        return delta_matrix(self, deltas, mass)

    def convolution_rule(
        self, h: Profile, x: FloatArray, mass: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return nodes y and a matrix K with ∫ h(x − y) f(y) dy = K f(y).

        Here f is any product of an orbital with another or with the derivative of one.
        """
        return h.kernel(x, piece_edges(self, mass), 2 * self.bandwidth(mass))

    def convolve(self, h: Profile, x: FloatArray, mass: float) -> tuple[Array, Array | None]:
        """Return ∫ h(x − y) φ_p*(y) φ_q(y) dy as [x, p, q].

        The second result is the same integral of φ_p* φ_q′ − φ_p*′ φ_q if h is odd, or else None.
        """
        y, kernel = self.convolution_rule(h, x, mass)
        values = self.orbitals(y, mass)
        current = orbital_products(kernel, values, self.derivatives(y, mass)) if h.odd else None
        return orbital_products(kernel, values), current

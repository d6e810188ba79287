"""The kinds of term that the many-body code can apply.

Each is written as seen from one particle, the centre. The other particles that it acts on are its
legs. A local term places the centre on quadrature points x:

    Σ_x ψ†(x) [ Σ_j B_j(x) + weight · Σ_{j ≠ l} A_j(x) A_l(x) ] ψ(x)

B and A are one-body operators on the legs j and l. A ring needs only the point x = 0, because the
projection onto a total momentum does the integral over x.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray

Points: TypeAlias = tuple[Array, Array] | None
"""ψ†(x) times the quadrature weight, and ψ(x), as [x, orbital]; None for x = 0 on a ring."""


class TermArrays(NamedTuple):
    """The numbers of any term, in the single form for which the kernels are compiled."""

    points: Points
    direct: Array
    slope: Array | None = None
    weight: float = 0.0
    rank_one: bool = False
    separable: bool = False

    def all(self) -> list[Array]:
        """List the arrays."""
        return [self.direct, *(self.points or ()), *([] if self.slope is None else [self.slope])]


@attrs.frozen(eq=False, slots=False)
class CentreTerm(ABC):
    """A part of a Hamiltonian, as small arrays in the orbitals of a `Layout`.

    Attributes:
        centre: The species of the centre.
        legs: The species of the legs.
        kind: Terms of one kind, unless it is None, turn into each other when like species swap.
    """

    centre: int
    legs: tuple[int, ...]
    kind: str | None = attrs.field(default=None, kw_only=True)

    @abstractmethod
    def arrays(self) -> TermArrays:
        """Return its numbers for the kernels."""

    @abstractmethod
    def size_bound(self, counts: tuple[int, ...]) -> float:
        """Estimate its norm from above, for these numbers of particles."""

    @abstractmethod
    def _conjugate(self) -> Self: ...

    @property
    def on_ring(self) -> bool:
        """Whether the centre's orbital is not stored, but follows from momentum conservation."""
        return False

    def pair_elements(self, centre: int, leg: int, modes: int) -> Array | None:
        """Return its two-body part among the first `modes` orbitals; None for other species.

        That is ⟨p′ q′|V|p q⟩ as [p′, p, q′, q], with p for the centre. If it is `on_ring`, three
        matrices add up to that: one over [p′, p], one over [q′, q], and one over [p, q].
        """
        return None

    @cached_property
    def reordered(self) -> Array:
        """B − weight · A². With it, the sum over j ≠ l becomes the plain square of Σ_j A_j."""
        _, direct, slope, weight, *_ = self.arrays()
        return direct if slope is None else direct - weight * (slope @ slope)

    @cached_property
    def adjoint(self) -> Self:
        """The Hermitian conjugate."""
        return self._conjugate().cast(np.isrealobj(self.arrays().direct))

    def cast(self, real: bool) -> Self:
        """Return the term with contiguous arrays that are all real or all complex."""

        def convert(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return np.require(value, float if real else complex, ["C", "A", "W"])
            return tuple(map(convert, value)) if isinstance(value, tuple) else value

        names = (field.name for field in attrs.fields(type(self)) if field.init)
        return attrs.evolve(self, **{name: convert(getattr(self, name)) for name in names})


@final
@attrs.frozen(eq=False, slots=False)
class OneBodyTerm(CentreTerm):
    """Σ matrix[p, q] a†_p a_q, of which the elements between different labels are left out."""

    legs: tuple[int, ...] = attrs.field(default=(), init=False)
    matrix: Array

    def arrays(self) -> TermArrays:
        # Each orbital q serves as one point, with ψ = a_q and ψ† = Σ_p matrix[p, q] a†_p.
        modes, dtype = len(self.matrix), self.matrix.dtype
        points = self.matrix.T.copy(), np.eye(modes, dtype=dtype)
        return TermArrays(points, np.empty((0, modes, modes, modes), dtype))

    def size_bound(self, counts: tuple[int, ...]) -> float:
        return counts[self.centre] * max(float(np.linalg.norm(self.matrix, p)) for p in (1, np.inf))

    def _conjugate(self) -> Self:
        return attrs.evolve(self, matrix=self.matrix.conj().T)


@attrs.frozen(eq=False, slots=False)
class LocalTerm(CentreTerm):
    """An interaction that places the centre on `points`, with `direct` as B [leg, x, M, M]."""

    points: Points
    direct: Array

    @property
    def on_ring(self) -> bool:
        return self.points is None

    def density(self, modes: int) -> Array:
        """Return the centre's factor ψ†(x) ψ(x) as [x, p′, p], for the first `modes` orbitals."""
        if self.points is None:
            return np.ones((1, modes, modes))
        return np.asarray(self.points[0][:, :modes, None] * self.points[1][:, None, :modes])

    def _matrices(self, leg: int, modes: int) -> Array:
        return self.direct[leg, :, :modes, :modes]

    def _norms(self, legs: list[int]) -> FloatArray:
        """Bound the bracket at each point, for these numbers of particles in the legs' species."""
        return np.asarray(legs @ np.linalg.norm(self.direct, axis=(2, 3)))

    def pair_elements(self, centre: int, leg: int, modes: int) -> Array | None:
        if centre != self.centre or leg not in self.legs:
            return None
        B = self._matrices(self.legs.index(leg), modes)
        if self.on_ring:
            return np.concatenate([0 * B, B, 0 * B])
        return np.tensordot(self.density(modes), B, (0, 0))

    def size_bound(self, counts: tuple[int, ...]) -> float:
        norms = self._norms([counts[leg] for leg in self.legs])
        if self.points is not None:
            norms *= np.prod(np.linalg.norm(np.array(self.points), axis=2), axis=0)
        return counts[self.centre] * float(np.linalg.norm(norms))

    def _conjugate(self) -> Self:
        points = self.points and (self.points[1].conj(), self.points[0].conj())
        return attrs.evolve(self, points=points, direct=self.direct.swapaxes(2, 3).conj())


@final
class PairTerm(LocalTerm):
    """A two-body interaction, with any matrices B."""

    def arrays(self) -> TermArrays:
        return TermArrays(self.points, self.direct)


@final
class ContactTerm(LocalTerm):
    """A two-body interaction whose B is the outer product of two vectors, `direct`[leg, x, :]."""

    def arrays(self) -> TermArrays:
        return TermArrays(self.points, self.direct, rank_one=True)

    def _matrices(self, leg: int, modes: int) -> Array:
        return np.asarray(self.direct[leg, :, 0, :modes, None] * self.direct[leg, :, 1:, :modes])

    def _norms(self, legs: list[int]) -> FloatArray:
        return np.asarray(legs @ np.linalg.norm(self.direct, axis=3).prod(axis=2))

    def _conjugate(self) -> Self:
        return attrs.evolve(super()._conjugate(), direct=self.direct[:, :, ::-1].conj())


@final
@attrs.frozen(eq=False, slots=False)
class ThreeBodyTerm(LocalTerm):
    """A two- and three-body interaction, with `slope` as A [leg, x, M, M]."""

    slope: Array
    weight: float

    def arrays(self) -> TermArrays:
        return TermArrays(self.points, self.direct, self.slope, float(self.weight))

    def _norms(self, legs: list[int]) -> FloatArray:
        slopes = legs @ np.linalg.norm(self.slope, axis=3).max(axis=2)
        return np.asarray(super()._norms(legs) + abs(self.weight) * slopes**2)

    def _conjugate(self) -> Self:
        return attrs.evolve(super()._conjugate(), slope=self.slope.swapaxes(2, 3).conj())


@final
@attrs.frozen(eq=False, slots=False)
class SeparableTerm(CentreTerm):
    """A two-body interaction of low rank that is not local in x, such as a T matrix.

    It takes the centre and its one leg from the orbitals (p, q) into a few channels j, and from
    there into any (p′, q′) of the same label. The amplitude is
    Σ_j factors[0, p′, q′, j] factors[1, p, q, j]. Within one species, which must be of bosons, both
    factors are symmetric in the orbitals. On a `ring` there is one channel, and they are real
    functions of p + q.
    """

    factors: Array
    ring: bool

    @property
    def on_ring(self) -> bool:
        return self.ring

    def arrays(self) -> TermArrays:
        return TermArrays(None, self.factors, separable=True)

    def pair_elements(self, centre: int, leg: int, modes: int) -> Array | None:
        if (centre, leg) != (self.centre, *self.legs):
            return None
        created, removed = self.factors[:, :modes, :modes]
        if self.ring:
            return np.asarray(np.multiply.outer([0, 0, 1], (created * removed)[..., 0]))
        return np.tensordot(created, removed, (2, 2)).transpose(0, 2, 1, 3)

    def size_bound(self, counts: tuple[int, ...]) -> float:
        created, removed = self.factors.reshape(2, -1, self.factors.shape[3])
        square = np.linalg.norm((created.conj().T @ created) @ (removed.T @ removed.conj()), 2)
        return counts[self.centre] * counts[self.legs[0]] * float(np.sqrt(square))

    def _conjugate(self) -> Self:
        return attrs.evolve(self, factors=self.factors[::-1].conj())

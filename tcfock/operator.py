"""The matrix that a solver sees."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from tcfock._types import Array, FloatArray, IntArray
from tcfock.errors import InputError
from tcfock.linalg.low_block import LowBlock
from tcfock.runtime import deadline, memory, parallel
from tcfock.runtime.ranks import Ranks

if TYPE_CHECKING:
    _Base: TypeAlias = LinearOperator[np.float64 | np.complex128]
    SparseMatrix: TypeAlias = csr_array[np.float64 | np.complex128, tuple[int, int]]
else:
    _Base, SparseMatrix = LinearOperator, csr_array

_ROUNDING = 20 * np.finfo(float).eps


class Operator(_Base, ABC):
    """A Hamiltonian in one sector: a SciPy `LinearOperator`, with what solvers need besides.

    Under MPI, `shape` is that of this rank's slice.

    Attributes:
        dimension: The number of states.
        hermitian: Whether the matrix is known to be Hermitian.
        levels: A cheap, real approximation to the diagonal: the energies without interaction.
        scale: A typical spacing of low energies.
        size_bound: An estimate of the largest eigenvalue's size, which sets the rounding error.
        ranks: The ranks and threads that share its vectors.
        products: How many products with a vector it has made.
        on_product: Called after each of them, if set.
    """

    def __init__(
        self,
        levels: FloatArray,
        *,
        dimension: int,
        real: bool,
        hermitian: bool,
        scale: float,
        size_bound: float,
        ranks: Ranks,
    ) -> None:
        shape = len(levels), len(levels)
        super().__init__(np.dtype(float if real else complex), shape)  # type: ignore[call-arg]
        self.levels, self.dimension, self.real, self.hermitian = levels, dimension, real, hermitian
        self.scale, self.size_bound, self.ranks = scale, size_bound, ranks
        self.products = 0
        self.on_product: Callable[[], object] | None = None
        self.workers = ranks
        """The ranks that make each product. If vectors are not sliced, `ranks` is only this one."""
        self.relay: Callable[[Array, bool, Callable[[], Array]], Array] | None = None
        """Set on the one rank that runs a solver. It asks the other workers to join a product."""

    if TYPE_CHECKING:
        # SciPy's stubs leave the dtype of these open.
        def matvec(self, x: ArrayLike) -> Array: ...  # type: ignore[override]
        def rmatvec(self, x: ArrayLike) -> Array: ...  # type: ignore[override]
        def matmat(self, X: ArrayLike) -> Array: ...  # type: ignore[override]
        def rmatmat(self, X: ArrayLike) -> Array: ...  # type: ignore[override]

    @abstractmethod
    def _apply(self, vector: Array, adjoint: bool) -> Array:
        """Multiply a contiguous vector of the operator's own dtype."""

    @abstractmethod
    def _block(self, states: IntArray) -> Array:
        """Return the matrix among these states, which ascend."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Return the exact diagonal."""

    @abstractmethod
    def to_sparse(self) -> SparseMatrix:
        """Return the matrix, built element by element."""

    def to_dense(self) -> Array:
        """Return the matrix as an array, by one product for each column."""
        size = self.dimension
        needed, what = size**2 * self.dtype.itemsize, f"A dense matrix of {size:,} states"
        remedy = "Work with the operator's products, or use fewer modes"
        self.workers.each_passes(lambda: memory.require(needed, what, remedy=remedy))
        columns, mine = np.eye(size, dtype=self.dtype), self.ranks.slice_of(size)
        with parallel.serial_blas():
            for column in columns:
                column[:] = self.ranks.gather(self._matvec(column[mine]), size)
        return columns.T

    def _products(self, x: Array, adjoint: bool) -> Array:
        """Multiply a vector, a single column, or a batch of vectors along the last axis."""
        vectors, size = np.asarray(x), len(self.levels)
        if vectors.shape in ((size,), (size, 1)):
            return self._product(vectors.reshape(size), adjoint)
        if vectors.shape[-1:] != (size,):
            raise InputError(
                f"An array of shape {vectors.shape} holds no vectors of length {size} along its "
                "last axis. For vectors as columns, use `operator @ array`."
            )
        images = np.empty(vectors.shape, complex if np.iscomplexobj(vectors) else self.dtype)
        for index in np.ndindex(vectors.shape[:-1]):
            images[index] = self._product(vectors[index], adjoint)
        return images

    def _product(self, vector: Array, adjoint: bool) -> Array:
        if self.real and np.iscomplexobj(vector):
            return self._product(vector.real, adjoint) + 1j * self._product(vector.imag, adjoint)
        deadline.check()
        vector = np.require(vector, self.dtype, ["C", "A", "W"])
        if self.relay is not None:
            return self.relay(vector, adjoint, lambda: self._counted(vector, adjoint))
        return self._counted(vector, adjoint)

    def _counted(self, vector: Array, adjoint: bool) -> Array:
        with parallel.serial_blas():
            result = self._apply(vector, adjoint)
        self.products += 1
        if self.on_product is not None:
            self.on_product()
        return result

    def _matvec(self, x: Array) -> Array:
        return self._products(x, adjoint=False)

    def _rmatvec(self, x: Array) -> Array:
        return self._products(x, adjoint=not self.hermitian)

    def allowed_residual(self, value: complex, tol: float) -> float:
        """Return the residual that meets `tol`: tol · max(|E|, scale), but at least rounding."""
        return max(tol * max(abs(value), self.scale), float(_ROUNDING) * self.size_bound)

    @cached_property
    def low_block(self) -> LowBlock:
        """The exact matrix among the lowest free states, for the library's own use."""
        return LowBlock(
            self.levels,
            self._block,
            dimension=self.dimension,
            real=self.real,
            hermitian=self.hermitian,
            scale=self.scale,
            ranks=self.ranks,
        )

    def start(self, count: int, guess: Array | None = None, noise: float | None = None) -> Array:
        """Return `count` start vectors as columns, from `guess` or else from the lowest states.

        A seeded `noise` of that relative size is added. It overlaps every low state, so none is
        missed if the operator has a symmetry that was not declared.
        """
        return self.low_block.start(count, guess, noise)

    def preconditioner(self, value: float | None = None) -> FloatArray:
        """Return a positive diagonal close to that of 1/(H − value), for low energies."""
        return self.low_block.preconditioner(value)

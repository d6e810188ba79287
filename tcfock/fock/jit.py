"""The settings of the compiler, and the few operations that are written as LLVM instructions."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic
from scipy.linalg import cython_blas

from tcfock._types import FloatArray, IntArray
from tcfock.errors import UnsupportedError
from tcfock.fock.cache import keep_on_disk

_F = TypeVar("_F", bound=Callable[..., object])
_numba: Any = numba
_cgutils: Any = cgutils
_blas: Any = cython_blas

_GEMM_ARGUMENTS = 13
_LOW_BYTES_FIRST = sys.byteorder == "little"

LANES = 8
"""Doubles in one vector operation. LLVM splits it where the registers are narrower."""
ZERO, ONE = cast(int, np.int64(0)), cast(int, np.int64(1))
"""Pass these to kernels in place of 0 and 1, for which Numba would compile them once more."""
POSITIVE, POSITIVE_32 = 2**62 - 1, 2**31 - 1
"""`& POSITIVE` changes no index, but proves to the compiler that it does not count from the end,
which saves a test at each access. `POSITIVE_32` does so for an index from a 32-bit table."""


def _refuse(*arguments: object) -> NoReturn:
    raise UnsupportedError(
        "The variable NUMBA_DISABLE_JIT is set, but the many-body code exists only in compiled "
        "form. Unset it, or set it to 0, before Python starts."
    )


def _compiled(function: _F, **more: object) -> _F:
    if _numba.config.DISABLE_JIT:
        return cast(_F, _refuse)
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    compiled = _numba.njit(function, **options | more)
    keep_on_disk(compiled)
    return cast(_F, compiled)


def kernel(function: _F) -> _F:
    """Compile a function that allocates nothing, and cache it on disk if a folder is writable.

    Reference counting is off: threads that share an array would contend for its counter.
    """
    return _compiled(function)


def inlined(function: _F) -> _F:
    """Compile a kernel into its callers, where a call would copy its tables for each element.

    Its sums may be reordered, so that they run in vector registers.
    """
    return _compiled(function, forceinline=True, fastmath={"reassoc", "contract"})


def inner(function: _F) -> _F:
    """Compile a function that only kernels may call. Its entry from Python would take longest."""
    return _compiled(function, no_cpython_wrapper=True)


def inner_inlined(function: _F) -> _F:
    """Do as `inner`, and compile it into its callers."""
    options = {"no_cpython_wrapper": True, "forceinline": True}
    return _compiled(function, **options, fastmath={"reassoc", "contract"})


def allocating(function: _F) -> _F:
    """Do as `inner` for a function that may make arrays and call LAPACK."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=True)


def pasted(function: _F) -> _F:
    """Compile a long kernel only as a part of its one caller, so that it is not compiled twice."""
    return _compiled(function, inline="always")


def gemm_address(real: bool) -> int:
    """Return the address of SciPy's DGEMM or ZGEMM. Kernels take it as an argument to be cached."""
    if not _LOW_BYTES_FIRST and "char *, int *" not in repr(_blas.__pyx_capi__["dgemm"]):
        raise UnsupportedError(
            "This SciPy's BLAS takes 64-bit integers, which tcfock cannot pass on a big-endian "
            "machine. Install a SciPy that is built with 32-bit ones, as is the default."
        )
    find: Any = get_cython_function_address
    return int(find("scipy.linalg.cython_blas", "dgemm" if real else "zgemm"))


def _lanes(add: bool) -> Any:
    def define(typing: Any, target: Any, to: Any, source: Any, at: Any, factor: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            vector = ir.VectorType(ir.DoubleType(), LANES)

            def pointer(argument: int) -> Any:
                array = context.make_array(signature.args[argument])(
                    context, builder, args[argument]
                )
                element = builder.gep(array.data, [args[argument + 1]])
                return builder.bitcast(element, vector.as_pointer())

            # LLVM's way to repeat a number: put it into lane 0, and take lane 0 for every lane.
            zero = ir.Constant(ir.IntType(32), 0)
            first = builder.insert_element(ir.Constant(vector, None), args[4], zero)
            mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
            factors = builder.shuffle_vector(first, first, mask)
            value = builder.fmul(builder.load(pointer(2), align=8), factors, flags=["contract"])
            if add:
                value = builder.fadd(builder.load(pointer(0), align=8), value, flags=["contract"])
            builder.store(value, pointer(0), align=8)

        return types.void(target, types.intp, source, types.intp, types.float64), generate

    return intrinsic(define)


def _strided(add: bool) -> Any:
    def define(
        typing: Any,
        block: Any,
        at: Any,
        vector: Any,
        base: Any,
        stride: Any,
        ranks: Any,
        factors: Any,
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            kind = ir.VectorType(ir.DoubleType(), LANES)
            *_, step, counts, scales = args
            row, start = (
                builder.gep(
                    context.make_array(signature.args[k])(context, builder, args[k]).data,
                    [args[k + 1]],
                )
                for k in (0, 2)
            )
            row, scales = (builder.bitcast(one, kind.as_pointer()) for one in (row, scales))
            scales = builder.load(scales, align=8)
            values = (
                builder.fmul(builder.load(row, align=8), scales) if add else ir.Constant(kind, None)
            )
            for lane in (ir.Constant(ir.IntType(32), k) for k in range(LANES)):
                offset = builder.mul(builder.load(builder.gep(counts, [lane])), step)
                place = builder.gep(start, [offset])
                if add:
                    value = builder.extract_element(values, lane)
                    builder.store(builder.fadd(builder.load(place), value), place)
                else:
                    values = builder.insert_element(values, builder.load(place), lane)
            if not add:
                builder.store(builder.fmul(values, scales), row, align=8)

        whole = types.intp
        return types.void(block, whole, vector, whole, whole, ranks, factors), generate

    return intrinsic(define)


def _stack(kind: Any) -> Any:
    def define(typing: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _cgutils.alloca_once(builder, context.get_value_type(kind), size=LANES)

        return cast(Any, types.CPointer)(kind)(), generate

    return intrinsic(define)


def _gemm(first: str, second: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        void = ir.IntType(8).as_pointer()

        def by_reference(value: Any) -> Any:
            return builder.bitcast(_cgutils.alloca_once_value(builder, value), void)

        def integer(value: Any) -> Any:
            # SciPy's BLAS may take integers of 32 bits or of 64. With the low bytes first, one of
            # 64 bits serves both.
            return by_reference(value if _LOW_BYTES_FIRST else builder.trunc(value, ir.IntType(32)))

        def scalar(value: Any) -> Any:
            # ZGEMM reads an imaginary part after it, which DGEMM ignores.
            return by_reference(_cgutils.pack_array(builder, [value, ir.Constant(value.type, 0.0)]))

        def matrix(value: Any) -> list[Any]:
            start, stride = _cgutils.unpack_tuple(builder, value)
            return [builder.inttoptr(start, void), integer(stride)]

        m, n, k = map(integer, _cgutils.unpack_tuple(builder, args[1]))
        forms = [by_reference(ir.Constant(ir.IntType(8), ord(letter))) for letter in second + first]
        routine = builder.inttoptr(
            args[0], ir.FunctionType(ir.VoidType(), [void] * _GEMM_ARGUMENTS).as_pointer()
        )
        # BLAS is column-major, so it computes the transpose, bᵀ aᵀ.
        operands = [*matrix(args[4]), *matrix(args[3]), scalar(args[5]), *matrix(args[6])]
        builder.call(routine, [*forms, n, m, k, scalar(args[2]), *operands])

    def define(
        typing: Any, address: Any, shape: Any, alpha: Any, a: Any, b: Any, beta: Any, c: Any
    ) -> Any:
        whole, number = types.intp, types.float64
        place, sizes = (cast(Any, types.UniTuple)(whole, length) for length in (2, 3))
        return types.void(whole, sizes, number, place, place, number, place), generate

    return intrinsic(define)


if TYPE_CHECKING:

    def set_lanes(target: FloatArray, to: int, source: FloatArray, at: int, factor: float) -> None:
        """target[to : to + LANES] = factor * source[at : at + LANES]."""

    def add_lanes(target: FloatArray, to: int, source: FloatArray, at: int, factor: float) -> None:
        """target[to : to + LANES] += factor * source[at : at + LANES]."""

    def take_lanes(
        block: FloatArray,
        at: int,
        vector: FloatArray,
        base: int,
        stride: int,
        ranks: IntArray,
        factors: FloatArray,
    ) -> None:
        """block[at : at + LANES] = factors * vector[base + stride * ranks]."""

    put_lanes = take_lanes
    """The reverse: vector[base + stride * ranks] += factors * block[at : at + LANES]."""

    def lane_integers() -> IntArray:
        """Return room for LANES integers, on the stack."""

    def lane_floats() -> FloatArray:
        """Return room for LANES floats, on the stack."""

    def gemm(
        address: int,
        shape: tuple[int, int, int],
        alpha: float,
        a: tuple[int, int],
        b: tuple[int, int],
        beta: float,
        c: tuple[int, int],
    ) -> None:
        """c = alpha a b + beta c for shape (m, n, k); a matrix is (address, row stride)."""

    gemm_transposed = gemm
    """The same with the transpose of b."""
    gemm_adjoint = gemm
    """The same with the adjoint of b."""
    adjoint_gemm = gemm
    """The same with the adjoint of a."""

else:
    set_lanes, add_lanes = _lanes(add=False), _lanes(add=True)
    take_lanes, put_lanes = _strided(add=False), _strided(add=True)
    gemm, gemm_transposed = _gemm("N", "N"), _gemm("N", "T")
    gemm_adjoint, adjoint_gemm = _gemm("N", "C"), _gemm("C", "N")
    lane_integers, lane_floats = _stack(types.int64), _stack(types.float64)

"""One vector kernel, in LLVM's own terms, that removes a leg, multiplies, and puts the leg back.

It serves one spectator. The sums for some orbitals stay in registers while it reads the rows of the
active states where they lie, so nothing is copied, and the waits for memory overlap the arithmetic.
"""

from typing import TYPE_CHECKING, Any, TypeAlias, final

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from tcfock._types import FloatArray
from tcfock.fock.jit import LANES
from tcfock.fock.strings import Codes, Indices
from tcfock.fock.tables import COLUMNS

_cgutils: Any = cgutils
_cpu: Any = cpu_target

ORBITALS, PAIRS = 16, 12
"""The most orbitals, or mirror pairs, that are summed at once in the 32 registers of AVX-512."""
_INT: Any = ir.IntType(32)
_VECTOR: Any = ir.VectorType(ir.DoubleType(), LANES)
_PREFETCH = 0, 2, 1
"""LLVM's codes for: to read, into the second-level cache, data."""

Removal: TypeAlias = tuple[Indices, Codes, FloatArray, int, int, int]
"""`child`, `code` and `factors` of `Legs`; where this spectator and the next start; the modes."""
Source: TypeAlias = tuple[FloatArray, FloatArray, int, int]
"""A matrix as [orbital removed, sum], the amplitudes, and the range of orbitals to remove."""


def has_registers() -> bool:
    """Return whether the CPU that Numba compiles for has enough registers."""
    return "+avx512f" in _cpu.target_context.codegen().magic_tuple()[-1]


@final
class _Writer:
    """Writes the instructions. If `folded`, an orbital q stands for q and its mirror image."""

    def __init__(self, context: Any, builder: Any, kind: Any, removal: Any, folded: bool) -> None:
        self.context, self.builder, self.folded = context, builder, folded
        *arrays, own, following, self.modes = _cgutils.unpack_tuple(builder, removal)
        child, code, self.factors = map(self.data, kind, arrays)
        self.tables = [
            builder.gep(a, [at]) for a, at in ((child, own), (code, own), (child, following))
        ]

    def data(self, kind: Any, array: Any) -> Any:
        """Return where an array starts."""
        return self.context.make_array(kind)(self.context, self.builder, array).data

    def number(self, value: int) -> Any:
        return self.context.get_constant(types.intp, value)

    def repeated(self, array: Any, index: Any) -> Any:
        """Load one number into every lane."""
        b = self.builder
        # LLVM's way to repeat a number: put it into lane 0, and take lane 0 for every lane.
        first = b.insert_element(_VECTOR(None), b.load(b.gep(array, [index])), _INT(0))
        return b.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, LANES), None))

    def fma(self, left: Any, right: Any, total: Any) -> Any:
        b = self.builder
        return b.fadd(b.fmul(left, right, flags=["contract"]), total, flags=["contract"])

    def fold(self, vectors: list[Any]) -> list[Any]:
        """Return the sum and the difference of a mirror pair. That also unfolds them."""
        b = self.builder
        return [b.fadd(*vectors), b.fsub(*vectors)] if self.folded else vectors

    def rows(self, amplitudes: Any, q: Any) -> list[tuple[Any, Any]]:
        """Return the addresses and factors of the rows with the leg in this orbital."""
        b, found = self.builder, []
        for orbital in [q, b.sub(b.sub(self.modes, self.number(1)), q)][: 1 + self.folded]:
            entry = b.mul(orbital, self.number(COLUMNS // LANES))
            child, code, later = (b.zext(b.load(b.gep(a, [entry])), q.type) for a in self.tables)
            vectors = b.bitcast(amplitudes, _VECTOR.as_pointer())
            # The rows lie far apart, so the CPU must be told which the next spectator needs.
            ahead = b.bitcast(b.gep(vectors, [later]), ir.IntType(8).as_pointer())
            kind = ir.FunctionType(ir.VoidType(), [ahead.type, _INT, _INT, _INT])
            prefetch = b.module.declare_intrinsic("llvm.prefetch", [ahead.type], kind)
            b.call(prefetch, [ahead, *map(_INT, _PREFETCH)])
            found.append((b.gep(vectors, [child]), self.repeated(self.factors, code)))
        return found

    def accumulate(self, sums: list[Any], first: Any, kind: Any, source: Any, odd: bool) -> None:
        """Add the product with one `Source`. An `odd` matrix swaps sums with differences."""
        b, parts = self.builder, 1 + self.folded
        matrix, amplitudes, start, stop = _cgutils.unpack_tuple(b, source)
        matrix = self.context.make_array(kind[0])(self.context, b, matrix)
        _, width = _cgutils.unpack_tuple(b, matrix.shape)
        columns = b.gep(matrix.data, [b.mul(first, self.number(parts))])
        with _cgutils.for_range(b, stop, start=start) as loop:
            rows = self.rows(self.data(kind[1], amplitudes), loop.index)
            vectors = self.fold([b.fmul(b.load(row, align=8), factor) for row, factor in rows])
            line = b.gep(columns, [b.mul(loop.index, width)])
            for i, total in enumerate(sums):
                element = self.repeated(line, self.number(i))
                b.store(self.fma(element, vectors[(i + odd) % parts], b.load(total)), total)

    def deposit(self, sums: list[Any], first: Any, target: Any) -> None:
        """Put the leg back, into the orbitals from the `first` on."""
        b, parts = self.builder, 1 + self.folded
        for i in range(len(sums) // parts):
            vectors = self.fold([b.load(total) for total in sums[i * parts :][:parts]])
            rows = self.rows(target, b.add(first, self.number(i)))
            for vector, (row, factor) in zip(vectors, rows, strict=True):
                b.store(self.fma(factor, vector, b.load(row, align=8)), row, align=8)


def _add(folded: bool) -> Any:
    def define(typing: Any, target: Any, first: Any, count: Any, leg: Any, B: Any, A: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            into, start, size, removal, even, odd = args
            writer, parts = _Writer(context, builder, leg, removal, folded), 1 + folded
            end = builder.append_basic_block()
            # Registers cannot be indexed, so each number of orbitals has code of its own.
            switch = builder.switch(size, end)
            for orbitals in range(1, (PAIRS if folded else ORBITALS) + 1):
                builder.position_at_end(builder.append_basic_block())
                switch.add_case(writer.number(orbitals), builder.block)
                sums = [_cgutils.alloca_once(builder, _VECTOR) for _ in range(orbitals * parts)]
                for total in sums:
                    builder.store(_VECTOR(None), total)
                writer.accumulate(sums, start, B, even, odd=False)
                writer.accumulate(sums, start, A, odd, odd=True)
                writer.deposit(sums, start, writer.data(target, into))
                builder.branch(end)
            builder.position_at_end(end)

        return types.void(target, types.intp, types.intp, leg, B, A), generate

    return intrinsic(define)


if TYPE_CHECKING:

    def add_plain(
        target: FloatArray, first: int, count: int, leg: Removal, B: Source, A: Source
    ) -> None:
        """Add both products to `target`, for `count` ≤ `ORBITALS` orbitals from the `first` on."""

    def add_folded(
        target: FloatArray, first: int, count: int, leg: Removal, B: Source, A: Source
    ) -> None:
        """Do so for `count` ≤ `PAIRS` mirror pairs, with the matrices of `ring.fold`."""

else:
    add_plain, add_folded = _add(folded=False), _add(folded=True)

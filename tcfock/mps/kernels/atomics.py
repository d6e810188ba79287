"""The operations by which threads share the tasks of a step without any lock."""

import ctypes
import sys
from typing import TYPE_CHECKING, Any, cast

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from tcfock._types import IntArray

_ORDER = "seq_cst"


def yield_address() -> int:
    """Return the address of the system's call that lets another thread have this one's core."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return cast(int, ctypes.cast(function, ctypes.c_void_p).value)


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


def _read(typing: Any, board: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, args), _ORDER, 8)

    return types.int64(board, types.intp), generate


def _replace(typing: Any, board: Any, at: Any, old: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _element(context, builder, signature, args)
        return builder.extract_value(builder.cmpxchg(place, *args[2:], _ORDER, _ORDER), 1)

    return types.boolean(board, types.intp, types.int64, types.int64), generate


def _increase(typing: Any, board: Any, at: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.atomic_rmw("add", _element(context, builder, signature, args), args[2], _ORDER)

    return types.void(board, types.intp, types.int64), generate


def _call(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), []).as_pointer()
        builder.call(builder.inttoptr(args[0], kind), [])

    return types.void(types.intp), generate


if TYPE_CHECKING:

    def read(board: IntArray, at: int) -> int:
        """Return board[at], after which all is seen that its writer wrote before."""

    def replace(board: IntArray, at: int, old: int, new: int) -> bool:
        """Set board[at] to `new` if it still is `old`, and tell whether it was."""

    def increase(board: IntArray, at: int, amount: int) -> None:
        """Add to board[at]."""

    def call(address: int) -> None:
        """Call a function of no arguments."""

else:
    read, replace, increase, call = map(intrinsic, (_read, _replace, _increase, _call))

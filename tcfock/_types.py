"""Names for the array types in signatures."""

from typing import Any, Never, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[np.float64 | np.complex128]
"""An array that is real or complex, depending on the problem."""

# In a return type, mypy takes each of these from the caller's annotation, or else its default.
# It does so only in a union with a class. Other checkers never do, and see only the default.
Declared = TypeVar("Declared", bound=float | Array, default=Array)
DeclaredComplex = TypeVar("DeclaredComplex", bound=complex | Array, default=Array)
DeclaredReal = TypeVar("DeclaredReal", bound=float | FloatArray, default=FloatArray)
DeclaredObject = TypeVar("DeclaredObject", default=object)

MYPY = False  # mypy takes this name to be true
if MYPY:

    class Scalar(float, FloatArray):  # type: ignore[misc]
        """NumPy's float64, which is a float and also has the methods of an array without axes."""

else:
    Scalar: TypeAlias = Never


def double(array: NDArray[np.inexact[Any]]) -> Array:
    """Tell mypy that arithmetic on an `Array` has kept its precision."""
    return cast(Array, array)

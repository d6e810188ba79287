"""Names for the array types in signatures."""

from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[np.float64 | np.complex128]
"""An array that is real or complex, depending on the problem."""


def double(array: NDArray[np.inexact[Any]]) -> Array:
    """Tell mypy that arithmetic on an `Array` has kept its precision."""
    return cast(Array, array)

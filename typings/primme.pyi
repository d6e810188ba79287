"""The part of the `primme` package that tcfock uses."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

class PrimmeError(RuntimeError):
    err: int

def eigsh(
    A: LinearOperator[np.float64 | np.complex128],
    k: int = 6,
    *,
    which: Literal["LM", "SM", "LA", "SA", "CLT", "CGT"] | float = "LM",
    v0: NDArray[np.float64 | np.complex128] | None = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    OPinv: LinearOperator[np.float64 | np.complex128] | None = None,
    lock: NDArray[np.float64 | np.complex128] | None = None,
    maxBlockSize: int = 0,
    method: str | None = None,
    return_unconverged: bool = False,
    convtest: Callable[[float, object, float], bool] | None = None,
    raise_for_unconverged: bool = True,
    initBasisMode: Literal["primme_init_krylov", "primme_init_random", "primme_init_user"] = ...,
) -> tuple[NDArray[np.float64], NDArray[np.float64 | np.complex128]]: ...

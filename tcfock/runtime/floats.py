"""NumPy's handling of floating-point errors, inside the library."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def lenient_floats() -> Iterator[None]:
    """Override the calling program's `np.errstate(all="raise")`, in a block or as a decorator.

    Underflow is ignored, since the tails of orbitals underflow by design. Other errors warn, as
    they do by default, unless the calling program ignores them.
    """
    now = np.geterr()
    with np.errstate(
        under="ignore",
        over="ignore" if now["over"] == "ignore" else "warn",
        divide="ignore" if now["divide"] == "ignore" else "warn",
        invalid="ignore" if now["invalid"] == "ignore" else "warn",
    ):
        yield

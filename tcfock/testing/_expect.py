"""What the checks share."""

from collections.abc import Callable
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import FloatArray
from tcfock.errors import TcfockError


class ConformanceError(TcfockError, AssertionError):
    """An object breaks a promise of its abstract class; the message says which."""


@final
@attrs.frozen
class Expect:
    """Demands on one `subject`, which each failure names."""

    subject: object

    def that(self, holds: bool | np.bool_, fault: str) -> None:
        """Demand that something holds."""
        if not holds:
            raise ConformanceError(f"{self.subject!r}: {fault}.")

    def member_of(self, family: type) -> None:
        """Demand an instance of the abstract class."""
        self.that(
            isinstance(self.subject, family),
            f"it is no instance of {family.__name__}; derive from that, and pass an instance",
        )

    def close(
        self, got: ArrayLike, wanted: ArrayLike, fault: str, *, rtol: float = 1e-9, size: float = 0
    ) -> None:
        """Demand agreement to `rtol` of the largest wanted element, or of `size` if larger."""
        first, second = np.asarray(got), np.asarray(wanted)
        self.that(first.shape == second.shape, f"{fault} (shape {first.shape}, not {second.shape})")
        error = abs(first - second).max()
        self.that(error <= rtol * max(abs(second).max(), size), f"{fault} (off by {error:.1e})")

    def real_function(
        self, function: Callable[[FloatArray], FloatArray], x: FloatArray, name: str
    ) -> FloatArray:
        """Demand a finite, real function of each point alone, and return its values."""
        given = x.copy()
        values = function(given)
        self.that(np.array_equal(given, x), f"{name} overwrites its argument; work on a copy")
        self.that(
            isinstance(values, np.ndarray) and values.shape == x.shape and np.isrealobj(values),
            f"{name} must return an array with one real number for each point",
        )
        self.that(np.isfinite(values).all(), f"{name} must be finite everywhere")
        some = slice(len(x) // 2, None, -3)
        self.close(
            function(x[some].copy()),
            values[some],
            f"{name} at one point depends on the other points; treat each point alone",
            size=abs(values).max(),
        )
        return values

"""Two distinguishable particles of any masses."""

from __future__ import annotations

import math


def relative_energy(cusp: float, twist: float) -> float:
    """Return q² of the lowest solution of cos q + `cusp` sin(q)/q = cos `twist`.

    This is the lowest band of the Kronig–Penney model, which is what the relative motion sees.

    Args:
        cusp: μ g L.
        twist: The phase, in 0 … π, that the relative wave function gains round the ring.
    """
    # Bisection in x, which stands for q = x if it is positive and for q = i|x| if not.
    low, high = (twist, math.pi) if cusp > 0 else (cusp - 2, twist)
    while low < (x := low / 2 + high / 2) < high:
        if _mismatch(x, cusp, twist) > 0:
            low = x
        else:
            high = x
    return high * abs(high)


def _mismatch(x: float, cusp: float, twist: float) -> float:
    """Return a positive multiple of the left side less the right, free of cancellation."""
    if x > 0:
        return cusp * (math.sin(x) / x) - 2 * math.sin((x + twist) / 2) * math.sin((x - twist) / 2)
    ratio = math.expm1(2 * x) / x if x else 2.0
    return cusp * ratio + math.expm1(x) ** 2 + 4 * math.sin(twist / 2) ** 2 * math.exp(x)

"""One step of i dΦ/dt = H(t) Φ by a Taylor series, which gives Φ at any time within the step."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tcfock._types import Array
from tcfock.linalg.exponential import ROUNDING, STEP_VECTORS, TimeStep
from tcfock.operator import Operator

_LARGEST_TERM = 300.0
"""The largest relative size of a term. The terms cancel, so larger ones cost too many digits."""


def taylor_step(
    operators: Sequence[Operator],
    taylor: Callable[[float], Array],
    vector: Array,
    wanted: float,
    rate: float,
) -> TimeStep:
    """Take a step with H = Σ c_j(t) `operators[j]`, where the c are polynomials.

    Each power of t in Φ follows from those before by one product with each operator. The vectors
    span the Krylov space if H is constant, and otherwise include its change to all orders.

    Args:
        operators: The parts of H. The first is H itself at some time nearby.
        taylor: Takes a unit of time, and gives the Taylor coefficients of the c as [power, j].
        vector: Φ at the start.
        wanted: The most time to cover.
        rate: The relative error that a unit of time may add.
    """
    first, ranks = operators[0], operators[0].ranks
    top = max(ranks.collect(float(first.levels.max(initial=-np.inf))))
    bottom = min(ranks.collect(float(first.levels.min(initial=np.inf))))
    unit = min(wanted, 10 / (top - bottom + first.scale))
    powers, rows = (
        ranks.agree(lambda: taylor(unit)),
        np.empty((STEP_VECTORS + 1, len(vector)), complex),
    )
    rows[0], size, shift = vector, ranks.norm(vector), 0.0
    for n in range(STEP_VECTORS):
        used = min(n + 1, len(powers))
        sources = ranks.combine((powers[:used][::-1].T, rows[n + 1 - used : n + 1]))
        image = np.asarray(sum(A.matvec(v) for A, v in zip(operators, sources, strict=True)))
        if not n:
            # Phases are counted from below the middle of the spectrum, where most weight lies.
            energy = float(ranks.inner(rows[:1], image)[0].real) / size**2
            shift = ranks.collect(energy + 0.4 * (top - bottom))[0]
        rows[n + 1] = -1j * unit / (n + 1) * (image - shift * rows[n])
    terms = np.array([ranks.norm(row) / size for row in rows[1:]]).clip(1e-300)

    def length() -> float:
        orders = np.arange(1, STEP_VECTORS + 1)
        accurate = (max(rate * unit, ROUNDING) / terms[-2:]) ** (1 / (orders[-2:] - 1))
        return min(wanted, unit * float(min(*accurate, *(_LARGEST_TERM / terms) ** (1 / orders))))

    def after(time: float) -> Array:
        weights = np.exp(-1j * shift * time) * (time / unit) ** np.arange(STEP_VECTORS + 1)
        return ranks.combine((weights, rows))

    return TimeStep(ranks.agree(length), after)

"""A segment of time in which H is a sum of a few fixed operators, weighted by polynomials in t."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import Array, double
from tcfock.fock.spin_operator import SectorOperator
from tcfock.linalg.exponential import ROUNDING, STEP_VECTORS, TimeStep, time_step
from tcfock.runtime.ranks import Ranks

VECTORS = 2 * (STEP_VECTORS + 8)
"""The memory of a quench, counted in real vectors."""
_DRIFT = 1e-10
"""A Taylor series is not exactly unitary, so its error is kept below this whatever `tol` is."""
_LARGEST_TERM = 300.0
"""The largest relative size of a term. The terms cancel, so larger ones cost too many digits."""


def level_width(operator: SectorOperator) -> float:
    """Return the width of an operator's spectrum without interaction."""
    levels, ranks = operator.levels, operator.ranks
    top = max(ranks.collect(float(levels.max(initial=-np.inf))))
    return top - min(ranks.collect(float(levels.min(initial=np.inf))))


@final
@attrs.frozen(eq=False)
class Segment:
    """H = Σ_j c_j(t) `operators[j]` from `start` to `stop`.

    Attributes:
        inner: The first and the last time that lie clear of any jump of H at the ends.
        series: The Chebyshev series of the c, as [order, j].
        matrices: The operators side by side, if they are small and used often enough to be stored.
    """

    start: float
    stop: float
    inner: tuple[float, float]
    operators: Sequence[SectorOperator]
    series: Array
    hermitian: bool
    matrices: Array | None = None

    @property
    def dimension(self) -> int:
        return self.operators[0].dimension

    @property
    def ranks(self) -> Ranks:
        return self.operators[0].ranks

    def matvec(self, vector: Array) -> Array:
        """Multiply by H, if that is constant."""
        if len(self.operators) == 1:
            return double(self.series[0, 0] * self.operators[0].matvec(vector))
        return self._sum([double(weight * vector) for weight in self.series[0]])

    def _sum(self, vectors: Sequence[Array] | Array) -> Array:
        """Return the sum of each operator times its own vector."""
        if self.matrices is not None:
            return double(self.matrices @ np.ravel(vectors))
        images = (A.matvec(v) for A, v in zip(self.operators, vectors, strict=True))
        return reduce(np.add, images)

    def _coefficients(self, time: float, unit: float) -> Array:
        """Return the Taylor coefficients of the c about a time, as [power of t/`unit`, j]."""
        width, series, powers = self.stop - self.start, self.series, []
        for n in range(len(series)):
            powers.append(chebyshev.chebval(2 * (time - self.start) / width - 1, series))
            series = np.asarray(chebyshev.chebder(series) * (2 * unit / width / (n + 1)))
        return np.array(powers)

    def _taylor_step(self, time: float, vector: Array, rate: float) -> TimeStep:
        """Take a step by the Taylor series of Φ, whose error grows at the relative `rate`.

        Each power of t follows from those before it by one product with each operator. The vectors
        span the Krylov space if H is constant, and otherwise include its change to all orders.
        """
        first, ranks = self.operators[0], self.ranks
        order, wanted = STEP_VECTORS, self.stop - time
        width = level_width(first)
        unit = min(wanted, 10 / (width + first.scale))
        powers = ranks.agree(lambda: self._coefficients(time, unit))
        rows = np.empty((order + 1, len(vector)), complex)
        rows[0], size, shift, sizes = vector, ranks.norm(vector), 0.0, []
        for n in range(order):
            used = min(n + 1, len(powers))
            sources = ranks.combine((powers[:used][::-1].T, rows[n + 1 - used : n + 1]))
            image = self._sum(sources)
            if not n:
                # Phases are counted from below the middle of the spectrum, where most weight lies.
                energy = float(ranks.inner(rows[:1], image)[0].real) / size**2
                shift = ranks.collect(energy + 0.4 * width)[0]
            rows[n + 1] = -1j * unit / (n + 1) * (image - shift * rows[n])
            sizes.append(ranks.norm(rows[n + 1]) / size)
            # A short segment, such as that between two points of a table, needs few terms.
            small = max(sizes[-2:]) <= max(rate * unit, ROUNDING)
            if unit == wanted and n >= len(powers) and ranks.collect(small)[0]:
                break
        order, terms = len(sizes), np.array(sizes).clip(1e-300)

        def length() -> float:
            orders = np.arange(1, order + 1)
            accurate = (max(rate * unit, ROUNDING) / terms[-2:]) ** (1 / (orders[-2:] - 1))
            stable = (_LARGEST_TERM / terms) ** (1 / orders)
            return min(wanted, unit * float(min(*accurate, *stable)))

        def after(elapsed: float) -> Array:
            weights = np.exp(-1j * shift * elapsed) * (elapsed / unit) ** np.arange(order + 1)
            return ranks.combine((weights, rows[: order + 1]))

        return TimeStep(ranks.agree(length), after)

    def step(self, time: float, vector: Array, tol: float, duration: float) -> TimeStep:
        """Take one step from a time, within its share of the error `tol` of the `duration`."""
        if len(self.series) == 1:
            return time_step(self, vector, self.stop - time, tol / duration / 2)
        return self._taylor_step(time, vector, min(tol / 2, _DRIFT) / duration)

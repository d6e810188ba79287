"""A segment of time in which H is a sum of a few fixed operators, weighted by polynomials in t.

H is built at 9 or 17 times, all in the orbitals of the first. Its action on two vectors tells how
well a polynomial through these matches it, and which of them are combinations of the others.

With a correlation factor that changes, Φ = exp(−τ) Ψ moves under H − i dτ/dt. So τ is treated in
the same way, and its polynomials are differentiated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from tcfock._types import Array, FloatArray, double
from tcfock.dynamics.operators import factor_operator, in_orbitals
from tcfock.dynamics.projection import projected
from tcfock.dynamics.schedule import NODES, Schedule
from tcfock.fock.spin_operator import SectorOperator
from tcfock.linalg.exponential import ROUNDING, STEP_VECTORS, TimeStep, time_step
from tcfock.model.model import Model
from tcfock.runtime.ranks import Ranks
from tcfock.states.diagonalised import State

VECTORS = 2 * (STEP_VECTORS + 8)
"""The memory of a quench, counted in real vectors."""
_RAMP_VECTORS = VECTORS + 3 * len(NODES)
_DRIFT = 1e-10
"""A Taylor series is not exactly unitary, so its error is kept below this whatever `tol` is."""
_LARGEST_TERM = 300.0
"""The largest relative size of a term. The terms cancel, so larger ones cost too many digits."""


@final
@attrs.frozen(eq=False)
class Segment:
    """H = Σ_j c_j(t) `operators[j]` from `start` to `stop`.

    Attributes:
        state: The state at the start, in the space of the operators.
        series: The Chebyshev series of the c, as [order, j].
    """

    start: float
    stop: float
    state: State
    operators: Sequence[SectorOperator]
    series: Array
    hermitian: bool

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
        parts = zip(self.series[0], self.operators, strict=True)
        return np.asarray(sum(weight * operator.matvec(vector) for weight, operator in parts))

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
        operators, first, ranks = self.operators, self.operators[0], self.ranks
        order, wanted = STEP_VECTORS, self.stop - time
        top = max(ranks.collect(float(first.levels.max(initial=-np.inf))))
        bottom = min(ranks.collect(float(first.levels.min(initial=np.inf))))
        unit = min(wanted, 10 / (top - bottom + first.scale))
        powers = ranks.agree(lambda: self._coefficients(time, unit))
        rows = np.empty((order + 1, len(vector)), complex)
        rows[0], size, shift = vector, ranks.norm(vector), 0.0
        for n in range(order):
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
            orders = np.arange(1, order + 1)
            accurate = (max(rate * unit, ROUNDING) / terms[-2:]) ** (1 / (orders[-2:] - 1))
            stable = (_LARGEST_TERM / terms) ** (1 / orders)
            return min(wanted, unit * float(min(*accurate, *stable)))

        def after(elapsed: float) -> Array:
            weights = np.exp(-1j * shift * elapsed) * (elapsed / unit) ** np.arange(order + 1)
            return ranks.combine((weights, rows))

        return TimeStep(ranks.agree(length), after)

    def step(self, time: float, vector: Array, tol: float, duration: float) -> TimeStep:
        """Take one step from a time, within its share of the error `tol` of the `duration`."""
        if len(self.series) == 1:
            return time_step(self, vector, self.stop - time, tol / duration / 2)
        return self._taylor_step(time, vector, min(tol / 2, _DRIFT) / duration)


def _fit(
    operators: Sequence[SectorOperator], probes: Sequence[Array], nodes: FloatArray, allowed: float
) -> tuple[list[SectorOperator], FloatArray] | None:
    """Write the operators, sampled at `nodes`, as Chebyshev series in as few of them as can be.

    Their action on the `probes` must be matched within `allowed`. If the nodes are too few for
    that, return None.
    """
    ranks = operators[0].ranks
    images = np.array(
        [
            np.concatenate([one.matvec(v).astype(complex, copy=False).view(float) for v in probes])
            for one in operators
        ]
    )
    chosen: list[int] = []
    rows: list[Array] = []
    while len(chosen) < len(operators):
        sizes = ranks.collect([ranks.norm(image) for image in images])[0]
        if not chosen:
            allowed = max(allowed, 1e-13 * max(sizes))
        if max(sizes) <= allowed / 2:
            break
        chosen.append(int(np.argmax(sizes)))
        direction = images[chosen[-1]] / max(sizes)
        rows.append(ranks.inner(images, direction))
        for image, part in zip(images, rows[-1], strict=True):
            image -= part * direction
    if not chosen:
        return [operators[0]], np.zeros((1, 1))

    def weights() -> FloatArray | None:
        coordinates = np.array(rows)
        series = chebyshev.chebfit(nodes, coordinates.T, len(nodes) - 1)
        tails = np.cumsum(np.linalg.norm(series, axis=1)[::-1])[::-1]
        if (kept := max(1, int((tails > allowed / 2).sum()))) > len(nodes) - 2:
            return None
        return np.asarray(np.linalg.solve(coordinates[:, chosen], series[:kept].T).T, float)

    found = ranks.agree(weights)
    return None if found is None else ([operators[n] for n in chosen], found)


def _probes(state: State, ranks: Ranks) -> list[Array]:
    """Return the state, and a random vector that stands for whatever the state may become."""
    size = len(state.vector)
    noise = np.random.default_rng(0).standard_normal(size) / math.sqrt(size)
    return [vector[ranks.slice_of(size)] for vector in (state.vector, noise)]


def fitted_segment(
    schedule: Schedule, state: State, start: float, stop: float, rate: float, ranks: Ranks
) -> Segment | None:
    """Return the segment between two times, or None if H cannot be fitted to the energy `rate`."""
    times, built = schedule.times(start, stop), dict[object, SectorOperator]()
    model = cache(lambda n: Model(schedule(float(times[n])), ranks=ranks))
    for stride in (2, 1):
        used = range(0, len(NODES), stride)
        own = projected(state, [model(n) for n in used], start)
        if (0, own.frame.mask) not in built:
            built[0, own.frame.mask] = model(0).operator(own.sector, _RAMP_VECTORS)
        for n in used:
            if (n, own.frame.mask) not in built:
                built[n, own.frame.mask] = in_orbitals(model(n), own)
        probes, nodes = _probes(own, ranks), NODES[::stride]
        if not (found := _fit([built[n, own.frame.mask] for n in used], probes, nodes, rate)):
            continue
        (operators, series), hermitian = found, all(model(n).hamiltonian.hermitian for n in used)
        segment = Segment(start, stop, own, operators, series, hermitian)
        if hermitian:
            return segment
        # An error in τ acts through its commutator with H.
        taus = [factor_operator(model(n), own) for n in used]
        if found := _fit(taus, probes, nodes, rate / operators[0].scale):
            if len(found[1]) == 1:
                return segment
            slopes = -2j / (stop - start) * chebyshev.chebder(found[1])
            both = np.zeros((max(len(series), len(slopes)), len(operators + found[0])), complex)
            both[: len(series), : len(operators)] = series
            both[: len(slopes), len(operators) :] = slopes
            return attrs.evolve(segment, operators=operators + found[0], series=both)
    return None

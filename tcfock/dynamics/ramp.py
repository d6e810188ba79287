"""Turning a Hamiltonian that depends on time into segments, with as few operators as can be.

H is built at the times of an `Interpolation`, all in the orbitals of the first. Its action on a few
vectors tells when the interpolation has converged, and which operators are combinations of others.

With a correlation factor that changes, Φ = exp(−τ) Ψ moves under H − i dτ/dt. So τ is treated in
the same way, and its polynomials are differentiated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import final

import attrs
import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import block_diag

from tcfock._types import Array, FloatArray, double
from tcfock.dynamics.averaging import averaged
from tcfock.dynamics.interpolation import MOST_OPERATORS, NODES, Interpolation
from tcfock.dynamics.operators import factor_operator, in_orbitals
from tcfock.dynamics.pieces import Piece, Pieces, count_failure
from tcfock.dynamics.projection import conserves, projected
from tcfock.dynamics.schedule import Schedule
from tcfock.dynamics.segments import VECTORS, Segment, level_width
from tcfock.fock.spin_operator import SectorOperator
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.runtime.ranks import Ranks
from tcfock.states.diagonalised import State

_RAMP_VECTORS = VECTORS + 5 * MOST_OPERATORS
_SHORT = 0.01
"""A smaller fraction of the whole time than this still gets this fraction of the error."""
_MOST_PIECES = 500
"""How many pieces may share their operators."""
_MOST_STORED = 250
"""Up to this dimension a stored matrix is faster, which pays over many short segments."""
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))


@final
class _Samples:
    """An operator at several times, and its action on a state and on random vectors.

    Those stand for whatever the state may become. In a small space it takes several to tell the
    operators apart.

    Attributes:
        metric: The actions of the operators that `series` chose, in orthonormal coordinates.
    """

    def __init__(self, state: State, ranks: Ranks) -> None:
        size = len(state.vector)
        count = min(size, math.ceil(2 * MOST_OPERATORS / size))
        noise = np.random.default_rng(0).standard_normal((count, size)) / math.sqrt(count * size)
        self._probes = [vector[ranks.slice_of(size)] for vector in (state.vector, *noise)]
        self._ranks, self._rounding = ranks, 0.0
        self.operators: list[SectorOperator] = []
        self._images: list[Array] = []
        self.metric: FloatArray = np.zeros((1, 1))

    def add(self, operator: SectorOperator, weights: FloatArray) -> float:
        """Add the operator of another time; return its distance from a sum of the earlier ones."""
        images = [operator.matvec(v).astype(complex, copy=False).view(float) for v in self._probes]
        image = np.concatenate(images)
        guess = sum(weight * one for weight, one in zip(weights, self._images, strict=True))
        self.operators.append(operator)
        self._images.append(image)
        self._rounding = max(self._rounding, 1e-13 * self._ranks.norm(image))
        miss = self._ranks.norm(image - guess)
        return self._ranks.collect(miss if miss > self._rounding else 0.0)[0]

    def series(
        self, values: FloatArray, known: FloatArray, rate: float, allowed: float
    ) -> tuple[list[SectorOperator], list[FloatArray]] | None:
        """Return a few operators, and the Chebyshev series of their weights on each piece.

        Args:
            values: The interpolating polynomials, as [piece, node, polynomial].
            known: The same at the first few times that were added, as [time, polynomial].
            rate: The error to aim for.
            allowed: If the error of a series is larger than this, None is returned.
        """
        ranks, images = self._ranks, self._images[: len(known)]
        rate = ranks.collect(max(rate, self._rounding))[0]
        chosen, rows = list[int](), list[Array]()
        while len(chosen) < len(images):
            sizes = ranks.collect([ranks.norm(image) for image in images])[0]
            if max(sizes) <= rate / 2:
                break
            chosen.append(int(np.argmax(sizes)))
            direction = double(images[chosen[-1]] / max(sizes))
            rows.append(np.array([ranks.inner(image[None], direction)[0] for image in images]))
            for image, part in zip(images, rows[-1], strict=True):
                image -= part * direction
        if not chosen:
            return self.operators[:1], [np.zeros((1, 1))] * len(values)

        coordinates = np.array(rows, float)
        self.metric = coordinates[:, chosen]

        def weights() -> list[FloatArray] | None:
            series = _TO_SERIES @ (values @ np.linalg.lstsq(known, coordinates.T, rcond=None)[0])
            tails = np.cumsum(np.linalg.norm(series, axis=2)[:, ::-1], axis=1)[:, ::-1]
            if tails[:, -4].max() > max(rate, allowed) / 2:
                return None
            lengths = (tails[:, :-4] > rate / 2).sum(axis=1).clip(1)
            series = np.linalg.solve(self.metric, series[:, : lengths.max()].swapaxes(1, 2))
            return [one.T[:kept] for one, kept in zip(series, lengths, strict=True)]

        found = ranks.agree(weights)
        return None if found is None else ([self.operators[n] for n in chosen], found)


@final
class Ramp:
    """Gives the segments of a schedule, in groups that share their operators."""

    def __init__(self, schedule: Schedule, tol: float, ranks: Ranks) -> None:
        self._schedule, self._tol, self._ranks = schedule, tol, ranks
        self._duration = self._width = schedule.end - schedule.start
        self._pieces, self._ahead, self._failures = iter(Pieces(schedule, tol)), list[Piece](), 0

    def verify(self, time: float | None = None) -> None:
        """Refuse a function that has changed since `evolve` was called."""
        self._ranks.agree(partial(self._schedule.verify, time))

    def _group(self, start: float) -> list[Piece]:
        """Return the pieces from this time on that are to share their operators."""
        ahead = self._ahead = [one for one in self._ahead if one.stop > start]
        stop, group = min(start + self._width, self._schedule.horizon(start)), list[Piece]()
        while len(group) < _MOST_PIECES and (not group or group[-1].stop < stop):
            if len(group) == len(ahead):
                ahead.append(next(self._pieces))
            piece = ahead[len(group)].between(start, stop)
            if group and self._apart(group[-1], piece):
                break
            group.append(piece)
        return group

    def _apart(self, before: Piece, after: Piece) -> bool:
        """Return whether a correlation factor jumps, or H begins or ends a long rest.

        At rest one operator is enough.
        """
        if before.jumps and not self._schedule.hermitian:
            return True
        long = 5 * _SHORT * self._duration
        rests = (len(one.series) == 1 and one.stop - one.start > long for one in (before, after))
        return any(rests) and not np.array_equal(before.series, after.series)

    def _model(self, time: float) -> Model[Hamiltonian]:
        """Return the model at a time. It is read at once, before H(t) can change any variable."""
        model = Model(self._schedule(time), ranks=self._ranks, stationary=False)
        _ = model.symmetries.ring, model.symmetries.spatial
        return model

    def _segments(
        self, state: State, pieces: Sequence[Piece], others: Sequence[Model[Hamiltonian]] = ()
    ) -> tuple[State, list[Segment]] | None:
        """Interpolate H on these pieces, with the symmetry that the `others` have too."""
        ranks, start, stop = self._ranks, pieces[0].start, pieces[-1].stop
        rate = self._tol / 2 * max(1 / self._duration, _SHORT / (stop - start))
        allowed = max(rate, 2 * max(one.error for one in pieces))
        plan = ranks.agree(partial(Interpolation, pieces))
        if len(plan.times) == 1 and not plan.complete:
            return None
        # If the polynomials run out, H at one more time confirms them.
        middle = pieces[len(pieces) // 2]
        times = plan.times + [0.4142 * middle.first + 0.5858 * middle.last] * plan.complete
        hermitian = ranks.agree(lambda: self._schedule.hermitian)
        known, misses = np.empty((0, len(plan.times))), []
        for n, time in enumerate(times):
            row = ranks.agree(partial(lambda t: plan(self._schedule.elements(t)[None]), time))
            weights = ranks.agree(partial(np.linalg.lstsq, known[:, :n].T, row[0, :n], rcond=None))[
                0
            ]
            model = self._model(time)
            if not n:
                own = projected(state, [model, *others], start)
                H, tau = _Samples(own, ranks), _Samples(own, ranks)
            if not conserves(model, own.frame):
                return self._segments(state, pieces, [*others, model])
            operator = in_orbitals(model, own) if n else model.operator(own.sector, _RAMP_VECTORS)
            miss, scale = H.add(operator, weights), H.operators[0].scale
            if not hermitian:  # An error in τ acts through its commutator with H.
                miss = max(miss, scale * tau.add(factor_operator(model, own), weights))
            misses.append(miss)
            known = np.vstack([known, row]) if n < len(plan.times) else known
            if (verdict := plan.converged(misses, allowed)) is not None:
                break
        if not verdict:
            return None
        values, known = plan.values[..., : len(known)], known[:, : len(known)]
        if not (found := H.series(values, known, rate, allowed)):
            return None
        operators, series, metric = found[0], list[Array](found[1]), H.metric
        if not hermitian:
            if not (found := tau.series(values, known, rate / scale, allowed / scale)):
                return None
            if any(len(one) > 1 for one in found[1]):
                operators, metric = operators + found[0], block_diag(metric, tau.metric)
                series = list(map(_with_slopes, pieces, series, found[1]))
        segments = [
            Segment(one.start, one.stop, (one.first, one.last), [], weights, hermitian)
            for one, weights in zip(pieces, series, strict=True)
        ]
        width = level_width(operators[0]) + 2 * float(np.linalg.norm(H.metric, axis=0).max())
        fewer = averaged(segments, self._schedule.times, metric, width, rate / 2)
        segments, matrices = ranks.agree(lambda: list(fewer)), None
        if ranks.size == 1 and len(own.vector) <= min(_MOST_STORED, 5 * (len(segments) - 4)):
            matrices = np.hstack([one.to_dense() for one in operators], dtype=complex)
        return own, [attrs.evolve(one, operators=operators, matrices=matrices) for one in segments]

    def advance(self, state: State, start: float) -> tuple[State, list[Segment]]:
        """Return the segments that follow a time, and the state in the space of their operators."""
        self.verify()
        while True:
            pieces = self._ranks.agree(partial(self._group, start))
            found, length = self._segments(state, pieces), pieces[-1].stop - start
            failed = found is None or length < 1e-6 * self._duration
            self._failures = count_failure(self._failures, failed, start)
            if found is not None:
                self._width = min(2 * self._width, self._duration)
                return found
            self._width = max(length / 2, 4 * float(np.spacing(abs(start))))


def _with_slopes(piece: Piece, series: Array, taus: FloatArray) -> Array:
    """Append the weights of −i dτ/dt to those of H."""
    slopes = -2j / (piece.stop - piece.start) * chebyshev.chebder(taus)
    both = np.zeros((max(len(series), len(slopes)), series.shape[1] + taus.shape[1]), complex)
    both[: len(series), : series.shape[1]] = series
    both[: len(slopes), series.shape[1] :] = slopes
    return both

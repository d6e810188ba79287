"""Functions of the distance between two particles, and their convolution with orbitals."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import final

import attrs
import numpy as np

from tcfock._types import ComplexArray, FloatArray
from tcfock.quadrature.piecewise import Piecewise
from tcfock.quadrature.rules import NODES, gauss, lagrange, legendre, wave_degree, wave_edges


@final
@attrs.frozen(eq=False)
class Profile:
    """An even or odd function h of the distance between two particles: `h(r)` gives its values.

    `Basis.convolve` receives one, such as the slope of a correlation factor. It may jump or
    have a cusp at r = 0.

    Attributes:
        table: h for distances from 0 up to half the ring, or up to the largest that occurs.
        odd: Whether h(−r) = −h(r).
        period: The length of the ring, or None.
    """

    table: Piecewise
    odd: bool
    period: float | None

    def __call__(self, r: FloatArray) -> FloatArray:
        if self.period is not None:
            r = r - self.period * np.round(r / self.period)
        return self.table(abs(r)) * np.sign(r) if self.odd else self.table(abs(r))

    def squared(self) -> Profile:
        """Return h²."""
        table = Piecewise.fit(lambda r: self.table(r) ** 2, self.table.edges, "A squared slope")
        return Profile(table, False, self.period)

    def integral(self) -> Profile:
        """Return the integral of h from 0."""
        return Profile(self.table.integral(), not self.odd, self.period)

    def fourier(self, k: FloatArray) -> ComplexArray:
        """Return ∫ h(r) exp(−ikr) dr, once round the ring."""
        edges = self.table.edges
        # A Gauss rule integrates waves that are twice as short as those it interpolates.
        r, weights = gauss(np.union1d(edges, wave_edges(0, edges[-1], float(abs(k).max()) / 2)))
        waves = (np.sin if self.odd else np.cos)(np.outer(k, r))
        return np.asarray((-2j if self.odd else 2 + 0j) * (waves @ (weights * self.table(r))))

    def kernel(
        self, x: FloatArray, interval: Sequence[float] | FloatArray, k: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return nodes y and a matrix K with ∫ h(x − y) f(y) dy = K f(y), for waves f up to k.

        `interval` is the two ends, with any breakpoints of f between them. The integral is split
        where h has its cusp, so f need only be known on one fixed grid.
        """
        start, stop = interval[0], interval[-1]
        edges = wave_edges(start, stop, k)
        if len(interval) > 2:
            pieces = (
                np.linspace(a, b, int((b - a) / (edges[1] - start)) + 2)
                for a, b in pairwise(interval)
            )
            edges = np.unique(np.concatenate(list(pieces)))
        runs = np.split(x, range(8, len(x), 8))
        local = np.concatenate([self._panel_weights(run, edges) for run in runs])
        if len(interval) > 2:
            return gauss(edges)[0], local
        count = wave_degree(k, stop - start)
        coarse = lagrange(count, (2 * gauss(edges)[0] - start - stop) / (stop - start))
        return gauss(np.array(interval), count)[0], local @ coarse

    def _panel_weights(self, x: FloatArray, edges: FloatArray) -> FloatArray:
        """Return the kernel for a function that is known on the nodes of these panels."""
        steps, panels, own = np.diff(edges), len(edges) - 1, self.table.edges
        # The cusp needs a cut, and so does every place where h changes faster than a panel
        # resolves.
        narrow = np.diff(own) < steps.max() / 2
        breaks = own[np.append(True, narrow) | np.append(narrow, self.period is not None)]
        breaks = np.union1d(breaks, -breaks)
        if self.period is not None:
            breaks = np.concatenate([breaks - self.period, breaks, breaks + self.period])
        cuts = np.clip(x[:, None] + breaks, edges[0], edges[-1])
        cuts = np.sort(np.hstack([cuts, np.tile(edges, (len(x), 1))]), axis=1)
        row, piece = np.nonzero(np.diff(cuts) > 0)
        starts, widths = cuts[row, piece], np.diff(cuts)[row, piece]
        panel = np.searchsorted(edges, starts, "right") - 1
        nodes, weights = legendre(NODES)
        y = starts[:, None] + widths[:, None] * (1 + nodes) / 2
        values = widths[:, None] * weights / 2 * self(x[row, None] - y)
        part = widths < steps[panel]
        places = 2 * (y[part] - edges[panel[part], None]) / steps[panel[part], None] - 1
        spread = lagrange(NODES, places.ravel()).reshape(-1, NODES, NODES)
        values[part] = (values[part, None] @ spread)[:, 0]
        first = np.searchsorted(row * panels + panel, np.arange(len(x) * panels))
        return np.add.reduceat(values, first).reshape(len(x), -1)

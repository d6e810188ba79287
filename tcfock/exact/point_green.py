"""One particle's Green's function between a few points, by adaptive finite elements."""

from __future__ import annotations

import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import ConvergenceError
from tcfock.exact.mesh import Mesh
from tcfock.exact.one_body import MOST_CELLS, Elements
from tcfock.exact.sampled_potential import NEGLIGIBLE, SampledPotential
from tcfock.runtime import deadline

_TARGET = 1e-11
"""The target for the estimate of the relative error, which is an overestimate."""
_EQUAL = 1e-9


def _symmetrised(matrix: FloatArray) -> FloatArray:
    """Make nearly equal elements equal, so that the mesh breaks no mirror symmetry."""
    values, places = np.unique(matrix.ravel(), return_inverse=True)
    groups = np.cumsum(np.diff(values, prepend=values[0]) > _EQUAL * abs(values).max())
    means = np.bincount(groups, values) / np.bincount(groups)
    return np.asarray(means[groups][places].reshape(matrix.shape))


def point_green(well: SampledPotential, places: FloatArray, lowest: float, energy: float) -> Array:
    """Return ⟨x|(h − E)⁻¹|x′⟩ between the `places` and its slope in E, as [2, x, x′].

    The `energy` must be below the `lowest` level.
    """
    highest = max(lowest, float(well.potential(places, well.mass).max()))
    span = well.ends if well.periodic else well.span(highest, NEGLIGIBLE)
    table = well.table(span)
    mesh = Mesh.first([(well, lowest)], [], span, np.append(places, well.corners(table)))
    while len(mesh.widths) <= MOST_CELLS + 2 * len(places):
        deadline.check()
        elements = Elements(mesh, well, well.periodic)
        (H, S), sources = elements.matrices(table), elements.at(places)
        responses = np.asarray(np.linalg.solve(H - energy * S, sources.conj().T))
        green = sources @ responses
        errors = elements.errors(elements.amplitudes(responses))
        if errors.sum() <= (target := _TARGET * np.abs(green).max()):
            both = np.array([green, responses.conj().T @ S @ responses])
            if not well.flux:
                return np.array([_symmetrised(matrix) for matrix in both.real])
            phases = well.gauge(places)
            return np.asarray(phases[:, None] * both * phases.conj())
        mesh = mesh.refined(errors, target)
    raise ConvergenceError(
        f"{well.potential!r} has too many features to sum the scattering off its δ functions. "
        "Smooth it, or use Bare."
    )

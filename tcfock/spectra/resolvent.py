"""The lines of ⟨left| δ(E − H) |right⟩, from the Krylov space of the right vector.

After n steps that space solves (z − H) x = right with the residual 1/|p_n(z)|, where p_n is the
polynomial in H that has made the last vector. Evaluating it costs no product, so the steps go on
just until the residual is small at every complex energy z on which the broadened spectrum depends.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from tcfock._types import Array, ComplexArray
from tcfock.errors import ConvergenceError
from tcfock.linalg.krylov import decomposition
from tcfock.operator import Operator
from tcfock.runtime.progress import Progress

_RESIDUAL = 1e-10
"""The residual to reach. Its square root is enough if left and right are the same vector."""
_MOST_LANCZOS, _MOST_ARNOLDI = 6000, 2000
"""The most steps for a Hermitian matrix, and for any other."""
VECTORS = 12
"""The real vectors that a spectrum holds, beside those that Arnoldi's method stores."""


class Lines(NamedTuple):
    """Energies and weights; both may be complex if the matrix is not Hermitian."""

    energies: Array
    weights: Array


def _without_phase(vector: Array) -> tuple[Array, complex]:
    """Split a vector into a unit vector, which is real if it can be, and a factor."""
    peak = vector[np.argmax(np.abs(vector))]
    factor = np.linalg.norm(vector) * peak / abs(peak)
    unit = vector / factor
    return unit.real.copy() if np.linalg.norm(unit.imag) < 1e-12 else unit, complex(factor)


def lines_between(
    operator: Operator, left: Array | None, right: Array, energies: ComplexArray, bar: Progress
) -> Lines:
    """Return lines whose resolvent is that of the operator at the given `energies`.

    Args:
        operator: The matrix. Its ranks share the work, and all get the same lines.
        left: The whole left vector; None if it is the right one and the matrix is Hermitian.
        right: The whole right vector, which is not zero.
        energies: Points off the real axis.
        bar: Counts the products.

    Raises:
        ConvergenceError: If that takes too many steps.
    """
    ranks, most = operator.ranks, _MOST_LANCZOS if operator.hermitian else _MOST_ARNOLDI
    start, factor = ranks.agree(partial(_without_phase, right))
    mine = ranks.slice_of(operator.dimension)
    space = decomposition(operator, start[mine], most, keep=False)
    del start
    target = _RESIDUAL ** (0.5 if left is None else 1)
    polynomials, overlaps = np.ones((1, len(energies)), complex), list[complex]()
    while space.size < most:
        if left is None:
            overlaps.append(0 if space.size else factor.conjugate())
        else:
            overlaps.append(complex(ranks.inner(left[None, mine], space.next)[0]))
        column = space.step()
        bar.advance()
        polynomials = polynomials[1 - len(column) :]
        new = energies * polynomials[-1] - column[-1 - len(polynomials) : -1] @ polynomials
        unresolved = ranks.agree(partial(np.greater, space.remainder, target * abs(new)))
        if not unresolved.any():
            break
        energies = energies[unresolved]
        polynomials = np.vstack([polynomials[:, unresolved], new[unresolved] / space.remainder])
    else:
        raise ConvergenceError(
            f"The spectrum of {operator.dimension:,} states is not resolved after {most:,} "
            "products. Use a larger width, lower frequencies, Gaussian lines, or fewer modes."
        )
    values, vectors = space.eigenpairs()

    def weights() -> Array:
        first = np.eye(1, space.size)[0]
        parts = vectors[0].conj() if operator.hermitian else np.linalg.solve(vectors, first)
        return np.asarray(factor * np.array(overlaps) @ vectors * parts)

    return Lines(values, ranks.agree(weights))

"""The lines of ⟨left| δ(E − H) |right⟩, from the Krylov space of the right vector.

After n steps that space solves (z − H) x = right with the residual 1/|p_n(z)|, where p_n is the
polynomial in H that has made the last vector. Evaluating it costs no product, so the steps go on
just until the residual is small at every complex energy z on which the broadened spectrum depends.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from tcfock._types import Array, ComplexArray
from tcfock.errors import ConvergenceError, UnsupportedError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.linalg.krylov import decomposition
from tcfock.model.model import Model
from tcfock.observables.arguments import StateLike, require_room, whole_sector_state
from tcfock.operator import Operator
from tcfock.orbitals.frame import Frame
from tcfock.runtime import memory
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Ranks
from tcfock.sectors import Sector
from tcfock.states.cache import operator_in
from tcfock.states.diagonalised import State

VISIBLE = 1e-4
"""The least weight of a line whose energy is checked."""
_RESIDUAL = 1e-10
"""The residual to reach. Its square root is enough if left and right are the same vector."""
_MOST_LANCZOS, _MOST_ARNOLDI = 6000, 2000
"""The most steps for a Hermitian matrix, and for any other."""
_WATCHED_BYTES = 10**7


class Lines(NamedTuple):
    """Energies and weights; both may be complex if the matrix is not Hermitian."""

    energies: Array
    weights: Array


class Excitation(NamedTuple):
    """What a probe makes of a state: the vector `factor` · `right`, and its `left` partner.

    `right` has the norm 1, and is real if it can be. `left` is None if it is the same vector and
    the matrix is Hermitian. Both are whole vectors, and the same on every rank.
    """

    left: Array | None
    right: Array
    factor: complex

    @staticmethod
    def of(left: Array | None, right: Array) -> Excitation:
        """Split the norm and the phase from a right vector, which is not zero."""
        peak = right[np.argmax(np.abs(right))]
        factor = np.linalg.norm(right) * peak / abs(peak)
        unit = right / factor
        unit = unit.real.copy() if np.linalg.norm(unit.imag) < 1e-12 else unit
        return Excitation(left, unit, complex(factor))


def eigenstate(state: StateLike, name: str) -> State:
    """Return the state that an argument stands for, if it has a spectrum."""
    state = whole_sector_state(state, name)
    if state.time is not None:
        raise UnsupportedError(
            "A spectrum is that of an eigenstate, and this state has evolved in time. Give one "
            "from solve or converge."
        )
    return state


def sector_operators(
    frame: Frame, H: Hamiltonian, ranks: Ranks
) -> Callable[[Sector | None], Operator]:
    """Return a function that gives the operator of H in a sector, in these orbitals."""
    if ranks.size == 1:
        return partial(operator_in, frame, H)
    # No cache is used, since one rank might miss what another finds, and then build it alone.
    return Model(H, attrs.evolve(frame, gas=H.gas), ranks).operator


def lines_of(
    operator: Operator, excitation: Excitation, energies: ComplexArray, bar: Progress
) -> Lines:
    """Return lines whose resolvent is that of the operator at `energies` off the real axis.

    The operator's ranks share the products and the Krylov vectors, and all get the same lines.

    Raises:
        ConvergenceError: If that takes too many steps.
    """
    (left, right, factor), ranks, size = excitation, operator.ranks, operator.dimension
    most, mine = _MOST_LANCZOS if operator.hermitian else _MOST_ARNOLDI, ranks.slice_of(size)
    needed, what = 64 * size / ranks.size, f"A spectrum of {size:,} states"
    ranks.each_passes(lambda: memory.require(needed, what, ranks.neighbours))
    space = decomposition(operator, right[mine], most, keep=False)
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
        if not operator.hermitian and polynomials.nbytes > _WATCHED_BYTES:  # it gains a row a step
            ranks.each_passes(partial(require_room, 48 * space.size, len(energies), "omega"))
        polynomials = np.vstack([polynomials[:, unresolved], new[unresolved] / space.remainder])
    else:
        raise ConvergenceError(
            f"The spectrum of {size:,} states is not resolved after {most:,} "
            "products. Use a larger width, lower frequencies, Gaussian lines, or fewer modes."
        )
    values, vectors = space.eigenpairs()

    def weights() -> Array:
        first = np.eye(1, space.size)[0]
        parts = vectors[0].conj() if operator.hermitian else np.linalg.solve(vectors, first)
        return np.asarray(factor * np.array(overlaps) @ vectors * parts)

    return Lines(values, ranks.agree(weights))

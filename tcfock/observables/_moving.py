"""What differs for a state from `evolve`, which is no eigenstate."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.errors import ObservableWarning, UnsupportedError
from tcfock.observables._change import within_basis
from tcfock.observables._marked import Marked
from tcfock.observables.densities import pair_correlation
from tcfock.results import State
from tcfock.runtime import notices

_OUTER = 0.8
"""Beyond this part of the orbitals' reach lies their rim."""
_NOTICEABLE = 3e-3
"""The part of a mean that may come from there; as much again, or more, is then missing."""


def require_eigenstate(state: State, what: str) -> None:
    """Refuse a state that has evolved."""
    if state.time is not None:
        raise UnsupportedError(
            f"{what} needs an eigenstate, and this one has evolved to t = {state.time:g}. Give a "
            "state from solve; or use overlap and expectation, which take any."
        )


def meeting(state: State, a: int, b: int) -> float:
    """Return Σ ⟨δ(x_i − x_j)⟩ over the pairs of two species, from the pair density at contact.

    With a correlation factor dH/dg also holds [H, dτ/dg], whose mean vanishes only in eigenstates.
    """
    species = state.frame.gas.species
    x, weights = state.frame.basis.contact_quadrature(species[a].mass, species[b].mass)
    return float(weights @ pair_correlation(state, x, x, species=(a, b))) / (1 + (a == b))


def _rim_share(state: State, f: Callable[[FloatArray], Array], species: int) -> float:
    frame = state.frame
    x, weights = frame.grid(species, 3)
    values = frame.values(species, x)
    start, stop = np.linalg.eigvalsh((values.conj().T * weights * x) @ values)[[0, -1]]
    matrix = Marked.of(attrs.evolve(state, vector=within_basis(state)[0])).orbital_matrix(species)
    parts = weights * np.abs(f(x)) * (values.conj() @ matrix * values).sum(axis=1).real
    rim = abs(2 * x - start - stop) > _OUTER * (stop - start)
    return float(parts[rim].sum() / (parts.sum() or 1.0))


def warn_of_the_rim(state: State, f: Callable[[FloatArray], Array], species: int) -> None:
    """Warn if the mean of f leans on pairs that a change of g has sent to the orbitals' rim.

    Those that would go further are reflected. `converge` cannot see that, as it keeps the reach.
    """
    if state.time is None or state.frame.basis.confines or state.evidence is None:
        return
    if state.evidence.fast_pairs and _rim_share(state, f, species) > _NOTICEABLE:
        message = (
            "`expectation` of this evolved state may be far off: it leans on fast pairs, which the "
            "change of g has sent to the rim of the orbitals. No basis of the same reach shows "
            "that error. Compare bases that reach further, use a bounded f, or change g slowly."
        )
        notices.warn(ObservableWarning(message), stacklevel=3)

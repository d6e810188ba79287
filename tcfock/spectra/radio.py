"""The radio-frequency spectrum of an impurity, whose couplings change as its spin is flipped."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import SupportsFloat, SupportsIndex, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import DeclaredReal, FloatArray, Scalar
from tcfock.errors import CollapseWarning, InputError, UnsupportedError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observable
from tcfock.runtime import needs, notices
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Communicator, Ranks
from tcfock.search import collapse
from tcfock.spectra.broadening import Broadening, LineShape, warn_of_artefacts
from tcfock.spectra.coverage import Coverage, Shortfall
from tcfock.spectra.resolvent import (
    VISIBLE,
    Excitation,
    Lines,
    eigenstate,
    lines_of,
    sector_operators,
)
from tcfock.states.cache import shared, with_couplings
from tcfock.states.diagonalised import State
from tcfock.states.left import left_of
from tcfock.states.parts import with_factor_of
from tcfock.support import checks


def _impurity(state: State, species: SupportsIndex | None) -> int:
    counts = state.frame.layout.counts
    alone = [s for s, count in enumerate(counts) if count == 1]
    index = max(alone, default=0) if species is None else arguments.one_species(state, species)
    if index not in alone:
        raise InputError(
            f"An impurity is a species of one particle, but species {index} has {counts[index]}. "
            "Give the gas one, as in Gas([Fermions(3), Fermions(1)], g), and name it by `species`."
        )
    return index


def _final(state: State, impurity: int, g: SupportsFloat | Iterable[SupportsFloat]) -> Hamiltonian:
    """Return the Hamiltonian after the flip."""
    others = [s for s in range(len(state.gas.species)) if s != impurity]
    entries = np.array(g, dtype=object)
    if entries.shape not in ((), (len(others),)):
        raise InputError(
            f"g must be a number, or one for each of the {len(others)} other species; got {g!r}."
        )
    given = (checks.real(one, "g") for one in np.broadcast_to(entries, len(others)))
    changed = {(s, impurity): one for s, one in zip(others, given, strict=True)}
    own = state.hamiltonian
    H = shared(state.frame, own, tuple(changed.items()), lambda: (with_couplings(own, changed), 0))
    if not H.bound_pairs and any(H.gas.can_meet(*pair) and changed[pair] < 0 for pair in changed):
        raise UnsupportedError(
            f"This {type(H).__name__} leaves out the bound pairs, into which an attractive g takes "
            "the impurity. Find the state with bound_pairs=True."
        )
    return H


def _excitation(state: State, final: Hamiltonian) -> Excitation:
    """Return the unchanged physical state, as vectors of the Hamiltonian after the flip."""
    left, right = with_factor_of(final, state, left_of(state))
    return Excitation.of(None if final.hermitian and left is right else left, right)


def _collapse(state: State, final: Hamiltonian, lines: Lines) -> str | None:
    """Return a message if a visible line lies below the lowest energy that the final gas allows."""
    shown = lines.energies.real[np.abs(lines.weights) > VISIBLE]
    if not len(shown):
        return None
    frame = attrs.evolve(state.frame, gas=final.gas)
    lowest = attrs.evolve(state, hamiltonian=final, eigenvalue=complex(shown.min()), frame=frame)
    return collapse.diagnosis([lowest], Model(final, frame))


def _shortfalls(lines: Coverage, final: Hamiltonian, impurity: int) -> list[Shortfall]:
    gas = final.gas
    present = [s for s, one in enumerate(gas.species) if one.count]
    masses = [gas.species[s].mass for s in present]
    # The pulse sets a pair in motion, and the lighter particle takes the larger part of the energy.
    far = lines.too_far(present, max(masses) / (max(masses) + min(masses)))
    return [lines.too_tight(final, [(s, impurity) for s in present]), lines.too_fast(), far]


@overload
def rf_spectrum(
    state: StateLike,
    omega: float,
    *,
    g: SupportsFloat | Iterable[SupportsFloat],
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    comm: Communicator | None = None,
) -> Scalar | DeclaredReal: ...
@overload
def rf_spectrum(
    state: StateLike,
    omega: ArrayLike,
    *,
    g: SupportsFloat | Iterable[SupportsFloat],
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    comm: Communicator | None = None,
) -> FloatArray: ...
@observable(2)
def rf_spectrum(
    state: StateLike,
    omega: ArrayLike,
    *,
    g: SupportsFloat | Iterable[SupportsFloat],
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    comm: Communicator | None = None,
) -> float | FloatArray:
    """Return I(ω) = Σ_n |⟨Ψ′_n|Ψ⟩|² δ(ω − E′_n + E), with each line broadened.

    The pulse takes the impurity to an internal state with the coupling `g`, and Ψ′_n are the
    eigenstates there. For injection, give a state in which it does not interact; for ejection,
    g = 0. The frequency is counted from that of the lone atom. The integral over ω is 1, and the
    mean of ω is the change of g times the state's dE/dg.

    Args:
        state: An eigenstate, or a result, which stands for its lowest. The same kind of
            Hamiltonian is used after the pulse.
        omega: Frequencies.
        g: The impurity's new coupling to the other species, or one for each of them in order.
        width: The standard deviation of a Gaussian line, or half the width of a Lorentzian at
            half its height.
        shape: "gaussian" or "lorentzian".
        species: The index of the impurity; by default the last species of one particle.
        comm: As for `solve`. The ranks share the products and the Krylov vectors.

    Raises:
        ConvergenceError: If the width is too small for so large a space.
        UnsupportedError: If the state is not from diagonalisation, has evolved in time, or has a
            clearly complex energy.

    Warns:
        CollapseWarning: If the lowest line is an artefact of the basis.
        ObservableWarning: If the basis lacks the fast, distant or tightly bound states at these
            frequencies, or gives complex energies or negative weights there.
    """
    ranks = Ranks(comm)
    bar = Progress("rf_spectrum", " products", show=False if ranks.rank else None)
    with ranks.failing_together(), bar:
        state, broadening = eigenstate(state, "rf_spectrum"), Broadening.of(omega, width, shape)
        final = _final(state, impurity := _impurity(state, species), g)
        operator = sector_operators(state.frame, final, ranks)(state.sector)
        excitation = ranks.agree(partial(_excitation, state, final))
        lines = lines_of(operator, excitation, broadening.complex_energies(state.energy), bar)
        values, wrong = ranks.agree(partial(broadening.spectrum, [lines], state.energy))
        reason = ranks.agree(partial(_collapse, state, final, lines))
        coverage = Coverage.of(state, broadening, [lines], values)
        shortfall = max(ranks.agree(partial(_shortfalls, coverage, final, impurity)))
    if reason:
        needs.note(finer=1.0)
        notices.warn(CollapseWarning(f"`rf_spectrum` has a false line. {reason}"))
    else:
        shortfall.report("rf_spectrum")
    warn_of_artefacts("rf_spectrum", wrong)
    return values

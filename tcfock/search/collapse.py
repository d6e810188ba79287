"""Telling a physical energy from an artefact of the finite basis.

A collapsed state has a tiny residual, and often left and right vectors that are nearly parallel, so
neither reveals it. It is recognised by an energy far below what the true Hamiltonian allows, or
else by its weight in the highest orbitals.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.bounds import Bound
from tcfock.model.model import Model
from tcfock.results import State
from tcfock.states.parts import free_energies


def is_complex(state: State) -> bool:
    """Tell whether the imaginary part of an energy is a sign of trouble.

    In a real matrix any is: two levels have merged. A matrix that cannot be made real, as for an
    even number of plane waves in a potential, gives every energy one as small as its basis error.
    """
    frame = state.frame
    if not state.eigenvalue.imag or frame.rotations is None:
        return bool(state.eigenvalue.imag)
    natural = any(
        np.iscomplexobj(frame.values(s, frame.grid(s)[0])) for s in range(len(frame.labels))
    )
    return abs(state.eigenvalue.imag) > natural * 1e-3 * frame.layout.spacing


def _lives_at_the_cutoff(state: State, scale: float) -> bool:
    """Tell whether Φ's one-body energy is far above its total, and near a random vector's.

    That reveals a spurious state even while it still passes through the range of physical energies.
    """
    floor = state.frame.layout.floor
    levels = free_energies(state) - floor
    own = float(np.abs(state.vector) ** 2 @ levels)
    return own > max(8 * scale, 8 * abs(state.energy - floor), levels.mean() / 3)


def _reason(state: State, bound: Bound) -> str | None:
    label = state.frame.label(state.sector)
    if state.energy < bound.least(label):
        where = state.sector or "the whole space"
        return f"the gas has none below {bound.lowest[label]:.6g} in {where}"
    if not state.hamiltonian.hermitian and _lives_at_the_cutoff(state, bound.scale(label)):
        return "the state lives in the highest orbitals of the basis"
    return None


def _first_diagnosis(states: Sequence[State], model: Model[Hamiltonian]) -> str | None:
    gas, remedy = model.gas, model.hamiltonian.collapse_remedy
    if remedy is None or not gas.interacting_pairs():
        return None
    # Without a factor, the Hamiltonian's couplings are stand-ins for those of the gas.
    own = {pair: gas.coupling(*pair) for pair in gas.interacting_pairs()}
    couplings = own if model.terms.factor is None else None
    bounds = {
        frame: Bound(model.terms, frame.free, couplings) for frame in {s.frame for s in states}
    }
    for state in states:
        if reason := _reason(state, bounds[state.frame]):
            value = state.eigenvalue if state.eigenvalue.imag else state.energy
            return f"The energy has collapsed: {value:.6g} is unphysical, since {reason}. {remedy}"
    return None


def diagnosis(states: Sequence[State], model: Model[Hamiltonian]) -> str | None:
    """Return the text of a warning if one of these states is unphysical, or else None."""
    return model.ranks.agree(lambda: _first_diagnosis(states, model))

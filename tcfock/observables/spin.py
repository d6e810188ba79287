"""The total spin of two like species."""

from __future__ import annotations

from tcfock.errors import UnsupportedError
from tcfock.model import spins
from tcfock.observables import arguments
from tcfock.observables.arguments import SpeciesPair, StateLike
from tcfock.observables.reliability import observing, warn_if_unreliable
from tcfock.sectors import Spin
from tcfock.states.base import ManyBodyState


def total_spin(state: StateLike, *, species: SpeciesPair = (0, 1)) -> float:
    """Return the total spin S of two like species, taken as the two states of a spin ½.

    It is that of the physical state Ψ, also with a correlation factor, and a multiple of ½.

    Args:
        state: A state, or a result, which stands for its lowest.
        species: The indices of the two species.

    Raises:
        UnsupportedError: If the species are not alike.

    Warns:
        ObservableWarning: If the state is a mixture of spins, as one of a degenerate level may be.
            The value is then the S for which ⟨S²⟩ = S(S + 1). Also if a level of another spin
            may be the lowest.
    """
    state = arguments.physical_state(state)
    gas, pair = state.gas, Spin(0, species=species).species
    spins.require_species(gas, pair)
    if reason := spins.unlike(gas, *pair):
        raise UnsupportedError(f"The state has no total spin: {reason}")
    values = spins.allowed(gas, pair)
    if len(values) == 1:
        return values[0]

    def known(one: ManyBodyState) -> float | None:
        given = one.symmetry.part(Spin) if one.symmetry else None
        return given.S if given and given.species == pair else None

    def measure(one: ManyBodyState) -> float:
        return one.total_spin(*pair) if (S := known(one)) is None else S

    with observing():
        value = measure(state)
        # Among higher states the spin serves as a label, whatever their order.
        evidence = state.evidence
        if evidence and evidence.lowest and (known(state) is None or not evidence.mixed):
            warn_if_unreliable(
                "total_spin",
                state,
                lambda one: value if one is state else measure(one),
                lambda: 1.0,
            )
    return value

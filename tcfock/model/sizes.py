"""Refusing a sector that is empty or far too large, before anything is built."""

from decimal import Decimal

from tcfock.errors import InputError, TooLargeError
from tcfock.fock.strings import MOST_MODES
from tcfock.gas import Gas
from tcfock.model.symmetries import Symmetries
from tcfock.runtime import memory, remedies
from tcfock.sectors import Momentum, Sector, Spin
from tcfock.sparse.elements import require_tensors

TYPICAL_BYTES = 250
"""The memory for each state, in a solve with the default solver or in an observable."""
_COUNTABLE = 10**12
_MOST_SPECIES = 32
"""The tables for selected states grow as the cube of the number of species."""
_MOST_SELECTED = 4095
"""So many particles can be numbered in the matrix among selected states."""
_MOST_PAIRS = 100_000
"""With so many pairs of interacting fermions, the smallest basis alone takes minutes or more."""
_MANY_VECTORS = 100
"""The default solver keeps far fewer for one state."""


def _count(states: int) -> str:
    return f"{states:,}" if states < 10**30 else f"{Decimal(states):.3e}"


def describe(symmetries: Symmetries, sector: Sector | None, size: int, exact: bool = True) -> str:
    """Name a sector and its size, as the subject of a sentence."""
    text = ("" if exact else "about ") + _count(size)
    if sector is None:
        return f"The whole space, of dimension {text},"
    whole = _count(symmetries.dimension(None))
    return f"{sector}, of dimension {text} (the whole space has {whole}),"


def remedy(sector: Sector | None, vectors: float = 0) -> str:
    """Say what to do if the vectors of this sector do not fit. A `Spin` allows no selection."""
    offered = remedies.current()
    advice = offered.sector + ("" if sector and sector.part(Spin) else offered.selection)
    if vectors < _MANY_VECTORS:
        return advice
    return (
        f"The solver would keep {vectors:,.0f} vectors, so ask for fewer states, or take the "
        f"default solver if you chose another. {advice}"
    )


def refuse_beyond_limits(gas: Gas, modes: int, selecting: bool) -> None:
    """Refuse a size that no memory or time would be enough for, before anything is computed."""
    limits = [(modes, MOST_MODES, "modes", remedies.current().basis)]
    if selecting:  # among all states, their number is the limit
        limits[:0] = [
            (len(gas.species), _MOST_SPECIES, "species", "Give like particles as one species"),
            (
                gas.particles,
                _MOST_SELECTED,
                "particles where it may select states",
                "Use fewer particles",
            ),
        ]
    for count, limit, what, advice in limits:
        if count > limit:
            raise TooLargeError(
                f"Diagonalization takes at most {limit:,} {what}, not {count:,}. {advice}."
            )


def refuse_deep_seas(gas: Gas, periodic: bool) -> None:
    """Refuse interacting fermions that are too many for `converge` to finish its first basis."""
    fermions, pairs = [one.count * one.fermionic for one in gas.species], gas.interacting_pairs()
    if pairs and not periodic:  # the vectors over all states would take more than these integrals
        require_tensors(1, max(fermions))
    if (count := sum(fermions[a] * fermions[b] for a, b in pairs)) > _MOST_PAIRS:
        raise TooLargeError(
            f"A gas may have at most {_MOST_PAIRS:,} pairs of interacting fermions, not "
            f"{count:,}. Use fewer particles."
        )


def refuse_if_hopeless(symmetries: Symmetries, sector: Sector | None) -> None:
    """Refuse a sector of which not even two vectors fit, before any interaction is computed."""
    gas, basis, total = symmetries.gas, symmetries.basis, symmetries.dimension(None)
    if total < _COUNTABLE:
        return
    if sector is None or sector.part(Momentum) is None:
        size = total // 2 ** len(sector.parts if sector else ())
        exact = sector is None or basis.modes < 300
    else:
        size = total // (gas.particles * basis.modes)
        exact = gas.particles**2 * basis.modes < 2_000_000
    if exact:
        size = Symmetries.of_gas(gas, basis).dimension(sector)
    if size > 10**10 and 16 * size > memory.limit():
        what = describe(symmetries, sector, size, exact)
        memory.require(TYPICAL_BYTES * size, what, remedy=remedy(sector))


def refuse_at_once(symmetries: Symmetries, sector: Sector | None) -> None:
    """Refuse a sector that is far too large. With no sector, judge the first to be searched."""
    if sector is not None:
        refuse_if_hopeless(symmetries, sector)
    elif symmetries.dimension(None) >= _COUNTABLE:
        free = Symmetries.of_gas(symmetries.gas, symmetries.basis)
        refuse_if_hopeless(free, None if free.ring is None else Momentum(0))


def require_states(symmetries: Symmetries, sector: Sector | None, count: int) -> None:
    """Refuse a sector that is empty or has fewer than `count` states."""
    size, where = symmetries.dimension(sector), f"in {symmetries.basis.modes} modes"
    if count and not size:
        raise InputError(
            f"The sector {sector} is empty: no state of this gas {where} has those quantum "
            "numbers. Use more modes or another sector."
        )
    if size < count:
        raise InputError(
            f"{count} states were asked for, but {sector or 'the whole space'} holds only "
            f"{size} {where}. Ask for fewer, or use more modes."
        )

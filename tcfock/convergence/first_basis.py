"""The basis to start from, for a gas that comes without one."""

from __future__ import annotations

from tcfock.bases.base import Basis
from tcfock.bases.oscillator import HarmonicOscillator
from tcfock.bases.plane_wave import PlaneWave
from tcfock.errors import InputError, TooLargeError
from tcfock.fock.strings import MOST_MODES
from tcfock.gas import Gas
from tcfock.hartree.walls import Walls
from tcfock.model.symmetries import Symmetries
from tcfock.orbitals.particle import on_a_ring
from tcfock.sectors import Momentum, Sector

_MOST_FLUX, _HIGHEST_STATE = 50, 1000


def first_basis(
    gas: Gas,
    length: float | None,
    walls: tuple[float, float] | None,
    sector: Sector | None,
    index: int,
) -> Basis:
    """Return a basis so small that four of them are cheap, and large enough for state `index`.

    It is that of a ring if there is a `length`, or neither a trap nor `walls`.
    """
    if index > _HIGHEST_STATE:
        raise TooLargeError(
            f"For a gas, `state` may be at most {_HIGHEST_STATE:,}, not {index:,}, because all "
            "lower states are found too. Pick the level with `near`, or name its sector."
        )
    fermions = max(one.count * one.fermionic for one in gas.species)
    modes = max(fermions + 4, 9 if gas.particles < 7 else 5)
    if walls or (length is None and not on_a_ring(gas)):
        trap = Walls(modes + modes % 2, *walls) if walls else HarmonicOscillator(modes + modes % 2)
        while index and Symmetries.of_gas(gas, trap).dimension(None) <= index:
            trap = trap.resized(2 * trap.modes)
        return trap
    momentum = sector.part(Momentum) if sector else None
    shifts = [round(abs(gas.flux_of(s))) for s in range(len(gas.species))]
    if max(shifts) > _MOST_FLUX:
        raise InputError(
            f"The flux {gas.flux} needs a very large basis. Subtract a whole number from it, which "
            "changes neither energies nor currents."
        )
    modes += 2 * max(*shifts, abs(momentum.n) // gas.particles if momentum else 0)
    if modes > MOST_MODES:
        raise TooLargeError(
            f"This gas needs {modes:,} modes, and the most is {MOST_MODES:,}. Use fewer fermions, "
            "or a smaller momentum."
        )
    basis = PlaneWave(modes | 1, 1.0 if length is None else length)
    # There are about as many momenta as modes; but one particle has no more states than that.
    while index and Symmetries.of_gas(gas, basis).dimension(None) <= 4 * index * (
        basis.modes if gas.particles > 1 else 1
    ):
        basis = basis.resized(basis.modes + 2)
    return basis

"""`strong_coupling`: the exact energies to first order in 1/g."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import SupportsFloat, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.errors import ConvergenceError, InputError, TooLargeError, UnsupportedError
from tcfock.exact.one_body import Levels, levels
from tcfock.exact.sampled_potential import SampledPotential
from tcfock.gas import Gas
from tcfock.potentials.base import Potential
from tcfock.runtime.floats import lenient_floats
from tcfock.runtime.parallel import serial_blas
from tcfock.runtime.rereading import current
from tcfock.strong.exchange import coefficients
from tcfock.strong.orders import chain_slopes
from tcfock.support import checks
from tcfock.support.fields import same

_MOST_PARTICLES = 150
_BOUND = 20.0
"""A level counts as bound if its density falls by this many factors of e in the sampled region."""


def coupling_ratios(gas: Gas) -> tuple[float, FloatArray]:
    """Return the weakest coupling g, and g/g_ab for each pair of species."""
    size = len(gas.species)
    couplings = {
        pair: gas.coupling(*pair) for pair in np.ndindex(size, size) if gas.can_meet(*pair)
    }
    weakest = min(couplings.values(), key=abs, default=math.inf)
    if not weakest and any(couplings.values()):
        raise UnsupportedError(
            "strong_coupling needs every pair that can meet to interact strongly, but one coupling "
            "is 0. Treat groups that do not interact one by one, or use converge()."
        )
    ratios = np.ones((size, size))
    for pair, g in couplings.items():
        ratios[pair] = 1 if g == weakest else weakest / g
    return weakest, ratios


@final
@attrs.frozen(eq=False, slots=False, repr=False)
class SpinChain:
    """The lowest levels of a gas near g = ∞, on either side: E = `energy` − K/g + O(1/g²).

    Attributes:
        gas: The gas.
        energy: The energy that all these levels have at g = ∞, which is that of identical fermions.
        exchange: The exchange coefficients α_k of the particles k and k + 1, from the left. For
            fermions the chain is −Σ α_k (1 − P_k,k+1)/g, where P swaps two neighbours.
        gap: The distance to the next group of levels. The expansion needs K/g to be far smaller.
    """

    gas: Gas
    energy: float
    exchange: FloatArray
    gap: float

    @property
    def g(self) -> float:
        """The g in K/g. If the couplings differ it is the weakest, and their ratios are fixed."""
        return coupling_ratios(self.gas)[0]

    @cached_property
    def slopes(self) -> FloatArray:
        """The coefficient K of every level, largest first. It is computed on first use.

        Raises:
            TooLargeError: If the particles have more than 6,000 distinct orderings.
        """
        with serial_blas():
            return chain_slopes(self.gas.species, self.exchange, coupling_ratios(self.gas)[1])

    def __repr__(self) -> str:
        return f"SpinChain(energy={self.energy:.12g}, exchange={self.exchange.round(8).tolist()})"


def _on_the_line(potential: Potential | None, mass: float, count: int) -> Levels:
    if potential is None:
        raise UnsupportedError(
            "strong_coupling needs a gas that is held on a line. Give it a potential, or "
            "`walls=(left, right)`; on a ring use bethe_energy."
        )
    half = 5 * (mass * potential.frequency) ** -0.5 if potential.frequency else 5.0
    near = -half, half
    for _ in range(4):  # sample again, until the samples suit the size of the cloud
        well = SampledPotential.on_line(potential, mass, near, count + 1)
        before, near = near, well.span(well.energy_of(count), _BOUND)
        if 0.1 < np.ptp(near) / np.ptp(before) < 10:
            break
    found = None if well.leaks else levels(well, count + 1)
    if found is None or well.decay(found.energies[count - 1])[[0, -1]].min() < _BOUND:
        raise UnsupportedError(
            f"{potential!r} does not bind {count} levels, which {count} hard-core particles need. "
            "Deepen it, or give `walls=(left, right)`."
        )
    return found


@lenient_floats()
def strong_coupling(gas: Gas, *, walls: Iterable[SupportsFloat] | None = None) -> SpinChain:
    """Return the exact spin chain of order 1/g, for particles of one mass in one potential.

    At g = ∞ the particles cannot pass each other, and every order of the species has the energy
    of identical fermions. The chain splits those levels (Volosniev et al. 2014; Deuretzbacher et
    al. 2014). It holds for any mixture of bosons and fermions, and at large negative g gives the
    upper branch. The chain depends only on the ratios of the couplings.

    Args:
        gas: The gas.
        walls: The positions of two hard walls; by default the gas is on the open line.

    Raises:
        UnsupportedError: If the species differ in mass or potential, if some do not interact, or
            if the gas is not bound.
        InputError: If it has a flux.

    Examples:
        >>> import tcfock as tc
        >>> gas = tc.Gas([tc.Fermions(2), tc.Fermions(1)], g=100, potential=tc.HarmonicTrap())
        >>> strong_coupling(gas).slopes.round(4).tolist()
        [4.0393, 1.3464, 0.0]
    """
    checks.instance(gas, Gas, "gas", "Gas([Fermions(2), Fermions(1)], g=100, potential=trap)")
    gas, _ = current(gas)
    if any(gas.flux_of(s) for s in range(len(gas.species))):
        raise InputError(
            "A flux needs a ring, and strong_coupling is for a line. Use bethe_energy or "
            "converge(), or leave the flux out."
        )
    (mass, potential), *others = (
        (one.mass, gas.potential_of(s)) for s, one in enumerate(gas.species) if one.count
    )
    if not all(own == mass and same(felt, potential) for own, felt in others):
        raise UnsupportedError(
            "strong_coupling needs one mass and one potential for all species; otherwise the "
            "orders of the particles differ in energy even at g = inf. Use converge()."
        )
    if (count := gas.particles) > _MOST_PARTICLES:
        raise TooLargeError(
            f"strong_coupling takes at most {_MOST_PARTICLES} particles, not {count}."
        )
    coupling_ratios(gas)
    with serial_blas():
        if walls is None:
            found = _on_the_line(potential, mass, count)
        else:
            found = levels(
                SampledPotential.of(potential, mass, checks.walls(walls), True, count), count + 1
            )
        if not found.error <= 1e-6 * found.kinetic.max():
            raise ConvergenceError(
                f"The levels of {potential!r} could not be resolved: it has too many features. "
                "Smooth it, or narrow the region with `walls=(left, right)`."
            )
        exchange = coefficients(found, count, mass)
    energies = found.energies
    return SpinChain(gas, math.fsum(energies[:count]), exchange, float(energies[-1] - energies[-2]))

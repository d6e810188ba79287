"""The conformance check of a method, and of the states that it gives."""

import math
from collections.abc import Sequence

import numpy as np

from tcfock.convergence import converge
from tcfock.errors import UnsupportedError
from tcfock.gas import Bosons, Fermions, Gas
from tcfock.methods.base import OPTIONS, Method
from tcfock.observables import density, density_matrix, pair_correlation
from tcfock.potentials.harmonic import HarmonicTrap
from tcfock.results import Extrapolation
from tcfock.runtime import notices
from tcfock.states.base import ManyBodyState
from tcfock.testing._expect import Expect

_RTOL = 1e-4
_SECONDS = 20
"""The time for each diagonalisation to compare with; a hard gas then has a wider error bar."""
_LOOSE = 1e-2
"""How well a state's densities must keep their sum rules, in the basis that this rtol needs."""


def _check_state(state: ManyBodyState, expect: Expect) -> None:
    gas = state.gas
    start, stop = state.basis.interval(gas.species[0].mass)
    x, step = np.linspace(start, stop, 120, endpoint=False, retstep=True)
    n, last = density(state, x), len(gas.species) - 1
    count, partners = gas.species[0].count, gas.species[last].count - (not last)
    expect.close(n.sum() * step, count, "the density must add up to the count", rtol=_LOOSE)
    matrix = density_matrix(state, x[::10, None], x[::10])
    expect.close(matrix, matrix.conj().T, "the density matrix must be Hermitian", rtol=1e-6)
    expect.close(matrix.diagonal(), n[::10], "its diagonal must be the density", rtol=_LOOSE)
    pairs = pair_correlation(state, x[::10, None], x, species=(0, last)).sum(axis=1) * step
    fault = "the pair density, integrated over one particle, must be the density times its partners"
    expect.close(pairs, partners * n[::10], fault, rtol=_LOOSE, size=n.max())


def _check_gas(method: Method[ManyBodyState], gas: Gas, expect: Expect) -> None:
    def run(state: int = 0) -> Extrapolation[ManyBodyState]:
        return converge(gas, _RTOL, method=method, atol=_RTOL, state=state, progress=False)

    for state in range(1 + ("state" in method.options)):
        found, where = run(state), f"for state {state} of {gas!r}"
        expect.that(found.state.gas == gas, f"its state belongs to another gas, {where}")
        expect.that(found.converged, f"it does not reach rtol = {_RTOL:g} {where}")
        exact = converge(gas, _RTOL, None, _SECONDS, atol=_RTOL, state=state, progress=False)
        expect.that(
            abs(found.energy - exact.energy) <= 3 * found.error + 3 * exact.error + 1e-10,
            f"it gives {found.energy:.9g} ± {found.error:.0e} {where}, whose energy is "
            f"{exact.energy:.9g}. Refuse such a gas in `check`, or add the cause to `errors`",
        )
        if not state:
            expect.that(run().energy == found.energy, "two runs differ; seed its random numbers")
            _check_state(found.state, expect)


def check_method(method: Method[ManyBodyState], gases: Sequence[Gas] = ()) -> None:
    """Check a method, and the states that it gives, against diagonalisation of small gases.

    It must refuse a gas with `UnsupportedError`, or else reach its energy within the error bar and
    repeat itself exactly. Its state's densities must agree with each other and with the counts.

    Args:
        method: The method.
        gases: Further gases of two or three particles to try, beside bosons, fermions and a
            mixture, on a ring and in a trap, with finite and infinite g.

    Raises:
        ConformanceError: At the first fault.
    """
    expect, trap, taken = Expect(method), HarmonicTrap(), 0
    expect.member_of(Method)
    unknown = set(method.options) - set(OPTIONS)
    expect.that(not unknown, f"its `options` name {unknown}, which `converge` does not have")
    for gas in (
        Gas(Bosons(2), math.inf, trap),
        Gas(Bosons(3), math.inf),
        Gas(Bosons(2), -1.0, trap),
        Gas([Fermions(1), Fermions(1)], 3.0),
        Gas([Fermions(1), Bosons(1, 2.0)], 2.0, trap),
        Gas(Fermions(2), 0.0, trap),
        *gases,
    ):
        try:
            with notices.collected():  # a fault is reported in the words of this check
                _check_gas(method, gas, expect)
            taken += 1
        except UnsupportedError:
            expect.that(gas not in gases, f"it refuses {gas!r}")
    expect.that(taken > 0, "it refuses every gas; give `gases` that it takes")

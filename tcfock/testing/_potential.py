"""The conformance check of a potential."""

from functools import partial

import numpy as np

from tcfock._types import FloatArray
from tcfock.errors import InputError
from tcfock.integrals.potential import Deltas
from tcfock.potentials.base import Potential
from tcfock.runtime.floats import lenient_floats
from tcfock.testing._expect import Expect


def _values(potential: Potential, mass: float, x: FloatArray) -> FloatArray:
    return potential(x, mass)


@lenient_floats()
def check_potential(potential: Potential, *, interval: tuple[float, float] = (-10.0, 10.0)) -> None:
    """Check a potential on an interval, for two masses.

    It must be a real, finite function of each position alone, and harmonic if it declares a
    `frequency`. Its `deltas` must be finite, and all there is if it is declared `pointlike`.

    Raises:
        ConformanceError: At the first fault.
    """
    expect = Expect(potential)
    expect.member_of(Potential)
    try:
        singular = Deltas.of(potential).present
    except InputError as error:
        expect.that(False, str(error).rstrip("."))
    expect.that(
        not singular or potential.frequency is None,
        "frequency is declared, but with deltas the potential is not m ω² x²/2; return None for it",
    )
    x = np.linspace(*interval, 401)
    for mass in (1.0, 2.5):
        values = expect.real_function(partial(_values, potential, mass), x, "the potential")
        expect.that(
            not (potential.pointlike and values.any()),
            "pointlike is declared, but the potential does not vanish between its deltas",
        )
        if (omega := potential.frequency) is not None:
            expect.close(
                values,
                mass * omega**2 * x**2 / 2,
                "frequency is declared, but the potential is not m ω² x²/2; return None for it",
            )

"""A method from outside: fifty hard-core bosons by the plugin `girardeau`."""

import math
from collections.abc import Iterator

import numpy as np
from tcfock_girardeau import Girardeau

import tcfock as tc
from benchmarks.measure import Row, timed, unit


def fifty() -> Iterator[Row]:
    """Converge the energy and four observables in a trap, each on 101 points along every axis."""
    gas, x = tc.Gas(tc.Bosons(50), math.inf, tc.HarmonicTrap()), np.linspace(-12, 12, 101)
    seconds, best = timed(
        lambda: tc.converge(
            gas,
            method=Girardeau(),
            observe={
                "density": lambda state: tc.density(state, x),
                "pairs": lambda state: tc.pair_correlation(state, x[:, None], x),
                "matrix": lambda state: tc.density_matrix(state, x[:, None], x),
                "momenta": lambda state: tc.momentum_distribution(state, x),
            },
        )
    )
    assert abs(best.energy - 50**2 / 2) <= best.error
    name = "50 hard-core bosons in a trap, with four observables"
    yield Row(name, seconds / unit(), "units", None, None, f"{seconds:.1f} s")

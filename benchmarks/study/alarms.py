"""Does `solve` warn of a collapse, and only of one?"""

import random
import warnings
from typing import Literal, NamedTuple

import tcfock as tc
from benchmarks.study.systems import system

_COLLAPSED, _SOUND = 0.5, 0.1
"""Errors, as parts of the energy scale, above which a result is called collapsed and below which
it is called sound. Those between are merely poor, and count neither way."""
_FACTORS = [
    tc.SharpCutoff(),
    tc.SharpCutoff(),
    tc.SharpCutoff(beta=0.3),
    tc.Exponential(1.0),
    tc.Exponential(10.0),
    tc.TwoBodyExact(),
    tc.AutoFactor(),
]


class Outcome(NamedTuple):
    """What a result was, and whether `solve` warned or raised."""

    seed: int
    truth: Literal["collapsed", "poor", "sound"]
    alarm: bool


def run(seed: int) -> Outcome:
    """Solve one strongly coupled system with a factor that may not suit it."""
    rng = random.Random(seed)
    case = system(rng)
    while case.state or all(
        abs(case.gas.coupling(*pair)) < 6 for pair in case.gas.interacting_pairs()
    ):
        case = system(rng)
    H = tc.Transcorrelated(case.gas, case.basis.resized(rng.randint(7, 25)), rng.choice(_FACTORS))
    while H.dimension() > (1500 * H.basis.modes if H.basis.periodic else 3000):
        H = H.with_basis(H.basis.resized(H.basis.modes - 1))
    with warnings.catch_warnings(action="ignore", category=tc.TcfockWarning):
        try:
            result = tc.solve(H, sector=case.sector, progress=False)
        except tc.ConvergenceError:
            return Outcome(seed, "collapsed", True)
    free = tc.solve(tc.Bare(tc.Gas(H.gas.species, 0, H.gas.potential), H.basis), sector=case.sector)
    scale = max(abs(case.exact), abs(case.exact - free.energy))
    below = (case.exact - result.energy) / scale
    alarm = bool(result.warnings)
    if below > _COLLAPSED:
        return Outcome(seed, "collapsed", alarm)
    return Outcome(
        seed, "sound" if abs(result.eigenvalues[0] - case.exact) < _SOUND * scale else "poor", alarm
    )


def report(outcomes: list[Outcome]) -> str:
    """Sum the outcomes up."""
    lines = []
    for truth, wrong in (("collapsed", False), ("sound", True), ("poor", True)):
        group = [one for one in outcomes if one.truth == truth]
        seeds = [one.seed for one in group if one.alarm == wrong]
        verdict = {"collapsed": "missed", "sound": "false alarms", "poor": "alarms"}[truth]
        lines.append(f"{truth} results: {len(group)}; {verdict}: {len(seeds)} {seeds or ''}")
    return "\n".join(lines)

"""The estimate behind a refusal, against the memory that a solve really adds to its process."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterator

import psutil

import tcfock as tc
from benchmarks.measure import ZERO, Row, child, fermions, peak_bytes

_ONE, _TRAP = tc.Momentum(1), tc.HarmonicTrap()
_SIX = tc.Gas([tc.Fermions(3), tc.Fermions(3)], 1, _TRAP)
CASES: dict[str, Callable[[], tc.Result]] = {
    "3+3, M = 25": lambda: tc.solve(fermions(3, 3, 25), sector=ZERO),
    "3+3, M = 59": lambda: tc.solve(fermions(3, 3, 59), sector=ZERO),
    "3+3, M = 37, no sector": lambda: tc.solve(fermions(3, 3, 37)),
    "3+2, M = 51, 4 states": lambda: tc.solve(fermions(3, 2, 51), states=4, sector=_ONE),
    "3+2, M = 45, `Arpack`": lambda: tc.solve(fermions(3, 2, 45), tc.Arpack(tol=1e-6), sector=_ONE),
    "6 bosons, M = 45": lambda: tc.solve(
        tc.Transcorrelated(tc.Gas(tc.Bosons(6), 10), tc.PlaneWave(45)), sector=ZERO
    ),
    "3+3 trapped, `Bare`, M = 24": lambda: tc.solve(tc.Bare(_SIX, tc.HarmonicOscillator(24))),
    "2+1 trapped, M = 100": lambda: tc.solve(
        tc.Transcorrelated(
            tc.Gas([tc.Fermions(2), tc.Fermions(1)], 1, _TRAP), tc.HarmonicOscillator(100, 4)
        )
    ),
}


class Estimates(logging.Handler):
    """Collects the estimates that the library logs."""

    def __init__(self) -> None:
        super().__init__()
        self.largest = 0.0
        logging.getLogger("tcfock").addHandler(self)
        logging.getLogger("tcfock").setLevel(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        if (words := record.getMessage().split())[-1] == "bytes":
            self.largest = max(self.largest, float(words[-2]))


def estimates() -> Iterator[Row]:
    """Run each case in a new process."""
    runs = {name: child("memory", name) for name in CASES}
    for name, run in list(runs.items())[1:]:
        ratio, detail = run["estimate"] / run["added"], f"{run['added'] / 1e6:.0f} MB added"
        yield Row(f"estimated over measured memory, {name}", ratio, "×", 0.7, 1.3, detail)
    small, large, *_ = runs.values()
    slope = math.log(large["added"] / small["added"]) / math.log(large["states"] / small["states"])
    detail = f"{small['states']:,} to {large['states']:,} states; operations have the exponent 1.2"
    yield Row("exponent of memory against states", slope, "", None, 1.2, detail)


if __name__ == "__main__":
    tc.solve(fermions(2, 2, 9), sector=ZERO & tc.Parity(1), solver=tc.Davidson())
    log, before = Estimates(), psutil.Process().memory_info().rss
    states = len(CASES[sys.argv[1]]().states[0].vector)
    print(json.dumps({"estimate": log.largest, "added": peak_bytes() - before, "states": states}))

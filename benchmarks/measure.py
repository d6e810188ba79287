"""Clocks, memory gauges and the systems that several jobs use."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

import tcfock as tc

_T = TypeVar("_T")
ZERO = tc.Momentum(0)


class Row(NamedTuple):
    """One line of the table."""

    job: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    def __str__(self) -> str:
        bounds = [f"≥ {self.at_least:g}"] if self.at_least else []
        bounds += [f"≤ {self.at_most:g}"] if self.at_most else []
        met = (self.at_least or 0) <= self.value <= (self.at_most or np.inf)
        verdict = ("yes" if met else "**no**") if bounds else ""
        value = f"{float(f'{self.value:.3g}'):g} {self.unit}".strip()
        return f"| {self.job} | {value} | {', '.join(bounds)} | {verdict} | {self.detail} |"


def timed(work: Callable[[], _T]) -> tuple[float, _T]:
    """Return the seconds of one call, and its result."""
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def best(work: Callable[[], object], repeats: int = 7) -> float:
    """Return the seconds of the fastest of several calls, after one to warm up."""
    work()
    return min(timed(work)[0] for _ in range(repeats))


def unit() -> float:
    """Return the seconds of one 2000 × 2000 matrix product on all cores."""
    matrix = np.random.default_rng(0).random((2000, 2000))
    seconds = best(lambda: matrix @ matrix)
    time.sleep(0.3)  # until BLAS's threads stop spinning
    return seconds


def peak_bytes() -> int:
    """Return the most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def fermions(up: int, down: int, modes: int) -> tc.Transcorrelated:
    """Return fermions on a ring at g = 10, with the full three-body term."""
    return tc.Transcorrelated(tc.Gas([tc.Fermions(up), tc.Fermions(down)], 10), tc.PlaneWave(modes))


def warm_up() -> None:
    """Load the compiled code, so that what follows measures the work alone."""
    tc.solve(fermions(3, 3, 21), sector=ZERO)


def child(module: str, argument: str, launcher: Sequence[str] = ()) -> dict[str, Any]:
    """Run a module of this package in a new process, and return the JSON that it prints."""
    command = [*launcher, sys.executable, "-m", f"benchmarks.{module}", argument]
    numbers: dict[str, Any] = json.loads(subprocess.check_output(command, stdin=subprocess.DEVNULL))
    return numbers

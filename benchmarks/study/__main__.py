"""Run the study: `python -m benchmarks.study [PART ...]`, by default with all its parts."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeVar

import tcfock as tc
from benchmarks.study import alarms, error_bars, large, many, observed, phases, speed
from benchmarks.study.systems import records

_T = TypeVar("_T")
FRESH = 20_000
"""Seeds from this one on played no part in choosing any constant."""


def _one_thread(run: Callable[[int], _T], seed: int) -> _T:
    with tc.threads(1):
        return run(seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    every = ["bars", "observed", "alarms", "many", "phases", "large", "large-selected", "speed"]
    parser.add_argument("parts", nargs="*", default=every, help=f"any of {', '.join(every)}")
    parser.add_argument("--first", type=int, default=61_000, help="the first seed of `large`")
    parser.add_argument("--count", type=int, default=208, help="its number of seeds")
    options = parser.parse_args()
    parts, seeds = options.parts, range(options.first, options.first + options.count)
    shaped, closed = [seed for seed in records() if seed >= FRESH], range(30_000, 30_220)
    if {"large", "large-selected"} & {*parts}:
        large.warm_up()
    with ProcessPoolExecutor() as pool:
        if "bars" in parts:
            outcomes = pool.map(partial(_one_thread, error_bars.run), [*shaped, *closed])
            print(error_bars.report(list(outcomes)), flush=True)
        if "observed" in parts:
            outcomes = pool.map(partial(_one_thread, observed.run), closed[:120])
            print("observables", error_bars.report(list(outcomes)), flush=True)
        if "many" in parts:
            outcomes = pool.map(partial(_one_thread, many.run), range(40_000, 40_110))
            print("8 to 24 particles", error_bars.report(list(outcomes)), flush=True)
        if "phases" in parts:
            outcomes = pool.map(partial(_one_thread, phases.run), range(50_000, 50_160))
            print("phases and large gases", error_bars.report(list(outcomes)), flush=True)
        if "large" in parts:
            trials = pool.map(partial(_one_thread, large.run), seeds)
            print("5 to 40 particles in potentials", large.report(list(trials)), flush=True)
        if "large-selected" in parts:
            trapped = filter(None, pool.map(partial(_one_thread, large.run_selected), seeds))
            print("selected states in traps", large.report(list(trapped)), flush=True)
        if "alarms" in parts:
            print(
                alarms.report(list(pool.map(partial(_one_thread, alarms.run), closed))), flush=True
            )
    if "speed" in parts:
        print(speed.report(shaped[:150]))

"""Run the study: `python -m benchmarks.study`."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor

from benchmarks.study import alarms, error_bars

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=4000)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.systems)
    os.environ["TCFOCK_NUM_THREADS"] = "1"
    with ProcessPoolExecutor() as pool:
        print(error_bars.report(list(pool.map(error_bars.run, seeds))), flush=True)
        print(alarms.report(list(pool.map(alarms.run, seeds))))

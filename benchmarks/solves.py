"""The cost of whole solves."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import tcfock as tc
from benchmarks.measure import ZERO, Row, best, fermions, peak_bytes, timed, unit, warm_up

_SMALL = """
import tcfock as tc
tc.solve(tc.Transcorrelated(tc.Gas([tc.Fermions(2), tc.Fermions(2)], 10), tc.PlaneWave(15)))
"""


def large() -> Iterator[Row]:
    """Find the ground state among 1.56 million."""
    H = fermions(3, 3, 41)
    warm_up()
    seconds, result = timed(lambda: tc.solve(H, sector=ZERO))
    symmetric = timed(lambda: tc.solve(H, sector=ZERO & tc.Parity(1) & tc.Exchange(1)))[0]
    detail = f"{seconds:.1f} s; {symmetric:.1f} s if its parity and exchange sign are given too"
    yield Row("ground state, 3+3, M = 41", result.products, "products", None, 30, detail)
    yield Row("its peak memory", peak_bytes() / 1e9, "GB", None, 1.5)


def six_fermions() -> Iterator[Row]:
    """Converge 3+3 fermions."""
    warm_up()
    one, gas, rtol = unit(), tc.Gas([tc.Fermions(3), tc.Fermions(3)], 10), 1e-8
    seconds, result = timed(lambda: tc.converge(gas, rtol))
    true = abs(result.energy / tc.bethe_energy(gas) - 1)
    assert result.converged and true <= rtol
    detail = f"{seconds:.1f} s, up to M = {result.table[-1].modes}, true error {true:.0e}"
    yield Row(
        f"`converge(gas)`, 3+3, g = 10, to {rtol:g}", seconds / one, "units", None, 25, detail
    )


def startup() -> Iterator[Row]:
    """Time a new process, without and with compiled code on disk."""
    with tempfile.TemporaryDirectory() as cache:

        def run() -> None:
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", _SMALL], env=environment, check=True)

        yield Row("small solve in a new process, the very first", timed(run)[0], "s", None, 30)
        yield Row("the same, compiled code cached", best(run, 3), "s", None, 1.5)

"""The speed of one product."""

import io
import math
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import tcfock as tc
from benchmarks.measure import ZERO, Row, best, fermions, unit
from tcfock.fock.operator import FockOperator
from tcfock.fock.product import TermProduct
from tcfock.fock.tables import Task
from tcfock.runtime.parallel import in_slices, thread_count

RELEASE = "25a8e97"
_TIMER = """
import os, sys, time
import numpy as np
import tcfock as tc

assert os.path.samefile(os.path.dirname(tc.__file__), "tcfock")
operators = {}
for line in sys.stdin:
    modes, threads = map(int, line.split())
    if line not in operators:
        H = tc.Transcorrelated(tc.Gas([tc.Fermions(3)] * 2, 10), tc.PlaneWave(modes))
        with tc.threads(threads):
            operators = {line: H.operator(tc.Momentum(0))}
        left, vector = np.random.default_rng(0).random((2, operators[line].shape[0]))
    operators[line].matvec(vector)
    began = time.perf_counter()
    result = operators[line].matvec(vector)
    print(time.perf_counter() - began, (left * result).sum(), flush=True)
"""
"""Times a product of the package in the working folder, for each line "modes threads"."""


def seconds(operator: tc.Operator, repeats: int = 7) -> float:
    """Time a product."""
    vector = np.random.default_rng(0).random(operator.shape[0])
    return best(lambda: operator.matvec(vector), repeats)


def operations(operator: tc.Operator) -> float:
    """Count the floating-point operations of a three-body term's legs on a ring.

    The count is that of the plain matrices. Folding them saves about a fifth.
    """
    assert isinstance(operator, FockOperator)
    total = 0.0
    for part in operator.parts:
        assert isinstance(part, TermProduct)
        _, columns, low, high = part.legs.groups.T
        modes = part.shape.modes
        for task in map(Task._make, part.tasks):
            stop = np.minimum(modes, task.highest_label - low + 1)
            window = np.clip(stop - np.maximum(0, task.lowest_label - high), 0, None)
            total += 2.0 * part.shape.lanes * float(columns @ (window * (2 * modes + window)))
    return total


def _six_bosons(modes: int) -> tc.Operator:
    return tc.Transcorrelated(tc.Gas([tc.Bosons(6)], 10), tc.PlaneWave(modes)).operator(ZERO)


def against_stored() -> Iterator[Row]:
    """Compare with SciPy's product with the same matrix."""
    operator = fermions(3, 3, 21).operator(ZERO)
    stored, vector = operator.to_sparse(), np.random.default_rng(0).random(operator.shape[0])
    assert np.linalg.norm(operator.matvec(vector) - np.asarray(stored @ vector)) < 1e-7
    fast, slow = seconds(operator, 30), best(lambda: stored @ vector)
    width = stored.nnz // len(vector)
    detail = f"{1e3 * fast:.1f} ms against {1e3 * slow:.0f} ms, {width} elements a row"
    yield Row("one product, 3+3, M = 21, against stored CSR", slow / fast, "×", 10, detail=detail)


def _ask(timer: "subprocess.Popen[str]", modes: int, count: int) -> tuple[float, float]:
    """Return the seconds of one product, and a matrix element."""
    assert timer.stdin is not None and timer.stdout is not None
    print(modes, count, file=timer.stdin, flush=True)
    time, element = map(float, timer.stdout.readline().split())
    return time, element


def against_release() -> Iterator[Row]:
    """Compare with the released commit. The gain needs AVX-512.

    Each side has a process, and they take turns.
    """
    here = Path(tc.__file__).parent.parent
    archive = subprocess.check_output(
        ["git", "archive", "--format=zip", RELEASE, "tcfock"], cwd=here
    )
    with tempfile.TemporaryDirectory() as released, ExitStack() as stack:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(released)
        timers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _TIMER],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    cwd=folder,
                    env={**os.environ, "PYTHONPATH": str(folder)},
                    text=True,
                )
            )
            for folder in (released, here)
        ]
        for count in sorted({1, thread_count()}):
            for modes in (31, 41):
                turns = [[_ask(timer, modes, count) for timer in timers] for _ in range(10)]
                (old, expected), (new, element) = map(min, zip(*turns, strict=True))
                assert math.isclose(element, expected, rel_tol=1e-11)
                job = f"one product, 3+3, M = {modes}, against the release"
                detail = f"{1e3 * new:.0f} ms against {1e3 * old:.0f} ms, threads: {count}"
                yield Row(job, old / new, "×", 1.3, detail=detail)


def bosons() -> Iterator[Row]:
    """Compare the time for each state and cluster, in the same basis."""
    six, mixed = _six_bosons(31), fermions(3, 3, 31).operator(ZERO)
    first, second = (seconds(one, 20) / one.shape[0] for one in (six, mixed))
    detail = f"{1e9 * first:.0f} ns against {1e9 * second:.0f} ns a state, M = 31"
    # 3+3 fermions have 18 triples that interact, each with one centre; 6 bosons 20, each with
    # three.
    job = "6 bosons against 3+3, for each state and"
    yield Row(
        f"{job} cluster (a centre with two legs)", first / 60 / (second / 18), "×", None, 2, detail
    )
    yield Row(f"{job} triple, whichever is its centre", first / 20 / (second / 18), "×", None, 1.5)


def t_matrix() -> Iterator[Row]:
    """Compare `TMatrix` with `Bare`, for the same gas in the same sector."""
    trap, even, pair = tc.HarmonicTrap(), tc.Parity(1), [tc.Fermions(2)] * 2
    systems: dict[str, tuple[tc.Gas, tc.Basis, tc.Sector]] = {
        "3+3 on a ring": (tc.Gas([tc.Fermions(3)] * 2, 10), tc.PlaneWave(31), ZERO),
        "10 bosons on a ring": (tc.Gas([tc.Bosons(10)], 10), tc.PlaneWave(17), ZERO),
        "2+2 in a trap": (tc.Gas(pair, 10, trap), tc.HarmonicOscillator(36), even),
        "5 bosons in a trap": (tc.Gas([tc.Bosons(5)], 10, trap), tc.HarmonicOscillator(26), even),
    }
    for name, (gas, basis, sector) in systems.items():
        summed, bare = (
            seconds(kind(gas, basis).operator(sector)) for kind in (tc.TMatrix, tc.Bare)
        )
        detail = f"{1e3 * summed:.1f} ms against {1e3 * bare:.1f} ms, M = {basis.modes}"
        yield Row(f"TMatrix against Bare, {name}", summed / bare, "×", None, 1.5, detail)


def threads() -> Iterator[Row]:
    """Compare two threads with one."""
    builders: dict[str, Callable[[], tc.Operator]] = {
        "3+3": lambda: fermions(3, 3, 39).operator(ZERO),
        "6 bosons": lambda: _six_bosons(65),
    }
    for name, build in builders.items():
        times = []
        for count in (1, 2):
            with tc.threads(count):
                operator = build()
            times.append(seconds(operator, 5))
            size = operator.shape[0]
            del operator
        yield Row(
            f"two threads against one, {name}",
            times[0] / times[1],
            "×",
            1.7,
            detail=f"{size:,} states",
        )


def hardware() -> Iterator[Row]:
    """Compare with the rates of DGEMM and of copying memory."""
    peak = 2 * 2000**3 / unit()
    operator = fermions(3, 3, 41).operator(ZERO)
    time = seconds(operator)
    rate = operations(operator) / time
    detail = f"{rate / 1e9:.0f} of {peak / 1e9:.0f} GFlop/s"
    yield Row(
        "product's share of the DGEMM rate, 3+3, M = 41", 100 * rate / peak, "%", detail=detail
    )
    source, target = np.ones((2, 10**8))
    copy = best(
        lambda: in_slices(
            lambda part: np.copyto(target[part], source[part]), 10**8, thread_count()
        ),
        3,
    )
    # Each amplitude is read once for each of six centres, and each result read and written as
    # often.
    traffic, bandwidth = 18 * 8 * operator.shape[0] / time, 2 * source.nbytes / copy
    detail = f"{traffic / 1e9:.1f} of {bandwidth / 1e9:.0f} GB/s"
    yield Row("its share of the memory bandwidth", 100 * traffic / bandwidth, "%", detail=detail)


def scaling() -> Iterator[Row]:
    """Follow the time from 10⁵ to 10⁷ states."""
    points = []
    for modes in (25, 37, 47, 59):
        operator = fermions(3, 3, modes).operator(ZERO)
        points.append((operator.shape[0], operations(operator), seconds(operator, 3)))
    slope = math.log(points[-1][2] / points[0][2]) / math.log(points[-1][1] / points[0][1])
    rates = ", ".join(f"{count / time / 1e9:.0f}" for _, count, time in points)
    detail = f"{rates} GFlop/s from {points[0][0]:,} to {points[-1][0]:,} states"
    yield Row("exponent of time against operations", slope, "", None, 1, detail)

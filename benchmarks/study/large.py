"""The error bar for 5 to 40 particles in potentials, by DMRG and by selected diagonalisation."""

import math
import random
import statistics
import time
import warnings
from typing import NamedTuple

import tcfock as tc
from benchmarks.study import error_bars
from benchmarks.study.error_bars import Outcome
from benchmarks.study.large_systems import Case, Options, draw
from benchmarks.study.shapes import Shape, between, potential

_SECONDS, _SELECTED_SECONDS, _SELECTED_MEMORY = 10, 4, 3e8


class Trial(NamedTuple):
    """An outcome, its family, the time that it took, and the refusal if there was one."""

    outcome: Outcome
    family: str
    seconds: float
    refusal: str = ""


def _converge(case: Case, selected: bool) -> tc.Extrapolation[tc.ManyBodyState]:
    with warnings.catch_warnings(action="ignore", category=tc.ConvergenceWarning):
        return tc.converge(
            case.gas,
            case.rtol,
            method=tc.Diagonalization() if selected else tc.Dmrg(),
            space=tc.Selected() if selected else None,
            max_seconds=_SELECTED_SECONDS if selected else _SECONDS,
            max_memory=_SELECTED_MEMORY if selected else None,
            progress=False,
            **case.options,
        )


def _trial(seed: int, case: Case, selected: bool) -> Trial:
    began = time.process_time()
    try:
        found = _converge(case, selected)
    except tc.TcfockError as refusal:
        outcome = Outcome(seed, math.inf, False, math.inf, case.trust)
        return Trial(outcome, case.family, time.process_time() - began, repr(refusal))
    outcome = Outcome(
        seed, found.error, found.converged, abs(found.energy - case.exact), case.trust
    )
    return Trial(outcome, case.family, time.process_time() - began)


def warm_up() -> None:
    """Compile DMRG's kernels, so that this takes no system's time."""
    gas = tc.Gas(tc.Bosons(3), 1, tc.HarmonicTrap())
    tc.solve(tc.Bare(gas, tc.Grid(9, 6.0)), method=tc.Dmrg(), progress=False)


def run(seed: int) -> Trial:
    """Converge one system by DMRG."""
    return _trial(seed, draw(seed), selected=False)


def _against_dmrg(rng: random.Random) -> Case:
    """Return a trapped gas with γ from −0.5 to 3, and its energy by a tight run of DMRG."""
    bosons = rng.random() < 0.5
    count = round(between(rng, 5, 20 if bosons else 10))
    minority, mass = rng.randint(1, count // 2), rng.choice([1.0, 1.0, between(rng, 0.5, 3)])
    species: list[tc.Species] = [tc.Fermions(count - minority), tc.Fermions(minority, mass)]
    if bosons:
        species = rng.choice([[tc.Bosons(count)], [tc.Bosons(count - 1), tc.Bosons(1, mass)]])
    gamma = between(rng, 0.1, 3) if bosons or rng.random() < 0.7 else -between(rng, 0.1, 0.5)
    shapes: list[Shape] = [{"x2": 0.5, "x4": between(rng, 0.02, 0.3)}]
    shapes += [{"x2": 0.5, "peak": between(rng, 1, 4), "width": 0.6, "at": rng.choice([0, 0.5])}]
    trap = tc.FunctionPotential(potential(rng.choice(shapes)))
    density = 0.45 * math.sqrt(count)  # at the centre of hard cores
    gas = tc.Gas(species, round(gamma * density, 3), rng.choice([trap, tc.HarmonicTrap()]))
    tight = _converge(Case(gas, Options(), math.nan, math.nan, rtol=1e-5), selected=False)
    rtol = 10.0 ** -rng.randint(2, 4)
    return Case(gas, Options(), tight.energy, tight.error, "against DMRG", rtol)


def run_selected(seed: int) -> Trial | None:
    """Converge one system among selected states, if it is on the line and has no hard cores.

    Of the other seeds, every third stands for a gas whose reference is DMRG. It is left out
    if that reference is not five times finer than the tolerance.
    """
    case = draw(seed)
    pairs = case.gas.interacting_pairs()
    if "walls" not in case.options and all(case.gas.coupling(*pair) < math.inf for pair in pairs):
        return _trial(seed, case, selected=True)
    if seed % 3:
        return None
    case = _against_dmrg(random.Random(seed))
    judged = 5 * case.trust <= case.rtol * abs(case.exact)
    return _trial(seed, case, selected=True) if judged else None


def _row(family: str, trials: list[Trial]) -> str:
    finite = [one.outcome for one in trials if one.outcome.error < math.inf]
    cells = [family, len(trials), len(finite), sum(one.outcome.converged for one in trials)]
    cells += [sum(one.ratio <= 1 for one in finite)]
    cells += [f"{max((one.ratio for one in finite), default=math.nan):.2f}"]
    cells += [f"{statistics.median([one.overestimate for one in finite] or [math.nan]):.1f}"]
    cells += [f"{sum(one.seconds for one in trials):.0f}"]
    return f"| {' | '.join(map(str, cells))} |"


def report(trials: list[Trial]) -> str:
    """Sum the trials up, all together and by family."""
    families = sorted({one.family for one in trials})
    short = [one.outcome.seed for one in trials if not one.outcome.converged]
    return "\n".join(
        [
            error_bars.report([one.outcome for one in trials]),
            f"tolerance not met for {short}\n",
            "| family | systems | with a bar | tolerance met | within the bar "
            "| largest true / reported | median reported / true | seconds |",
            f"{'|---' * 8}|",
            *(_row(name, [one for one in trials if one.family == name]) for name in families),
            *(f"seed {one.outcome.seed}: {one.refusal}" for one in trials if one.refusal),
        ]
    )

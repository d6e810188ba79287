"""Is the true error within the reported one?"""

import math
import random
import statistics
import warnings
from typing import NamedTuple

import tcfock as tc
from benchmarks.study.systems import System, recorded, records, system


class Outcome(NamedTuple):
    """One call of `converge` beside the exact answer."""

    seed: int
    error: float
    converged: bool
    true_error: float
    trust: float

    @property
    def ratio(self) -> float:
        """The true error, less what the exact value may be off, over the reported one."""
        return max(self.true_error - self.trust, 0) / self.error

    @property
    def overestimate(self) -> float:
        """The reported error over the true one."""
        return self.error / max(self.true_error, self.trust)


def draw(seed: int) -> tuple[System, tc.Hamiltonian, float]:
    """Return a system, a Hamiltonian for it and a tolerance."""
    rng = random.Random(seed)
    case = recorded(seed) if seed in records() else system(rng)
    gas, basis = case.gas, case.basis
    kind, rtol = rng.random(), 10.0 ** -rng.randint(3, 8)
    rtol = max(rtol, 1e-6) if seed in records() else rtol  # as far as the reference can judge
    if kind < 0.15:
        return case, tc.Renormalized(gas, basis), rtol
    if kind < 0.2:
        return case, tc.Bare(gas, basis), rtol
    if kind < 0.3:
        return case, tc.Transcorrelated(gas, basis, tc.Exponential()), rtol
    if kind < 0.4 and basis.periodic:
        factor = tc.SharpCutoff(2 * math.pi * rng.choice([1, 2, 3, 5]))
        return case, tc.Transcorrelated(gas, basis, factor), rtol
    if kind > 0.75:
        return case, tc.TMatrix(gas, basis), rtol
    return case, tc.Transcorrelated(gas, basis), rtol


def run(seed: int, most_states: int = 200_000) -> Outcome:
    """Converge one system. A cap on the size, not on the time, keeps the study reproducible."""
    case, H, rtol = draw(seed)
    modes, per_sector = H.basis.modes, 1 if H.basis.periodic else 8
    # In a trap the integrals and the product cost more for each state.
    while modes < (200 if H.basis.periodic else 64):
        larger = H.with_basis(H.basis.resized(modes + 2))
        bosons = 1 if H.gas.species[0].fermionic else 10
        if larger.dimension() * bosons * per_sector > most_states * (
            2 * modes if H.basis.periodic else 4
        ):
            break
        modes += 2
    with warnings.catch_warnings(action="ignore", category=tc.ConvergenceWarning):
        result = tc.converge(
            H, rtol, case.sector, state=case.state, max_modes=modes, progress=False
        )
    return Outcome(
        seed, result.error, result.converged, abs(result.energy - case.exact), case.trust
    )


def report(outcomes: list[Outcome]) -> str:
    """Sum the outcomes up."""
    finite = [one for one in outcomes if one.error < math.inf]
    if not finite:
        return f"systems: {len(outcomes)}; none has a finite error bar"
    worst = max(finite, key=lambda one: one.ratio)
    median = statistics.median(one.overestimate for one in finite)
    missed = [one.seed for one in finite if one.ratio > 1]
    return "\n".join(
        [
            f"systems: {len(outcomes)}; with a finite error bar: {len(finite)}; "
            f"tolerance met: {sum(one.converged for one in outcomes)}",
            f"true error within the reported one: {1 - len(missed) / len(finite):.1%} "
            f"(target 99%), not for {missed}",
            f"largest true / reported: {worst.ratio:.2f}, for seed {worst.seed} (target 3)",
            f"median reported / true: {median:.1f} (target 20)",
        ]
    )

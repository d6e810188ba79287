"""Each quantitative claim of the paper, what is measured, and the verdict that follows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.paper.drawing import signed
from benchmarks.paper.measure import TAIL, Lab
from benchmarks.paper.systems import (
    BARE,
    RENORMALISED,
    SIX,
    THREE,
    THREE_BODY,
    TWO,
    TWO_ATTRACTIVE,
    Method,
    System,
    fixed,
    sliding,
)

SLACK = 0.15
"""How far a fitted exponent may be from the claimed one."""
SAME = 0.1
"""The relative difference below which two errors or densities count as the same."""


class Claim(NamedTuple):
    """A row of the table; `holds` has one entry for each case that it covers."""

    claim: str
    measured: str
    holds: Sequence[bool]

    @property
    def verdict(self) -> str:
        if all(self.holds):
            return "confirmed"
        return "**in part**" if any(self.holds) else "**not confirmed**"


def _listed(values: Iterable[float], spec: str = ".2f") -> str:
    return ", ".join(signed(value, spec) for value in values)


def _exponents(claim: str, slopes: Sequence[float], expected: int) -> Claim:
    return Claim(claim, _listed(slopes), [abs(slope - expected) <= SLACK for slope in slopes])


def _law(lab: Lab, claim: str, systems: Iterable[System], method: Method, expected: int) -> Claim:
    return _exponents(claim, [lab.errors(one, method).final_slope() for one in systems], expected)


def two_particles(lab: Lab) -> Iterator[Claim]:
    """The claims about energies of 1+1 fermions."""
    yield _law(lab, "1+1, bare: M⁻¹", TWO, BARE, -1)
    yield _law(lab, "1+1, renormalised: M⁻³", TWO, RENORMALISED, -3)
    slopes = [lab.errors(two, fixed(1)).slope() for two in TWO]
    yield _exponents("1+1, k_c = 2π: M⁻³ from M = 5 on", slopes, -3)
    for two, ratio in zip(TWO, (3, 2), strict=True):
        best, excess = lab.errors(two, fixed(1)), []
        for n_c in (5, 10, 20):
            curve = lab.errors(two, fixed(n_c)).between(2 * ratio * n_c + 1)
            excess.append(max(abs(curve.y / best.between(curve.x[0]).y - 1)))
        yield Claim(
            f"1+1, g = {signed(two.g, 'g')}: k_c no longer matters once k_max ≥ {ratio} k_c",
            f"errors at k_c = 10π, 20π, 40π within {_listed(excess, '.0%')} of that at 2π",
            [one <= SAME for one in excess],
        )
    betas = "1", "3/4", "2/3", "1/2"
    slopes = [lab.errors(TWO_ATTRACTIVE, sliding(beta)).final_slope() for beta in betas]
    yield Claim(
        "1+1, g = −10: each β above the best has a power law of its own",
        f"{_listed(slopes)} at β = {', '.join(betas)}",
        list(abs(np.diff(slopes)) > SLACK),
    )
    yield _law(lab, "1+1, β = 1/3: M⁻³", TWO, sliding("1/3"), -3)
    yield _law(lab, "1+1, β = 1/4: no faster than M⁻³", TWO, sliding("1/4"), -3)
    slopes = [lab.errors(two, sliding("1/2")).final_slope() for two in TWO]
    yield Claim(
        "1+1: repulsion reaches M⁻³ at a larger β than attraction",
        f"{_listed(slopes)} at β = 1/2",
        [abs(slopes[1] + 3) <= SLACK < abs(slopes[0] + 3)],
    )
    ratios = [abs(lab.errors(s, fixed(1)).y[-1] / lab.errors(s, RENORMALISED).y[-1]) for s in TWO]
    yield Claim(
        "1+1: transcorrelated beats renormalised for attraction, and loses for repulsion",
        f"ratio of the errors {_listed(ratios, '.2g')}",
        [ratios[0] < 1, ratios[1] > 1],
    )


def _sliding_terms(lab: Lab, name: str, systems: Sequence[System], beta: str) -> Iterator[Claim]:
    pairs = [
        (lab.errors(one, sliding(beta, "approximate")), lab.errors(one, sliding(beta, "none")))
        for one in systems
    ]
    ratios = [atb.y[-1] / none.y[-1] for atb, none in pairs]
    yield Claim(
        f"{name}, β = {beta}: ATB and no 3-body have the same error at large M",
        f"ratio {_listed(ratios)} at M = {pairs[0][0].x[-1]:.0f}",
        [abs(ratio - 1) <= SAME for ratio in ratios],
    )
    better = np.concatenate([(abs(atb.y) < abs(none.y))[atb.x <= 25] for atb, none in pairs])
    yield Claim(
        f"{name}, β = {beta}: ATB is closer than no 3-body at small M",
        f"in {better.sum()} of {len(better)} cases with M ≤ 25",
        list(better),
    )


def three_particles(lab: Lab) -> Iterator[Claim]:
    """The claims about energies of 2+1 fermions."""
    yield _law(lab, "2+1, bare: M⁻¹", [THREE], BARE, -1)
    yield _law(lab, "2+1, renormalised: M⁻²", [THREE], RENORMALISED, -2)
    none, atb = (
        np.array([lab.errors(THREE, fixed(n_c, term)).y[-1] for n_c in (1, 2, 5)])
        for term in list(THREE_BODY)[:2]
    )
    yield Claim(
        "2+1, fixed k_c, no 3-body: a bias remains, which falls quickly with k_c",
        f"{_listed(none, '.2g')} at k_c = 2π, 4π, 10π",
        [
            abs(lab.errors(THREE, fixed(1, "none")).final_slope()) <= SLACK,
            *(abs(none[1:]) < abs(none[:-1]) / 2),
        ],
    )
    yield Claim(
        "2+1, fixed k_c: ATB has less bias", _listed(atb, ".2g"), list(abs(atb) < abs(none))
    )
    yield _law(lab, "2+1, β = 1/3, ATB: M⁻³", [THREE], sliding("1/3", "approximate"), -3)
    slopes = [
        lab.errors(THREE, sliding(beta, "approximate")).final_slope() for beta in ("1", "1/2")
    ]
    yield Claim(
        "2+1, ATB: M⁻³ needs β ≤ 1/3",
        f"{_listed(slopes)} at β = 1, 1/2",
        [slope > -3 + SLACK for slope in slopes],
    )
    slopes = [lab.errors(THREE, sliding(b, "approximate")).final_slope() for b in ("1/4", "1/6")]
    yield _exponents("2+1, ATB, β = 1/4 and 1/6: M⁻³ too", slopes, -3)
    errors = [lab.errors(THREE, sliding(b, "approximate")).at(25) for b in ("1/3", "1/4", "1/6")]
    yield Claim(
        "2+1, ATB: a β below 1/3 is worse at small M",
        f"errors {_listed(errors, '.2g')} at β = 1/3, 1/4, 1/6 and M = 25",
        [abs(error) > abs(errors[0]) for error in errors[1:]],
    )
    yield from _sliding_terms(lab, "2+1", [THREE], "1/3")


def six_particles(lab: Lab) -> Iterator[Claim]:
    """The claims about energies of 3+3 fermions."""
    yield _law(lab, "3+3, bare: M⁻¹", SIX, BARE, -1)
    yield _law(lab, "3+3, renormalised: M⁻²", SIX, RENORMALISED, -2)
    yield _law(lab, "3+3, ATB: β = 1/2 suffices for M⁻³", SIX, sliding("1/2", "approximate"), -3)
    yield _law(lab, "3+3, no 3-body: β = 1/2 suffices for M⁻³", SIX, sliding("1/2", "none"), -3)
    yield from _sliding_terms(lab, "3+3", SIX, "1/2")


def full_term(lab: Lab) -> Iterator[Claim]:
    """The paper's expectation of a calculation that it does not make."""
    claim = "full three-body term, k_c = 2π: no bias; here tested as M⁻³"
    yield _law(lab, f"2+1, {claim}", [THREE], fixed(1), -3)
    yield _law(lab, f"3+3, {claim}", SIX, fixed(1), -3)


def densities(lab: Lab) -> Iterator[Claim]:
    """The claims about momentum densities at g = −10."""
    two = TWO_ATTRACTIVE

    def tails(system: System, *methods: Method) -> list[float]:
        return [lab.density(system, method).between(*TAIL).slope() for method in methods]

    yield _exponents("1+1, bare and renormalised: tail k⁻⁴", tails(two, BARE, RENORMALISED), -4)
    yield _exponents("1+1, k_c = 2π and 10π: tail k⁻⁸", tails(two, fixed(1), fixed(5)), -8)
    bare = lab.density(two, BARE)
    gaps = {n_c: abs(lab.density(two, fixed(n_c)).y / bare.y - 1) for n_c in (10, 20)}
    half = [max(gap[: n_c // 2]) for n_c, gap in gaps.items()]
    whole = [max(gap[: n_c - 1]) for n_c, gap in gaps.items()]
    yield Claim(
        "1+1, k_c = 20π and 40π: Φ has the bare momentum density up to about k_c",
        f"within {_listed(half, '.0%')} up to k_c/2; {_listed(whole, '.0%')} just below k_c",
        [gap <= SAME for gap in half + whole],
    )
    yield _exponents("2+1, bare and renormalised: tail k⁻⁴", tails(THREE, BARE, RENORMALISED), -4)
    slopes = tails(THREE, fixed(1, "approximate"), fixed(1))
    yield _exponents("2+1, k_c = 2π, ATB and full: tail k⁻⁶", slopes, -6)


def table(lab: Lab) -> str:
    """Return all claims as a Markdown table."""
    groups = two_particles, three_particles, six_particles, full_term, densities
    rows = [f"| {c.claim} | {c.measured} | {c.verdict} |" for g in groups for c in g(lab)]
    return "\n".join(["| The paper | Measured | Verdict |", "|---|---|---|", *rows])

"""Holding an estimate of the ground state's energy to the upper bound from the mean field."""

from __future__ import annotations

import math

import attrs

from tcfock.extrapolation.trend import Margin
from tcfock.model.model import Model
from tcfock.problem import Approximation, Problem
from tcfock.search.walk import ground_sector
from tcfock.states.base import ManyBodyState

METASTABLE = "metastable state"
"""The name, in the budget of errors, of an estimate's distance from a state that it has missed."""


def ceiling(problem: Problem) -> float:
    """Return an upper bound on the wanted energy; infinity unless that is the ground state's."""
    landscape, sector = problem.landscape, problem.sector
    if landscape is None or problem.state or problem.near is not None:
        return math.inf
    if sector is not None:
        known = ground_sector(Model(problem.hamiltonian, None, problem.ranks, whole=False))
        if known is None or not {*sector.parts} <= {*known.parts}:
            return math.inf
    return problem.ranks.agree(lambda: landscape.ceiling)


def held_below(bound: float, found: Approximation[ManyBodyState]) -> Approximation[ManyBodyState]:
    """Lower an estimate to the bound. If its whole error bar lies above that, the bar is wrong."""
    trend = found.trend
    if trend is None or not trend.energy > bound:
        return found
    if trend.energy - found.error <= bound:
        return attrs.evolve(found, trend=attrs.evolve(trend, energy=bound))
    warning = (
        f"The states that were found tend to {trend.energy:.9g}, but a simple trial state has "
        f"{bound:.9g}, so they are metastable, and E is only that upper bound. `mean_field` shows "
        "where the gas is. Allow more modes or time, or leave out `sector` and `space`."
    )
    return attrs.evolve(
        found,
        trend=attrs.evolve(trend, energy=bound, margin=Margin()),
        errors={**found.errors, METASTABLE: math.inf},
        warning=f"{found.warning} {warning}".strip(),
    )

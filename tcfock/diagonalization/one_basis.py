"""The lowest states of one basis, or those near something, with what is known against them."""

from __future__ import annotations

import attrs

from tcfock.diagonalization.displacement import fit_for_selection
from tcfock.errors import CollapseWarning, ComplexEnergyWarning, ConvergenceWarning
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hartree.orbitals import MeanFieldOrbitals
from tcfock.model.model import Model
from tcfock.problem import Problem
from tcfock.results import Result, State
from tcfock.runtime import notices
from tcfock.search import collapse
from tcfock.search.degeneracy import among_selected, rivals
from tcfock.search.fallback import with_fallback
from tcfock.search.monitor import Monitor
from tcfock.search.nearest import nearest
from tcfock.search.search import Search
from tcfock.search.selection import Selection
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.states.evidence import Evidence


def search_for(problem: Problem, H: Hamiltonian, solver: Eigensolver, count: int) -> Search:
    """Return a search for `count` states, with the problem's ranks, progress bar and limits."""
    control, space, orbitals = problem.control, problem.space, None
    if space is not None and space.mean_field_orbitals and problem.landscape is not None:
        orbitals = MeanFieldOrbitals(problem.landscape, count == 1 and problem.sector is None)
    H = H if space is None else fit_for_selection(problem, H)
    monitor = Monitor(
        control.progress, control.checkpoint, problem.check_time, attempt=100 * control.number
    )
    return Search(Model(H, None, problem.ranks, space is None, orbitals=orbitals), solver, monitor)


def tunnelling(model: Model[Hamiltonian]) -> float | None:
    """If a model's orbitals break a symmetry, return the overlap of its state with the image."""
    return model.orbitals.tunnelling if isinstance(model.orbitals, MeanFieldOrbitals) else None


def solve(problem: Problem, count: int) -> Result[State]:
    """Return so many states of the problem's Hamiltonian, and warn of any that is unphysical."""
    sector, near, space = problem.sector, problem.near, problem.space
    search = search_for(problem, problem.hamiltonian, problem.solver or Auto(), count)
    search.neighbours = [state for state in problem.guess if isinstance(state, State)]
    search.model.require_states(sector, count)
    evidence, doubt = [Evidence()] * count, ""
    if space is not None:
        found = with_fallback(search, lambda: Selection(search, sector, count).lowest(space))
        evidence, doubt = among_selected(search, sector, found)
        if problem.ranks.agree(lambda: tunnelling(search.model) is not None):
            evidence = [attrs.evolve(one, mixed=True) for one in evidence]
    elif near is not None:
        found, _, doubt = with_fallback(search, lambda: nearest(search, sector, count, near))
        found.sort(key=lambda state: state.energy)
    else:
        found = with_fallback(search, lambda: search.lowest(sector, count))
        evidence, doubt = rivals(search, sector, found)
    if reason := collapse.diagnosis(found, search.model):
        notices.warn(CollapseWarning(reason))
    if complex_ones := [state.eigenvalue for state in found if collapse.is_complex(state)]:
        message = (
            f"The energy {complex_ones[0]:.9g} is complex, which no physical one is: the basis is "
            "too small for this state. Use more modes, the default factor, or Renormalized. "
            "`energies` holds the real parts and `eigenvalues` the whole."
        )
        notices.warn(ComplexEnergyWarning(message))
    if doubt:
        notices.warn(ConvergenceWarning(doubt))
    states = [
        attrs.evolve(state, evidence=attrs.evolve(known, lowest=not n and near is None))
        for n, (state, known) in enumerate(zip(found, evidence, strict=False))
    ]
    used = search.used.get(found[0].symmetry, search.solver)
    return Result(tuple(states), used, search.monitor.products)

"""What the two routes of diagonalisation to the continuum have in common."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from tcfock.diagonalization import by_overlap
from tcfock.diagonalization.bases import BasisSequence
from tcfock.diagonalization.one_basis import search_for
from tcfock.errors import UnsupportedError
from tcfock.exact.sampled_potential import leak_warning
from tcfock.extrapolation.trend import BasisTrend, Margin, Trend
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.problem import Approximation, Problem
from tcfock.results import State
from tcfock.search import collapse
from tcfock.search.spin_levels import SpinLevels
from tcfock.solvers.auto import Auto
from tcfock.states.evidence import Evidence

AT_THE_EDGE = (
    "the gas presses against the edge of the orbitals. Use a basis that reaches further or "
    "defines `with_reach`, unless the potential does not bind the gas"
)


def _hamiltonian(problem: Problem) -> Hamiltonian:
    """Return the problem's own, but without its bound pairs if `near` is a state above them."""
    H, near = problem.hamiltonian, problem.near
    if not isinstance(near, State) or not H.gas.attracts:
        return H
    return H if near.gas.attracts and near.hamiltonian.bound_pairs else H.without_bound_pairs()


def _default_solver(problem: Problem) -> Auto:
    H, rtol = problem.hamiltonian, problem.rtol
    if problem.space is not None:
        return Auto(tol=float(np.clip(rtol * 1e-3, 1e-13, 1e-7)))
    # A fit magnifies each energy's error; the more so for many particles, whose steps are short.
    tol = float(np.clip(rtol * (1e-4 if H.gas.particles < 4 else 1e-5), 1e-14, 1e-8))
    if H.hermitian and not problem.observed:  # that error is then the square of the vector's
        tol = max(tol, min(1e-5 * math.sqrt(rtol), 1e-6))
    return Auto(tol=tol)


class Route(Iterator[Approximation[State]]):
    """Ever finer solves of one Hamiltonian. It can go on after a solve that has failed.

    Attributes:
        search: Solves in the present basis.
        order: The Hamiltonian's `error_order`.
        bases: The bases to go through.
        estimates: The estimate of the energy in each approximation so far.
        tolerance: The error that is good enough for the last.
    """

    def __init__(self, problem: Problem) -> None:
        H = _hamiltonian(problem)
        if (order := H.error_order) is None:
            raise UnsupportedError(
                f"The energies of this {type(H).__name__} follow no smooth law in the size of the "
                "basis, as with a sliding cutoff, and cannot be extrapolated. Use Transcorrelated "
                'with a fixed factor, such as the default, and three_body="full".'
            )
        self.problem, self.order = problem, order
        solver = problem.solver or _default_solver(problem)
        self.search = search_for(problem, H, solver, problem.state + 1)
        H, symmetries = self.search.model.hamiltonian, self.search.model.symmetries
        excitation = problem.state + (problem.sector is not None)
        if problem.near is not None:
            excitation = by_overlap.excitation(symmetries.ring or symmetries.spatial, problem.near)
        landscape = problem.landscape if problem.near is None else None
        self.bases = BasisSequence(H, excitation, symmetries.in_space, landscape)
        self.bases.placement = problem.ranks.agree(self.bases.initial)
        self.estimates, self.tolerance, self.widenings = list[float](), math.inf, 0
        self._chain: SpinLevels | None = None

    def spin_levels(self) -> SpinLevels | None:
        """Return the gas's spin chain, if the lowest states are wanted at strong repulsion."""
        if self._chain is None and self.problem.near is None:
            self._chain = SpinLevels.of(
                self.search.model.hamiltonian, self.problem.sector, self.problem.ranks
            )
        return self._chain

    def _hidden_order(self, state: State) -> float | None:
        """Return how far apart the spin levels lie, if the state's error hides which it is."""
        chain, place = self.spin_levels(), self.problem.state
        sector = self.problem.sector if place else state.symmetry
        return chain.width if chain and chain.hides_order(state, sector, place) else None

    def fit_bases(self, shortfall: float = 1.0) -> None:
        """Place the bases for the last estimate; `shortfall` is that of `BasisSequence.fitted`."""
        energy, largest = self.estimates[-1], self.problem.max_modes
        self.bases.placement = self.problem.ranks.agree(
            lambda: self.bases.fitted(energy, self.tolerance, largest, shortfall)
        )

    def diagnosis(self, state: State, lower: Sequence[State]) -> str:
        """Say why a state, or one of those up to it, is unphysical; nothing if all is well."""
        if reason := collapse.diagnosis(lower, self.search.model):
            return reason
        return (
            f"The energy {state.eigenvalue:.9g} is complex." if collapse.is_complex(state) else ""
        )

    def without_error_bar(self, state: State) -> Trend:
        """Return the trend of a single state, which says nothing of the continuum."""
        return BasisTrend(
            energy=state.energy,
            errors={"basis": math.inf},
            states=[state],
            order=self.order,
            spacing=state.frame.layout.spacing,
            steps=1,
        )

    def approximation(
        self,
        state: State,
        trend: Trend,
        errors: dict[str, float],
        work: float,
        trouble: str = "",
        unmixed: bool = False,
    ) -> Approximation[State]:
        """Note a trend, and return it with its state as the next approximation.

        An `unmixed` state has been identified by the spin chain, and not by its energy.
        """
        if not unmixed and (width := self._hidden_order(state)) is not None:
            evidence = attrs.evolve(state.evidence or Evidence(), mixed=True)
            state, errors = attrs.evolve(state, evidence=evidence), {**errors, "level order": width}
            trend = attrs.evolve(trend, margin=Margin())
        self.estimates.append(trend.energy)
        H, self.tolerance = state.hamiltonian, self.problem.tolerance(trend)
        leaks = len(self.estimates) > 1 and self.problem.ranks.agree(
            lambda: any(well.leaks for well in self.bases.free.wells.values())
        )
        factor = "" if H.correlation_factor is None else f" with {H.correlation_factor!r}"
        description = (
            f"{type(H).__name__}{factor} in {type(H.basis).__name__} orbitals, solved by "
            f"{type(self.search.solver).__name__}"
        )
        if state.kept is not None:
            description += f". It kept the states of {state.kept.space!r}"
        return Approximation(
            state,
            errors,
            order=self.order,
            work=work,
            warning=leak_warning(trend.energy) if leaks else "",
            trouble=trouble,
            description=description,
            trend=trend,
        )

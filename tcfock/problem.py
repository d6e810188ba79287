"""What a `Method` is asked, and what it answers."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.extrapolation.trend import Trend
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hartree.landscape import Landscape
from tcfock.orbitals import particle
from tcfock.results import State, StateT
from tcfock.runtime.deadline import OutOfTime
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Ranks
from tcfock.sectors import Sector
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState
from tcfock.storage.checkpoint import Checkpoint


class Halt(Exception):
    """A method stops short of the tolerance. If `final`, another Hamiltonian would stop too."""

    def __init__(self, reason: str, final: bool = False) -> None:
        super().__init__(reason)
        self.final = final


@final
@attrs.define(eq=False)
class Control:
    """The progress bar, the checkpoint and the time limit of one sequence of approximations.

    Attributes:
        number: Tells its entries in the checkpoint from those of the call's other sequences.
        end: When to stop, on the clock of `time.monotonic`.
        wider: By what factor a probe needs the densities to decay further within the reach of the
            next basis; 0 if it does not.
    """

    progress: Progress | None = None
    checkpoint: Checkpoint | None = None
    number: int = 0
    end: float = math.inf
    wider: float = 0.0


@final
@attrs.frozen(eq=False)
class Problem:
    """What `solve` or `converge` asks of a `Method`. The arguments are those of these functions.

    Attributes:
        hamiltonian: The gas, and the basis to start from. That basis tells whether the gas is on
            a ring, between walls or on the open line.
        gas_only: Whether the user gave only the gas, so that the Hamiltonian is the library's.
        observed: Whether observables are wanted too, and not only the energy.
        guess: States of a similar problem, which a method may start from.
        ranks: The MPI ranks, each of which makes the same call.
        control: For the library's own use, as is `landscape`.
    """

    hamiltonian: Hamiltonian
    gas_only: bool = attrs.field(default=False, kw_only=True)
    sector: Sector | None = attrs.field(default=None, kw_only=True)
    state: int = attrs.field(default=0, kw_only=True)
    near: float | State | None = attrs.field(default=None, kw_only=True)
    space: Space | None = attrs.field(default=None, kw_only=True)
    solver: Eigensolver | None = attrs.field(default=None, kw_only=True)
    rtol: float = attrs.field(default=1e-6, kw_only=True)
    atol: float = attrs.field(default=0.0, kw_only=True)
    max_modes: float = attrs.field(default=math.inf, kw_only=True)
    observed: bool = attrs.field(default=False, kw_only=True)
    guess: Sequence[ManyBodyState] = attrs.field(default=(), kw_only=True)
    ranks: Ranks = attrs.field(factory=Ranks, kw_only=True)
    control: Control = attrs.field(factory=Control, kw_only=True)
    landscape: Landscape | None = attrs.field(
        default=attrs.Factory(lambda self: Landscape.of(self.hamiltonian), takes_self=True),
        kw_only=True,
        repr=False,
    )

    @property
    def gas(self) -> Gas:
        """The system."""
        return self.hamiltonian.gas

    def check_time(self, ahead: float = 0.0) -> None:
        """End the present step if `max_seconds` are up, or will be in `ahead` seconds.

        Call it between the parts of a long step, on every rank. It never ends the first step.
        """
        if is_late(self.control.end - ahead, self.ranks):
            raise OutOfTime

    def checkpointed(self, name: str, compute: Callable[[], Array]) -> Array:
        """Return `compute()`, or what that gave under this name in an earlier run of this call."""
        checkpoint, key = self.control.checkpoint, f"{name} #{self.control.number}"
        if checkpoint is None:
            return compute()
        if (array := checkpoint.noted(key, self._fingerprint)) is None:
            checkpoint.note(key, self._fingerprint, array := compute())
        return array

    def _fingerprint(self) -> FloatArray:
        """Return numbers that change with the potentials, whose functions a file cannot hold."""
        gas, basis = self.gas, self.hamiltonian.basis
        felt = [(gas.potential_of(s), one.mass) for s, one in enumerate(gas.species)]
        matrices = [particle.potential_matrix(basis, V, mass) for V, mass in felt if V is not None]
        return np.array([np.linalg.norm(matrix + n) for matrix in matrices for n in (0, 1)])

    def check_modes(self, modes: int) -> None:
        """End the sequence if a basis of this size exceeds `max_modes`."""
        if modes > self.max_modes:
            reason = f"the next basis would exceed max_modes = {self.max_modes}; raise that"
            raise Halt(reason, final=True)

    def tolerance(self, trend: Trend) -> float:
        """Return the error that is good enough. An energy of zero has no relative error."""
        return max(self.rtol * abs(trend.energy), self.atol, 1e-12 * trend.spacing)


def is_late(end: float, ranks: Ranks) -> bool:
    """Return whether this time has passed on any rank. All ranks get the same answer."""
    return end < math.inf and any(ranks.collect(time.monotonic() > end))


@final
@attrs.frozen(eq=False)
class Approximation(Generic[StateT]):
    """One of the ever finer states that a `Method` yields, with the errors that it knows of.

    Attributes:
        state: The state. Its basis must have a higher `resolution` than the one before.
        errors: By name, errors of the energy that the sequence of energies does not reveal, such
            as that of tails which every basis cuts off. They are added to the error bar.
        order: The energy's error falls as K^-order or faster, where K is that resolution.
        observable_error: The relative error that the same causes give to observables. By default
            it is the square root of the energy's, as for any error in a variational state.
        work: What this step has cost, in the unit of `Method.forecast`; by default the state's
            `dimension`.
        warning: What the user is to be warned of, if this state is the one returned.
        trouble: If the state is unphysical, why. It then gets no error bar, and the extrapolation
            starts anew.
        description: What was used, for the result's `choice`; by default the method and basis.
        trend: The extrapolation so far. A plugin leaves it out, and `converge` adds it.
    """

    state: StateT
    errors: Mapping[str, float] = attrs.Factory(dict)
    order: float = attrs.field(default=1.0, kw_only=True)
    observable_error: float | None = attrs.field(default=None, kw_only=True)
    work: float | None = attrs.field(default=None, kw_only=True)
    warning: str = attrs.field(default="", kw_only=True)
    trouble: str = attrs.field(default="", kw_only=True)
    description: str = attrs.field(default="", kw_only=True)
    trend: Trend | None = attrs.field(default=None, kw_only=True)

    @property
    def budget(self) -> dict[str, float]:
        """All the parts of the error that are not zero, the extrapolation's included."""
        parts = [*(self.trend.errors if self.trend else {"basis": math.inf}).items()]
        total: dict[str, float] = {}
        for name, error in (*parts, *self.errors.items()):
            total[name] = total.get(name, 0.0) + float(error)
        return {name: error for name, error in total.items() if error}

    @property
    def error(self) -> float:
        """Their sum, which is the error bar."""
        return float(sum(self.budget.values()))


class Plan(NamedTuple):
    """One way in which a method can go about a problem.

    Attributes:
        problems: The problem with each Hamiltonian to try. If one fails, the next takes over.
        reason: Why the first comes first, as a sentence for the result's `choice`.
        suffix: What tells this plan from the method's others, after a Hamiltonian's name.
        trials: Whether the second gets a small share of the work, and takes over if it is better.
        entry: The work that the other plans must exceed before this one is worth starting.
    """

    problems: Sequence[Problem]
    reason: str = ""
    suffix: str = ""
    trials: bool = False
    entry: float = 0.0

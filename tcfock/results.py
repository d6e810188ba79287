"""What `solve`, `converge` and `evolve` return."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import Generic, NamedTuple, TypeAlias, cast, final

import attrs
import numpy as np
from typing_extensions import TypeVar

from tcfock._types import Array, Declared
from tcfock.bases.base import Basis
from tcfock.errors import PluginError
from tcfock.fock import spin
from tcfock.gas import Species
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model import spins
from tcfock.sectors import Spin, join
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigensolver
from tcfock.states.base import ManyBodyState
from tcfock.states.diagonalised import State as State
from tcfock.states.diagonalised import energy_text
from tcfock.states.selected import Kept as Kept
from tcfock.support.table import Table

_MEASURED_BELOW = 300_000
"""The most states in which a spin is measured just to be shown."""
Value: TypeAlias = float | Array


def as_value(array: Array) -> Value:
    """Return an array, or the number that it is."""
    return cast("float", array.item()) if array.ndim == 0 else array


class _Values(Mapping[str, Value]):
    """How type checkers see a dictionary of values, each of which may be declared a float."""

    @abstractmethod
    def __getitem__(self, name: str, /) -> float | Declared: ...


def _typed(values: Mapping[str, Value]) -> _Values:
    return cast(_Values, values)


def _counted(one: Species) -> str:
    mass = "" if one.mass == 1 else f" of mass {one.mass:g}"
    return f"{one.count} {'fermion' if one.fermionic else 'boson'}{'s' * (one.count != 1)}{mass}"


def summary(hamiltonian: Hamiltonian) -> str:
    """Describe a Hamiltonian and its gas in one line."""
    gas, basis = hamiltonian.gas, hamiltonian.basis
    system = " + ".join(map(_counted, gas.species))
    system += "" if gas.potential is None else f" in {gas.potential!r}"
    with suppress(PluginError):  # a result may be loaded without its basis
        start, stop = basis.interval(gas.species[0].mass)
        place = " on a ring of length {:g}" if basis.periodic else " between walls {:g} apart"
        system += place.format(stop - start) * basis.confines
    idle = " (no pair feels it)" if np.any(gas.g) and not gas.interacting_pairs() else ""
    flux = f", flux = {gas.flux}" if gas.flux else ""
    return f"{type(hamiltonian).__name__}: {system}, g = {gas.g}{idle}{flux}"


def _eigenvalue(state: ManyBodyState) -> complex:
    return state.eigenvalue if isinstance(state, State) else state.energy


def _space(state: ManyBodyState) -> str:
    return f", {state.kept.space!r}" if isinstance(state, State) and state.kept else ""


def _known(state: ManyBodyState) -> str:
    """Name a state's quantum numbers, with the spin that its vector has, if it has one."""
    symmetry, H = state.symmetry, state.hamiltonian
    given = symmetry is not None and symmetry.part(Spin) is not None
    small = not given and state.dimension < _MEASURED_BELOW and H.hermitian
    if small and isinstance(state, State) and state.kept is None:
        for pair in spins.like_pairs(state.frame)[:1]:
            S, variance = spin.measure(state.space(), state.vector, *pair)
            if variance < 1e-8:
                symmetry = join(symmetry, Spin(round(2 * S) / 2, species=pair))
    return str(symmetry or "-")


StateT = TypeVar("StateT", bound=ManyBodyState, default=State, covariant=True)
"""The class of a result's states. Unless another method was asked for, it is `State`."""


@final
@attrs.frozen(eq=False, repr=False)
class Result(Generic[StateT]):
    """The lowest eigenstates of a Hamiltonian.

    Attributes:
        states: The states, by ascending energy.
        solver: The solver that found the lowest; for `Auto`, the one it chose. A method that uses
            no eigensolver leaves it at `Auto()`.
        products: How many products with a vector it took, in all sectors together.
        warnings: The text of each warning that `solve` gave about it.
        method: The name of the method's class.
    """

    states: tuple[StateT, ...]
    solver: Eigensolver = attrs.field(default=Auto())
    products: int = 0
    warnings: tuple[str, ...] = ()
    method: str = attrs.field(default="Diagonalization", kw_only=True)

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian that was solved."""
        return self.states[0].hamiltonian

    @property
    def energy(self) -> float:
        """The lowest energy."""
        return self.states[0].energy

    @property
    def energies(self) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
        """The energies. If one is complex, `solve` has warned, and `eigenvalues` has it whole."""
        return np.array([state.energy for state in self.states])

    @property
    def eigenvalues(self) -> np.ndarray[tuple[int], np.dtype[np.complex128]]:
        """The energies with their imaginary parts."""
        return np.array([_eigenvalue(state) for state in self.states], complex)

    @property
    def residuals(self) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
        """|H x − E x| of each state."""
        return np.array([state.residual for state in self.states])

    def _table(self) -> Table:
        solved = f"{type(self.solver).__name__}, {self.products} products"
        how = solved if self.method == "Diagonalization" else self.method
        method = f"{self.hamiltonian.basis!r}{_space(self.states[0])}, {how}"
        rows = [
            (
                str(n),
                energy_text(_eigenvalue(s)),
                f"{s.residual:.0e}",
                _known(s),
                f"{s.dimension:,}",
            )
            for n, s in enumerate(self.states)
        ]
        title = [summary(self.hamiltonian), method, *(f"Warning: {text}" for text in self.warnings)]
        return Table(title, ("state", "energy", "residual", "sector", "dimension"), rows)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


class Step(NamedTuple):
    """One basis on the way to the continuum.

    Attributes:
        modes: The size of the basis.
        dimension: The size of the state's sector.
        energy: The energy in this basis.
        estimate: The continuum energy, from this basis and the smaller ones.
        error: Its error bar; infinite until there are enough bases.
        seconds: The time spent on this basis.
        basis: The basis.
    """

    modes: int
    dimension: int
    energy: float
    estimate: float
    error: float
    seconds: float
    basis: Basis


@final
@attrs.frozen(eq=False, repr=False)
class Extrapolation(Generic[StateT]):
    """A continuum energy with its error bar.

    Attributes:
        energy: The estimate.
        error: How far it may lie from the exact energy.
        converged: Whether that meets the tolerance asked for.
        table: The bases that were used; `pandas.DataFrame(table)` takes it.
        state: The state in the largest basis, for observables.
        values: The continuum's value of each function in `observe`.
        errors: Their error bars, of the same shapes.
        choice: If only a gas was given, or several methods, what was chosen and why.
        budget: The parts of `error` by name, such as "basis", "space" and "tails".
        warnings: The text of each warning that `converge` gave about it.
    """

    energy: float
    error: float
    converged: bool
    table: tuple[Step, ...]
    state: StateT
    values: _Values = attrs.field(factory=lambda: _typed({}), converter=_typed, kw_only=True)
    errors: _Values = attrs.field(factory=lambda: _typed({}), converter=_typed, kw_only=True)
    choice: str = attrs.field(default="", kw_only=True)
    budget: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian in the largest basis."""
        return self.state.hamiltonian

    def _table(self) -> Table:
        verdict = "converged" if self.converged else "NOT converged"
        where = f" in {self.state.symmetry}" if self.state.symmetry else ""
        answer = f"E = {self.energy:.12g} +- {self.error:.1e}{where}, {verdict}"
        rows = [
            (
                str(step.modes),
                f"{step.dimension:,}",
                f"{step.energy:.12g}",
                f"{step.estimate:.12g}",
                f"{step.error:.1e}",
                f"{step.seconds:.2f}",
            )
            for step in self.table
        ]
        observed = [
            f"{name}: shape {np.shape(value)}, +- up to {np.max(self.errors[name], initial=0):.1e}"
            if np.ndim(value)
            else f"{name} = {value:.9g} +- {self.errors[name]:.1e}"
            for name, value in self.values.items()
        ]
        system = summary(self.hamiltonian) + _space(self.state)
        title = [system, *filter(None, [self.choice]), answer, *observed]
        title += [f"Warning: {text}" for text in self.warnings]
        return Table(title, Step._fields[:-1], rows)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

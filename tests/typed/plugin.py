"""A member of each family, written as the docs show. mypy and pyright both accept it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, assert_type

import attrs
import numpy as np

import tcfock as tc
from tcfock import testing


@attrs.frozen
class Waves(tc.Basis):
    modes: int
    periodic = True
    confines: ClassVar[bool] = True

    @property
    def momenta(self) -> tc.IntArray:
        return tc.PlaneWave(self.modes).momenta

    def interval(self, mass: float) -> tuple[float, float]:
        return -0.5, 0.5

    def k_max(self, mass: float) -> float:
        return np.pi * self.modes

    def breakpoints(self, mass: float) -> list[float]:
        return []

    def orbitals(self, x: tc.FloatArray, mass: float) -> tc.Array:
        return tc.PlaneWave(self.modes).orbitals(x, mass)

    def derivatives(self, x: tc.FloatArray, mass: float) -> tc.Array:
        return tc.PlaneWave(self.modes).derivatives(x, mass)

    def convolve(
        self, h: tc.Profile, x: tc.FloatArray, mass: float
    ) -> tuple[tc.Array, tc.Array | None]:
        return tc.PlaneWave(self.modes).convolve(h, x, mass)


@dataclass(frozen=True)
class Wedge(tc.Potential):
    frequency = None
    breakpoints = (0.0,)

    def __call__(self, x: tc.FloatArray, mass: float) -> tc.FloatArray:
        return abs(x)


class Short(tc.CorrelationFactor):
    sliding = False

    def slope(self, r: tc.FloatArray, pair: tc.Pair) -> tc.FloatArray:
        return tc.Exponential(9.0).slope(r, pair)


def soft(r: tc.FloatArray) -> tc.FloatArray:
    return 1 / (1 + r * r)


class Dipoles(tc.Interaction):
    def parts(self, gas: tc.Gas, basis: tc.Basis) -> Sequence[tc.Interaction]:
        return [tc.PairPotential(0, 1, soft), tc.OneBody(0, basis.potential(Wedge(), 1.0))]


@attrs.frozen
class Dipolar(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis
    hermitian = True

    def interactions(self) -> Sequence[tc.Interaction]:
        return [Dipoles()]


@dataclass(frozen=True)
class Correlated(tc.Hamiltonian):
    gas: tc.Gas
    basis: Waves
    error_order = 3

    @property
    def hermitian(self) -> bool:
        return False

    def interactions(self) -> Sequence[tc.Interaction]:
        return [*tc.Transcorrelated(self.gas, self.basis, Short()).interactions(), Dipoles()]


@attrs.frozen
class Whole(tc.Eigensolver):
    tolerance: float = 1e-9
    distributed = False

    def eigenpairs(self, problem: tc.Eigenproblem) -> tc.Eigenpairs:
        return tc.Dense().eigenpairs(problem)


@attrs.frozen
class Uniform(tc.ManyBodyState):
    hamiltonian: tc.Hamiltonian
    energy: float = 0.0
    dimension = 1

    def density_matrix(self, x: tc.FloatArray, y: tc.FloatArray, species: int) -> tc.FloatArray:
        return np.full_like(x, self.gas.particles)

    def pair_density(self, x: tc.FloatArray, y: tc.FloatArray, a: int, b: int) -> tc.FloatArray:
        return np.full_like(x, self.gas.particles * (self.gas.particles - 1))


@attrs.frozen
class AtRest(tc.Method[Uniform]):
    options = ("solver",)

    def check(self, problem: tc.Problem) -> None:
        if problem.gas != tc.Gas(tc.Bosons(2), 0.0):
            raise tc.UnsupportedError("AtRest takes two free bosons.")

    def approximations(self, problem: tc.Problem) -> Iterator[tc.Approximation[Uniform]]:
        for modes in range(5, 99, 2):
            yield tc.Approximation(Uniform(tc.Bare(problem.gas, tc.PlaneWave(modes))))


def methods() -> None:
    gas = tc.Gas(tc.Bosons(2), 0.0)
    best = tc.converge(gas, method=AtRest(), observe={"n": lambda state: tc.density(state, 0)})
    assert_type(best.state, Uniform)
    assert_type(tc.solve(best.hamiltonian, method=AtRest()).states[0], Uniform)
    assert_type(tc.converge(gas, method=tc.Diagonalization()).state, tc.State)
    assert_type(tc.converge(gas, observe={"contact": tc.contact}).state, tc.State)
    either: list[tc.Method[tc.ManyBodyState]] = [AtRest(), tc.Diagonalization()]
    assert_type(tc.converge(gas, method=either).state, tc.ManyBodyState)
    tc.sweep(lambda g: gas, {"g": [0]}, method=AtRest(), observe={"contact": tc.contact})
    tc.sweep(lambda g: gas, {"g": [0]}, observe={"size": lambda s: len(s.vector)})
    testing.check_method(AtRest(), [gas])


def make(g: float) -> tc.Hamiltonian:
    species = [tc.Bosons(2), tc.Fermions(1)]
    return Dipolar(tc.Gas(species, g), Waves(5))


def main() -> float:
    methods()
    H = make(1.0)
    assert_type(H.gas, tc.Gas)
    assert_type(H.basis.modes, int)
    assert_type(H.hermitian, bool)
    assert_type(H.error_order, float | None)
    table = tc.sweep(make, {"g": [1.0]})
    return table[0]["energy"] + 1.0 + tc.solve(Correlated(H.gas, Waves(5)), Whole()).energy

"""The gases of the paper, on a ring of length 1, and the ways of solving them."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import tcfock as tc

ThreeBody = Literal["none", "approximate", "full"]
THREE_BODY: dict[ThreeBody, str] = {"none": "no 3-body", "approximate": "ATB", "full": "full"}


@dataclass(frozen=True)
class System:
    """`up` + `down` fermions, whose errors are followed up to `largest` modes."""

    up: int
    down: int
    g: float
    largest: int

    @property
    def gas(self) -> tc.Gas:
        return tc.Gas([tc.Fermions(self.up), tc.Fermions(self.down)], g=self.g)

    @property
    def sector(self) -> tc.Sector:
        """Where the ground state is. That of 2+1 fermions has the momentum ±1."""
        if self.up != self.down:
            return tc.Momentum(1)
        return tc.Momentum(0) & tc.Parity(+1) & tc.Exchange(+1)

    def __str__(self) -> str:
        return f"{self.up}+{self.down} fermions, g = {self.g:g}".replace("-", "−")


TWO_ATTRACTIVE, TWO_REPULSIVE = TWO = System(1, 1, -10, 241), System(1, 1, 10, 241)
THREE = System(2, 1, -10, 241)
SIX_ATTRACTIVE, SIX_REPULSIVE = SIX = System(3, 3, -10, 41), System(3, 3, 10, 41)


@dataclass(frozen=True)
class Method:
    """A Hamiltonian. A transcorrelated one has k_c = 2π `n_c`, or `beta`, or the default factor."""

    kind: Literal["bare", "renormalised", "t-matrix", "transcorrelated"]
    n_c: int | None = None
    beta: Fraction | None = None
    three_body: ThreeBody = "full"

    def hamiltonian(self, system: System, modes: int) -> tc.Hamiltonian:
        gas, basis = system.gas, tc.PlaneWave(modes)
        if self.kind == "bare":
            return tc.Bare(gas, basis)
        if self.kind == "renormalised":
            return tc.Renormalized(gas, basis)
        if self.kind == "t-matrix":
            return tc.TMatrix(gas, basis)
        if self.n_c is not None:
            factor = tc.SharpCutoff(k_c=2 * math.pi * self.n_c)
        elif self.beta is not None:
            factor = tc.SharpCutoff(beta=float(self.beta))
        else:
            return tc.Transcorrelated(gas, basis, three_body=self.three_body)
        return tc.Transcorrelated(gas, basis, factor, self.three_body)

    def sizes(self, system: System) -> list[int]:
        """Return values of M. They make β k_max a momentum of the ring, so the curve is smooth."""
        step = 1 if self.beta is None else self.beta.denominator
        top = system.largest // 2
        ladder = (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 48, 60, 72, 84, 96, 120)
        rounded = {n // step * step for n in ladder if n <= top}
        return sorted(2 * n + 1 for n in rounded if n >= 2)

    def label(self, system: System) -> str:
        if self.kind != "transcorrelated":
            return self.kind
        if self.n_c is None and self.beta is None:
            return "transcorrelated"
        factor = f"β = {self.beta}" if self.n_c is None else f"k_c = {2 * self.n_c}π"
        return factor if system.gas.particles == 2 else f"{factor}, {THREE_BODY[self.three_body]}"


BARE, RENORMALISED, DEFAULT = Method("bare"), Method("renormalised"), Method("transcorrelated")


def fixed(n_c: int, three_body: ThreeBody = "full") -> Method:
    """The sharp cutoff at k_c = 2π n_c."""
    return Method("transcorrelated", n_c=n_c, three_body=three_body)


def sliding(beta: str, three_body: ThreeBody = "full") -> Method:
    """The sharp cutoff at k_c = β k_max, for a β such as "1/3"."""
    return Method("transcorrelated", beta=Fraction(beta), three_body=three_body)

"""The Hamiltonian with the two-body effective interaction."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self, final

import attrs

import tcfock as tc
from tcfock_lee_suzuki.brackets import pair_tensor
from tcfock_lee_suzuki.relative import effective_interaction


@final
@attrs.frozen
class LeeSuzuki(tc.Hamiltonian):
    """A harmonically trapped gas, with the interaction that makes each pair's spectrum exact.

    The interaction acts on the relative orbitals below M, whatever the pair's centre of mass does.
    It needs one trap frequency for all species, and oscillator orbitals of that frequency.
    """

    gas: tc.Gas
    basis: tc.Basis

    allows_infinite_g: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        orbitals = tc.HarmonicOscillator(self.basis.modes, self._frequency())
        if self.basis != orbitals:
            raise tc.UnsupportedError(
                f"LeeSuzuki needs the trap's own orbitals, not {self.basis!r}; use {orbitals!r}, "
                "or Transcorrelated."
            )

    def _frequency(self) -> float:
        traps = (self.gas.potential_of(s) for s, one in enumerate(self.gas.species) if one.count)
        omega, *others = {None if trap is None else trap.frequency for trap in traps}
        if omega is None or others:
            raise tc.UnsupportedError(
                "LeeSuzuki needs one HarmonicTrap for all species, so that a pair's relative "
                "motion separates; for other potentials use Renormalized or Transcorrelated."
            )
        return omega

    def _pair(self, a: int, b: int) -> tc.PairTensor:
        gas, modes, omega = self.gas, self.basis.modes, self._frequency()
        g = gas.coupling(a, b) * math.sqrt(gas.reduced_mass(a, b) / omega)
        relative = omega * effective_interaction((modes + 1) // 2, g)
        ratio = gas.species[a].mass / gas.species[b].mass
        return tc.PairTensor(a, b, pair_tensor(relative, modes, ratio))

    def interactions(self) -> Sequence[tc.Interaction]:
        return [self._pair(a, b) for a, b in self.gas.interacting_pairs()]

    def with_basis(self, basis: tc.Basis) -> Self:
        """Keep the orbitals at the trap's frequency, which `converge` would otherwise scale."""
        alike = type(basis) is type(self.basis)
        return super().with_basis(self.basis.resized(basis.modes) if alike else basis)

    @property
    def hermitian(self) -> bool:
        return True

    @property
    def symmetric(self) -> bool:
        return True

    @property
    def error_order(self) -> float:
        """3, or M^−3/2: the omitted three-body force, where three particles can meet.

        Two-component fermions cannot, and their series starts one term later.
        """
        return 3

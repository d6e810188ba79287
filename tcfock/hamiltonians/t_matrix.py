"""The contact interaction, with all scattering outside the basis summed for each pair."""

from collections.abc import Sequence
from typing import ClassVar, Self, final

import attrs

from tcfock.bases.base import Basis
from tcfock.gas import Fermions, Gas
from tcfock.hamiltonians.base import Hamiltonian, same_walls
from tcfock.interactions.barriers import barriers
from tcfock.interactions.base import Interaction, centre_and_leg
from tcfock.interactions.scattering import Scattering
from tcfock.orbitals.channels import Channels
from tcfock.support import fields


@final
@attrs.frozen(repr=False)
class TMatrix(Hamiltonian):
    """Each pair's T matrix in place of g δ. Its error falls as 1/k_max³ at every g up to +∞.

    Between points x = y, T⁻¹ = 1/g + G_exact − G_basis, where G is the free pair's Green's function
    in the true potentials, at an energy below all of the pair's levels. It is Hermitian, and
    costs about as much as `Bare`. Its energies are not upper bounds. Observables restore the part
    of each pair that lies outside the basis. A `Delta` gets a T matrix of its own.

    Attributes:
        bound_pairs: If False, that energy is near the free pair's whatever g is. A small basis then
            describes the upper branch far better, but may lack the ground state, so only `near`
            can be used.
        matched: If False, that energy is lowered where the ground state extends beyond the
            orbitals, so that T suits a cloud within them. `evolve` chooses that after a release.
    """

    gas: Gas
    basis: Basis
    bound_pairs: bool = attrs.field(default=True, converter=bool, kw_only=True)
    matched: bool = attrs.field(
        default=True, converter=bool, kw_only=True, metadata=fields.OMIT_DEFAULT
    )
    _channels: dict[tuple[int, int], Channels] = attrs.field(
        factory=dict, init=False, eq=False, repr=False
    )

    allows_infinite_g: ClassVar[bool] = True
    just_the_gas: ClassVar[bool] = True
    hermitian = symmetric = True
    error_order = 3
    collapse_remedy = (
        "The basis does not resolve the bound pairs. Use more modes, or Transcorrelated."
    )

    def __repr__(self) -> str:
        return fields.text(self)

    def _scattering(self, a: int, b: int) -> Scattering:
        if (a, b) not in self._channels:
            gas = self.gas
            species = [Fermions(1, gas.species[s].mass) for s in (a, b)]
            potentials, fluxes = [*map(gas.potential_of, (a, b))], [*map(gas.flux_of, (a, b))]
            pair = Gas(species, gas.coupling(a, b), potentials, flux=fluxes)
            twins = (one for one in list(self._channels.values()) if fields.same(one.pair, pair))
            self._channels[a, b] = next(twins, None) or Channels(
                pair, self.basis, self.bound_pairs, self.matched
            )
        return Scattering(a, b, self._channels[a, b])

    def interactions(self) -> Sequence[Interaction]:
        pairs = (centre_and_leg(self.gas, *pair) for pair in self.gas.interacting_pairs())
        return [
            *(self._scattering(*pair) for pair in pairs),
            *barriers(self.gas, self.basis, self.matched),
        ]

    def without_bound_pairs(self) -> Self:
        return attrs.evolve(self, bound_pairs=False)

    def with_basis(self, basis: Basis) -> Self:
        other = super().with_basis(basis)
        if same_walls(self.basis, basis):  # the particles' exact levels can be used again
            self.interactions()
            moved = {one: attrs.evolve(one, basis=basis) for one in self._channels.values()}
            shared = {pair: moved[one] for pair, one in self._channels.items()}
            object.__setattr__(other, "_channels", shared)
        return other

"""The transcorrelated Hamiltonian."""

from collections.abc import Sequence
from typing import ClassVar, Self, final, get_args

import attrs

from tcfock.bases.base import Basis
from tcfock.errors import InputError, UnsupportedError
from tcfock.factors.auto import AutoFactor
from tcfock.factors.base import CorrelationFactor
from tcfock.gas import Gas
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.interactions.barriers import barriers
from tcfock.interactions.base import Interaction
from tcfock.interactions.jastrow import Jastrow, ThreeBody
from tcfock.support import checks, fields


@final
@attrs.frozen(repr=False)
class Transcorrelated(Hamiltonian):
    """exp(−τ) H exp(τ), with the cusps in τ = Σ u(x_i − x_j). Its error falls as 1/k_max³.

    It is not Hermitian, and its energies are not upper bounds. A `Delta` becomes its T matrix.

    Attributes:
        factor: The function u.
        three_body: "full" keeps the three-body term, which makes the limit exact. "approximate"
            averages over the position of its central particle, and "none" drops it; those two
            reach the exact limit only with a `sliding` factor, which shrinks as the basis grows.
        matched: As for `TMatrix`. It concerns only the T matrix of a `Delta`.
    """

    gas: Gas
    basis: Basis
    factor: CorrelationFactor = attrs.field(factory=AutoFactor)
    three_body: ThreeBody = "full"
    matched: bool = attrs.field(
        default=True, converter=bool, kw_only=True, metadata=fields.OMIT_DEFAULT
    )

    just_the_gas: ClassVar[bool] = True
    symmetric = True

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        checks.instance(self.factor, CorrelationFactor, "factor", "Exponential(kappa=2.0)")
        if self.three_body not in get_args(ThreeBody):
            raise InputError(
                f'three_body must be "none", "approximate" or "full", not {self.three_body!r}.'
            )

    def __repr__(self) -> str:
        return fields.text(self)

    def interactions(self) -> Sequence[Interaction]:
        return [
            Jastrow(self.factor, self.three_body),
            *barriers(self.gas, self.basis, self.matched),
        ]

    def fallback(self) -> Self | None:
        bosons = sum(one.count for one in self.gas.species if not one.fermionic)
        shorter = self.factor.shortened(self.gas.particles) if bosons > 2 else None
        return None if shorter is None else attrs.evolve(self, factor=shorter)

    @property
    def hermitian(self) -> bool:
        return not self.gas.interacting_pairs()

    @property
    def correlation_factor(self) -> CorrelationFactor:
        return self.factor

    @property
    def error_order(self) -> float | None:
        """3 for a fixed factor, None for a sliding one.

        Raises:
            UnsupportedError: If the energies tend to a wrong limit.
        """
        if self.factor.sliding:
            return None
        if self.three_body != "full" and self.gas.particles > 2 and self.gas.interacting_pairs():
            raise UnsupportedError(
                f'With a fixed factor and three_body="{self.three_body}" the energy tends to a '
                'wrong limit. Use three_body="full", which can be extrapolated.'
            )
        return 3

"""The interface of a space, and the pool of states that it selects from."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from tcfock._types import FloatArray, IntArray


class Pool(ABC):
    """The many-body states of one sector, from which a `Space` selects without listing them all.

    A list of states is an array [state, particle] of orbitals, one species after another. The
    orbitals are those of `State.frame`.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def species(self) -> IntArray:
        """The species of each particle."""

    @property
    @abstractmethod
    def energies(self) -> FloatArray:
        """The one-body energies, as [species, orbital]."""

    @abstractmethod
    def excitation(self, states: IntArray) -> FloatArray:
        """Return how far each state's free energy lies above the lowest of any sector."""

    @abstractmethod
    def below(self, excitation: float) -> IntArray:
        """List the states up to this excitation, which is included."""

    @abstractmethod
    def lowest(self) -> IntArray:
        """List enough states of the lowest free energies to start from, in whole shells."""

    @abstractmethod
    def found(self, amplitude: float) -> IntArray:
        """List the states that have this amplitude or more in an eigenvector of the last solve."""

    @abstractmethod
    def reached(self, amplitude: float) -> IntArray:
        """List the new states that get this amplitude when H perturbs such an eigenvector."""


class Space(ABC):
    """A rule for which many-body states to keep. H is then diagonalised among those.

    Required: `select`. Optional: `coarser`, `mean_field_orbitals`, and for `converge`, `finer`.
    """

    __slots__ = ()

    mean_field_orbitals: ClassVar[bool] = False
    """Whether its rule holds in any orbitals, so that the pool may use the mean field's."""

    @abstractmethod
    def select(self, pool: Pool) -> IntArray:
        """List the states to keep, in any order. Repeats are dropped, and mirror images added."""

    def coarser(self) -> Self | None:
        """Return a space to solve first, if `select` needs an eigenvector; by default None."""
        return None

    def finer(self) -> Self | None:
        """Return the next larger space of a sequence that tends to all states; by default None.

        A step should about halve the error of `Transcorrelated`, since the error bar assumes that.
        """
        return None

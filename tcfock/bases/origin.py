"""What a grid remembers of the call that chose it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any


class Origin(ABC):
    """A call of `converge` that named no method, and so may have been written for orbitals."""

    __slots__ = ()

    @abstractmethod
    def state(self, need: str) -> Any:
        """Return the `State` that diagonalisation gives, and warn that `need` asks for it."""

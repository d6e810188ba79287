"""From finite bases to the continuum."""

from tcfock.convergence.driver import converge

__all__ = ["converge"]

"""Exact energies on a ring, from the Bethe ansatz.

The private modules solve for H = −Σ ∂² + 2c Σ δ on a ring of length 1, so that c = m g L and
an eigenvalue is Σ k². Their momenta are integers, in units of 2π.
"""

from tcfock.bethe.energy import bethe_energy

__all__ = ["bethe_energy"]

"""The Lee–Suzuki effective interaction in a harmonic trap for tcfock."""

from tcfock_lee_suzuki.hamiltonian import LeeSuzuki

__all__ = ["LeeSuzuki"]

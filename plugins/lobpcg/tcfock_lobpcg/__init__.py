"""An eigensolver on SciPy's LOBPCG for tcfock."""

from tcfock_lobpcg.solver import Lobpcg

__all__ = ["Lobpcg"]

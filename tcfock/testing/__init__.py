"""Conformance checks for plugins, one for each family.

Each takes an instance and raises `ConformanceError` at the first promise that it breaks. They
work under any test runner.
"""

from tcfock.testing._basis import check_basis
from tcfock.testing._expect import ConformanceError
from tcfock.testing._factor import check_correlation_factor
from tcfock.testing._hamiltonian import check_hamiltonian
from tcfock.testing._method import check_method
from tcfock.testing._potential import check_potential
from tcfock.testing._solver import check_solver
from tcfock.testing._space import check_space

__all__ = [
    "ConformanceError",
    "check_basis",
    "check_correlation_factor",
    "check_hamiltonian",
    "check_method",
    "check_potential",
    "check_solver",
    "check_space",
]

"""Find bases, potentials, correlation factors, Hamiltonians, solvers, spaces and methods by name.

Each registry reads the entry-point group `tcfock.<its name>`, for tcfock's own classes as for a
plugin's. A class is imported only when it is asked for, so a broken plugin harms no other.
"""

from tcfock.bases.base import Basis
from tcfock.entry_points import Registry
from tcfock.factors.base import CorrelationFactor
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.methods.base import Method
from tcfock.potentials.base import Potential
from tcfock.solvers.base import Eigensolver
from tcfock.spaces.base import Space
from tcfock.states.base import ManyBodyState

__all__ = [
    "Registry",
    "bases",
    "correlation_factors",
    "hamiltonians",
    "methods",
    "potentials",
    "solvers",
    "spaces",
]

bases: Registry[Basis] = Registry("bases", Basis)
potentials: Registry[Potential] = Registry("potentials", Potential)
correlation_factors: Registry[CorrelationFactor] = Registry(
    "correlation_factors", CorrelationFactor
)
hamiltonians: Registry[Hamiltonian] = Registry("hamiltonians", Hamiltonian)
solvers: Registry[Eigensolver] = Registry("solvers", Eigensolver)
spaces: Registry[Space] = Registry("spaces", Space)
methods: Registry[Method[ManyBodyState]] = Registry("methods", Method)

"""Double-well and optical-lattice potentials for tcfock."""

from tcfock_wells.double_well import DoubleWell
from tcfock_wells.lattice import OpticalLattice

__all__ = ["DoubleWell", "OpticalLattice"]

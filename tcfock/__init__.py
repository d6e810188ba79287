"""Exact diagonalisation of one-dimensional quantum gases with contact interactions."""

from tcfock.errors import TcfockError, TcfockWarning
from tcfock.gas import Bosons, Fermions, Gas
from tcfock.potentials.harmonic import HarmonicTrap
from tcfock.sectors import Exchange, Momentum, Parity, Sector

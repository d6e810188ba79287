"""Exact diagonalisation of one-dimensional quantum gases with contact interactions."""

from typing import TYPE_CHECKING

from tcfock import errors, registry
from tcfock._threads import threads
from tcfock._types import Array, ComplexArray, FloatArray, IntArray
from tcfock.bases.base import Basis
from tcfock.bases.grid import Grid
from tcfock.bases.oscillator import HarmonicOscillator
from tcfock.bases.plane_wave import PlaneWave
from tcfock.bethe import bethe_energy
from tcfock.convergence import converge
from tcfock.dmrg.state import MatrixProductState
from tcfock.dynamics import evolve
from tcfock.errors import (
    CollapseWarning,
    ComplexEnergyWarning,
    ConvergenceWarning,
    FileFormatError,
    InputError,
    NotIntegrableError,
    ObservableWarning,
    PluginError,
    TcfockError,
    TcfockWarning,
    TooLargeError,
    UnsupportedError,
)
from tcfock.factors.auto import AutoFactor
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.factors.cutoff import MomentumCutoff
from tcfock.factors.density import DensityFactor
from tcfock.factors.exponential import Exponential
from tcfock.factors.sharp import SharpCutoff
from tcfock.factors.two_body_exact import TwoBodyExact
from tcfock.gas import Bosons, Fermions, Gas, Species
from tcfock.hamiltonians.bare import Bare
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.frame import Frame
from tcfock.hamiltonians.interactions import Contact, Interaction, PairTensor
from tcfock.hamiltonians.jastrow import ThreeBody
from tcfock.hamiltonians.one_body import OneBody
from tcfock.hamiltonians.pair_potential import PairPotential
from tcfock.hamiltonians.renormalized import Renormalized
from tcfock.hamiltonians.t_matrix import TMatrix
from tcfock.hamiltonians.transcorrelated import Transcorrelated
from tcfock.hartree.lowest import mean_field
from tcfock.methods.base import Method
from tcfock.methods.diagonalization import Diagonalization
from tcfock.methods.dmrg import Dmrg
from tcfock.observables import (
    contact,
    current,
    density,
    density_matrix,
    energy_slope,
    entanglement_entropy,
    expectation,
    left_vector,
    left_vectors,
    matrix_element,
    momentum_distribution,
    natural_occupations,
    natural_orbitals,
    occupations,
    overlap,
    pair_correlation,
    phi_density_matrix,
    phi_momentum_density,
    thermal_average,
    thermal_energy,
    thermal_entropy,
    three_body_correlation,
    total_spin,
    wave_function,
)
from tcfock.observables.arguments import SpeciesPair, StateLike
from tcfock.operator import Operator, SparseMatrix
from tcfock.potentials.base import Potential
from tcfock.potentials.delta import Delta
from tcfock.potentials.function import FunctionPotential
from tcfock.potentials.harmonic import HarmonicTrap
from tcfock.problem import Approximation, Problem
from tcfock.quadrature import Profile
from tcfock.ranks import Communicator, Ranks
from tcfock.results import Extrapolation, Result, State, Step, Value
from tcfock.sectors import Exchange, Momentum, Parity, Sector, Spin
from tcfock.solvers.arpack import Arpack
from tcfock.solvers.auto import Auto
from tcfock.solvers.base import Eigenpairs, Eigenproblem, Eigensolver
from tcfock.solvers.davidson import Davidson
from tcfock.solvers.dense import Dense
from tcfock.solvers.power import PowerMethod
from tcfock.solvers.primme import Primme
from tcfock.solving import solve
from tcfock.spaces.base import Pool, Space
from tcfock.spaces.energy_cut import EnergyCut
from tcfock.spaces.selected import Selected
from tcfock.spectra import LineShape, rf_spectrum, structure_factor
from tcfock.states.base import ManyBodyState
from tcfock.storage.files import load, save
from tcfock.strong import SpinChain, strong_coupling
from tcfock.sweeps import SweepRow, SweepTable, SweepWarning, sweep

if TYPE_CHECKING:
    # `errors` lies below the results, so only here can the types of these attributes be named.
    class ConvergenceError(errors.ConvergenceError):
        result: Result | None

        def __init__(self, message: str, result: Result | None = None) -> None: ...

    class ObservableError(errors.ObservableError):
        result: Extrapolation | None

else:
    from tcfock.errors import ConvergenceError, ObservableError

__version__ = "0.2.0"

__all__ = [
    "Approximation",
    "Arpack",
    "Array",
    "Auto",
    "AutoFactor",
    "Bare",
    "Basis",
    "Bosons",
    "CollapseWarning",
    "Communicator",
    "ComplexArray",
    "ComplexEnergyWarning",
    "Contact",
    "ConvergenceError",
    "ConvergenceWarning",
    "CorrelationFactor",
    "Davidson",
    "Delta",
    "Dense",
    "DensityFactor",
    "Diagonalization",
    "Dmrg",
    "Eigenpairs",
    "Eigenproblem",
    "Eigensolver",
    "EnergyCut",
    "Exchange",
    "Exponential",
    "Extrapolation",
    "Fermions",
    "FileFormatError",
    "FloatArray",
    "Frame",
    "FunctionPotential",
    "Gas",
    "Grid",
    "Hamiltonian",
    "HarmonicOscillator",
    "HarmonicTrap",
    "InputError",
    "IntArray",
    "Interaction",
    "LineShape",
    "ManyBodyState",
    "MatrixProductState",
    "Method",
    "Momentum",
    "MomentumCutoff",
    "NotIntegrableError",
    "ObservableError",
    "ObservableWarning",
    "OneBody",
    "Operator",
    "Pair",
    "PairPotential",
    "PairTensor",
    "Parity",
    "PlaneWave",
    "PluginError",
    "Pool",
    "Potential",
    "PowerMethod",
    "Primme",
    "Problem",
    "Profile",
    "Ranks",
    "Renormalized",
    "Result",
    "Sector",
    "Selected",
    "SharpCutoff",
    "Space",
    "SparseMatrix",
    "Species",
    "SpeciesPair",
    "Spin",
    "SpinChain",
    "State",
    "StateLike",
    "Step",
    "SweepRow",
    "SweepTable",
    "SweepWarning",
    "TMatrix",
    "TcfockError",
    "TcfockWarning",
    "ThreeBody",
    "TooLargeError",
    "Transcorrelated",
    "TwoBodyExact",
    "UnsupportedError",
    "Value",
    "bethe_energy",
    "contact",
    "converge",
    "current",
    "density",
    "density_matrix",
    "energy_slope",
    "entanglement_entropy",
    "evolve",
    "expectation",
    "left_vector",
    "left_vectors",
    "load",
    "matrix_element",
    "mean_field",
    "momentum_distribution",
    "natural_occupations",
    "natural_orbitals",
    "occupations",
    "overlap",
    "pair_correlation",
    "phi_density_matrix",
    "phi_momentum_density",
    "registry",
    "rf_spectrum",
    "save",
    "solve",
    "strong_coupling",
    "structure_factor",
    "sweep",
    "thermal_average",
    "thermal_energy",
    "thermal_entropy",
    "threads",
    "three_body_correlation",
    "total_spin",
    "wave_function",
]

"""A typed project that uses every public name. `test_typing.py` checks it and runs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import assert_type

import numpy as np

import tcfock as tc
from tcfock import plot, testing, units


@dataclass(frozen=True)
class Scaled(tc.Hamiltonian):
    gas: tc.Gas
    basis: tc.Basis
    tensor: tc.Array | None = None

    def interactions(self) -> Sequence[tc.Interaction]:
        if self.tensor is not None:
            return [tc.PairTensor(0, 1, self.tensor)]
        return [
            tc.Contact(a, b, self.gas.coupling(a, b) / 2) for a, b in self.gas.interacting_pairs()
        ]


class Quartic(tc.Potential):
    def __call__(self, x: tc.FloatArray, mass: float) -> tc.FloatArray:
        return mass * x**4


class Shorter(tc.CorrelationFactor):
    def slope(self, r: tc.FloatArray, pair: tc.Pair) -> tc.FloatArray:
        return tc.Exponential(abs(pair.cusp) + 1 / pair.size).slope(r, pair)


class Window(tc.MomentumCutoff):
    def window(self, k: tc.FloatArray, pair: tc.Pair) -> tc.FloatArray:
        return k**8 / (k**8 + pair.cusp**8)


class Relay(tc.Eigensolver):
    def eigenpairs(self, problem: tc.Eigenproblem) -> tc.Eigenpairs:
        assert_type(problem.start(), tc.Array)
        assert_type(problem.operator.preconditioner(), tc.FloatArray)
        pairs = tc.Dense().eigenpairs(problem)
        return tc.Eigenpairs(pairs.values, pairs.vectors)


def parts(state: tc.StateLike, pair: tc.SpeciesPair, mode: tc.ThreeBody, h: tc.Profile) -> None:
    assert isinstance(state, tc.State)
    assert_type(state.frame, tc.Frame)
    assert_type(state.hamiltonian.gas.species[0], tc.Species)
    assert_type(state.hamiltonian.basis.momenta, tc.IntArray | None)
    assert_type(state.hamiltonian.operator().ranks, tc.Ranks)
    assert_type(tc.__version__, str)


def shared(H: tc.Hamiltonian, comm: tc.Communicator) -> int:
    matrix: tc.SparseMatrix = H.operator().to_sparse()
    return matrix.nnz + tc.solve(H, comm=comm).products


def cubic(x: float) -> float:
    return abs(x) ** 3


def ring() -> tc.Result:
    gas = tc.Gas([tc.Fermions(1), tc.Fermions(1)], g=np.float64(2.0))
    basis = tc.PlaneWave(np.int64(7), length=2)
    assert_type(basis.modes, int)
    assert_type(basis.resized(9), tc.PlaneWave)
    assert_type(tc.bethe_energy(gas, length=2.0, sector=tc.Momentum(0)), float)
    sector = assert_type(tc.Momentum(0) & tc.Parity(+1) & tc.Exchange(+1), tc.Sector)
    assert_type(tc.Spin(0.5).S, float)
    assert_type(tc.total_spin(tc.solve(tc.Bare(gas, basis), near=40)), float)
    assert_type(
        assert_type(tc.strong_coupling(gas, walls=(0, 1)), tc.SpinChain).slopes, tc.FloatArray
    )
    assert_type(tc.mean_field(gas, walls=(0, 1)), tc.ManyBodyState)
    grid = tc.Grid(9, 4, centre=1, walls=True)
    assert_type(grid.sites, tc.FloatArray)
    assert_type(grid.resized(11).spacing, float)
    chain = tc.solve(tc.Bare(gas, grid), method=tc.Dmrg(1e-9)).states[0]
    assert_type(assert_type(chain, tc.MatrixProductState).bond, int)
    assert_type(tc.converge(gas, 1e-3, method=tc.Dmrg(), walls=(0, 1)).state, tc.MatrixProductState)
    factors: list[tc.CorrelationFactor] = [
        tc.AutoFactor(),
        tc.SharpCutoff(beta=1 / 3),
        tc.TwoBodyExact(),
        Shorter(),
        Window(),
    ]
    for factor in factors:
        H = tc.Transcorrelated(gas, basis, factor, three_body="approximate")
        assert_type(H.with_basis(tc.PlaneWave(9)), tc.Transcorrelated)
        assert_type(H.dimension(sector), int)
        operator = assert_type(H.operator(sector), tc.Operator)
        assert_type(operator.diagonal(), tc.Array)
        assert_type(operator.matvec(operator.diagonal()).size, int)
        assert_type(operator.rmatvec(operator.diagonal()).size, int)
        assert_type(operator.to_sparse().nnz, int)
    with tc.threads(1):
        result = tc.solve(Scaled(gas, basis), Relay(), states=2, sector=tc.Momentum(0))
    assert_type(result.energy, float)
    assert_type(result.energies, np.ndarray[tuple[int], np.dtype[np.float64]])
    assert_type(result.residuals, np.ndarray[tuple[int], np.dtype[np.float64]])
    values: tc.ComplexArray = result.eigenvalues
    assert len(values) == len(result.states)
    assert_type(result.states, tuple[tc.State, ...])
    assert_type(result.states[0].vector, tc.Array)
    return result


def trap() -> tc.Hamiltonian:
    species: list[tc.Fermions | tc.Bosons] = [tc.Bosons(2), tc.Fermions(1, 2.0), tc.Fermions(0)]
    potentials = [tc.HarmonicTrap(omega=2.0), tc.FunctionPotential(cubic), Quartic()]
    g = [[1.0, 2.0, 0.0], [2.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
    return tc.Bare(tc.Gas(species, g, potentials), tc.HarmonicOscillator(4, omega=2.0))


def solvers() -> list[tc.Eigensolver]:
    return [
        tc.Arpack(tol=1e-8),
        tc.Auto(),
        tc.Davidson(max_iterations=50),
        tc.PowerMethod(),
        tc.Primme(tol=1e-8, max_iterations=500),
    ]


def continuum() -> float:
    assert_type(tc.TMatrix(tc.Gas(tc.Bosons(2), 1.0), tc.PlaneWave(5)).hermitian, bool)
    running = tc.Renormalized(tc.Gas(tc.Bosons(2), 1.0), tc.PlaneWave(5), matched=True)
    assert_type(tc.TMatrix(running.gas, running.basis, matched=False).matched, bool)
    best = tc.converge(running, rtol=1e-4)
    assert_type(best, tc.Extrapolation)
    assert_type(best.table, tuple[tc.Step, ...])
    assert_type(best.converged, bool)
    seen = tc.converge(best.hamiltonian, rtol=1e-2, observe={"contact": tc.contact})
    assert_type(seen.values["contact"], tc.Value)
    return best.energy + best.error


def files(path: Path, result: tc.Result) -> float:
    tc.save(path, result)
    loaded = tc.load(path)
    assert_type(tc.load(path, expect=tc.Result), tc.Result)
    return assert_type(loaded, tc.Result | tc.Extrapolation).energy


def motion(path: Path, result: tc.Result) -> float:
    H = result.hamiltonian
    states = list(tc.evolve(result, H, [0.0, 0.01], tol=1e-6))
    (last,) = tc.evolve(states[-1], lambda t: H, [0.02])
    assert_type(last.time, float | None)
    assert_type(tc.overlap(result, last), complex)
    assert_type(tc.matrix_element(result, wave, last), complex)
    plot.echo(states, ax=plot.density_in_time(states))
    tc.save(path, last)
    return assert_type(tc.expectation(tc.load(path, expect=tc.State), position), float)


def position(x: tc.FloatArray) -> tc.FloatArray:
    return x


def wave(x: float) -> complex:
    return 1j * x


def observe(result: tc.Result) -> float:
    state, x, k = result.states[0], [0.1, 0.2], [0.0]
    assert_type(tc.left_vector(state), tc.Array)
    assert len(tc.left_vectors(result)) > 0
    assert_type(tc.density(state, x), tc.FloatArray)
    assert_type(tc.pair_correlation(state, x, 0.0, normalized=True), tc.FloatArray)
    assert_type(tc.momentum_distribution(state, k), tc.FloatArray)
    assert_type(tc.phi_momentum_density(state, k, species=0), tc.FloatArray)
    assert_type(tc.density_matrix(state, x, x), tc.Array)
    assert_type(tc.phi_density_matrix(state, x, x), tc.Array)
    assert_type(tc.wave_function(state, [0.1] * state.hamiltonian.gas.particles), tc.Array)
    return assert_type(tc.energy_slope(state), float) + assert_type(tc.contact(result), float)


def family() -> tc.SweepTable:
    def make(g: float) -> tc.Hamiltonian:
        return tc.Bare(tc.Gas(tc.Bosons(2), g), tc.PlaneWave(5))

    lab = units.LabUnits(mass_u=6.015, transverse_hz=14e3, axial_hz=1e3)
    table = tc.sweep(make, {"g": [1.0, 2.0]})
    assert_type(table.energies, tc.FloatArray)
    assert_type(table[0], tc.SweepRow)
    assert_type(table[0]["energy"] + 1.0, float)
    assert_type(table[0]["g"], object)
    assert_type([row["dimension"] for row in table if not row["failure"].strip()], list[int])
    plain: dict[str, object] = table[0]
    some: list[dict[str, object]] = table[1:]
    every = list(table)
    some = every
    for plain in table:
        some.append(plain)
    assert_type(lab.length_m, float)
    return table


def draw(result: tc.Result, best: tc.Extrapolation) -> str:
    ax = plot.convergence(best, ax=plot.spectrum(result))
    for function in (plot.density, plot.pair_correlation, plot.momentum):
        function(result, ax=ax)
    return ax.get_xlabel()


def measured(result: tc.Result, shape: tc.LineShape) -> None:
    assert_type(tc.structure_factor(result, 1.0, [0, 1], width=0.1, shape=shape), tc.FloatArray)
    assert_type(tc.rf_spectrum(result, [0, 1], g=[0.0, 2.0], width=0.1), tc.FloatArray)
    assert_type(tc.thermal_energy(result, 0.5), tc.Value)
    assert_type(tc.thermal_entropy(result, [0.1, 0.5]), tc.Value)
    assert_type(tc.thermal_average(result, tc.contact, 0.5), tc.Value)
    assert_type(tc.natural_occupations(result, count=3), tc.FloatArray)
    assert_type(tc.natural_orbitals(result, [0.0, 0.5]), tc.Array)
    assert_type(tc.entanglement_entropy(result, species=(0, 1)), float)
    assert_type(tc.three_body_correlation(result, 0.0, species=(0, 0, 1)), tc.FloatArray)


def by_name() -> None:
    assert_type(tc.registry.bases.names(), list[str])
    basis = assert_type(tc.registry.bases.create("plane-wave", 3, length=2.0), tc.Basis)
    potential = assert_type(tc.registry.potentials.create("harmonic"), tc.Potential)
    factor = assert_type(tc.registry.correlation_factors.create("sharp"), tc.CorrelationFactor)
    gas = tc.Gas(tc.Bosons(2), 1.0, potential)
    H = assert_type(tc.registry.hamiltonians.create("bare", gas, basis), tc.Hamiltonian)
    solver = assert_type(tc.registry.solvers.create("dense"), tc.Eigensolver)
    testing.check_basis(basis)
    testing.check_potential(potential, interval=(-1, 1))
    testing.check_correlation_factor(factor)
    testing.check_hamiltonian(H)
    testing.check_solver(solver)
    testing.check_space(assert_type(tc.registry.spaces.create("energy-cut", 40.0), tc.Space))


class Lowest(tc.Space):
    def select(self, pool: tc.Pool) -> tc.IntArray:
        return pool.lowest()


def spaces() -> float:
    gas = tc.Gas(tc.Bosons(3), 1.0, tc.Delta(2.0) + tc.Delta(1.0, position=0.2), flux=0.1)
    H = tc.Transcorrelated(gas, tc.PlaneWave(5), tc.DensityFactor())
    kinds: list[tc.Space] = [tc.Selected(threshold=0.5), tc.EnergyCut(50), Lowest()]
    results = [tc.solve(H, space=space) for space in kinds]
    assert tc.occupations(results[0]).shape[1:] == (1, 5)
    return assert_type(tc.current(results[0]), float)


def careful(H: tc.Hamiltonian) -> tc.Result | None:
    try:
        return tc.solve(H)
    except tc.ConvergenceError as error:
        return assert_type(error.result, tc.Result | None)
    except tc.ObservableError as failure:
        assert_type(failure.result, tc.Extrapolation | None)
        return None
    except (tc.InputError, tc.UnsupportedError, tc.TooLargeError):
        return None


ERRORS: list[tc.TcfockError] = [
    tc.FileFormatError(),
    tc.NotIntegrableError(),
    tc.PluginError(),
    tc.ObservableError(),
    testing.ConformanceError(),
]
WARNINGS: list[tc.TcfockWarning] = [
    tc.CollapseWarning(),
    tc.ComplexEnergyWarning(),
    tc.ConvergenceWarning(),
    tc.ObservableWarning(),
    tc.SweepWarning(),
]


def main(folder: Path) -> None:
    result = ring()
    assert files(folder / "result.h5", result) == result.energy
    assert abs(motion(folder / "state.h5", result)) < 1
    assert careful(trap()) is not None
    assert continuum() > 0
    assert observe(result) > 0 and len(family()) == 2
    assert spaces() < 0
    solvers()
    by_name()

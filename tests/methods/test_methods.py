"""`solve`, `converge` and `sweep` with a method of the user's, and the check of such a method."""

import itertools
import math
import time

import attrs
import numpy as np
import pytest

import tcfock as tc
from tcfock.testing import ConformanceError, check_method
from tests.helpers.reference import bosons, fermions
from tests.helpers.user_classes import Extended

GAS = bosons(2, 3.0)
EXACT = tc.bethe_energy(GAS)


@attrs.frozen
class Growing(tc.Method):
    """Diagonalises in bases that grow by four, through public names alone."""

    steps: int = 1000
    extra: float = 0.0

    def check(self, problem):
        if not problem.hamiltonian.basis.periodic:
            raise tc.UnsupportedError("Growing needs a ring; use Diagonalization.")

    def solved(self, problem, modes):
        basis = problem.hamiltonian.basis.resized(modes)
        return tc.solve(tc.TMatrix(problem.gas, basis), sector=tc.Momentum(0)).states[0]

    def approximations(self, problem):
        for step in range(self.steps):
            state = self.solved(problem, problem.hamiltonian.basis.modes + 4 * step)
            yield tc.Approximation(state, {"mine": self.extra}, order=3)
        return "Growing has used all its steps"


def test_the_loop_extrapolates_a_methods_states_and_their_observables():
    result = tc.converge(GAS, 1e-7, method=Growing(), observe={"slope": tc.energy_slope})
    assert result.converged and abs(result.energy - EXACT) <= result.error
    assert abs(result.state.energy - EXACT) > abs(result.energy - EXACT)
    low, high = (tc.bethe_energy(bosons(2, g)) for g in (2.999, 3.001))
    assert abs(result.values["slope"] - (high - low) / 0.002) <= result.errors["slope"] < 1e-3
    assert result.choice.startswith("Chose Growing in PlaneWave")


def test_a_methods_own_errors_are_in_the_budget_and_in_the_bar():
    with pytest.warns(tc.ConvergenceWarning, match="used all its steps"):
        result = tc.converge(GAS, 1e-7, method=Growing(6, 1e-3), observe={"E": lambda s: s.energy})
    assert result.budget["mine"] == 1e-3 and set(result.budget) == {"basis", "mine"}
    assert result.error == pytest.approx(sum(result.budget.values())) and not result.converged
    assert result.errors["E"] > 1e-3 and "used all its steps" in result.warnings[0]


@pytest.mark.parametrize(
    "gas, options, names",
    [
        (bosons(2, 3, tc.HarmonicTrap()), {}, {"basis", "tails"}),
        (bosons(4, 3), {"space": tc.Selected()}, {"basis", "space"}),
    ],
)
def test_diagonalization_is_the_default_and_names_its_errors(gas, options, names, tmp_path):
    default = tc.converge(gas, 1e-4, **options)
    named = tc.converge(gas, 1e-4, method=tc.registry.methods.create("diagonalization"), **options)
    assert (named.energy, named.error, named.choice) == (
        default.energy,
        default.error,
        default.choice,
    )
    assert names <= set(named.budget) and named.error == pytest.approx(sum(named.budget.values()))
    tc.save(tmp_path / "result.h5", named)
    assert tc.load(tmp_path / "result.h5").budget == named.budget


def test_the_limits_hold_for_any_method(monkeypatch):
    with pytest.warns(tc.ConvergenceWarning, match="max_modes"):
        assert tc.converge(GAS, 1e-13, method=Growing(), max_modes=20).table[-1].modes == 17
    with pytest.warns(tc.ConvergenceWarning, match="time ran out"):
        assert len(tc.converge(GAS, 1e-13, max_seconds=0, method=Growing()).table) == 1
    now = time.monotonic

    class Interrupted(Growing):
        def solved(self, problem, modes):
            if modes > 20 and self.extra:
                raise MemoryError
            if modes > 20:
                monkeypatch.setattr(time, "monotonic", lambda: now() + 1e4)
                problem.check_time()
            return super().solved(problem, modes)

    for extra, cause in ((1e-9, "memory ran out"), (0, "time ran out")):
        with pytest.warns(tc.ConvergenceWarning, match=cause):
            result = tc.converge(GAS, 1e-13, max_seconds=1e3, method=Interrupted(extra=extra))
        assert len(result.table) == 3


def test_a_checkpoint_spares_a_method_its_work_unless_the_potential_has_changed(tmp_path):
    computed = []

    class Noting(Growing):
        def solved(self, problem, modes):
            array = problem.checkpointed(
                str(modes), lambda: computed.append(modes) or np.ones(modes)
            )
            assert array.tolist() == [1] * modes
            return super().solved(problem, modes)

    counts = []
    for height in (1.0, 1.0, 2.0):
        gas = bosons(1, 0, tc.FunctionPotential(lambda x, height=height: height + 0 * x))
        tc.converge(gas, length=1.0, method=Noting(), checkpoint=tmp_path / "work.h5")
        counts.append(len(computed))
    assert counts == [4, 4, 8]


def test_of_several_methods_the_cheapest_that_can_take_the_gas_is_used():
    class Costly(Growing):
        def forecast(self, problem, last, error, energy):
            return 1e30

    assert "Growing" in tc.converge(GAS, 1e-5, method=[Costly(), Growing()]).choice
    assert (
        "Transcorrelated" in tc.converge(GAS, 1e-5, method=[Costly(), tc.Diagonalization()]).choice
    )
    trapped = bosons(2, 1, tc.HarmonicTrap())
    assert tc.converge(trapped, 1e-3, method=(Growing(), tc.Diagonalization())).converged
    result = tc.converge(GAS, 1e-6, method=[Growing(2), tc.Diagonalization()])
    assert result.converged and abs(result.energy - EXACT) <= result.error


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"sector": tc.Momentum(1)}, "`sector`"),
        ({"state": 1}, "excited"),
        ({"near": 0.0}, "`near`"),
        ({"space": tc.Selected()}, "`space`"),
        ({"solver": tc.Dense()}, "`solver`"),
    ],
)
def test_an_option_that_a_method_does_not_declare_is_refused(options, cause):
    with pytest.raises(tc.UnsupportedError, match=cause):
        tc.converge(GAS, method=Growing(), **options)
    options = {"states": 2} if "state" in options else options
    with pytest.raises(tc.UnsupportedError, match=cause):
        tc.solve(tc.Bare(GAS, tc.PlaneWave(5)), method=Growing(), **options)


@pytest.mark.parametrize("method", ["diagonalization", tc.Diagonalization, [], [None], 0])
def test_what_is_no_method_is_refused(method):
    with pytest.raises(tc.InputError, match="method"):
        tc.converge(GAS, method=method)
    with pytest.raises(tc.InputError, match="method"):
        tc.solve(tc.Bare(GAS, tc.PlaneWave(5)), method=method)


def test_a_method_that_knows_only_the_gas_drops_no_term():
    H = Extended(GAS, tc.PlaneWave(7), lambda basis: [tc.PairPotential(0, 0, np.cos)])
    for call in (tc.solve, tc.converge):
        with pytest.raises(tc.UnsupportedError, match="would ignore what Extended adds"):
            call(H, method=Growing())
    for kind in (tc.Bare, tc.Renormalized, tc.TMatrix, tc.Transcorrelated):
        result = tc.converge(kind(GAS, tc.PlaneWave(7)), 1e-4, method=Growing())
        assert abs(result.energy - EXACT) <= result.error


def test_a_method_that_does_not_refine_gets_no_bar():
    class Stuck(Growing):
        def solved(self, problem, modes):
            return super().solved(problem, 9)

    with pytest.raises(tc.UnsupportedError, match="no finer"):
        tc.converge(GAS, method=Stuck())
    with pytest.raises(tc.UnsupportedError, match="Growing gave up"):
        tc.converge(GAS, method=Growing(0))


def test_an_unphysical_state_starts_the_series_anew():
    class Troubled(Growing):
        def approximations(self, problem):
            for step, found in enumerate(super().approximations(problem)):
                yield attrs.evolve(found, trouble="It has collapsed." * (step == 2))

    result = tc.converge(GAS, 1e-3, method=Troubled())
    assert [step.error < math.inf for step in result.table] == [False] * 6 + [True]


def test_solve_gives_the_first_approximation():
    H = tc.TMatrix(GAS, tc.PlaneWave(7))
    result = tc.solve(H, method=Growing())
    assert result.energy == pytest.approx(tc.solve(H).energy) and "Growing" in repr(result)


def test_a_sweeps_file_tells_methods_apart(tmp_path):
    path = tmp_path / "sweep.jsonl"
    for method in (None, tc.Diagonalization(), Growing(), Growing(), Growing(50)):
        table = tc.sweep(lambda g: bosons(2, g), {"g": [3.0]}, method=method, rtol=1e-5, path=path)
        assert abs(table.energies[0, 0] - EXACT) <= table[0]["error"]
    assert len(path.read_text().splitlines()) == 1 + 3


def test_the_check_notices_a_wrong_energy_and_a_method_that_takes_nothing():
    class Biased(Growing):
        def solved(self, problem, modes):
            state = super().solved(problem, modes)
            return attrs.evolve(state, eigenvalue=state.eigenvalue + 0.1)

    class Unsteady(Growing):
        def solved(self, problem, modes):
            state = super().solved(problem, modes)
            return attrs.evolve(state, eigenvalue=state.eigenvalue + 1e-12 * next(calls))

    class Idle(Growing):
        def check(self, problem):
            raise tc.UnsupportedError("No.")

    calls = itertools.count()
    check_method(Growing(), [fermions(1, 1, g=-2.0)])
    for method, fault in ((Biased(), "whose energy"), (Unsteady(), "differ"), (Idle(), "refuses")):
        with pytest.raises(ConformanceError, match=fault):
            check_method(method)


@pytest.mark.slow
def test_diagonalization_conforms():
    check_method(tc.Diagonalization())


@attrs.frozen
class Uniform(tc.ManyBodyState):
    """Free bosons at rest on a ring of length 1, with a field that only has to survive a file."""

    hamiltonian: tc.Hamiltonian
    table: np.ndarray
    energy = 0.0

    def density_matrix(self, x, y, species):
        return np.full(len(x), float(self.gas.particles))

    def pair_density(self, x, y, a, b):
        return self.density(x, a) * (self.gas.particles - 1)


class Resting(tc.Method):
    def approximations(self, problem):
        for modes in itertools.count(5, 2):
            H = tc.Bare(problem.gas, tc.PlaneWave(modes))
            yield tc.Approximation(Uniform(H, np.exp(1j * np.arange(6).reshape(2, 3))))


def test_a_methods_own_states_are_saved_and_open_even_without_their_class(tmp_path, monkeypatch):
    gas, path = bosons(7, 0), tmp_path / "result.h5"
    best = tc.converge(gas, method=Resting(), observe={"n": lambda s: tc.density(s, 0.1)})
    tc.save(path, tc.solve(best.hamiltonian, method=Resting()))
    assert tc.load(path).method == "Resting"
    tc.save(path, best)
    loaded = tc.load(path, expect=tc.Extrapolation)
    assert repr(loaded) == repr(best) and tc.pair_correlation(loaded, 0, 0.2) == 42
    np.testing.assert_array_equal(loaded.state.table, best.state.table)
    with monkeypatch.context() as patch:
        patch.setattr(tc.storage.records, "_descendants", lambda base: [])
        without = tc.load(path)
    assert without.values == {"n": 7} and without.state.gas == gas
    with pytest.raises(tc.PluginError, match="import or define"):
        tc.density(without, 0)
    tc.save(path, without)
    assert tc.density(tc.load(path), 0) == 7

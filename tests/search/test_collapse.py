"""An artefact of the basis never passes as an energy."""

import pytest

import tcfock as tc
from benchmarks.study import alarms
from tests.helpers.reference import bosons, fermions

TRAP = tc.HarmonicTrap()


@pytest.mark.filterwarnings("ignore::tcfock.ComplexEnergyWarning")
@pytest.mark.parametrize(
    "gas, basis, factor",
    [
        (bosons(4, 100), tc.PlaneWave(7), tc.SharpCutoff()),
        (bosons(4, 100), tc.PlaneWave(15), tc.SharpCutoff()),
        (bosons(3, 47.88), tc.PlaneWave(16), tc.SharpCutoff()),
        (bosons(4, 100), tc.PlaneWave(25), tc.SharpCutoff()),
        (fermions(3, 3, g=60), tc.PlaneWave(9), tc.Exponential(1.0)),
        (bosons(2, 30, TRAP), tc.HarmonicOscillator(12), tc.SharpCutoff()),
        (fermions(2, 1, g=-10, potential=TRAP), tc.HarmonicOscillator(12), tc.TwoBodyExact()),
        (
            tc.Gas([tc.Bosons(3), tc.Fermions(1, 20)], [[100, -10], [-10, 0]]),
            tc.PlaneWave(11),
            tc.SharpCutoff(),
        ),
        (fermions(3, 3, g=-60), tc.PlaneWave(9), tc.SharpCutoff()),
    ],
)
@pytest.mark.slow
def test_a_collapse_warns_and_names_the_remedy(gas, basis, factor):
    with pytest.warns(tc.CollapseWarning, match="default factor.*Renormalized"):
        result = tc.solve(tc.Transcorrelated(gas, basis, factor))
    assert "collapsed" in result.warnings[0] and "collapsed" in repr(result)


@pytest.mark.parametrize(
    "counts, modes",
    [((1, 1), 5), ((1, 1), 139), ((2, 1), 7), ((2, 1), 31), ((3, 3), 5), ((3, 3), 13)],
)
@pytest.mark.parametrize("g", [-10, 10])
@pytest.mark.parametrize("three_body", ["none", "approximate", "full"])
@pytest.mark.slow
def test_the_papers_cases_are_quiet(counts, modes, g, three_body):
    for factor in (tc.SharpCutoff(), tc.SharpCutoff(beta=1 / 3), tc.SharpCutoff(beta=1)):
        H = tc.Transcorrelated(fermions(*counts, g=g), tc.PlaneWave(modes), factor, three_body)
        assert tc.solve(H).warnings == ()


def test_renormalized_warns_near_its_pole():
    with pytest.warns(tc.CollapseWarning, match="more modes"):
        tc.solve(tc.Renormalized(fermions(2, 1, g=-100), tc.PlaneWave(11)))


@pytest.mark.slow
def test_a_sample_of_the_study():
    outcomes = [alarms.run(seed) for seed in range(2000, 2040)]
    collapsed = [one.alarm for one in outcomes if one.truth == "collapsed"]
    sound = [one.alarm for one in outcomes if one.truth == "sound"]
    assert len(collapsed) >= 5 and all(collapsed)
    assert len(sound) >= 15 and not any(sound)


@pytest.mark.parametrize(
    "gas, basis, sector, expected",
    [
        pytest.param(bosons(10, 30), tc.PlaneWave(9), None, 668.331, marks=pytest.mark.slow),
        (bosons(20, 6), tc.PlaneWave(5), None, 938.78),
        pytest.param(
            bosons(30, 10), tc.PlaneWave(7), tc.Momentum(0), 3485.26, marks=pytest.mark.slow
        ),
        pytest.param(
            bosons(8, 2, TRAP), tc.HarmonicOscillator(8), None, 15.3, marks=pytest.mark.slow
        ),
    ],
)
def test_the_default_factor_holds_many_bosons(gas, basis, sector, expected, tmp_path):
    """The energies on the ring are Bethe's, and that in the trap is of `Renormalized`."""
    result = tc.solve(tc.Transcorrelated(gas, basis), sector=sector)
    assert result.energy == pytest.approx(expected, rel=0.02) and not result.warnings
    tc.save(tmp_path / "result.h5", result)
    assert tc.load(tmp_path / "result.h5").hamiltonian == result.hamiltonian
    assert result.hamiltonian.factor.shortening > 1


def test_converge_goes_on_with_the_shorter_factor():
    result = tc.converge(tc.Transcorrelated(bosons(10, 15), tc.PlaneWave(3)), 2e-2, max_modes=11)
    assert result.hamiltonian.factor.shortening
    assert abs(result.energy - tc.bethe_energy(bosons(10, 15))) <= result.error

"""Bad input is refused with its cause, and NumPy's numbers are as good as Python's."""

from types import SimpleNamespace

import numpy as np
import pytest

import tcfock as tc
from tcfock.runtime import cgroup, memory
from tests.helpers.reference import bosons, fermions

PAIR, RING, TRAP = fermions(1, 1, g=1), tc.PlaneWave(5), tc.HarmonicTrap()
H = tc.Bare(PAIR, RING)
TWO = PAIR.species


def in_potential(f):
    return tc.solve(tc.Bare(bosons(2, 1, tc.FunctionPotential(f)), RING))


REFUSALS = {
    "at least 0": lambda: tc.Fermions(-1),
    "count must be an integer, not 2.5": lambda: tc.Bosons(2.5),
    "integer, not True": lambda: tc.Bosons(True),
    "integer, not '2'": lambda: tc.Fermions("2"),
    "mass must be positive": lambda: tc.Fermions(1, 0),
    "mass is NaN": lambda: tc.Bosons(1, np.nan),
    "finite, not inf": lambda: tc.Bosons(1, np.inf),
    "no particles": lambda: tc.Gas([tc.Fermions(0)], 1),
    "species must be a list": lambda: tc.Gas([2, 1], 1),
    "g is NaN": lambda: tc.Gas(TWO, [[0, np.nan], [np.nan, 0]]),
    "g must be a real number": lambda: tc.Gas(TWO, 1j),
    "symmetric": lambda: tc.Gas(TWO, [[0, 1], [2, 0]]),
    "2 x 2": lambda: tc.Gas(TWO, np.ones((3, 3))),
    "square matrix": lambda: tc.Gas(TWO, [[1, 2], [2]]),
    "no lower bound": lambda: tc.Gas(TWO, -np.inf),
    "FunctionPotential": lambda: tc.Gas(TWO, 1, lambda x: x),
    "list of 2": lambda: tc.Gas(TWO, 1, [TRAP]),
    "modes must be at least 1": lambda: tc.PlaneWave(0),
    "modes must be an integer": lambda: tc.HarmonicOscillator(4.5),
    "ring must be positive": lambda: tc.PlaneWave(5, -1),
    "frequency omega must be positive": lambda: tc.HarmonicTrap(0),
    "omega is NaN": lambda: tc.HarmonicOscillator(5, np.nan),
    "do not fit into 5": lambda: tc.Bare(fermions(6, g=1), RING),
    "Bare needs a finite g": lambda: tc.Bare(bosons(2, np.inf), RING),
    "use TMatrix or Renormalized": lambda: tc.Transcorrelated(bosons(2, np.inf), RING),
    "g > -g0": lambda: tc.Renormalized(bosons(2, -5 * np.pi**2), RING),
    "gas must be a Gas": lambda: tc.Bare(RING, PAIR),
    "three_body must be": lambda: tc.Transcorrelated(PAIR, RING, three_body="atb"),
    "must be a CorrelationFactor": lambda: tc.Transcorrelated(PAIR, RING, tc.SharpCutoff),
    "give only one": lambda: tc.SharpCutoff(1.0, beta=0.5),
    "k_c must be positive": lambda: tc.SharpCutoff(-1),
    "kappa must be positive": lambda: tc.Exponential(0),
    "n must be an integer": lambda: tc.Momentum(0.5),
    r"\+1 or -1": lambda: tc.Parity(0),
    "twice": lambda: tc.Momentum(0) & tc.Momentum(1),
    "two different species": lambda: tc.Exchange(1, species=(1, 1)),
    "tol must be positive": lambda: tc.Davidson(tol=0),
    "max_iterations must be at least": lambda: tc.Arpack(max_iterations=0),
    r"Momentum\(9\) is empty": lambda: tc.solve(H, sector=tc.Momentum(9)),
    r"Momentum\(-5\) is empty": lambda: H.operator(tc.Momentum(-5)),
    "holds only 5": lambda: tc.solve(H, states=6, sector=tc.Momentum(0)),
    "holds only 25": lambda: tc.solve(H, states=26),
    "states must be at least 1": lambda: tc.solve(H, states=0),
    "sector must be a Sector": lambda: tc.solve(H, sector=0),
    "such as Momentum": lambda: H.dimension(0),
    "with its brackets": lambda: tc.solve(H, tc.Davidson),
    "H must be a Hamiltonian": lambda: tc.solve(PAIR),
    "guess must be": lambda: tc.solve(H, guess=np.ones(5)),
    "mpi4py communicator": lambda: tc.solve(H, comm=2),
    "max_memory": lambda: tc.solve(H, max_memory=-1),
    "rtol must be positive": lambda: tc.converge(H, 0),
    "rtol is NaN": lambda: tc.converge(H, np.nan),
    "max_seconds must not": lambda: tc.converge(H, max_seconds=-1),
    "brings no trap": lambda: tc.solve(tc.Bare(PAIR, tc.HarmonicOscillator(5))),
    "Write SharpCutoff": lambda: tc.Transcorrelated(PAIR, RING, tc.SharpCutoff),
    "converge` also takes a gas": lambda: tc.solve(PAIR),
    "`states=` and `sector=` by name": lambda: tc.solve(tc.Bare(PAIR, RING), 4),
    "& Parity": lambda: tc.converge(PAIR, sector=[tc.Momentum(0), tc.Parity(1)]),
    "finite everywhere. Hard walls": lambda: in_potential(lambda x: np.where(x > 0.3, np.inf, 0)),
    "is nan": lambda: in_potential(lambda x: np.nan),
    "one real number": lambda: in_potential(lambda x: 1j * x),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises(tc.TcfockError, match=message):
        REFUSALS[message]()


def test_numpy_numbers_are_accepted_everywhere():
    gas = tc.Gas(
        np.array([tc.Fermions(np.int8(2), np.float32(1)), tc.Fermions(np.array(1))]),
        np.full((2, 2), 3),
    )
    basis = tc.PlaneWave(np.uint64(7), np.array(1.0))
    numpy = tc.Transcorrelated(gas, basis, tc.Exponential(np.int32(5)))
    plain = tc.Transcorrelated(
        fermions(2, 1, g=[[3, 3], [3, 3]]), tc.PlaneWave(7), tc.Exponential(5)
    )
    assert numpy == plain and hash(numpy) == hash(plain)
    solver = tc.Davidson(tol=np.float64(1e-10), max_iterations=np.int16(100))
    result = tc.solve(numpy, solver, np.int64(2), tc.Momentum(np.int64(1)))
    assert type(result.energy) is float
    assert result.energy == pytest.approx(tc.solve(plain).energy)
    assert tc.Gas(TWO, np.array(2.0)).g == 2


@pytest.mark.parametrize("sector", [None, tc.Momentum(0), tc.Parity(1)])
@pytest.mark.parametrize("call", [tc.solve, tc.converge, tc.Transcorrelated.operator])
def test_a_huge_problem_is_refused_before_anything_is_built(call, sector, monkeypatch):
    monkeypatch.setattr("tcfock.interactions.jastrow.slopes", pytest.fail)
    huge = tc.Transcorrelated(fermions(10, 10, g=1), tc.PlaneWave(101))
    with pytest.raises(tc.TooLargeError, match=r"dimension.*GB.*max_memory") as caught:
        call(huge, sector=sector)
    assert f"{huge.dimension(sector):,}" in str(caught.value)


def test_absurd_problems_are_refused_too():
    for gas, modes in [
        (bosons(10**4, 1), 10**4),
        (bosons(2, 1), 10**6),
        (fermions(500, 500, g=1), 2000),
    ]:
        with pytest.raises(tc.TooLargeError):
            tc.solve(tc.Bare(gas, tc.PlaneWave(modes)))
    with pytest.raises(tc.TooLargeError):
        tc.solve(tc.Bare(fermions(3, 3, g=1), tc.PlaneWave(41)), tc.Dense(), sector=tc.Momentum(0))


def test_dimensions_are_exact_far_beyond_floats():
    huge = tc.Bare(fermions(10, 10, g=1), tc.PlaneWave(41))
    assert sum(huge.dimension(tc.Momentum(n)) for n in range(-311, 312)) == 1121099408**2
    assert huge.dimension() == 1121099408**2


def test_the_limit_can_be_set_and_follows_the_container(monkeypatch, tmp_path):
    medium, sector = tc.Bare(fermions(3, 3, g=1), tc.PlaneWave(25)), tc.Momentum(1)
    with pytest.raises(tc.TooLargeError, match=r"limit is 1\.0 MB"):
        tc.solve(medium, sector=sector, max_memory=1e6)
    monkeypatch.setenv("TCFOCK_MAX_MEMORY", "2 MB")
    with pytest.raises(tc.TooLargeError, match=r"limit is 2\.0 MB"):
        tc.solve(medium, sector=sector)
    assert tc.solve(medium, sector=sector, max_memory=np.inf).energy > 0
    monkeypatch.setenv("TCFOCK_MAX_MEMORY", "plenty")
    with pytest.raises(tc.InputError, match="8GB"):
        tc.solve(medium, sector=sector)
    monkeypatch.delenv("TCFOCK_MAX_MEMORY")
    monkeypatch.setattr("psutil.Process.memory_info", lambda self: SimpleNamespace(rss=10**6))
    monkeypatch.setattr(cgroup, "MOUNT", tmp_path)
    monkeypatch.setattr(cgroup, "MEMBERSHIP", tmp_path / "membership")
    for line, folder, name in [
        ("0::/job/step", "job", "memory.max"),
        ("4:memory:/a/b", "memory", "memory.limit_in_bytes"),
    ]:
        (tmp_path / "membership").write_text(line + "\n")
        (tmp_path / folder / "step").mkdir(parents=True)
        (tmp_path / folder / "step" / name).write_text("max\n")
        (tmp_path / folder / name).write_text("10000000\n")
        assert memory.limit() == 8e6
        with pytest.raises(tc.TooLargeError, match=r"limit is 8\.0 MB"):
            tc.solve(medium, sector=sector)

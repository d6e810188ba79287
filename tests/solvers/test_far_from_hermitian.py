"""Far from Hermitian, Davidson finds the lowest level or says that it cannot tell."""

import numpy as np
import pytest

import tcfock as tc
from tcfock.solvers import auto
from tests.helpers.reference import fermions

# The basis is far too small for these couplings, which is what makes the matrices hard.
pytestmark = pytest.mark.filterwarnings("ignore::tcfock.TcfockWarning")
MIXTURES = [
    ([tc.Fermions(2, 20), tc.Fermions(3, 1)], [[300, 100], [100, 30]], 10, 1),
    ([tc.Bosons(2, 2.5), tc.Fermions(2, 0.5)], 300, 12, 3),
    ([tc.Bosons(2, 1), tc.Fermions(1, 20), tc.Fermions(2, 0.5)], 1000, 6, 0),
    ([tc.Bosons(3, 20), tc.Bosons(3, 6.6)], [[3, 3], [3, 300]], 5, 2),
    ([tc.Bosons(3, 6.6), tc.Bosons(1, 2.5)], [[10, 300], [300, 10]], 10, 3),
]


def problem(species, g, modes, momentum):
    # The default factor is the same one, but would give way to a shorter one.
    H = tc.Transcorrelated(tc.Gas(species, g), tc.PlaneWave(modes), tc.TwoBodyExact())
    sector = tc.Momentum(momentum)
    guess = tc.solve(H.with_basis(tc.PlaneWave(modes - 2)), tc.Dense(), sector=sector)
    lowest = np.linalg.eigvals(H.operator(sector).to_sparse().toarray()).real.min()
    return H, sector, guess, lowest


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.slow
def test_the_lowest_level_is_found(mixture, warm):
    H, sector, guess, lowest = problem(*mixture)
    result = tc.solve(H, tc.Davidson(), sector=sector, guess=guess if warm else None)
    assert result.energy == pytest.approx(lowest, rel=1e-7)


@pytest.mark.slow
def test_too_few_steps_never_give_another_level():
    H, sector, guess, lowest = problem(*MIXTURES[0])
    messages = []
    for steps in range(20, 240, 10):
        try:
            result = tc.solve(H, tc.Davidson(max_iterations=steps), sector=sector, guess=guess)
        except tc.ConvergenceError as error:
            messages.append(str(error))
        else:
            assert result.energy == pytest.approx(lowest, rel=1e-7)
    assert any("no state lies below" in message for message in messages)


@pytest.mark.slow
def test_auto_turns_to_dense_if_davidson_cannot_tell(monkeypatch):
    H, sector = tc.Transcorrelated(fermions(2, 2, g=100), tc.PlaneWave(15)), tc.Momentum(0)
    for steps in range(1, 60):
        with pytest.raises(tc.ConvergenceError) as caught:
            tc.solve(H, tc.Davidson(max_iterations=steps), sector=sector)
        if "no state lies below" in str(caught.value):
            break
    monkeypatch.setattr(auto.Auto, "_first", lambda *_: tc.Davidson(max_iterations=steps))
    result = tc.solve(H, sector=sector)
    lowest = np.linalg.eigvals(H.operator(sector).to_sparse().toarray()).real.min()
    assert result.solver == tc.Dense() and result.energy == pytest.approx(lowest, rel=1e-9)


@pytest.mark.slow
def test_an_ordinary_ground_state_takes_few_products():
    H = tc.Transcorrelated(fermions(3, 3, g=10), tc.PlaneWave(41))
    result = tc.solve(H, sector=tc.Momentum(0))
    assert result.products < 30
    assert result.energy == pytest.approx(tc.bethe_energy(H.gas), rel=1e-4)

"""The Bethe energies against reference values, limits, and a plain diagonalisation."""

from __future__ import annotations

import functools
import itertools
import json
import math
from collections.abc import Sequence
from typing import Any

import mpmath  # type: ignore[import-untyped, unused-ignore]
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from tcfock._types import FloatArray
from tcfock.bethe import _attractive_fermions, _continuation, _levels, _repulsive, bethe_energy
from tcfock.errors import (
    ConvergenceError,
    InputError,
    NotIntegrableError,
    TooLargeError,
    UnsupportedError,
)
from tcfock.gas import Bosons, Fermions, Gas, Species
from tcfock.potentials.harmonic import HarmonicTrap
from tcfock.sectors import Exchange, Momentum, Parity, Sector
from tests.helpers.reference import DATA

UNIT = 2 * math.pi**2
REFERENCE = json.loads((DATA / "ring_exact.json").read_text())
SHELLS = [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (4, 2), (4, 4), (5, 4), (5, 5), (7, 3)]

State = tuple[tuple[int, ...], ...]
Remainder = tuple[int, int, State]  # The species of a pair, and the state without it.


def fermions(up: int, down: int, g: float) -> Gas:
    return Gas([Fermions(up), Fermions(down)], g)


def energy(gas: Gas, n: int) -> float:
    return bethe_energy(gas, sector=Momentum(n))


def exactly(value: float) -> object:
    return pytest.approx(value, rel=1e-10, abs=0)


# A plain diagonalisation in plane waves, which shares no code with the library.


def fock_states(species: Sequence[Species], n: int, cutoff: float) -> dict[State, float]:
    """Map the states with momentum n and kinetic energy up to UNIT * cutoff to that energy."""

    def fill(one: Species, count: int, first: int, budget: float) -> list[tuple[int, ...]]:
        if count == 0:
            return [()]
        top = int(math.sqrt(max(budget, 0) * one.mass + 1e-9))
        return [
            (k, *rest)
            for k in range(max(first, -top), top + 1)
            for rest in fill(one, count - 1, k + one.fermionic, budget - k * k / one.mass)
        ]

    states: dict[State, float] = {(): 0.0}
    for one in species:
        options = [
            (ks, sum(k * k for k in ks) / one.mass) for ks in fill(one, one.count, -999, cutoff)
        ]
        states = {
            (*state, ks): used + cost
            for state, used in states.items()
            for ks, cost in options
            if used + cost <= cutoff + 1e-9
        }
    return {state: UNIT * used for state, used in states.items() if sum(map(sum, state)) == n}


def contact(gas: Gas, states: Sequence[State]) -> tuple[scipy.sparse.csr_array, list[Remainder]]:
    """Return A with AᵀA = Σ δ(x_i − x_j), which removes a pair that touches, and its rows."""
    rows: dict[Remainder, int] = {}
    entries = []
    for column, state in enumerate(states):
        slots = [(a, i) for a, ks in enumerate(state) for i in range(len(ks))]
        for (a, i), (b, j) in itertools.combinations(slots, 2):
            if a == b and gas.species[a].fermionic:
                continue
            rest = [list(ks) for ks in state]
            value = math.sqrt(2) if a == b else 1.0
            for species, place in ((b, j), (a, i)):
                ks = rest[species]
                value *= (
                    (-1) ** place if gas.species[species].fermionic else ks.count(ks[place]) ** -0.5
                )
                del ks[place]
            row = rows.setdefault((a, b, tuple(map(tuple, rest))), len(rows))
            entries.append((value, row, column))
    values, i_rows, i_columns = zip(*entries, strict=True)
    shape = (len(rows), len(states))
    return scipy.sparse.csr_array((values, (i_rows, i_columns)), shape=shape), list(rows)


def diagonalise(gas: Gas, n: int, cutoff: float) -> float:
    """Return the lowest energy, with each pair's scattering beyond the cutoff summed into its g."""
    states = fock_states(gas.species, n, cutoff)
    A, rows = contact(gas, list(states))
    masses, top = [one.mass for one in gas.species], 200
    k, beyond, far = np.arange(-top, top + 1), [], []
    for a, b, rest in rows:
        spectators = sum(p * p / mass for ks, mass in zip(rest, masses, strict=True) for p in ks)
        kinetic = spectators + k * k / masses[a] + (n - sum(map(sum, rest)) - k) ** 2 / masses[b]
        beyond.append(np.where(kinetic > cutoff + 1e-9, UNIT * kinetic, np.inf))
        far.append(2 * gas.reduced_mass(a, b) / (UNIT * (top + 0.5)))
    kinetic_energy, value = scipy.sparse.diags_array(list(states.values())), 0.0
    vector = np.random.default_rng(0).normal(size=len(states))
    for _ in range(3):
        g = 1 / (1 / gas.coupling(0, 0) + (1 / (np.array(beyond) - value)).sum(axis=1) + far)
        H = kinetic_energy + A.T @ scipy.sparse.diags_array(g) @ A
        values, vectors = scipy.sparse.linalg.eigsh(H, k=1, which="SA", v0=vector, tol=1e-8)
        value, vector = float(values[0]), vectors[:, 0]
    return value


def first_order(gas: Gas, n: int) -> tuple[float, FloatArray]:
    """Return the lowest free energy, and the slopes dE/dg of the levels that share it."""
    cutoff = 0
    while not (states := fock_states(gas.species, n, cutoff)):
        cutoff += 1 + cutoff // 8
    free = min(states.values())
    A = contact(gas, [state for state, value in states.items() if value < free + 1e-6])[0].toarray()
    return free, np.linalg.eigvalsh(A.T @ A)


def spin_chain(particles: int, down: int, n: int) -> float:
    """Return the largest Σ (1 − P_{j,j+1}) on a ring among the spin states that fit momentum n."""
    states = [frozenset(sites) for sites in itertools.combinations(range(particles), down)]
    index = {state: i for i, state in enumerate(states)}
    H, shift = np.zeros((2, len(states), len(states)))
    for state, i in index.items():
        shift[index[frozenset((j + 1) % particles for j in state)], i] = 1
        for j in range(particles):
            bond = {j, (j + 1) % particles}
            if len(state & bond) == 1:
                H[i, i] += 1
                H[index[state ^ bond], i] -= 1
    phase = (-1) ** (particles - 1) * np.exp(2j * math.pi * n / particles)
    power, projector = np.eye(len(states)), np.zeros(H.shape, dtype=complex)
    for j in range(particles):
        projector += phase**j * power / particles
        power = shift @ power
    return float(np.linalg.eigvalsh(H @ projector)[-1])


@pytest.mark.parametrize("row", REFERENCE)
def test_reference_values(row: dict[str, Any]) -> None:
    kinds: dict[str, type[Species]] = {"fermions": Fermions, "bosons": Bosons}
    species = [kinds[one["statistics"]](one["count"], one["mass"]) for one in row["species"]]

    def at(g: float) -> float:
        return bethe_energy(Gas(species, g), row["length"], Momentum(row["momentum"]))

    assert at(row["g"]) == exactly(row["energy"])
    if "dE_dg" in row:
        slope = (at(row["g"] + 1e-3) - at(row["g"] - 1e-3)) / 2e-3
        assert slope == pytest.approx(row["dE_dg"], abs=1e-7)  # The table has seven decimals.


@pytest.mark.parametrize("g", [-4.0, 6.0])
@pytest.mark.parametrize(
    ("species", "momenta"),
    [
        ([Bosons(2)], [0, 1]),
        ([Bosons(3)], [0, 1, 2]),
        ([Bosons(4)], [1, 2]),
        ([Fermions(2), Fermions(1)], [0, 1, -2]),
        ([Fermions(2), Fermions(2)], [0, 1, 2]),
        ([Fermions(3), Bosons(1)], [1, 2]),
        ([Bosons(2), Fermions(1)], [0, 3]),
        ([Fermions(1, 0.6), Bosons(1, 1.7)], [0, 1, 2, -5]),
    ],
)
@pytest.mark.slow
def test_extrapolated_diagonalisation(species: list[Species], momenta: list[int], g: float) -> None:
    gas = Gas(species, g)
    for n in momenta:
        # What is left falls as cutoff^(−3/2), and is measured against the interaction energy.
        limit = (8 * diagonalise(gas, n, 320) - diagonalise(gas, n, 80)) / 7
        assert energy(gas, n) == pytest.approx(limit, abs=1e-4 * abs(g) * gas.particles)


@pytest.mark.parametrize(("N", "n"), [(3, 1), (3, -4), (4, 1), (4, 2)])
@pytest.mark.slow
def test_an_impurity_among_bosons_against_diagonalisation(N: int, n: int) -> None:
    gas = Gas([Bosons(N - 1), Bosons(1)], 6.0)
    limit = (8 * diagonalise(gas, n, 320) - diagonalise(gas, n, 80)) / 7
    assert energy(gas, n) == pytest.approx(limit, abs=6e-4 * N)


@pytest.mark.parametrize(("N", "n"), [(3, 1), (6, 2), (6, 3), (20, 7)])
def test_an_impurity_among_bosons_at_both_ends_of_the_coupling(N: int, n: int) -> None:
    def at(g: float) -> float:
        return energy(Gas([Fermions(1), Bosons(N - 1)], g), n)

    # Exchange adds n (N − n) to the mean field of identical bosons, and the impurity saves N.
    slope = N * (N - 1) / 2 + n * (N - n) - N
    assert (at(1e-7) - UNIT * n) / 1e-7 == pytest.approx(slope, rel=1e-5)
    assert at(1e13) == exactly(at(math.inf))


@pytest.mark.parametrize(
    "species",
    [[Fermions(up), Fermions(down)] for up, down in SHELLS] + [[Bosons(N)] for N in (2, 5, 10)],
)
@pytest.mark.slow
def test_weak_coupling_follows_degenerate_perturbation_theory(species: list[Species]) -> None:
    N = sum(one.count for one in species)
    for n in range(N // 2 + 1):
        free, slopes = first_order(Gas(species, 1), n)
        assert energy(Gas(species, 0), n) == exactly(free)
        for g in (-1e-5, 1e-5):
            slope = (energy(Gas(species, g), n) - free) / g
            # The next order is below N³ g.
            assert slope == pytest.approx(slopes[0 if g > 0 else -1], abs=N**3 * abs(g))


@pytest.mark.parametrize("g", [-1e-8, 1e-8, -1e-200, 1e-200])
@pytest.mark.parametrize("N", [2, 10])
def test_tiny_coupling_keeps_its_relative_precision(N: int, g: float) -> None:
    assert bethe_energy(Gas(Bosons(N), g)) == exactly(N * (N - 1) / 2 * g * (1 - g / 12))
    pair = Gas([Bosons(1, 1.0), Bosons(1, 3.0)], g)
    assert bethe_energy(pair) == exactly(g * (1 - 0.75 * g / 6))
    assert bethe_energy(fermions(1, 1, g)) == exactly(g * (1 - g / 12))


@pytest.mark.parametrize(("up", "down"), [*SHELLS[1:], (6, 4), (8, 2), (9, 1)])
@pytest.mark.slow
def test_strong_repulsion_is_a_heisenberg_chain(up: int, down: int) -> None:
    N, g = up + down, 1e6
    for n in range(N // 2 + 1):
        internal = UNIT * N * (N * N - 1) / 12
        limit = internal + UNIT * n * n / N
        assert energy(fermions(up, down, math.inf), n) == exactly(limit)
        exchange = (limit - energy(fermions(up, down, g), n)) * g / (2 * internal)
        assert exchange == pytest.approx(spin_chain(N, down, n), abs=4 * N * N / g)


@pytest.mark.parametrize("N", [2, 3, 10])
def test_strongly_repulsive_bosons_are_hard_rods_of_negative_length(N: int) -> None:
    tonks = UNIT * N * (N * N - 1) / 12
    assert bethe_energy(Gas(Bosons(N), math.inf)) == exactly(tonks)
    assert bethe_energy(Gas(Bosons(N), 1e6)) == exactly(tonks / (1 + 2 * N / 1e6) ** 2)
    assert energy(Gas(Bosons(N), math.inf), 1) == exactly(tonks + UNIT * N)


@pytest.mark.parametrize(("N", "g"), [(2, -200), (2, -70), (5, -18), (10, -8), (10, -200)])
def test_strongly_attractive_bosons_form_a_soliton(N: int, g: float) -> None:
    for n in (0, 1, N // 2, 3 * N + 2):
        soliton = UNIT * n * n / N - g * g * N * (N * N - 1) / 24
        assert energy(Gas(Bosons(N), g), n) == exactly(soliton)


@pytest.mark.parametrize("g", [-1e-8, -0.3, -3.999, -4.2, -30.0])
def test_two_moving_bosons_agree_with_the_two_body_band(g: float) -> None:
    pair = Gas([Bosons(1), Bosons(1, 1 + 1e-13)], g)
    assert energy(Gas(Bosons(2), g), 1) == exactly(energy(pair, 1))


def test_two_bosons_at_the_collision_of_their_roots() -> None:
    # With one unit of momentum the relative wave function is linear at g = −4: k = π, π.
    assert energy(Gas(Bosons(2), -4), 1) == exactly(math.pi**2)


@pytest.mark.parametrize("M", [2, 4, 5])
def test_strongly_attractive_fermions_form_hard_core_dimers(M: int) -> None:
    g = -2e4
    kinetic = bethe_energy(fermions(M, M, g)) + M * g * g / 4
    dimers = UNIT / 2 * M * (M * M - 1) / 12 / (1 + M / g) ** 2
    assert kinetic == pytest.approx(dimers, abs=1e-14 * g * g)


@pytest.mark.parametrize(
    ("up", "down", "g"),
    [(2, 2, -16.0), (2, 2, -60.0), (3, 2, -20.0), (6, 4, -40.0), (5, 5, -45.0), (5, 5, -200.0)],
)
def test_attraction_against_the_complex_equations(up: int, down: int, g: float) -> None:
    """Solve the original equations for complex k in many digits, starting from ideal pairs."""
    M, unpaired = down, up - down
    I, J = _levels.sea(unpaired, M / 2, M * unpaired / 2 % 1), _levels.sea(M, (up - 1) / 2, 0)
    ideal = functools.partial(_attractive_fermions._ideal_pairs, I, J)
    start = _continuation.solve(ideal, np.concatenate([2 * math.pi * I, math.pi * J]), -g)
    with mpmath.workdps(25 - int(g / 4)):
        half = mpmath.mpc(0, g) / 2

        def momenta(x: Sequence[Any]) -> tuple[list[Any], list[Any]]:
            spins = list(x[unpaired : unpaired + M])
            deviations = [mpmath.mpc(0)] * M
            for _ in range(6):
                for i, spin in enumerate(spins):
                    k = spin + half + deviations[i]
                    rest = mpmath.fprod((k - s + half) / (k - s - half) for s in spins if s != spin)
                    deviations[i] = (k - spin + half) * rest * mpmath.exp(-1j * k)
            upper = [spin + half + d for spin, d in zip(spins, deviations, strict=True)]
            return [*x[:unpaired], *upper, *map(mpmath.conj, upper)], spins

        def residual(*x: Any) -> list[Any]:
            ks, spins = momenta(x)
            ratios = [
                mpmath.exp(-1j * k) * mpmath.fprod((k - s + half) / (k - s - half) for s in spins)
                for k in ks[:unpaired]
            ] + [
                -mpmath.fprod((s - k + half) / (s - k - half) for k in ks)
                * mpmath.fprod((s - t - 2 * half) / (s - t + 2 * half) for t in spins)
                for s in spins
            ]
            return [mpmath.arg(ratio) for ratio in ratios]

        roots = mpmath.matrix(start.tolist())
        step = mpmath.matrix(np.linalg.inv(ideal(start, -g)[1]).tolist())
        for _ in range(8):
            roots += step * mpmath.matrix(residual(*roots))
        assert mpmath.norm(residual(*roots)) < 1e-13
        expected = float(mpmath.fsum(k * k for k in momenta(list(roots))[0]).real)
    assert _attractive_fermions._energies(I, J, [-g])[0] == exactly(expected)


@pytest.mark.parametrize("g", [-30.0, -2.0, 5.0, 100.0])
@pytest.mark.parametrize(("up", "down"), [(2, 1), (2, 2), (3, 2), (4, 2), (4, 3)])
def test_no_sector_means_the_lowest_of_all(up: int, down: int, g: float) -> None:
    gas = fermions(up, down, g)
    assert bethe_energy(gas) == exactly(min(energy(gas, n) for n in range((up + down) // 2 + 1)))


def test_the_ground_state_changes_sector() -> None:
    assert bethe_energy(fermions(2, 1, 100)) == exactly(2 * UNIT)
    assert bethe_energy(fermions(2, 1, 10)) == exactly(energy(fermions(2, 1, 10), 1))
    # 3 + 1 has the triplets of 2 + 2, but not its singlets.
    assert bethe_energy(fermions(2, 2, 3)) == exactly(bethe_energy(fermions(3, 1, 3)))
    assert bethe_energy(fermions(2, 2, -3)) < bethe_energy(fermions(3, 1, -3)) - 1


@pytest.mark.parametrize("sign", [-1, 1])
def test_interpolation_agrees_with_the_direct_solution(sign: int) -> None:
    branch = _repulsive if sign > 0 else _attractive_fermions
    strength = 0.7 * _levels.weak_coupling(8)
    for level in branch.fermion_levels(8, 4, 2):
        assert _levels.evaluate(level, strength, 8) == exactly(level([strength])[0])


@pytest.mark.parametrize("g", [-3.0, 7.0])
@pytest.mark.parametrize("kinds", [[(Bosons, 3)], [(Fermions, 2), (Fermions, 1)]])
def test_scaling_reflection_and_boosts(kinds: list[tuple[type[Species], int]], g: float) -> None:
    mass, length = 2.5, 0.3
    gas = Gas([kind(count, mass) for kind, count in kinds], g)
    unit = Gas([kind(count) for kind, count in kinds], g * mass * length)
    for n in (1, -1, 2, 7, -3001):
        expected = (energy(unit, 1) + UNIT * (n * n - 1) / 3) / (mass * length**2)
        assert bethe_energy(gas, length, Momentum(n)) == exactly(expected)


@pytest.mark.parametrize("g", [-200.0, -4.0, 0.5, 1e6, math.inf])
def test_nearly_equal_masses_agree_with_yang_gaudin(g: float) -> None:
    pair = Gas([Fermions(1), Fermions(1, 1 + 1e-13)], g)
    for n in (0, 1, 2):
        assert energy(pair, n) == exactly(energy(fermions(1, 1, g), n))


@pytest.mark.parametrize(
    "species",
    [
        [Fermions(4)],
        [Fermions(2, 0.5), Bosons(2, 3.0)],
        [Fermions(2), Fermions(1, 7.0), Fermions(3, 0.8)],
    ],
)
def test_free_gases(species: list[Species]) -> None:
    gas = Gas(species, 5.0 if len(species) == 1 else 0.0)
    lowest = {n: min(fock_states(species, n, 25).values()) for n in range(-1, 7)}
    for n, expected in lowest.items():
        assert energy(gas, n) == exactly(expected)
    assert bethe_energy(gas) == exactly(min(lowest.values()))


def test_groups_that_do_not_interact_add_up() -> None:
    first, second = Gas(Bosons(3), 4.0), Gas(Bosons(2, 2.0), -1.0)
    both = Gas([*first.species, *second.species], [[4.0, 0.0], [0.0, -1.0]])
    assert bethe_energy(both) == exactly(bethe_energy(first) + bethe_energy(second))
    shared = min(energy(first, n) + energy(second, 4 - n) for n in range(-2, 7))
    assert energy(both, 4) == exactly(shared)


def test_what_no_particle_feels_does_not_count() -> None:
    gas = Gas(
        [Fermions(2), Bosons(0, 9.0), Bosons(1)],
        [[1.0, 2.0, 10.0], [2.0, 3.0, 4.0], [10.0, 4.0, 5.0]],
        [None, HarmonicTrap(), None],
    )
    assert bethe_energy(gas) == bethe_energy(fermions(2, 1, 10))


@pytest.mark.parametrize("g", [-5.0, 5.0, math.inf])
def test_mixtures_of_bosons_share_the_ground_state_of_one_species(g: float) -> None:
    expected = bethe_energy(Gas(Bosons(4), g))
    assert bethe_energy(Gas([Bosons(2), Bosons(2)], g)) == exactly(expected)
    assert bethe_energy(Gas([Fermions(1)] * 4, g)) == exactly(expected)


@pytest.mark.parametrize(
    ("gas", "reason"),
    [
        (Gas(Bosons(2), 1, HarmonicTrap()), "potential"),
        (Gas([Fermions(2), Fermions(1, 2.0)], 1), "masses"),
        (Gas([Bosons(2), Bosons(1)], [[0, 1], [1, 0]]), "couplings"),
        (Gas([Fermions(1)] * 3, [[0, 1, 0], [1, 0, 1], [0, 1, 0]]), "couplings"),
    ],
)
def test_gases_that_are_not_integrable(gas: Gas, reason: str) -> None:
    with pytest.raises(NotIntegrableError, match=f"{reason}.*converge"):
        bethe_energy(gas)


@pytest.mark.parametrize(
    ("gas", "sector", "reason"),
    [
        (Gas([Fermions(2)] * 3, 1), None, r"SU\(3\) fermions is integrable"),
        (Gas([Fermions(2), Bosons(2)], 1), None, "Bose–Fermi mixture is integrable"),
        (Gas([Bosons(2), Bosons(1)], [[math.inf, 1], [1, 0]]), None, "Hard-core bosons"),
        (Gas([Bosons(2), Bosons(1)], -1), Momentum(1), "multiples of 3"),
        (Gas([Bosons(2), Bosons(2)], 1), Momentum(1), "multiples of 4"),
        (
            Gas([Bosons(1), Bosons(1, 2.0), Bosons(1)], [[0, 1, 0], [1, 0, 0], [0, 0, 0]]),
            Momentum(1),
            "share a momentum",
        ),
        (fermions(2, 2, 1), Parity(1), "momentum alone"),
        (fermions(2, 2, 1), Momentum(0) & Exchange(1), "momentum alone"),
    ],
)
def test_what_is_not_implemented(gas: Gas, sector: Sector | None, reason: str) -> None:
    with pytest.raises(UnsupportedError, match=f"{reason}.*converge") as caught:
        bethe_energy(gas, sector=sector)
    assert not isinstance(caught.value, NotIntegrableError)


@pytest.mark.parametrize(
    "arguments",
    [
        ("bosons",),
        (Gas(Bosons(2), 1), 0),
        (Gas(Bosons(2), 1), math.inf),
        (Gas(Bosons(2), 1), 1, 0),
        (Gas(Bosons(2), -1e200),),
        (fermions(2, 2, -1e200),),
        (Gas([Bosons(1), Bosons(1, 2.0)], -1e308), 10),
        (Gas(Bosons(2), 1), 1, Momentum(10**200)),
    ],
)
def test_bad_input(arguments: tuple[Any, ...]) -> None:
    with pytest.raises(InputError):
        bethe_energy(*arguments)


@pytest.mark.parametrize("gas", [Gas(Bosons(5), -1), fermions(3, 2, 1), fermions(3, 2, -1)])
def test_a_residual_is_an_error(gas: Gas, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_continuation, "_FINAL", 0.0)
    with pytest.raises(ConvergenceError, match=r"residual.*converge"):
        bethe_energy(gas)


@pytest.mark.parametrize(
    ("gas", "sector", "limit"),
    [
        (Gas(Bosons(1000), -0.01), None, "300 bosons"),
        (Gas(Bosons(20_000), 1), None, "5,000 repelling"),
        (Gas([Bosons(10**9), Bosons(1)], 1), Momentum(1), "5,000 repelling"),
        (fermions(10**4, 10**4, -1), None, "500 interacting"),
        (Gas(Bosons(2000), 1, flux=0.2), None, "500 such"),
        (Gas(Fermions(10**9), 0, flux=0.2), None, "1,000,000 such"),
        (fermions(10**5, 10**5, 0), Momentum(1), "ways to share"),
    ],
)
def test_a_size_without_end_is_refused_with_its_limit(
    gas: Gas, sector: Sector | None, limit: str
) -> None:
    with pytest.raises(TooLargeError, match=limit):
        bethe_energy(gas, sector=sector)


def test_equations_that_do_not_fit_are_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("TCFOCK_MAX_MEMORY", "100MB")
    with pytest.raises(TooLargeError, match=r"4,000 roots.*fewer particles"):
        bethe_energy(Gas(Bosons(4000), 1))


@pytest.mark.parametrize("N", [1001, 10**9 + 1])
def test_closed_forms_hold_at_any_size(N: int) -> None:
    """McGuire's bound state, and a Fermi sea from −n to n."""
    n = N // 2
    assert bethe_energy(Gas(Bosons(N), -1)) == exactly(-N * (N * N - 1) / 24)
    for gas in (Gas(Fermions(N), 0), Gas(Bosons(N), math.inf), fermions(n, n + 1, math.inf)):
        assert bethe_energy(gas) == exactly(UNIT * n * (n + 1) * N / 3)

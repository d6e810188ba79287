"""The terms that exp(−τ) H exp(τ) has in place of the contact interaction.

One partial integration removes u″, so only the slope u′ is needed. With the centre i at x and a leg
j at y, each ordered pair adds

    g δ(x − y)/2  +  [u′(x − y) ∂_y + ∂_y u′(x − y)]/(2 m_j)  −  u′(x − y)²/(2 m_i)

and each centre with two different legs, in either order, −u′(x − y_j) u′(x − y_l)/(2 m_i).
"""

from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any, Literal, TypeAlias, final

import attrs
import numpy as np
from numpy.typing import NDArray

from tcfock._types import Array, FloatArray, double
from tcfock.errors import InputError
from tcfock.factors.base import CorrelationFactor, Pair
from tcfock.fock.layout import MOMENTUM
from tcfock.fock.terms import (
    CentreTerm,
    PairTerm,
    ThreeBodyTerm,
)
from tcfock.gas import Gas
from tcfock.integrals.orbitals import orbital_products, piece_edges, split_quadrature
from tcfock.interactions.base import Elementary, centre_points
from tcfock.orbitals.frame import Frame, drop_imaginary
from tcfock.orbitals.probe import Probe, Reading
from tcfock.quadrature import Piecewise, Profile, wave_edges
from tcfock.runtime import memory
from tcfock.support.evaluation import require_pointwise

ThreeBody: TypeAlias = Literal["none", "approximate", "full"]
Slopes: TypeAlias = Mapping[tuple[int, int], Profile]


def _variance(frame: Frame, species: int) -> float:
    x, weights = frame.grid(species)
    density = weights * np.abs(frame.free.values(species, x)[:, 0]) ** 2
    if not frame.basis.periodic:
        return float(density @ (x - density @ x) ** 2)
    length = weights.sum()
    spread = 1 - abs(density @ np.exp(2j * np.pi * x / length)) ** 2
    return float(spread * (length / (2 * np.pi)) ** 2)


def describe_pair(frame: Frame, a: int, b: int) -> Pair:
    """Return the properties of two species from which a correlation factor is built."""
    gas, basis = frame.gas, frame.basis
    mu = gas.reduced_mass(a, b)
    period = float(np.ptp(basis.interval(2 * mu))) if basis.periodic else None
    potentials = [gas.potential_of(s) for s in (a, b)]
    frequencies = {None if one is None else one.frequency for one in potentials}
    frequency = frequencies.pop() if len(frequencies) == 1 else None
    if period is not None and (frame.mask == MOMENTUM or potentials == [None, None]):
        size = period
    elif frequency is not None and not basis.confines:
        size = (mu * frequency) ** -0.5
    else:
        size = (2 * _variance(frame, a) + 2 * _variance(frame, b)) ** 0.5
    g, neighbours = gas.coupling(a, b), 0.0
    for c, one in enumerate(gas.species):
        if gas.can_meet(a, c) and gas.can_meet(b, c):
            share = np.clip([gas.coupling(a, c) / g, gas.coupling(b, c) / g], 0, 1).prod()
            neighbours += float((one.count - (c == a) - (c == b)) * share * 2 * mu / one.mass)
    few, many = sorted(max(1, gas.species[s].count * gas.species[s].fermionic) for s in (a, b))
    return Pair(
        cusp=mu * g,
        reduced_mass=mu,
        size=size,
        k_max=basis.k_max(2 * mu),
        period=period,
        frequency=frequency,
        identical=a == b,
        fermions=(few, many),
        neighbours=neighbours,
    )


def _slope_table(factor: CorrelationFactor, pair: Pair, reach: float) -> Profile:
    """Return u′ as a function of the signed distance, up to `reach` or round the ring."""

    def slope(r: FloatArray) -> FloatArray:
        return (
            factor.slope(r, pair)
            if pair.period is None
            else factor.ring_slope(r, pair.period, pair)
        )

    edges = np.linspace(0, reach if pair.period is None else pair.period / 2, 3)
    table = Piecewise.fit(slope, edges, name := f"The slope of {factor!r}")
    r = edges[-1] * np.geomspace(1e-3, 0.9, 8)
    require_pointwise(slope, r, table(r), name)
    cusp = table(np.zeros(1))[0]
    if abs(cusp - pair.cusp) > 1e-7 * abs(pair.cusp):
        raise InputError(
            f"{factor!r} has the slope {cusp:.9g} at r = 0, but the interaction needs "
            f"{pair.cusp:.9g}; make it start at pair.cusp."
        )
    return Profile(table, True, pair.period)


def slopes(frame: Frame, factor: CorrelationFactor) -> Slopes:
    """Return u′ for each ordered pair of species that interact. Like pairs share one object."""
    reach = float(np.ptp([frame.basis.interval(one.mass) for one in frame.gas.species]))
    pairs = {key: describe_pair(frame, *key) for key in frame.gas.interacting_pairs()}
    tables = {pair: _slope_table(factor, pair, reach) for pair in set(pairs.values())}
    return {key: tables[pair] for (a, b), pair in pairs.items() for key in ((a, b), (b, a))}


def _points(
    frame: Frame, centre: int, legs: list[int], three: bool
) -> tuple[FloatArray, FloatArray]:
    basis, masses = frame.basis, [one.mass for one in frame.gas.species]
    # A bandwidth is k_max plus a margin. Margins need not add up, so the second leg has none.
    widest = max((masses[leg] for leg in legs), key=basis.bandwidth)
    k = basis.bandwidth(masses[centre]) + basis.bandwidth(widest) + three * basis.k_max(widest)
    cuts = np.concatenate([piece_edges(basis, masses[leg])[1:-1] for leg in legs])
    x, weights = frame.distinct_points(*split_quadrature(basis, 2 * k, masses[centre], cuts))
    item = 16 if basis.periodic else 8
    needed = item * len(x) * basis.modes**2 * (4 + 3 * len(legs))
    memory.require_early(needed, f"The integrals of {basis.modes:,} modes")
    return x, weights


@final
@attrs.frozen
class Jastrow(Elementary):
    """The whole transcorrelated interaction: the contact term, and those from the factor."""

    factor: CorrelationFactor
    three_body: ThreeBody

    @property
    def correlation_factor(self) -> CorrelationFactor:
        return self.factor

    def couplings(self, gas: Gas) -> dict[tuple[int, int], float]:
        return {pair: gas.coupling(*pair) for pair in gas.interacting_pairs()}

    def reading(self, probe: Probe) -> Reading:
        return Reading()  # it has every symmetry of the gas

    def terms(self, frame: Frame) -> list[CentreTerm]:
        gas, table = frame.gas, slopes(frame, self.factor)
        terms: list[CentreTerm] = []
        known: dict[tuple[object, ...], list[Array]] = {}
        for centre, one in enumerate(gas.species):
            legs = [leg for leg in range(len(gas.species)) if (centre, leg) in table]
            if not legs:
                continue
            others = sum(gas.species[leg].count - (leg == centre) for leg in legs)
            three = self.three_body == "full" and others > 1
            x, weights = _points(frame, centre, legs, three)
            direct, slope = [], []
            for leg in legs:
                turn = None if frame.rotations is None else frame.rotations[leg].tobytes()
                key = table[centre, leg], one.mass, gas.species[leg].mass, turn, three, x.tobytes()
                if key not in known:
                    known[key] = _one_leg(frame, table[centre, leg], centre, leg, x, three)
                direct.append(known[key][0])
                slope += known[key][1:]
            common = centre, tuple(legs), centre_points(frame, centre, x, weights)
            B = drop_imaginary(np.array(direct))
            if three:
                # Between plane waves an odd function's matrix is imaginary at x = 0.
                phase = 1j if frame.mask == MOMENTUM else 1
                A, weight = drop_imaginary(double(np.array(slope) / phase)), -(phase**2).real
                terms.append(ThreeBodyTerm(*common, B, A, weight / (2 * one.mass), kind="jastrow"))
            else:
                terms.append(PairTerm(*common, B, kind="jastrow"))
        return terms + (_averaged(frame, table) if self.three_body == "approximate" else [])


def _one_leg(
    frame: Frame, u: Profile, centre: int, leg: int, x: FloatArray, three: bool
) -> list[Array]:
    """Return the matrices B of one leg, and for a three-body term also A."""
    gas = frame.gas
    current, *slope = frame.convolve(leg, u, x, ("current", "density")[: 1 + three])
    direct: NDArray[Any] = current / (2 * gas.species[leg].mass)
    del current
    square, values = frame.convolve(leg, u.squared(), x)[0], frame.values(leg, x)
    direct = np.asarray(direct, np.result_type(direct, square, values))
    for row, squared, orbitals in zip(direct, square, values, strict=True):
        row += gas.coupling(centre, leg) / 2 * np.outer(orbitals.conj(), orbitals)
        row -= squared / (2 * gas.species[centre].mass)
    return [direct, *slope]


def _averaged(frame: Frame, table: Slopes) -> list[CentreTerm]:
    """Return the three-body term with its centre averaged out: an interaction of the two legs.

    On a ring the centre is spread evenly, which keeps just the elements that leave its momentum
    alone. Elsewhere it has the density of the ground state without interaction.
    """
    species, terms = frame.gas.species, list[CentreTerm]()
    for a, b in combinations_with_replacement(range(len(species)), 2):
        centres = {
            c: (one.count - (c == a) - (c == b)) / (one.mass * (1 + (a == b)))
            for c, one in enumerate(species)
            if (c, a) in table and (c, b) in table and one.count > (c == a) + (c == b)
        }
        if centres and species[b].count > (a == b):
            x, weights = _points(frame, a, [b], three=False)
            average = _over_ring if frame.basis.periodic else _over_cloud
            total = -sum(
                factor * average(frame, table, c, a, b, x) for c, factor in centres.items()
            )
            direct = drop_imaginary(frame.rotate(b, np.asarray(total)))
            points = centre_points(frame, a, x, weights)
            terms.append(PairTerm(a, (b,), points, direct[None], kind="averaged"))
    return terms


def _over_ring(frame: Frame, table: Slopes, c: int, a: int, b: int, x: FloatArray) -> Array:
    basis, mass = frame.basis, frame.gas.species[b].mass
    length, reach = float(np.ptp(basis.interval(mass))), 2 * basis.bandwidth(mass)
    k = 2 * np.pi / length * np.arange(1, int(reach * length / (2 * np.pi)) + 1, dtype=np.float64)
    series = 2 * table[c, a].fourier(k).imag * table[c, b].fourier(k).imag / length**2
    edges = wave_edges(0, length / 2, 3 * reach)
    fit = Piecewise.fit(lambda r: np.cos(np.outer(r, k)) @ series, edges, "The averaged term")
    return basis.convolve(Profile(fit, False, length), x, mass)[0]


def _over_cloud(frame: Frame, table: Slopes, c: int, a: int, b: int, x: FloatArray) -> Array:
    basis = frame.basis
    centre, leg = (frame.gas.species[s].mass for s in (c, b))
    k = 2 * basis.bandwidth(leg)
    z, outer = table[c, a].kernel(x, piece_edges(basis, centre), k + 2 * basis.bandwidth(centre))
    y, inner = table[c, b].kernel(z, piece_edges(basis, leg), k)
    values = basis.orbitals(y, leg)
    return orbital_products(-(outer * frame.free_density(c, z)) @ inner, values)

"""The choice of the elements."""

import numpy as np
from numpy.typing import NDArray

import tcfock as tc
from tcfock_girardeau.elements import Elements, gauss, polynomials, wrapped
from tcfock_girardeau.fermions import binding, deltas, lowest_levels, potential
from tcfock_girardeau.survey import Survey, unbound

FIRST_DEGREE = 8
MOST_ELEMENTS = 400

Mask = NDArray[np.bool_]


def _marks(gas: tc.Gas, basis: tc.Basis) -> tc.FloatArray:
    """Return the declared steps, kinks and δ functions, in ascending order."""
    function, (strengths, positions) = gas.potential_of(0), deltas(gas, basis)
    # A δ well binds a narrow orbital, which wide elements beside it would overlook.
    sizes = 1 / (gas.species[0].mass * strengths[strengths < 0, None])
    near = wrapped(basis, (positions[strengths < 0, None] + sizes * [-16, -4, 4, 16]).ravel())
    return np.unique(np.r_[function.breakpoints if function else (), positions, near])


def _first_edges(gas: tc.Gas, basis: tc.Basis, start: float, end: float) -> tc.FloatArray:
    """Return the ends, and the marks between them that differ by more than rounding."""
    marks, apart = _marks(gas, basis), 1e-12 * (end - start)
    marks = marks[(start + apart < marks) & (marks < end - apart)]
    return np.asarray(np.r_[start, marks[np.diff(marks, prepend=start) > apart], end])


def _halved(edges: tc.FloatArray, which: Mask) -> tc.FloatArray:
    if len(edges) + which.sum() > MOST_ELEMENTS:
        raise tc.TooLargeError(
            f"Girardeau needs over {MOST_ELEMENTS} elements between {edges[0]:.3g} and "
            f"{edges[-1]:.3g}. Use fewer particles, or a smoother potential with its steps and "
            "kinks in `breakpoints`. On the open line, check that it confines the gas."
        )
    return np.sort(np.r_[edges, (edges[:-1] + edges[1:])[which] / 2])


def roughness(gas: tc.Gas, edges: tc.FloatArray) -> tc.FloatArray:
    """Return how far the potential is from a polynomial in each element, beyond rounding."""
    (t,), (w,) = gauss(np.array([0.0, 1.0]), 24)
    series = potential(gas, gauss(edges, 24)[0]) * w @ polynomials(t, 23)
    widths = np.diff(edges)[:, None]
    # The probes keep clear of the edges, where a declared step lies.
    margin = 1e-12 + 4 * np.spacing(abs(edges).max()) / widths
    probes = np.linspace(0, 1, max(50, 30_000 // len(widths)))
    v = potential(gas, edges[:-1, None] + widths * probes.clip(margin, 1 - margin))
    errors = abs(series @ polynomials(probes, 23).T - v).max(axis=1)
    rounding = 1e-12 * abs(v).max(axis=1) + 10 * margin[:, 0] * np.ptp(v, axis=1)
    return np.asarray(np.maximum(errors - rounding, 0))


def _rough(gas: tc.Gas, edges: tc.FloatArray, errors: tc.FloatArray) -> Mask:
    """Tell where these errors of the energy matter, and halving the element would still help."""
    spacing = np.ptp(edges) / gas.particles
    return (errors * gas.species[0].mass * spacing**2 > 1e-8) & (np.diff(edges) > 1e-8 * spacing)


def _for_wells(gas: tc.Gas, edges: tc.FloatArray, survey: Survey, level: float) -> tc.FloatArray:
    """Halve elements until none is wider than about one wavelength at this energy."""
    while True:
        widths, minima = np.diff(edges), survey.minima(gas, edges)
        k = np.sqrt(2 * gas.species[0].mass * (level - minima).clip(min=0))
        # The orbitals of a narrow well decay at about this rate in the elements beside it.
        rate = np.minimum(k, k**2 * widths / 2)
        beside = np.maximum(np.roll(rate, 1), np.roll(rate, -1))
        coarse = (k * widths > 9) | (beside * widths > 24)
        if not coarse.any():
            return edges
        edges = _halved(edges, coarse)


def _for_orbitals(
    gas: tc.Gas, edges: tc.FloatArray, basis: tc.Basis
) -> tuple[tc.FloatArray, float]:
    """Halve elements until orbitals and potential are smooth in each; return the top level too."""
    while True:
        elements = Elements.of_degree(FIRST_DEGREE, edges, basis)
        coarse: Mask = np.ones(len(edges) - 1, bool)
        if elements.modes > 2 * gas.particles:
            levels = lowest_levels(gas, elements, elements.shapes())
            coarse = np.abs(levels.orbitals[:, -2:]).max(axis=(1, 2)) > 5e-3
            coarse |= _rough(gas, edges, roughness(gas, edges) * levels.particles)
            if not coarse.any():
                return edges, levels.energies[gas.particles - 1]
        edges = _halved(edges, coarse)


def mesh_of_basis(gas: tc.Gas, basis: tc.Basis) -> tc.FloatArray:
    """Return edges that resolve the potential, and every orbital of a given basis."""
    mass = gas.species[0].mass
    edges = np.union1d(_first_edges(gas, basis, *basis.interval(mass)), basis.breakpoints(mass))
    while True:
        widths = np.diff(edges)
        errors = roughness(gas, edges) * gas.particles * widths / widths.sum()
        coarse = (basis.bandwidth(mass) * widths > 7) | _rough(gas, edges, errors)
        if not coarse.any():
            return edges
        edges = _halved(edges, coarse)


def mesh_of_gas(gas: tc.Gas, basis: tc.Basis) -> tc.FloatArray:
    """Return edges for the gas on the basis's ring, between its walls, or on the open line.

    They are made for all orbitals below a trial energy. Computed levels are upper bounds, so if the
    highest filled one is below that energy, no well that could hold a particle has been left out.
    """
    ends, escape, level = basis.interval(gas.species[0].mass), np.inf, np.inf
    if basis.confines:
        survey = Survey().including(gas, _first_edges(gas, basis, *ends))
        level = survey.fermi_energy(gas)
    else:
        survey = Survey.of_line(gas).including(gas, _marks(gas, basis))
        escape = min(survey.v[:100].min(), survey.v[-100:].min())
        for _ in range(2):  # Look closer, since the gas may be small beside its distance from 0.
            depth = escape - survey.v.min() + binding(gas, basis)
            level = min(survey.fermi_energy(gas), escape - depth / 100)
            survey = survey.including(gas, np.array(survey.window(gas, basis, level)))
    for _ in range(5):
        ends = ends if basis.confines else survey.window(gas, basis, level)
        edges = _for_wells(gas, _first_edges(gas, basis, *ends), survey, level)
        edges, top = _for_orbitals(gas, edges, basis)
        if top <= level:
            return edges
        higher = top + (top - level) / 10
        level = higher if higher < escape else escape - (escape - level) / 100
    raise unbound(gas)

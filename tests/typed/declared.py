"""Single numbers that a program declares as floats, which mypy must accept."""

import math

import tcfock as tc


def main() -> list[float]:
    def make(g: float) -> tc.Hamiltonian:
        return tc.Bare(tc.Gas(tc.Bosons(3), g), tc.PlaneWave(5))

    result = tc.solve(make(0.01), states=35)
    best = tc.converge(tc.Gas(tc.Bosons(2), 1.0), 1e-2, observe={"contact": tc.contact})
    density: float = tc.density(result, 0.0)
    array: tc.FloatArray = tc.density(result, 0.0)
    pairs: float = tc.pair_correlation(result, 0.0, 0.1, normalized=True)
    triples: float = tc.three_body_correlation(result, 0.0)
    at_rest: float = tc.momentum_distribution(result, 0)
    coherence: complex = tc.density_matrix(result, 0.0, 0.1)
    response: float = tc.structure_factor(result, 2 * math.pi, 20.0, width=1)
    mixture = tc.solve(tc.Bare(tc.Gas([tc.Bosons(1)] * 2, 0), tc.PlaneWave(5)))
    line: float = tc.rf_spectrum(mixture, 0.0, g=0.1, width=1, species=1)
    energy: float = tc.thermal_energy(result, 0.5)
    entropy: float = tc.thermal_entropy(result, 0.5)
    mean: float = tc.thermal_average(result, tc.contact, 0.5)
    contact: float = best.values["contact"]
    error: float = best.errors["contact"]
    g: float = tc.sweep(make, {"g": [1.0]})[0]["g"]
    return [
        density,
        array.item(),
        pairs,
        triples,
        at_rest,
        coherence.real,
        response,
        line,
        energy,
        entropy,
        mean,
        contact,
        error,
        g,
    ]

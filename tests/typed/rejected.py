"""Mistakes that mypy must find: each comment names the error that its line draws."""

import tcfock as tc

gas = tc.Gas([tc.Fermions(2), tc.Fermions(1)], g=1.0)
basis = tc.PlaneWave(9)
H = tc.Bare(gas, basis)


class NoSlope(tc.CorrelationFactor):
    pass


class NoOrbitals(tc.Basis):
    def interval(self, mass: float) -> tuple[float, float]:
        return 0.0, 1.0


class Massless(tc.Potential):
    def __call__(self, x: tc.FloatArray) -> tc.FloatArray:  # error: override
        return x


tc.Transcorrelated(gas, basis, NoSlope())  # error: abstract
tc.Bare(gas, NoOrbitals())  # error: abstract
tc.Bare(gas, tc.Dense())  # error: arg-type
tc.Bare(gas, basis, tc.Exponential())  # error: call-arg
tc.Transcorrelated(gas, basis, tc.HarmonicTrap())  # error: arg-type
tc.Transcorrelated(gas, basis, three_body="exact")  # error: arg-type
tc.Gas([tc.Fermions(1)], 1.0, potential=basis)  # error: arg-type
tc.PlaneWave(9.5)  # error: arg-type
tc.solve(gas)  # error: arg-type
tc.solve(H, tc.Exponential())  # error: arg-type
tc.solve(H, sector=0)  # error: arg-type
tc.solve(H, tc.registry.bases.create("plane-wave", 9))  # error: arg-type
tc.converge(tc.solve(H))  # error: arg-type
peak: float = tc.density(tc.solve(H), [0.0])  # error: assignment
heat: float = tc.thermal_energy(tc.solve(H), [0.1])  # error: assignment
text: str = tc.density(tc.solve(H), 0.0)  # error: assignment
tc.Primme(1e-8)  # error: call-arg

"""Energy errors, momentum densities and their power laws."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tcfock as tc
from benchmarks.paper.systems import Method, System
from tcfock.observables import phi_momentum_density
from tcfock.sweeps import sweep

DENSITY_MODES = 139
TAIL = 30, 55
"""The range of kL/2π of the fits to tails: far above a small k_c, below the edge of the basis."""


class Curve(NamedTuple):
    """y against x, ascending."""

    x: tc.FloatArray
    y: tc.FloatArray

    def between(self, low: float, high: float = np.inf) -> "Curve":
        keep = (self.x >= low) & (self.x <= high)
        return Curve(self.x[keep], self.y[keep])

    def at(self, x: float) -> float:
        return float(self.y[self.x == x].item())

    def slope(self) -> float:
        """Return the exponent of the power law that fits |y| best; NaN if y changes sign."""
        if abs(np.sign(self.y).sum()) < len(self.y):
            return np.nan
        return float(np.polyfit(np.log(self.x), np.log(abs(self.y)), 1)[0])

    def final_slope(self) -> float:
        """Return the exponent over the last factor of two in x."""
        return self.between(self.x[-1] / 2).slope()


@dataclass
class Lab:
    """Computes each curve once. With `cache`, a sweep file, energies outlast the process."""

    cache: Path | None = None
    _errors: dict[tuple[System, Method], Curve] = field(default_factory=dict)
    _densities: dict[tuple[System, Method], Curve] = field(default_factory=dict)

    def errors(self, system: System, method: Method) -> Curve:
        """Return E − E_Bethe against M."""
        if (system, method) not in self._errors:
            sizes = method.sizes(system)
            table = sweep(
                lambda modes: method.hamiltonian(system, modes),
                {"modes": sizes},
                sector=system.sector,
                path=self.cache,
            )
            if failures := [row["failure"] for row in table if row["failure"]]:
                raise RuntimeError(f"{system}, {method.label(system)}: {failures[0]}")
            errors = table.energies[:, 0] - tc.bethe_energy(system.gas)
            self._errors[system, method] = Curve(np.array(sizes, float), errors)
        return self._errors[system, method]

    def density(self, system: System, method: Method) -> Curve:
        """Return the spin-down momentum density of the eigenvector against kL/2π > 0.

        It is the mean over ±k, which for 2+1 fermions is the mean over the two ground states.
        """
        if (system, method) not in self._densities:
            H = method.hamiltonian(system, DENSITY_MODES)
            state = tc.solve(H, tc.Davidson(tol=1e-12), sector=system.sector).states[0]
            n = np.arange(1.0, DENSITY_MODES // 2 + 1)
            sides = [phi_momentum_density(state, s * 2 * np.pi * n, species=1) for s in (1, -1)]
            self._densities[system, method] = Curve(n, np.mean(sides, axis=0))
        return self._densities[system, method]

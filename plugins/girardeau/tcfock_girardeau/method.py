"""The method: which problems it takes, and its sequence of states with their errors."""

from collections.abc import Generator
from typing import cast, final

import attrs
import numpy as np

import tcfock as tc
from tcfock_girardeau.elements import Elements
from tcfock_girardeau.fermions import fermi_sea, lowest_levels
from tcfock_girardeau.mesh import FIRST_DEGREE, mesh_of_basis, mesh_of_gas, roughness
from tcfock_girardeau.state import TonksState


@final
@attrs.frozen
class Girardeau(tc.Method[TonksState]):
    """The ground state of one species of bosons at g = ∞, by their mapping onto free fermions."""

    def check(self, problem: tc.Problem) -> None:
        gas = problem.gas
        if len(gas.species) != 1 or gas.species[0].fermionic or gas.coupling(0, 0) != np.inf:
            raise tc.UnsupportedError(
                "Girardeau takes one species of bosons with g = inf; use Diagonalization."
            )

    def approximations(
        self, problem: tc.Problem
    ) -> Generator[tc.Approximation[TonksState], None, str]:
        gas, basis, count = problem.gas, problem.hamiltonian.basis, problem.gas.particles
        edges = mesh_of_gas(gas, basis)
        unresolved = roughness(gas, edges)
        previous = None
        for degree in range(FIRST_DEGREE, 25, 2):
            elements = Elements.of_degree(degree, edges, basis)
            problem.check_modes(elements.modes)
            levels = lowest_levels(gas, elements, elements.shapes())
            energy, orbitals = float(levels.energies[:count].sum()), fermi_sea(gas, levels)
            state = TonksState(tc.TMatrix(gas, elements), energy, elements, orbitals)

            # Rounding blurs the orbitals where an element is thin, or far from x = 0.
            density = levels.particles / elements.widths
            mean = density @ levels.particles / count
            blur = 1e-15 * degree**2 * np.sum(density / elements.widths) / mean**2
            far = abs(edges).max() / np.ptp(edges)
            errors = {
                "potential": float(unresolved @ levels.particles),
                "rounding": float(levels.magnitude * (1e-14 * (1 + far) + blur**2)),
            }
            # The highest filled level and the first empty one mix if they are within their errors.
            last = levels.energies[-2:]
            shift = 0 if previous is None else abs(last - previous).max()
            doubt = sum(errors.values()) + shift
            mixing, previous = float(doubt / max(last[1] - last[0], doubt)), last
            yield tc.Approximation(
                state,
                errors,
                order=8,  # The error falls exponentially.
                observable_error=float(1e-10 + blur + mixing),
                warning=_DEGENERATE if mixing > 0.01 else "",
                description=f"Girardeau's mapping, on {len(edges) - 1} spectral elements",
            )
        return "the polynomials have reached their highest degree"

    def solve(self, problem: tc.Problem, count: int) -> tc.Result[TonksState]:
        """Return the ground state whose orbitals lie in the Hamiltonian's own basis."""
        gas, basis, mass = problem.gas, problem.hamiltonian.basis, problem.gas.species[0].mass
        if basis.modes < gas.particles:
            raise tc.UnsupportedError(
                f"{gas.particles} hard-core bosons fill as many orbitals, but the basis has only "
                f"{basis.modes}. Enlarge it, or use `converge`."
            )
        elements = Elements.of_degree(18, mesh_of_basis(gas, basis), basis)
        nodes, to_coefficients = elements.lobatto()
        values = basis.orbitals(nodes.ravel().clip(*basis.interval(mass)), mass).reshape(
            *nodes.shape, -1
        )
        functions = cast(tc.Array, (to_coefficients @ values).reshape(nodes.size, -1))
        levels = lowest_levels(gas, elements, functions)
        energy = float(levels.energies[: gas.particles].sum())
        state = TonksState(problem.hamiltonian, energy, elements, fermi_sea(gas, levels))
        return tc.Result((state,))


_DEGENERATE = (
    "The ground state is degenerate within its error, so the energy is right but the state is an "
    "arbitrary mixture. Lift the degeneracy with a small tilt or another flux."
)

"""The same jobs in QuSpin and PySCF, set-up included."""

from collections.abc import Iterator

import numpy as np
from scipy.special import eval_hermite, factorial, roots_hermite

import tcfock as tc
from benchmarks.measure import ZERO, Row, best, timed, warm_up

_SPECIES = [tc.Fermions(3), tc.Fermions(3)]


def _hubbard(sites: int, g: float) -> tuple[float, int]:
    """Return the energy of the ring's lattice approximation, and its dimension."""
    from quspin.basis import spinful_fermion_basis_1d
    from quspin.operators import hamiltonian

    hopping = sites**2 / 2
    bonds = [(i, (i + 1) % sites) for i in range(sites)]
    forth, back = ([[sign * hopping, i, j] for i, j in bonds] for sign in (-1, 1))
    terms = [["+-|", forth], ["-+|", back], ["|+-", forth], ["|-+", back]]
    terms.append(["n|n", [[g * sites, i, i] for i in range(sites)]])
    basis = spinful_fermion_basis_1d(sites, Nf=(3, 3), kblock=0)
    checks = {"check_herm": False, "check_symm": False, "check_pcon": False}
    matrix = hamiltonian(terms, [], basis=basis, dtype=np.float64, **checks)
    return float(matrix.eigsh(k=1, which="SA")[0][0]) + 12 * hopping, int(basis.Ns)


def quspin() -> Iterator[Row]:
    """3+3 fermions at g = 10 in 21 modes or on 21 sites, at zero momentum."""
    warm_up()
    _hubbard(7, 10)
    H = tc.Bare(tc.Gas(_SPECIES, 10), tc.PlaneWave(21))
    result, ours = tc.solve(H, sector=ZERO), best(lambda: tc.solve(H, sector=ZERO), 3)
    theirs, (energy, size) = min(timed(lambda: _hubbard(21, 10)) for _ in range(3))
    exact = tc.bethe_energy(H.gas)
    assert abs(energy / exact - 1) < 0.05
    detail = (
        f"{ours:.3f} s against {theirs:.1f} s for {size:,} states; errors "
        f"{result.energy - exact:+.1f} and {energy - exact:+.1f}"
    )
    yield Row(
        "3+3 on a ring, `Bare`, M = 21, against QuSpin", theirs / ours, "×", 100, detail=detail
    )


def _full_ci(orbitals: int, g: float) -> float:
    from pyscf import fci

    z, weights = roots_hermite(2 * orbitals)
    n = np.arange(orbitals)[:, None]
    values = eval_hermite(n, z / np.sqrt(2)) / np.sqrt(2.0**n * factorial(n) * np.sqrt(np.pi))
    contact = np.einsum("x,px,qx,rx,sx->pqrs", g * weights / np.sqrt(2), *[values] * 4)
    energy, _ = fci.direct_spin1.FCI().kernel(np.diag(n.ravel() + 0.5), contact, orbitals, (3, 3))
    return float(energy)


def pyscf() -> Iterator[Row]:
    """3+3 fermions at g = 1 in 20 orbitals of a trap, to the same energy."""
    warm_up()
    H = tc.Bare(tc.Gas(_SPECIES, 1, tc.HarmonicTrap()), tc.HarmonicOscillator(20))
    ours, result = timed(lambda: tc.solve(H))
    _full_ci(6, 1)
    theirs, energy = timed(lambda: _full_ci(20, 1))
    assert abs(energy - result.energy) < 1e-8
    detail = f"{ours:.2f} s against {theirs:.1f} s"
    yield Row(
        "3+3 in a trap, `Bare`, 20 orbitals, against PySCF", theirs / ours, "×", 15, detail=detail
    )

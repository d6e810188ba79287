"""The dynamic structure factor, which Bragg scattering measures."""

from __future__ import annotations

from functools import partial
from typing import SupportsFloat, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike

from tcfock._types import Array, DeclaredReal, FloatArray, Scalar
from tcfock.errors import InputError, ObservableWarning
from tcfock.observables import arguments
from tcfock.observables.arguments import StateLike
from tcfock.observables.reliability import observable
from tcfock.runtime import needs, notices
from tcfock.runtime.progress import Progress
from tcfock.runtime.ranks import Communicator, Ranks
from tcfock.sectors import Sector
from tcfock.spectra.broadening import NOTICEABLE, Broadening, LineShape, warn_of_artefacts
from tcfock.spectra.coverage import Coverage, Shortfall
from tcfock.spectra.density_wave import DensityWave, final_spaces
from tcfock.spectra.resolvent import Excitation, eigenstate, lines_of, sector_operators
from tcfock.states.change import sector_of
from tcfock.states.diagonalised import State
from tcfock.states.left import left_of

_ROUNDING = 1e-12


def _weights(state: State, species: SupportsIndex | None, weights: ArrayLike | None) -> FloatArray:
    """Return how strongly the probe acts on each species; zero on those without particles."""
    present = np.array([one.count > 0 for one in state.gas.species], float)
    if species is not None and weights is not None:
        raise InputError("`species` and `weights` each say what is probed; give only one of them.")
    if species is not None:
        return np.asarray(present * np.eye(len(present))[arguments.one_species(state, species)])
    given = present if weights is None else arguments.numbers(weights, "weights")
    if given.shape != present.shape:
        raise InputError(
            f"weights must hold one number for each of the {len(present)} species, such as "
            f"(1, -1) for the spin of two; got {weights!r}."
        )
    return np.asarray(present * given)


def _excitations(
    state: State, k: float, weights: FloatArray
) -> tuple[list[tuple[Sector | None, Excitation]], float]:
    """Return ρ_k Ψ in each sector that it reaches, and the weight that the basis cannot hold."""
    frame, hermitian, spaces = state.frame, state.hamiltonian.hermitian, final_spaces(state, k)
    vectors = [state.vector] if hermitian else [state.vector, left_of(state)]
    # [right or left][sector]
    images: list[list[Array]] = [[np.zeros(one.dimension) for one in spaces] for _ in vectors]
    lost, found = 0.0, []
    for s in np.flatnonzero(weights).tolist():
        wave = DensityWave(state, s, k, spaces)
        for totals, vector in zip(images, vectors, strict=True):
            own, outside = wave(vector)
            totals[:] = (total + weights[s] * one for total, one in zip(totals, own, strict=True))
            lost += weights[s] ** 2 * outside * (totals is images[0])
    least = _ROUNDING * float(abs(weights) @ frame.layout.counts)
    for space, right, left in zip(spaces, images[0], images[-1], strict=True):
        if space.label == frame.label(state.sector):  # This removes the elastic line.
            right = right - np.vdot(vectors[-1], right) * vectors[0]
            left = left - np.vdot(vectors[0], left) * vectors[-1]
        if np.linalg.norm(right) > least:
            excitation = Excitation.of(None if hermitian else left, right)
            found.append((sector_of(frame, space.label), excitation))
    return found, float(lost) if lost > least * abs(weights).max() else 0.0


def _shortfall(lines: Coverage, probed: list[int]) -> Shortfall:
    return max(lines.too_fast(), lines.too_far(probed))


@overload
def structure_factor(
    state: StateLike,
    k: float,
    omega: float,
    *,
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    weights: ArrayLike | None = None,
    comm: Communicator | None = None,
) -> Scalar | DeclaredReal: ...
@overload
def structure_factor(
    state: StateLike,
    k: ArrayLike,
    omega: ArrayLike,
    *,
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    weights: ArrayLike | None = None,
    comm: Communicator | None = None,
) -> FloatArray: ...
@observable(2)
def structure_factor(
    state: StateLike,
    k: ArrayLike,
    omega: ArrayLike,
    *,
    width: SupportsFloat,
    shape: LineShape = "gaussian",
    species: SupportsIndex | None = None,
    weights: ArrayLike | None = None,
    comm: Communicator | None = None,
) -> float | FloatArray:
    """Return S(k, ω) = Σ_n |⟨Ψ_n|ρ_k|Ψ⟩|² δ(ω − E_n + E), with each line broadened.

    Here ρ_k is Σ_j exp(ikx_j) less its mean, so there is no elastic line. The integral over ω is
    ⟨ρ_k† ρ_k⟩, and that of ω S is Σ_j k²/2m_j for a state without current.

    Args:
        state: An eigenstate, or a result, which stands for its lowest.
        k: Wave numbers; on a ring, multiples of 2π/L.
        omega: Frequencies.
        width: The standard deviation of a Gaussian line, or half the width of a Lorentzian at
            half its height.
        shape: "gaussian" or "lorentzian".
        species: The index of the only species that is probed; by default all are.
        weights: Instead, a factor in ρ_k for each species; (1, −1) probes the spin of two.
        comm: As for `solve`. The ranks share the products and the Krylov vectors.

    Returns:
        The values, with the axes of `k` and then those of `omega`.

    Raises:
        ConvergenceError: If the width is too small for so large a space.
        UnsupportedError: If the state is not from diagonalisation, has evolved in time, or has a
            clearly complex energy.

    Warns:
        ObservableWarning: If k takes over 1% of the weight out of the basis, if that lacks the fast
            or distant states at these frequencies, or gives complex energies or negative weights.
    """
    ranks = Ranks(comm)
    bar = Progress("structure_factor", " products", show=False if ranks.rank else None)
    with ranks.failing_together(), bar:
        state = eigenstate(state, "structure_factor")
        broadening = Broadening.of(omega, width, shape)
        waves, factors = arguments.wave_numbers(state, k), _weights(state, species, weights)
        arguments.require_room(8, waves.size * broadening.omega.size, "k and omega")
        operator = sector_operators(state.frame, state.hamiltonian, ranks)
        energies = broadening.complex_energies(state.energy)
        values = np.zeros(waves.shape + broadening.omega.shape)
        lost, wrong = np.zeros((2, waves.size))
        shortfall, probed = Shortfall(), np.flatnonzero(factors).tolist()
        for n, index in enumerate(np.ndindex(waves.shape)):
            found, outside = ranks.agree(partial(_excitations, state, float(waves[index]), factors))
            parts = [lines_of(operator(sector), one, energies, bar) for sector, one in found]
            values[index], wrong[n] = ranks.agree(partial(broadening.spectrum, parts, state.energy))
            lost[n] = outside and outside / (outside + sum(abs(one.weights.sum()) for one in parts))
            lines = Coverage.of(state, broadening, parts, values[index])
            shortfall = max(shortfall, ranks.agree(partial(_shortfall, lines, probed)))
    if lost.max(initial=0) > NOTICEABLE:
        message = (
            f"`structure_factor` lacks {lost.max():.0%} of its weight at k = "
            f"{waves.flat[lost.argmax()]:.6g}, which takes particles beyond the basis. Use more "
            "modes, or a smaller k."
        )
        k_max = min(state.basis.k_max(state.gas.species[s].mass) for s in probed)
        needs.note(finer=max(1.0, abs(waves).max() / max(k_max, 1e-50)))
        notices.warn(ObservableWarning(message))
    else:
        shortfall.report("structure_factor")
    warn_of_artefacts("structure_factor", wrong.max(initial=0))
    return values

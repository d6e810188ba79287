"""The conformance check of a Hamiltonian."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from tcfock._types import Array
from tcfock.errors import InputError, UnsupportedError
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.model.model import Model
from tcfock.model.symmetries import Symmetries
from tcfock.runtime.floats import lenient_floats
from tcfock.sectors import Exchange, Momentum, Parity, Sector
from tcfock.testing._expect import Expect

_LARGEST = 2000


def _moments(H: Hamiltonian, sectors: Sequence[Sector | None], unit: float) -> Array:
    """Return the traces of H, H² and H³ over these sectors, which no choice of basis changes."""
    total = np.zeros(3, complex)
    for sector in sectors:
        if H.dimension(sector):
            matrix = H.operator(sector).to_dense() / unit
            square = matrix @ matrix
            total += [matrix.trace(), square.trace(), (square * matrix.T).sum()]
    return total


def _splits(H: Hamiltonian) -> Iterator[tuple[list[Sector | None], list[Sector | None]]]:
    """Yield the sets of sectors that have the same spectrum, if they are conserved."""
    for pair in combinations(range(len(H.gas.species)), 2):
        yield [Exchange(sign, species=pair) for sign in (1, -1)], [None]
    if (momenta := H.basis.momenta) is not None and momenta[0] == -momenta[-1]:
        yield [Momentum(0) & Parity(sign) for sign in (1, -1)], [Momentum(0)]


def _conserves(symmetries: Symmetries, sectors: Sequence[Sector | None]) -> bool:
    try:
        symmetries.resolve(sectors[0])
    except UnsupportedError:
        return False
    return True


@lenient_floats()
def check_hamiltonian(H: Hamiltonian) -> None:
    """Check a Hamiltonian on a gas of at most 2,000 states.

    Its product and its adjoint must agree with its matrix, and it must be `hermitian` and
    `symmetric` if it says so. To test the last, give it two like species or an odd number of plane
    waves. `with_basis` must change the basis and nothing else.

    Raises:
        ConformanceError: At the first fault.
        InputError: If the gas is too large.
    """
    expect = Expect(H)
    expect.member_of(Hamiltonian)
    if H.dimension() > _LARGEST:
        raise InputError(
            f"check_hamiltonian builds dense matrices, and {H.dimension():,} states are too many; "
            f"use fewer particles or modes, for at most {_LARGEST:,}."
        )
    try:
        operator = H.operator()
        for sector in (Momentum(0), Parity(1)):
            with suppress(UnsupportedError):
                if H.dimension(sector):
                    H.operator(sector)
    except InputError as error:
        expect.that(False, f"its interactions are not valid. {str(error).rstrip('.')}")
    matrix = operator.to_dense()
    vector = np.random.default_rng(0).normal(size=len(matrix))
    expect.close(
        operator.rmatvec(vector),
        matrix.conj().T @ vector,
        "rmatvec is not the adjoint of matvec; declare hermitian only if every interaction is",
    )
    expect.close(
        operator.to_sparse().toarray(),
        matrix,
        "its product is not that of its matrix elements; declare only symmetries that it has",
    )
    unit = float(np.abs(matrix).max()) or 1.0
    for parts, whole in _splits(H):
        names = " and ".join(map(str, parts))
        if _conserves(Model(H).symmetries, parts):
            fault = f"the spectrum of {names} is not that of {whole[0] or 'the whole space'}"
            expect.close(_moments(H, parts, unit), _moments(H, whole, unit), fault, size=1.0)
        else:
            expect.that(
                not (H.symmetric and _conserves(Symmetries.of_gas(H.gas, H.basis), parts)),
                f"symmetric is declared, but the interactions break {names}; return False for it",
            )
    larger = H.with_basis(H.basis.resized(H.basis.modes + 2))
    fault = "with_basis must change the basis and nothing else"
    expect.that(larger.basis.modes == H.basis.modes + 2 and larger.gas == H.gas, fault)
    expect.close(larger.with_basis(H.basis).operator().to_dense(), matrix, fault)
    with suppress(UnsupportedError):
        order = H.error_order
        expect.that(order is None or order > 0, "error_order must be positive, or None")

"""The one-body density matrix as a determinant.

For x < y, let P = 1 − 2 ∫ φ_m* φ_n, integrated from x to y. Then ρ(x, y) = φ(y)ᵀ P⁻¹ φ*(x) det P
(Pezer and Buljan, PRL 98, 240403). That is minus the determinant of P with φ*(x) as a further
column and φ(y) as a further row. This form needs no inverse, so it holds where P is singular.
"""

from typing import cast

import numpy as np

import tcfock as tc


def halves(orbitals: tc.Array, overlaps: tc.Array) -> tuple[tc.Array, tc.Array]:
    """Return matrices for each position, such that ρ(x, y) = −det(left[x] + right[y]).

    It takes the orbitals at those positions, and their overlaps from the left end up to there.
    """
    points, count = orbitals.shape
    left, right = np.zeros((2, points, count + 1, count + 1), orbitals.dtype)
    left[:, :-1, :-1], left[:, :-1, -1] = 2 * overlaps, orbitals.conj()
    right[:, :-1, :-1], right[:, -1, :-1] = np.eye(count) - 2 * overlaps, orbitals
    return left, right


def _eliminate(fixed: tc.Array) -> tuple[tc.Array, tc.Array]:
    """Return c and Q such that det [Z, fixed] = c det(Q Z), whatever the first columns Z are."""
    rest = np.linalg.qr(fixed, mode="complete")[0][..., fixed.shape[-1] :]
    return np.linalg.det(np.concatenate([rest, fixed], axis=-1)), rest.conj().swapaxes(-1, -2)


def between_elements(
    left: tc.Array, right: tc.Array, first: tc.Array, second: tc.Array
) -> tc.Array:
    """Return ρ for each x of one element and each y of another, several times faster than singly.

    `first` and `second` are the orbitals' coefficients in the two elements. Only as many
    combinations of orbitals live in an element as it has polynomials. After a rotation, few
    columns therefore depend on x or y, and the others are eliminated once for all.
    """
    size = left.shape[-1]
    rows = np.vstack([np.pad(np.vstack([second, first]), [(0, 0), (0, 1)]), np.eye(size)[-1]])
    rotation = np.linalg.qr(rows.conj().T, mode="complete")[0]
    moving, with_y = rotation[:, : len(rows)], len(second)
    common, keep = _eliminate((left[0] + right[0]) @ rotation[:, len(rows) :])
    bra, ket = keep @ left @ moving, keep @ right @ moving
    for_x, keep = _eliminate(cast(tc.Array, (bra + ket[0])[..., with_y:]))
    small = (keep @ bra[..., :with_y])[:, None] + keep[:, None] @ ket[..., :with_y]
    return np.asarray(-common / np.linalg.det(rotation) * for_x[:, None] * np.linalg.det(small))

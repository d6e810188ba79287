"""Small layouts, and a† a written out on their lists of orbitals."""

import numpy as np

from tcfock.fock.layout import Layout


def make_layout(counts, fermionic, mask, modes=5):
    orbitals = np.tile(np.arange(modes), (len(counts), 1))
    return Layout(counts, fermionic, (orbitals - modes // 2) ** 2.0, orbitals & mask, mask)


def random_matrix(layout, seed, real):
    parts = np.random.default_rng(seed).normal(size=(2, layout.modes, layout.modes))
    labels = layout.labels[0]
    return (parts[0] if real else parts[0] + 1j * parts[1]) * (labels[:, None] == labels)


def middle(layout):
    return sum(layout.counts) * (layout.modes // 2) & layout.mask


def written_out(space, matrices):
    layout = space.layout
    states = space.occupied(np.arange(space.dimension)).tolist()
    index = {tuple(state): row for row, state in enumerate(states)}
    ends = np.cumsum([0, *layout.counts])
    result = np.diag(space.levels()).astype(complex)
    for column, state in enumerate(states):
        for s, matrix in matrices.items():
            own = state[ends[s] : ends[s + 1]]
            for p, q in np.argwhere(matrix).tolist():
                if q not in own:
                    continue
                rest = list(own)
                rest.remove(q)
                factor = np.sqrt(own.count(q) * (rest.count(p) + 1))
                if layout.fermionic[s]:
                    factor = (p not in rest) * (-1) ** sum((o < p) + (o < q) for o in rest)
                if factor:
                    moved = (*state[: ends[s]], *sorted([*rest, p]), *state[ends[s + 1] :])
                    result[index[moved], column] += factor * matrix[p, q]
    return result

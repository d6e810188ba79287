"""The ring's Hamiltonians written out slowly, for labelled particles, from closed forms."""

import itertools
import math

import numpy as np


def sharp(cusp, n_c, length):
    """Return w and W of the sharp cutoff, as functions of the momentum's number."""

    def w(n):
        return 0.0 if abs(n) < n_c else -cusp * length / (math.pi * n)

    def W(n):
        n, size = abs(n), -2 * (cusp * length / math.pi) ** 2
        if n == 0:
            return size * (math.pi**2 / 6 - sum(1 / j**2 for j in range(1, n_c)))
        return size / n * sum(1 / j for j in range(max(n_c, n - n_c + 1), n + n_c))

    return w, W


def labelled_terms(gas, basis, n_c, three_body, state):
    """Yield (momenta, amplitude) of H acting on labelled particles. n_c = None means no factor."""
    L, unit = basis.length, 2 * math.pi / basis.length
    kinds = [s for s, one in enumerate(gas.species) for _ in range(one.count)]
    mass = [gas.species[s].mass for s in kinds]
    transfers = range(-basis.modes, basis.modes + 1)

    def pair(i, j):
        shy = kinds[i] == kinds[j] and gas.species[kinds[i]].fermionic
        g, mu = 0 if shy else gas.coupling(kinds[i], kinds[j]), 1 / (1 / mass[i] + 1 / mass[j])
        return g, mu, *sharp(mu * g if n_c else 0.0, n_c or 1, L)

    def moved(**steps):
        return [n + steps.get(f"p{i}", 0) for i, n in enumerate(state)]

    yield list(state), sum((unit * n) ** 2 / (2 * m) for n, m in zip(state, mass, strict=True))
    for i, j in itertools.combinations(range(len(state)), 2):
        g, mu, w, W = pair(i, j)
        for k in transfers:
            value = g / L + (unit * k * w(k) + W(k) / L) / (2 * mu * L)
            value += w(k) * unit * (state[i] / mass[i] - state[j] / mass[j]) / L
            yield moved(**{f"p{i}": k, f"p{j}": -k}), value
    for i in range(len(state) if n_c and three_body != "none" else 0):
        for j, l in itertools.combinations([j for j in range(len(state)) if j != i], 2):
            first, second = pair(i, j)[2], pair(i, l)[2]
            for k in transfers:
                for q in transfers if three_body == "full" else [-k]:
                    value = first(k) * second(q) / (mass[i] * L * L)
                    yield moved(**{f"p{i}": k + q, f"p{j}": -k, f"p{l}": -q}), value


def matrix(gas, basis, states, n_c=None, three_body="full"):
    """Return the matrix among `states`, each the ascending momenta of one species after another."""
    ends = np.cumsum([0, *(one.count for one in gas.species)])
    index = {state: row for row, state in enumerate(states)}

    def norm(state):
        parts = [state[a:b] for a, b in itertools.pairwise(ends)]
        return math.prod(math.factorial(part.count(n)) for part in parts for n in set(part)) ** 0.5

    result = np.zeros((len(states), len(states)))
    for column, state in enumerate(states):
        for momenta, value in labelled_terms(gas, basis, n_c, three_body, state):
            target = []
            for one, (a, b) in zip(gas.species, itertools.pairwise(ends), strict=True):
                swaps = sum(p > q for p, q in itertools.combinations(momenta[a:b], 2))
                value *= (-1) ** (swaps * one.fermionic)
                target += sorted(momenta[a:b])
            if tuple(target) in index:
                result[index[tuple(target)], column] += value * norm(target) / norm(state)
    return result


def states_with(gas, basis, momentum):
    """List the states of one total momentum, in no particular order."""
    momenta = range(-((basis.modes - 1) // 2), basis.modes // 2 + 1)
    choose = {True: itertools.combinations, False: itertools.combinations_with_replacement}
    strings = [choose[one.fermionic](momenta, one.count) for one in gas.species]
    states = (sum(parts, ()) for parts in itertools.product(*strings))
    return [state for state in states if sum(state) == momentum]

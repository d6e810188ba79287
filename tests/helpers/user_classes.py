"""Bases and Hamiltonians written with public names alone, as a user would write them."""

import functools

import attrs
import numpy as np
from scipy.interpolate import BSpline

import tcfock as tc

GAUDIN = 15.231297688017
"""Two bosons at g = 5 between walls 1 apart, by Gaudin's equations."""


@functools.cache
def spline(modes, degree):
    knots = np.linspace(0, 1, modes + 3 - degree)
    raw = BSpline(np.r_[[0] * degree, knots, [1] * degree], np.eye(modes + 2)[:, 1:-1], degree)
    t, w = np.polynomial.legendre.leggauss(degree + 1)
    x = (knots[:-1, None] + knots[1] * (t + 1) / 2).ravel()
    sizes, vectors = np.linalg.eigh((raw(x).T * np.tile(w, len(knots) - 1) * knots[1] / 2) @ raw(x))
    return knots, BSpline(raw.t, raw.c @ (vectors / np.sqrt(sizes)) @ vectors.T, degree)


@attrs.frozen
class Splines(tc.Basis):
    modes: int
    degree: int = 3

    def interval(self, mass):
        return 0.0, 1.0

    def k_max(self, mass):
        return 4.0 * self.resolution()

    def resolution(self):
        return self.modes + 2 - self.degree

    def breakpoints(self, mass):
        return spline(self.modes, self.degree)[0]

    def orbitals(self, x, mass):
        return spline(self.modes, self.degree)[1](x)

    def derivatives(self, x, mass):
        return spline(self.modes, self.degree)[1](x, 1)


@attrs.frozen
class Ring(tc.Basis):
    modes: int = 5
    periodic = True

    def interval(self, mass):
        return -np.pi, np.pi

    def k_max(self, mass):
        return self.modes // 2

    def orbitals(self, x, mass):
        return np.exp(1j * np.outer(x, np.arange(self.modes) - self.modes // 2)) / np.sqrt(
            2 * np.pi
        )

    def derivatives(self, x, mass):
        return 1j * (np.arange(self.modes) - self.modes // 2) * self.orbitals(x, mass)


@attrs.frozen
class Extended(tc.Hamiltonian):
    """One of the library's Hamiltonians, and what `more` gives for a basis."""

    gas: tc.Gas
    basis: tc.Basis
    more: object
    kind: object = tc.Transcorrelated
    error_order = 3
    symmetric = True  # often untrue, and never believed

    def interactions(self):
        return [*self.kind(self.gas, self.basis).interactions(), *self.more(self.basis)]


def function(basis, f, mass=1.0):
    return basis.potential(tc.FunctionPotential(f), mass)


@attrs.frozen
class WithPairs(tc.Hamiltonian):
    """A gas whose only interaction is a pair potential."""

    gas: tc.Gas
    basis: tc.Basis
    pair: tc.PairPotential

    def interactions(self):
        return [self.pair]

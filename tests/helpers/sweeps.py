"""Cheap Hamiltonians to sweep over, and an executor that runs in the calling thread."""

from concurrent.futures import Executor, Future

import numpy as np

import tcfock as tc


def pair(g, modes=7):
    return tc.Bare(tc.Gas([tc.Bosons(2)], g=g), tc.PlaneWave(modes))


def one_atom(f):
    return tc.Bare(tc.Gas([tc.Bosons(1)], 0, tc.FunctionPotential(f)), tc.HarmonicOscillator(40))


class Immediate(Executor):
    """Runs each task as it is submitted, and keeps it."""

    def __init__(self):
        self.tasks = []

    def submit(self, function, task):
        self.tasks.append(task)
        future = Future()
        future.set_result(function(task))
        return future


def watched_atom(note):
    """An atom that calls `note` while it is solved, which takes its potential at many positions."""

    def f(x):
        if np.size(x) > 1000:
            note()
        return x**2

    return one_atom(f)

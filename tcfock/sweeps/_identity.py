"""What makes a point the same problem as one in a file.

A description names the classes and their fields. It cannot see into a function, so the potentials,
orbitals and correlation factor are also evaluated, and a few sums of their values must agree.
Both are part of the file format: after a change here, the points of older files are solved anew.
"""

from __future__ import annotations

import functools
import hashlib
import json
import sys
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from tcfock._types import Array
from tcfock.bases.oscillator import HarmonicOscillator
from tcfock.bases.plane_wave import PlaneWave
from tcfock.convergence.observing import Functions
from tcfock.errors import InputError
from tcfock.factors.base import Pair
from tcfock.gas import Gas
from tcfock.hamiltonians.bare import Bare
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.storage.records import describe
from tcfock.sweeps._point import Task

_ROUNDING = 1e-13
_EVALUATED = ("potentials", "bases", "correlation_factors", "solvers")
"""Families that may hold functions. Those of a solver do not change the answer."""


class Identity(NamedTuple):
    """A hash of the description, and for each sampled array its norm and three sums."""

    key: str
    samples: list[list[float]]

    def matches(self, other: Identity) -> bool:
        """Tell whether they agree but for rounding, which differs between machines."""
        if self.key != other.key or len(self.samples) != len(other.samples):
            return False
        mine, theirs = np.array(self.samples), np.array(other.samples)
        return bool((abs(mine - theirs) <= _ROUNDING * mine[:, :1]).all())


def _essence(record: object) -> object:
    """Drop from a description what may change while the problem does not."""
    if isinstance(record, list):
        return [_essence(item) for item in record]
    if not isinstance(record, dict):
        return record
    if "family" in record:
        module, _, name = record["class"].partition(":")
        fields = record["text"] if record["fields"] is None else _essence(record["fields"])
        return [module.partition(".")[0], name, fields]
    return {key: _essence(value) for key, value in record.items()}


def _hidden(record: object) -> bool:
    """Tell whether a Hamiltonian holds something that is neither described nor evaluated."""
    if isinstance(record, list):
        return any(map(_hidden, record))
    if not isinstance(record, dict) or record.get("family") in _EVALUATED:
        return False
    unknown = "opaque" in record or ("family" in record and record["fields"] is None)
    return unknown or any(map(_hidden, record.values()))


def _arrays(H: Hamiltonian, growing: bool) -> Iterator[Array]:
    gas, basis = H.gas, H.basis
    steps = (np.arange(64) + 0.382) / 64
    bases = [basis, basis.resized(max(4 * basis.modes, 128))] if growing else [basis]
    for a, species in enumerate(gas.species):
        start, stop = basis.interval(species.mass)
        yield basis.orbitals(start + (stop - start) * steps, species.mass)
        potential = gas.potential_of(a)
        if potential is not None:
            yield from (one.potential(potential, species.mass) for one in bases)
    factor = H.correlation_factor
    for a, b in gas.interacting_pairs() if factor is not None else ():
        assert factor is not None
        mass, mu, potential = gas.species[a].mass, gas.reduced_mass(a, b), gas.potential_of(a)
        size = float(np.ptp(basis.interval(mass)))
        pair = Pair(
            cusp=mu * gas.coupling(a, b),
            reduced_mass=mu,
            size=size,
            k_max=basis.k_max(mass),
            period=size if basis.periodic else None,
            frequency=None if potential is None else potential.frequency,
        )
        r = size / 2 * steps**2
        yield factor.ring_slope(r, size, pair) if basis.periodic else factor.slope(r, pair)


def _sampler(gas: Gas, length: float | None) -> Hamiltonian:
    """Return a Hamiltonian whose only use is to sample the potentials of a gas."""
    modes = 8 + max(one.count * one.fermionic for one in gas.species)
    basis = HarmonicOscillator(modes) if length is None else PlaneWave(modes, length)
    return Bare(attrs.evolve(gas, g=0, flux=0), basis)


def _sums(array: Array) -> list[float]:
    values = np.concatenate([array.real.ravel(), array.imag.ravel()])
    weights = np.cos(np.outer([1, 2, 3], np.arange(1, len(values) + 1) ** 2 % 1_000_003))
    return [float(np.linalg.norm(values)), *(weights @ values).tolist()]


def named(observe: Functions) -> dict[str, object]:
    """Describe the functions of `observe`; refuse one that might change under the same name."""
    records: dict[str, object] = {}
    for name, function in observe.items():
        bound = functools.partial(function)
        own, module = getattr(bound.func, "__name__", ""), getattr(bound.func, "__module__", "")
        records[name] = describe([own, bound.args, bound.keywords])
        ours = (
            str(module).startswith("tcfock.") and vars(sys.modules[module]).get(own) is bound.func
        )
        if not ours or _hidden(records[name]):
            raise InputError(
                f"A file cannot tell whether observe[{name!r}] has changed since it was written. "
                "With `path`, give one of tcfock's own functions, and bind numbers to it as in "
                "functools.partial(density, x=0.0); or leave out `path`."
            )
    return records


def identify(task: Task, point: Mapping[str, object]) -> Identity | None:
    """Return a point's identity; None if it cannot be told from another problem."""
    H, method = task.hamiltonian, task.method
    hamiltonian = [describe(H), method.length] if isinstance(H, Gas) else describe(H)
    if method.space is not None:
        hamiltonian = [hamiltonian, describe(method.space)]
    if method.observe:
        hamiltonian = [hamiltonian, [*map(list, sorted(named(method.observe).items()))]]
    if _hidden(hamiltonian):
        return None
    options = task.sector, method.solver, method.states, method.rtol, method.max_seconds
    parameters = {name: describe(value) for name, value in point.items()}
    text = json.dumps(_essence([hamiltonian, describe(options), parameters]), sort_keys=True)
    try:
        if isinstance(H, Gas):
            H = _sampler(H, method.length)
        samples = [_sums(array) for array in _arrays(H, method.rtol is not None)]
    except Exception:  # if the fault matters, solving the point reports it
        return None
    if not np.isfinite(samples).all():
        return None
    return Identity(hashlib.sha256(text.encode()).hexdigest(), samples)

"""Decide whether a point is the same problem as one in the file of a sweep.

The descriptions of the two, which name their classes and fields, must be equal. A description
cannot tell two functions apart, so the potentials, orbitals and correlation factor are also
sampled, and a few weighted sums of the samples must agree. Both are part of the file format: after
a change here, the points of older files would be solved anew.
"""

from __future__ import annotations

import functools
import hashlib
import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from tcfock._types import Array, FloatArray
from tcfock.bases.oscillator import HarmonicOscillator
from tcfock.bases.plane_wave import PlaneWave
from tcfock.convergence.observing import Functions
from tcfock.errors import InputError
from tcfock.factors.base import Pair
from tcfock.gas import Gas
from tcfock.hamiltonians.bare import Bare
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hartree.walls import Walls
from tcfock.methods.diagonalization import Diagonalization
from tcfock.observables import occupations
from tcfock.results import State
from tcfock.storage.records import describe, describe_member
from tcfock.sweeps._point import PointTask

_ROUNDING = 1e-13
_SAMPLED = ("potentials", "bases", "correlation_factors", "solvers")
"""Families that may hold functions: these are sampled, or in a solver do not change the answer."""


class Identity(NamedTuple):
    """A hash of the description, and for each sampled array its norm and three sums."""

    key: str
    samples: list[list[float]]

    def matches(self, other: Identity) -> bool:
        """Return whether two identities agree up to rounding, which differs between machines."""
        if self.key != other.key or len(self.samples) != len(other.samples):
            return False
        mine, theirs = np.array(self.samples), np.array(other.samples)
        return bool((abs(mine - theirs) <= _ROUNDING * mine[:, :1]).all())


def _essence(record: object) -> object:
    """Drop the parts of a description that do not define the problem, such as submodules."""
    if isinstance(record, list):
        return [_essence(item) for item in record]
    if not isinstance(record, dict):
        return record
    if "family" in record:
        module, _, name = record["class"].partition(":")
        fields = record["text"] if record["fields"] is None else _essence(record["fields"])
        return [module.partition(".")[0], name, fields]
    return {key: _essence(value) for key, value in record.items()}


def _has_unknown_part(record: object) -> bool:
    """Return whether a description has a part that is neither plain data nor sampled."""
    if isinstance(record, list):
        return any(map(_has_unknown_part, record))
    if not isinstance(record, dict) or record.get("family") in _SAMPLED:
        return False
    unknown = "opaque" in record or ("family" in record and record["fields"] is None)
    return unknown or any(map(_has_unknown_part, record.values()))


def _samples(H: Hamiltonian, growing: bool) -> Iterator[Array]:
    gas, basis = H.gas, H.basis
    steps = (np.arange(64) + 0.382) / 64
    bases = [basis, basis.resized(max(4 * basis.modes, 128))] if growing else [basis]
    for a, species in enumerate(gas.species):
        start, stop = basis.interval(species.mass)
        yield basis.orbitals(start + (stop - start) * steps, species.mass)
        potential = gas.potential_of(a)
        if potential is not None:
            yield from (one.potential(potential, species.mass) for one in bases)
    if (factor := H.correlation_factor) is None:
        return
    for a, b in gas.interacting_pairs():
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


def _sampler(gas: Gas, length: float | None, walls: tuple[float, float] | None) -> Hamiltonian:
    """Return a Hamiltonian whose only use is to sample the potentials of a gas."""
    modes = 8 + max(one.count * one.fermionic for one in gas.species)
    basis = HarmonicOscillator(modes) if length is None else PlaneWave(modes, length)
    return Bare(attrs.evolve(gas, g=0, flux=0), Walls(modes, *walls) if walls else basis)


def _sums(array: Array) -> list[float]:
    values = np.concatenate([array.real.ravel(), array.imag.ravel()])
    weights = np.cos(np.outer([1, 2, 3], np.arange(1, len(values) + 1) ** 2 % 1_000_003))
    return [float(np.linalg.norm(values)), *(weights @ values).tolist()]


def describe_functions(observe: Functions) -> list[list[object]]:
    """Describe the functions of `observe`, and refuse any that could change unnoticed."""
    records: dict[str, object] = {}
    for name, function in observe.items():
        bound = functools.partial(function)
        own, module = getattr(bound.func, "__name__", ""), getattr(bound.func, "__module__", "")
        records[name] = describe([own, bound.args, bound.keywords])
        ours = (
            str(module).startswith("tcfock.") and vars(sys.modules[module]).get(own) is bound.func
        )
        if not ours or _has_unknown_part(records[name]):
            raise InputError(
                f"A file cannot tell whether observe[{name!r}] has changed since it was written. "
                "With `path`, give one of tcfock's own functions, and bind numbers to it as in "
                "functools.partial(density, x=0.0); or leave out `path`."
            )
    return [[name, records[name]] for name in sorted(records)]


def identify(task: PointTask, point: Mapping[str, object], functions: object) -> Identity | None:
    """Return a point's identity, or None if it cannot be told apart from other problems.

    `functions` is the result of `describe_functions`, which is the same for all points.
    """
    H, settings = task.hamiltonian, task.settings
    hamiltonian = [describe(H), settings.length] if isinstance(H, Gas) else describe(H)
    if settings.walls is not None:
        hamiltonian = [hamiltonian, describe(settings.walls)]
    if settings.space is not None:
        hamiltonian = [hamiltonian, describe(settings.space)]
    if functions:
        hamiltonian = [hamiltonian, functions]
    if settings.method not in (None, Diagonalization()):
        hamiltonian = [hamiltonian, describe_member(settings.method, "methods")]
    if _has_unknown_part(hamiltonian):
        return None
    options = task.sector, settings.solver, settings.states, settings.rtol, settings.max_seconds
    parameters = {name: describe(value) for name, value in point.items()}
    text = json.dumps(_essence([hamiltonian, describe(options), parameters]), sort_keys=True)
    try:
        if isinstance(H, Gas):
            H = _sampler(H, settings.length, settings.walls)
        samples = [_sums(array) for array in _samples(H, settings.rtol is not None)]
    except Exception:  # if the fault matters, solving the point reports it
        return None
    if not np.isfinite(samples).all():
        return None
    return Identity(hashlib.sha256(text.encode()).hexdigest(), samples)


def _fingerprint(state: State) -> list[str]:
    """Return a state's energy, its sector, and two moments of its energy without interaction."""
    if state.kept is None:
        levels = state.space().levels()
    else:
        levels = np.tensordot(occupations(state), state.frame.energies)
    weights = np.abs(state.vector) ** 2
    marks = state.energy, state.frame.label(state.sector), weights @ levels, weights @ levels**2
    return [f"{mark:.7g}" for mark in marks]


def chained(
    near: float | State, identities: Iterable[Identity | None]
) -> Iterator[Identity | None]:
    """Make each identity depend on `near` and on the earlier points, as a followed state does."""
    key = json.dumps(_fingerprint(near) if isinstance(near, State) else near)
    total: FloatArray | None = np.zeros(4)
    for identity in identities:
        if identity is None or total is None:
            total = None
            yield None
        else:
            key = hashlib.sha256((key + identity.key).encode()).hexdigest()
            total = total + np.sum(identity.samples, axis=0)
            yield Identity(key, [*identity.samples, total.tolist()])

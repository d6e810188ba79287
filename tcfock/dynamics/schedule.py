"""A Hamiltonian as a function of time: the calls of the user's function, and the search for pulses.

Building an operator is costly, but creating a `Hamiltonian` object is not. So jumps, kinks and
pulses are sought in the `Elements` of those objects.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeAlias, final

import attrs
import numpy as np

from tcfock._types import FloatArray
from tcfock.dynamics.elements import Elements
from tcfock.errors import InputError
from tcfock.exact.free_pair import GroundLevel
from tcfock.hamiltonians.base import Hamiltonian
from tcfock.hamiltonians.renormalized import Renormalized
from tcfock.hamiltonians.t_matrix import TMatrix
from tcfock.hamiltonians.transcorrelated import Transcorrelated
from tcfock.interactions.barriers import feels_deltas
from tcfock.orbitals import particle
from tcfock.potentials.base import Potential
from tcfock.runtime import deadline
from tcfock.runtime.ranks import Ranks
from tcfock.support import checks, fields

_Fitted: TypeAlias = Renormalized | TMatrix | Transcorrelated
_SCAN = 1009
"""H is searched for pulses at this many even times, and around those that are asked for. A prime
number keeps them out of step with the points of a table."""
_AROUND = np.array([0, 1e-6, 0.5, 1 - 1e-6])
"""Where it is searched between two times that are asked for, as fractions of their distance."""
_SEARCHES = 8
"""Potentials are searched for thin features at about this many times of each kind."""


def _some(times: FloatArray) -> FloatArray:
    return times[:: max(1, len(times) // _SEARCHES)]


def mismatched(hamiltonians: Iterable[Hamiltonian]) -> bool:
    """Return whether any has a T or a g̃ fitted to a ground state that lies beyond its orbitals."""
    seen = list[tuple[Potential | None, float]]()
    for H in hamiltonians:
        if not isinstance(H, _Fitted) or not H.matched or H.basis.confines:
            continue
        if isinstance(H, Renormalized) and H.makes_up_for_reach():
            return True
        paired = {s for pair in H.gas.interacting_pairs() for s in pair if isinstance(H, TMatrix)}
        for s, one in enumerate(H.gas.species):
            felt = H.gas.potential_of(s), one.mass
            known = any(mass == one.mass and fields.same(V, felt[0]) for V, mass in seen)
            if (s in paired or feels_deltas(H.gas, s)) and not known:
                seen.append(felt)
                well = particle.sampled_potential(H.gas, H.basis, s, levels=3)
                if particle.extra_depth(H.basis, GroundLevel.of(well, False)):
                    return True
    return False


def unmatched(H: Hamiltonian) -> Hamiltonian:
    """Return H with interactions that are not fitted to its ground state."""
    return attrs.evolve(H, matched=False) if isinstance(H, _Fitted) else H


@final
class Schedule:
    """Calls the user's function between two times, and checks what it gives.

    Attributes:
        first: The Hamiltonian at the start.
        times: The start, and the times that are asked for.
        changes_g: Whether any Hamiltonian so far has had other couplings than the first.
        hermitian: Whether all of them have been Hermitian.
        spread: How much the elements vary in the scan.
        size: The norm of the elements that vary.
    """

    def __init__(
        self, function: Callable[[float], Hamiltonian], start: float, times: FloatArray
    ) -> None:
        self._function, self.times = function, np.append(start, times)
        self.start, self.end = start, float(self.times[-1])
        self._even = start + (self.end - start) * (np.arange(_SCAN) + 0.4142) / _SCAN
        self._unmatched = False
        self.first, self.changes_g, self.hermitian = self._call(start), False, True
        self._elements, self._record = Elements(self.first), dict[float, FloatArray]()
        self.spread = self.size = 0.0
        self._telling = np.array([start])

    def _call(self, time: float) -> Hamiltonian:
        deadline.check()
        H = self._function(float(time))
        if not isinstance(H, Hamiltonian):
            checks.instance(H, Hamiltonian, f"H({time:g})", "TMatrix(gas, basis)")
        return unmatched(H) if self._unmatched else H

    def prepare(self, ranks: Ranks) -> None:
        """Scan H, and give up a matched T or g̃ if it fails at any time."""
        if self.end > self.start:
            ranks.agree(self._scan)
        self._unmatched = ranks.agree(lambda: mismatched(map(self, self._telling)))
        self.first = self._call(self.start)

    def __call__(self, time: float) -> Hamiltonian:
        H, first = self._call(time), self.first
        if H.gas.species != first.gas.species or not fields.same(H.basis, first.basis):
            raise InputError(
                f"H(t) must keep its species and its basis, but has {list(first.gas.species)} in "
                f"{first.basis!r} at first, and {list(H.gas.species)} in {H.basis!r} at "
                f"t = {time:g}. To change them, call evolve again with the last state."
            )
        self.changes_g |= H.gas.g != first.gas.g
        self.hermitian &= H.hermitian
        return H

    def elements(self, time: float) -> FloatArray:
        """Return the elements of H at a time."""
        return self._record[time] if time in self._record else self._elements(self(time))

    def horizon(self, start: float) -> float:
        """Return the latest time that may be examined together with `start`."""
        place = int(np.searchsorted(self.times, start, "right")) + _SCAN
        return float(self.times[min(place, len(self.times) - 1)])

    def scan_times(self, start: float, stop: float) -> FloatArray:
        """Return the times strictly between these two at which H is searched for pulses."""
        first, last = np.searchsorted(self.times, [start, stop])
        asked = self.times[max(first - 1, 0) : last + 1]
        around = asked[:-1, None] + np.diff(asked)[:, None] * _AROUND
        times = np.union1d(self._even[slice(*np.searchsorted(self._even, [start, stop]))], around)
        return times[(times > start) & (times < stop)]

    def _scan(self) -> None:
        """Record H over the whole time, before the variables that the function reads can change."""
        times = np.union1d(self._even, self.scan_times(self.start, self.horizon(self.start)))
        times = np.union1d(times, self.end)
        middles = (self.times[:-1] + self.times[1:])[:_SCAN] / 2
        for time in np.concatenate([_some(self._even), _some(middles), _some(self.times)]):
            self._elements(self(time), search=True)
        self._record = {time: self.elements(time) for time in times.tolist()}
        values = np.array(list(self._record.values()))
        spreads = np.ptp(values, axis=0)
        self.spread = float(np.linalg.norm(spreads))
        self.size = float(np.linalg.norm(abs(values).max(axis=0)[spreads > 0]))
        extremes = np.union1d(values.argmin(axis=0), values.argmax(axis=0))
        self._telling = np.union1d(_some(times[extremes]), _some(times))
        self.verify()

    def verify(self, time: float | None = None) -> None:
        """Refuse a function that has changed since the scan: at this time, or else at any."""
        for one in self._telling.tolist() if time is None else self._record.keys() & {time}:
            then, now = self._record[one], self._elements(self(one))
            if np.linalg.norm(now - then) > 1e-12 * np.linalg.norm(then):
                raise InputError(
                    f"H(t) differs between two calls with t = {one:g}. Make it a function of t "
                    "alone. States are computed when they are taken, so bind a variable that "
                    "changes meanwhile, as in `lambda t, v=v: ...`, or take them at once with "
                    "list(evolve(...)). Draw any noise beforehand, and interpolate it."
                )

    def resonance(self, energies: FloatArray) -> FloatArray:
        """Return for how long, in effect, H drives transitions of about these energies or more."""
        even = np.array([self._record[time] for time in self._even.tolist()])
        omega = 2 * np.pi * np.fft.rfftfreq(_SCAN - 1, (self.end - self.start) / _SCAN)[1:]
        spectrum = np.linalg.norm(np.fft.rfft(np.diff(even, axis=0), axis=0), axis=1)[1:] / omega
        envelope = np.maximum.accumulate(spectrum[::-1])[::-1] / (2**0.5 * self.spread or 1.0)
        return np.asarray(np.interp(0.8 * energies, omega, envelope, right=0))

"""A diagonalised state on a `Grid`, which is smoothed between the sites as any other there is."""

from __future__ import annotations

from typing import cast, final

import attrs
import numpy as np

from tcfock._types import Array, FloatArray, IntArray
from tcfock.bases.grid import Grid
from tcfock.gas import Gas
from tcfock.states.cache import cached
from tcfock.states.on_sites import OnSites
from tcfock.states.wavefunction import Wavefunction


@final
@attrs.frozen(eq=False)
class GridWavefunction(OnSites, Wavefunction):
    """Ψ = Φ on the sites, where the cusps are exact."""

    @property
    def gas(self) -> Gas:
        return self.frame.gas

    @property
    def grid(self) -> Grid:
        return cast(Grid, self.frame.basis)

    def _all_pairs(self) -> tuple[FloatArray, FloatArray]:
        x = self.grid.sites
        return np.repeat(x, len(x)), np.tile(x, len(x))

    def _together(self, *species: int) -> FloatArray:
        if len(species) == 1:
            return np.asarray(self._matrix(*species).diagonal().real)
        return Wavefunction.triple_density(self, self.grid.sites, species)

    @cached
    def _matrix(self, species: int) -> Array:
        return self.phi.density_matrix(*self._all_pairs(), species).reshape(self.grid.modes, -1)

    @cached
    def _pairs(self, a: int, b: int) -> FloatArray:
        return Wavefunction.pair_density(self, *self._all_pairs(), a, b).reshape(
            self.grid.modes, -1
        )

    def _at_sites(self, sites: IntArray) -> Array:
        return Wavefunction.wave_function(self, self.grid.sites[sites])

    def triple_error(self, beyond: float) -> float:
        return 0.0

    def triple_density(self, x: FloatArray, triple: tuple[int, ...]) -> FloatArray:
        return self._local(x, *triple)

"""The unknown that is solved for: how far the fluid's density is from that of a reference state of rest.

With u the potential above the reference's and κ = c·ρ_rest, the unknown is w = u/(1 − κu), so ρ = ρ_rest·(1 + κw).
Two-point fluxes and the fluid's mass are all but linear in w, whatever c·Δp is, and so one matrix serves a whole run.
"""

from dataclasses import dataclass

import numpy as np

from parev.arrays import Array
from parev.physics.fluid import Fluid


@dataclass(frozen=True)
class Rest:
    """Fluid at rest, seen from some points."""

    fluid: Fluid
    level: float  # its potential
    column: Array
    density: Array

    @classmethod
    def of(cls, fluid: Fluid, level: float, column: Array) -> "Rest":
        return cls(fluid, level, column, fluid.density_at(level, column))

    def __getitem__(self, which: Array | slice) -> "Rest":
        return Rest(self.fluid, self.level, self.column[which], self.density[which])

    def compression(self, unknown: Array) -> Array:
        """The density over that at rest."""
        compression = self.density * unknown
        compression *= self.fluid.compressibility
        compression += 1
        return compression

    def unknown(self, potential: Array) -> Array:
        """From a potential above the level."""
        return potential / self.compression(-potential)

    def potential(self, unknown: Array) -> Array:
        return unknown / self.compression(unknown)

    def excess(self, unknown: Array) -> Array:
        """The pressure above that at rest."""
        c = self.fluid.compressibility
        return np.log1p(c * self.density * unknown) / c if c else unknown

    def pressure(self, unknown: Array) -> Array:
        return self.fluid.pressure(self.level, self.column) + self.excess(unknown)

    def pressure_slope(self, unknown: Array) -> Array:
        return self.density / self.compression(unknown)
